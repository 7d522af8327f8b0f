import json
import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from sklearn.decomposition import PCA

from sosmix import prove_components
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.proving import prove_sketch
from sosmix._estimators.pipeline.weighting import Weighting, WeightTotals
from sosmix._fit.search.searching import QuickFits
from sosmix._proofs.evidence import judged, log_wealth, standing
from sosmix._proofs.halves import Halves
from sosmix._proofs.kinds import MeanFamily, has_proof
from sosmix._proofs.proof import prove
from sosmix._proofs.rounding import rounding_radii
from sosmix._proofs.tails import two_tails
from sosmix.families import Gamma, Gaussian, LogNormal, Poisson, Product, Student

MEANS = np.array([[0.0, 0.0], [7.0, 1.0], [2.0, 8.0]])


def blobs(n_rows=450, seed=0):
    rng = np.random.default_rng(seed)
    return MEANS[rng.integers(3, size=n_rows)] + rng.normal(size=(n_rows, 2))


@cache
def three():
    return prove_components(blobs())


def assert_finds(proof, means):
    inside = np.array([region.contains(means) for region in proof.regions])
    assert proof.at_least == len(means)
    assert (inside.sum(axis=0) == 1).all() and (inside.sum(axis=1) == 1).all()
    assert proof.verify()


def test_separate_gaussians_are_proven_in_disjoint_regions():
    proof = three()
    assert_finds(proof, MEANS)
    points = np.random.default_rng(1).uniform(-10, 20, (20_000, 2))
    assert sum(region.contains(points).astype(int) for region in proof.regions).max() == 1
    for region in proof.regions:
        corners = region.outline
        assert region.contains(region.center + 0.999 * (corners - region.center)).all()
        assert not region.contains(region.center + 1.001 * (corners - region.center)).any()
        assert region.contains(region.center).all() and region.p_value < 0.05 / 3


def test_the_order_of_rows_does_not_matter_and_weights_are_repeats():
    rng = np.random.default_rng(2)
    values, counts = np.unique(np.round(blobs()[:, 0], 1), return_counts=True)
    repeated = prove_components(rng.permutation(np.repeat(values, counts)))
    assert repeated.at_least >= 2
    assert repeated.to_dict() == prove_components(values[::-1], sample_weight=counts[::-1]).to_dict()


def seven_balls(seed):
    """One at the centre and two along each axis, with 30 rows each."""
    rng = np.random.default_rng(seed)
    means, radii = 3 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]), np.array([0.2] + [1] * 6)
    points = rng.normal(size=(7, 30, 3))
    points *= (radii[:, None] * rng.random((7, 30)) ** (1 / 3) / np.linalg.norm(points, axis=2))[:, :, None]
    return (means[:, None] + points).reshape(-1, 3)


def test_the_order_of_columns_does_not_matter():
    X = seven_balls(0)
    first, second = prove_components(X), prove_components(X[:, [2, 0, 1]])
    assert first.at_least == second.at_least >= 5
    assert sorted(r.log_evidence for r in first.regions) == pytest.approx(
        sorted(r.log_evidence for r in second.regions)
    )


def test_a_log_normal_proof_is_about_medians():
    proof = prove_components(np.exp(blobs()[:, 0]), "lognormal")
    assert proof.centre == proof.to_dict()["centre"] == "median"
    assert "A median lies" in str(proof) and "A mean lies" in str(three())


@pytest.mark.parametrize(("rates", "kept"), [([1, 1], 2), ([0.7, 3], 2), ([1, 2, 1.5], 3), ([1, 1.2, 0.8, 2], 2)])
def test_rotated_whole_numbers_are_not_taken_for_components(rates, kept):
    counts = np.random.default_rng(0).poisson(rates, (3000, len(rates)))
    scores = PCA(kept).fit_transform(counts)
    assert prove_components(scores).at_least == prove_components(scores.round(4)).at_least == 1


