"""The one loop that evaluates: it asks a client for designs, runs the function on a pool, and tells the results."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.journal import Journal, UnsavedError
from spread_zoo.evaluation.pool import Outcome, Pool, PoolLostError, UnsendableError
from spread_zoo.evaluation.pools import open_pool
from spread_zoo.problems.functions import ConstraintCount, Function, Values
from spread_zoo.utils.interrupts import deferring_ctrl_c

# After max_time, calls that still run get the longest of these to end in.
LEAST_GRACE = 2.0  # seconds
GRACE_OF_THE_RUN, GRACE_OF_THE_LONGEST_CALL = 0.1, 2.0
# However short max_time is, a run waits for its first result as long as the longer of these.
FIRST_RESULT_SECONDS, FIRST_RESULT_OF_THE_RUN = 20.0, 5.0
MOST_UNREAD = 24  # unreadable calls at the start of a resumed run, after which it stops


class Request(Protocol):
    """Designs to evaluate, in the user's units."""

    @property
    def X(self) -> np.ndarray: ...

    @property
    def jacobian(self) -> bool: ...

    @property
    def step(self) -> int: ...


@dataclass(frozen=True)
class Designs:
    """The plainest request."""

    X: np.ndarray
    jacobian: bool = False
    step: int = 0


class Client(Protocol):
    def ask(self) -> Any:
        """The next `Request`, or None if there is none for now. The run ends on None with no call running."""

    def tell(self, request: Any, rows: np.ndarray, outcome: Outcome) -> None:
        """What a call gave for some rows of a request. Calls end in any order."""


class CallSize:
    """A call that raises takes all its rows with it, and trying them again would evaluate them twice. So calls
    start small, grow while they succeed, and shrink to single rows while they fail."""

    FIRST, GROWTH, GROWTH_AFTER_A_FAILURE = 4.0, 8.0, 1.02

    def __init__(self) -> None:
        self.rows = self.FIRST
        self.growth = self.GROWTH

    def observe(self, raised: bool) -> None:
        if raised:
            self.rows, self.growth = 1.0, self.GROWTH_AFTER_A_FAILURE
        else:
            self.rows = min(self.rows * self.growth, 1e9)

    def next(self, function: Function, most: int) -> int:
        if function.one_by_one:
            return 1
        size = most if function.rows_fail_alone else min(int(self.rows), most)
        while size > 1 and function.splits(size):  # so that it is one call of the user's function
            size -= 1
        return size


@dataclass(frozen=True)
class _Call:
    request: Request
    rows: np.ndarray
    submitted: float


