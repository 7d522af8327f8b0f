"""Ranges must hold the true mixture's value: always from its exact moments, and at their level from its rows."""

import numpy as np
from claim_kinds.problem import Outcome, draw_frame, draw_size, faults_among, pick
from scipy import stats

from sosmix import Mixture, prove_range


def draw_law(rng, count):
    """The family, its parameter's name and values, and the components in SciPy."""
    kind = pick(rng, ["gaussian-known", "poisson", "exponential", "gamma", "binomial", "negative-binomial"])
    if kind == "gaussian-known":
        offset, scale = draw_frame(rng)
        means = np.clip(offset, -1e4 * scale, 1e4 * scale) + scale * rng.normal(size=count) * rng.uniform(0.5, 5)
        return f"gaussian-known:{scale**2!r}", "m", means, stats.norm(means, scale)
    if kind == "binomial":
        trials, chances = int(pick(rng, [1, 3, 10, 200])), rng.beta(1, 1.5, count)
        return f"binomial:{trials}", "p", chances, stats.binom(trials, chances)
    means = 10 ** (rng.uniform(-0.5, 2.5) + rng.normal(size=count) * rng.uniform(0.1, 0.6))
    return {
        "poisson": (kind, "rate", means, stats.poisson(means)),
        "exponential": (kind, "mean", means, stats.expon(scale=means)),
        "gamma": ("gamma:3", "mean", means, stats.gamma(3, scale=means / 3)),
        "negative-binomial": ("negative-binomial:4", "mean", means, stats.nbinom(4, 4 / (4 + means))),
    }[kind]


def ranges(rng, most_rows):
    count = rng.integers(1, 7)
    (family, name, theta, laws), weights = draw_law(rng, count), rng.dirichlet(np.full(count, 2))
    truth = Mixture(family, weights, theta[:, None])
    rows = truth.sample(draw_size(rng, most_rows), rng.integers(1 << 30))[0][:, 0]
    cut, value = float(pick(rng, theta) + rng.normal() * laws.std().min() / laws.mean().clip(1).max()), float(rows[0])
    questions = {f"{name} > {cut!r}": theta > cut, name: theta, f"x > {value!r}": laws.sf(value), "x": laws.mean()}
    quantity, given = pick(rng, questions), pick(rng, [None, float(rows[1])])
    if given is not None:
        weights = weights * (laws.pmf if hasattr(laws.dist, "pmf") else laws.pdf)(given)
    true, is_exact = np.average(questions[quantity], weights=weights), rng.random() < 0.5
    data = truth.moments(rng.integers(2, 9)) if is_exact else rows
    claim, problem = "range, " + ("moments" if is_exact else "rows"), f"{family}, {quantity}, given {given}"
    try:
        found = prove_range(data, quantity, family, given=given)
    except ValueError as error:
        if "whatever its number of components" not in str(error):
            raise
        return [Outcome(claim, problem, None, not is_exact, ["refused"] * int(is_exact))]
    slack = 1e-12 * abs(true) + 1e-15
    holds, ends = found.low - slack <= true <= found.high + slack, np.array([found.low, found.high])
    is_trivial = np.isin(ends, [-np.inf, np.inf])
    gaps = np.fmin(np.abs(ends - found.attained), np.abs(ends - true))[~is_trivial]
    is_tight = (gaps <= 0.01 * max(np.ptp(ends), abs(true)) + 1e-4).all()
    faults = faults_among(verified=found.verify(), holds=holds or not is_exact)
    return [
        Outcome(
            claim, f"{problem}: {ends}, attained {found.attained}", bool(is_tight), not holds and not is_exact, faults
        )
    ]
