"""The evaluation loop: it asks a client for designs, runs the function on a pool, and tells the client the results."""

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

# After max_time, running calls get the longest of: seconds, a share of max_time, a multiple of the longest call.
GRACE_SECONDS, GRACE_OF_MAX_TIME, GRACE_OF_LONGEST_CALL = 2.0, 0.1, 2.0
# A run waits for its first result for the longer of: seconds, a multiple of max_time.
FIRST_RESULT_SECONDS, FIRST_RESULT_OF_MAX_TIME = 20.0, 5.0
MAX_UNREADABLE = 24  # a resumed run stops if this many calls are unreadable before any is readable


@dataclass(frozen=True)
class Request:
    """Designs to evaluate, in the user's units. Any object with these attributes can serve as a request."""

    X: np.ndarray
    jacobian: bool = False
    step: int = 0


class Client(Protocol):
    def ask(self) -> Any:
        """Return the next request, or None if there is none for now. None ends the run if no call is running."""

    def tell(self, request: Any, rows: np.ndarray, outcome: Outcome) -> None:
        """Take the outcome of a call for some rows of a request. Calls may end in any order."""


class CallSize:
    """Chooses how many designs go into one call of a batched function.

    A call that raises fails all its designs, and retrying them would evaluate them twice. So calls start small, grow
    while they succeed, and shrink to single designs after a failure.
    """

    FIRST, GROWTH, GROWTH_AFTER_A_FAILURE = 4.0, 8.0, 1.02

    def __init__(self) -> None:
        self.rows, self.growth = self.FIRST, self.GROWTH

    def observe(self, raised: bool) -> None:
        if raised:
            self.rows, self.growth = 1.0, self.GROWTH_AFTER_A_FAILURE
        else:
            self.rows = min(self.rows * self.growth, 1e9)

    def next(self, function: Function, most: int) -> int:
        size = most if function.rows_fail_alone else min(int(self.rows), most)
        while size > 1 and function.splits(size):  # avoid a size that would take two calls of the user's function
            size -= 1
        return size


class _UnreadableResults:
    """Decides whether the design or the function is to blame for a result that cannot be read.

    Such a result, say one that lacks an objective, counts as a failed design. But while no result has ever been
    readable, the function is more likely to be wrong. The result is then held back until the calls beside it have
    ended, and raised as an error if none of those is readable either.
    """

    def __init__(self, any_readable: bool, journal: Journal | None) -> None:
        self.any_readable = any_readable  # in this run or an earlier one
        self.held: list[tuple[int, Any]] = []
        self._journal = journal
        self._count: int | None = 0  # of unreadable calls in this run, or None once one has been readable

    def release(self, ended: list[tuple[int, Outcome]]) -> list[tuple[int, Outcome]]:
        """Return the calls that can be passed on, including any that need no longer be held back."""
        for _, outcome in ended:
            if isinstance(outcome, Values):
                self.any_readable, self._count = True, None
            elif isinstance(outcome, UnsendableError):
                raise outcome
            elif isinstance(outcome, SpreadZooError) and self._count is not None:
                self._count += 1
                if self._count >= MAX_UNREADABLE and self._journal:  # the function has broken since the last run
                    self._journal.remove_calls(keep_earlier_runs=True)
                    raise outcome
        if self.any_readable:
            ended, self.held = self.held + ended, []
            return ended
        self.held += [call for call in ended if isinstance(call[1], SpreadZooError)]
        return [call for call in ended if not isinstance(call[1], SpreadZooError)]