class Driver:
    """Evaluates for `solve`, `Study.optimize` and `solve_family`, and counts.

    A result that cannot be read, such as one that lacks an objective, is a failed design. But if no call has been
    read before, the function is more likely wrong than the design, and the error is raised.

    Args:
        repeatable: Ask only when every call has ended. Otherwise it asks as soon as a worker would be idle.
        journal: Gets every result before the client does.
        call_size: What an earlier driver has learnt about this function.
        has_read: Whether an earlier driver has read a result of this function.
    """

    def __init__(
        self,
        function: Function,
        *,
        workers: int | None = None,
        executor: Executor | None = None,
        timeout: float | None = None,
        max_time: float | None = None,
        repeatable: bool = True,
        journal: Journal | None = None,
        call_size: CallSize | None = None,
        has_read: bool = False,
    ) -> None:
        self.function, self.journal, self.repeatable = function, journal, repeatable
        self.max_time = max_time or math.inf
        self.n_evals = self.n_grads = self.n_failed = 0
        self.error: Exception | None = None  # the first that the function raised
        self.interruption: BaseException | None = None  # what ended the run early
        self.on_progress: Callable[[], object] | None = None
        self.width = 1  # calls that can run at once. In a repeatable run it stays as it was at the start.
        self._places = 1  # the same, as of now
        self.started = time.perf_counter()
        self._place = (workers, executor, timeout)
        self._call_size = call_size or CallSize()
        self._queue: deque[tuple[Request, int]] = deque()  # each with its first row that has not been submitted
        self._running: dict[int, _Call] = {}
        self._submitted = 0
        self._unobserved: list[tuple[int, bool]] = []
        self._longest_call = 0.0
        self._first_result = -math.inf
        self._stopped = False
        self._has_read = has_read
        self._unread: list[tuple[int, Any]] = []  # held back until the calls beside them show whose fault it is
        self._unread_since_start: int | None = 0  # how many calls were unreadable; None once one has been read
        self._constraint_count = ConstraintCount()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def interrupted(self) -> bool:
        return self.interruption is not None

    @property
    def has_result(self) -> bool:
        return self.n_evals > self.n_failed

    def stop(self) -> None:
        """Start no more calls."""
        self._stopped = True

    def recover(self) -> Iterator[tuple[int, np.ndarray, Outcome]]:
        """The step, designs and outcome of each call in the journal. They count as if they had just been made."""
        for step, X, outcome, gradients in self.journal or ():
            outcome = self._constraint_count.checked(outcome)
            self._count(len(X), outcome, gradients)
            yield step, X, outcome

    def run(self, client: Client) -> None:
        """Until the client has no more to ask, or the time is up. An interruption ends it with what has been told."""
        with closing(open_pool(self.function, *self._place)) as pool:
            self.width = pool.width
            try:
                while self._feed(pool, client):
                    ended = pool.wait(self._patience())
                    self._deliver(ended, client)
                    if not ended and time.perf_counter() >= self._patience():
                        break
            except (PoolLostError, UnsavedError) as interruption:
                self.interruption = interruption
            except KeyboardInterrupt as interruption:
                self.interruption = interruption
                for key in pool.withdraw():
                    self._running.pop(key, None)
                with suppress(KeyboardInterrupt, PoolLostError, UnsavedError):  # results that had come meanwhile
                    self._deliver(pool.wait(0) if self._running else [], client)

    def _feed(self, pool: Pool, client: Client) -> bool:
        """Submit what there is room for. Returns whether there is anything to wait for."""
        if self._unread:
            if len(self._unread) == len(self._running):
                raise self._unread[0][1]
            return True
        while not self._is_over() and (pool.room > 0 or not self._running):
            if self._queue:
                self._submit(pool)
            elif (self._running and self.repeatable) or not self._ask(pool, client):
                break
        if self._is_over():
            self._queue.clear()
            for key in pool.withdraw():
                del self._running[key]
        return bool(self._running)

    def _is_over(self) -> bool:
        """However short the time, a run goes on until it has something to return."""
        return self._stopped or (self.max_time < math.inf and self.has_result and self.seconds >= self.max_time)

    def _ask(self, pool: Pool, client: Client) -> bool:
        for _, raised in sorted(self._unobserved):
            self._call_size.observe(raised)
        self._unobserved.clear()
        self._places = pool.width
        if not self.repeatable:
            self.width = pool.width
        request = client.ask()
        if request is not None and len(request.X):
            self._queue.append((request, 0))
        return request is not None

    def _submit(self, pool: Pool) -> None:
        request, start = self._queue.popleft()
        total = len(request.X)
        stop = start + self._call_size.next(self.function, min(total - start, math.ceil(total / self._places)))
        if stop < total:
            self._queue.appendleft((request, stop))
        self._submitted += 1
        pool.submit(self._submitted, request.X[start:stop], request.jacobian)
        self._running[self._submitted] = _Call(request, np.arange(start, stop), time.perf_counter())

    def _patience(self) -> float:
        """When to stop waiting for the calls that are running."""
        if not self.has_result:
            return self.started + max(FIRST_RESULT_SECONDS, FIRST_RESULT_OF_THE_RUN * self.max_time)
        grace = max(LEAST_GRACE, GRACE_OF_THE_RUN * self.max_time, GRACE_OF_THE_LONGEST_CALL * self._longest_call)
        return max(self.started + self.max_time, self._first_result) + grace

    def _deliverable(self, ended: list[tuple[int, Outcome]]) -> list[tuple[int, Outcome]]:
        """Hold back the unreadable results for as long as no call has been read."""
        for _, outcome in ended:
            if isinstance(outcome, UnsendableError):
                raise outcome
            if isinstance(outcome, Values):
                self._has_read, self._unread_since_start = True, None
            elif isinstance(outcome, SpreadZooError) and self._unread_since_start is not None:
                self._unread_since_start += 1
                if self._unread_since_start >= MOST_UNREAD and self.journal:  # the function was changed for the worse
                    self.journal.forget_this_run()
                    raise outcome
        ended = self._unread + ended
        self._unread = [] if self._has_read else [call for call in ended if isinstance(call[1], SpreadZooError)]
        return [call for call in ended if self._has_read or not isinstance(call[1], SpreadZooError)]

    def _deliver(self, ended: list[tuple[int, Outcome]], client: Client) -> None:
        """Pass results on. Ctrl-C waits meanwhile if there is a journal, or one could be stored and never told."""
        with deferring_ctrl_c() if self.journal else nullcontext():
            self._record(ended, client)

    def _record(self, ended: list[tuple[int, Outcome]], client: Client) -> None:
        unsaved = None
        for key, outcome in self._deliverable(ended):
            call, now = self._running.pop(key), time.perf_counter()
            outcome = self._constraint_count.checked(outcome)
            request, raised = call.request, isinstance(outcome, Exception)
            if self.repeatable and self._places > 1:  # the order in which calls end must not change the next ones
                self._unobserved.append((key, raised))
            else:
                self._call_size.observe(raised)
            if not raised:
                self._longest_call = max(self._longest_call, now - call.submitted)
            if not self.has_result:
                self._first_result = now
            self._count(len(call.rows), outcome, request.jacobian)
            try:
                if self.journal and not unsaved:
                    self.journal.append(request.step, request.X[call.rows], outcome, request.jacobian)
            except UnsavedError as error:  # the results at hand still count in the front
                unsaved = error
            finally:
                client.tell(request, call.rows, outcome)
        if self.on_progress:
            self.on_progress()
        if unsaved:
            raise unsaved

    def _count(self, rows: int, outcome: Outcome, gradients: bool) -> None:
        self.n_evals += rows
        self.n_grads += rows if gradients else 0
        if isinstance(outcome, Values):
            self._has_read = True
            self.n_failed += rows - int(outcome.finite.sum())
            self.error = self.error or outcome.error
        else:
            self.n_failed += rows
            self.error = self.error or outcome

    def give_up(self) -> NoReturn:
        """Nothing has worked: show the user their own exception."""
        if self.interruption is not None:
            raise self.interruption
        if self._unread:
            raise self._unread[0][1]
        if self.journal:
            self.journal.forget_failures()
        if not self.n_evals and self._running:
            raise SpreadZooError(f"No call had ended {self.seconds:.0f} s after the start. Allow a longer max_time.")
        if not self.n_evals:
            raise SpreadZooError("No design was found that meets the constraints on the variables.")
        if self.error is None:
            raise SpreadZooError(f"All of the first {self.n_evals} designs gave NaN or infinity.")
        self.error.add_note(f"All of the first {self.n_evals} designs failed.")
        raise self.error

    def notes(self) -> list[str]:
        """What the user should be warned of at the end."""
        notes = []
        if isinstance(self.interruption, UnsavedError | PoolLostError):
            notes.append(f"{self.interruption} This is the best result so far.")
        elif self.interrupted:
            notes.append("Interrupted: this is the best result so far.")
        elif self._running:
            notes.append(f"{len(self._running):,} call(s) still ran well after max_time, and were given up.")
        if self.n_failed:
            cause = "gave NaN or infinity" if self.error is None else f"failed, the first with {self.error!r}"
            notes.append(f"{self.n_failed:,} of {self.n_evals:,} evaluations {cause}.")
        return notes
