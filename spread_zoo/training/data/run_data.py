"""The training data of a model of variants: every evaluation of several runs."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.errors import whole
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.kinds.variants.prior import Warps
from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.scaling import Scale
from spread_zoo.training.data.base import Samples
from spread_zoo.training.data.matching import shared_constraints
from spread_zoo.training.data.run_list_data import RunListData
from spread_zoo.training.data.runs import Run

# These keep a checkpoint below 4 MB.
MOST_INPUTS = 600
MOST_CONSTRAINTS = 64
MOST_DESIGNS = 400
MOST_RUNS = 100

MOST_ROWS = 20_000  # of a run: its front, and a sample of the rest
LARGEST = 1e30  # some functions mark a failure with a value that float32 cannot hold
LEAST_SPREAD = 0.1  # of an input, whose range is 2: one that barely moved in the runs is not magnified


class RunData(RunListData):
    """Runs on variants of one problem. Variables and objectives are matched by name, and bounds may differ.

    Args:
        runs: State files, studies and tables, which cost no evaluation; and problems, which are solved first. In
            Python also frames, `Front`s, and the problems themselves.
        variables: As for `Problem`. Needed only if all runs are tables.
        objectives: Likewise.
        constraints: Text, for tables with no columns g1, g2, ... By default, what the other runs have in common.
        evals: Evaluations for each problem; 100 for each variable by default.
        batch_size: Examples in a batch, on each rank.
        steps_per_epoch: Batches between validations, and between saves.
        seed: For the runs and the batches.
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
        super().__init__(runs, (variables, objectives, constraints, evals), batch_size, steps_per_epoch, seed)
        self.inputs = Inputs(self.space, self.space)
        whole("The number of inputs, two for each number and one for each label,", self.inputs.size, 1, MOST_INPUTS)
        whole("The number of runs", len(self.runs.outlines), 1, MOST_RUNS)
        self.record = self.runs.record | {"taught_by": "every evaluation of its runs"}
        self.keys: list[str] = []  # of the constraints; "" for one that is not learnt
        self.buffers: dict[str, np.ndarray] = {}  # the network's
        self.n_run = 0

    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        rng = np.random.default_rng(self.seed)
        runs = [_thinned(run, rng) for run in self.runs.runs(samples)]
        self.n_run = len(runs)
        numbers = np.repeat(np.arange(len(runs)), [len(run.X) for run in runs])
        inputs = self.inputs(self.space.encode(np.vstack([run.X for run in runs])))[0]
        scales = np.array([inputs.mean(0), np.maximum(inputs.std(0), LEAST_SPREAD)], np.float32)
        inputs = (inputs - scales[0]) / scales[1]
        Y = self._outputs(runs).clip(-LARGEST, LARGEST)
        warps = Warps.fitted(np.hstack([inputs, np.eye(len(runs))[numbers]]), Y)
        self.buffers = {"designs": self._designs(runs), "input_scales": scales, "warps": np.array(warps)}
        return torch.from_numpy(inputs).float(), torch.from_numpy(numbers), torch.from_numpy(warps(Y)).float()

    def _outputs(self, runs: list[Run]) -> np.ndarray:
        """The objectives, the constraints that come nearest to being active, and whether designs failed, if any did."""
        keys, tables = shared_constraints(runs)
        G = np.vstack(tables)
        varied = [j for j, g in enumerate(G.T) if len(np.unique(g[np.isfinite(g)])) > 1]
        nearness = np.array(
            [np.nanquantile(G[:, j], 0.95) / np.nanstd(G[:, j].clip(-LARGEST, LARGEST)) for j in varied]
        )
        if len(varied) > MOST_CONSTRAINTS:
            warnings.warn(
                f"The runs have {len(varied):,} constraints, past the limit of {MOST_CONSTRAINTS} that a model learns. "
                "It learns those that come nearest to being active. The search still heeds all of them.",
                stacklevel=2,
            )
        learnt = sorted(varied[place] for place in np.argsort(-nearness, kind="stable")[:MOST_CONSTRAINTS])
        self.keys = [key if j in learnt else "" for j, key in enumerate(keys)]
        failed = np.concatenate([run.failed for run in runs])
        F = self.objectives.minimised(np.vstack([run.F for run in runs]))
        return np.column_stack([F, G[:, learnt], *([failed - 0.5] if failed.any() else [])])

    def _designs(self, runs: list[Run]) -> np.ndarray:
        """Of the fronts, each as far as can be from the earlier ones in its place along the front."""
        fronts = [run[run.front] for run in runs if run.feasible.any()]
        values = [self.objectives.minimised(front.F) for front in fronts]
        places = np.vstack([Scale.of(F, F)(F) for F in values])
        middle = int(places.max(1).argmin())
        rows = [middle, *farthest(places, places[[middle]], MOST_DESIGNS - 1)]
        return self.space.encode(np.vstack([front.X for front in fronts])[rows])


def _thinned(run: Run, rng: np.random.Generator) -> Run:
    if len(run.X) <= MOST_ROWS:
        return run
    return run[np.union1d(run.front[:MOST_ROWS], rng.choice(len(run.X), MOST_ROWS, replace=False))]
