"""Meeting a count: choosing the support, which is the variables that are not zero. Designs are in the unit box."""

import numpy as np

from spread_zoo.constraints.conditions import Count
from spread_zoo.constraints.newton import Piece
from spread_zoo.constraints.rules import Rules

LEAST_AMOUNT = 0.01  # of its range, for a continuous variable that must not be zero
# A design with this share of the counted variables in use, and more than this amount of the first to go, is taken
# for a point of a space-filling sample rather than a step from a design that met the count.
DENSE, LARGE = 0.8, 0.1
KEPT = 1e6  # the priority of a variable that cannot be zero


class Support:
    """Hard thresholding: the largest amounts stay, each as a share of the way from zero to its bound."""

    def __init__(self, rules: Rules, atom: Count) -> None:
        space = rules.space
        self.rules, self.atom = rules, atom
        self.places = np.array([rules.places[name] for name in atom.counted])
        zero = space.encode(np.zeros((1, len(space))))
        self._zero = zero[0, self.places]
        self._optional = space.decode(zero)[0, self.places] == 0
        self._bottom = space.unit_low[self.places]
        self._top = space.unit_high[self.places]
        levels = space.levels[self.places]
        self._least = np.where(levels > 0, 1 / np.maximum(levels, 1), LEAST_AMOUNT)

    def _limits(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest count (n, 1) that each design may have."""
        most = len(self.places)
        columns = {name: column[:, None] for name, column in self.rules.columns(self.rules.space.decode(U)).items()}
        with np.errstate(all="ignore"):
            value = self.atom.value_at(np.arange(most + 1.0), columns, np, np.zeros((len(U), 1)))
        allowed = value == 0 if self.atom.equal else value <= 0
        return allowed.argmax(1)[:, None], most - allowed[:, ::-1].argmax(1)[:, None]

    def distance(self, U: np.ndarray) -> np.ndarray:
        """About how far each design is from meeting the count."""
        least, most = self._limits(U)
        amounts = -np.sort(-np.where(self._optional, np.abs(U[:, self.places] - self._zero), KEPT), axis=1)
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
        score = amount + priority[:, self.places] + KEPT * needed - KEPT * barred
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
    """The largest few of many uniform amounts are all near 1. Measured from the next, they are uniform again."""
    threshold = (amount * dropped).max(1, keepdims=True)
    sampled = ((amount > 0).mean(1, keepdims=True) >= DENSE) & (threshold > LARGE)
    return np.where(sampled & (amount > threshold), (amount - threshold) / np.maximum(1 - threshold, 1e-12), amount)
