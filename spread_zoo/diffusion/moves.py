"""SPREAD's guidance: plan moves that go downhill in all objectives, apart from one another and along the constraints.

The guided chain calls this with torch tensors, and the engine with NumPy arrays. Designs lie in the unit box.
"""

from collections.abc import Collection
from typing import NamedTuple

from numpy.random import Generator

from spread_zoo.constraints.projection import along_active_constraints
from spread_zoo.diffusion.descent import combine, descent_direction
from spread_zoo.diffusion.spreading import perturbation, repulsion
from spread_zoo.utils.array_api import Array, beside, namespace

OUTWARD = 0.15  # the share of points that descend on only some objectives, which stretches the front
PURSUED = 0.4  # the chance that such a point descends on a given objective
RHO = 0.1  # how much of the harmless perturbation is used (SPREAD's equation 14)
FIXED_STEP = 0.1  # the step size if there is no line search
SHORTEST_STEP = 1e-4
STEP_CHANGE = (0.1, 5.0)  # the range of the factor by which one trial changes a step size
AFTER_VIOLATION = 0.5  # the largest such factor after a trial that broke a constraint


class Surroundings(NamedTuple):
    """What lies around n points, in the box and in the archive."""

    at_low: Array  # (n, d) marks the coordinates that are on their lower bound
    at_high: Array
    span: Array  # (m,) the extent of the front in each objective
    offsets: Array  # (n, k, m) from each point's nearest members of the archive to the point, in scaled objectives


class Move(NamedTuple):
    """The planned move of each point, to U + shift - step size * direction."""

    direction: Array  # (n, d)
    shift: Array  # (n, d)
    weights: Array  # (n, m) of the weighted sum of the objectives that the direction descends

    @property
    def longest_step(self) -> Array:
        """The step size (n,) that would cross the whole box."""
        length = namespace(self.direction).linalg.norm(self.direction, axis=1)
        return self.direction.shape[1] ** 0.5 / length.clip(min=1e-12)


def plan_moves(G: Array, jacobian: Array, around: Surroundings, without: Collection[str], rng: Generator) -> Move:
    """Plan each point's move from its constraint values (n, k) and its true or estimated Jacobian (n, m + k, d).

    `without` may name "descent", "perturbation" and "repulsion", to leave those terms out.
    """
    at_low, at_high, span, offsets = around
    (n, d), m = at_low.shape, len(span)
    J = jacobian[:, :m] / span[:, None]
    pursued = (rng.random((n, 1)) > OUTWARD) | (rng.random((n, m)) < PURSUED)
    pursued[range(n), rng.integers(m, size=n)] = True
    pursued = beside(J, pursued)
    if G.shape[1]:
        direction, _, free = descent_direction(J, pursued, at_low, at_high, passes=1)
        J = along_active_constraints(J, direction, G, jacobian[:, m:] * free[:, None])
    direction, weights, free = descent_direction(J, pursued, at_low, at_high)
    if "perturbation" not in without:
        delta = beside(J, rng.normal(size=d)) * free
        direction = direction + perturbation(J * pursued[..., None], direction, delta, RHO)
    shift = namespace(J).zeros_like(direction)
    if "repulsion" not in without:
        shift = repulsion(offsets, J * free[:, None], weights)
    return Move(direction * ("descent" not in without), shift, weights / span)


def step_factor(weights: Array, J: Array, change_in_U: Array, change_in_F: Array) -> Array:
    """Return the factor (n,) by which a trial step should have been longer.

    It fits a parabola to the weighted sum of the objectives, from the derivative at the start and the change that the
    trial made, and goes to the parabola's minimum.
    """
    derivative = (combine(weights, J) * change_in_U).sum(1)
    curvature = (weights * change_in_F).sum(1) - derivative
    return (-derivative / (2 * curvature).clip(min=1e-100)).clip(*STEP_CHANGE)
