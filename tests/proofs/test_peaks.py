import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_iris

from sosmix import MomentClustering, MomentMixture, prove_components
from sosmix._data.sketch import Sketch
from sosmix._fit.search.searching import QuickFits
from sosmix._proofs.cells import Blobs
from sosmix._proofs.landscape import Landscape
from sosmix._proofs.peaks import count_peaks
from sosmix._proofs.views import Coordinates

MEANS = np.array([[0.0, 0.0], [3.0, 8.0], [7.0, 1.0]])
ONE_POPULATION = {
    "uniform": lambda rng, size: rng.random(size),
    "exponential": lambda rng, size: rng.exponential(1, size),
    "heavy tails": lambda rng, size: rng.standard_t(1.5, size),
    "rounded": lambda rng, size: rng.integers(0, 6, size) * 1.0,
    "logarithms of counts": lambda rng, size: np.log1p(rng.poisson(3, size)),
    "rotated counts": lambda rng, size: rng.poisson(2, size) @ np.linalg.qr(rng.normal(size=(size[1],) * 2))[0],
}


def three_groups(seed=0):
    return np.repeat(MEANS, 200, axis=0) + np.random.default_rng(seed).normal(size=(600, 2))


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("name", ONE_POPULATION)
def test_one_population_has_one_peak(name, n):
    X = ONE_POPULATION[name](np.random.default_rng(n), (3000, n))
    assert count_peaks(Sketch.of(X), QuickFits()).at_least == 1


def test_a_valley_that_is_not_there_keeps_the_level():
    """The first half promises two peaks, and the rows that test them are uniform: the worst case."""
    rng = np.random.default_rng(0)
    blobs = Blobs(np.array([0.5, 0.5]), np.array([[0.0], [6.0]]), np.ones((2, 1, 1)))
    landscape = Landscape(Coordinates.of_column(0, 1), blobs, rng.normal([[0], [6]] * 100))
    assert len(landscape.claims.confirmed(rng.normal([[0], [6]] * 100), 0.3)) == 2
    alarms = [len(landscape.claims.confirmed(rng.uniform(-4, 10, (300, 1)), 0.3)) > 1 for _ in range(500)]
    assert 0 < np.mean(alarms) <= 0.3


def test_each_peak_is_found_where_it_is_in_any_order_and_unit():
    model = MomentClustering().fit(X := three_groups())
    peaks = model.peaks_
    assert (peaks.at_least, peaks.confidence) == (3, 0.95)
    np.testing.assert_allclose(peaks.locations, MEANS, atol=0.4)
    moved = MomentMixture(1, "student").fit(X[::-1, ::-1] * [1e3, 1e-2] + 5).peaks_
    np.testing.assert_allclose(
        np.sort((moved.locations - 5) / [1e3, 1e-2], axis=0), np.sort(peaks.locations[:, ::-1], axis=0), atol=0.01
    )
    assert json.loads(json.dumps(peaks.to_dict()))["at_least"] == 3
    assert pickle.loads(pickle.dumps(MomentMixture(1).fit(X))).peaks_.at_least == 3
    assert model.drop_rows().peaks_ is None


def test_a_background_is_no_peak():
    X = np.vstack([three_groups(), np.random.default_rng(0).uniform(-6, 14, (60, 2))])
    assert MomentMixture(1).fit(X).peaks_.at_least == 3


def test_iris():
    assert MomentMixture(1).fit(load_iris().data).peaks_.at_least == 2


def test_counts_and_weights():
    values, counts = np.unique(np.random.default_rng(0).poisson([3, 20] * 300), return_counts=True)
    assert MomentMixture(family="poisson").fit(values, sample_weight=counts).peaks_.at_least == 2


def test_a_peak_of_angles_is_not_split_at_north():
    angles = np.degrees(np.random.default_rng(0).vonmises([0, 2.5] * 300, 8)) % 360
    peaks = MomentMixture(2, "von-mises").fit(angles).peaks_
    assert peaks.at_least == 2
    assert sorted(np.cos(np.radians(peaks.locations[:, 0]))) == pytest.approx([np.cos(2.5), 1], abs=0.05)


