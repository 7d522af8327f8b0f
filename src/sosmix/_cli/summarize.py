"""`sosmix summarize`."""

from typing import Annotated

from typer import Argument

from sosmix._cli import options as shared
from sosmix._cli.options import flag
from sosmix._cli.outputs import check_outputs, text_output
from sosmix._cli.terminal import tell_notes


def summarize(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Tables or earlier summaries; - for a pipe.")],
    output: shared.Output = "-",
    degree: Annotated[
        int | None, flag("--degree", "D", "The highest degree. By default 16, or less for many columns.")
    ] = None,
    family: Annotated[
        str | None, flag("--family", "NAME", "The family to be fitted; lognormal needs logarithms.")
    ] = None,
    columns: shared.Columns = None,
    *,
    choices: shared.TableChoices,
) -> None:
    """Reduce tables to their joint moments, in one pass."""
    check_outputs([output], files)
    reading = choices.reading(columns)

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