def test_groups_of_rotated_counts_are_still_proven():
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.array([[2, 20], [20, 2]])[rng.integers(0, 2, 2000)])
    assert prove_components(PCA().fit_transform(counts)).at_least == 2


def test_units_do_not_matter():
    scale, offset = np.array([1e-6, 1e5]), np.array([1.0, -1e9])
    moved = prove_components(blobs() * scale + offset)
    assert_finds(moved, MEANS * scale + offset)
    assert [r.log_evidence for r in moved.regions] == pytest.approx([r.log_evidence for r in three().regions], rel=0.05)


def test_many_columns_are_proven_in_a_projection():
    rng = np.random.default_rng(3)
    means = np.hstack([8 * np.eye(4), np.ones((4, 2))])
    X = means[rng.integers(4, size=800)] + rng.normal(size=(800, 6)) * [1, 1, 1, 1, 30, 0]
    proof = prove_components(X)
    assert_finds(proof, means)
    assert proof.regions[0].outline is None and "projection" in str(proof)


@pytest.mark.parametrize(
    "family, means, draw",
    [
        ("gaussian", [0, 12], lambda rng, m: m + rng.standard_t(1.5, len(m))),
        ("student", [0, 9, 20], lambda rng, m: m + rng.standard_t(3, len(m))),
        ("gamma", [1, 4, 16], lambda rng, m: rng.gamma(5 * m, 1 / 5)),
        ("lognormal", [1, 30, 1000], lambda rng, m: m * rng.lognormal(0, 0.4, len(m))),
        ("poisson", [0, 8, 30], lambda rng, m: rng.poisson(m)),
        ("poisson", [1e6, 1.01e6], lambda rng, m: rng.poisson(m)),
        ("binomial:20", [2, 10, 20], lambda rng, m: rng.binomial(20, m / 20)),
        ("exponential", [1, 50], lambda rng, m: rng.exponential(m)),
        (Gamma(9), [1, 4, 16], lambda rng, m: rng.gamma(9, m / 9)),
    ],
)
def test_each_family(family, means, draw):
    rng = np.random.default_rng(4)
    assert_finds(prove_components(draw(rng, rng.choice(np.array(means, float), 900)), family), means)


def test_independent_columns_are_proven_by_the_most_telling():
    rng = np.random.default_rng(5)
    means = np.array([[3.0, 0.0], [3.0, 9.0]])
    chosen = means[rng.integers(2, size=400)]
    X = np.column_stack([rng.poisson(chosen[:, 0]), rng.normal(chosen[:, 1])])
    proof = prove_components(X, ["poisson", "gaussian"])
    assert_finds(proof, means)
    assert proof.regions[0].columns == (1,)


