"""The DataModule of `general-dit`, and the teacher that makes its targets from the true function."""

import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spread_zoo.engine.trust_region.regions import SolvedTrials
from spread_zoo.engine.trust_region.source import TrustRegions
from spread_zoo.engine.trust_region.subproblem import solve
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.evaluation.explore import run_search
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import build_search
from spread_zoo.kinds.general_dit.coordinates import TINY
from spread_zoo.kinds.general_dit.network import StepNetwork, TrialContext
from spread_zoo.kinds.general_dit.problems import Engineered
from spread_zoo.kinds.general_dit.refinement import ScoredCandidates, StepRefiner
from spread_zoo.kinds.general_dit.weights import TrialTarget
from spread_zoo.kinds.on_policy import OnPolicyData
from spread_zoo.utils.files import read_arrays, replacing

HOLD_OUT_EVERY = 10  # one run in this many is held out for validation
VALIDATION_BATCH = 256
COSTS = ("evaluations", "gradients", "data_seconds")
FIELDS = TrialContext._fields + TrialTarget._fields
EVALS_PER_VARIABLE = 20  # the budget of a run
STOP_RANGE = (0.35, 1.2)  # a run stops after a share of its budget that is drawn from this range
RECORDED_SHARE = 0.7  # of a run's steps, which give examples
RADIUS_IN_UNITS, MIN_RADIUS = 3.0, 0.1  # of the region in which the teacher looks for the best step
NEAR_MISS = 0.5  # a slightly infeasible design is informative, so it earns this share of its gain after repair
FEASIBILITY_GAIN = 0.1  # the gain for removing all of a violation, as a share of the front's span
Examples = tuple[Tensor, ...]  # examples with the same number of variables, in the order of `FIELDS`


