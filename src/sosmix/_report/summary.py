"""The parts of a summary, in their order. The text, the notebook and the page all show these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sosmix._display import WIDTH, Aside, Grid, Part, Sentences, text_of
from sosmix._naming import either
from sosmix._report import wording
from sosmix._report.cautions import caution
from sosmix._report.components import covariate_table, group_table, shown_columns
from sosmix._report.ladder import ladder_table
from sosmix._report.result import FitReport
from sosmix._text import axis_label, named_columns, names_or_positions
from sosmix._types import Array

_LISTED_CLASSES, _NEAR = 30, 2
_BY_COUNT = {
    "Covariance": ("covariance_type", ""),
    "Log-likelihood": ("log_likelihood", ".1f"),
    "BIC": ("bic", ".1f"),
    "Penalised": ("score", ".1f"),
    "Adjusted BIC": ("adjusted_bic", ".1f"),
    "AIC": ("aic", ".1f"),
    "ICL": ("icl", ".1f"),
    "G²": ("g_squared", ".1f"),
    "df": ("degrees_of_freedom", ",d"),
    "Entropy": ("entropy", ".2f"),
    "Smallest": ("smallest_class", ".3f"),
}


def summary_text(fit: FitReport, width: int = WIDTH, notes: Sequence[str] = (), *, details: bool = False) -> str:
    """Without `details`, asides are left out of the `notes`."""
    rest = (
        detail_parts(fit)
        if details
        else [Sentences([("", f"{either('summary(details=True)', '--details')} shows more.")])]
    )
    parts = [*opening(fit), *group_parts(fit, is_whole=details), *choice_parts(fit, is_whole=details)]
    return text_of([*parts, note_part(notes, details=details), *rest], width)


def note_part(notes: Sequence[str], *, details: bool) -> Sentences:
    return Sentences([("Note", note) for note in notes if details or not isinstance(note, Aside)])


def opening(fit: FitReport) -> list[Part]:
    warning = caution(fit)
    return [
        Sentences([("Caution", warning)]) if warning else None,
        Sentences([("", wording.headline(fit)), *wording.findings(fit)]),
    ]


def group_parts(fit: FitReport, *, is_whole: bool) -> list[Part]:
    """The groups, and how they relate to what else was given."""
    mixture, table = fit.mixture, group_table(fit, is_brief=caution(fit) is not None, is_whole=is_whole)
    if fit.predictors is None and len(shown_columns(mixture)) < mixture.n_features:
        names = named_columns(names_or_positions(mixture.columns, mixture.n_features))
        table = replace(table, caption=f"{table.caption} The fit used {names}.")
    cutoffs = None if fit.cutoffs is None else list(map(str, fit.cutoffs)) or ["One group is the likeliest throughout."]
    return [
        table,
        covariate_table(fit),
        fit.outcome.table(fit.group_noun) if fit.outcome else None,
        Sentences([("Cut-off", text) for text in cutoffs or ()]),
        _comparison(fit),
        None if fit.confusion is None else _by_class(fit.confusion, fit.group_names, fit.group_names, "Class \\ given"),
    ]


def choice_parts(fit: FitReport, *, is_whole: bool) -> list[Part]:
    by_count = ladder_table(fit) if fit.kind == "clusters" else _by_count(fit, is_whole=is_whole)
    is_told = not is_whole and (bool(by_count) or fit.kind != "components")
    return [by_count, None if is_told else Sentences(list(wording.likelihood(fit)))]


def detail_parts(fit: FitReport) -> list[Part]:
    parts: list[Part] = [covariate_table(fit, as_logarithms=True)]
    if fit.kind != "components":
        own = replace(fit, kind="components", groups=None, class_names=None, rows=None)
        rows = group_table(own, is_whole=True)
        owners = ", ".join(fit.group_names[group] for group in fit.group_of)
        parts.append(replace(rows, caption=f"The components, which belong to the {fit.kind} {owners}. {rows.caption}"))
    if (averages := fit.average_posteriors) is not None and fit.n_groups <= _LISTED_CLASSES:
        caption = f"The average probabilities of the {fit.unit}s, by their likeliest {fit.group_noun}."
        parts.append(_matrix(averages, fit.group_names, "Likeliest", ".3f", caption))
    if (residuals := fit.bivariate_residuals) is not None and len(
        kept := np.flatnonzero(np.isfinite(residuals).any(axis=0))
    ) <= _LISTED_CLASSES:
        names = [axis_label(names_or_positions(fit.mixture.columns, len(residuals))[j], 20) for j in kept]
        caption = "Bivariate residuals: each pair's χ² against the fit, over its degrees of freedom."
        parts.append(_matrix(residuals[np.ix_(kept, kept)], names, "Item", ".1f", caption))
    return [*parts, Sentences(list(wording.details(fit)))]


def _matrix(values: Array, names: Sequence[str], title: str, form: str, caption: str) -> Grid:
    rows = [
        [name, *("" if np.isnan(own) else format(own, form) for own in row)]
        for name, row in zip(names, values, strict=True)
    ]
    return Grid([[title, *names], *rows], caption)


def _comparison(fit: FitReport) -> Grid | None:
    if (found := fit.comparison) is None:
        return None
    clusters = ["noise" if k < 0 else str(k) for k in found.clusters]
    return _by_class(found.counts, found.classes, clusters, f"{axis_label(found.column, 30)} \\ cluster")


def _by_class(counts: Array, classes: Sequence[str], headings: Sequence[str], title: str) -> Grid | None:
    if len(headings) > _LISTED_CLASSES and classes is headings:
        return None
    shown = np.sort(np.argsort(-counts.sum(axis=1), kind="stable")[:_LISTED_CLASSES])
    rows = {axis_label(classes[i], 40): counts[i] for i in shown}
    if len(rest := np.delete(counts, shown, axis=0)):
        rows[f"{len(rest)} rarer ones"] = rest.sum(axis=0)
    return Grid([[title, *headings], *([name, *(f"{own:,.0f}" for own in row)] for name, row in rows.items())])


def _by_count(fit: FitReport, *, is_whole: bool) -> Grid | None:
    """The best fit for each K, if several were compared by likelihood. The short one has those near the chosen K."""
    if len(fit.evidence) < 2 or "entropy" not in fit.evidence[0]:
        return None
    items = (
        fit.table_by_count()
        if is_whole
        else [item for item in fit.quick_table_by_count() if abs(item["n_components"] - fit.n_groups) <= _NEAR]
    )
    unwanted = {"Penalised"} - {fit.measure.split()[0].capitalize()}
    if not is_whole:
        unwanted |= {"AIC", "ICL", *["Adjusted BIC"] * (items[0]["g_squared"] is None)} - {fit.measure.split()[-1]}
    shown = {
        name: own
        for name, own in _BY_COUNT.items()
        if name not in unwanted and any(item[own[0]] is not None for item in items)
    }
    rows = [
        [f"{item['n_components']}{' *' * (item['n_components'] == fit.n_groups)}"]
        + ["" if item[name] is None else format(item[name], form) for name, form in shown.values()]
        for item in items
    ]
    caption = "Penalised is BIC plus a charge for small or narrow components. " * ("Penalised" in shown)
    return Grid(
        [["K", *shown], *rows],
        caption.replace("BIC", fit.measure.split()[-1]) + "Smallest is the least weight.",
        text_columns=(0, 1) if "Covariance" in shown else (0,),
    )
