"""What a fit found and how certain that is, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sosmix._fit.inference.classes import dependent_pairs
from sosmix._naming import argument, clustering
from sosmix._report.cautions import is_thin
from sosmix._report.ladder import choice_of_clusters
from sosmix._report.result import MISFIT, SURE, FitReport
from sosmix._report.spreads import centres, separating_columns
from sosmix._text import axis_label, counted, listed, named_columns, names_or_positions, p_value_text, percent
from sosmix.families._base import is_own
from sosmix.families._mixed import categories_by_column
from sosmix.families._mixture import Mixture

Labelled = Iterator[tuple[str, str]]
_NAMED_COLUMNS = 4
_MEANINGS = {
    "components": "A component is one distribution of the family, and one skewed or flat group can need several.",
    "regressions": "A component is one relation of the response to the predictors, which some of the rows follow.",
    "clusters": "A cluster is a group of any skew or tails, made of one or more components.",
    "classes": "Each class is a mixture of one or more components. A row gets the class under which it is likeliest.",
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
    if fit.kind != "components":
        return f"{counted(fit.n_groups, fit.group_noun)} in {source} of {columns}."
    return f"{found}{structure}, fitted to {source} of {columns}."


def findings(fit: FitReport) -> Labelled:
    """How certain the result is. A claim that says nothing is left to the `details`."""
    if fit.confusion is not None and (total := fit.confusion.sum()):
        text = f"{percent(fit.confusion.trace() / total)} of the rows got their own class while they were withheld."
        yield "Accuracy", f"{text} These rows also chose the model, so new ones may do a little worse."
    if not fit.is_count_given or fit.is_count_from_labels:
        yield "Choice of K", _choice(fit)
    yield from (pair for pair, says_much in _claims(fit) if says_much)
    if fit.n_samples is not None and fit.p_value() is not None:
        yield "Test of fit", _test_of_fit(fit)
    if fit.ratio_test is not None:
        yield "Likelihood ratio", str(fit.ratio_test)
    if (split := fit.unconfirmed_split()) is not None:
        yield "Unconfirmed", _split(split, fit.n_samples or 1)
    least = 1 if (peaks := fit.peaks()) is None else peaks.at_least
    if least < fit.n_groups and (count := fit.n_clusters()) is not None and least <= count < fit.n_groups:
        yield (
            "Clusters",
            f"These {fit.n_groups} components form only {counted(count, 'cluster')}: {clustering()} finds them.",
        )
    if (ceiling := fit.ceiling()) is not None:
        yield "Best possible", ceiling
    if fit.n_groups > 1 and fit.rows is not None and fit.sizes is not None and fit.kind != "classes":
        count = round(fit.sizes[1])
        unsure = f"{'About ' * (not fit.rows.is_exact)}{counted(count, fit.unit)}" if count else f"No {fit.unit}"
        verb = "are less than {} sure of their" if count > 1 else "is less than {} sure of its"
        yield "Overlap", f"{unsure} {verb.format(f'{SURE:.0%}')} {fit.group_noun}."
    if fit.noise is not None:
        yield "Noise", f"{counted(round(fit.noise.total), 'row')} in no cluster."
    if (residuals := fit.bivariate_residuals) is not None and (pairs := dependent_pairs(fit.mixture, residuals)):
        names = list(map(axis_label, names_or_positions(fit.mixture.columns, fit.mixture.n_features)))
        found = listed([f"{names[i]} with {names[j]} ({residuals[i, j]:.1f})" for i, j in pairs], 3)
        yield (
            "Dependent items",
            f"The {fit.kind} leave these bivariate residuals: {found}. Join such items, or leave one out.",
        )
    if (compared := fit.comparison) is not None:
        name, index = axis_label(compared.column), compared.adjusted_rand_index
        text = f"The adjusted Rand index (ARI) against {name} is {index:z.3f}"
        yield "Agreement", f"{text}, where 1 is a perfect match and 0 is chance."


def likelihood(fit: FitReport) -> Labelled:
    if fit.log_likelihood is not None:
        bic = "" if fit.bic is None else f" BIC: {fit.bic:.2f} (lower is better)."
        yield "Log-likelihood", f"{fit.log_likelihood:.2f}, with {counted(fit.n_parameters, 'parameter')}.{bic}"


def details(fit: FitReport) -> Labelled:
    """The input, the methods and their assumptions."""
    mixture = fit.mixture
    yield from [("File", fit.source)] if fit.source else []
    if fit.predictors is None:
        yield "Columns", named_columns(names_or_positions(mixture.columns, mixture.n_features))
    yield from ((design.role.capitalize(), named_columns(design.columns)) for design in mixture._recording.designs)
    structure = f", with the covariance {fit.covariance_type}" * bool(fit.covariance_type)
    found = f"It has {counted(mixture.n_components, f'{fit.family} component')}{structure}."
    yield "Model", f"{found} {_MEANINGS['regressions' if fit.predictors else fit.kind]}"
    yield from (pair for pair, says_much in _claims(fit) if not says_much)
    if fit.n_samples is not None and fit.kind == "components" and fit.p_value() is None:
        yield "Test of fit", "No p-value is available for this fit."
    if (proof := fit.shown_proof()) is not None:
        what = f"It finds disjoint regions that each hold the {proof.centre} of a component."
        yield "Proof", " ".join([what, "Assumption:", proof.assumption, *proof.notes])
    if (peaks := fit.peaks()) is not None:
        yield "Test of peaks", " ".join([peaks.method, "Assumptions:", peaks.assumptions, *peaks.notes])
    if fit.kind == "components" and (certificate := fit.certificate()) is not None:
        yield "Certificate", str(certificate)


def _claims(fit: FitReport) -> Iterator[tuple[tuple[str, str], bool]]:
    """Each with whether it says anything: of one group, "at least one" does not."""
    proof, peaks = fit.shown_proof(), fit.peaks()
    if proof is not None:
        is_outdone = peaks is not None and peaks.at_least > proof.at_least
        remedy = f" This fit is too simple: try {argument('n_components', proof.at_least)}."
        text = proof.sentence(fit.n_groups) + remedy * (proof.at_least > fit.n_groups)
        alone = f"At least {counted(proof.at_least, 'component')} by their {proof.centre}s alone; the peaks show more."
        yield ("Proven", alone if is_outdone else text), not is_outdone and max(proof.at_least, fit.n_groups) > 1
    if peaks is not None:
        rest = ""
        if peaks.at_least > fit.n_groups:
            name = "n_clusters" if fit.kind == "clusters" else "n_components"
            unless = ", unless a component has several" * (not is_own(fit.mixture.family))
            rest = f" So this result joins some of them{unless}: try {argument(name, peaks.at_least)}."
        elif peaks.at_least < fit.n_groups and fit.kind == "clusters":
            rest = f" The {fit.n_groups} clusters are the best fit, but are not all shown to be separate."
        yield ("Peaks", peaks.sentence() + rest), max(peaks.at_least, fit.n_groups) > 1


def _split(two: Mixture, size: float) -> str:
    (j,), names = separating_columns(two, 1), names_or_positions(two.columns, two.n_features)
    sizes, (first, second) = " + ".join(f"{share * size:,.0f}" for share in two.weights), centres(two)[:, j]
    values = "" if categories_by_column(two.family, two.n_features).get(j) else f" ({first:.4g} against {second:.4g})"
    return (
        f"One cluster wins only narrowly. The best split, into about {sizes} rows, differs most in "
        f"{axis_label(names[j])}{values}. Chance could make it; {argument('n_clusters', 2)} gives its labels."
    )


def _test_of_fit(fit: FitReport) -> str:
    shown = p_value_text(p_value := fit.p_value() or 0.0)
    if untested := round(fit.untested_rows):
        shown += f" without {counted(untested, 'outlying row')}"
    if not fit.is_rejected():
        return f"{shown}, no evidence against this mixture."
    strength = "strong" if p_value < 0.001 else "some"
    return f"{shown}, {strength} evidence that the data are not exactly from this mixture."


def _choice(fit: FitReport) -> str:
    if fit.is_count_from_labels:
        return f"K = {fit.n_groups} is the number of labels, or that of a search without them if that is greater."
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
    values |= {
        item["n_components"]: item["score"]
        for item in fit.quick_table_by_count()
        if item.get("score") is not None and values
    }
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
