"""Moving designs onto smooth constraints on variables. Designs are in the unit box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spread_zoo.constraints.projection import project
from spread_zoo.constraints.rules import TOLERANCE, Rules

NEWTON_STEPS, PASSES = 12, 8  # linearisations, and for each the rounds in which variables meet their bounds
LATTICE_STEPS = 3
SWEEPS = 6  # over the variables, in which single ones take up what rounding left
RESIDUE = 1e-12  # a move to a bound that ends this near to it has reached it


class Piece(NamedTuple):
    """For each design, the part of the region that it is to reach: some of the atoms, within a box."""

    active: np.ndarray  # (n, a)
    low: np.ndarray  # (n, d)
    high: np.ndarray

    @classmethod
    def whole(cls, rules: Rules, n: int) -> Piece:
        shape = (n, len(rules.space))
        return cls(np.ones((n, len(rules.atoms)), bool), np.zeros(shape), np.ones(shape))

    def take(self, rows: np.ndarray) -> Piece:
        return Piece(*(part[rows] for part in self))


def moved_onto(rules: Rules, U: np.ndarray, piece: Piece, band: float) -> np.ndarray:
    """Real designs near U within their pieces, where such can be found. An equality may miss by `band`."""
    U = U.copy()
    for move, exactly in ((_newton, not band), (_one_by_one, False)) if rules.sliding else ():
        rows = (piece.active & (rules.missed(rules.space.decode(U), band, exactly) > 0)).any(1)
        if rows.any():
            U[rows] = move(rules, U[rows], piece.take(rows))
    return U


def _targets(rules: Rules, X: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The smooth atoms' values, which a move is to undo. An inequality is aimed just past."""
    return ((rules.values(X) + TOLERANCE * ~rules.equal) * active)[:, rules.smooth]


def _newton(rules: Rules, U: np.ndarray, piece: Piece) -> np.ndarray:
    """Project onto the linearised constraints, until the true ones are met."""
    space, sliding, rows = rules.space, rules.sliding, np.arange(len(U))
    # On a lattice, Newton's steps and rounding soon undo each other. Single moves then finish the job.
    steps = LATTICE_STEPS if not rules.plain and space.levels[sliding].all() else NEWTON_STEPS
    for _ in range(steps):
        X = space.decode(U[rows])
        broken = (piece.active[rows] & rules.smooth & (rules.missed(X, exactly=True) > 0)).any(1)
        rows, X = rows[broken], X[broken]
        if not len(rows):
            break
        active, moved = piece.active[rows], U[rows]
        low = piece.low[rows][:, sliding]
        width = piece.high[rows][:, sliding] - low
        here = (moved[:, sliding] - low) / np.where(width > 0, width, 1.0)  # with the piece's box as the unit box
        slopes = rules.jacobian(X, sliding) * active[:, rules.smooth, None] * width[:, None]
        there = project(here, here, _targets(rules, X, active), slopes, rules.equal[rules.smooth], PASSES)
        if not rules.plain:
            there[there < RESIDUE] = 0.0
        moved[:, sliding] = low + there * width
        moved = space.snap(moved)
        progressed = (moved != U[rows]).any(1)
        U[rows] = moved
        rows = rows[progressed]
    return U


def _one_by_one(rules: Rules, U: np.ndarray, piece: Piece) -> np.ndarray:
    """Rounding to whole numbers, steps and choices leaves a remainder, which single variables take up."""
    space = rules.space

    def miss(U: np.ndarray, active: np.ndarray) -> np.ndarray:
        return (np.maximum(rules.missed(space.decode(U)), 0) * active).sum(1)

    least = miss(U, piece.active)
    for _ in range(SWEEPS):
        before = least.copy()
        for j in rules.sliding:
            rows = np.flatnonzero((least > 0) & (piece.low[:, j] < piece.high[:, j]))
            if not len(rows):
                continue
            X, active = space.decode(U[rows]), piece.active[rows]
            values = _targets(rules, X, active)
            heeded = (rules.equal & active)[:, rules.smooth] | (values > 0)
            slope = rules.jacobian(X, [j])[..., 0] * heeded
            step = (slope * values).sum(1) / np.maximum((slope**2).sum(1), 1e-300)
            for length in (step, np.sign(step) / (space.levels[j] or 1e6)):
                trial = U[rows]
                trial[:, j] = np.clip(trial[:, j] - length, piece.low[rows, j], piece.high[rows, j])
                trial = space.snap(trial)
                now = miss(trial, active)
                better = now < least[rows]
                U[rows[better]], least[rows[better]] = trial[better], now[better]
        if not ((least > 0) & (least < before)).any():
            break
    return U
