"""Calls that run in the driver's own thread, one at a time."""

import math
import signal
import threading
import time
from collections import deque

import numpy as np

from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Function

LONGEST_TIMER = 1e8  # seconds; some systems refuse more


class TimeIsUp(BaseException):
    """Breaks off a call. It is no `Exception`, so that it passes the handlers in the user's function."""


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
        """Run the next call. One that is broken off at `until` has no outcome."""
        seconds = until - time.perf_counter() if until < math.inf else math.inf
        if not self._waiting or seconds <= 0:
            return []
        key, X, jacobian = self._waiting.popleft()
        if seconds > LONGEST_TIMER or not _timer_is_free():
            return [(key, attempt(self._function, X, jacobian))]
        outcome = self._attempt_within(seconds, X, jacobian)
        return [] if outcome is None else [(key, outcome)]

    def withdraw(self) -> list[int]:
        keys = [key for key, _, _ in self._waiting]
        self._waiting.clear()
        return keys

    def close(self) -> None:
        self._waiting.clear()

    def _attempt_within(self, seconds: float, X: np.ndarray, jacobian: bool) -> Outcome | None:
        running = True
        broken_off = False

        def break_off(*_: object) -> None:
            nonlocal broken_off
            if running:
                broken_off = True
                raise TimeIsUp

        earlier = signal.signal(signal.SIGALRM, break_off)
        try:
            try:
                signal.setitimer(signal.ITIMER_REAL, seconds)
                outcome = attempt(self._function, X, jacobian)
            finally:
                running = False
        except TimeIsUp:
            return None
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, earlier)
        # A function with a bare `except` returns its fallback, which is not the design's value.
        return None if broken_off else outcome


def _timer_is_free() -> bool:
    return (
        hasattr(signal, "setitimer")
        and threading.current_thread() is threading.main_thread()
        and signal.getitimer(signal.ITIMER_REAL)[0] == 0
        and signal.getsignal(signal.SIGALRM) is not None  # a handler set from C could not be put back
    )
