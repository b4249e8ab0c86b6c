"""Examples for the general denoiser: moments of real runs, and where the Pareto set was."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch.utils.data import DataLoader

from spread_zoo.benchmarks.generated import Generated
from spread_zoo.benchmarks.resolve import as_problem, named_problem
from spread_zoo.engine.variation import choose_parents
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.evaluation.explore import watch
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import Run, search_for
from spread_zoo.kinds.general.network import Context
from spread_zoo.kinds.general.proposer import GeneralProposer, context_of
from spread_zoo.kinds.general.weights import CLOSE_ENOUGH, Answer
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.points import Points
from spread_zoo.problems.problem import Problem
from spread_zoo.training.data.base import TrainingData

Example = tuple[Context, Answer]
DESIGNS = 24  # noisy ones in a context
KEPT = 0.4  # the share of a run's steps that give a context
HELD_OUT = 12  # generated problems for validation


def _keep(contexts: list[Context], context: Context) -> bool:
    contexts.append(context)
    return False


class ContextData(TrainingData):
    """An endless stream of generated problems, or else a user's own.

    Each epoch, each rank draws new problems and runs the sampler on them with the weights as they are by then.
    So the contexts are those that the model will meet, at every stage of a run.

    Args:
        problems: As for `FrontData`, but of any sizes. They are run once, and their best designs stand in for
            their Pareto sets.
        runs: Generated problems in an epoch, on each rank; or runs on each of `problems`.
        most_variables: Of a generated problem.
        batch_size: Contexts in a batch, on each rank.
        steps_per_epoch: Batches between new problems, between validations, and between saves.
        seed: For the problems, the runs and the batches.
    """

    def __init__(
        self,
        problems: list[Any] | None = None,
        runs: int = 50,
        most_variables: int = 100,
        batch_size: int = 3,
        steps_per_epoch: int = 500,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        if isinstance(problems, str | Problem):
            problems = [problems]
        self.problems = [named_problem(p) if isinstance(p, str) else as_problem(p) for p in problems or ()]
        self.runs = whole("runs", runs)
        self.most_variables = whole("most_variables", most_variables, 2, 1000)
        self.options: dict[str, Any] = {}  # a budget for each run on `problems`
        self.examples: list[Example] = []
        self.held_out: list[Example] = []
        names = [problem.name for problem in self.problems] or ["generated problems"]
        taught_by = "fronts that the sampler found" if self.problems else "known Pareto sets"
        self.record = {"problems": names, "taught_by": taught_by, "evaluations": 0, "gradients": 0, "examples": 0}

    @property
    def n_jobs(self) -> int:
        return len(self.problems) * self.runs

    def refresh(self, model: GeneralProposer, epoch: int, rank: int) -> None:
        """Make an epoch's examples. They depend on the arguments and the seed alone."""
        rng = np.random.default_rng([self.seed, 1, epoch, rank])
        if self.problems and self.examples:
            return
        if self.problems:
            self.examples = [example for problem in self.problems for example in self._solved(problem, model, rng)]
        else:
            self.examples = [example for _ in range(self.runs) for example in self._generated(model, model.rows, rng)]
        if not self.examples:
            raise SpreadZooError("The runs gave nothing to train on. Allow more evaluations or time.")
        self.record["examples"] += len(self.examples)

    def validation(self, rows: int) -> list[Example]:
        """Runs with no weights on problems outside the stream, so that epochs can be compared."""
        if not (self.held_out or self.problems):
            rng = np.random.default_rng([self.seed, 2])
            record = dict(self.record)
            self.held_out = [example for _ in range(HELD_OUT) for example in self._generated(None, rows, rng)][::2]
            self.record = record | {"validation_evaluations": self.record["evaluations"] - record["evaluations"]}
        return self.held_out

    def _run(
        self,
        problem: Problem,
        options: Options,
        model: GeneralProposer | None,
        rows: int,
        rng: Generator,
        take: Callable[[Context], bool],
    ) -> Points:
        """The front of a run. `take` gets the contexts of some of its steps, and ends it by returning True."""
        search = search_for(problem, options, model, None)

        def after_step(job: Run) -> bool:
            search.engine.select()
            state = search.engine.state
            if state is None or not (search.engine.n_steps == 1 or rng.random() < KEPT):
                return False
            parents = choose_parents(state.archive, DESIGNS, rng)
            return take(context_of(state.archive, state.recent, parents, rows, rng))

        driver = watch(search, problem, options, after_step).driver
        self.record["evaluations"] += driver.n_evals
        self.record["gradients"] += driver.n_grads
        best = search.best()
        assert best is not None
        return best

    def _generated(self, model: GeneralProposer | None, rows: int, rng: Generator) -> list[Example]:
        problem = Generated(rng, self.most_variables)
        examples = []
        n = int(rng.choice([60, 100, 100, 200]))
        budget = int(rng.choice([1500, 2500, 5000]))

        def take(context: Context) -> bool:
            answer = Answer(*(part.astype(np.float32) for part in problem.geometry(context.noisy)))
            examples.append((context, answer))
            return bool(np.median(answer.error(context.noisy)) < 3 * CLOSE_ENOUGH)

        self._run(problem.problem(), Options(n, int(rng.integers(2**31)), budget, effort="low"), model, rows, rng, take)
        return examples

    def _solved(self, problem: Problem, model: GeneralProposer, rng: Generator) -> list[Example]:
        contexts: list[Context] = []
        fronts = []
        for _ in range(self.runs):
            options = Options(100, int(rng.integers(2**31)), **{"effort": "low", **(self.options or {"steps": 60})})
            seen: list[Context] = []
            fronts.append(self._run(problem, options, model, model.rows, rng, partial(_keep, seen)))
            contexts += seen[:40]  # later ones have little left to learn
        best = Archive(Points.join(*fronts), 2000).front
        if best.violation.any():
            raise SpreadZooError("No feasible design was found, so there is nothing to train on.")
        U = best.U.astype(np.float32)
        return [(context, Answer(U[nearest(U, context.noisy, 1)[1][:, 0]])) for context in contexts]

    def train_dataloader(self) -> DataLoader:
        """Numbers that pick examples, which differ in size and are made only when their epoch starts."""
        return self.batches_of((torch.arange(2**20),))

    def val_dataloader(self) -> DataLoader:
        return DataLoader([torch.zeros(1)], batch_size=None)  # type: ignore[arg-type]
