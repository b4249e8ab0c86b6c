"""PMT-MOBO's loop. Each round evaluates one design on every task."""

import math
from collections.abc import Iterator

import numpy as np

from spread_zoo.evaluation.driver import Request
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.optimisation import fit
from spread_zoo.models.tensors import condition, generate
from spread_zoo.parametric.acquisition import ScalarisedBound, ascend
from spread_zoo.parametric.examples import Examples, elites, predicted_fronts
from spread_zoo.parametric.surrogate import Surrogates
from spread_zoo.parametric.task_data import TaskData
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.utils.threads import single_threaded

MAX_INITIAL = 20  # initial designs per task, as in the paper
SAMPLES = 48  # candidates per task in each round
STARTS = 4  # the acquisition function is maximised from this many of them
ASCENT_STEPS, ASCENT_RATE = 20, 0.12  # the rate is the first step in the unit box, so the ascent can just cross it
MUTATION_ROUNDS = 2  # how often the best candidates are mutated again, if the surrogate has ripples
POLISH_STEPS, POLISH_RATE = 6, 0.01  # of the ascent after that, which stays within one ripple
EXPLORE_EVERY = 4  # while the surrogate predicts poorly, one in this many rounds explores
GP_STEPS, FINAL_GP_STEPS = 2, 10  # Adam steps on the hyperparameters in each round, and before the final training
COLD_STEPS, WARM_STEPS = 80, 20  # optimiser steps for the inverse model, in its first round and in later ones
ROUND_RATE = 8e-3  # its learning rate, which is high because those fits end within the warm-up


class Rounds:
    """Proposes the designs of a family by `ask` and `tell`, for a `Driver` to evaluate."""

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
        self.n_var, n_obj = task_data.family.n_var, task_data.family.n_obj
        self.shared = "sharing" not in without
        with single_threaded():
            self.surrogates = Surrogates(task_data.tasks, self.n_var, n_obj, self.shared, "ripples" not in without)
        self.limits: Surrogates | None = None  # the surrogates of the inequalities, if there turn out to be any
        self._requests = self._rounds()

    def ask(self) -> Request | None:
        """Return each task's initial designs at first, then one design per task, and None once the budget is spent."""
        self.task_data.update()
        with single_threaded():
            return next(self._requests, None)

    def _rounds(self) -> Iterator[Request]:
        task_data = self.task_data
        initial = min(MAX_INITIAL, max(2, self.budget // 3))
        rng = np.random.default_rng([self.seed, 0])
        yield task_data.request(self._space_filling(initial, rng), np.maximum(initial - task_data.used, 0), step=0)
        first = max(int(task_data.used.min()) - initial, 0) + 1
        for number in range(first, first + 2 * self.budget):  # bounded, in case the space has too few designs
            if not len(task_data.Z) or (task_data.used >= self.budget).all():
                return
            yield task_data.request(self._candidates(number), (task_data.used < self.budget).astype(int), number)

    def tell(self, request: Request, rows: np.ndarray, outcome: Outcome) -> None:
        self.task_data.tell(request, rows, outcome)

    def _space_filling(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([latin_hypercube(n, self.n_var, rng) for _ in self.task_data.tasks])

    def _refit(self, steps: int, rng: np.random.Generator) -> None:
        """Update the surrogates. A failed design gets the worst values seen, which steers the search away from it."""
        data = self.task_data
        Z, F = np.vstack([data.Z, data.failed]), np.vstack([data.F, np.tile(data.F.max(0), (len(data.failed), 1))])
        self.surrogates.fit(Z, F, data.owners(Z), steps, rng)
        if count := data.G.shape[1] - data.n_equalities:
            self.limits = self.limits or Surrogates(data.tasks, self.n_var, count, self.shared)
            self.limits.fit(data.Z, data.G[:, :count], data.owners(data.Z), steps, rng)

    def _candidates(self, number: int) -> np.ndarray:
        """Return the candidates (tasks, n, d) of the round with this number, best first."""
        rng = np.random.default_rng([self.seed, number])
        tasks = self.task_data.tasks
        designs, values = self.task_data.by_task()
        self._refit(GP_STEPS, rng)
        # A poor surrogate is least certain at the corners of the box, so its confidence bound would always lead there.
        # It therefore explores in only a few rounds. In the others, called wary, it ranks mutants of the best designs.
        explores = number % EXPLORE_EVERY == 1 and not self.surrogates.rippled
        wary = not (self.surrogates.trusted or explores or "wary" in self.without)
        beta = 0.0 if wary else math.sqrt(math.log(1 + 2 * number))
        acquisition = ScalarisedBound(self.surrogates, values, beta, self.ref_point, rng, self.limits)

        def ranked(U: np.ndarray) -> np.ndarray:
            return acquisition.ranked(self.task_data.projected(U))

        spare = self._space_filling(SAMPLES, rng)
        if "generative" not in self.without and number % 2 == 0:
            seed = int(rng.integers(2**32))
            steps = COLD_STEPS if number == 2 else WARM_STEPS
            fit(self.network, *elites(tasks, designs, values, rng), steps=steps, seed=seed, lr=ROUND_RATE)
            rows = condition(tasks.repeat(SAMPLES, 0), acquisition.preferences.repeat(SAMPLES, 0))
            best = ranked(generate(self.network, rows, seed).reshape(spare.shape))
        elif wary:
            good = np.vstack([U[nondominated(F)] for U, F in zip(designs, values, strict=True)])
            best = ranked(_mutated(rng.choice(good, spare.shape[:2]), rng))
            if self.surrogates.rippled:
                for _ in range(MUTATION_ROUNDS):
                    starts = best[:, :STARTS]
                    best = ranked(np.hstack([starts, _mutated(starts.repeat(SAMPLES // 2 // STARTS, 1), rng)]))
                starts = best[:, :STARTS]
                best = ranked(np.hstack([ascend(acquisition, starts[:, :2], POLISH_STEPS, POLISH_RATE), starts]))
        else:
            known = rng.choice(np.vstack(designs), spare.shape[:2])
            starts = ranked(np.hstack([spare, known]))[:, :STARTS]
            best = ranked(np.hstack([ascend(acquisition, starts, ASCENT_STEPS, ASCENT_RATE), starts]))
        return np.hstack([best, spare])

    def training_set(self) -> Examples:
        """Return the examples that the final model is trained on."""
        rng = np.random.default_rng(self.seed)
        self._refit(FINAL_GP_STEPS, rng)
        return predicted_fronts(self.surrogates, self.limits, self.task_data, rng)


def _mutated(U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the designs (..., d), each with one variable redrawn at random."""
    redrawn = np.arange(U.shape[-1]) == rng.integers(U.shape[-1], size=(*U.shape[:-1], 1))
    return np.where(redrawn, rng.random(U.shape), U)
