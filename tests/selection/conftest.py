import numpy as np
import pytest

from sosmix._data.sketch import Sketch
from sosmix._fit.search import kmeans_plus_plus_seeder, search
from sosmix.families import Gaussian


@pytest.fixture(scope="session")
def fit():
    def run(X, weights=None, family=None, seeder=kmeans_plus_plus_seeder, **options):
        rows = np.asarray(X, dtype=float).reshape(len(X), -1)
        sketch = Sketch.of(rows, None if weights is None else np.asarray(weights, dtype=float))
        return search(sketch, family or Gaussian(), seeder=seeder, **options)

    return run


@pytest.fixture(scope="session")
def blobs():
    """Three round clusters, eight deviations apart, and their labels."""
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 300)
    return np.array([[0, 0], [8, 0], [0, 8]])[labels] + rng.standard_normal((300, 2)), labels
