"""Moments: the summary of a measure that everything downstream works from."""

from sosmix._data.moments.moments import Moments

__all__ = ["Moments"]
