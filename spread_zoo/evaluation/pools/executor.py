"""Pools whose calls are futures. An executor cannot end a running call, so one that times out is abandoned."""

import math
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.evaluation.pool import CallLostError, Outcome, PoolLostError, PortableError
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Function, Values
from spread_zoo.utils.threads import users_threads

POLL_SECONDS = 0.05  # between checks of what sends no signal: timeouts, and the executor's health
REFILL_SECONDS = 0.3  # how long the queued calls should keep the workers busy while new designs are proposed
MAX_QUEUED = 2  # calls for each worker; more would only be proposed from older results
MIN_BLOCKED_SECONDS = 1.0  # to wait for an abandoned call to free its worker, if `timeout` is shorter
GUESSED_WIDTH = 8  # of an executor that does not state its own
TIMED_CALLS, OVERLAP_CALLS = 200, 1024  # the recent calls that give the mean duration, and an unstated width


class TimedResult(NamedTuple):
    result: Values | PortableError
    began: float  # by the worker's clock
    ended: float


def evaluate(function: Function, X: np.ndarray, jacobian: bool, on_start: Callable[[], object] | None) -> TimedResult:
    """Call the function. This is the task that an executor runs."""
    if on_start is not None:
        with suppress(Exception):
            on_start()
    began = time.time()
    with users_threads():  # a thread of the driver's process shares its BLAS limit with the search
        outcome = attempt(function, X, jacobian)
    return TimedResult(PortableError(outcome) if isinstance(outcome, Exception) else outcome, began, time.time())


@dataclass
class PendingCall:
    future: Future
    submitted: float
    started: float | None = None


class FuturePool:
    """A `Pool` that tracks a future for each call. Subclasses count the workers, and tell when a call has started."""

    def __init__(self, function: Function, executor: Executor | None, timeout: float | None) -> None:
        self._function, self._timeout = function, timeout
        self._executor: Any = executor
        self._pending: dict[int, PendingCall] = {}
        self._outcomes: dict[int, Outcome] = {}  # those that `wait` has yet to return
        self._abandoned: list[Future] = []  # calls that have timed out, and still occupy a worker
        self._durations: deque[float] = deque(maxlen=TIMED_CALLS)
        self._mean_duration = math.inf
        self._call_ended = threading.Event()
        self._blocked_since = math.inf
        self._lost: str | None = None  # the reason why no more calls can run
        self._interrupt: BaseException | None = None

    @property
    def width(self) -> int:
        return max(1, self._n_workers() - len(self._abandoned))

    @property
    def room(self) -> int:
        return 0 if self._lost else max(0, self.width + self._queue_length() - len(self._pending))

    def submit(self, key: int, X: np.ndarray, jacobian: bool) -> None:
        try:
            future = self._submit(key, X, jacobian)
        except Exception as error:
            self._lost = f"it refused a call with {error!r}"
            future = Future()  # it never starts, so it can be withdrawn
        self._pending[key] = PendingCall(future, time.perf_counter())
        future.add_done_callback(lambda _: self._call_ended.set())

    def wait(self, until: float) -> list[tuple[int, Outcome]]:
        was_full = self.room == 0
        try:
            while self._poll() and (seconds := until - time.perf_counter()) > 0 and not (was_full and self.room):
                self._call_ended.wait(min(seconds, POLL_SECONDS))
        except KeyboardInterrupt as interrupt:
            self._interrupt = interrupt
            self._poll()
        if not self._outcomes and self._interrupt is not None:
            reason, self._interrupt = self._interrupt, None
            raise reason
        if not self._outcomes and self._lost:
            raise PoolLostError(f"The executor can run no more calls: {self._lost}.")
        outcomes, self._outcomes = self._outcomes, {}
        return list(outcomes.items())

    def withdraw(self) -> list[int]:
        keys = [key for key in reversed(self._pending) if self._cancel(key)]
        for key in keys:
            del self._pending[key]
        return keys[::-1]

    def close(self) -> None:
        for future in [*(call.future for call in self._pending.values()), *self._abandoned]:
            with suppress(Exception):
                future.cancel()
        self._pending.clear()
        self._abandoned.clear()

    def _n_workers(self) -> int:
        return self._executor._max_workers

    def _has_started(self, key: int) -> bool:
        return self._pending[key].future.running()

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        return self._executor.submit(evaluate, self._function, X, jacobian, None)

    def _cancel(self, key: int) -> bool:
        return self._pending[key].future.cancel()

    def _queue_length(self) -> int:
        """Return how many calls to queue: as many as end during a refill (Little's law), so none if calls are slow."""
        return round(self.width * REFILL_SECONDS / max(self._mean_duration, REFILL_SECONDS / MAX_QUEUED))

    def _is_blocked(self) -> bool:
        return len(self._abandoned) >= self._n_workers()

    def _fault(self) -> str | None:
        """Return why the executor can run no more calls, if so. Executors have no public way to ask this."""
        flags = [getattr(self._executor, name, None) for name in ("_shutdown", "_shutdown_thread")]
        flags.append(getattr(getattr(self._executor, "_flags", None), "shutdown", None))
        return "it was shut down, or is broken" if any(flag is True for flag in flags) else None

    def _poll(self) -> bool:
        """Collect the calls that have ended or timed out. Return whether `wait` has to go on waiting."""
        self._call_ended.clear()
        for key, call in list(self._pending.items()):
            if call.future.done():
                self._collect(key, call.future)
                del self._pending[key]
            elif self._timeout is not None:
                self._check_timeout(key, call, self._timeout)
        self._abandoned = [future for future in self._abandoned if not future.done()]
        self._lost = self._lost or self._fault() or self._blockage()
        return bool(self._pending) and not (self._outcomes or self._lost or self._interrupt)

    def _collect(self, key: int, future: Future) -> None:
        result = CallLostError("The call's task was cancelled.") if future.cancelled() else future.exception()
        if result is None:
            timed = future.result()
            self._record_times(timed.began, timed.ended)
            result = timed.result.error if isinstance(timed.result, PortableError) else timed.result
        elif fault := f"it broke with {result!r}" if isinstance(result, BrokenExecutor) else self._fault():
            self._lost = self._lost or fault
            return  # the design is not to blame, so it gets no outcome
        else:
            result = self._translate(result)
        if isinstance(result, Values | Exception):
            self._outcomes[key] = result
        else:  # the function itself raised KeyboardInterrupt
            self._interrupt = self._interrupt or result

    def _record_times(self, began: float, ended: float) -> None:
        self._durations.append(ended - began)
        self._mean_duration = sum(self._durations) / len(self._durations)

    def _translate(self, error: BaseException) -> BaseException:
        """Return the outcome for an error that comes from the executor, and not from the function."""
        return error

    def _check_timeout(self, key: int, call: PendingCall, timeout: float) -> None:
        if not self._has_started(key):
            call.started = None
        elif call.started is None:
            call.started = time.perf_counter()
        elif time.perf_counter() - call.started > timeout:
            self._outcomes[key] = timeout_error(timeout, "abandoned")
            self._abandoned.append(self._pending.pop(key).future)

    def _blockage(self) -> str | None:
        """Report when abandoned calls have occupied every worker for one more `timeout`. They may only be late."""
        if not self._abandoned or any(call.started for call in self._pending.values()) or not self._is_blocked():
            self._blocked_since = math.inf
            return None
        self._blocked_since = min(self._blocked_since, time.perf_counter())
        if time.perf_counter() - self._blocked_since < max(self._timeout or 0, MIN_BLOCKED_SECONDS):
            return None
        return f"calls that passed timeout={self._timeout:g} hold all its workers. Only workers= can end such calls"


