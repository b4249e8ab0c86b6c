"""A DiT-MOO or a general checkpoint, ready to sample."""

from pkgutil import resolve_name
from typing import Any

from spread_zoo.benchmarks.resolve import as_problem
from spread_zoo.engine.source import Proposer
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import run
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.zoo import catalogue
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.proposers import any_size_state, restore_proposer


class Sampler(Pretrained):
    """Weights that propose designs while a problem is solved. Call `sample`, or give it to `solve` as `model`."""

    ROLE = "a sampler: use `sample`"

    def sample(self, problem: Any, n: int = 200, **options: Any) -> Front:
        """The front of a benchmark's name, a `Problem` or a pymoo problem. The options are those of `solve`."""
        problem = as_problem(problem)
        return run(problem, Options.of(n=n, **options), self.proposer(problem), self.name)

    def proposer(self, problem: Problem) -> Proposer | None:
        """The weights as a source of proposals for `problem`."""
        checkpoint, network = self.checkpoint, self.checkpoint.network
        if checkpoint.any_size:
            return restore_proposer(any_size_state(network.kind, network.architecture, network.arrays()), problem.space)
        d, m = len(checkpoint.space), len(checkpoint.objectives)
        if (problem.n_var, problem.n_obj) != (d, m):
            others = ", ".join([*catalogue.fitting(problem.n_var, problem.n_obj), "general"])
            raise SpreadZooError(
                f"{self.name} is for {d} variables and {m} objectives, but {problem.name} has {problem.n_var} and "
                f"{problem.n_obj}. Checkpoints that fit: {others}. `solve` also runs with no weights, and "
                "`finetune` adapts a checkpoint to another size."
            )
        return resolve_name(str(checkpoint.kind.proposer))(network, checkpoint.scaler)
