"""`sosmix cluster`."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from sosmix._cli import options as shared
from sosmix._cli import recorded
from sosmix._cli.options import flag
from sosmix._cli.predict import has_room_for_a_bar, write_labels
from sosmix._cli.terminal import tell_notes


def cluster(
    file: shared.DataFile,
    clusters: Annotated[str, Option("--clusters", "-k", metavar="K", help="The number of clusters.")] = "auto",
    output: shared.LabelledRows = None,
    noise: Annotated[bool, Option("--noise", help="Label rows that belong to no cluster -1.")] = False,
    no_logarithms: shared.NoLogarithms = False,
    compare: Annotated[str | None, flag("--compare", "COLUMN", "Known classes, to hold the clusters against.")] = None,
    max_clusters: Annotated[int | None, flag("--max-clusters", "K", "The largest K to consider.")] = None,
    columns: shared.Columns = None,
    missing: shared.Missing = None,
    resolution: shared.Resolution = None,
    no_proof: shared.NoProof = False,
    *,
    cutoffs: shared.Cutoffs = False,
    asked: shared.Conclusions,
    cells: shared.CellColumns,
    sampling: shared.Sampling,
    results: shared.Results,
    choices: shared.TableChoices,
) -> None:
    """Find the groups in a table, whatever their tails or skew."""
    results.check(file, output)
    shared.check_missing(missing)
    reading = replace(choices.reading(columns, cells.missing_words), compared=compare)

    from sosmix._cli.inputs import open_input
    from sosmix._cli.predictions import compared
    from sosmix._cli.progress import working
    from sosmix._cli.results import for_the_command, show, with_conclusions, write_files
    from sosmix._estimators.pipeline.description import describe
    from sosmix._estimators.pipeline.options import Options
    from sosmix._estimators.pipeline.state import State

    count = shared.number_or_word(clusters)
    options = Options.for_clusters(
        count, max_clusters, noise, not no_logarithms, reference=asked.reference, **sampling.arguments
    )
    how = missing, cells.metadata(outcome=asked.outcome), sampling.detection_limits, None, resolution
    with working("Clustering", visible=has_room_for_a_bar(output)) as activity:
        with open_input(file) as data:
            table, options = recorded.table_to_fit(data, reading, options, *how)
            state = State.of_rows(activity.rows(table), options, table.columns)
            if output is not None:
                write_labels(state.fitted.estimate.mixture, table, output, activity)
            found = for_the_command(describe(state, None), data.name, has_proofs=not no_proof)
            found = with_conclusions(found, state, table, asked.outcome, cutoffs)
            if compare is not None:
                found = replace(found, comparison=compared(state.fitted.estimate.mixture, table, compare, activity))
        write_files(state.fitted.estimate.mixture, found, table.notes, results)
    if output == "-":
        tell_notes([*table.notes, *found.mixture.notes])
    else:
        show(found, table.notes, table.n_dropped, results)
