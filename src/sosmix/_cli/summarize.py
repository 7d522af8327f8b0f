"""`sosmix summarize`."""

from typing import Annotated

from typer import Argument, Option

from sosmix._cli.options import (
    Columns,
    Decimal,
    Encoding,
    Exclude,
    Header,
    Include,
    Output,
    Separator,
    Sheet,
    Weights,
    read_options,
)
from sosmix._cli.outputs import check_outputs, text_output
from sosmix._cli.terminal import tell_notes


def summarize(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Tables or earlier summaries; - for a pipe.")],
    output: Output = "-",
    degree: Annotated[
        int | None, Option("--degree", metavar="D", help="The highest degree. By default 16, or less for many columns.")
    ] = None,
    family: Annotated[
        str | None, Option("--family", metavar="NAME", help="The family to be fitted; lognormal needs logarithms.")
    ] = None,
    columns: Columns = None,
    exclude: Exclude = None,
    include: Include = None,
    weights: Weights = None,
    separator: Separator = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    header: Header = None,
    sheet: Sheet = None,
) -> None:
    """Reduce tables to their joint moments, in one pass."""
    check_outputs([output], files)
    reading = read_options(columns, weights, separator, decimal, encoding, header, sheet, exclude, include)

    from sosmix._cli.merging import Merger
    from sosmix._cli.progress import working
    from sosmix._data.tables.opening import scratch_folder

    merger = Merger(reading, degree, family)
    with working("Summarizing") as activity:
        for name in files:
            merger.add(name, activity)
    assert merger.total is not None
    with scratch_folder() as scratch, text_output(output) as out:
        merger.total.save(scratch / "moments.json")
        out.write((scratch / "moments.json").read_text(encoding="utf-8"))
    tell_notes(merger.notes)