def timeout_error(timeout: float, fate: str) -> TimeoutError:
    return TimeoutError(f"The call took longer than timeout={timeout:g} seconds, and was {fate}.")


class LocalPool(FuturePool):
    """The user's threads or processes on this machine.

    A process pool reports a queued task as running. So, if there is a timeout, each task creates a file as it starts.
    """

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        super().__init__(function, executor, timeout)
        needs_markers = timeout is not None and not isinstance(executor, ThreadPoolExecutor)
        self._markers = Path(tempfile.mkdtemp(prefix="spread-zoo-")) if needs_markers else None

    def close(self) -> None:
        super().close()
        if self._markers:
            shutil.rmtree(self._markers, ignore_errors=True)

    def _submit(self, key: int, X: np.ndarray, jacobian: bool) -> Future:
        on_start = partial(Path.touch, self._markers / str(key)) if self._markers else None
        return self._executor.submit(evaluate, self._function, X, jacobian, on_start)

    def _has_started(self, key: int) -> bool:
        return (self._markers / str(key)).exists() if self._markers else super()._has_started(key)

    def _collect(self, key: int, future: Future) -> None:
        super()._collect(key, future)
        if self._markers:
            (self._markers / str(key)).unlink(missing_ok=True)


class GenericPool(FuturePool):
    """An executor of unknown kind. Unless it states its width, that is the most calls seen to run at once."""

    def __init__(self, function: Function, executor: Executor, timeout: float | None) -> None:
        super().__init__(function, executor, timeout)
        self._stated_width: int | None = getattr(executor, "_max_workers", None) or None
        self._seen_width = GUESSED_WIDTH
        self._intervals: deque[tuple[float, float]] = deque(maxlen=OVERLAP_CALLS)
        self._reports_running = False

    def _n_workers(self) -> int:
        return self._stated_width or self._seen_width

    def _queue_length(self) -> int:
        if self._timeout is not None and not self._reports_running:
            return 0  # time in the queue would count towards the timeout
        return super()._queue_length() if self._stated_width else self.width  # spare calls show whether it is wider

    def _has_started(self, key: int) -> bool:
        """Count a call as started at once, until some future has shown that it reports when it runs."""
        self._reports_running = self._reports_running or any(call.future.running() for call in self._pending.values())
        return super()._has_started(key) or not self._reports_running

    def _is_blocked(self) -> bool:
        return super()._is_blocked() or (not self._stated_width and bool(self._pending))

    def _record_times(self, began: float, ended: float) -> None:
        super()._record_times(began, ended)
        if not self._stated_width:
            self._intervals.append((began, ended))
            starts, ends = np.sort(self._intervals, axis=0).T
            at_once = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
            self._seen_width = max(self._seen_width, int(at_once.max()))
