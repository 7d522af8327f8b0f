"""`sosmix fit`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from sosmix._cli import options as shared
from sosmix._cli import recorded
from sosmix._cli.options import flag

if TYPE_CHECKING:
    from sosmix._cli.inputs import Input
    from sosmix._cli.progress import Activity
    from sosmix._data.tables import ReadOptions, Table
    from sosmix._estimators.pipeline.options import Options
    from sosmix._estimators.pipeline.state import State

_FAMILIES = (
    "gaussian (the default), student, poisson, exponential, weibull, lognormal, binomial[:TRIALS], gamma[:SHAPE], "
    "negative-binomial[:SIZE], von-mises[:PERIOD], von-mises-fisher, categorical, zero-inflated:FAMILY, "
    "beta, beta-binomial[:TRIALS], multinomial, dirichlet-multinomial, "
    "gaussian-full, gaussian-spherical, gaussian-known:VARIANCE, "
    "or one for each column: poisson,gaussian."
)


def fit(
    file: Annotated[str, Argument(metavar="FILE", help="A table, or moments from 'summarize'; - for a pipe.")],
    family: Annotated[str | None, flag("--family", "NAME", _FAMILIES)] = None,
    components: Annotated[
        str, Option("--components", "-k", metavar="K", help="Their number, or npmle for the likeliest of any.")
    ] = "auto",
    columns: shared.Columns = None,
    missing: shared.Missing = None,
    resolution: shared.Resolution = None,
    truncation: shared.Truncation = None,
    errors: shared.Errors = None,
    bootstrap: shared.Bootstrap = None,
    no_proof: shared.NoProof = False,
    covariance: Annotated[
        str, flag("--covariance", "TYPE", "spherical, diag, tied, full, or an mclust code such as VVE.")
    ] = "auto",
    criterion: Annotated[str, flag("--criterion", "NAME", "What chooses K: bic, icl, aic or energy.")] = "auto",
    distance: Annotated[str, flag("--distance", "NAME", "The relaxations' distance: w2 or tv.")] = "auto",
    order: Annotated[str, flag("--order", "D", "The relaxations' order.")] = "auto",
    constraint: Annotated[
        list[str] | None,
        flag("--constraint", "TEXT", "On each component, such as '0.5 <= sigma <= 2'. Repeatable."),
    ] = None,
    confine_to_support: Annotated[
        bool, Option("--confine-to-support", help="Use the family's support (x >= 0) to tighten the bound.")
    ] = False,
    no_refine: Annotated[bool, Option("--no-refine", help="Return the relaxation's atoms as they are.")] = False,
    *,
    fixed: Annotated[
        list[str] | None, flag("--fixed", "NAME=VALUE,...", "Hold one component's parameters. Repeatable.")
    ] = None,
    cutoffs: shared.Cutoffs = False,
    asked: shared.Conclusions,
    max_components: shared.MaxComponents = None,
    keep_outliers: shared.KeepOutliers = False,
    cells: shared.CountColumns,
    sampling: shared.Sampling,
    results: shared.Results,
    choices: shared.TableChoices,
) -> None:
    """Fit a mixture to a table or to saved moments."""
    results.check(file)
    shared.check_missing(missing)
    reading = choices.reading(columns, cells.missing_words)

    from sosmix._cli.hints import family_hints
    from sosmix._cli.inputs import open_input
    from sosmix._cli.progress import working
    from sosmix._cli.results import for_the_command, show, with_conclusions, with_ratio_test, write_files
    from sosmix._estimators.pipeline.description import describe
    from sosmix._estimators.pipeline.options import Options

    arguments = {
        "n_components": shared.number_or_word(components),
        "family": "gaussian" if family is None else family,
        "covariance_type": covariance.upper() if len(covariance) == 3 else covariance.lower(),
        "distance": distance.lower(),
        "refine": not no_refine,
        "criterion": criterion.lower(),
        "max_components": max_components,
        "order": shared.number_or_word(order),
        "parameter_set": constraint or None,
        "confine_to_support": confine_to_support,
        "outliers": "keep" if keep_outliers else "auto",
        "fixed": list(map(_held_values, fixed or ())),
        "reference": asked.reference,
        "wants_evidence": results.wants_evidence,
    }
    options = Options.checked(arguments | sampling.arguments)

    how = (
        missing,
        cells.metadata(errors=errors, outcome=asked.outcome),
        sampling.detection_limits,
        truncation,
        resolution,
    )
    with working("Fitting") as activity:
        with open_input(file) as data:
            state, table = _fit_file(options, data, reading, how, activity)
            found = for_the_command(describe(state, arguments["family"]), data.name, has_proofs=not no_proof)
            if table is None and bootstrap is not None:
                raise ValueError("--bootstrap needs the rows, not moments. Give the table.")
            found = found if table is None else with_ratio_test(found, state, activity.rows(table), bootstrap)
            found = with_conclusions(found, state, table, asked.outcome, cutoffs)
        notes, n_dropped = (table.notes, table.n_dropped) if table else ([], 0)
        if family is None and table and not table.may_be_tally:
            notes += family_hints(found, table.columns)
        write_files(state.fitted.estimate.mixture, found, notes, results)
    show(found, notes, n_dropped, results)


def _held_values(given: str) -> dict[str, float]:
    try:
        return {
            name.strip(): float(value) for name, _, value in (own.rpartition("=") for own in shared.names_in([given]))
        }
    except ValueError:
        raise BadParameter(f"--fixed takes NAME=VALUE,..., such as m=0,sigma=1, not {given!r}") from None


def _fit_file(
    options: "Options", file: "Input", reading: "ReadOptions", how: tuple[Any, ...], activity: "Activity"
) -> tuple["State", "Table | None"]:
    """Also returns the table that was read, or None for moments. `how` is for `table_to_fit`."""
    from sosmix._estimators.pipeline.state import State

    if not file.holds_json():
        table, options = recorded.table_to_fit(file, reading, options, *how)
        return State.of_rows(activity.rows(table), options, table.columns), table
    moments = file.moments(reading)
    if reading.weights is not None or options.sample_size is not None:
        raise ValueError("Moments have no rows to weigh. Give --weights to 'sosmix summarize' instead.")
    if any(how[1:]) or options.fixed:
        raise ValueError(
            "Rounding, censoring, truncation, exposure, trials, errors, covariates, outcomes and fixed parameters "
            "need the rows, not moments. Give the table."
        )
    if moments.log != options.family.log_columns(moments.n_features):
        raise ValueError(
            "These moments and the family differ in which columns are logarithms. "
            "Give 'sosmix summarize' and 'sosmix fit' the same --family."
        )
    return State.of_moments(moments, options), None
