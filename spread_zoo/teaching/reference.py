"""Find the best designs that a budget allows on the held-out tasks. A model's scores are measured against these."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.gradient import TRIALS, GradientTeacher
from spread_zoo.teaching.held_out import HeldOut, feasible_values, padded
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.plan import Plan
from spread_zoo.teaching.search import searched

STEPS = 20  # at most, in the teacher's one round on the held-out tasks
TEACHER_SHARE = 2 / 3  # of a task's evaluations. A search gets the rest.
Sampler = Callable[[Pairs], np.ndarray]  # gives a model's design for each pair


@dataclass
class Reference:
    """The teacher answers the held-out pairs, and a search then goes on from its answers.

    Attributes:
        lookup: The held-out pairs, with the answers of the nearest taught ones.
        stored: The values of each task's designs in the state file. They count towards its budget.
        source: The model that is fine-tuned, if there is one.
    """

    plan: Plan
    lookup: Pairs
    stored: list[np.ndarray]
    source: Sampler | None
    seed: int

    @property
    def budget(self) -> int:
        """The evaluations for each task, after those of the model and the baselines."""
        sets = self.plan.checks + 1 + (self.source is not None)
        return self.plan.per_val_task - sets * self.plan.val_designs - min(map(len, self.stored))

    @property
    def steps(self) -> int:
        """The teacher's steps. The number is negative if the budget does not even allow its trials."""
        affordable = math.floor(TEACHER_SHARE * self.budget / self.plan.val_designs) - TRIALS - 1
        return min(affordable, STEPS) if self.plan.by_gradients else STEPS

    def answered(self, teacher: GradientTeacher, taught: Pairs, slopes: np.ndarray, rate: float) -> Pairs:
        if self.steps < 0:
            return self.lookup
        trials = teacher.candidates(self.lookup, taught, np.random.default_rng(self.seed), mutate=False)
        first = teacher.tried(self.lookup, np.vstack([self.lookup.U[None], trials]), slopes)
        if not np.isfinite(first.Y).any():
            return first
        return teacher.improved(first, trials[:0], teacher.scales(first, slopes), self.steps, rate)

    def measured(self, calls: Calls, answers: Pairs) -> HeldOut:
        """Evaluate the baselines, and the answers if a surrogate gave them. Then search each task with what is left."""
        lookup, m, designs, left = self.lookup, calls.family.n_obj, self.plan.val_designs, self.budget
        sets = [calls(U, lookup.T) for U in (lookup.U, *([self.source(lookup)] if self.source else []))]
        baselines = [feasible_values(Y, m, len(lookup.tasks)) for _, Y in sets]
        if self.plan.by_gradients and self.steps >= 0:
            sets, left = [*sets, (answers.U, answers.Y)], left - designs * (self.steps + TRIALS + 1)
        elif not self.plan.by_gradients and left >= designs:
            sets, left = [*sets, calls(answers.U, answers.T)], left - designs
        sets, fronts = [(U, Y) for U, Y in sets if Y.shape[1] == calls.width], []
        for k, task in enumerate(lookup.tasks):
            U, Y = (np.vstack([part[lookup.owners == k] for part in parts]) for parts in zip(*sets, strict=True))
            found = [searched(calls, task, U, Y, left, self.seed)[1], self.stored[k]]
            fronts.append(feasible_values(np.vstack([part for part in found if len(part)]), m, 1)[0])
        return HeldOut(lookup.tasks, padded(fronts), baselines[0], baselines[1] if self.source else np.empty(0))
