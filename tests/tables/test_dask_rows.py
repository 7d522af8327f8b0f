import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sosmix import Mixture
from sosmix._data.distributed import DaskRows

VALUES = np.where(np.arange(100) == 73, np.inf, 1.0)
ARRAY, FRAME = da.from_array(VALUES, 30), dd.from_pandas(pd.DataFrame({"x": VALUES}), npartitions=4)


@pytest.mark.parametrize(
    ("X", "weights"), [(ARRAY, None), (FRAME, None), (da.ones(100, chunks=30), da.where(ARRAY > 1, -1, 1))]
)
def test_a_bad_row_has_its_true_number(X, weights):
    with pytest.raises(ValueError, match=r"in row 73\b"):
        DaskRows(X, weights).reduce(lambda rows, _: len(rows))


@pytest.mark.parametrize(("X", "place"), [(ARRAY, "row 73,"), (FRAME, "row 23 of partition 2")])
def test_lazy_predictions_place_a_bad_row(X, place):
    with pytest.raises(ValueError, match=place):
        Mixture("gaussian", [1], [[0, 1]]).predict(X).compute()
