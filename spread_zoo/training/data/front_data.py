"""DiT-MOO's training data, from problems."""

from typing import Any, Literal

import numpy as np
from torch import Tensor

from spread_zoo.api import solve
from spread_zoo.benchmarks.resolve import as_problem, named_problem
from spread_zoo.errors import SpreadZooError, flag, unknown, whole
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.box import to_network
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.truncation import by_crowding
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.training.data.base import ExampleData, Samples, Trial, seed_of


class FrontData(ExampleData):
    """The fronts that the sampler finds on a group of problems of one size.

    Args:
        problems: Benchmarks' names, `file.py:name`, `module:name`, or in Python the problems themselves.
        n_var: The size of the benchmarks, where they have a choice.
        n_obj: Likewise.
        runs: Runs of the sampler on each problem.
        n: Points in each run.
        steps: Steps of each run.
        source: "uniform" takes runs × n Latin hypercube points instead, as the SPREAD paper does.
        validate: Whether validation evaluates 64 designs on each problem, to report front quality.
        batch_size: Examples in a batch, on each rank.
        steps_per_epoch: Batches between validations, and between saves.
        seed: For the runs and the batches.
    """

    def __init__(
        self,
        problems: list[Any],
        n_var: int | None = None,
        n_obj: int | None = None,
        runs: int = 4,
        n: int = 200,
        steps: int = 60,
        source: Literal["sampler", "uniform"] = "sampler",
        validate: bool = True,
        batch_size: int = 256,
        steps_per_epoch: int = 200,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        given = problems if isinstance(problems, list | tuple) else [problems]
        self.problems = [named_problem(p, n_var, n_obj) if isinstance(p, str) else as_problem(p) for p in given]
        if len({(problem.n_var, problem.n_obj) for problem in self.problems}) != 1:
            raise SpreadZooError(f"A group needs one or more problems, all of one size; got {self.problems}.")
        if source not in ("sampler", "uniform"):
            raise unknown("source", source, ["sampler", "uniform"])
        self.runs = whole("runs", runs)
        self.n = whole("n", n)
        self.source = source
        self.validate = flag("validate", validate)
        self.options: dict[str, Any] = {"model": None, "steps": whole("steps", steps)}  # for `solve`
        self.space = self.problems[0].space
        self.objectives = self.problems[0].objectives
        taught_by = "fronts that the sampler found" if source == "sampler" else "Latin hypercube points"
        self.record = {"problems": [problem.name for problem in self.problems], "taught_by": taught_by}
        if self.problems[0].benchmark is not None:
            self.record["benchmark"] = self.problems[0].benchmark

    @property
    def n_jobs(self) -> int:
        return len(self.problems) * self.runs

    def job(self, index: int) -> Samples:
        problem = self.problems[index // self.runs]
        seed = seed_of(self.seed, index)
        if self.source == "uniform":
            U = latin_hypercube(self.n, problem.n_var, np.random.default_rng(seed))
            points = Evaluator(problem)(U).points
            return Samples(points.U, points.F, self.n)
        fronts: list[Front] = []
        last = solve(problem, self.n, seed=seed, callback=fronts.append, **self.options)
        # The archive keeps turning over once it has converged, so its late states are more data for free.
        late = np.unique(np.linspace(0.7 * len(fronts), len(fronts) - 1, 6).astype(int))
        return Samples.of([*(fronts[step] for step in late[:-1]), last])

    def examples(self, samples: list[Samples]) -> tuple[Tensor, Tensor]:
        U, F = np.vstack([part.U for part in samples]), np.vstack([part.F for part in samples])
        self.scaler = ObjectiveScaler.fit(F)
        for problem, part in zip(self.problems, samples[:: self.runs] if self.validate else (), strict=False):
            front = part.F[-self.n :][nondominated(part.F[-self.n :])]
            front = front[by_crowding(front, 64)]
            self.trials.append(Trial(problem, self.scaler(front), front))
        return to_network(U), self.scaler(F)
