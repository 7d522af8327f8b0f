"""`sosmix fit`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from sosmix._cli.options import (
    Columns,
    Decimal,
    Encoding,
    Exclude,
    Header,
    Include,
    Json,
    Separator,
    Sheet,
    Weights,
    read_options,
)
from sosmix._cli.outputs import check_outputs
from sosmix._cli.terminal import print_json, tell_notes

if TYPE_CHECKING:
    from sosmix._cli.progress import Activity
    from sosmix._data.tables import ReadOptions, Table
    from sosmix._estimator.estimator import MomentMixture

_FAMILIES = (
    "gaussian (the default), poisson, exponential, lognormal, binomial:TRIALS, gamma:SHAPE, negative-binomial:SIZE, "
    "gaussian-full, gaussian-spherical, gaussian-known:VARIANCE, or one for each column: poisson,gaussian."
)


def fit(
    file: Annotated[str, Argument(metavar="FILE", help="A table, or moments from 'summarize'; - for a pipe.")],
    family: Annotated[str | None, Option("--family", metavar="NAME", help=_FAMILIES)] = None,
    components: Annotated[str, Option("--components", "-k", metavar="K", help="The number of components.")] = "auto",
    columns: Columns = None,
    exclude: Exclude = None,
    include: Include = None,
    weights: Weights = None,
    json: Json = False,
    save: Annotated[str | None, Option("--save", metavar="FILE", help="Write the model, for 'predict'.")] = None,
    plot: Annotated[str | None, Option("--plot", metavar="FILE", help="Write a picture: .png, .svg or .pdf.")] = None,
    report: Annotated[str | None, Option("--report", metavar="FILE", help="Write one HTML page.")] = None,
    covariance: Annotated[
        str, Option("--covariance", metavar="TYPE", help="spherical, diag, tied, full, or an mclust code such as VVE.")
    ] = "auto",
    criterion: Annotated[
        str, Option("--criterion", metavar="NAME", help="What chooses K: bic, icl, aic or energy.")
    ] = "auto",
    max_components: Annotated[
        int | None, Option("--max-components", metavar="K", help="The largest K to consider.")
    ] = None,
    distance: Annotated[
        str, Option("--distance", metavar="NAME", help="The relaxations' distance: w2 or tv.")
    ] = "auto",
    order: Annotated[str, Option("--order", metavar="D", help="The relaxations' order.")] = "auto",
    constraint: Annotated[
        list[str] | None,
        Option("--constraint", metavar="TEXT", help="On each component, such as '0.5 <= sigma <= 2'. Repeatable."),
    ] = None,
    confine_to_support: Annotated[
        bool, Option("--confine-to-support", help="Use the family's support (x >= 0) to tighten the bound.")
    ] = False,
    no_refine: Annotated[bool, Option("--no-refine", help="Return the relaxation's atoms as they are.")] = False,
    keep_outliers: Annotated[bool, Option("--keep-outliers", help="Leave no wild rows out of the fit.")] = False,
    separator: Separator = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    header: Header = None,
    sheet: Sheet = None,
) -> None:
    """Fit a mixture to a table or to saved moments."""
    if "-" in (save, plot, report):
        raise BadParameter("--save, --plot and --report need a file name, not -")
    check_outputs([save, plot, report], [file])
    reading = read_options(columns, weights, separator, decimal, encoding, header, sheet, exclude, include)

    from sosmix._cli.hints import family_hints
    from sosmix._cli.progress import working
    from sosmix._cli.results import fit_record, print_fit
    from sosmix._estimator.estimator import MomentMixture
    from sosmix._estimator.options import Options

    model = MomentMixture(
        _number_or_word(components),
        "gaussian" if family is None else family,
        covariance.upper() if len(covariance) == 3 else covariance.lower(),
        distance.lower(),
        not no_refine,
        criterion=criterion.lower(),
        max_components=max_components,
        order=_number_or_word(order),
        parameter_set=constraint or None,
        confine_to_support=confine_to_support,
        outliers="keep" if keep_outliers else "auto",
    )
    Options.checked(model.get_params())
    if plot is not None:
        from sosmix._report.plots import picture_format, save_plot

        picture_format(plot)

    with working("Fitting") as activity:
        table = _fit_file(model, file, reading, activity)
        found = replace(model._description(), source="standard input" if file == "-" else file)
        notes, n_dropped = (table.notes, table.n_dropped) if table else ([], 0)
        if family is None and table and not table.may_be_tally:
            notes += family_hints(found, table.columns)
        if save is not None:
            found.mixture.save(save)
        if plot is not None:
            save_plot(found, plot)
        if report is not None:
            from sosmix._report import write_report

            write_report(found, report, notes)
    tell_notes([*notes, *found.mixture.notes])
    if json:
        print_json(fit_record(found, notes, n_dropped))
    else:
        print_fit(found)


def _fit_file(model: "MomentMixture", name: str, reading: "ReadOptions", activity: "Activity") -> "Table | None":
    """Returns the table that was read, or None for moments."""
    from sosmix._cli.inputs import open_input
    from sosmix.families._lookup import as_family

    with open_input(name) as file:
        if not file.holds_json():
            table = file.table(reading)
            model._fit_rows(activity.rows(table), table.columns)
            return table
        moments = file.moments(reading)
        if reading.weights is not None:
            raise ValueError("Moments have no rows to weigh. Give --weights to 'sosmix summarize' instead.")
        if moments.log != as_family(model.family).log_columns(moments.n_features):
            raise ValueError(
                "These moments and the family differ in which columns are logarithms. "
                "Give 'sosmix summarize' and 'sosmix fit' the same --family."
            )
        model.fit_moments(moments)
        return None


def _number_or_word(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text.lower()
