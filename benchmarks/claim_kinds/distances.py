"""Closest mixtures and bounds on distances, against a quadrature over the target's levels in its own units."""

from typing import Any, NamedTuple

import numpy as np
from claim_kinds.problem import Outcome, at_most, draw_frame, faults_among, pick
from scipy import special, stats

from sosmix import Mixture, closest_mixture, distance_bound, relax

SHAPES = {
    "laplace": lambda rng: (),
    "uniform": lambda rng: (),
    "logistic": lambda rng: (),
    "triang": lambda rng: (rng.random(),),
    "t": lambda rng: (rng.uniform(2.3, 8),),
    "lomax": lambda rng: (rng.uniform(2.3, 8),),
    "lognorm": lambda rng: (rng.uniform(0.1, 1.5),),
    "gamma": lambda rng: (10 ** rng.uniform(-1.3, 1),),
    "weibull_min": lambda rng: (rng.uniform(0.4, 4),),
    "beta": lambda rng: tuple(10 ** rng.uniform(-1.3, 0.7, 2)),
    "dgamma": lambda rng: (10 ** rng.uniform(-1, 1),),
}


class Problem(NamedTuple):
    """A standard target, and the same as it is posed."""

    standard: Any
    posed: Any
    offset: float
    scale: float
    distance: str

    @classmethod
    def drawn(cls, rng, names=SHAPES, distances=("kl", "tv", "w2")):
        kind, (offset, scale) = getattr(stats, name := pick(rng, names)), draw_frame(rng)
        shapes = SHAPES[name](rng)
        return cls(kind(*shapes), kind(*shapes, offset, scale), offset, scale, pick(rng, distances))

    @property
    def unit(self):
        return self.scale**2 if self.distance == "w2" else 1.0

    @property
    def rounding(self):
        """In the standard units: how far the ends of the posed support may lie from the exact ones."""
        return 4 * np.spacing(abs(self.offset) + self.scale) / self.scale

    def truth(self, mixture):
        """The distance to a Gaussian mixture in the posed units, and a bound on this figure's own error."""
        m, sigma = ((mixture.parameters - [self.offset, 0]) / self.scale).T[:, :, None]
        counts = (700, 450) if self.distance == "kl" else (4000, 2700, 1900)  # Kinks and steps need more.
        fine, *rough = (by_levels(self.standard, mixture.weights, m, sigma, self.distance, own) for own in counts)
        return fine * self.unit, (4 * np.abs(fine - rough).max() + 1e-9 * (1 + fine) + self.rounding) * self.unit

    def __str__(self):
        shapes = ", ".join(f"{shape:.3g}" for shape in self.standard.args)
        return f"{self.standard.dist.name}({shapes}) at {self.offset:.2g} by {self.scale:.2g}, {self.distance}"


def upper_quantiles(weights, m, sigma, tails):
    low, high = (end(m - sigma * special.ndtri(tails), axis=0) for end in (np.min, np.max))
    for _ in range(60):
        middle = (low + high) / 2
        is_below = weights @ special.ndtr((m - middle) / sigma) > tails
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def by_levels(target, weights, m, sigma, distance, panels):
    """Gauss–Legendre in the logarithm of each tail's probability, down to 1e-100 where the tail has no end."""
    nodes, shares = np.polynomial.legendre.leggauss(3)
    total = -target.entropy() if distance == "kl" else 0.0
    for sign, quantile, end in zip((-1, 1), (target.ppf, target.isf), target.support(), strict=True):
        depth = 230 if np.isinf(end) and target.dist.name != "dgamma" else 33
        edges = np.log(0.5) - 0.02 * np.sinh(np.linspace(0, np.arcsinh(depth / 0.02), panels))
        tails = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        x, lengths = quantile(tails), tails * (-np.diff(edges)[:, None] * shares / 2).ravel()
        if distance == "w2":
            total += lengths @ (x - sign * upper_quantiles(weights, sign * m, sigma, tails)) ** 2
            continue
        logs = special.logsumexp(stats.norm.logpdf(x, m, sigma), axis=0, b=weights[:, None])
        total += lengths @ (-logs if distance == "kl" else 2 * np.fmax(-np.expm1(logs - target.logpdf(x)), 0))
    return total


