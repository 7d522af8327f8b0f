"""What a fit found, in plain words."""

from dataclasses import dataclass

import numpy as np

from sosmix._estimator.estimator import MomentMixture
from sosmix._refinement.matching import MomentEvidence
from sosmix._report.text import counted, names_or_positions

_NAMED_COLUMNS = 4
# The customary reading of a difference in BIC (Kass and Raftery, 1995).
_VERDICTS = [(2, "a toss-up"), (6, "a close call"), (10, "a fairly clear choice"), (np.inf, "a clear choice")]


@dataclass(frozen=True)
class Scores:
    """The measure by which numbers of components were compared, and its best value for each. Lower is better."""

    measure: str
    by_count: dict[int, float]
    is_misfit: bool = False


def scores(model: MomentMixture) -> Scores:
    criterion, evidence = model._state.options.criterion, model.evidence_
    field = criterion if criterion in ("icl", "aic") else "bic"
    if evidence and isinstance(evidence[0], MomentEvidence):
        field = "statistic" if evidence[0].bic is None else "bic"
    best: dict[int, float] = {}
    for item in evidence:
        if (value := getattr(item, field)) is not None and np.isfinite(value):
            best[item.n_components] = min(value, best.get(item.n_components, np.inf))
    is_misfit = field == "statistic"
    return Scores("relative misfit" if is_misfit else field.upper(), dict(sorted(best.items())), is_misfit)


def family_name(model: MomentMixture) -> str:
    """As the user asked for it; the fitted family can be a more general one."""
    family = model._state.options.family
    return "".join(model.family.lower().split()) if isinstance(model.family, str) else repr(family)


def headline(model: MomentMixture) -> str:
    mixture, size = model.mixture_, model.n_samples_
    names = names_or_positions(mixture.columns, mixture.n_features)
    columns = ", ".join(names) if len(names) <= _NAMED_COLUMNS else counted(len(names), "column")
    source = "exact moments" if size is None else counted(size, "row")
    if size is not None and model._state.summary is None:
        source = f"the moments of {source}"
    structure = f" (covariance: {model.covariance_type_})" if model.covariance_type_ else ""
    components = counted(mixture.n_components, f"{family_name(model)} component")
    return f"{components}{structure}, fitted to {source} of {columns}."


def findings(model: MomentMixture) -> list[tuple[str, str]]:
    """Pairs of a label and a sentence or two."""
    found = []
    if model.log_likelihood_ is not None:
        found.append(
            ("Log-likelihood", f"{model.log_likelihood_:.2f}, with {counted(model.n_parameters_, 'parameter')}.")
        )
    if model.n_samples_ is not None:
        found.append(("Test of fit", _test_of_fit(model.p_value_)))
    return [*found, ("Choice of K", _choice(model))]


def _test_of_fit(p_value: float | None) -> str:
    if p_value is None:
        return "No p-value is available for this fit."
    shown = "p < 1e-10" if p_value < 1e-10 else f"p = {p_value:.2g}"
    if p_value >= 0.05:
        return f"{shown}, no evidence against this mixture."
    return (
        f"{shown}, {'strong' if p_value < 0.001 else 'some'} evidence that the data are not exactly from this mixture."
    )


def _choice(model: MomentMixture) -> str:
    options, count, found = model._state.options, model.n_components_, scores(model)
    if options.n_components is not None:
        return f"K = {options.n_components} was given."
    if options.criterion == "energy":
        return f"K = {count} is the moment matrix's rank by the energy rule."
    if count not in found.by_count:
        return f"K = {count} is the number of atoms in the relaxation."
    own = found.by_count[count]
    rivals = {k: value for k, value in found.by_count.items() if k != count and (k < count or not found.is_misfit)}
    rival = min(rivals, key=rivals.__getitem__, default=None)
    if found.is_misfit:
        fewer = "" if rival is None else f", against {rivals[rival]:.2g} with K = {rival}"
        return f"K = {count} has a relative misfit of {own:.2g}{fewer}."
    if rival is None:
        return f"K = {count} was the only number that could be tried."
    margin = rivals[rival] - own
    if margin < 0:
        return f"K = {count} was preferred, although {found.measure} is {-margin:,.1f} better with K = {rival}."
    verdict = next(words for limit, words in _VERDICTS if margin < limit)
    return f"K = {count} is {verdict}: the runner-up, K = {rival}, is {margin:,.1f} worse in {found.measure}."
