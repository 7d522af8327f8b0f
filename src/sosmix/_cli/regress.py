"""`sosmix regress`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sosmix._cli import options as shared
from sosmix._cli import recorded
from sosmix._cli.options import flag

if TYPE_CHECKING:
    from sosmix._cli.inputs import Input
    from sosmix._data.tables import ReadOptions

_FAMILIES = "gaussian, student, lognormal, poisson, negative-binomial, gamma, weibull, binomial, beta-binomial or beta."


def regress(
    file: shared.DataFile,
    response: Annotated[str, flag("--response", "COLUMN", "The column to explain.")],
    predictors: Annotated[
        list[str] | None,
        Option(
            "--predictors", "--columns", metavar="A,B", help="Numbers or words. By default, all other measurements."
        ),
    ] = None,
    family: Annotated[str, flag("--family", "NAME", _FAMILIES)] = "gaussian",
    components: Annotated[str, Option("--components", "-k", metavar="K", help="The number of components.")] = "auto",
    common: Annotated[
        list[str] | None, flag("--shared", "A,B", "Predictors with one coefficient for all components.")
    ] = None,
    groups: shared.Groups = None,
    random: Annotated[
        list[str] | None, flag("--random", "A,B", "What differs by subject: intercept and predictors, none, or auto.")
    ] = None,
    truncation: shared.Truncation = None,
    criterion: Annotated[str, flag("--criterion", "NAME", "What chooses K: bic, icl or aic.")] = "bic",
    bootstrap: shared.Bootstrap = None,
    *,
    asked: shared.Conclusions,
    max_components: shared.MaxComponents = None,
    keep_outliers: shared.KeepOutliers = False,
    cells: shared.CountColumns,
    sampling: shared.Sampling,
    results: shared.Results,
    choices: shared.TableChoices,
) -> None:
    """Fit a mixture of regressions to a table."""
    results.check(file)
    reading = choices.reading(predictors, cells.missing_words)

    from sosmix._cli.inputs import open_input
    from sosmix._cli.progress import working
    from sosmix._cli.results import for_the_command, show, with_conclusions, with_ratio_test, write_files
    from sosmix._data.tables.source import find_names
    from sosmix._estimators.pipeline.description import describe
    from sosmix._estimators.pipeline.options import Options
    from sosmix._estimators.pipeline.state import for_regression, regression_state

    arguments = {
        "n_components": shared.number_or_word(components),
        "max_components": max_components,
        "family": family,
        "criterion": criterion.lower(),
        "outliers": "keep" if keep_outliers else "auto",
        "reference": asked.reference,
        "wants_evidence": results.wants_evidence,
    }
    options, metadata = (
        Options.checked(arguments | sampling.arguments),
        cells.metadata(groups=groups, outcome=asked.outcome),
    )

    def as_regression(options: Options) -> Options:
        assert options.recording is not None
        designs = options.recording.designs
        tied = find_names(shared.names_in(common), designs[0].columns, "predictor", "--shared")
        effects = shared.names_in(random) or ["auto"]
        slopes = [name for name in effects if name not in ("intercept", "auto", "none")]
        named = ["intercept", *find_names(slopes, designs[0].columns, "predictor", "--random")]
        wanted = {"auto": "auto", "none": None}.get(effects[0], named)
        return for_regression(options, options.recording, designs, tied, wanted, has_trials=cells.trials is not None)

    with working("Fitting") as activity:
        with open_input(file) as data:
            by_row = recorded.split_truncation(truncation or [])[1]
            names, notes = _predictors(data, reading, response, metadata | by_row)
            metadata = {"predictors": shared.as_one_line(names) or ""} | metadata
            how = None, metadata, sampling.detection_limits, truncation, None, as_regression
            table, options = recorded.table_to_fit(
                data, replace(reading, columns=[response], include=()), options, *how
            )
            state = regression_state(activity.rows(table), options, table.columns[0])
            found = for_the_command(describe(state, family), data.name, has_proofs=False)
            found = with_ratio_test(found, state, activity.rows(table), bootstrap)
            found = with_conclusions(found, state, table, asked.outcome)
        write_files(state.fitted.estimate.mixture, found, notes := list(dict.fromkeys([*notes, *table.notes])), results)
    show(found, notes, table.n_dropped, results)


def _predictors(
    data: "Input", reading: "ReadOptions", response: str, metadata: dict[str, str]
) -> tuple[list[str], list[str]]:
    """Those that were named, or else the measurements that have no other part; and notes on that choice."""
    from sosmix._data.tables.options import RecordedCells
    from sosmix._data.tables.source import find_names
    from sosmix._text import folded

    names = data.column_names(reading)
    (own,) = find_names([response], names, "column", "--response")
    if reading.columns is not None:
        if own in (chosen := find_names([*reading.columns, *reading.include], names, "column", "--predictors")):
            raise ValueError("The response cannot be a predictor too. Leave it out of --predictors.")
        return [names[j] for j in chosen if folded(names[j]) not in map(folded, reading.exclude)], []
    cells = RecordedCells(True, metadata, (), has_classes=False)
    table = data.table(replace(reading, exclude=[*reading.exclude, response], recorded=cells))
    return list(table.columns), list(table.notes)
