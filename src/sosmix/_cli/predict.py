"""`sosmix predict`."""

import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from sosmix._cli import options as shared
from sosmix._cli import recorded
from sosmix._cli.options import flag
from sosmix._cli.outputs import check_outputs, text_output
from sosmix._cli.terminal import tell_notes

if TYPE_CHECKING:
    from sosmix._cli.progress import Activity
    from sosmix._data.batch import Batch
    from sosmix._data.tables import Table
    from sosmix._types import Array
    from sosmix.families._mixture import Mixture


def predict(
    model: Annotated[str, Argument(metavar="MODEL", help="A file from --save.")],
    file: shared.DataFile,
    output: shared.Output = "-",
    columns: Annotated[
        list[str] | None, flag("--columns", "A,B", "The model's columns, if they have other names here.")
    ] = None,
    missing: shared.Missing = None,
    errors: shared.Errors = None,
    groups: shared.Groups = None,
    predictors: Annotated[
        list[str] | None, flag("--predictors", "A,B", "A regression's, if they have other names here.")
    ] = None,
    posterior: Annotated[
        bool, Option("--posterior", help="Add each row's posterior mean, and in one column its 95 % interval.")
    ] = False,
    score: Annotated[bool, Option("--score", help="Add each row's log-density, and whether it is an outlier.")] = False,
    *,
    cells: shared.CountColumns,
    form: shared.Format,
) -> None:
    """Write each row with its label and probabilities, as CSV."""
    if model == file == "-":
        raise BadParameter("only one of MODEL and FILE can be standard input")
    shared.check_missing(missing)
    check_outputs([output], [model, file])
    reading = form.reading(columns, cells.missing_words)

    from sosmix._cli.inputs import open_input
    from sosmix._cli.progress import working
    from sosmix.families._mixture import Mixture

    with open_input(model) as saved:
        if not saved.holds_json():
            raise ValueError("This is not a saved model. Give the file from 'sosmix fit --save' first, then the data.")
        mixture = saved.load(Mixture.load)

    metadata = cells.metadata(errors=errors, groups=groups, predictors=shared.as_one_line(shared.names_in(predictors)))
    with open_input(file) as data, working("Predicting", visible=has_room_for_a_bar(output)) as activity:
        table = recorded.table_to_label(data, reading, mixture, missing, metadata, keeps_empty_rows=posterior)
        write_labels(mixture, table, output, activity, posterior, score)
    tell_notes(table.notes)


def has_room_for_a_bar(output: str | None) -> bool:
    """Rows on the screen, or on their way to a pager, would run into it."""
    return output != "-" or (sys.stdout.seekable() and not sys.stdout.isatty())


def write_labels(
    mixture: "Mixture", table: "Table", output: str, activity: "Activity", posterior: bool = False, score: bool = False
) -> None:
    from sosmix._cli.predictions import Predictions
    from sosmix._data.tables import write_predictions

    columns = Predictions(mixture, activity.rows(table), posterior, score)

    def predictions(values: "Batch") -> dict[str, "Array"]:
        activity.advance(len(values))
        return columns(values)

    with text_output(output) as out, activity.one_pass(table):
        write_predictions(table, predictions, out)
