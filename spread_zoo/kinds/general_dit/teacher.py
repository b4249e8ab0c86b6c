"""Examples for the DiT-MOO for any size: the trials of a run on a generated problem, and what each should have been."""

from typing import Any

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.regions import Step
from spread_zoo.engine.trust_region.source import TrustRegions
from spread_zoo.engine.trust_region.subproblem import solve
from spread_zoo.evaluation.explore import watch
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import search_for
from spread_zoo.kinds.general_dit.frame import TINY
from spread_zoo.kinds.general_dit.network import Context, Denoiser
from spread_zoo.kinds.general_dit.problems import Engineered
from spread_zoo.kinds.general_dit.refinement import Draw, StepRefiner
from spread_zoo.kinds.general_dit.weights import Answer

FIELDS = Context._fields + Answer._fields
BUDGET = 20  # evaluations for each variable
CUT = (0.35, 1.2)  # a run ends after a share of its budget that is drawn from this range
TAUGHT = 0.7  # the share of a run's steps that give examples
REACH = (3.0, 0.1)  # of the teacher's step: in the trial's units, and at least
NEAR_MISS = 0.5  # a design just past a constraint teaches the models, and earns this share of what its repair would
FEASIBILITY = 0.1  # the gain, in spans of the front, that removing all of a violation counts as


class Teacher(StepRefiner):
    """Records trials with their answers. Unless it `steers`, the run goes as it would with no weights."""

    def __init__(self, denoiser: Denoiser, problem: Engineered, steers: bool) -> None:
        super().__init__(denoiser)
        self.problem, self.steers = problem, steers
        self.examples: list[tuple[np.ndarray, ...]] = []
        self.evaluations = self.gradients = 0

    def __call__(self, step: Step, rng: Generator) -> np.ndarray:
        self.record.update(step)
        taught = rng.random() < TAUGHT
        if not (taught or self.steers):
            return step.solved[:0]
        draw = self.draw(step, rng)
        if taught:
            self.examples.append((*draw.context, *self._answer(draw)))
        return draw.chosen if self.steers else step.solved[:0]

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With this, the teacher stands in for the local models of a subproblem."""
        self.gradients += 1
        return self.problem.linearised(U)

    def _outputs(self, U: np.ndarray) -> np.ndarray:
        self.evaluations += U.size // U.shape[-1]
        return self.problem.outputs(U.reshape(-1, U.shape[-1])).reshape(*U.shape[:-1], -1)

    def _answer(self, draw: Draw) -> Answer:
        frame = draw.frame
        truth: Any = self
        radii = np.maximum(REACH[0] * frame.unit, REACH[1])[:, None] * np.full(frame.d, frame.d**0.5)
        best = [solve(truth, plan.goal, plan.centre, r) for plan, r in zip(frame.step.plans, radii, strict=True)]
        parts = frame.steps(np.array(best)[:, None])[:, 0], frame.steps(draw.U), draw.features, self._gains(draw)
        return Answer(*(np.nan_to_num(part).astype(np.float32) for part in parts))

    def _gains(self, draw: Draw) -> np.ndarray:
        """True gains, as shares of the best one plus what the region is used to: a tiny sure gain is worth little."""
        frame, plans, m = draw.frame, draw.frame.step.plans, self.problem.m
        values, at_centres = self._outputs(draw.U), self._outputs(frame.centres[:, None])
        before = frame.before
        if self.problem.noise.any():
            on_front = frame.goal(self._outputs(frame.step.front.U[None])).min(1, keepdims=True)
            before = np.where([[plan.region.centre is None] for plan in plans], on_front, frame.goal(at_centres))
        slopes = np.linalg.norm([self.linearised(centre[None])[1][0] for centre in frame.centres], axis=2)[:, None]
        past, centre_past = (
            (part[..., m:-1] / (slopes[..., m:-1] + TINY)).clip(0).sum(2) for part in (values, at_centres)
        )
        gains = before - frame.goal(values)
        repaired = gains - 2 * past * np.linalg.norm(frame.ends.gradient[:, :1], axis=2)
        gains = np.where(past > 0, NEAR_MISS * repaired, gains)
        removed = FEASIBILITY * (1 - past / (centre_past + TINY) + (past == 0)) / 2
        gains = np.where([[plan.violation > 0] for plan in plans], removed, gains).clip(0) * (values[..., -1] <= 0)
        return gains / (gains.max(1, keepdims=True) + [[plan.region.gain + 1e-4] for plan in plans])


def taught_run(denoiser: Denoiser, d: int, steers: bool, rng: Generator) -> dict[str, np.ndarray]:
    """The examples of one short run on a new problem, by the names in `FIELDS`; and what they cost."""
    generated, seed = Engineered(rng, d), int(rng.integers(2**31))
    problem, options = generated.problem(seed), Options(seed=seed, max_evals=BUDGET * d)
    search = search_for(problem, options, None, None)
    teacher, end = Teacher(denoiser, generated, steers), rng.uniform(*CUT) * BUDGET * d
    for source in search.engine.mixture.sources.values():
        if isinstance(source, TrustRegions):
            source.refiner = teacher
    driver = watch(search, problem, options, lambda job: job.driver.n_evals >= end).driver
    costs = {"evaluations": np.array(driver.n_evals + teacher.evaluations), "gradients": np.array(teacher.gradients)}
    return costs | dict(zip(FIELDS, map(np.concatenate, zip(*teacher.examples, strict=True)), strict=False))
