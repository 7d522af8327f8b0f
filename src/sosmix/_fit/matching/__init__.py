"""Mixtures from moments alone: weighted moment matching, and the choice of the number of components."""

from sosmix._fit.matching.match import match_moments
from sosmix._fit.matching.result import Match, MomentEvidence

__all__ = ["Match", "MomentEvidence", "match_moments"]
