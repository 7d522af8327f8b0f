"""The options that several commands share."""

import csv
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from sosmix._data.tables import ReadOptions

DataFile = Annotated[str, Argument(metavar="FILE", help="CSV or other text, Parquet, xlsx, npy or npz; - for a pipe.")]
Columns = Annotated[
    list[str] | None, Option("--columns", metavar="A,B", help="The columns to use. By default, all numeric ones.")
]
Weights = Annotated[str | None, Option("--weights", metavar="COLUMN", help="A column that counts each row's repeats.")]
Separator = Annotated[str | None, Option("--separator", metavar="MARK", help="One character, tab, space or none.")]
Decimal = Annotated[str | None, Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="The text's encoding, such as cp1252.")]
Header = Annotated[
    bool | None, Option("--header/--no-header", show_default=False, help="Whether the first row holds names.")
]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="A workbook's sheet, or an npz file's array.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]
Output = Annotated[str, Option("--output", "-o", metavar="FILE", help="Where to write; - is standard output.")]


def read_options(
    columns: list[str] | None,
    weights: str | None,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    header: bool | None,
    sheet: str | None,
) -> "ReadOptions":
    """Each of `columns` is a line of CSV, so that a name with a comma can be quoted."""
    from sosmix._data.tables import ReadOptions

    lines = [" ".join(line.splitlines()) for line in columns or ()]
    names = [name for row in csv.reader(lines, skipinitialspace=True) for name in row if name.strip()]
    return ReadOptions(names if columns else None, weights, separator, decimal, encoding, header, sheet)
