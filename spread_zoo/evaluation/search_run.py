"""`SearchRun`: connect a search to a driver, and decide when to stop."""

import math
from collections.abc import Callable

import numpy as np

from spread_zoo.engine.batch import Batch
from spread_zoo.engine.noise.engine import NoisyEngine
from spread_zoo.engine.search import Search
from spread_zoo.evaluation.driver import Driver
from spread_zoo.evaluation.jacobian_check import JacobianCheck
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.results.front import Front

SLOW_SECONDS = 0.002  # if an evaluation takes longer, the remaining time limits the size of a step
MAX_FAILURES = 24  # after this many failures and no success, the function's own error is raised
NOISE_TEST_TIME = 0.85  # the share of max_time at which a run tests for noise, if it suspects some


class SearchRun:
    """Connects a search to a driver. `after_step` is called after each step, and ends the run by returning True."""

    def __init__(self, search: Search, driver: Driver, options: Options) -> None:
        self.search, self.driver, self.options = search, driver, options
        self.after_step: Callable[[SearchRun], bool] | None = None
        self.steps = math.inf if options.budgeted and options.steps is None else options.settings.steps
        self._in_step = self._stopped = self._tested_for_noise = False
        self._check = JacobianCheck(search) if driver.function.has_own_jacobian else None
        if isinstance(search.engine, NoisyEngine):
            search.engine.steps = self.steps

    def _work(self) -> None:
        self.driver.run(self)

    def complete(self) -> None:
        self._work()
        if self.search.best() is None:
            self.driver.give_up()
        if self._in_step and not self.driver.interrupted:
            self._end_step()

    def ask(self) -> Batch | None:
        search, driver, engine = self.search, self.driver, self.search.engine
        search.learn()
        if driver.journal:
            driver.journal.tolerance = search.conversion.tolerance
        if not engine.mid_step:
            if self._check and not self._stopped and (checked := self._check.ask()):
                return checked
            if not self._stopped and (probes := self._probe()):
                return probes
            if self._in_step:
                self._end_step()
            if self._stopped or search.exhausted or (engine.n_steps >= self.steps and driver.has_result):
                return None
            self._in_step = True
        engine.spent = driver.seconds / driver.max_time
        if driver.n_evals and driver.seconds > SLOW_SECONDS * driver.n_evals:
            engine.affordable = driver.n_evals / engine.spent if engine.spent else math.inf
        return search.ask(least=driver.width)

    def _probe(self) -> Batch | None:
        """Return the designs to repeat as a test for noise, if any. The end of the run is the last chance."""
        ending = (
            self.search.engine.n_steps >= self.steps or self.driver.seconds >= NOISE_TEST_TIME * self.driver.max_time
        )
        now = ending and not self._tested_for_noise
        self._tested_for_noise |= ending
        return self.search.probe(now)

    def tell(self, request: Batch, rows: np.ndarray, outcome: Outcome) -> None:
        self.search.tell(request, rows, outcome)
        if self._check:
            self._check.tell(request, rows, outcome)

    def _end_step(self) -> None:
        driver, callback = self.driver, self.options.callback
        self._in_step = False
        if not driver.has_result:
            if driver.n_evals >= MAX_FAILURES:
                driver.give_up()
            return
        if self.search.engine.archive is None:  # the paper's chain keeps nothing of a step that is cut short
            return
        if (self.after_step and self.after_step(self)) or (callback and callback(self.front())):
            self._stopped = True
            driver.stop()

    def front(self) -> Front:
        driver = self.driver
        return self.search.front(
            n_evals=driver.n_evals,
            n_grads=driver.n_grads,
            n_failed=driver.n_failed,
            seconds=driver.seconds,
            interrupted=driver.interrupted,
        )

    @property
    def progress(self) -> float:
        """The share of the run that is done."""
        driver, engine = self.driver, self.search.engine
        steps = engine.n_steps - 1 if self._in_step else engine.n_steps
        budget = min(engine.admission.max_evals, len(self.search.library or ()) or math.inf)
        return min(1, max(driver.n_evals / budget, driver.seconds / driver.max_time, steps / self.steps))
