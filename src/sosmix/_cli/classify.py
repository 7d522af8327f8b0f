"""`sosmix classify`."""

from typing import Annotated

from sosmix._cli import options as shared
from sosmix._cli import recorded
from sosmix._cli.options import flag
from sosmix._cli.predict import has_room_for_a_bar, write_labels
from sosmix._cli.terminal import tell_notes


def classify(
    file: shared.DataFile,
    labels: Annotated[str, flag("--labels", "COLUMN", "Each row's class, or an empty cell where it is unknown.")],
    output: shared.LabelledRows = None,
    max_components: Annotated[int | None, flag("--max-components", "K", "The most components of a class.")] = None,
    no_logarithms: shared.NoLogarithms = False,
    columns: shared.Columns = None,
    missing: shared.Missing = None,
    missing_words: shared.MissingWords = None,
    *,
    results: shared.Results,
    choices: shared.TableChoices,
) -> None:
    """Learn known classes, to classify other rows."""
    results.check(file, output)
    shared.check_missing(missing)
    reading = choices.reading(columns, missing_words)

    from sosmix._cli.inputs import open_input
    from sosmix._cli.progress import working
    from sosmix._cli.results import for_the_command, show, write_files
    from sosmix._estimators.pipeline.description import describe
    from sosmix._estimators.pipeline.options import Options
    from sosmix._estimators.pipeline.state import State

    options, how = (
        Options.for_classes(max_components, not no_logarithms),
        (missing, {"labels": labels}, None, None, ["0"]),
    )
    with working("Learning", visible=has_room_for_a_bar(output)) as activity:
        with open_input(file) as data:
            table, options = recorded.table_to_fit(data, reading, options, *how)
            state = State.of_rows(activity.rows(table), options, table.columns)
            if output is not None:
                write_labels(state.fitted.estimate.mixture, table, output, activity)
            found = for_the_command(describe(state, None), data.name, has_proofs=False)
        write_files(state.fitted.estimate.mixture, found, table.notes, results)
    if output == "-":
        tell_notes([*table.notes, *found.mixture.notes])
    else:
        show(found, table.notes, table.n_dropped, results)
