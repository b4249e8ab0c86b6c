"""`preset="guided"`: run the guided chain on a torch problem, in this process and on the device."""

import math

import numpy as np
import torch
from torch import Tensor

from spread_zoo.constraints.tolerance import tolerances
from spread_zoo.diffusion.chain import GuidedChain, Particles
from spread_zoo.diffusion.gaussian import GaussianModel
from spread_zoo.engine.conversion import STEEPEST
from spread_zoo.engine.search import Search
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.driver import Driver
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.search_run import SearchRun
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Values
from spread_zoo.problems.torch_function import TorchFunction, to_numpy
from spread_zoo.utils.array_api import beside
from spread_zoo.utils.devices import has_float64
from spread_zoo.utils.interrupts import deferring_ctrl_c
from spread_zoo.utils.threads import single_threaded, users_threads

FEWEST_STEPS = 8  # that a budget is spread over; a smaller budget gets a chain of fewer designs
SMALLEST_CHAIN = 8  # designs, however small the budget


class GuidedRun(SearchRun):
    """Evaluates the chain's designs on the device, and records them in the search once a step has ended."""

    def __init__(self, search: Search, driver: Driver, options: Options) -> None:
        super().__init__(search, driver, options)
        if not isinstance(driver.function, TorchFunction):
            raise SpreadZooError('preset="guided" needs gradients: give a torch Problem, or use the default preset.')
        for name in ("workers", "executor", "timeout"):
            if getattr(options, name) is not None:
                raise SpreadZooError(
                    f'preset="guided" evaluates in this process. Remove {name}=, or use the default preset.'
                )
        self.function, space, proposer = driver.function, search.space, search.engine.setup.proposer
        self.model = (proposer and proposer.diffusion_model) or GaussianModel(self.function.device)
        device = self.model.device if has_float64(self.model.device) else "cpu"
        self.bounds = torch.from_numpy(space.unit_low).to(device), torch.from_numpy(space.unit_high).to(device)
        self._unrecorded: list[tuple[Tensor, Values | Exception]] = []

    def _work(self) -> None:
        """Run chains until the steps or the budget are spent. Each starts from noise, and inherits the archive."""
        engine, steps = self.search.engine, self.options.settings.steps
        size = int(min(engine.size, max(engine.admission.max_evals / (2 * FEWEST_STEPS), SMALLEST_CHAIN)))
        without = self.options.settings.without
        chain = GuidedChain(self.model, self._evaluate, size, self.bounds, engine.rng, without, engine.ref_point)
        try:
            with single_threaded():
                if not self._is_over() and len(start := self._first_designs(size)):
                    chain.start_from(beside(chain.low, start))
                while not self._is_over():
                    chain.run(int(min(steps, self.steps - engine.n_steps)), self._finish_step)
        except KeyboardInterrupt as interruption:
            self.driver.interruption = interruption
        self._record()

    def _first_designs(self, size: int) -> np.ndarray:
        """Return the front of a resumed run, whose gradients were not stored, the user's `start`, and any predictions.

        The chain evaluates only designs that still hold some noise, so alone it may end behind the predictions.
        """
        self.search.fit_start_to_budget()
        engine, resumed = self.search.engine, self.search.best()
        proposer = engine.setup.proposer
        parts = [None if resumed is None else resumed.U, engine.start]
        parts.append(proposer.predictions(size, engine.rng) if proposer and resumed is None else None)
        return np.vstack([np.empty((0, len(self.search.space))), *(part for part in parts if part is not None)])

    def _is_over(self) -> bool:
        driver = self.driver
        out_of_steps = driver.has_result and (
            self.search.engine.n_steps >= self.steps or driver.seconds >= driver.max_time
        )
        return out_of_steps or self._stopped or driver.interrupted or self.search.exhausted

    def _finish_step(self) -> bool:
        """Record the step's evaluations, and return whether the run is over."""
        engine = self.search.engine
        engine.n_steps += 1
        self._record()
        with users_threads():
            self._end_step()
        return self._is_over()

    @deferring_ctrl_c()
    def _record(self) -> None:
        search, calls, self._unrecorded = self.search, self._unrecorded, []
        if calls:
            search.engine.select()
            search.renew_patience()
        for designs, outcome in calls:
            X, step = to_numpy(designs), max(search.engine.n_steps - 1, 0)
            if isinstance(outcome, Values):
                outcome = outcome._replace(
                    F=to_numpy(outcome.F), G=to_numpy(outcome.G), H=to_numpy(outcome.H), jacobian=None
                )
            search.tell_unasked([(step, X, self.driver.record(step, X, outcome, gradients=True))])
        search.learn()

    def _evaluate(self, U: Tensor) -> Particles | None:
        """Evaluate the designs that are allowed and that the budget has room for. The others count as failed."""
        room = self.search.engine.admission.room - sum(len(X) for X, _ in self._unrecorded)
        U, X, slope, rows = self._designs(U, int(min(len(U), room)))
        if not len(X):
            return None
        with users_threads():
            values = attempt(self.function.on_device, X, True)
        if isinstance(values, SpreadZooError):  # the function's result cannot be read
            raise values
        self._unrecorded.append((X, values))
        if isinstance(values, Exception):
            return None
        F, G, H, J = (part.to(U.device).double() for part in values[:4])
        signs, e = beside(U, self.search.objectives.signs), H.shape[1]
        width = beside(U, np.zeros(e) + tolerances(self.search.conversion.tolerance, np.empty((0, e))))
        J = torch.where(J.abs() < STEEPEST, J, 0.0) * slope[:, None]
        J = torch.hstack([J[:, : len(signs)] * signs[:, None], J[:, len(signs) :], -J[:, J.shape[1] - e :]])
        F, G = F * signs, torch.hstack([G, H - width, -H - width])
        if len(X) < len(U):
            F, G, J = (
                part.new_full((len(U), *part.shape[1:]), math.nan).index_copy(0, beside(U, rows), part)
                for part in (F, G, J)
            )
        return Particles(U, F, G, J, U.new_ones(len(U)))

    def _designs(self, U: Tensor, most: int) -> tuple[Tensor, Tensor, Tensor, np.ndarray]:
        """Return U made valid, then up to `most` allowed designs in the user's units, their dX/dU, and their rows.

        Discrete variables and text constraints on the variables need the host's code to round and project.
        """
        space, admission = self.search.space, self.search.engine.admission
        if admission.region is None and not space.levels.any():
            return U, *space.decode_continuous(U[:most]), np.arange(most)
        valid, X, rows = admission.valid(to_numpy(U))
        X = X[rows[:most]]
        return beside(U, valid), beside(U, X), beside(U, space.slope(X)), rows[:most]
