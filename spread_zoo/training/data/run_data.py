"""The DataModule of a model of variants, which trains on every evaluation of several runs."""

import warnings
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from spread_zoo.errors import whole
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.scaling import Scale
from spread_zoo.surrogates.warping import AsinhWarp
from spread_zoo.training.data.base import Budget, ExampleData, Samples
from spread_zoo.training.data.run_list import RunList
from spread_zoo.training.data.runs import StoredRun, shared_constraints

# These limits keep a checkpoint below 4 MB.
MAX_INPUTS = 600
MAX_CONSTRAINTS = 64
MAX_DESIGNS = 400
MAX_RUNS = 100

MAX_ROWS = 20_000  # a longer run is thinned to its front and a random sample of this size
LARGEST = 1e30  # some functions mark a failure with a value that float32 cannot hold
MIN_SPREAD = 0.1  # an input's range is 2; this floor keeps one that barely varied from being magnified


class RunData(ExampleData):
    """Runs on variants of one problem. Variables and objectives are matched by name, and bounds may differ.

    Args:
        runs: State files, studies and tables, which cost no evaluation, and problems, which are solved first. In
            Python, DataFrames, `Front`s and `Problem`s are accepted too.
        variables: As for `Problem`. Needed only if all runs are tables.
        objectives: As for `Problem`. Needed only if all runs are tables.
        constraints: Constraints as text, for tables that have no columns g1, g2, ... The default is those that
            all other runs share.
        evals: The number of evaluations for each problem. The default is 100 for each variable.
        batch_size: The number of examples in a batch, on each rank.
        steps_per_epoch: The number of batches between validations, and between saves.
        seed: The seed of the runs and the batches.
    """

    def __init__(
        self,
        runs: list[Any],
        variables: Any = None,
        objectives: Any = None,
        constraints: Any = None,
        evals: int | None = None,
        batch_size: int = 384,
        steps_per_epoch: int = 200,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.runs = RunList.of(runs, variables, objectives, constraints, evals)
        self.space, self.objectives, self.n_jobs = self.runs.space, self.runs.objectives, len(self.runs.problems)
        self.inputs = Inputs(self.space, self.space)
        whole("The number of inputs, two for each number and one for each label,", self.inputs.size, 1, MAX_INPUTS)
        whole("The number of runs", len(self.runs.planned), 1, MAX_RUNS)
        self.record = self.runs.record | {"taught_by": "every evaluation of its runs"}

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        return cls(problem.within(budget), seed=seed)

    def job(self, index: int) -> Samples:
        return self.runs.solve(index, self.seed)

    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        """Return inputs, run numbers and outputs. Also set `n_run`, and the `buffers` that the network stores."""
        rng = np.random.default_rng(self.seed)
        runs = [_thinned(run, rng) for run in self.runs.completed(samples)]
        self.n_run = len(runs)
        numbers = np.repeat(np.arange(len(runs)), [len(run.X) for run in runs])
        inputs = self.inputs(self.space.encode(np.vstack([run.X for run in runs])))[0]
        scales = np.array([inputs.mean(0), np.maximum(inputs.std(0), MIN_SPREAD)], np.float32)
        inputs = (inputs - scales[0]) / scales[1]
        Y = self._outputs(runs).clip(-LARGEST, LARGEST)
        warps = AsinhWarp.fitted(np.hstack([inputs, np.eye(len(runs))[numbers]]), Y)
        self.buffers = {"designs": self._designs(runs), "input_scales": scales, "warps": np.array(warps)}
        return torch.from_numpy(inputs).float(), torch.from_numpy(numbers), torch.from_numpy(warps(Y)).float()

    def _outputs(self, runs: list[StoredRun]) -> np.ndarray:
        """Stack the objectives, the constraints that are nearest to being active, and a failure flag if any is set."""
        keys, tables = shared_constraints(runs)
        G = np.vstack(tables)
        varied = [j for j, g in enumerate(G.T) if len(np.unique(g[np.isfinite(g)])) > 1]
        nearness = np.array(
            [np.nanquantile(G[:, j], 0.95) / np.nanstd(G[:, j].clip(-LARGEST, LARGEST)) for j in varied]
        )
        if len(varied) > MAX_CONSTRAINTS:
            warnings.warn(
                f"The runs have {len(varied):,} constraints, past the limit of {MAX_CONSTRAINTS} that a model learns. "
                "It learns those that come nearest to being active. The search still respects all of them.",
                stacklevel=2,
            )
        learnt = sorted(varied[place] for place in np.argsort(-nearness, kind="stable")[:MAX_CONSTRAINTS])
        self.constraints = [key if j in learnt else "" for j, key in enumerate(keys)]
        failed = np.concatenate([run.failed for run in runs])
        F = self.objectives.minimised(np.vstack([run.F for run in runs]))
        return np.column_stack([F, G[:, learnt], *([failed - 0.5] if failed.any() else [])])

    def _designs(self, runs: list[StoredRun]) -> np.ndarray:
        """Choose designs from the runs' fronts by farthest-point sampling of their scaled objective values."""
        fronts = [run[run.front] for run in runs if run.feasible.any()]
        values = [self.objectives.minimised(front.F) for front in fronts]
        places = np.vstack([Scale.of(F, F)(F) for F in values])
        middle = int(places.max(1).argmin())
        rows = [middle, *farthest(places, places[[middle]], MAX_DESIGNS - 1)]
        return self.space.encode(np.vstack([front.X for front in fronts])[rows])


def _thinned(run: StoredRun, rng: np.random.Generator) -> StoredRun:
    if len(run.X) <= MAX_ROWS:
        return run
    return run[np.union1d(run.front[:MAX_ROWS], rng.choice(len(run.X), MAX_ROWS, replace=False))]
