"""Project designs in the unit box onto constraints with `or`, labels and counts.

Such a region is a union of smooth pieces. Each design picks the nearest branch of every `or`, and then labels and a
support (its non-zero variables) that suit those branches. It is projected onto the piece that these choices define.
If that fails, it tries another piece.
"""

import numpy as np

from spread_zoo.constraints.conditions import Atom, Condition, Count, Membership
from spread_zoo.constraints.projection import Piece, project_onto_piece
from spread_zoo.constraints.system import ConstraintSystem

ATTEMPTS = 12  # the number of pieces that a design tries
JITTER = 0.03  # each failed attempt moves the next one's start this much further from the design
LABEL_ROUNDS = 3  # a new label may violate another `or`, so the branches are picked up to this many times
LABEL_DISTANCE = 0.5  # between any two labels
UNREACHABLE = 10.0  # the distance to a branch that cannot be satisfied within the bounds
BLOCK = 1_000_000  # the most entries in the Jacobians or linear systems of the designs that are projected together
MIN_AMOUNT = 0.01  # of a continuous variable that must not be zero, as a share of its range
REQUIRED = 1e6  # the priority of a variable that cannot be zero
# A design is taken to come from a space-filling sample, and not from a small step, if the share DENSE of its counted
# variables is non-zero and one of those that are dropped has an amount above LARGE.
DENSE, LARGE = 0.8, 0.1


