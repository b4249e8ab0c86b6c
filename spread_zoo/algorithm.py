"""The sampler as a pymoo algorithm. Needs pymoo."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from spread_zoo.api import choose_model
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import Run
from spread_zoo.problems.pymoo_bridge import PymooFunction, from_pymoo


class PymooAlgorithm(Algorithm):
    """For `pymoo.optimize.minimize`, whose termination, seed, callback and verbosity all apply.

    A generation is one step of the sampler, which evaluates by itself: pymoo's ask and tell are not offered.
    `n`, `model`, `ref_point`, `start` and `without` are those of `solve`. `front` is the result so far.
    """

    def __init__(
        self,
        n: int = 200,
        model: Any = "auto",
        *,
        ref_point: Any = None,
        start: Any = None,
        without: Any = (),
    ) -> None:
        super().__init__()
        self.model = model
        self.options = Options.of(n=n, ref_point=ref_point, start=start, without=without)

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        ours = from_pymoo(problem)
        budget = getattr(self.termination, "n_max_evals", None)
        options = replace(self.options, seed=self.seed, max_evals=budget if budget and budget < np.inf else None)
        self.job = Run(ours, options, *choose_model(ours, self.model, options), ExitStack())
        display: Any = self.display
        if display.output is None:
            display.output = MultiObjectiveOutput() if problem.n_obj > 1 else SingleObjectiveOutput()

    def _initialize_advance(self, infills: Any = None, **kwargs: Any) -> None:
        self._advance()

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        self.job.step()
        evaluate, function = self.job.evaluate, self.job.problem.function
        assert isinstance(function, PymooFunction)
        self.front, self.evaluator.n_eval = self.job.front(), evaluate.n_evals
        G, above, _ = evaluate.sides(self.job.best())
        H = above + self.job.problem.tolerance
        self.pop = Population.new(X=function.designs(self.front.X), F=self.front.F, G=G, H=H)
        if self.job.stalled or evaluate.interrupted:
            self.termination.force_termination = True

    def ask(self) -> Any:
        raise NotImplementedError("PymooAlgorithm evaluates by itself: use minimize, or call next().")
