"""The objectives of a section, and the outputs that its limits name."""

from torch import Tensor

from spread_zoo.domains.airfoil.aerodynamics import coefficients
from spread_zoo.domains.airfoil.geometry import measures

# A section that is tuned to a single angle grows bumps, so each is judged at these angles from its own, in degrees.
ANGLES = (-1.5, 0.0, 1.5)


def simulate(X: Tensor, T: Tensor) -> dict[str, Tensor]:
    """Return the mean coefficients of sections X over `ANGLES`, with their worst values and their measures."""
    found = coefficients(X[:, :-1], X[:, -1:] + X.new_tensor(ANGLES), T[:, :1], T[:, 3:])
    worst = {"min_moment": found.moment.amin(1), "confidence_logit": found.trust.amin(1)}
    return {"lift": found.lift.mean(1), "drag": found.drag.mean(1)} | worst | measures(X)
