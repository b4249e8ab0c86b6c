"""A search for the user's own loop. It hands out designs as plain arrays, and recognises them when they are told."""

import math
from collections import defaultdict, deque

import numpy as np

from spread_zoo.engine.batch import GIVEN, UNASKED, Batch, Candidates
from spread_zoo.engine.search import Search, check_size
from spread_zoo.problems.functions import Values
from spread_zoo.results.front import Front

SMALLEST_STEP = 8  # smaller asks are served from a step of this size, so that the sources can be compared
MOST_AWAITED = 100_000  # older designs that are still out are forgotten, and count as unasked if they are told
FIRST_LOOK = 200  # with no budget, noise is looked for after this many designs, and then at each doubling


class OpenSearch:
    """Wraps a `Search` for `Optimizer` and `PymooAlgorithm`."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.n_evals = self.n_failed = 0
        self._ready: deque[tuple[Batch, int]] = deque()  # proposed, and not yet handed out
        self._awaited: dict[int, list[tuple[Batch, int]]] = {}  # by the design's hash; several if it is repeated
        self._next_look = FIRST_LOOK

    @classmethod
    def resumed(cls, search: Search, X: np.ndarray, n_evals: int, n_failed: int) -> "OpenSearch":
        """Continue a search that has been told its earlier results, and whose designs X are still being evaluated."""
        opened, admission, U = cls(search), search.engine.admission, search.space.encode(X)
        opened.n_evals, opened.n_failed = n_evals, n_failed
        admission.record(X, U)
        admission.count = n_evals + len(X)
        batch = Batch(Candidates.of(U, GIVEN), X, np.arange(len(X)), UNASKED)
        for row, key in enumerate(admission.keys(X)):
            opened._awaited.setdefault(key, []).append((batch, row))
        return opened

    def open_designs(self) -> np.ndarray:
        """Return the designs that were handed out and have not been told."""
        rows = [batch.X[row] for places in self._awaited.values() for batch, row in places]
        return np.reshape(rows, (-1, len(self.search.space)))

    @property
    def has_result(self) -> bool:
        return self.n_evals > self.n_failed

    def set_budget(self, max_evals: float | None) -> None:
        self.search.engine.admission.max_evals = max_evals or math.inf

    def ask(self, n: int | None = None, least: int = 1) -> np.ndarray:
        """Return n new designs, or by default a whole step of at least `least`. Near the end there may be fewer."""
        search = self.search
        check_size(n or 1, search.space, search.objectives)
        search.renew_patience()
        while len(self._ready) < (n or 1) and not search.exhausted:
            batch = self._probe() or search.ask(n and max(n - len(self._ready), SMALLEST_STEP), least)
            self._ready.extend((batch, row) for row in range(len(batch)))
        places = [self._ready.popleft() for _ in range(min(n or len(self._ready), len(self._ready)))]
        X = np.array([batch.X[row] for batch, row in places]).reshape(-1, len(search.space))
        for key, place in zip(search.engine.admission.keys(X), places, strict=True):
            self._awaited.setdefault(key, []).append(place)
        for key in list(self._awaited)[:-MOST_AWAITED] if len(self._awaited) > 2 * MOST_AWAITED else ():
            del self._awaited[key]
        return X

    def _probe(self) -> Batch | None:
        now = self.search.engine.admission.max_evals == math.inf and self.n_evals >= self._next_look
        if now:
            self._next_look = 2 * self.n_evals
        return self.search.probe(now)

    def tell(self, X: np.ndarray, values: Values) -> np.ndarray:
        """Record results, and return the row that each design has in the history."""
        search, first = self.search, len(self.search.history)
        asked: dict[Batch, list[tuple[int, int]]] = defaultdict(list)
        unasked = []
        for place, key in enumerate(search.engine.admission.keys(X)):
            if key not in self._awaited:
                unasked.append(place)
                continue
            batch, row = self._awaited[key].pop(0)
            if not self._awaited[key]:
                del self._awaited[key]
            if batch.serial == UNASKED:  # handed out before the search was resumed, and about to be counted again
                search.engine.admission.count -= 1
                unasked.append(place)
            else:
                asked[batch].append((row, place))
        for batch, pairs in asked.items():
            rows, places = np.array(pairs).T
            search.tell(batch, rows, values.take(places))
        step = max(search.engine.n_steps - 1, 0)
        blocks = (np.array(unasked[first : first + 1000]) for first in range(0, len(unasked), 1000))
        search.tell_unasked((step, X[places], values.take(places)) for places in blocks)
        if unasked and self._ready and not search.engine.setup.noisy:  # do not hand out a design that was just told
            told = set(search.engine.admission.keys(X[unasked]))
            keys = search.engine.admission.keys(np.array([batch.X[row] for batch, row in self._ready]))
            self._ready = deque(place for place, key in zip(self._ready, keys, strict=True) if key not in told)
        self.n_evals += len(X)
        self.n_failed += len(X) - int(values.finite.sum())
        return first + np.argsort([place for pairs in asked.values() for _, place in pairs] + unasked)

    def front(self, interrupted: bool = False) -> Front:
        return self.search.front(n_evals=self.n_evals, n_failed=self.n_failed, interrupted=interrupted)
