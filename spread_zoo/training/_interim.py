"""`ContextData.for_finetuning`, until it moves into that class."""

from typing import Any, Self

from spread_zoo.benchmarks.resolve import as_problem
from spread_zoo.training import ContextData
from spread_zoo.training.data.base import Budget

FINETUNING_RUNS = 8  # the most runs that `finetune` makes
FINETUNING_EVALS = 4000  # under a budget, it makes one more run for every so many evaluations


class Data(ContextData):
    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        """Split the runs and the budget among the ranks, since each rank makes runs of its own."""
        runs = FINETUNING_RUNS
        if budget.max_evals is not None:
            runs = min(runs, 1 + budget.max_evals // FINETUNING_EVALS)
            budget = budget._replace(max_evals=max(budget.max_evals // budget.ranks, 1))
        data = cls([as_problem(problem)], runs=-(-runs // budget.ranks), steps_per_epoch=200, seed=seed)
        data.options |= budget.per_job(data.n_jobs)
        return data
