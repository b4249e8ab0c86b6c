"""A whole run: from a problem and options to a `Front`."""

import math
import warnings
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.calls import Calls
from spread_zoo.evaluation.evaluator import Evaluator
from spread_zoo.evaluation.journal import Journal
from spread_zoo.evaluation.options import MAX_CELLS, Options
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.sampling.engine import Search
from spread_zoo.sampling.in_context import InContext
from spread_zoo.sampling.paper import PaperSearch
from spread_zoo.sampling.proposals import Model

PATIENCE = 30  # steps in a row without a new design, after which a discrete space counts as exhausted


def run(
    problem: Problem, options: Options, model: Model | InContext | None = None, model_name: str | None = None
) -> Front:
    with ExitStack() as stack:
        job = Run(problem, options, model, model_name, stack)
        try:
            while not job.finished:
                job.step()
        except KeyboardInterrupt:
            job.evaluate.interrupted = True
    return job.result()


class Run:
    """Steps the search, and reports on it. What must be closed afterwards goes on `stack`."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        model: Model | InContext | None,
        model_name: str | None,
        stack: ExitStack,
    ) -> None:
        self.problem, self.options, settings = problem, options, options.settings
        self.model_name = model_name if settings.diffusion else None
        if options.n * problem.n_var * problem.n_obj > MAX_CELLS:
            raise SpreadZooError(f"n × variables × objectives is past the limit of {MAX_CELLS:,}. Lower n.")
        if settings.paper and isinstance(model, InContext):
            raise SpreadZooError(f'preset="paper" needs a DiT-MOO or no weights, and {model_name} is a general model.')
        objectives, ref_point = problem.objectives, None
        if options.ref_point is not None:
            ref_point = objectives.vector(options.ref_point, "ref_point") * objectives.signs
        start = self._start(options.start)
        self.steps = math.inf if options.budgeted and options.steps is None else settings.steps
        self._idle, self._stopped = 0, False

        calls = stack.enter_context(closing(Calls(problem.function, options.executor, options.workers)))
        journal = None if options.state is None else stack.enter_context(closing(Journal(options.state, problem)))
        self.evaluate = Evaluator(problem, options.max_evals, options.max_time, calls, journal)
        recovered = self.evaluate.recover()
        # A resumed run must not draw again the designs that it began with.
        rng = np.random.default_rng(None if options.seed is None else [options.seed, self.evaluate.n_evals])
        self.search = (PaperSearch if settings.paper else Search)(
            self.evaluate, options.n, settings, model, ref_point, rng, start
        )
        for first in range(0, len(recovered), 1000):
            self.search.select(recovered[first : first + 1000])
        if options.progress:
            self._show_progress(stack)

    def _start(self, start: Any) -> np.ndarray | None:
        if start is None:
            return None
        space = self.problem.space
        X = space.inside(start.X if isinstance(start, Front) else start, "start")
        return space.encode(X) if len(X) else None

    def _show_progress(self, stack: ExitStack) -> None:
        from tqdm.auto import tqdm

        layout = "Sampling {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        bar = stack.enter_context(tqdm(total=1000, bar_format=layout, miniters=0))
        evaluate = self.evaluate

        def refresh() -> None:
            bar.set_postfix_str(f"{evaluate.n_evals:,} evaluations", refresh=False)
            bar.update(int(1000 * min(1, max(evaluate.spent, evaluate.n_steps / self.steps))) - bar.n)

        evaluate.on_progress = refresh
        stack.callback(refresh)

    @property
    def stalled(self) -> bool:
        return self._idle >= PATIENCE

    @property
    def finished(self) -> bool:
        evaluate = self.evaluate
        if evaluate.interrupted or self._stopped:
            return True
        return self.search.archive is not None and (
            evaluate.spent >= 1 or evaluate.n_steps >= self.steps or self.stalled
        )

    def step(self) -> None:
        evaluate, before = self.evaluate, self.evaluate.n_evals
        self.search.step()
        evaluate.n_steps += 1
        self._idle = self._idle + 1 if evaluate.n_evals == before else 0
        if self.search.archive is None:
            evaluate.give_up()
        if self.options.callback is not None:
            self._stopped = bool(self.options.callback(self.front()))

    def best(self) -> Points:
        """The front so far, in the order of the user's first objective."""
        archive = self.search.archive
        if archive is None:  # Ctrl-C came before any result
            raise KeyboardInterrupt
        points = archive.front
        if len(points) > self.options.n:
            points = Archive(points, self.options.n, archive.ref_point).points
        return points[np.lexsort((points.F * self.problem.objectives.signs).T[::-1])]

    def front(self) -> Front:
        evaluate, problem, points = self.evaluate, self.problem, self.best()
        return Front(
            problem.space.decode(points.U),
            points.F * problem.objectives.signs,
            evaluate.constraints_of(points),
            problem.space,
            problem.objectives,
            n_evals=evaluate.n_evals,
            n_grads=evaluate.n_grads,
            n_failed=evaluate.n_failed,
            n_steps=evaluate.n_steps,
            seconds=evaluate.seconds,
            model=self.model_name,
            interrupted=evaluate.interrupted,
        )

    def result(self) -> Front:
        """The final front, with a warning for each thing that the user should know about it."""
        front, notes = self.front(), self.evaluate.notes()
        if not front.feasible:
            notes.append("No feasible design was found: these are the least violating.")
        elif (
            self.options.ref_point is not None
            and not (self.search.ref_point > front.F * front.objectives.signs).all(1).any()
        ):
            notes.append("No design is better than ref_point in every objective, so it had no effect.")
        for note in notes:
            warnings.warn(note, stacklevel=4)
        return front
