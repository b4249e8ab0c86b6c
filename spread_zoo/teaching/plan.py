"""Divide a budget of evaluations among teaching, sharpening and validation."""

from dataclasses import dataclass

from spread_zoo.errors import SpreadZooError
from spread_zoo.teaching.gradient import TRIALS

WITH_GRADIENTS, WITHOUT_GRADIENTS = 150_000, 6000  # the default budgets
LEAST_FOR_GRADIENTS = 20_000  # with a smaller budget, a surrogate makes more of the evaluations than their gradients do
SHARPENING_SHARE = 0.25
EVALS_PER_PAIR = 200  # at the default budget. A larger one buys both more pairs and more rounds.
MOST_PAIRS, SURROGATE_PAIRS = 200_000, 2048
PAIRS_PER_OBJECTIVE = 4  # on each task. Fewer would leave too few besides the pure preferences.
MOST_VAL_TASKS = 16  # unless the user asks for more
VAL_DESIGNS = 8  # for each objective, on a held-out task; a tight budget gets half as many
LEAST_SETS = 5  # of designs on a held-out task: the lookup's, the teacher's, a search's, and the model's, twice


@dataclass(frozen=True)
class Plan:
    """The numbers of evaluations are upper limits, over all ranks."""

    by_gradients: bool  # whether the teacher follows the function's own gradients, or those of a surrogate
    n_tasks: int
    n_pairs: int
    teaching: int
    sharpening: int
    val_tasks: int
    val_designs: int  # that a model is scored by, on each held-out task
    per_val_task: int  # evaluations

    @classmethod
    def of(cls, budget: int, m: int, by_gradients: bool, n_tasks: int | None, val_tasks: int | None) -> "Plan":
        """Plan for m objectives. The numbers of tasks are chosen if they are None."""
        share, sets = (0.1, 50) if by_gradients else (0.2, 8)
        least = least_for_validation(m)
        if val_tasks is None:
            val_tasks = min(int(share * budget) // (sets * VAL_DESIGNS * m), MOST_VAL_TASKS)
            val_tasks = max(val_tasks, min(int(share * budget) // least, 4))
            val_tasks = val_tasks if val_tasks > 1 else 0
        if 2 * val_tasks * least > budget:
            raise SpreadZooError(
                f"Validation on {val_tasks} tasks needs max_evals of {2 * val_tasks * least:,} or more. "
                "Raise max_evals, or lower val_tasks."
            )
        per_val_task = max(min(int(share * budget) // max(val_tasks, 1), 200 * VAL_DESIGNS * m), least)
        designs = min(VAL_DESIGNS * m, per_val_task // LEAST_SETS)
        sharpening = int(SHARPENING_SHARE * budget) if by_gradients else 0
        teaching, per_task = budget - val_tasks * per_val_task - sharpening, PAIRS_PER_OBJECTIVE * m
        if by_gradients:
            n_pairs = min(int(teaching / EVALS_PER_PAIR / max(budget / WITH_GRADIENTS, 1) ** (1 / 3)), MOST_PAIRS)
        else:
            n_pairs = min(teaching, SURROGATE_PAIRS)
        n_tasks = n_tasks or max(n_pairs // per_task, 2)
        n_pairs = n_tasks * max(n_pairs // n_tasks, m + 1)
        if by_gradients and teaching < least_for_pairs(n_pairs):
            raise SpreadZooError(f"max_evals={budget:,} is too few for {n_tasks:,} tasks. Raise it, or lower tasks.")
        return cls(by_gradients, n_tasks, n_pairs, teaching, sharpening, val_tasks, designs, per_val_task)

    @property
    def checks(self) -> int:
        """How many times the model may be scored on the held-out tasks."""
        return max(self.per_val_task // (4 * self.val_designs), 1) if self.val_tasks else 0


def least_for_validation(m: int) -> int:
    """Return the fewest evaluations that a held-out task needs."""
    return LEAST_SETS * VAL_DESIGNS * m // 2


def least_for_pairs(n_pairs: int) -> int:
    """Return the fewest evaluations that the gradient teacher needs: a start, and one short round."""
    return n_pairs * (2 * TRIALS + 4)
