"""What `closest_mixture` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sosmix._files import PathLike
from sosmix._report.text import aligned, counted
from sosmix._targets.target import Target
from sosmix.families._fitting import label_of
from sosmix.families._mixture import Mixture

_NAMES = {"kl": "KL", "tv": "TV", "w2": "W2 squared"}


@dataclass(frozen=True, eq=False)
class Closest:
    """The closest mixture that was found."""

    mixture: Mixture
    distance: float
    """KL(target ‖ mixture), TV as ∫|p − q| in [0, 2], or W2 squared."""
    kind: str
    """Which of those: "kl", "tv" or "w2"."""
    error: float | None = None
    """An estimate of the quadrature's error in `distance`, where there is one."""
    _target: Target | None = field(default=None, repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.mixture.notes

    @property
    def _headline(self) -> str:
        found = counted(self.mixture.n_components, f"{label_of(self.mixture.family)} component")
        return f"{found}, at {_NAMES[self.kind]} {self.distance:.4g}"

    def summary(self) -> str:
        """The distance and a table of the components, with the digits that a close mixture needs."""
        mixture, error = self.mixture, "" if self.error is None else f", to within about {self.error:.0e}"
        rows = [
            [f"{value:.8g}" for value in (own, *theta)]
            for own, theta in zip(mixture.weights, mixture.parameters, strict=True)
        ]
        size = len(rows[0])
        table = aligned([["weight", *mixture.parameter_names], *rows], [False] * size, [0] + [3] * (size - 1))
        return "\n".join(
            [f"{self._headline} from the target{error}.", "It is the closest that a local search found.", "", *table]
        )

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        mixture = self.mixture
        found = {
            "kind": self.kind,
            "distance": self.distance,
            "error": self.error,
            "n_components": mixture.n_components,
        }
        arrays = {"weights": mixture.weights.tolist(), "parameters": mixture.parameters.tolist()}
        return found | {"family": label_of(mixture.family), "parameter_names": mixture.parameter_names} | arrays

    def plot(self, path: PathLike | None = None) -> Any:
        """In one column: a Matplotlib figure of the target, the mixture and their difference. Or write it to a file."""
        from sosmix._closest.picture import draw
        from sosmix._report.plots import figure_of, save_figure

        if self._target is None:
            raise ValueError("The picture is for one column. Choose one, or leave the picture out.")
        drawing = partial(draw, target=self._target, mixture=self.mixture, title=self._headline)
        return figure_of(drawing) if path is None else save_figure(drawing, path)
