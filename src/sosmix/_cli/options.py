"""The options that several commands share."""

import csv
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from sosmix._data.tables import ReadOptions

DataFile = Annotated[
    str, Argument(metavar="FILE", help="CSV, JSON Lines, Parquet, Feather, xlsx, npy, zip; - for a pipe.")
]
Columns = Annotated[
    list[str] | None, Option("--columns", metavar="A,B", help="The columns to use. By default, all measurements.")
]
Exclude = Annotated[list[str] | None, Option("--exclude", metavar="A,B", help="Columns to leave out.")]
Include = Annotated[
    list[str] | None, Option("--include", metavar="A,B", help="Columns to use though they look like identifiers.")
]
Weights = Annotated[
    str | None, Option("--weights", metavar="COLUMN", help="A column of repeats, or of sampling weights.")
]
Separator = Annotated[str | None, Option("--separator", metavar="MARK", help="One character, tab, space or none.")]
Decimal = Annotated[str | None, Option("--decimal", metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="The text's encoding, such as cp1252.")]
Header = Annotated[
    bool | None, Option("--header/--no-header", show_default=False, help="Whether the first row holds names.")
]
Sheet = Annotated[
    str | None, Option("--sheet", metavar="NAME", help="A workbook's sheet, or a member of an npz or zip file.")
]
SampleSize = Annotated[
    float | None, Option("--sample-size", metavar="N", help="How many rows relative --weights stand for.")
]
Save = Annotated[str | None, Option("--save", metavar="FILE", help="Write the model, for 'predict'.")]
Plot = Annotated[str | None, Option("--plot", metavar="FILE", help="Write a picture: .png, .svg or .pdf.")]
Report = Annotated[str | None, Option("--report", metavar="FILE", help="Write one HTML page.")]
Parameters = Annotated[
    str | None, Option("--table", metavar="FILE", help="Write every parameter with its error and interval, as CSV.")
]
NoProof = Annotated[bool, Option("--no-proof", help="Skip the proof, the peaks and the bound, to save their time.")]
Bootstrap = Annotated[
    int | None, Option("--bootstrap", metavar="N", help="Test K against K - 1 with at most N samples, such as 199.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]
Output = Annotated[str, Option("--output", "-o", metavar="FILE", help="Where to write; - is standard output.")]


def number_or_word(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text.lower()


def read_options(
    columns: list[str] | None,
    weights: str | None,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    header: bool | None,
    sheet: str | None,
    exclude: list[str] | None = None,
    include: list[str] | None = None,
) -> "ReadOptions":
    from sosmix._data.tables import ReadOptions

    chosen = names_in(columns) if columns else None
    return ReadOptions(
        chosen, weights, separator, decimal, encoding, header, sheet, names_in(exclude), names_in(include)
    )


def names_in(given: list[str] | None) -> list[str]:
    """Each is a line of CSV, so that a name with a comma can be quoted."""
    lines = [" ".join(line.splitlines()) for line in given or ()]
    return [name for line in lines for row in csv.reader([line], skipinitialspace=True) for name in row if name.strip()]


def as_one_line(names: list[str]) -> str | None:
    """The reverse of `names_in`; None for no names."""
    return ",".join('"' + name.replace('"', '""') + '"' for name in names) or None
