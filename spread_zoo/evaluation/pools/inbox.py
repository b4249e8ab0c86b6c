"""What the pools that run calls elsewhere share: the outcomes that have come, and how many calls to line up."""

import threading
import time
from collections import deque
from collections.abc import Callable

from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.functions import Values

TICK = 0.05  # seconds between looks at what sends no signal: clocks, and an executor's health
REFILL_SECONDS = 0.3  # how long workers should get by without the driver, which has designs to propose
MOST_RESERVE = 2  # calls lined up for each worker; more would only be proposed from older results
REMEMBERED_CALLS = 200


class Inbox:
    """Any thread may put outcomes in; the driver's thread takes them out."""

    def __init__(self) -> None:
        self._outcomes: deque[tuple[int, Outcome]] = deque()
        self._durations: deque[float] = deque(maxlen=REMEMBERED_CALLS)
        self._news = threading.Event()
        self._stop: BaseException | None = None

    def put(self, key: int, outcome: Values | BaseException, seconds: float | None = None) -> None:
        if seconds is not None:
            self._durations.append(seconds)
        if isinstance(outcome, Values | Exception):
            self._outcomes.append((key, outcome))
            self.wake()
        else:
            self.stop(outcome)  # the function itself raised KeyboardInterrupt

    def stop(self, reason: BaseException) -> None:
        """Have `wait` raise this, once the outcomes are taken."""
        if self._stop is None:
            self._stop = reason
        self.wake()

    def wake(self) -> None:
        self._news.set()

    def reserve(self, width: int) -> int:
        """How many calls to line up: as many as end during a refill (Little's law), so none if calls are slow."""
        durations = list(self._durations)
        if not durations:
            return 0
        mean = max(sum(durations) / len(durations), REFILL_SECONDS / MOST_RESERVE)
        return round(width * REFILL_SECONDS / mean)

    def wait(self, until: float, look: Callable[[], bool]) -> list[tuple[int, Outcome]]:
        """As `Pool.wait`. `look` runs at every tick, and says whether to go on waiting."""
        try:
            while True:
                self._news.clear()
                go_on = look()
                seconds = until - time.perf_counter()
                if self._outcomes or self._stop is not None or seconds <= 0 or not go_on:
                    break
                self._news.wait(min(seconds, TICK))
        except KeyboardInterrupt as interrupt:
            self._stop = interrupt
            look()
        if self._stop is not None and not self._outcomes:
            reason = self._stop
            self._stop = None
            raise reason
        return [self._outcomes.popleft() for _ in range(len(self._outcomes))]
