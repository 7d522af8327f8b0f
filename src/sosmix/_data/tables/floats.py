"""Arrow's numeric columns as NumPy arrays.

`to_numpy` would import pandas where it is installed, and that takes longer than reading most files.
"""

import numpy as np
import pyarrow as pa

from sosmix._types import Array


def to_floats(column: pa.Array | pa.ChunkedArray) -> Array:
    """(m,) float64 with NaN for nulls."""
    if not len(column):
        return np.empty(0)
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    (validity, data), end = column.buffers(), column.offset + len(column)
    values = np.frombuffer(data, np.float64, end)[column.offset :]
    if not column.null_count:
        return values
    is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little")[column.offset :]
    return np.where(is_valid, values, np.nan)


def side_by_side(columns: list[Array]) -> Array:
    """(m, k) from k columns; quicker than `np.column_stack` when there are many."""
    return np.ascontiguousarray(np.array(columns).T) if len(columns) > 8 else np.column_stack(columns)
