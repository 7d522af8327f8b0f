"""`sosmix order`."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sosmix._cli import options as shared
from sosmix._cli.options import flag
from sosmix._cli.terminal import paragraph_width, print_json, print_paragraph, tell_notes, whole_if_possible
from sosmix._display import text_of
from sosmix._text import named_columns

if TYPE_CHECKING:
    from sosmix._estimators.order import OrderEstimate

_RULES = {"likelihood": "by likelihood", "energy": "by the energy rule", "constant": "constant"}


def order(
    file: shared.DataFile,
    projections: Annotated[str, flag("--projections", "KIND", "coordinates, random or pca.")] = "coordinates",
    n_projections: Annotated[
        int | None, Option("--n-projections", metavar="P", min=1, help="How many projections to take.")
    ] = None,
    rule: Annotated[str, flag("--rule", "NAME", "What counts: likelihood or energy.")] = "auto",
    distance: Annotated[str, flag("--distance", "NAME", "For the energy rule: w2 or tv.")] = "w2",
    order: Annotated[int, Option("--order", metavar="D", min=1, help="For the energy rule: the order.")] = 4,
    regularization: Annotated[
        float, Option("--regularization", metavar="EPS", min=0, help="For the energy rule: the regularizer's weight.")
    ] = 0.1,
    tol: Annotated[
        float, Option("--tol", metavar="TOL", min=0, max=1, help="For the energy rule: the rank's tolerance.")
    ] = 1e-6,
    jobs: Annotated[int | None, Option("--jobs", metavar="N", min=1, help="The cores to use. By default, all.")] = None,
    columns: shared.Columns = None,
    json: shared.Json = False,
    *,
    choices: shared.TableChoices,
) -> None:
    """Count the components along one-dimensional projections."""
    projections = shared.one_of("--projections", projections, "coordinates", "random", "pca")
    rule = shared.one_of("--rule", rule, "auto", "likelihood", "energy")
    distance = shared.one_of("--distance", distance, "w2", "tv")
    reading = choices.reading(columns)

    from sosmix._cli.inputs import open_input
    from sosmix._cli.progress import working
    from sosmix._data.sketch import Sketch
    from sosmix._estimators.order import estimate_order

    with open_input(file) as data, working("Counting") as activity:
        table = data.table(reading)
        sketch = activity.rows(table).reduce(Sketch.of)
        found = estimate_order(
            sketch.rows,
            projections,
            n_projections=n_projections,
            sample_weight=sketch.weights,
            rule=rule,
            distance=distance,
            order=order,
            regularization=regularization,
            tol=tol,
            n_jobs=jobs or -1,
        )
    notes = table.notes + [f"The counts rest on an even sample of {len(sketch.rows):,} rows."] * (not sketch.is_exact)
    tell_notes(notes)
    if not json:
        print_paragraph(f"Columns: {named_columns(table.columns)}.")
        return _print_order(found)
    print_json(
        {
            "mode": found.mode,
            "counts": found.counts,
            "candidates": found.candidates,
            "projections": projections,
            "orders": found.orders,
            "rules": found.rules,
            "columns": table.columns,
            "n_samples": whole_if_possible(sketch.total),
            "n_dropped": table.n_dropped,
            "notes": notes,
        }
    )


def _print_order(found: "OrderEstimate") -> None:
    print(text_of(found._shown(), paragraph_width()), end="\n\n")
    rules = ", ".join(f"{count:,} {_RULES[rule]}" for rule, count in Counter(found.rules).most_common())
    print_paragraph(f"Projections: {rules}. Components can hide behind each other, so the data may have more.")
