import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from sosmix import MomentMixture

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def plane():
    """Two correlated clusters, under names that mean something to HTML and to Matplotlib."""
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([0, 0], [[1, 1.2], [1.2, 4]], 300) + np.repeat([[0, 0], [12, 5]], 150, axis=0)
    frame = pd.DataFrame(rows, columns=['<script>alert("x")</script>', r"$\nonsense{$"])
    return MomentMixture(covariance_type="full", max_components=4).fit(frame)
