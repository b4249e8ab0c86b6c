"""Calls on the user's `concurrent.futures.Executor`, which can abandon a call but not end it."""

import math
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.evaluation.pool import Outcome, PoolLostError
from spread_zoo.evaluation.pools.failures import CallLostError, Failure, timed_out
from spread_zoo.evaluation.pools.inbox import Inbox
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Function, Values
from spread_zoo.utils.threads import users_threads

LEAST_PATIENCE = 1.0  # seconds to wait for an abandoned call to free a slot, if `timeout` is shorter
GUESSED_WIDTH = 8
REMEMBERED_SPANS = 1024

Announce = Callable[[], object] | None


class Report(NamedTuple):
    result: Values | Failure
    began: float  # by the worker's clock
    ended: float


def evaluate(function: Function, X: np.ndarray, jacobian: bool, announce: Announce) -> Report:
    """The task that the executor runs."""
    if announce is not None:
        with suppress(Exception):
            announce()
    began = time.time()
    with users_threads():  # on a thread of the driver's process, BLAS is shared with the search
        outcome = attempt(function, X, jacobian)
    return Report(Failure(outcome) if isinstance(outcome, Exception) else outcome, began, time.time())


@dataclass
class Task:
    future: Future
    submitted: float
    started: float | None = None


class ExecutorPool:
    """Subclasses say how wide their kind of executor is, and how to tell that a call has started."""

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        self._function = function
        self._executor: Any = executor
        self._timeout = timeout
        self._inbox = Inbox()
        self._tasks: dict[int, Task] = {}
        self._abandoned: list[Future] = []
        self._held_since = math.inf
        self._lost: str | None = None  # why no more calls can run

    @property
    def width(self) -> int:
        return max(1, self._slots() - len(self._abandoned))

    @property
    def room(self) -> int:
        if self._lost:
            return 0
        return max(0, self.width + self._reserve() - len(self._tasks))

    def submit(self, key: int, X: np.ndarray, jacobian: bool) -> None:
        try:
            future = self._submit(key, X, jacobian)
        except Exception as error:
            self._lost = f"it refused a call with {error!r}"
            future = Future()  # it never starts, so it can be withdrawn
        self._tasks[key] = Task(future, time.perf_counter())
        future.add_done_callback(lambda _: self._inbox.wake())

    def wait(self, until: float) -> list[tuple[int, Outcome]]:
        full = self.room == 0
        return self._inbox.wait(until, lambda: self._look() and not (full and self.room > 0))

    def withdraw(self) -> list[int]:
        keys = [key for key, task in reversed(self._tasks.items()) if self._take_back(key, task)]
        for key in keys:
            del self._tasks[key]
        return keys[::-1]

    def close(self) -> None:
        for future in [*(task.future for task in self._tasks.values()), *self._abandoned]:
            with suppress(Exception):
                future.cancel()
        self._tasks.clear()
        self._abandoned.clear()

    def _slots(self) -> int:
        raise NotImplementedError

    def _has_started(self, key: int, task: Task) -> bool:
        raise NotImplementedError

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        return self._executor.submit(evaluate, self._function, X, jacobian, None)

    def _reserve(self) -> int:
        return self._inbox.reserve(self.width)

    def _take_back(self, key: int, task: Task) -> bool:
        return task.future.cancel()

    def _all_held(self) -> bool:
        return len(self._abandoned) >= self._slots()

    def _fault(self) -> str | None:
        """Why the executor can run no more calls. Executors have no public way to ask this."""
        executor = self._executor
        flags = [getattr(executor, name, None) for name in ("_shutdown", "_shutdown_thread")]
        flags.append(getattr(getattr(executor, "_flags", None), "shutdown", None))
        return "it was shut down, or is broken" if any(flag is True for flag in flags) else None

    def _look(self) -> bool:
        for key, task in list(self._tasks.items()):
            if task.future.done():
                self._collect(key, task.future)
            elif self._timeout is not None:
                self._check_clock(key, task, self._timeout)
        self._abandoned = [future for future in self._abandoned if not future.done()]
        self._lost = self._lost or self._fault() or self._blocked()
        if self._lost:
            self._inbox.stop(PoolLostError(f"The executor can run no more calls: {self._lost}."))
        return bool(self._tasks)

    def _collect(self, key: int, future: Future) -> None:
        error = CallLostError("The call's task was cancelled.") if future.cancelled() else future.exception()
        if error is None:
            report = future.result()
            self._note(report)
            outcome = report.result.error if isinstance(report.result, Failure) else report.result
            self._inbox.put(key, outcome, report.ended - report.began)
        elif isinstance(error, BrokenExecutor):
            self._lost = f"it broke with {error!r}"
        elif fault := self._fault():  # the design is not to blame, so it gets no outcome
            self._lost = self._lost or fault
        else:
            self._inbox.put(key, self._explain(error))
        del self._tasks[key]

    def _note(self, report: Report) -> None:
        """Learn from a call that has ended."""

    def _explain(self, error: BaseException) -> BaseException:
        """The outcome of a call that the executor failed, and not the function."""
        return error

    def _check_clock(self, key: int, task: Task, timeout: float) -> None:
        now = time.perf_counter()
        if task.started is None:
            if self._has_started(key, task):
                task.started = now
        elif now - task.started > timeout:
            self._inbox.put(key, timed_out(timeout, "abandoned"))
            self._abandoned.append(self._tasks.pop(key).future)

    def _blocked(self) -> str | None:
        """A call that is only a little late frees its slot soon, so they all get one more `timeout`."""
        running = any(task.started is not None for task in self._tasks.values())
        if not self._abandoned or running or not self._all_held():
            self._held_since = math.inf
            return None
        self._held_since = min(self._held_since, time.perf_counter())
        if time.perf_counter() - self._held_since < max(self._timeout or 0, LEAST_PATIENCE):
            return None
        return f"calls that passed timeout={self._timeout:g} hold all its workers. Only workers= can end such calls"