class TrialData(OnPolicyData):
    """Trust-region trials from short runs on generated problems, each with the best step on the true function.

    Runs are made in rounds and shared among the ranks, and training draws from all rounds so far. The runs of the
    first round use no weights. Later ones are steered by the current weights.

    Args:
        runs: The number of generated problems in a round.
        rounds: The number of rounds.
        epochs_per_round: The number of epochs between rounds. With 0, all rounds are made at the start, which suits a
            `folder` that already holds them.
        variables: The numbers of variables, which the problems take in turn.
        folder: A folder that caches the runs, and that trainings can share. By default, each training has its own.
        batch_size: The number of trials in a batch, on each rank.
        steps_per_epoch: The number of batches in an epoch. Each epoch ends with a validation and a save.
        seed: The seed of the problems, the runs and the batches.
    """

    n_indices = 2**23

    def __init__(
        self,
        runs: int = 120,
        rounds: int = 2,
        epochs_per_round: int = 1,
        variables: tuple[int, ...] = (4, 6, 8, 11, 6, 8, 16),
        folder: str | None = None,
        batch_size: int = 64,
        steps_per_epoch: int = 500,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.runs, self.rounds = whole("runs", runs), whole("rounds", rounds)
        self.epochs_per_round = whole("epochs_per_round", epochs_per_round, 0)
        self.variables = [whole("variables", d, 2, 100) for d in variables]
        if not self.variables:
            raise SpreadZooError("variables must hold at least one number.")
        self.folder = folder
        self.record = {"problems": ["generated problems"], "taught_by": "a solver on the true functions"}
        self.costs: dict[str, int] = {}  # of this rank's runs
        self.groups: list[Examples] = []
        self.held_out: list[Examples] = []
        self._runs: dict[int, dict[str, np.ndarray]] = {}

    def refresh(self, network: StepNetwork, epoch: int, rank: int, world: int) -> None:
        """Make or read this rank's runs of the rounds that are due."""
        rounds = min(1 + epoch // self.epochs_per_round, self.rounds) if self.epochs_per_round else self.rounds
        due = [number for number in range(rank, rounds * self.runs, world) if number not in self._runs]
        if self.groups and not due:
            return
        self._runs |= {number: self._run(network, number) for number in due}
        usable = {number: run for number, run in self._runs.items() if FIELDS[0] in run}
        held_out = [usable.pop(number) for number in list(usable) if (number // world + 1) % HOLD_OUT_EVERY == 0]
        self.groups = _by_size(list(usable.values()))
        self.held_out = _by_size(held_out) or self.groups
        if not self.groups:
            raise SpreadZooError("The runs gave nothing to train on. Make more runs: at least one for each rank.")
        self.costs = {name: round(float(sum(run[name] for run in self._runs.values()))) for name in COSTS}
        self.costs["examples"] = sum(len(group[0]) for group in self.groups)

    def _run(self, network: StepNetwork, number: int) -> dict[str, np.ndarray]:
        d, steers = self.variables[number % len(self.variables)], number >= self.runs
        folder = self.cache if self.folder is None else Path(self.folder).expanduser()
        path = folder and folder / f"{self.seed}-{number}-{d}.npz"
        if saved := read_arrays(path):
            return saved
        started = time.perf_counter()
        run = _record_run(network, d, steers, np.random.default_rng([self.seed, 1, number]))
        run["data_seconds"] = np.array(time.perf_counter() - started)
        if path:
            with replacing(path) as draft:
                np.savez(draft, allow_pickle=False, **run)
        return run

    def batch(self, indices: Tensor) -> Examples:
        """Return examples from one group. The first index picks the group, in proportion to its size."""
        ends = np.cumsum([len(group[0]) for group in self.groups])
        group = self.groups[int(np.searchsorted(ends, int(indices[0]) % ends[-1], side="right"))]
        rows = indices.cpu() % len(group[0])
        return tuple(part[rows] for part in group)

    def held_out_batches(self) -> list[Examples]:
        splits = ([part.split(VALIDATION_BATCH) for part in group] for group in self.held_out)
        return [batch for parts in splits for batch in zip(*parts, strict=True)]


def _by_size(runs: list[dict[str, np.ndarray]]) -> list[Examples]:
    """Group the examples of these runs by their number of variables."""
    groups = defaultdict(list)
    for run in runs:
        groups[run["best"].shape[1]].append(run)
    return [
        tuple(torch.from_numpy(np.concatenate([run[name] for run in group])) for name in FIELDS)
        for group in groups.values()
    ]


class _Teacher(StepRefiner):
    """Records trials and their targets. Unless it `steers`, the run goes on as it would with no weights."""

    def __init__(self, network: StepNetwork, problem: Engineered, steers: bool) -> None:
        super().__init__(network)
        self.problem, self.steers = problem, steers
        self.examples: list[tuple[np.ndarray, ...]] = []
        self.evaluations = self.gradients = 0

    def __call__(self, solved: SolvedTrials, rng: Generator) -> np.ndarray:
        self.record.update(solved)
        recorded = rng.random() < RECORDED_SHARE
        if not (recorded or self.steers):
            return solved.designs[:0]
        candidates, self._warp = self.candidates(solved, rng), solved.warp
        if recorded:
            self.examples.append((*candidates.context, *self._target(candidates)))
        return candidates.best if self.steers else solved.designs[:0]

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the true values and gradients, so that the teacher can be the model of a subproblem."""
        self.gradients += 1
        unwarped = self._warp.inverse(U)
        values, gradients = self.problem.linearised(unwarped)
        return values, gradients / self._warp.slope(unwarped)[:, None]

    def _outputs(self, U: np.ndarray) -> np.ndarray:
        self.evaluations += U.size // U.shape[-1]
        return self.problem.outputs(self._warp.inverse(U.reshape(-1, U.shape[-1]))).reshape(*U.shape[:-1], -1)

    def _target(self, candidates: ScoredCandidates) -> TrialTarget:
        local = candidates.local
        radii = np.maximum(RADIUS_IN_UNITS * local.unit, MIN_RADIUS)[:, None] * np.full(local.d, local.d**0.5)
        best = [solve(self, trial.goal, trial.centre, r) for trial, r in zip(local.solved.trials, radii, strict=True)]
        best_steps = local.steps(np.array(best)[:, None])[:, 0]
        parts = best_steps, local.steps(candidates.U), candidates.features, self._gains(candidates)
        return TrialTarget(*(np.nan_to_num(part).astype(np.float32) for part in parts))

    def _gains(self, candidates: ScoredCandidates) -> np.ndarray:
        """Return the true gains, divided by the best one plus the region's usual gain, so tiny gains count little."""
        local, trials, m = candidates.local, candidates.local.solved.trials, self.problem.m
        values, at_centres = self._outputs(candidates.U), self._outputs(local.centres[:, None])
        baseline = local.baseline
        if self.problem.noise.any():
            on_front = local.goal(self._outputs(local.solved.front.U[None])).min(1, keepdims=True)
            baseline = np.where([[trial.region.centre is None] for trial in trials], on_front, local.goal(at_centres))
        norms = np.linalg.norm([self.linearised(centre[None])[1][0] for centre in local.centres], axis=2)[:, None]
        # The approximate distances of the candidates and the centres from the feasible region.
        outside, centre_outside = (
            (part[..., m:-1] / (norms[..., m:-1] + TINY)).clip(0).sum(2) for part in (values, at_centres)
        )
        gains = baseline - local.goal(values)
        repaired = gains - 2 * outside * np.linalg.norm(local.ends.gradient[:, :1], axis=2)
        gains = np.where(outside > 0, NEAR_MISS * repaired, gains)
        removed = FEASIBILITY_GAIN * (1 - outside / (centre_outside + TINY) + (outside == 0)) / 2
        gains = np.where([[trial.violation > 0] for trial in trials], removed, gains).clip(0) * (values[..., -1] <= 0)
        return gains / (gains.max(1, keepdims=True) + [[trial.region.gain + 1e-4] for trial in trials])


def _record_run(network: StepNetwork, d: int, steers: bool, rng: Generator) -> dict[str, np.ndarray]:
    """Run on a new problem with d variables. Return the examples by the names in `FIELDS`, and what they cost."""
    generated, seed = Engineered(rng, d), int(rng.integers(2**31))
    problem, options = generated.problem(seed), Options(seed=seed, max_evals=EVALS_PER_VARIABLE * d)
    search = build_search(problem, options, None, None)
    teacher, end = _Teacher(network, generated, steers), rng.uniform(*STOP_RANGE) * EVALS_PER_VARIABLE * d
    for source in search.engine.mixture.sources.values():
        if isinstance(source, TrustRegions):
            source.refiner = teacher
    driver = run_search(search, problem, options, lambda job: job.driver.n_evals >= end).driver
    costs = {"evaluations": np.array(driver.n_evals + teacher.evaluations), "gradients": np.array(teacher.gradients)}
    return costs | dict(zip(FIELDS, map(np.concatenate, zip(*teacher.examples, strict=True)), strict=False))
