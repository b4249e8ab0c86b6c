"""Project designs in the unit box onto smooth constraints.

`project` is an active-set method for linearised constraints, which may come from a model. `project_onto_piece` repeats
it, as in Newton's method, for constraints that are known exactly. `project` and `along_active_constraints` take torch
tensors too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spread_zoo.constraints.system import TOLERANCE, ConstraintSystem
from spread_zoo.utils.array_api import Array, beside, can_skip, namespace, solve

MAX_ACTIVE = 16  # only this many nearest constraints are considered, which bounds the size of the linear systems
ACTIVE = 1e-3  # a constraint within this distance blocks a move across it
HELD = 1e-4  # a constraint within this distance is held fixed while others are corrected
OVERSHOOT = 0.02  # the share by which a correction aims past an inequality, since the linear model is not exact
MAX_OVERSHOOT = 1e-5  # its limit as a distance, since the band around an equality is narrow
NEWTON_STEPS = 12
LATTICE_STEPS = 3  # fewer suffice if all variables are discrete, since rounding soon undoes each step
NEWTON_PASSES = 8  # of `project`, in each Newton step
SWEEPS = 6  # of coordinate descent
BLOCK = 10_000_000  # designs are projected in blocks, whose arrays have about this many cells
SQUEEZES, GRID = 5, 8  # rounds of the search for how far to clip an array, and the amounts that each round tries
BOUND_SLACK = 1e-12  # a move that ends this near to a lower bound is put on it


def _nearest(G: Array, JG: Array, equal: Array, most: int) -> tuple[Array, Array, Array]:
    """Return each point's distance past its nearest constraints (n, k), their normals, and a mask of equalities."""
    xp = namespace(G)
    length = xp.sqrt(xp.einsum("nkd,nkd->nk", JG, JG))
    usable = length > 1e-150
    length = xp.where(usable, length, 1.0)
    past, normals, equal = xp.where(usable, G / length, -1e9), JG / length[..., None], equal & usable
    if G.shape[1] > most:
        chosen = beside(G, np.arange(len(G)))[:, None], xp.argsort(-past, 1)[:, :most]
        return past[chosen], normals[chosen], equal[chosen]
    return past, normals, equal


def _multipliers(normals: Array, right: Array) -> Array:
    gram = namespace(normals).einsum("nid,njd->nij", normals, normals)
    return solve(gram + beside(gram, 1e-9 * np.eye(normals.shape[1])), right)


def along_active_constraints(J: Array, direction: Array, G: Array, JG: Array) -> Array:
    """Project the gradients `J` onto the tangent space of the constraints that block a move against `direction`."""
    xp = namespace(J)
    past, normals, _ = _nearest(G, JG, beside(G, np.zeros(G.shape[1], bool)), MAX_ACTIVE)
    blocking = (past > -ACTIVE) & (xp.einsum("nkd,nd->nk", normals, direction) < 0)
    if can_skip(blocking):
        return J
    normals = normals * blocking[..., None]
    across = _multipliers(normals, xp.einsum("nkd,nmd->nkm", normals, J))
    return J - xp.einsum("nkm,nkd->nmd", across, normals)


def project(goal: Array, U: Array, G: Array, JG: Array, equal: Array | None = None, passes: int = 3) -> Array:
    """Return points near `goal` that satisfy the constraints, given their values G (n, k) and Jacobian JG at `U`.

    A variable that reaches a bound stays there in later passes. Pass `equal` (k,) for constraints that are known
    exactly, to mark those that must be 0.
    """
    if 0 in G.shape:
        return goal
    xp, goal = namespace(goal), goal.clip(0, 1)
    free = xp.ones_like(goal)
    most, overshoot = (MAX_ACTIVE, OVERSHOOT) if equal is None else (G.shape[1], 0.0)
    equal = beside(G, np.zeros(G.shape[1], bool)) if equal is None else equal
    held = equal
    for _ in range(passes):
        expected = G + xp.einsum("nkd,nd->nk", JG, goal - U)
        violated = xp.where(equal, abs(expected) > 1e-15, expected > 0)
        if can_skip(violated):
            break
        held = held | violated
        if not overshoot:
            most = int(held.sum(1).max())
        past, normals, exact = _nearest(expected, JG * free[:, None] * held[..., None], equal, most)
        aim = xp.where(past > 0, past + (overshoot * past).clip(max=MAX_OVERSHOOT) + 1e-12, 0.0)
        aim = xp.where(exact, past, aim)
        normals = normals * (exact | (past > -HELD))[..., None]
        moved = goal - xp.einsum("nk,nkd->nd", _multipliers(normals, aim[..., None])[..., 0], normals)
        goal = moved.clip(0, 1)
        free = free * (goal == moved)
    return goal


class Piece(NamedTuple):
    """For each design, the smooth piece of the feasible region that it should reach: some atoms, within a box."""

    active: np.ndarray  # (n, a)
    low: np.ndarray  # (n, d)
    high: np.ndarray

    @classmethod
    def whole(cls, system: ConstraintSystem, n: int) -> Piece:
        shape = (n, len(system.space))
        return cls(np.ones((n, len(system.atoms)), bool), np.zeros(shape), np.ones(shape))

    def take(self, rows: np.ndarray) -> Piece:
        return Piece(*(part[rows] for part in self))


