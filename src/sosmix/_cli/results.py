"""A fitted model as text, as JSON and in files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sosmix._cli.options import Results
from sosmix._cli.progress import working
from sosmix._cli.terminal import paragraph_width, print_json, tell_notes, whole_if_possible
from sosmix._data.rows import Rows
from sosmix._progress import announce
from sosmix._report import write_report
from sosmix._report.cautions import caution
from sosmix._report.parameters import coefficient_record, parameter_table
from sosmix._report.result import FitReport
from sosmix._report.spreads import variances
from sosmix._report.summary import summary_text
from sosmix._text import names_or_positions
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._estimators.pipeline.state import State

# Past this many columns, full matrices would make the JSON megabytes long.
_WIDE = 64


def for_the_command(fit: FitReport, source: str, *, has_proofs: bool) -> FitReport:
    fit = replace(fit, source=source)
    skipped = dict.fromkeys(["proof", "peaks", "certificate", "ceiling", "n_clusters"], lambda: None)
    return fit if has_proofs else replace(fit, **skipped)  # type: ignore[arg-type]


def with_ratio_test(fit: FitReport, state: "State", rows: Rows, n_bootstrap: int | None) -> FitReport:
    if n_bootstrap is None:
        return fit
    if fit.n_groups == 1:
        return replace(fit, mixture=fit.mixture._annotated(["One component has none fewer to test against. Try -k 2."]))
    from sosmix._estimators.pipeline.ratio_test import likelihood_ratio_test

    return replace(fit, ratio_test=likelihood_ratio_test(state, rows, n_bootstrap, 0, -1, False))


def with_conclusions(
    fit: FitReport, state: "State", table: Any, outcome: str | None, cutoffs: bool = False
) -> FitReport:
    if outcome is not None and fit.n_groups == 1:
        fit = replace(fit, mixture=fit.mixture._annotated(["There is one group, so --outcome has none to compare."]))
    elif outcome is not None:
        rows, *rest = table.with_outcome()
        found = state.fitted.compared(fit.mixture._recording.applied(rows), *rest)
        fit = replace(fit, outcome=replace(found, name=outcome))
    return replace(fit, cutoffs=state.fitted.cutoffs()) if cutoffs else fit


def write_files(mixture: Mixture, fit: FitReport, notes: Sequence[str], results: Results) -> None:
    if results.save is not None:
        mixture.save(results.save)
    if results.table is not None:
        parameter_table(fit).to_csv(results.table)
    if results.plot is not None:
        from sosmix._report.plots import save_plot

        announce("Drawing")
        save_plot(fit, results.plot)
    if results.report is not None:
        announce("Writing the report")
        write_report(fit, results.report, notes)


def show(fit: FitReport, reading_notes: Sequence[str], n_dropped: int, results: Results) -> None:
    tell_notes([*reading_notes, *fit.mixture.notes], details=results.details or results.json)
    with working("Checking the fit"):  # The proof and the errors are computed as they are read.
        record = fit_record(fit, reading_notes, n_dropped) if results.json else None
        text = None if record else summary_text(fit, paragraph_width(), details=results.details)
    if record:
        print_json(record)
    else:
        print(text)


def fit_record(fit: FitReport, reading_notes: Sequence[str], n_dropped: int) -> dict[str, Any]:
    mixture, errors, certificate = fit.mixture, fit.standard_errors(), fit.certificate()
    is_wide = mixture.n_features > _WIDE
    holds_matrices = is_wide and mixture.parameters.shape[1] > mixture.n_features**2 / 2
    counts, proof, peaks, warning = fit.sizes, fit.proof(), fit.peaks(), caution(fit)
    split = fit.unconfirmed_split()
    clusters = (
        {
            "n_clusters": fit.n_groups,
            "groups": fit.group_of,
            "unconfirmed_split": split and {"weights": split.weights, "means": split.means},
        }
        if fit.kind == "clusters"
        else {"n_clusters": fit.n_clusters()}
    )
    return {
        "file": fit.source,
        "family": fit.family,
        "columns": names_or_positions(mixture.columns, mixture.n_features),
        "n_samples": whole_if_possible(fit.n_samples),
        "n_dropped": n_dropped,
        "n_components": mixture.n_components,
        **clusters,
        "sizes": counts and [whole_if_possible(float(size)) for size in counts[0]],
        "weights": mixture.weights,
        "means": mixture.means,
        "variances": mixture._variances,
        "spreads": np.sqrt(variances(mixture)),
        "covariances": None if is_wide else mixture.covariances,
        "covariance_type": fit.covariance_type,
        "parameter_names": None if holds_matrices else mixture.parameter_names,
        "parameters": None if holds_matrices else mixture.parameters,
        **coefficient_record(fit),
        **({"likelihood_ratio_test": fit.ratio_test.to_dict()} if fit.ratio_test else {}),
        "n_parameters": fit.n_parameters,
        "standard_errors": errors
        and {"weights": errors.weights, "parameters": errors.parameters, "means": errors.means},
        "log_likelihood": fit.log_likelihood,
        "bic": fit.bic,
        "p_value": fit.p_value(),
        "converged": fit.converged,
        "evidence": [dict(item) for item in fit.table_by_count()],
        "certificate": certificate and certificate.to_dict(),
        "proof": proof and proof.to_dict(),
        "peaks": peaks and peaks.to_dict(),
        "caution": warning,
        **({"comparison": fit.comparison.to_dict()} if fit.comparison else {}),
        **({"outcome": fit.outcome.to_dict()} if fit.outcome else {}),
        **({} if fit.cutoffs is None else {"cutoffs": [own.to_dict() for own in fit.cutoffs]}),
        **({"classes": fit.class_names, "groups": fit.groups, "confusion": fit.confusion} if fit.class_names else {}),
        "average_posteriors": fit.average_posteriors,
        "bivariate_residuals": fit.bivariate_residuals,
        "notes": [*reading_notes, *mixture.notes],
    }
