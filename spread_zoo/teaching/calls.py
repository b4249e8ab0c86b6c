"""`Calls`: every call of a family's function in one training, with its count and its place in the state file."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from spread_zoo.constraints.tolerance import tolerances
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.driver import Driver, Request
from spread_zoo.evaluation.journal import Journal
from spread_zoo.evaluation.pool import Outcome, Pool
from spread_zoo.evaluation.pools import open_pool
from spread_zoo.problems.family import Family, without_known_constraints
from spread_zoo.problems.functions import Values
from spread_zoo.problems.torch_function import to_numpy
from spread_zoo.utils.array_api import beside, namespace
from spread_zoo.utils.files import PathLike


@dataclass
class Tally:
    """What one rank has evaluated. `unsaved` holds the calls of a torch function that the state file still lacks.

    `failed` leaves out the NaN of such a function, since counting them would make the host wait for the device.
    """

    evaluations: int = 0
    gradients: int = 0
    failed: int = 0
    unsaved: list[tuple[np.ndarray, Outcome, bool]] = field(default_factory=list)


class Calls:
    """Evaluates designs on their tasks.

    Constraints that need no evaluation are not among the values, since designs are projected onto them beforehand.

    Attributes:
        width: The number of columns of the values. Until a call has returned, only the objectives are known.
        deadline: The `time.monotonic()` after which no more calls should start.
    """

    def __init__(self, family: Family, workers: int | None = None, state: PathLike | None = None) -> None:
        self.family, self.workers, self.state = family, workers, state
        self.problem = without_known_constraints(family).joint()
        self.width, self.n_equalities, self.deadline = family.n_obj, 0, math.inf
        self.tally = Tally()
        self.error: Exception | None = None  # the first that the function raised
        self._warned = False
        self._driver: Driver | None = None
        self._pool: Pool | None = None

    @property
    def expired(self) -> bool:
        return time.monotonic() > self.deadline

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Keep the state file and the workers open. Only one rank may do so."""
        with ExitStack() as stack:
            journal = None if self.state is None else stack.enter_context(closing(Journal(self.state, self.problem)))
            self._pool = stack.enter_context(closing(open_pool(self.problem.function, self.workers)))
            self._driver = Driver(self.problem.function, journal=journal)
            try:
                yield
            finally:
                self._driver = self._pool = None

    def __call__(self, U: np.ndarray, T: np.ndarray, hurry: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest valid designs and their values. With `hurry`, calls end at the deadline."""
        driver = self._driver
        assert driver is not None
        U, allowed = self.family.limits.project(U, T)
        rows, before, failed = np.flatnonzero(allowed), driver.n_evals, driver.n_failed
        client = _OneRequest(Request(self.problem.space.decode(np.hstack([U, T])[rows])))
        driver.max_time = driver.seconds + max(self.deadline - time.monotonic(), 0) if hurry else math.inf
        driver.run(client, self._pool)
        self.tally.evaluations += driver.n_evals - before
        self.tally.failed += driver.n_failed - failed
        self.error = self.error or driver.error
        if driver.interruption is not None:
            raise driver.interruption
        return U, self._table(len(U), [(rows[places], outcome) for places, outcome in client.told])

    def stored(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """Return the designs, tasks and values that the state file holds, and how many had their gradients taken."""
        assert self._driver is not None
        calls, n = [(X, outcome) for _, X, outcome in self._driver.recover()], self._driver.n_evals
        space = self.problem.space
        U, T = np.hsplit(
            space.encode(np.vstack([np.empty((0, len(space))), *(X for X, _ in calls)])), [self.family.n_var]
        )
        ends = np.cumsum([len(X) for X, _ in calls])
        told = [(np.arange(end - len(X), end), outcome) for end, (X, outcome) in zip(ends, calls, strict=True)]
        return U, T, self._table(n, told), self._driver.n_grads

    def _table(self, n: int, told: list[tuple[np.ndarray, Outcome]]) -> np.ndarray:
        found = [(rows, self.columns(one)) for rows, one in told if isinstance(one, Values) and one.finite.any()]
        Y = np.full((n, self.width), np.nan)
        for rows, values in found:
            Y[rows] = np.where(np.isfinite(values).all(1, keepdims=True), values, np.nan)
        return Y

    def columns(self, values: Values) -> Any:
        """Return values (n, m + k) as an array or a tensor. An equality gives two constraints, one for each side."""
        F, G, H = values[:3]
        band = beside(F, np.zeros(H.shape[1]) + tolerances(self.problem.tolerance, np.empty((0, H.shape[1]))))
        Y = namespace(F).hstack([F * beside(F, self.family.objectives.signs), G, H - band, -H - band])
        self.width, self.n_equalities = Y.shape[1], H.shape[1]
        return Y

    def record(self, X: Any, outcome: Outcome) -> None:
        """Count a call of a torch function that the caller made itself, and note it for the state file."""
        if isinstance(outcome, SpreadZooError):  # the function's result cannot be read
            raise outcome
        self.tally.evaluations += len(X)
        self.tally.gradients += len(X) if X.requires_grad else 0
        if isinstance(outcome, Exception):
            self.error, self.tally.failed = self.error or outcome, self.tally.failed + len(X)
        elif X.requires_grad and not outcome.F.requires_grad and not self._warned:
            self._warned = True
            warnings.warn(
                "The function's results have no gradients, so the teacher will do poorly. Pass workers=1, to have "
                "the family taught as a black box.",
                stacklevel=2,
            )
        if self.state is not None:
            if isinstance(outcome, Values):
                F, G, H = map(to_numpy, outcome[:3])
                outcome = outcome._replace(F=F, G=G, H=H)
            self.tally.unsaved.append((to_numpy(X), outcome, X.requires_grad))

    def save(self, tally: Tally) -> None:
        """Write a rank's unsaved calls to the open state file."""
        if self._driver is not None and self._driver.journal is not None:
            for X, outcome, gradients in tally.unsaved:
                self._driver.journal.append(0, X, outcome, gradients)

    def give_up(self) -> NoReturn:
        """Raise the error that explains why no design has values."""
        if self._driver is not None and self._driver.journal is not None:
            self._driver.journal.remove_calls(keep_earlier_runs=False)
        raise self.error or SpreadZooError(
            "No design has values: each gave NaN or infinity, or broke the constraints on the variables."
        )


@dataclass
class _OneRequest:
    request: Request | None
    told: list[tuple[np.ndarray, Outcome]] = field(default_factory=list)

    def ask(self) -> Request | None:
        request, self.request = self.request, None
        return request

    def tell(self, request: Request, rows: np.ndarray, outcome: Outcome) -> None:
        self.told.append((rows, outcome))