def project_onto_piece(system: ConstraintSystem, U: np.ndarray, piece: Piece, band: float) -> np.ndarray:
    """Return valid designs near U that lie in their pieces, where it can find them. Equalities may be off by `band`."""
    U = U.copy()
    moves = [(_squeeze, False), (_newton, not band)] * 2 if system.extremes else [(_newton, not band)]
    size = max(BLOCK // max(len(system.atoms), len(system.movable), 1) ** 2, 1)
    for move, exactly in [*moves, (_coordinate_descent, False)] if system.movable else ():
        broken = np.flatnonzero((piece.active & (system.violations(system.space.decode(U), band, exactly) > 0)).any(1))
        for rows in (broken[first : first + size] for first in range(0, len(broken), size)):
            U[rows] = move(system, U[rows], piece.take(rows))
    return U


def _residuals(system: ConstraintSystem, X: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the smooth atoms' values, which a step should cancel. It aims just past each inequality."""
    return ((system.values(X) + TOLERANCE * ~system.equal) * active)[:, system.smooth]


def _squeeze(system: ConstraintSystem, U: np.ndarray, piece: Piece) -> np.ndarray:
    """Clip each array under a `min` or `max` from above, from below or both, as little as removes most violation.

    Newton's method sees only the one element that is extreme, and would need a step for each.
    """
    (n, d), space = U.shape, system.space
    bottom, top = np.array([[0.5, 1, 0], [0.5, 0, 1]])[..., None, None, None]  # each side's share, in three ways
    for columns in map(list, system.extremes):
        part = U[:, columns][None, :, None]
        low, high = part.min(3, keepdims=True), part.max(3, keepdims=True)
        first, width = np.zeros((3, n, 1, 1)), 1.0
        for _ in range(SQUEEZES):
            amounts = first + width * np.linspace(0, 1, GRID + 1)[:, None]
            trials = np.broadcast_to(U[:, None], (3, n, GRID + 1, d)).copy()
            trials[..., columns] = part.clip(low + bottom * amounts * (high - low), high - top * amounts * (high - low))
            trials = space.snap(trials.reshape(-1, d))
            violations = system.violations(space.decode(trials)).reshape(3, n, GRID + 1, -1)
            total = (violations.clip(0) * (piece.active & system.has_extremes)[:, None]).sum(3)
            best = total.argmin(2)  # the first, if several amounts remove it all
            first, width = first + width * (best - 1).clip(0)[..., None, None] / GRID, width / GRID
        found = np.take_along_axis(trials.reshape(3, n, GRID + 1, d), best[..., None, None], 2)[:, :, 0]
        side = np.lexsort([((found - U) ** 2).sum(2), total.min(2)], axis=0)[0]
        U = found[side, np.arange(n)].clip(piece.low, piece.high)
    return U


def _newton(system: ConstraintSystem, U: np.ndarray, piece: Piece) -> np.ndarray:
    """Project onto the linearised constraints repeatedly, until the true ones hold."""
    space, movable, rows = system.space, system.movable, np.arange(len(U))
    steps = LATTICE_STEPS if not system.plain and space.levels[movable].all() else NEWTON_STEPS
    for _ in range(steps):
        X = space.decode(U[rows])
        violated = (piece.active[rows] & system.smooth & (system.violations(X, exactly=True) > 0)).any(1)
        rows, X = rows[violated], X[violated]
        if not len(rows):
            break
        active, moved = piece.active[rows], U[rows]
        low = piece.low[rows][:, movable]
        width = piece.high[rows][:, movable] - low
        here = (moved[:, movable] - low) / np.where(width > 0, width, 1.0)  # with the piece's box as the unit box
        slopes = system.jacobian(X, movable) * active[:, system.smooth, None] * width[:, None]
        there = project(here, here, _residuals(system, X, active), slopes, system.equal[system.smooth], NEWTON_PASSES)
        if not system.plain:
            there[there < BOUND_SLACK] = 0.0
        moved[:, movable] = low + there * width
        moved = space.snap(moved)
        progressed = (moved != U[rows]).any(1)
        U[rows] = moved
        rows = rows[progressed]
    return U


def _coordinate_descent(system: ConstraintSystem, U: np.ndarray, piece: Piece) -> np.ndarray:
    """Move one variable at a time, to remove the violation that rounding the discrete variables leaves."""
    space = system.space

    def violation(U: np.ndarray, active: np.ndarray) -> np.ndarray:
        return (np.maximum(system.violations(space.decode(U)), 0) * active).sum(1)

    least = violation(U, piece.active)
    for _ in range(SWEEPS):
        before = least.copy()
        for j in system.movable:
            rows = np.flatnonzero((least > 0) & (piece.low[:, j] < piece.high[:, j]))
            if not len(rows):
                continue
            X, active = space.decode(U[rows]), piece.active[rows]
            values = _residuals(system, X, active)
            relevant = (system.equal & active)[:, system.smooth] | (values > 0)
            slope = system.jacobian(X, [j])[..., 0] * relevant
            step = (slope * values).sum(1) / np.maximum((slope**2).sum(1), 1e-300)
            for length in (step, np.sign(step) / (space.levels[j] or 1e6)):
                trial = U[rows]
                trial[:, j] = np.clip(trial[:, j] - length, piece.low[rows, j], piece.high[rows, j])
                trial = space.snap(trial)
                after = violation(trial, active)
                better = after < least[rows]
                U[rows[better]], least[rows[better]] = trial[better], after[better]
        if not ((least > 0) & (least < before)).any():
            break
    return U