def test_rows_with_gaps_take_no_part_and_own_limits_give_none():
    X = three_groups()
    X[::5, 0] = np.nan
    peaks = MomentMixture(3).fit(X).peaks_
    assert peaks.at_least == 3 and "20.0%" in peaks.notes[0]
    assert MomentMixture(1).fit(X[:, 1], censored=X[:, 1] > 9).peaks_ is None
    assert MomentMixture(1, "categorical").fit(["a", "b"] * 20).peaks_ is None


def skipped_follow_up(rng, n, along):
    X = rng.multivariate_normal(np.zeros(n), 0.5 + 0.5 * np.eye(n), 2000)
    score = X[:, :-1] @ along
    X[(np.abs(score) < 0.5 * score.std()) & (rng.random(2000) < 0.9), -1] = np.nan
    return X


@pytest.mark.parametrize("along", [[1], [1, -1]])
def test_gaps_that_depend_on_other_cells_carve_no_valley(along):
    for rng in map(np.random.default_rng, range(3)):
        peaks = MomentMixture(1).fit(skipped_follow_up(rng, len(along) + 1, along)).peaks_
        assert peaks.at_least == 1
    assert "depends on the other cells" in str(peaks)


def test_real_peaks_in_the_complete_column_remain():
    X = three_groups()[:, ::-1] * [3, 1]
    X[(X[:, 0] > 15) & (np.arange(600) % 2 == 0), 1] = np.nan
    peaks = MomentMixture(3).fit(X).peaks_
    assert peaks.at_least >= 2 and np.isnan(peaks.locations[:, 1]).all()


def heaped(rng, x, fine, steps):
    step = rng.choice([fine, *steps], len(x))
    return (x / step).round() * step


@pytest.mark.parametrize(("fine", "steps"), [(1, [5]), (1, [5, 10]), (1e-9, [10]), (0.1, [1, 5, 5, 5])])
def test_heaps_are_neither_peaks_nor_components(fine, steps):
    rng = np.random.default_rng(0)
    one = MomentMixture(1).fit(heaped(rng, rng.normal(70, 14, 4000), fine, steps) / 2.2046 + 3)
    assert (one.peaks_.at_least, one.proof_.at_least) == (1, 1) and "heaped" in one.peaks_.notes[0]
    two = MomentMixture(1).fit(heaped(rng, rng.normal([70, 170] * 2000, 14), fine, steps))
    assert (two.peaks_.at_least, two.proof_.at_least) == (2, 2)


def test_heaped_counts_prove_no_second_rate():
    rng = np.random.default_rng(0)
    assert prove_components(heaped(rng, rng.poisson(25, 5000), 1, [10]), "poisson").at_least == 1
    assert prove_components(heaped(rng, rng.poisson(15, 2000), 1, [20]), "poisson").at_least == 1
    assert prove_components(heaped(rng, rng.poisson(25, 5000), 10, []), "poisson").at_least == 1


def test_weights_that_could_be_a_surveys_prove_nothing_false():
    for rng in map(np.random.default_rng, range(8)):
        model = MomentMixture(1).fit(rng.normal(size=400), sample_weight=rng.geometric(0.08, 400))
        assert (model.proof_.at_least, model.peaks_.at_least) == (1, 1)
    assert "could be a survey's" in model.proof_.notes[0]


def test_copied_rows_prove_nothing_false():
    for rng in map(np.random.default_rng, range(4)):
        joined = np.column_stack([rng.normal(size=50).repeat(40), rng.normal(size=2000)])
        for X in (np.repeat(rng.normal(size=(100, 2)).round(2), 20, axis=0), joined):
            model = MomentMixture(1).fit(X)
            assert (model.proof_.at_least, model.peaks_.at_least) == (1, 1)


def test_a_few_dependent_gaps_hide_no_wide_valley():
    X = np.random.default_rng(0).normal([[0, 0], [0, 10]] * 500)
    X[X[:, 0] > 2, 1] = np.nan
    assert MomentMixture(1).fit(X).peaks_.at_least == 2


def test_verify_sees_a_changed_claim():
    peaks = MomentMixture(1).fit(three_groups()).peaks_
    assert peaks.verify() and pickle.loads(pickle.dumps(peaks)).verify()
    assert not replace(peaks, at_least=4).verify() and not replace(peaks, confidence=1 - 1e-200).verify()
    assert not replace(peaks, _sketch=Sketch.of(three_groups(1))).verify()
