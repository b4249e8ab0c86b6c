"""The DataModule of `general`: contexts that are recorded during runs, with the Pareto set as their target."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from spread_zoo.benchmarks.catalogue import as_problem, named_problem
from spread_zoo.benchmarks.generated import Generated
from spread_zoo.engine.variation import choose_parents
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.evaluation.explore import run_search
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import build_search
from spread_zoo.evaluation.search_run import SearchRun
from spread_zoo.kinds.general.network import Context
from spread_zoo.kinds.general.proposer import GeneralProposer, make_context
from spread_zoo.kinds.general.weights import MIN_GAP, ParetoTarget
from spread_zoo.kinds.on_policy import OnPolicyData
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.points import Points
from spread_zoo.problems.problem import Problem
from spread_zoo.training.data.base import Budget

Example = tuple[Context, ParetoTarget]
NOISY_DESIGNS = 24  # in a context
RECORDED_SHARE = 0.4  # of a run's steps, which give a context
MAX_CONTEXTS = 40  # from a run on a user's problem; later ones have little left to teach
HELD_OUT = 12  # generated problems for validation
FINETUNING_RUNS = 8  # the most runs that `finetune` makes
FINETUNING_EVALS = 4000  # under a budget, it makes one more run for every so many evaluations


class ContextData(OnPolicyData):
    """Examples from runs on an endless stream of generated problems, or on your own problems.

    In each epoch, each rank draws new problems and solves them with the current weights. So the model is trained on
    the contexts that it will meet, at every stage of a run.

    Args:
        problems: Your own problems, as for `FrontData`, but of any sizes. They are solved in the first epoch only,
            and the best designs found stand in for their Pareto sets.
        runs: The number of generated problems in an epoch on each rank, or of runs on each of `problems`.
        most_variables: The largest number of variables of a generated problem.
        batch_size: The number of contexts in a batch, on each rank.
        steps_per_epoch: The number of batches in an epoch. Each epoch ends with a validation and a save.
        seed: The seed of the problems, the runs and the batches.
    """

    n_indices = 2**20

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
        self.options: dict[str, Any] = {}  # the budget of each run on `problems`
        self.examples: list[Example] = []
        self.held_out: list[Example] = []
        names = [problem.name for problem in self.problems] or ["generated problems"]
        taught_by = "fronts that the sampler found" if self.problems else "known Pareto sets"
        self.record = {"problems": names, "taught_by": taught_by, "evaluations": 0, "gradients": 0, "examples": 0}

    @property
    def n_jobs(self) -> int:
        return len(self.problems) * self.runs

    def refresh(self, model: GeneralProposer, epoch: int, rank: int) -> None:
        """Make an epoch's examples. They depend only on the arguments and the seed."""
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
        """Return the held-out examples. They come from runs with no weights, so that epochs can be compared."""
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
        is_solved: Callable[[Context], bool] = lambda context: False,
    ) -> tuple[list[Context], Points]:
        """Run until the budget ends or `is_solved`. Return the contexts of some of the steps, and the best points."""
        search, contexts = build_search(problem, options, model, None), []

        def after_step(job: SearchRun) -> bool:
            search.engine.select()
            state = search.engine.state
            if state is None or not (search.engine.n_steps == 1 or rng.random() < RECORDED_SHARE):
                return False
            contexts.append(make_context(state, choose_parents(state.archive, NOISY_DESIGNS, rng), rows, rng))
            return is_solved(contexts[-1])

        driver = run_search(search, problem, options, after_step).driver
        self.record["evaluations"] += driver.n_evals
        self.record["gradients"] += driver.n_grads
        best = search.best()
        assert best is not None
        return contexts, best

    def _generated(self, model: GeneralProposer | None, rows: int, rng: Generator) -> list[Example]:
        """Return the examples of one run on a new generated problem."""
        problem, targets = Generated(rng, self.most_variables), []
        n, budget = int(rng.choice([60, 100, 100, 200])), int(rng.choice([1500, 2500, 5000]))
        options = Options(n, int(rng.integers(2**31)), budget, effort="low")

        def is_solved(context: Context) -> bool:
            targets.append(ParetoTarget(*(part.astype(np.float32) for part in problem.geometry(context.noisy))))
            return bool(np.median(targets[-1].gap(context.noisy)) < 3 * MIN_GAP)

        contexts, _ = self._run(problem.problem(), options, model, rows, rng, is_solved)
        return list(zip(contexts, targets, strict=True))

    def _solved(self, problem: Problem, model: GeneralProposer, rng: Generator) -> list[Example]:
        """Return the examples of all runs on a user's problem. A target is the nearest design of their joint front."""
        contexts, fronts = [], []
        for _ in range(self.runs):
            options = Options(100, int(rng.integers(2**31)), **{"effort": "low", **(self.options or {"steps": 60})})
            recorded, front = self._run(problem, options, model, model.rows, rng)
            contexts += recorded[:MAX_CONTEXTS]
            fronts.append(front)
        best = Archive(Points.join(*fronts), 2000).front
        if best.violation.any():
            raise SpreadZooError("No feasible design was found, so there is nothing to train on.")
        U = best.U.astype(np.float32)
        return [(context, ParetoTarget(U[nearest(U, context.noisy, 1)[1][:, 0]])) for context in contexts]

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        """Split the runs and the budget among the ranks, since each rank makes runs of its own."""
        runs = FINETUNING_RUNS
        if budget.max_evals is not None:
            runs = min(runs, 1 + budget.max_evals // FINETUNING_EVALS)
            budget = budget._replace(max_evals=max(budget.max_evals // budget.ranks, 1))
        data = cls([as_problem(problem)], runs=-(-runs // budget.ranks), steps_per_epoch=200, seed=seed)
        data.options |= budget.per_job(data.n_jobs)
        return data
