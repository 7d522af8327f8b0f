"""The saved form of `Moments`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sosmix._moments.given import check_size, log_flags
from sosmix._moments.monomials import count_monomials
from sosmix._types import Array

if TYPE_CHECKING:
    from sosmix._moments.moments import Moments

FORMAT_VERSION = 1


def to_document(moments: Moments) -> dict[str, Any]:
    return {
        "degree": moments.degree,
        "n_samples": moments.n_samples,
        "columns": moments.columns,
        "log": moments.log,
        "center": moments._center.tolist(),
        "scale": moments._scale.tolist(),
        "range": None if moments._range is None else moments._range.tolist(),
        "values": moments._values.tolist(),
        "rounding": moments._noise.tolist(),
    }


def from_document(kind: type[Moments], document: dict[str, Any]) -> Moments:
    n, degree, columns = len(document["center"]), document["degree"], document["columns"]
    check_size(max(n, 1), degree)
    count = count_monomials((1,) * n, degree)

    def field(name: str, *shape: int) -> Array:
        array = np.array(document[name], dtype=float)
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"the field {name!r} is damaged")
        return array

    if columns is not None and (len(columns) != n or not all(isinstance(name, str) for name in columns)):
        raise ValueError("the field 'columns' is damaged")
    if n == 0 or abs(field("values", count)[0] - 1) > 1e-9 or field("scale", n).min() < 0:
        raise ValueError("its moments are damaged")
    moments = kind(
        degree=degree,
        n_samples=None if document["n_samples"] is None else float(document["n_samples"]),
        columns=columns and tuple(columns),
        log=log_flags(document["log"], n),
        _values=field("values", count),
        _noise=field("rounding", count),
        _center=field("center", n),
        _scale=field("scale", n),
        _range=None if document["range"] is None else field("range", 2, n),
    )
    # Far more lenient than any constructor, so that whatever was saved opens again.
    gram, _, noise = moments._moment_matrix()
    lengths = np.sqrt(np.abs(np.diag(gram)) + np.diag(noise) + 1e-100)
    sizes = np.outer(lengths, lengths)
    if np.linalg.eigvalsh(gram / sizes)[0] < -1e-6 - 1e4 * np.linalg.norm(noise / sizes):
        raise ValueError("it is damaged, since no probability measure has its moments")
    return moments
