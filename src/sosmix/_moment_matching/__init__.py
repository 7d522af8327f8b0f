"""Mixtures from moments alone: weighted moment matching, and the choice of the number of components."""

from sosmix._moment_matching.match import match_moments
from sosmix._moment_matching.result import Match, MomentEvidence

__all__ = ["Match", "MomentEvidence", "match_moments"]
