"""Mixtures closest to data or moments, by Moment-SOS relaxations, with a proven lower bound."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sosmix._closest.closest import closest_mixture as closest_mixture
    from sosmix._closest.result import Closest as Closest
    from sosmix._data.moments import Moments as Moments
    from sosmix._estimators.classifier import MixtureClassifier as MixtureClassifier
    from sosmix._estimators.clustering import MomentClustering as MomentClustering
    from sosmix._estimators.kmeans import kmeans_init as kmeans_init
    from sosmix._estimators.mixture import MomentMixture as MomentMixture
    from sosmix._estimators.order import OrderEstimate as OrderEstimate
    from sosmix._estimators.order import estimate_order as estimate_order
    from sosmix._estimators.pipeline.proving import prove_components as prove_components
    from sosmix._estimators.pipeline.ratio_test import LikelihoodRatioTest as LikelihoodRatioTest
    from sosmix._estimators.regression import MixtureRegression as MixtureRegression
    from sosmix._proofs.peaks import Peaks as Peaks
    from sosmix._proofs.proof import ComponentProof as ComponentProof
    from sosmix._proofs.ranges.range import Range as Range
    from sosmix._proofs.ranges.range import prove_range as prove_range
    from sosmix._sos.atoms.relax import distance_bound as distance_bound
    from sosmix._sos.atoms.relax import relax as relax
    from sosmix._sos.atoms.relax import relax_many as relax_many
    from sosmix._sos.atoms.result import Relaxation as Relaxation
    from sosmix._sos.atoms.sliced import SlicedRelaxation as SlicedRelaxation
    from sosmix._sos.certificate import Certificate as Certificate
    from sosmix.families._labelled import LabelledMixture as LabelledMixture
    from sosmix.families._mixture import Mixture as Mixture
    from sosmix.families._sets.region import ParameterSet as ParameterSet

# Loaded on first use, so that the command line starts at once.
_HOMES = {
    "Certificate": "_sos.certificate",
    "Closest": "_closest.result",
    "ComponentProof": "_proofs.proof",
    "LabelledMixture": "families._labelled",
    "LikelihoodRatioTest": "_estimators.pipeline.ratio_test",
    "Mixture": "families._mixture",
    "MixtureClassifier": "_estimators.classifier",
    "MixtureRegression": "_estimators.regression",
    "MomentClustering": "_estimators.clustering",
    "MomentMixture": "_estimators.mixture",
    "Moments": "_data.moments",
    "OrderEstimate": "_estimators.order",
    "ParameterSet": "families._sets.region",
    "Peaks": "_proofs.peaks",
    "Range": "_proofs.ranges.range",
    "Relaxation": "_sos.atoms.result",
    "SlicedRelaxation": "_sos.atoms.sliced",
    "closest_mixture": "_closest.closest",
    "distance_bound": "_sos.atoms.relax",
    "estimate_order": "_estimators.order",
    "kmeans_init": "_estimators.kmeans",
    "prove_components": "_estimators.pipeline.proving",
    "prove_range": "_proofs.ranges.range",
    "relax": "_sos.atoms.relax",
    "relax_many": "_sos.atoms.relax",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "families":
        return import_module("sosmix.families")
    if name not in _HOMES:
        raise AttributeError(f"module 'sosmix' has no attribute {name!r}")
    return getattr(import_module(f"sosmix.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "families"]
