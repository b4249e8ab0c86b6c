"""Getting a batch through the user's function: here or on an executor, and whatever fails."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Function, Values

Outcome = tuple[slice, Values | Exception]


class Calls:
    """Splits batches into calls.

    A call that raises takes all its rows with it, and trying them again would evaluate them twice. So calls
    start small, grow while they succeed, and shrink to single rows while they fail.
    """

    def __init__(self, function: Function, executor: Executor | None = None, workers: int | None = None) -> None:
        self.function, self.executor, self.workers = function, executor, workers
        self.width = workers or (1 if executor is None else getattr(executor, "_max_workers", 0) or 8)
        self._rows_per_call, self._growth = 4.0, 8.0

    def close(self) -> None:
        """End the processes that `workers` started. The caller's own executor stays open."""
        if self.workers and self.executor is not None:
            self.executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]
            self.executor = None

    def __call__(self, X: np.ndarray, jacobian: bool, deadline: float) -> Iterator[Outcome]:
        """The outcome of each call as it ends. No call starts after the deadline."""
        remote = self.workers or self.executor is not None
        for rows, outcome in (self._remote if remote else self._local)(X, jacobian, deadline):
            if isinstance(outcome, SpreadZooError):
                raise outcome
            if isinstance(outcome, Exception):
                self._rows_per_call, self._growth = 1.0, 1.02
            else:
                self._rows_per_call = min(self._rows_per_call * self._growth, 1e9)
            yield rows, outcome

    def _cuts(self, total: int, most: int) -> Iterator[slice]:
        """Lazily, so that each call's size reflects the outcomes so far."""
        start, function = 0, self.function
        while start < total:
            size = min(1 if function.one_by_one else int(self._rows_per_call), most, total - start)
            size -= size > 1 and function.splits(size)  # one call must be one call of the user's function
            yield slice(start, start + size)
            start += size

    def _local(self, X: np.ndarray, jacobian: bool, deadline: float) -> Iterator[Outcome]:
        for rows in self._cuts(len(X), len(X)):
            if time.perf_counter() >= deadline:
                return
            yield rows, _attempt(self.function, X[rows], jacobian)

    def _remote(self, X: np.ndarray, jacobian: bool, deadline: float) -> Iterator[Outcome]:
        waiting = list(self._cuts(len(X), math.ceil(len(X) / self.width)))[::-1]
        running: dict[Future, slice] = {}
        # Our own pool gets no more than it can run: a worker that dies then takes only the running calls along.
        limit = self.workers or len(waiting)
        try:
            while running or (waiting and time.perf_counter() < deadline):
                while waiting and len(running) < limit and time.perf_counter() < deadline:
                    rows = waiting.pop()
                    running[self._submit(X[rows], jacobian)] = rows
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    rows, error = running.pop(future), future.exception()
                    if isinstance(error, BrokenExecutor) and not self.workers:
                        raise error
                    if error is not None and not isinstance(error, Exception):
                        raise error
                    yield rows, error or future.result()
                if time.perf_counter() >= deadline:
                    running = {future: rows for future, rows in running.items() if not future.cancel()}
        finally:
            for future in running:
                future.cancel()

    def _submit(self, X: np.ndarray, jacobian: bool) -> Future:
        if self.executor is None:
            self.executor = _pool(self.workers)
        try:
            return self.executor.submit(_call, self.function, X, jacobian)
        except BrokenExecutor:
            if not self.workers:
                raise
            self.close()
            return self._submit(X, jacobian)


def _pool(workers: int | None) -> Any:
    # loky sends lambdas and closures, and needs no `if __name__ == "__main__"` in the user's script.
    import loky

    threads = str(max(1, loky.cpu_count() // (workers or 1)))
    return loky.ProcessPoolExecutor(workers, env={"OMP_NUM_THREADS": threads})


def _call(function: Function, X: np.ndarray, jacobian: bool) -> Values:
    return function(X, jacobian)


def _attempt(function: Function, X: np.ndarray, jacobian: bool) -> Values | Exception:
    try:
        return function(X, jacobian)
    except Exception as error:
        return error
