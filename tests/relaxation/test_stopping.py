"""Statuses, limits and side effects."""

import numpy as np
import pytest
from reference_cases import samples
from threadpoolctl import threadpool_info, threadpool_limits

from sosmix import Mixture, MomentMixture, Moments, relax
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.solver.identities import Identity
from sosmix._sos.solver.interior_point import Iteration

X, GIVEN, OPTIMUM = samples("five_blobs.csv"), {"bounds": [(0, 1), (0.05, 1)]}, 0.001152216025


def interrupt_at(monkeypatch, step):
    take_step, calls = Iteration.step, iter(range(1000))

    def interrupted(*arguments):
        if next(calls) == step:
            raise KeyboardInterrupt
        return take_step(*arguments)

    monkeypatch.setattr(Iteration, "step", interrupted)


def test_ctrl_c_gives_the_best_bound_so_far(monkeypatch):
    interrupt_at(monkeypatch, relax(X, **GIVEN).iterations - 3)
    result = relax(X, **GIVEN)
    assert result.status == "interrupted"
    assert 0.9 * OPTIMUM < result.lower_bound <= OPTIMUM
    assert result.verify()
    assert not result.is_flat


def test_ctrl_c_during_the_proof_loses_nothing(monkeypatch):
    def interrupted(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(Identity, "holds", interrupted)
    result = relax(X, **GIVEN)
    with pytest.raises(KeyboardInterrupt):
        result.verify()
    assert 0.999 * OPTIMUM < result.lower_bound <= OPTIMUM


def test_ctrl_c_ends_a_fit_that_has_no_answer_yet(monkeypatch):
    interrupt_at(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        MomentMixture(refine=False).fit(X)


def test_a_time_limit_is_reported_with_a_valid_bound():
    result = relax(X, time_limit=0, **GIVEN)
    assert result.status == "time_limit"
    assert 0 <= result.lower_bound <= OPTIMUM


def test_progress_goes_to_stderr_when_asked_for(capsys):
    relax(X, **GIVEN)
    assert capsys.readouterr() == ("", "")
    relax(X, progress=True, **GIVEN)
    assert "iteration 3" in capsys.readouterr().err


@pytest.mark.parametrize("distance", ["w2", "tv"])
def test_a_set_that_only_the_solver_can_see_is_empty_is_infeasible(distance):
    empty, data = ["m1^2 + m2^2 <= 1", "m1*m2 >= 0.7", "0.05 <= sigma <= 1"], samples("five_blobs.csv", "xy")
    result = relax(data, distance=distance, order=2, parameter_set=empty)
    assert (result.status, result.value, result.is_flat) == ("infeasible", np.inf, False)
    assert result.lower_bound > 1e3
    for use in (result.mixture, lambda: MomentMixture(parameter_set=empty, distance=distance).fit(data)):
        with pytest.raises(ValueError, match="empty"):
            use()


def test_thread_settings_are_left_as_they_were():
    with threadpool_limits(2):
        before = threadpool_info()
        relax(X, **GIVEN)
        assert threadpool_info() == before


@pytest.mark.parametrize(
    ("target", "arguments", "cause"),
    [
        (Moments.from_raw([1, 0, 1]), {}, "up to degree 8"),
        (np.ones((5, 6)), {}, r"too large.*GB.*Lower the order"),
        (Moments.from_data(np.eye(4)), {"order": 8}, "degree 16"),
        (Moments.from_data(np.eye(4)), {}, "12,870 moments"),
        (X, {"bounds": [(-1e60, 1e60), (0, 1)]}, "overflow"),
        (X, {"distance": "kl"}, "Unknown distance"),
        (X, {"order": 0}, "order must be"),
        (X, {"regularization": -1}, "regularization"),
        (X, {"order": 2, "regularizer": "m^6"}, "Raise the order to 3"),
        (X, {"solver": "none"}, "Unknown solver"),
        (X, {"family": "poisson"}, "fractional"),
    ],
)
def test_bad_input_names_its_cause(target, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        relax(target, **arguments)


def test_an_order_past_the_digits_of_the_moments_proves_nothing_false():
    smooth = Mixture("gaussian-known:0.01", np.full(30, 1 / 30), np.linspace(0, 3, 30))
    result = relax(smooth, smooth.family, "tv", 20, [(0, 3)], 0)
    assert result.lower_bound <= 1e-9


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_report_their_time_limit(solver):
    result = relax(X, solver=solver, time_limit=0, **GIVEN)
    assert result.status == "time_limit"
    assert 0 <= result.lower_bound <= OPTIMUM


def test_a_long_solve_says_its_cost_first_even_in_a_log(monkeypatch, capsys):
    interrupt_at(monkeypatch, 0)
    monkeypatch.setattr(Problem, "seconds", 300.0)
    relax(X, progress=False, **GIVEN)
    assert capsys.readouterr().err == ""
    relax(X, **GIVEN)
    assert "the W2 relaxation of order 4 should take about 5 minutes" in capsys.readouterr().err


def test_the_limit_on_memory_respects_the_cap_of_the_process(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**8, resource.RLIM_INFINITY))
    with pytest.raises(ValueError, match=r"too large.*the limit is 0"):
        relax(np.eye(3))


@pytest.mark.parametrize("constraint", ["(m1+m2+sigma1+sigma2+1)^40 <= 1", "m1^30 * m2^30 <= 1", {(10,) * 4: -1.0}])
def test_a_constraint_past_the_limits_is_refused(constraint):
    with pytest.raises(ValueError, match="limits are 40 and 10,000"):
        relax(np.eye(2), parameter_set=[constraint])