class BranchProjector:
    """Projects designs onto a `ConstraintSystem` that is not `plain`."""

    def __init__(self, system: ConstraintSystem) -> None:
        self.system, self.space = system, system.space
        self._supports = {i: _Support(system, atom) for i, atom in enumerate(system.atoms) if isinstance(atom, Count)}
        self._tests: dict[int, list[int]] = {}  # for each variable, the membership atoms that name it
        for i, atom in enumerate(system.atoms):
            for name in atom.names if isinstance(atom, Membership) else ():
                self._tests.setdefault(system.places[name], []).append(i)
        self._options = {j: self._options_of(j) for j in self._tests}
        self._has_choice = any(map(_has_choice, system.conditions))

    def _options_of(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of variable j to try, encoded and decoded: its labels, or listed numbers and neighbours."""
        space, levels = self.space, self.space.levels[j] or 1 / JITTER
        if space.labelled[j]:
            return (np.arange(levels) + 0.5) / levels, np.arange(levels)
        listed = [value for i in self._tests[j] for (value,) in getattr(self.system.atoms[i], "combinations", ())]
        X = np.tile(space.low, (len(listed) + 1, 1))
        X[1:, j] = listed
        U = np.repeat(space.encode(X), 3, axis=0)
        U[:, j] += np.tile([-1, 0, 1], len(X)) / levels
        U = np.unique(space.snap(U), axis=0)
        return U[:, j], space.decode(U)[:, j]

    def project(self, U: np.ndarray, band: float) -> np.ndarray:
        """Project the designs in blocks. The result for a design does not depend on the others."""
        smooth = int(self.system.smooth.sum())
        size = max(BLOCK // (max(smooth, len(self.system.movable), 1) ** 2), 1)
        return np.vstack([self._project(U[start : start + size], band) for start in range(0, len(U), size)])

    def _project(self, start: np.ndarray, band: float) -> np.ndarray:
        system, space = self.system, self.space
        result, rows = start.copy(), np.arange(len(start))
        penalty = np.zeros((len(start), len(system.atoms)))  # on the atoms of pieces that were not reached
        priority = np.zeros(start.shape)  # of each variable, for being in the support
        for attempt in range(ATTEMPTS):
            noise = _hashed_noise(start[rows], attempt, 2 * len(space) + len(system.atoms))
            shift, tie_break, extra_penalty = np.split(noise, [len(space), 2 * len(space)], axis=1)
            U = start[rows]
            U[:, system.involved] += attempt * JITTER * (2 * shift[:, system.involved] - 1)
            U = np.where(space.labelled, start[rows], space.snap(U))
            piece = self._piece(U, penalty[rows], priority[rows] + 1e-9 * tie_break, tie_break)
            U = project_onto_piece(system, space.snap(U), piece, band)
            X = space.decode(U)
            violations = system.violations(X, band)
            failed = (system.joined(violations) > 0).any(1)
            accepted = ~failed | (attempt == 0)
            result[rows[accepted]] = U[accepted]
            rows = rows[failed]
            if not len(rows):
                break
            violated = (piece.active & (violations > 0))[failed]
            penalty[rows] += piece.active[failed] * extra_penalty[failed] + violated
            if self._supports:
                priority[rows] += self._usefulness(X[failed], U[failed], violated) * (0.5 + tie_break[failed])
        return result

    def _piece(self, U: np.ndarray, penalty: np.ndarray, priority: np.ndarray, tie_break: np.ndarray) -> Piece:
        """Pick each design's piece, and change its labels and its support in place."""
        system = self.system
        for i, support in self._supports.items():
            if system.atoms[i] in system.conditions and self._has_choice:  # so that branches suit the support
                support.impose(U, Piece.whole(system, len(U)), np.arange(len(U)), priority)
        piece = Piece.whole(system, len(U))
        for _ in range(LABEL_ROUNDS):
            if self._has_choice:
                cost = self._distances(U) ** 2 + penalty
                for condition in system.conditions:
                    self._pick(condition, cost, np.ones(len(U), bool), piece.active)
            if not sum(self._relabel(U, j, piece.active, tie_break[:, j]) for j in self._tests):
                break
        for i, atom in enumerate(system.atoms):
            if isinstance(atom, Membership) and atom.wanted and len(atom.names) == 1:
                rows, j = piece.active[:, i], system.places[atom.names[0]]
                piece.low[rows, j] = piece.high[rows, j] = U[rows, j]
        # Counts of few variables go first, since a larger count has more ways to adapt to their choices.
        for i, support in sorted(self._supports.items(), key=lambda item: len(item[1].places)):
            rows = np.flatnonzero(piece.active[:, i])
            support.impose(U, piece, rows, priority[rows])
        return piece

    def _cost(self, condition: Condition, cost: np.ndarray) -> np.ndarray:
        if isinstance(condition, Atom):
            return cost[:, self.system.index[condition]]
        parts = [self._cost(part, cost) for part in condition.parts]
        return np.min(parts, axis=0) if condition.either else np.sum(parts, axis=0)

    def _pick(self, condition: Condition, cost: np.ndarray, rows: np.ndarray, active: np.ndarray) -> None:
        """Mark as active, for these rows, the atoms on the cheapest way to meet the condition."""
        if isinstance(condition, Atom):
            active[:, self.system.index[condition]] = rows
            return
        best = np.argmin([self._cost(part, cost) for part in condition.parts], axis=0)
        for number, part in enumerate(condition.parts):
            self._pick(part, cost, rows & (best == number) if condition.either else rows, active)

    def _distances(self, U: np.ndarray) -> np.ndarray:
        """Estimate the distance (n, a) that each design must move to satisfy each atom."""
        system = self.system
        X = self.space.decode(U)
        violations = system.violations(X)
        distances = np.full(violations.shape, UNREACHABLE)
        if system.movable:
            gains, reach = self._gains(X, U)
            smooth = violations[:, system.smooth]
            linear = smooth / np.maximum(np.linalg.norm(gains, axis=2), 1e-100)
            distances[:, system.smooth] = np.where(smooth <= 1.01 * reach.sum(2), linear, UNREACHABLE)
        for i, support in self._supports.items():
            distances[:, i] = support.distance(U)
        for j, tests in self._tests.items():
            apart = LABEL_DISTANCE if self.space.labelled[j] else np.abs(U[:, j, None] - self._options[j][0])
            for i in tests:
                nearest = np.where(self._violating(X, j, i), UNREACHABLE, apart).min(1)
                distances[:, i] = np.minimum(distances[:, i], nearest)
        return np.where(violations > 0, distances.clip(1e-6, UNREACHABLE), 0.0)

    def _gains(self, X: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how fast each variable lowers each violation, and by how much it can, both (n, smooth, movable)."""
        system = self.system
        signs = np.where(system.equal, np.sign(system.values(X)), 1.0)[:, system.smooth]
        gains, here = -signs[..., None] * system.jacobian(X, system.movable), U[:, None, system.movable]
        return gains, np.maximum(gains * (1 - here), -gains * here)

    def _violating(self, X: np.ndarray, j: int, i: int) -> np.ndarray:
        """Return a mask (n, options) of the options of variable j that would violate atom i."""
        atom, places = self.system.atoms[i], self.system.places
        columns = {name: self._options[j][1] if places[name] == j else X[:, places[name], None] for name in atom.names}
        violated = atom.value(columns, np, np.zeros(1)) > 0
        return np.broadcast_to(violated, (len(X), len(self._options[j][1])))

    def _relabel(self, U: np.ndarray, j: int, active: np.ndarray, tie_break: np.ndarray) -> bool:
        """Set variable j to the value that fails the fewest active tests, where it fails one. Return whether it did."""
        tests, options = self._tests[j], self._options[j][0]
        X = self.space.decode(U)
        columns, zero = self.system.columns(X), np.zeros(len(U))
        failing = [active[:, i] & (self.system.atoms[i].value(columns, np, zero) > 0) for i in tests]
        rows = np.flatnonzero(np.any(failing, axis=0))
        conflicts = sum(active[rows, i, None] * self._violating(X[rows], j, i) for i in tests)
        apart = np.abs(U[rows, j, None] - options)
        if self.space.labelled[j]:  # no label is nearer than another, but the one that failed comes last
            apart = np.where(apart < 1e-12, 1.0, (options + tie_break[rows, None]) % 1)
        else:
            apart = apart + 1e-9 * options * (tie_break[rows, None] - 0.5)
        U[rows, j] = options[np.argmin(2 * conflicts + apart, axis=1)]
        return bool(len(rows))

    def _usefulness(self, X: np.ndarray, U: np.ndarray, violated: np.ndarray) -> np.ndarray:
        """Return how much each variable (n, d) that is zero could help the violated atoms, from 0 to about 1."""
        system = self.system
        useful = np.zeros(X.shape)
        if system.movable:
            reach = self._gains(X, U)[1] * violated[:, system.smooth, None]
            useful[:, system.movable] = (reach / np.maximum(reach.max(2, keepdims=True), 1e-100)).sum(1)
        for i, support in self._supports.items():
            useful[:, support.places] += violated[:, i, None]
        return useful * (X == 0)


def _has_choice(condition: Condition) -> bool:
    if isinstance(condition, Atom):
        return False
    return (condition.either and len(condition.parts) > 1) or any(map(_has_choice, condition.parts))


def _hashed_noise(U: np.ndarray, attempt: int, width: int) -> np.ndarray:
    """Return uniform numbers (n, width) that are a hash of each design, so that projection is deterministic."""
    rng = np.random.default_rng(attempt)
    salt = rng.integers(0, 2**63, U.shape[1] + width, dtype=np.uint64) * 2 + 1
    bits = np.rint(U * 2.0**40).astype(np.uint64)
    keys = (bits * salt[: U.shape[1]]).sum(1, keepdims=True) + salt[U.shape[1] :]
    for shift in (32, 29, 32):
        keys = (keys ^ (keys >> np.uint64(shift))) * salt[-1]
    return (keys >> np.uint64(11)) / 2.0**53


class _Support:
    """Satisfies a count by hard thresholding: the variables with the largest amounts stay, and the others become zero.

    A variable's amount is its share of the way from zero to its bound.
    """

    def __init__(self, system: ConstraintSystem, atom: Count) -> None:
        space = system.space
        self.system, self.atom = system, atom
        self.places = np.array([system.places[name] for name in atom.counted])
        zero = space.encode(np.zeros((1, len(space))))
        self._zero = zero[0, self.places]
        self._optional = space.decode(zero)[0, self.places] == 0
        self._bottom = space.unit_low[self.places]
        self._top = space.unit_high[self.places]
        levels = space.levels[self.places]
        self._least = np.where(levels > 0, 1 / np.maximum(levels, 1), MIN_AMOUNT)

    def _limits(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest count (n, 1) that each design may have."""
        most = len(self.places)
        columns = {name: column[:, None] for name, column in self.system.columns(self.system.space.decode(U)).items()}
        with np.errstate(all="ignore"):
            value = self.atom.value_at(np.arange(most + 1.0), columns, np, np.zeros((len(U), 1)))
        allowed = value == 0 if self.atom.equal else value <= 0
        return allowed.argmax(1)[:, None], most - allowed[:, ::-1].argmax(1)[:, None]

    def distance(self, U: np.ndarray) -> np.ndarray:
        """Estimate the distance that each design must move to satisfy the count."""
        least, most = self._limits(U)
        amounts = -np.sort(-np.where(self._optional, np.abs(U[:, self.places] - self._zero), REQUIRED), axis=1)
        rank = np.arange(len(self.places))
        moves = np.where(rank >= most, amounts, np.where((rank < least) & (amounts == 0), self._least.mean(), 0.0))
        return np.linalg.norm(moves, axis=1)

    def impose(self, U: np.ndarray, piece: Piece, rows: np.ndarray, priority: np.ndarray) -> None:
        """Narrow the boxes of these rows to a support, and move U into them. `priority` (rows, d) adds to amounts."""
        cells = np.ix_(rows, self.places)
        low, high, zero = piece.low[cells], piece.high[cells], self._zero
        offset = U[cells] - zero
        upwards = (offset > 0) | ((offset == 0) & (self._top > zero))
        room = np.where(upwards, self._top - zero, self._bottom - zero)
        amount = offset / np.where(room == 0, 1.0, room)
        needed = ~self._optional | (low > zero) | (high < zero)
        barred = ~needed & ((low == high) | (room == 0))
        score = amount + priority[:, self.places] + REQUIRED * needed - REQUIRED * barred
        rank = np.argsort(np.argsort(-score, axis=1), axis=1)
        least, most = self._limits(U[rows])
        dropped = (rank >= most) & ~needed
        used = (rank < least) & ~needed & ~barred
        nearest = zero + np.sign(room) * np.minimum(self._least, np.abs(room))
        piece.low[cells] = low = np.select([dropped, used & upwards], [zero, nearest], low)
        piece.high[cells] = high = np.select([dropped, used & ~upwards], [zero, nearest], high)
        stretched = zero + room * _stretched(amount, dropped)
        U[cells] = np.clip(np.where(self._optional, stretched, U[cells]), low, high)


def _stretched(amount: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """Rescale the remaining amounts of a space-filling sample, which are all near 1, so that they are uniform again."""
    threshold = (amount * dropped).max(1, keepdims=True)
    sampled = ((amount > 0).mean(1, keepdims=True) >= DENSE) & (threshold > LARGE)
    return np.where(sampled & (amount > threshold), (amount - threshold) / np.maximum(1 - threshold, 1e-12), amount)
