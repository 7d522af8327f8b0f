"""The certificate of a fit to which no relaxation applies."""

from dataclasses import dataclass

from sosmix._estimator.certificate import Certificate


@dataclass(frozen=True)
class NoBound(Certificate):
    """Its `status` is "unavailable", and its bound the trivial 0."""

    reason: str = ""

    @classmethod
    def because(cls, reason: str, distance: str) -> "NoBound":
        return cls(distance, 0.0, 0, "unavailable", False, None, False, False, {}, reason=reason)

    def __str__(self) -> str:
        return f"No bound on the distance is proven, because {self.reason}."
