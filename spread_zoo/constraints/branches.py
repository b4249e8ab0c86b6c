"""Moving designs onto constraints with `or`, labels and counts. Designs are in the unit box.

Such a region is a union of smooth pieces. A design picks the nearest branch of each `or`, takes labels and a support
that suit those, and is projected onto the piece that is left. If that piece is empty, it tries another.
"""

import numpy as np

from spread_zoo.constraints.conditions import Atom, Condition, Count, Member, Test
from spread_zoo.constraints.newton import Piece, moved_onto
from spread_zoo.constraints.rules import Rules
from spread_zoo.constraints.supports import Support

ATTEMPTS = 12  # pieces that a design tries
JITTER = 0.03  # how far an attempt starts from the design, for each that failed before it
LABEL_ROUNDS = 3  # a new label may break another `or`, so the branches are picked again
SWITCH = 0.5  # how far one label counts as being from another
UNREACHABLE = 10.0  # the distance of a branch that cannot be met within the bounds
BLOCK = 1_000_000  # the most numbers in the slopes or the linear systems of the designs that are moved together


class Branches:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.space = rules, rules.space
        self._supports = {i: Support(rules, atom) for i, atom in enumerate(rules.atoms) if isinstance(atom, Count)}
        self._tests: dict[int, list[int]] = {}  # for each variable, the atoms that test it
        for i, atom in enumerate(rules.atoms):
            for name in atom.names if isinstance(atom, Test) else ():
                self._tests.setdefault(rules.places[name], []).append(i)
        self._options = {j: self._options_of(j) for j in self._tests}
        self._has_choice = any(map(_has_choice, rules.conditions))

    def _options_of(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """The values worth trying, in the unit box and the user's units: all labels, or listed numbers and the next."""
        space, levels = self.space, self.space.levels[j] or 1 / JITTER
        if space.labelled[j]:
            return (np.arange(levels) + 0.5) / levels, np.arange(levels)
        listed = [value for i in self._tests[j] for value in getattr(self.rules.atoms[i], "values", ())]
        X = np.tile(space.low, (len(listed) + 1, 1))
        X[1:, j] = listed
        U = np.repeat(space.encode(X), 3, axis=0)
        U[:, j] += np.tile([-1, 0, 1], len(X)) / levels
        U = np.unique(space.snap(U), axis=0)
        return U[:, j], space.decode(U)[:, j]

    def project(self, U: np.ndarray, band: float) -> np.ndarray:
        """The result for a design depends on that design alone."""
        smooth = int(self.rules.smooth.sum())
        size = max(BLOCK // (max(smooth, len(self.rules.sliding), 1) ** 2), 1)
        return np.vstack([self._project(U[start : start + size], band) for start in range(0, len(U), size)])

    def _project(self, start: np.ndarray, band: float) -> np.ndarray:
        rules, space = self.rules, self.space
        result, rows = start.copy(), np.arange(len(start))
        penalty = np.zeros((len(start), len(rules.atoms)))  # on the atoms of pieces that were not reached
        priority = np.zeros(start.shape)  # for a place in a support
        for attempt in range(ATTEMPTS):
            noise = _noise(start[rows], attempt, 2 * len(space) + len(rules.atoms))
            shift, luck, blame = np.split(noise, [len(space), 2 * len(space)], axis=1)
            U = start[rows]
            U[:, rules.involved] += attempt * JITTER * (2 * shift[:, rules.involved] - 1)
            U = np.where(space.labelled, start[rows], space.snap(U))
            piece = self._piece(U, penalty[rows], priority[rows] + 1e-9 * luck, luck)
            U = moved_onto(rules, space.snap(U), piece, band)
            X = space.decode(U)
            missed = rules.missed(X, band)
            failed = (rules.joined(missed) > 0).any(1)
            kept = ~failed | (attempt == 0)
            result[rows[kept]] = U[kept]
            rows = rows[failed]
            if not len(rows):
                break
            broken = (piece.active & (missed > 0))[failed]
            penalty[rows] += piece.active[failed] * blame[failed] + broken
            if self._supports:
                priority[rows] += self._wanted(X[failed], U[failed], broken) * (0.5 + luck[failed])
        return result

    def _piece(self, U: np.ndarray, penalty: np.ndarray, priority: np.ndarray, luck: np.ndarray) -> Piece:
        """Pick each design's piece, and change its labels and its support in place."""
        rules = self.rules
        for i, support in self._supports.items():
            if rules.atoms[i] in rules.conditions and self._has_choice:  # branches are picked knowing what stays
                support.impose(U, Piece.whole(rules, len(U)), np.arange(len(U)), priority)
        piece = Piece.whole(rules, len(U))
        for _ in range(LABEL_ROUNDS):
            if self._has_choice:
                cost = self._distances(U) ** 2 + penalty
                for condition in rules.conditions:
                    self._pick(condition, cost, np.ones(len(U), bool), piece.active)
            if not sum(self._relabel(U, j, piece.active, luck[:, j]) for j in self._tests):
                break
        for i, atom in enumerate(rules.atoms):
            if isinstance(atom, Member) and atom.wanted:
                rows, j = piece.active[:, i], rules.places[atom.name]
                piece.low[rows, j] = piece.high[rows, j] = U[rows, j]
        # Small groups go first, since a larger one has more ways to suit what they decide.
        for i, support in sorted(self._supports.items(), key=lambda item: len(item[1].places)):
            rows = np.flatnonzero(piece.active[:, i])
            support.impose(U, piece, rows, priority[rows])
        return piece

    def _cost(self, condition: Condition, cost: np.ndarray) -> np.ndarray:
        if isinstance(condition, Atom):
            return cost[:, self.rules.index[condition]]
        parts = [self._cost(part, cost) for part in condition.parts]
        return np.min(parts, axis=0) if condition.either else np.sum(parts, axis=0)

    def _pick(self, condition: Condition, cost: np.ndarray, rows: np.ndarray, active: np.ndarray) -> None:
        """Mark as active, for these rows, the atoms on the cheapest way to meet the condition."""
        if isinstance(condition, Atom):
            active[:, self.rules.index[condition]] = rows
            return
        best = np.argmin([self._cost(part, cost) for part in condition.parts], axis=0)
        for number, part in enumerate(condition.parts):
            self._pick(part, cost, rows & (best == number) if condition.either else rows, active)

    def _distances(self, U: np.ndarray) -> np.ndarray:
        """About how far each design is from meeting each atom, (n, a)."""
        rules = self.rules
        X = self.space.decode(U)
        missed = rules.missed(X)
        distances = np.full(missed.shape, UNREACHABLE)
        if rules.sliding:
            gains = self._gains(X)
            here = U[:, None, rules.sliding]
            reach = np.maximum(gains * (1 - here), -gains * here).sum(2)
            miss = missed[:, rules.smooth]
            linear = miss / np.maximum(np.linalg.norm(gains, axis=2), 1e-100)
            distances[:, rules.smooth] = np.where(miss <= 1.01 * reach, linear, UNREACHABLE)
        for i, support in self._supports.items():
            distances[:, i] = support.distance(U)
        for j, tests in self._tests.items():
            apart = SWITCH if self.space.labelled[j] else np.abs(U[:, j, None] - self._options[j][0])
            for i in tests:
                nearest = np.where(self._breaks(X, j, i), UNREACHABLE, apart).min(1)
                distances[:, i] = np.minimum(distances[:, i], nearest)
        return np.where(missed > 0, distances.clip(1e-6, UNREACHABLE), 0.0)

    def _gains(self, X: np.ndarray) -> np.ndarray:
        """How fast each smooth atom's miss falls as each sliding variable rises, (n, smooth, sliding)."""
        rules = self.rules
        signs = np.where(rules.equal, np.sign(rules.values(X)), 1.0)[:, rules.smooth]
        return -signs[..., None] * rules.jacobian(X, rules.sliding)

    def _breaks(self, X: np.ndarray, j: int, i: int) -> np.ndarray:
        """Whether atom i would be broken with each of variable j's options, (n, options)."""
        atom, places = self.rules.atoms[i], self.rules.places
        columns = {name: self._options[j][1] if places[name] == j else X[:, places[name], None] for name in atom.names}
        broken = atom.value(columns, np, np.zeros(1)) > 0
        return np.broadcast_to(broken, (len(X), len(self._options[j][1])))

    def _relabel(self, U: np.ndarray, j: int, active: np.ndarray, luck: np.ndarray) -> bool:
        """Where variable j fails an active test, give it the value that fails the fewest. Whether any did."""
        tests, options = self._tests[j], self._options[j][0]
        X = self.space.decode(U)
        columns, zero = self.rules.columns(X), np.zeros(len(U))
        failing = [active[:, i] & (self.rules.atoms[i].value(columns, np, zero) > 0) for i in tests]
        rows = np.flatnonzero(np.any(failing, axis=0))
        conflicts = sum(active[rows, i, None] * self._breaks(X[rows], j, i) for i in tests)
        apart = np.abs(U[rows, j, None] - options)
        if self.space.labelled[j]:  # no label is nearer than another, but the one that failed comes last
            apart = np.where(apart < 1e-12, 1.0, (options + luck[rows, None]) % 1)
        else:
            apart = apart + 1e-9 * options * (luck[rows, None] - 0.5)
        U[rows, j] = options[np.argmin(2 * conflicts + apart, axis=1)]
        return bool(len(rows))

    def _wanted(self, X: np.ndarray, U: np.ndarray, broken: np.ndarray) -> np.ndarray:
        """How much each variable (n, d) that is zero could do for the broken atoms, from 0 to about 1."""
        rules = self.rules
        wanted = np.zeros(X.shape)
        if rules.sliding:
            gains = self._gains(X) * broken[:, rules.smooth, None]
            here = U[:, None, rules.sliding]
            reach = np.maximum(gains * (1 - here), -gains * here)
            wanted[:, rules.sliding] = (reach / np.maximum(reach.max(2, keepdims=True), 1e-100)).sum(1)
        for i, support in self._supports.items():
            wanted[:, support.places] += broken[:, i, None]
        return wanted * (X == 0)


def _has_choice(condition: Condition) -> bool:
    if isinstance(condition, Atom):
        return False
    return (condition.either and len(condition.parts) > 1) or any(map(_has_choice, condition.parts))


def _noise(U: np.ndarray, attempt: int, width: int) -> np.ndarray:
    """Uniform numbers (n, width) that are a hash of each design, so that projection needs no generator."""
    rng = np.random.default_rng(attempt)
    salt = rng.integers(0, 2**63, U.shape[1] + width, dtype=np.uint64) * 2 + 1
    bits = np.rint(U * 2.0**40).astype(np.uint64)
    keys = (bits * salt[: U.shape[1]]).sum(1, keepdims=True) + salt[U.shape[1] :]
    for shift in (32, 29, 32):
        keys = (keys ^ (keys >> np.uint64(shift))) * salt[-1]
    return (keys >> np.uint64(11)) / 2.0**53