@pytest.mark.parametrize("step", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("n", [1, 2])
def test_rounding_is_not_taken_for_components(step, n):
    X = step * np.round(np.random.default_rng(6).normal(0.4, 1, (20_000, n)) / step)
    proof = prove_components(X)
    assert proof.at_least == 1 and proof.regions[0].contains(np.full((1, n), 0.4)).all()


def test_radii_cover_even_grids_and_ignore_a_lone_point_mass():
    values = np.array([0.0, 5.0, 5.1, 5.3, 5.7, 9.0])
    radii = rounding_radii(values[:, None], np.array([50, 1, 2, 2, 1, 1]))[:, 0]
    assert radii == pytest.approx(0.05)


def test_radii_cover_significant_digits():
    true = np.random.default_rng(13).lognormal(2, 2, 500) * np.resize([1, -1], 500)
    recorded = np.array([float(f"{value:.2g}") for value in true])
    assert (np.abs(true - recorded) <= rounding_radii(recorded[:, None], np.ones(500))[:, 0]).all()


@pytest.mark.parametrize("n", [1, 2])
def test_a_point_mass_is_a_component(n):
    X = np.random.default_rng(14).normal(10, 1, (600, n))
    X[::2] = 0
    assert_finds(prove_components(X), [[0] * n, [10] * n])


def test_float_noise_and_a_few_finer_values_do_not_hide_the_grid():
    rng = np.random.default_rng(12)
    before = np.round(rng.uniform(50, 100, 3000), 1)
    changes = np.append(np.round(before + rng.normal(0, 0.1, 3000), 1) - before, [0.013, -0.04])
    values, counts = np.unique(changes, return_counts=True)
    assert len(values) > 15
    assert rounding_radii(values[:, None], counts) == pytest.approx(0.05)


@pytest.mark.parametrize("X", [[1.0], [2.0] * 50, [0, 1, 5, 6], np.ones((9, 3)), np.eye(3), [0.0] * 99 + [1.0] * 99])
def test_too_little_to_go_on_proves_one_component_anywhere(X):
    proof = prove_components(X)
    assert proof.at_least == 1 and proof.verify()
    assert proof.regions[0].contains(np.asarray(X) + 1e9).all()
    assert json.loads(json.dumps(proof.to_dict(), allow_nan=False))["regions"][0]["description"] == "anywhere"


def test_the_fit_sees_no_row_that_tests_it():
    sketch, seen = Sketch.of(blobs()[:, :1]), []

    def spy(first, family):
        seen.append(first)
        return QuickFits()(first, family)

    proof = prove(sketch, Gaussian(), 0.95, spy)
    halves = Halves.of(sketch, proof._split)
    assert seen[1 + proof._split].total == sketch.total - halves.batches.sum()  # The first only tells when to stop.
    assert not np.isin(halves.first.rows, sketch.rows[halves.is_second]).any()


def test_the_halves_of_tied_rows_are_independent():
    rng, shares = np.random.default_rng(7), []
    for _ in range(1500):
        halves = Halves.of(Sketch.of(np.arange(6.0)[:, None], rng.multinomial(3000, np.full(6, 1 / 6)).astype(float)))
        shares.append([halves.first.weights[0] / halves.first.total, halves.batches[0].sum() / halves.batches.sum()])
    assert abs(np.corrcoef(np.transpose(shares))[0, 1]) < 0.08


def test_a_thinned_row_counts_at_most_once():
    sketch = Sketch.of(blobs(30_000)).thinned(1500)
    halves = Halves.of(sketch)
    assert halves.first.weights.max() == halves.batches.sum(axis=1).max() == 1
    assert not np.isin(halves.first.rows, sketch.rows[halves.is_second]).any()
    proof = prove_sketch(
        sketch, Weighting.of(WeightTotals.of(range(30_000), None), sketch, "auto", None), Gaussian(), QuickFits()
    )
    assert_finds(proof, MEANS)
    assert "evenly spaced sample" in str(proof)


def test_dask_gives_the_same_proof():
    da = pytest.importorskip("dask.array")
    assert prove_components(da.from_array(blobs(), chunks=(100, 2))).to_dict() == three().to_dict()


def test_a_fair_bet_rarely_wins():
    rng = np.random.default_rng(8)
    wins = [log_wealth(np.array([-0.3, 0.3]), rng.multinomial(20, [0.5, 0.5], 16).T).max() for _ in range(3000)]
    assert 0.01 < np.mean(np.array(wins) >= np.log(10)) <= 0.1


def test_a_claim_stands_only_if_every_set_with_it_is_rich_and_whenever_holms_rule_says_so():
    sets = np.array(list(product([0, 1], repeat=5))[1:])
    for wealths in np.exp(np.random.default_rng(10).normal(2.5, 1.5, (300, 5, 3))):
        stands = standing(np.log(wealths), 0.05)
        is_poor = (sets @ wealths).max(axis=1) < 20 * sets.sum(axis=1)
        assert not sets[is_poor][:, stands].any()
        order = np.argsort(-wealths.max(axis=1))
        assert stands[order[np.logical_and.accumulate(wealths.max(axis=1)[order] >= 20 * np.arange(5, 0, -1))]].all()


def test_fair_bets_rarely_stand_beside_good_ones_and_pooling_helps_the_good():
    rng, rates = np.random.default_rng(15), np.array([2, 1] * 3 + [1.5, 1.5] * 3) / 18
    values, wrong, pooled, apart = np.kron(np.eye(6), [0.6, -0.6]), 0, 0, 0
    for _ in range(600):
        batches = rng.multinomial(30, rates, 12).T
        wrong += judged(values, batches, 0.2)[0][3:].any()
        pooled += judged(values[:3], batches, 0.2)[0].sum()
        apart += standing(np.array([log_wealth(row, batches) for row in values[:3]]), 0.2).sum()
    assert 0 < wrong <= 0.2 * 600
    assert pooled > apart


def test_the_tails_prove_two_rates_among_death_notices():
    """Hasselblad's counts (1969), whose best fit has the rates 1.26 and 2.66."""
    proof = prove_components(range(10), "poisson", sample_weight=[162, 267, 271, 185, 111, 61, 27, 8, 3, 1])
    assert_finds(proof, [1.26, 2.66])


def test_the_tails_of_one_poisson_rarely_show_a_rate_beyond_it():
    rng, family, wrong = np.random.default_rng(11), MeanFamily(Poisson()), 0
    for _ in range(200):
        _, evidence = two_tails(family, *np.unique(rng.poisson(2.0, 300), return_counts=True))
        wrong += evidence.min() >= np.log(2 / 0.5)
    assert wrong <= 20


def test_verify_refuses_a_proof_that_was_changed():
    proof = three()
    plan, (region, *others) = proof._plan, proof.regions
    claim, *rest = plan.claims
    raised = replace(claim.test, coefficients=claim.test.coefficients + np.eye(len(claim.test.coefficients))[0] * 0.2)
    forged = replace(plan, claims=(replace(claim, test=raised), *rest))
    changed = [
        replace(proof, regions=(*proof.regions, region)),
        replace(proof, regions=(replace(region, log_evidence=1e3), *others)),
        replace(proof, regions=(replace(region, _cell=region._cell / 2), *others)),
        replace(proof, _plan=replace(plan, source="other rows")),
        replace(proof, _plan=forged),
        replace(proof, regions=(replace(region, center=region.center + 50), *others)),
        replace(proof, _family=Student()),
        replace(proof, _family=LogNormal()),
        replace(proof, _split=proof._split + 1),
        replace(proof, _sketch=Sketch.of(blobs(seed=1))),
    ]
    assert not any(other.verify() for other in changed)
    assert pickle.loads(pickle.dumps(proof)).verify()


def test_sentences():
    say = three().sentence
    assert say() == say(3) == "At least 3 components, with 95 % confidence."
    assert say(4) == "At least 3 components, with 95 % confidence; the fourth cannot be confirmed from these rows."
    assert "the other 3 cannot" in say(6) and "more than the 2 fitted" in say(2)


def test_a_frames_names_describe_the_regions():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"deaths": np.random.default_rng(9).poisson([1, 20] * 50)})
    low, high = prove_components(frame, "poisson").regions
    assert str(low).startswith("deaths below") and str(high).startswith("deaths above")
    assert low.contains(pd.DataFrame({"other": [50, 0], "deaths": [1, 20]})).tolist() == [True, False]


def test_bad_requests_are_refused():
    class Shifted(Poisson):
        pass

    assert has_proof(Product([Shifted(), "poisson"])) and not has_proof(Shifted())
    with pytest.raises(ValueError, match="no proof"):
        prove_components([1, 2, 3], Shifted())
    for confidence in (0, 1, 95, "high", np.nan):
        with pytest.raises(ValueError, match="between 0 and 1"):
            prove_components([1, 2, 3], confidence=confidence)
    with pytest.raises(ValueError, match="fractional"):
        prove_components([1.5, 2], "poisson")
    with pytest.raises(ValueError, match="3 column"):
        three().regions[0].contains(np.zeros((4, 3)))
