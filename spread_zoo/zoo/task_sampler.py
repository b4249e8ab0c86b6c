"""`TaskSampler`: an inverse model that is held at one task, and proposes designs while a problem is solved."""

from typing import Any

import numpy as np

from spread_zoo.benchmarks.catalogue import as_problem
from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.inverse.at_task import ModelAtTask
from spread_zoo.kinds.inverse.proposer import InverseProposer
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.problems.family import task_of
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.zoo.coverage import describe_task
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.sampler import Sampler

_NOT_FOR_THE_CHAIN = ("workers", "executor", "timeout", "candidates", "noise")


class TaskSampler(Sampler):
    def __init__(self, model: Pretrained, tasks: Space, task: np.ndarray) -> None:
        super().__init__(model.checkpoint, model.name, model.checkpoint.network.device, model.public_name)
        self.tasks, self.task = tasks, task  # in the user's units

    def sample(self, problem: Any, n: int = 200, **options: Any) -> Front:
        """Solve a problem with the model's variables. With gradients, the default preset is "guided"."""
        problem = as_problem(problem)
        plain = problem.noise is None and all(options.get(name) is None for name in _NOT_FOR_THE_CHAIN)
        if plain and problem.function.differentiable and self.proposer(problem).has_chain:
            options.setdefault("preset", "guided")
        return super().sample(problem, n, **options)

    def proposer(self, problem: Problem) -> InverseProposer:
        checkpoint, tasks, sizes = self.checkpoint, self.tasks, self.checkpoint.sizes
        if len(sizes) > 1 and problem.n_var not in sizes:
            raise SpreadZooError(
                f"{self.name} serves {sizes[0]} to {sizes[-1]} variables, but {problem.name} has {problem.n_var}."
            )
        checkpoint = checkpoint.with_size(problem.n_var)
        network = checkpoint.network
        assert isinstance(network, GenerativeNetwork)
        ours, theirs = checkpoint.space, problem.space
        if set(ours.names) != set(theirs.names):
            raise SpreadZooError(
                f"{self.name} has the variables {', '.join(ours.names[:20])}, but {problem.name} has "
                f"{', '.join(theirs.names[:20])}. Give the problem's variables the model's names."
            )
        wanted, own = task_of(problem) or {}, tasks.columns(self.task[None])
        if not all(_same(wanted[name], own[name][0]) for name in wanted.keys() & own.keys()):
            raise SpreadZooError(
                f"This sampler is for the task {describe_task(tasks, self.task)}, but {problem.name} is another task. "
                "Pass the model itself, which then takes the problem's task."
            )
        model = ModelAtTask(network, checkpoint.unit_tasks(self.task[None], tasks)[0], ours, theirs)
        return InverseProposer(model, checkpoint.kind_name, checkpoint.users_class)


def _same(a: Any, b: Any) -> bool:
    return bool(np.isclose(a, b, rtol=1e-6, atol=0) if isinstance(a, float) and isinstance(b, float) else a == b)
