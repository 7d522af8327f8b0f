"""A fitted model as text and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sosmix._cli.terminal import in_options, print_paragraph, print_table, whole_if_possible
from sosmix._estimator.estimator import MomentMixture
from sosmix._report.components import component_table
from sosmix._report.spreads import variances
from sosmix._report.text import names_or_positions
from sosmix._report.wording import family_name, findings, headline

# Past this many columns, full matrices would make the JSON megabytes long.
_WIDE = 64


def print_fit(model: MomentMixture) -> None:
    table = component_table(model)
    print_paragraph(headline(model))
    print()
    print_table(
        list(zip(*([column.heading, *column.cells] for column in table.columns), strict=True)),
        [column.kind != "number" for column in table.columns],
        [1 if column.kind == "error" else 3 * bool(position) for position, column in enumerate(table.columns)],
    )
    if table.caption:
        print()
        print_paragraph(table.caption)
    print()
    for label, text in findings(model):
        print_paragraph(f"{label}: {text}")
    print()
    print_paragraph(f"Certificate: {model.certificate_}")


def fit_record(model: MomentMixture, reading_notes: Sequence[str], n_dropped: int) -> dict[str, Any]:
    mixture, errors = model.mixture_, model.standard_errors_
    is_wide = mixture.n_features > _WIDE
    holds_matrices = is_wide and mixture.parameters.shape[1] > mixture.n_features**2 / 2
    return {
        "family": family_name(model),
        "columns": names_or_positions(mixture.columns, mixture.n_features),
        "n_samples": whole_if_possible(model.n_samples_),
        "n_dropped": n_dropped,
        "n_components": mixture.n_components,
        "weights": mixture.weights,
        "means": mixture.means,
        "variances": variances(mixture),
        "covariances": None if is_wide else mixture.covariances,
        "covariance_type": model.covariance_type_,
        "parameter_names": None if holds_matrices else mixture.parameter_names,
        "parameters": None if holds_matrices else mixture.parameters,
        "n_parameters": model.n_parameters_,
        "standard_errors": errors and asdict(errors),
        "log_likelihood": model.log_likelihood_,
        "p_value": model.p_value_,
        "converged": model.converged_,
        "evidence": [asdict(item) for item in model.evidence_],
        "certificate": model.certificate_.to_dict(),
        "notes": [in_options(note) for note in (*reading_notes, *model.notes_)],
    }
