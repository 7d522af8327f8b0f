"""What a fit found, in plain words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sosmix._naming import argument, clustering
from sosmix._report.cautions import caution, is_thin
from sosmix._report.components import ComponentTable, component_table, covariate_table
from sosmix._report.ladder import choice_of_clusters, ladder_rows
from sosmix._report.result import MISFIT, SURE, FitReport
from sosmix._report.spreads import centres, separating_columns
from sosmix._text import aligned, axis_label, counted, named_columns, names_or_positions, p_value_text, paragraph
from sosmix.families._base import is_own
from sosmix.families._mixed import categories_by_column
from sosmix.families._mixture import Mixture

_NAMED_COLUMNS = 4
_LISTED_GROUPS, _LISTED_CLASSES = 20, 30
_MEANINGS = {
    "components": "A component is one distribution of the family, and one skewed or flat group can need several.",
    "regressions": "A component is one relation of the response to the predictors, which some of the rows follow.",
    "clusters": "A cluster is one crowd of rows, whatever its skew or tails, and a peak if rows thin out all round it.",
}
# The customary reading of a difference in BIC (Kass and Raftery, 1995).
_VERDICTS = [(2, "a toss-up"), (6, "a close call"), (10, "a fairly clear choice"), (math.inf, "a clear choice")]


def headline(fit: FitReport) -> str:
    mixture, size = fit.mixture, fit.n_samples
    names = names_or_positions(mixture.columns, mixture.n_features)
    columns = ", ".join(map(axis_label, names)) if len(names) <= _NAMED_COLUMNS else counted(len(names), "column")
    source = "exact moments" if size is None else counted(size, fit.unit)
    if fit.n_surveyed is not None:
        source = f"{counted(fit.n_surveyed, f'weighted {fit.unit}')} (worth {size:,.0f})"
    if size is not None and fit.rows is None and fit.log_likelihood is None:
        source = f"the moments of {source}"
    if (design := fit.predictors) is not None:
        many = len(design.columns) > _NAMED_COLUMNS
        others = counted(len(design.columns), "predictor") if many else ", ".join(map(axis_label, design.columns))
        found = counted(mixture.n_components, f"{fit.family} regression")
        return f"{found} of {columns} on {others}{f', fitted to {source}' * (size is not None)}."
    structure = f" (covariance: {fit.covariance_type})" if fit.covariance_type else ""
    found = counted(mixture.n_components, f"{fit.family} component")
    if fit.kind == "clusters":
        found = f"{counted(fit.n_groups, 'cluster')} of {found}"
    return f"{found}{structure}, fitted to {source} of {columns}."


def overview(fit: FitReport) -> list[tuple[str, str]]:
    """What is proven, what was fitted and how it divides, as pairs of a label and a text."""
    mixture = fit.mixture
    found = [(label, text) for label, text in (("Proven", _proven(fit)), ("Peaks", _peaks(fit))) if text]
    label, text = found[0] if found else ("Meaning", "")
    found[:1] = [(label, f"{text} {_MEANINGS['regressions' if fit.predictors else fit.kind]}".strip())]
    found += [("File", fit.source)] if fit.source else []
    if fit.predictors is None:
        found.append(("Columns", named_columns(names_or_positions(mixture.columns, mixture.n_features))))
    found += [(design.role.capitalize(), named_columns(design.columns)) for design in mixture._recording.designs]
    if fit.n_groups > 1 and fit.rows is not None and (counts := fit.sizes) is not None:
        sizes, uncertain = counts
        about = "" if fit.rows.is_exact else "about "
        shown = [f"{size:,.0f}" if size >= 1 else f"{size:.2g}" for size in (*sizes, min(sizes), max(sizes))]
        listed = " + ".join(shown[:-2]) if len(sizes) <= _LISTED_GROUPS else f"from {shown[-2]} to {shown[-1]}"
        unsure = f"{about}{uncertain:,.0f}" if round(uncertain) else "none"
        found.append(("Group sizes", f"{about}{listed} {fit.unit}s, {unsure} of them less than {SURE:.0%} sure."))
    if fit.noise is not None:
        found.append(("Noise", f"{counted(round(fit.noise.total), 'row')} in no cluster."))
    return found


def _proven(fit: FitReport) -> str | None:
    count = fit.mixture.n_components
    if (proof := fit.shown_proof()) is None:
        return None
    remedy = f" This fit is too simple: try {argument('n_components', proof.at_least)}." * (proof.at_least > count)
    if (peaks := fit.peaks()) is not None and peaks.at_least > proof.at_least:
        return f"At least {counted(proof.at_least, 'component')} by their {proof.centre}s alone; the peaks show more."
    return proof.sentence(count) + remedy


def _peaks(fit: FitReport) -> str | None:
    if (peaks := fit.peaks()) is None:
        return None
    least, count, rest = peaks.at_least, fit.n_groups, ""
    if least > count:
        name = "n_clusters" if fit.kind == "clusters" else "n_components"
        unless = ", unless a component has several" * (not is_own(fit.mixture.family))
        rest = f" So this result joins some of them{unless}: try {argument(name, least)}."
    elif least < count and fit.kind == "clusters":
        rest = f" The {count} clusters are the best fit, but are not all shown to be separate."
    return peaks.sentence() + rest


def comparison_rows(fit: FitReport) -> list[list[str]]:
    """The cross-table of classes and clusters, with its headings first; empty without one."""
    if (found := fit.comparison) is None:
        return []
    shown = sorted(sorted(range(len(found.classes)), key=lambda i: -found.counts[i].sum())[:_LISTED_CLASSES])
    headings = [f"{axis_label(found.column, 30)} \\ cluster", *("noise" if k < 0 else str(k) for k in found.clusters)]
    rows = [[axis_label(found.classes[i], 40), *(f"{count:,.0f}" for count in found.counts[i])] for i in shown]
    if rest := [i for i in range(len(found.classes)) if i not in shown]:
        rows.append([f"{len(rest)} rarer ones", *(f"{count:,.0f}" for count in found.counts[rest].sum(axis=0))])
    return [headings, *rows]


def evidence_rows(fit: FitReport) -> list[list[str]]:
    """The best fit for each K, with its headings first; empty unless several were compared by likelihood."""
    if len(fit.evidence) < 2 or "entropy" not in fit.evidence[0]:
        return []
    columns = {
        "K": ("n_components", "d"),
        "Log-likelihood": ("log_likelihood", ".2f"),
        "BIC": ("bic", ".2f"),
        "Adjusted BIC": ("adjusted_bic", ".2f"),
        "AIC": ("aic", ".2f"),
        "ICL": ("icl", ".2f"),
        "G²": ("g_squared", ".2f"),
        "df": ("degrees_of_freedom", ",d"),
        "Entropy": ("entropy", ".3f"),
        "Smallest class": ("smallest_class", ".1%"),
    }
    items = fit.table_by_count()
    shown = {heading: own for heading, own in columns.items() if any(item[own[0]] is not None for item in items)}
    rows = [["" if item[name] is None else format(item[name], form) for name, form in shown.values()] for item in items]
    return [list(shown), *rows]


def findings(fit: FitReport) -> list[tuple[str, str]]:
    """Pairs of a label and a sentence or two."""
    found = []
    if fit.log_likelihood is not None:
        found.append(("Log-likelihood", f"{fit.log_likelihood:.2f}, with {counted(fit.n_parameters, 'parameter')}."))
    if fit.bic is not None:
        found.append(("BIC", f"{fit.bic:.2f} (lower is better)."))
    if fit.n_samples is not None and (fit.kind == "components" or fit.p_value() is not None):
        found.append(("Test of fit", _test_of_fit(fit)))
    found.append(("Choice of K", _choice(fit)))
    rivals = fit.evidence if len(fit.evidence) > 1 else ()
    for item in (own for own in rivals if own["n_components"] == fit.n_groups and own.get("entropy") is not None):
        found.append(
            (
                "Entropy",
                f"{item['entropy']:.2f} (1 if every {fit.unit} is sure). "
                f"The smallest class holds {item['smallest_class']:.1%}.",
            )
        )
    if fit.ratio_test is not None:
        found.append(("Likelihood ratio", str(fit.ratio_test)))
    if (split := fit.unconfirmed_split()) is not None:
        found.append(("Unconfirmed", _split(split, fit.n_samples or 1)))
    least = 1 if (peaks := fit.peaks()) is None else peaks.at_least
    if least < fit.n_groups and (count := fit.n_clusters()) is not None and least <= count < fit.n_groups:
        text = f"These {fit.n_groups} components form only {counted(count, 'cluster')}: {clustering()} finds them."
        found.append(("Clusters", text))
    if (ceiling := fit.ceiling()) is not None:
        found.append(("Best possible", ceiling))
    if (compared := fit.comparison) is not None:
        name, index = axis_label(compared.column), compared.adjusted_rand_index
        text = f"The adjusted Rand index (ARI) against {name} is {index:z.3f}"
        found.append(("Agreement", f"{text}, where 1 is a perfect match and 0 is chance."))
    return found


def details(fit: FitReport) -> list[tuple[str, str]]:
    """The small print of what is proven."""
    found = []
    if (proof := fit.shown_proof()) is not None:
        what = f"It finds disjoint regions that each hold the {proof.centre} of a component."
        found.append(("Proof", " ".join([what, "Assumption:", proof.assumption, *proof.notes])))
    if (peaks := fit.peaks()) is not None:
        found.append(("Test of peaks", " ".join([peaks.method, "Assumptions:", peaks.assumptions, *peaks.notes])))
    if (certificate := fit.certificate()) is not None:
        found.append(("Certificate", str(certificate)))
    return found


def _split(two: Mixture, size: float) -> str:
    (j,), names = separating_columns(two, 1), names_or_positions(two.columns, two.n_features)
    sizes, (first, second) = " + ".join(f"{share * size:,.0f}" for share in two.weights), centres(two)[:, j]
    values = "" if categories_by_column(two.family, two.n_features).get(j) else f" ({first:.4g} against {second:.4g})"
    return (
        f"One cluster wins only narrowly. The best split, into about {sizes} rows, differs most in "
        f"{axis_label(names[j])}{values}. Chance could make it; {argument('n_clusters', 2)} gives its labels."
    )


def _test_of_fit(fit: FitReport) -> str:
    if (p_value := fit.p_value()) is None:
        return "No p-value is available for this fit."
    shown = p_value_text(p_value)
    if untested := round(fit.untested_rows):
        shown += f" without {counted(untested, 'outlying row')}"
    if not fit.is_rejected():
        return f"{shown}, no evidence against this mixture."
    strength = "strong" if p_value < 0.001 else "some"
    return f"{shown}, {strength} evidence that the data are not exactly from this mixture."


def _choice(fit: FitReport) -> str:
    if fit.is_count_from_labels:
        return f"K = {fit.n_groups} is the number of labels, or that of a search without them if that is greater."
    if fit.is_count_given:
        return f"K = {fit.n_groups} was given."
    if fit.kind == "clusters":
        return choice_of_clusters(fit)
    sentences = [_comparison(fit), fit.choice_reason]
    if fit.unsettled:
        sentences.append(
            f"The search with K = {', '.join(map(str, fit.unsettled))} had not converged, and may do better."
        )
    if fit.fits and fit.is_rejected():
        sentences.append("But the test of fit rejects this mixture, so K need not be the number of real groups.")
    return " ".join(filter(None, sentences)) or f"K = {fit.n_groups} was not compared with others."


def _is_refuted(fit: FitReport) -> bool:
    return any(found is not None and found.at_least > fit.n_groups for found in (fit.shown_proof(), fit.peaks()))


def _comparison(fit: FitReport) -> str | None:
    count, values, is_misfit = fit.n_groups, fit.best_by_count(), fit.measure == MISFIT
    if count not in values:
        return None
    rivals = {k: value for k, value in values.items() if k != count and (k < count or not is_misfit)}
    rival = min(rivals, key=rivals.__getitem__, default=None)
    if is_misfit:
        fewer = "" if rival is None else f", against {rivals[rival]:.2g} with K = {rival}"
        return f"K = {count} has a relative misfit of {values[count]:.2g}{fewer}."
    if rival is None:
        return f"K = {count} was the only number that could be tried."
    margin = rivals[rival] - values[count]
    if margin < 0:
        return f"K = {count} was preferred, although {fit.measure} is {-margin:,.1f} better with K = {rival}."
    verdict = next(words for limit, words in _VERDICTS if round(margin, 1) < limit)
    is_last = fit.is_at_limit or count == max(values)
    if (fit.unsettled or is_last or is_thin(fit) or _is_refuted(fit)) and "clear" in verdict:
        verdict = "the best so far" if fit.unsettled else "the best found"
    return f"K = {count} is {verdict}: the runner-up, K = {rival}, is {margin:,.1f} worse in {fit.measure}."


def summary_text(fit: FitReport, width: int | None = None, notes: Sequence[str] = ()) -> str:
    """Paragraphs are wrapped at `width`, and tables never."""

    def paragraphs(pairs: Sequence[tuple[str, str]]) -> list[str]:
        return [paragraph(f"{label}: {text}" if label else text, width) for label, text in pairs]

    warning = caution(fit)
    table = component_table(fit, is_brief=warning is not None)
    compared = comparison_rows(fit)
    parts = [
        paragraphs([("Caution", warning)] if warning else []),
        paragraphs([("", headline(fit)), *overview(fit)]),
        _lines(table),
        paragraphs([("", table.caption)] if table.caption else []),
        [*_lines(odds), "", *paragraphs([("", odds.caption)])] if (odds := covariate_table(fit)) else [],
        paragraphs(findings(fit)),
        (steps := ladder_rows(fit)) and aligned(steps, [True, True, False, True], [0, 3, 3, 3]),
        compared and aligned(compared, [not j for j, _ in enumerate(compared[0])], [0] + [3] * len(compared[0][1:])),
        paragraphs([("Note", note) for note in notes]),
        paragraphs(
            [("", " ".join(["Details.", *map(": ".join, small_print)]))] if (small_print := details(fit)) else []
        ),
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def _lines(table: ComponentTable) -> list[str]:
    return aligned(
        list(zip(*([column.heading, *column.cells] for column in table.columns), strict=True)),
        [column.kind != "number" for column in table.columns],
        [1 if column.kind == "error" else 3 * bool(position) for position, column in enumerate(table.columns)],
    )