def draw_box(rng, problem):
    low, high = problem.standard.ppf([0.05, 0.95])
    width = max(high - low, problem.standard.std())
    least = width * 10 ** rng.uniform(-1.3, -0.3)
    return np.array(
        [[low - width * rng.uniform(-0.2, 1), high + width * rng.uniform(0, 1)], [least, least * rng.uniform(1, 8)]]
    )


def posed_box(box, problem):
    return box * problem.scale + [[problem.offset], [0]]


def any_order(rng, _):
    problem = Problem.drawn(rng)
    box = posed_box(standard_box := draw_box(rng, problem), problem)
    best = closest_mixture(problem.posed, distance=problem.distance, bounds=box)
    truth, own_error = problem.truth(best.mixture)
    rivals = [closest_mixture(problem.posed, 2, distance=problem.distance, bounds=box).mixture]
    rivals.append(Mixture("gaussian", rng.dirichlet(np.ones(3)), rng.uniform(*box.T, (3, 2))))
    checks = {
        "error_covers": at_most(abs(best.distance - truth), best.error, own_error),
        "below_all": all(at_most(best.lower_bound, *problem.truth(own)) for own in [best.mixture, *rivals]),
        "verifies": best.verify(),
    }
    if rng.random() < 0.25:
        plain = closest_mixture(problem.standard, distance=problem.distance, bounds=standard_box)
        slack = best.error + (plain.error + problem.rounding) * problem.unit
        checks["same_when_moved"] = at_most(
            max(best.lower_bound, plain.lower_bound * problem.unit),
            min(best.distance, plain.distance * problem.unit),
            slack,
        )
    is_proven = best.lower_bound > 0.9 * best.distance or best.distance < 1e-5 * problem.unit
    return [Outcome("any order", str(problem), bool(is_proven), faults=faults_among(**checks))]


def with_gaps(rng):
    """A density function that is itself a mixture of two Gaussians."""
    (offset, scale), share, gap = draw_frame(rng), rng.uniform(0.05, 0.95), 10 ** rng.uniform(0.5, 4)
    first, second = stats.norm(offset, scale), stats.norm(offset + gap * scale, scale * rng.uniform(0.5, 2))
    support = offset - 20 * scale, offset + (gap + 40) * scale
    best = closest_mixture(lambda x: share * first.pdf(x) + (1 - share) * second.pdf(x), 2, support=support)
    is_found = best.distance < best.error + 1e-8 and abs(best.mixture.weights[0] - share) < 1e-3
    problem = f"a gap of {gap:.3g} at {offset:.2g} by {scale:.2g}"
    return [Outcome("given order", problem, True, faults=faults_among(is_found=is_found))]


def given_order(rng, _):
    if rng.random() < 0.2:
        return with_gaps(rng)
    problem = Problem.drawn(rng)
    best = closest_mixture(problem.posed, count := int(rng.integers(1, 6)), distance=problem.distance)
    truth, own_error = problem.truth(best.mixture)
    faults = faults_among(error_covers=at_most(abs(best.distance - truth), best.error, own_error))
    is_sharp = best.error < 0.01 * best.distance + 1e-6 * problem.unit
    return [Outcome("given order", f"{problem}, K = {count}", bool(is_sharp), faults=faults)]


def moment_bound(rng, _):
    with_all_moments = [name for name in SHAPES if name not in ("t", "lomax")]
    problem, order = Problem.drawn(rng, with_all_moments, ("tv", "w2")), int(rng.integers(1, 4))
    box = posed_box(draw_box(rng, problem), problem)
    mixture = Mixture("gaussian", rng.dirichlet(np.ones(2)), rng.uniform(*box.T, (2, 2)))
    bound = distance_bound(problem.posed, mixture, problem.distance, order)
    relaxed = relax(problem.posed, "gaussian", problem.distance, order, box, 0)
    closest = closest_mixture(problem.posed, 1, distance=problem.distance, bounds=box).mixture
    faults = faults_among(
        below_the_distance=at_most(bound, *problem.truth(mixture)),
        below_the_closest=at_most(relaxed.lower_bound, *problem.truth(closest)),
        verifies=relaxed.lower_bound == 0 or relaxed.verify(),
    )
    return [Outcome("moment bound", f"{problem}, order {order}", bound > 0, faults=faults)]