class Driver:
    """Runs and counts the evaluations of `solve`, `Study.optimize` and `solve_family`.

    Args:
        repeatable: Ask for designs only when every call has ended. Otherwise, ask as soon as a worker would be idle.
        journal: Stores every result before the client gets it.
        call_size: What an earlier driver has learnt about this function's failures.
        has_read: Whether an earlier driver has had a readable result from this function.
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
        self.width = 1  # how many calls can run at once; a repeatable run keeps the number that it started with
        self.started = time.perf_counter()
        self._pool_options = (workers, executor, timeout)
        self._current_width = 1
        self._call_size = call_size or CallSize()
        self._queue: deque[tuple[Any, int]] = deque()  # requests, each with its first row that is not yet submitted
        self._running: dict[int, tuple[Any, np.ndarray, float]] = {}  # each call's request, rows and submission time
        self._n_calls = 0
        self._unobserved: list[tuple[int, bool]] = []  # for `_call_size`: each call's key, and whether it raised
        self._longest_call = 0.0
        self._first_result_time = -math.inf
        self._stopped = False
        self._unreadable = _UnreadableResults(has_read, journal)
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
        """Yield the step, designs and outcome of each call in the journal, and count it as if it had just been made."""
        for step, X, outcome, gradients in self.journal or ():
            outcome = self._constraint_count.checked(outcome)
            self._unreadable.any_readable |= isinstance(outcome, Values)
            self._count(len(X), outcome, gradients)
            yield step, X, outcome

    def record(self, step: int, X: np.ndarray, outcome: Outcome, gradients: bool) -> Outcome:
        """Count a call that the caller made itself, store it in the journal, and return its checked outcome."""
        outcome = self._constraint_count.checked(outcome)
        self._count(len(X), outcome, gradients)
        try:
            if self.journal:
                self.journal.append(step, X, outcome, gradients)
        except UnsavedError as error:
            self.interruption = error
        if self.on_progress:
            self.on_progress()
        return outcome

    def run(self, client: Client, given: Pool | None = None) -> None:
        """Evaluate until the client asks for nothing more, the time is up, or the run is interrupted.

        A pool that is `given` stays open, so that its workers can serve the next run.
        """
        # Ctrl-C must not fall between storing a result and telling it.
        deliver = deferring_ctrl_c()(self._deliver) if self.journal else self._deliver
        with nullcontext(given) if given else closing(open_pool(self.function, *self._pool_options)) as pool:
            self.width = pool.width
            try:
                while self._fill(pool, client):
                    ended = pool.wait(self._deadline())
                    deliver(ended, client)
                    if not ended and time.perf_counter() >= self._deadline():
                        break
            except (PoolLostError, UnsavedError) as interruption:
                self.interruption = interruption
            except KeyboardInterrupt as interruption:
                self.interruption = interruption
                self._withdraw(pool)
                with suppress(KeyboardInterrupt, PoolLostError, UnsavedError):  # keep the results that have arrived
                    deliver(pool.wait(0) if self._running else [], client)

    def _fill(self, pool: Pool, client: Client) -> bool:
        """Submit as many calls as there is room for. Return whether there is any call to wait for."""
        if held := self._unreadable.held:
            if len(held) == len(self._running):
                raise held[0][1]
            return True
        while not self._is_over() and (not self._running or pool.room > 0):
            if self._queue:
                self._submit(pool)
            elif (self._running and self.repeatable) or not self._ask(pool, client):
                break
        if self._is_over():
            self._withdraw(pool)
        return bool(self._running)

    def _is_over(self) -> bool:
        """Return whether to start no more calls. However short its time, a run goes on until it has a result."""
        return self._stopped or (self.max_time < math.inf and self.has_result and self.seconds >= self.max_time)

    def _withdraw(self, pool: Pool) -> None:
        self._queue.clear()
        for key in pool.withdraw():
            self._running.pop(key, None)

    def _ask(self, pool: Pool, client: Client) -> bool:
        for _, raised in sorted(self._unobserved):
            self._call_size.observe(raised)
        self._unobserved.clear()
        self._current_width = pool.width
        if not self.repeatable:
            self.width = pool.width
        request = client.ask()
        if request is not None and len(request.X):
            self._queue.append((request, 0))
        return request is not None

    def _submit(self, pool: Pool) -> None:
        request, start = self._queue.popleft()
        total, size = len(request.X), 1
        if not self.function.one_by_one:
            size = self._call_size.next(self.function, min(total - start, math.ceil(total / self._current_width)))
        if start + size < total:
            self._queue.appendleft((request, start + size))
        self._n_calls += 1
        pool.submit(self._n_calls, request.X[start : start + size], request.jacobian)
        self._running[self._n_calls] = (request, np.arange(start, start + size), time.perf_counter())

    def _deadline(self) -> float:
        """Return the time at which to stop waiting for the running calls."""
        if self.max_time == math.inf:
            return math.inf
        if not self.has_result:
            return self.started + max(FIRST_RESULT_SECONDS, FIRST_RESULT_OF_MAX_TIME * self.max_time)
        grace = max(GRACE_SECONDS, GRACE_OF_MAX_TIME * self.max_time, GRACE_OF_LONGEST_CALL * self._longest_call)
        return max(self.started + self.max_time, self._first_result_time) + grace

    def _deliver(self, ended: list[tuple[int, Outcome]], client: Client) -> None:
        """Count and store the calls that have ended, and tell the client."""
        unsaved = None
        for key, outcome in self._unreadable.release(ended):
            request, rows, submitted = self._running.pop(key)
            outcome = self._constraint_count.checked(outcome)
            raised, now = isinstance(outcome, Exception), time.perf_counter()
            if self.repeatable and self._current_width > 1:  # the order in which calls end must not affect later ones
                self._unobserved.append((key, raised))
            else:
                self._call_size.observe(raised)
            if not raised:
                self._longest_call = max(self._longest_call, now - submitted)
            if not self.has_result:
                self._first_result_time = now
            self._count(len(rows), outcome, request.jacobian)
            try:
                if self.journal and not unsaved:
                    self.journal.append(request.step, request.X[rows], outcome, request.jacobian)
            except UnsavedError as error:  # the results at hand still count towards the front
                unsaved = error
            finally:
                client.tell(request, rows, outcome)
        if self.on_progress:
            self.on_progress()
        if unsaved:
            raise unsaved

    def _count(self, rows: int, outcome: Outcome, gradients: bool) -> None:
        self.n_evals += rows
        self.n_grads += rows if gradients else 0
        if isinstance(outcome, Values):
            self.n_failed += rows - int(np.count_nonzero(outcome.finite))
            self.error = self.error or outcome.error
        else:
            self.n_failed += rows
            self.error = self.error or outcome

    def give_up(self) -> NoReturn:
        """Raise the error that explains why no evaluation has succeeded: the function's own, if there is one."""
        if self.interruption is not None:
            raise self.interruption
        if self._unreadable.held:
            raise self._unreadable.held[0][1]
        if self.journal:
            self.journal.remove_calls(keep_earlier_runs=False)
        if not self.n_evals and self._running:
            raise SpreadZooError(f"No call had ended {self.seconds:.0f} s after the start. Allow a longer max_time.")
        if not self.n_evals:
            raise SpreadZooError("No design was found that meets the constraints on the variables.")
        if self.error is None:
            raise SpreadZooError(f"All of the first {self.n_evals} designs gave NaN or infinity.")
        self.error.add_note(f"All of the first {self.n_evals} designs failed.")
        raise self.error

    def notes(self) -> list[str]:
        """Return the warnings to give at the end of the run."""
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
