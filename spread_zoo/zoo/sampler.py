"""`Sampler`: a trained model that proposes designs while a problem is solved."""

from pkgutil import resolve_name
from typing import Any

from spread_zoo.benchmarks.catalogue import as_problem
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
    """A model that proposes designs while a problem is solved. Call `sample`, or pass it to `solve` as `model`."""

    ROLE = "a sampler: use `sample`"

    def sample(self, problem: Any, n: int = 200, **options: Any) -> Front:
        """Solve a `Problem`, a pymoo problem or a named benchmark with this model. The options are those of `solve`."""
        problem = as_problem(problem)
        return run(problem, Options.of(n=n, **options), self.proposer(problem), self.name)

    def proposer(self, problem: Problem) -> Proposer | None:
        """Return the `Proposer` through which the model takes part in a search on `problem`."""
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
