"""The `Certificate` class: what is proven about a fit, in numbers and in words."""

from dataclasses import asdict, dataclass
from math import sqrt
from typing import Any

from sosmix._display import Part, Shown, facts


@dataclass(frozen=True)
class Certificate(Shown):
    """No mixture with components in `parameter_set` is closer than `lower_bound` to anything with the data's moments.

    W2 figures are squared, in the square of the data's units, as in `relax`. `str()` gives all this in plain words.
    """

    distance: str
    """"w2" or "tv"."""
    lower_bound: float
    """From a checked dual point of a relaxation without regularizer."""
    order: int
    """The relaxation's order: it used moments up to twice this degree."""
    status: str
    """The solver's."""
    is_flat: bool
    """Whether the relaxation's optimum was checked to be a finite mixture, of `n_atoms` components."""
    n_atoms: int | None
    is_joint: bool
    """False if the bound rests on slices: the moments along single columns or principal axes."""
    is_logarithmic: bool
    """Whether distances are between logarithms."""
    parameter_set: dict[str, tuple[float, float]]
    """The box around the set that the bound is for."""
    attained: float | None = None
    """For W2 on samples: the squared distance from the data to the returned mixture."""
    attained_is_exact: bool = False
    """False for an estimate from subsamples, which may err either way but is not below `lower_bound`."""
    reproduces_moments: bool = False
    """Exact moments only: the returned mixture has them to rounding, and they over-determine it."""
    log_likelihood_ceiling: float | None = None
    """No mixture of any order has a higher total log-likelihood. For one column and a family of one parameter, or
    Gaussians no narrower than a bound that you gave; else None."""

    def to_dict(self) -> dict[str, Any]:
        """JSON values, with the text as `statement`."""
        return asdict(self) | {"statement": str(self)}

    def _shown(self) -> list[Part]:
        names = "distance", "lower_bound", "attained", "order", "status", "is_flat", "log_likelihood_ceiling"
        return [facts("Certificate", str(self), **{name: getattr(self, name) for name in names})]

    def __str__(self) -> str:
        return " ".join([self._bound_text(), *self._attained_text(), self._method_text()])

    def _bound_text(self) -> str:
        degree = 2 * self.order
        if self.lower_bound <= 0:
            return (
                f"The proven lower bound on the {self.distance.upper()} distance is 0: the moments up to degree "
                f"{degree} do not rule out a mixture in the parameter set that fits perfectly."
            )
        return (
            f"Proven: every mixture in the parameter set, with any number of components, is at least "
            f"{self._length(self.lower_bound, down=True)} from any distribution with these moments "
            f"up to degree {degree}."
        )

    def _attained_text(self) -> list[str]:
        if self.reproduces_moments:
            return ["The returned mixture reproduces the given moments, which over-determine it."]
        if self.attained is None:
            return []
        if self.attained_is_exact:
            return [f"The returned mixture is {self._length(self.attained)} from the data."]
        return [f"The returned mixture is about {self._length(self.attained)} from the data (an estimate)."]

    def _method_text(self) -> str:
        flatness = f"is flat, with {self.n_atoms} atom{'s' * (self.n_atoms != 1)}" if self.is_flat else "is not flat"
        scope = "" if self.is_joint else ", taken in slices,"
        return (
            f"The relaxation of order {self.order}{scope} {flatness}; the solver's status is {self.status}. "
            "This bound says nothing of the number of components."
        )

    def _length(self, value: float, *, down: bool = False) -> str:
        length = sqrt(value) if self.distance == "w2" else value
        shown = f"{length * (1 - 5e-4 * down):.4g}"  # A bound must not be rounded up.
        if self.distance == "tv":
            return f"{shown} in total variation (0 to 2)"
        return f"{shown} in W2 ({'between logarithms' if self.is_logarithmic else 'in the units of the data'})"


@dataclass(frozen=True)
class NoBound(Certificate):
    """Its `status` is "unavailable", and its bound the trivial 0."""

    reason: str = ""

    @classmethod
    def because(cls, reason: str, distance: str) -> "NoBound":
        return cls(distance, 0.0, 0, "unavailable", False, None, False, False, {}, reason=reason)

    def __str__(self) -> str:
        return f"No bound on the distance is proven, because {self.reason}."
