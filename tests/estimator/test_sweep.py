"""A slice of the sweep of drawn problems."""

import numpy as np
from sweep import run
from sweep_problems import draw_problem

from sosmix import MixtureRegression


def narrow(count, most_rows):
    """Wider problems take most of the time, and have tests of their own."""
    return [seed for seed in range(count) if draw_problem(seed, most_rows).X.shape[1] <= 24]


def test_nearly_all_drawn_problems_pass():
    verdicts = [run(seed, most_rows=600) for seed in narrow(40, 600)]
    failures = {verdict.seed: verdict.failures for verdict in verdicts if verdict.failures}
    assert len(failures) <= 2, failures
    assert not any({"exception", "NaN"} & own.keys() for own in failures.values()), failures


def test_a_narrow_line_among_censored_responses_is_solved_for():
    assert "exception" not in run(20078).failures


def test_a_probability_within_rounding_of_zero_is_on_its_bound():
    assert not run(61984).failures
    assert not run(61706).failures
    assert not run(91443).failures


def test_covariates_beside_correlated_columns():
    assert not run(62873).failures


def test_nearly_all_conclusions_pass():
    verdicts = [run(seed, most_rows=300, asks_conclusions=True) for seed in narrow(30, 300)]
    failures = {verdict.seed: verdict.failures for verdict in verdicts if verdict.failures}
    assert len(failures) <= 2 and not any("exception" in own for own in failures.values()), failures


def test_overlapping_components_do_not_stand_in_for_a_factor_among_many_rows():
    assert draw_problem(73934).fitted().n_components_ == 1


def test_structures_are_offered_again_once_the_leader_has_changed():
    assert draw_problem(82379).fitted().n_components_ == 3


def test_factors_compete_however_many_rows_there_are():
    assert draw_problem(81854).fitted().covariance_type_ == "scaled-factors:1"


def test_a_poor_optimum_with_one_more_line_does_not_end_the_search():
    assert draw_problem(81233).fitted().n_components_ == 6


def test_few_rows_of_one_line_in_many_predictors_are_one_line():
    counts = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(36, 5))
        counts.append(MixtureRegression().fit(X, X.sum(axis=1) + rng.normal(size=36)).n_components_)
    assert counts.count(1) >= 19
