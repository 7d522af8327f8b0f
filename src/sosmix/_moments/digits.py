"""Recognising moments that were copied with a limited number of digits."""

import numpy as np

from sosmix._types import Array

_FEWEST, _MOST = 6, 12


def written_precision(values: Array) -> float:
    """The relative rounding of numbers that all end after 6 to 12 digits; else 0.

    Shorter numbers, such as 1, 0, 3, 0, 15, are taken to be meant exactly.
    """
    digits = _digits(values[np.isfinite(values) & (values != 0)])
    if len(digits) >= 3 and digits.max() <= _MOST and np.median(digits) >= _FEWEST:
        return float(10.0 ** (1 - np.quantile(digits, 0.25)))
    return 0.0


def _digits(values: Array) -> Array:
    """The significant digits of each value, ignoring those lost in a change of frame."""
    return np.array([len(f"{abs(value):.13e}"[:15].replace(".", "").rstrip("0")) for value in values.tolist()])
