"""What `closest_mixture` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sosmix._closest.lower_bound import AnyOrderProblem, Witness
from sosmix._display import Part, Sentences, Shown, text_of
from sosmix._files import PathLike
from sosmix._sos.targets.target import Target
from sosmix._text import counted
from sosmix._threads import one_blas_thread
from sosmix.families._mixture import Mixture

_NAMES = {"kl": "KL", "tv": "TV", "w2": "W2 squared"}


@dataclass(frozen=True, eq=False)
class Closest(Shown):
    """The closest mixture that was found."""

    mixture: Mixture
    distance: float
    """KL(target ‖ mixture), TV as ∫|p − q| in [0, 2], or W2 squared."""
    kind: str
    """Which of those: "kl", "tv" or "w2"."""
    error: float | None = None
    """An estimate of the quadrature's error in `distance`, where there is one."""
    _target: Target | None = field(default=None, repr=False)
    lower_bound: float | None = None
    """If no order or tolerance was given: no mixture of any order with parameters in the set is closer."""
    parameter_box: dict[str, tuple[float, float]] | None = None
    """The box around that set."""
    _proof: tuple[AnyOrderProblem, Witness] | None = field(default=None, repr=False)

    def verify(self) -> bool:
        """Check again that `lower_bound` holds for this `kind`, family and `parameter_box`. False if there is none."""
        if self._proof is None or self.lower_bound is None:
            return False
        problem, witness = self._proof
        posed = problem.target, problem.distance, problem.laws.family, problem.region.named_box
        if (self._target, self.kind, self.mixture.family, self.parameter_box) != posed:
            return False
        with one_blas_thread(), np.errstate(all="ignore"):
            return bool(self.lower_bound <= problem.lower_bound(witness))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.mixture.notes

    @property
    def _headline(self) -> str:
        found = counted(self.mixture.n_components, f"{self.mixture.family.display_name} component")
        return f"{found}, at {_NAMES[self.kind]} {self.distance:.4g}"

    def summary(self) -> str:
        """The distance and a table of the components, with the digits that a close mixture needs."""
        return text_of(self._shown())

    def _shown(self) -> list[Part]:
        error = "" if self.error is None else f", to within about {self.error:.0e}"
        return [
            Sentences([("", f"{self._headline} from the target{error}."), ("", self._standing)]),
            self.mixture._table(8),
        ]

    @property
    def _standing(self) -> str:
        if self.lower_bound is None or self.parameter_box is None:
            return "It is the closest that a local search found."
        if not self.lower_bound > 0:
            return "No bound above 0 is proven: a mixture in the parameter set may be closer, or match the target."
        box = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in self.parameter_box.items())
        shown = f"{self.lower_bound * (1 - 5e-4):.4g}"  # A bound must not be rounded up.
        return f"Proven: no mixture of any order in the parameter set is closer than {shown}. The set has {box}."

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        mixture = self.mixture
        found = {
            "kind": self.kind,
            "distance": self.distance,
            "error": self.error,
            "lower_bound": self.lower_bound,
            "parameter_box": self.parameter_box,
            "n_components": mixture.n_components,
        }
        arrays = {"weights": mixture.weights.tolist(), "parameters": mixture.parameters.tolist()}
        return found | {"family": mixture.family.display_name, "parameter_names": mixture.parameter_names} | arrays

    def plot(self, path: PathLike | None = None) -> Any:
        """In one column: a Matplotlib figure of the target, the mixture and their difference. Or write it to a file."""
        from sosmix._closest.picture import draw
        from sosmix._report.plots import figure_of, save_figure

        if self._target is None:
            raise ValueError("The picture is for one column. Choose one, or leave the picture out.")
        drawing = partial(draw, target=self._target, mixture=self.mixture, title=self._headline)
        return figure_of(drawing) if path is None else save_figure(drawing, path)
