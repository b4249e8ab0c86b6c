"""The DataModules of a DiT-MOO: fronts that the sampler finds, or designs that the user has already evaluated."""

import warnings
import zipfile
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from torch import Tensor

from spread_zoo.api import solve
from spread_zoo.benchmarks.catalogue import as_problem, named_problem
from spread_zoo.errors import SpreadZooError, flag, unknown, whole
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.models.tensors import to_network
from spread_zoo.pareto.dominance import nondominated, ranks
from spread_zoo.pareto.truncation import by_crowding
from spread_zoo.problems.objectives import Objectives
from spread_zoo.results.front import Front
from spread_zoo.spaces.arrays import floats, in_order
from spread_zoo.spaces.space import Space, latin_hypercube
from spread_zoo.training.data.base import Budget, ExampleData, Samples, ValidationFront, seed_of

LATE_START, N_LATE = 0.7, 6  # each run gives this many fronts, evenly spaced from this share of its steps to the end
N_VALIDATION = 64  # the number of designs that validation evaluates on each problem


class FrontData(ExampleData):
    """The fronts that the sampler finds on a group of problems of one size.

    Args:
        problems: Names of benchmarks, `file.py:name`, `module:name`, or, in Python, the problems themselves.
        n_var: The number of variables, for benchmarks whose size can be chosen.
        n_obj: The number of objectives, for such benchmarks.
        runs: The number of runs of the sampler on each problem.
        n: The number of designs in each run's front.
        steps: The number of steps of each run.
        source: "uniform" takes runs × n Latin hypercube points instead, as the SPREAD paper does.
        validate: Whether validation evaluates 64 designs on each problem, to report front quality.
        batch_size: The number of examples in a batch, on each rank.
        steps_per_epoch: The number of batches between validations, and between saves.
        seed: The seed of the runs and the batches.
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
        self.n_jobs = len(self.problems) * self.runs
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

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        data = cls(
            [as_problem(problem)], runs=2 if budget.max_evals is None else 1, validate=budget.unlimited, seed=seed
        )
        data.options |= budget.per_job(data.n_jobs)
        if budget.max_evals is not None:
            data.options["steps"] = None
        return data

    def job(self, index: int) -> Samples:
        problem = self.problems[index // self.runs]
        seed = seed_of(self.seed, index)
        if self.source == "uniform":
            U = latin_hypercube(self.n, problem.n_var, np.random.default_rng(seed))
            points = Evaluator(problem)(U).points
            return Samples(points.U, points.F, self.n)
        fronts: list[Front] = []
        last = solve(problem, self.n, seed=seed, callback=fronts.append, **self.options)
        # The front keeps changing after it has converged, so its late states give more data at no cost.
        late = np.unique(np.linspace(LATE_START * len(fronts), len(fronts) - 1, N_LATE).astype(int))
        return Samples.of([*(fronts[step] for step in late[:-1]), last])

    def examples(self, samples: list[Samples]) -> tuple[Tensor, Tensor]:
        U, F = np.vstack([part.U for part in samples]), np.vstack([part.F for part in samples])
        self.scaler = ObjectiveScaler.fit(F)
        for problem, part in zip(self.problems, samples[:: self.runs] if self.validate else (), strict=False):
            front = part.F[-self.n :][nondominated(part.F[-self.n :])]
            front = front[by_crowding(front, N_VALIDATION)]
            self.validation_fronts.append(ValidationFront(problem, self.scaler(front), front))
        return to_network(U), self.scaler(F)


class ArrayData(ExampleData):
    """Designs and their objective values. There is no function to evaluate, so validation reports only the loss.

    Args:
        designs: An array (n, d), or a .npy file, or `file.npz:name`.
        values: The objective values (n, m), in any of the same forms.
        variables: As for `Problem`. Give those of the problem to be sampled. The default is the range of the data.
        objectives: As for `Problem`. By default all are minimised.
        keep: The share of the rows to learn from. They are chosen by non-dominated rank.
        batch_size: The number of examples in a batch, on each rank.
        steps_per_epoch: The number of batches between validations, and between saves.
        seed: The seed of the batches.
    """

    n_jobs = 1

    def __init__(
        self,
        designs: Any,
        values: Any,
        variables: Any = None,
        objectives: Any = None,
        keep: float = 0.2,
        batch_size: int = 256,
        steps_per_epoch: int = 200,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        space = None if variables is None else Space(variables)
        goals = None if objectives is None else Objectives(objectives)
        if space is not None and hasattr(designs, "columns"):
            designs = space.by_name(designs, "designs")
        if goals is not None and hasattr(values, "columns"):
            values = in_order(values, goals.names, "values")
        X, F = _read_matrix(designs, "designs"), _read_matrix(values, "values")
        if len(X) != len(F):
            raise SpreadZooError(f"designs has {len(X)} rows, but values has {len(F)}.")
        if not 0 < keep <= 1:
            raise SpreadZooError(f"keep must be above 0 and at most 1, not {keep}.")
        finite = np.isfinite(X).all(1) & np.isfinite(F).all(1)
        if not finite.any():
            raise SpreadZooError("No row has finite designs and values.")
        if not finite.all():
            warnings.warn(f"{(~finite).sum()} of {len(X)} rows hold NaN or infinity, and are left out.", stacklevel=2)
        X, F = X[finite], F[finite]
        self.space = space or Space(np.column_stack([X.min(0), X.max(0)]))
        self.objectives = goals or Objectives(F.shape[1])
        if F.shape[1] != len(self.objectives):
            raise SpreadZooError(f"values has {F.shape[1]} columns, for {len(self.objectives)} objectives.")
        F = self.objectives.scored(F)
        self._all = Samples(self.space.encode(self.space.inside(X, "designs")), self.objectives.minimised(F), len(X))
        self.keep = keep
        self.record = {"problems": [], "taught_by": "the best rows of given arrays"}

    def job(self, index: int) -> Samples:
        rank = ranks(self._all.F)
        best = rank <= np.quantile(rank, self.keep)
        return Samples(self._all.U[best], self._all.F[best], self._all.n_evals)

    def examples(self, samples: list[Samples]) -> tuple[Tensor, Tensor]:
        self.scaler = ObjectiveScaler.fit(samples[0].F)
        return to_network(samples[0].U), self.scaler(samples[0].F)


def _read_matrix(given: Any, what: str) -> np.ndarray:
    try:
        if isinstance(given, str) and ".npz:" in given:
            path, _, name = given.rpartition(":")
            with np.load(path) as arrays:
                given = arrays[name]
        elif isinstance(given, str | Path):
            if Path(given).suffix != ".npy":
                raise ValueError("name a .npy file, or an array as file.npz:name")
            given = np.load(given)
        matrix = floats(given)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise SpreadZooError(f"Cannot read {what}: {error}.") from None
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise SpreadZooError(f"{what} must have one row for each design, not shape {matrix.shape}.")
    return matrix.reshape(len(matrix), -1)
