"""PMT-MOBO's loop. Each round evaluates one design on every task."""

import math
from collections.abc import Iterator

import numpy as np

from spread_zoo.evaluation.driver import Designs
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.models.generation import condition, generate
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.optimisation import fit
from spread_zoo.parametric.acquisition import Acquisition, ascend
from spread_zoo.parametric.surrogate import Surrogates
from spread_zoo.parametric.task_data import TaskData
from spread_zoo.parametric.teaching import Examples, elites, predicted_fronts
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.utils.threads import own_threads

PARTS = ("generative", "sharing", "wary", "ripples")
MOST_INITIAL = 20  # designs for each task, as in the paper
SAMPLES = 48  # candidates for each task in a round
STARTS = 4  # of them, from which the acquisition function is climbed
ASCENT_STEPS, ASCENT_RATE = 20, 0.12  # the first step, in the unit box: the whole ascent can just cross it
EDITS = 2  # times that the best candidates have one more variable redrawn, on a rippled surrogate
POLISH_STEPS, POLISH_RATE = 6, 0.01  # of the ascent after that, which stays in its ripple
EXPLORE_EVERY = 4  # rounds, while the surrogate predicts poorly
GP_STEPS, FINAL_GP_STEPS = 2, 10  # on the hyperparameters in each round, and before the final model is taught
COLD, WARM = 80, 20  # optimiser steps for the inverse model, in its first round and in later ones
ROUND_RATE = 8e-3  # high, since those fits end within the warm-up


class Rounds:
    """The driver's client for a family."""

    def __init__(
        self,
        task_data: TaskData,
        network: GenerativeNetwork,
        budget: int,
        ref_point: np.ndarray | None,
        seed: int,
        without: tuple[str, ...],
    ) -> None:
        self.task_data = task_data
        self.network = network
        self.budget = budget
        self.ref_point = ref_point
        self.seed = seed
        self.without = without
        self.n_var = task_data.family.n_var
        self.shared = "sharing" not in without
        n_obj = task_data.family.n_obj
        self.surrogates = Surrogates(task_data.tasks, self.n_var, n_obj, self.shared, "ripples" not in without)
        self.limits: Surrogates | None = None  # of the inequalities, once it is known that there are any
        self._requests = self._rounds()

    def ask(self) -> Designs | None:
        """First each task's initial designs, and then one design a task, until the budget is spent."""
        self.task_data.take_up()
        with own_threads():
            return next(self._requests, None)

    def _rounds(self) -> Iterator[Designs]:
        task_data = self.task_data
        initial = min(MOST_INITIAL, max(2, self.budget // 3))
        rng = np.random.default_rng([self.seed, 0])
        yield task_data.request(self._anywhere(initial, rng), np.maximum(initial - task_data.used, 0), step=0)
        first = max(int(task_data.used.min()) - initial, 0) + 1
        for number in range(first, first + 2 * self.budget):  # bounded, for a space with too few designs
            if not len(task_data.worked[0]) or (task_data.used >= self.budget).all():
                return
            yield task_data.request(self._candidates(number), (task_data.used < self.budget).astype(int), number)

    def tell(self, request: Designs, rows: np.ndarray, outcome: Outcome) -> None:
        self.task_data.tell(request, rows, outcome)

    def _anywhere(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([latin_hypercube(n, self.n_var, rng) for _ in self.task_data.tasks])

    def _refit(self, steps: int, rng: np.random.Generator) -> None:
        """A design that failed counts as the worst seen, which steers the search away from it."""
        Z, F = self.task_data.worked
        failed = self.task_data.failed
        Z, F = np.vstack([Z, failed]), np.vstack([F, np.tile(F.max(0), (len(failed), 1))])
        self.surrogates.fit(Z, F, self.task_data.owners(Z), steps, rng)
        Z, G = self.task_data.worked[0], self.task_data.G
        if count := G.shape[1] - self.task_data.n_equalities:
            self.limits = self.limits or Surrogates(self.task_data.tasks, self.n_var, count, self.shared)
            self.limits.fit(Z, G[:, :count], self.task_data.owners(Z), steps, rng)

    def _candidates(self, number: int) -> np.ndarray:
        """Designs (tasks, n, d), best first."""
        rng = np.random.default_rng([self.seed, number])
        tasks = self.task_data.tasks
        designs, values = self.task_data.by_task()
        self._refit(GP_STEPS, rng)
        # A poor surrogate is least sure at the corners of the box, and optimism would send every round there.
        # So it explores in a few rounds, and in the others only judges designs close to the best.
        explores = number % EXPLORE_EVERY == 1 and not self.surrogates.rippled
        wary = not (self.surrogates.trusted or explores or "wary" in self.without)
        beta = 0.0 if wary else math.sqrt(math.log(1 + 2 * number))
        acquisition = Acquisition(self.surrogates, values, beta, self.ref_point, rng, self.limits)

        def ranked(U: np.ndarray) -> np.ndarray:
            return acquisition.ranked(self.task_data.projected(U))

        spare = self._anywhere(SAMPLES, rng)
        if "generative" not in self.without and number % 2 == 0:
            seed = int(rng.integers(2**32))
            steps = COLD if number == 2 else WARM
            fit(self.network, *elites(tasks, designs, values, rng), steps=steps, seed=seed, lr=ROUND_RATE)
            rows = condition(tasks.repeat(SAMPLES, 0), acquisition.preferences.repeat(SAMPLES, 0))
            best = ranked(generate(self.network, rows, seed).reshape(spare.shape))
        elif wary:
            good = np.vstack([U[nondominated(F)] for U, F in zip(designs, values, strict=True)])
            best = ranked(_edited(rng.choice(good, spare.shape[:2]), rng))
            if self.surrogates.rippled:
                for _ in range(EDITS):
                    starts = best[:, :STARTS]
                    best = ranked(np.hstack([starts, _edited(starts.repeat(SAMPLES // 2 // STARTS, 1), rng)]))
                starts = best[:, :STARTS]
                best = ranked(np.hstack([ascend(acquisition, starts[:, :2], POLISH_STEPS, POLISH_RATE), starts]))
        else:
            known = rng.choice(np.vstack(designs), spare.shape[:2])
            starts = ranked(np.hstack([spare, known]))[:, :STARTS]
            best = ranked(np.hstack([ascend(acquisition, starts, ASCENT_STEPS, ASCENT_RATE), starts]))
        return np.hstack([best, spare])

    def training_set(self) -> Examples:
        """What the final model learns from."""
        rng = np.random.default_rng(self.seed)
        self._refit(FINAL_GP_STEPS, rng)
        return predicted_fronts(self.surrogates, self.limits, self.task_data, rng)


def _edited(U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Designs (..., d), each with one variable redrawn."""
    redrawn = np.arange(U.shape[-1]) == rng.integers(U.shape[-1], size=(*U.shape[:-1], 1))
    return np.where(redrawn, rng.random(U.shape), U)