def is_local(executor: Executor) -> bool:
    from_loky = any("loky" in kind.__module__.split(".") for kind in type(executor).__mro__)
    return from_loky or isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)


class LocalPool(ExecutorPool):
    """Threads or processes on this machine. A process pool calls a queued task running, so tasks leave a mark."""

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        super().__init__(function, executor, timeout)
        self._threaded = isinstance(executor, ThreadPoolExecutor)
        self._marks = None if timeout is None or self._threaded else Path(tempfile.mkdtemp(prefix="spread-zoo-"))

    def close(self) -> None:
        super().close()
        if self._marks:
            shutil.rmtree(self._marks, ignore_errors=True)

    def _slots(self) -> int:
        return self._executor._max_workers

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        announce = partial(Path.touch, self._marks / str(key)) if self._marks else None
        return self._executor.submit(evaluate, self._function, X, jacobian, announce)

    def _has_started(self, key: int, task: Task) -> bool:
        return (self._marks / str(key)).exists() if self._marks else task.future.running()

    def _collect(self, key: int, future: Future) -> None:
        super()._collect(key, future)
        if self._marks:
            (self._marks / str(key)).unlink(missing_ok=True)


class ForeignPool(ExecutorPool):
    """An executor of unknown kind. Unless it states its width, that is the most calls seen to run at once."""

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        super().__init__(function, executor, timeout)
        self._stated: int | None = getattr(executor, "_max_workers", None) or None
        self._seen = GUESSED_WIDTH
        self._spans: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_SPANS)
        self._reports_running = False

    def _slots(self) -> int:
        return self._stated or self._seen

    def _reserve(self) -> int:
        if self._timeout is not None and not self._reports_running:
            return 0  # the clock would run while a call is lined up
        return super()._reserve() if self._stated else self.width  # spare calls show whether it is wider

    def _has_started(self, key: int, task: Task) -> bool:
        """Where no future ever says that it runs, the clock has to start at once."""
        self._reports_running = self._reports_running or any(other.future.running() for other in self._tasks.values())
        return task.future.running() or not self._reports_running

    def _check_clock(self, key: int, task: Task, timeout: float) -> None:
        if not self._has_started(key, task):
            task.started = None
        super()._check_clock(key, task, timeout)

    def _all_held(self) -> bool:
        return super()._all_held() or (not self._stated and bool(self._tasks))

    def _note(self, report: Report) -> None:
        if self._stated:
            return
        self._spans.append((report.began, report.ended))
        starts, ends = np.sort(self._spans, axis=0).T
        at_once = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
        self._seen = max(self._seen, int(at_once.max()))
