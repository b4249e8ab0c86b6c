"""A pool that runs calls in the driver's own thread, one at a time."""

import signal
import threading
import time
from collections import deque

import numpy as np

from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Function

MAX_TIMER_SECONDS = 1e8  # some systems refuse more


class _TimeIsUp(BaseException):
    """Interrupts a call. It is not an `Exception`, so that handlers in the user's function do not catch it."""


class InProcessPool:
    width = 1

    def __init__(self, function: Function) -> None:
        self._function = function
        self._waiting: deque[tuple[int, np.ndarray, bool]] = deque()

    @property
    def room(self) -> int:
        return 0 if self._waiting else 1

    def submit(self, key: int, X: np.ndarray, jacobian: bool) -> None:
        self._waiting.append((key, X, jacobian))

    def wait(self, until: float) -> list[tuple[int, Outcome]]:
        """Run the next call. If it is still running at `until`, it is interrupted and has no outcome."""
        seconds = until - time.perf_counter()
        if not self._waiting or seconds <= 0:
            return []
        key, X, jacobian = self._waiting.popleft()
        if seconds > MAX_TIMER_SECONDS or not _timer_is_free():
            return [(key, attempt(self._function, X, jacobian))]
        outcome = _attempt_within(seconds, self._function, X, jacobian)
        return [] if outcome is None else [(key, outcome)]

    def withdraw(self) -> list[int]:
        return [self._waiting.popleft()[0] for _ in range(len(self._waiting))]

    def close(self) -> None:
        self._waiting.clear()


def _attempt_within(seconds: float, function: Function, X: np.ndarray, jacobian: bool) -> Outcome | None:
    running, interrupted = True, False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if running:
            interrupted = True
            raise _TimeIsUp

    earlier = signal.signal(signal.SIGALRM, interrupt)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            outcome = attempt(function, X, jacobian)
        finally:
            running = False
    except _TimeIsUp:
        return None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)
    # A function with a bare `except` catches the interrupt and returns a fallback, which is not the design's value.
    return None if interrupted else outcome


def _timer_is_free() -> bool:
    return (
        hasattr(signal, "setitimer")
        and threading.current_thread() is threading.main_thread()
        and signal.getitimer(signal.ITIMER_REAL)[0] == 0
        and signal.getsignal(signal.SIGALRM) is not None  # a handler that was set from C could not be restored
    )
