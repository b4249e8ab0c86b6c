"""A DiT-MOO or a general checkpoint, ready to sample."""

from typing import Any

from spread_zoo.benchmarks.resolve import as_problem
from spread_zoo.engine.proposals.dit import Diffusion
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import run
from spread_zoo.kinds.general.proposer import InContext
from spread_zoo.kinds.general.weights import GeneralDenoiser
from spread_zoo.kinds.general_dit.weights import GeneralDiT
from spread_zoo.models.dit import DiTMOO
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.zoo import catalogue
from spread_zoo.zoo.any_size import beside_general
from spread_zoo.zoo.pretrained import Pretrained


class Sampler(Pretrained):
    """Weights that propose designs while a problem is solved. Call `sample`, or give it to `solve` as `model`."""

    ROLE = "a sampler: use `sample`"

    def sample(self, problem: Any, n: int = 200, **options: Any) -> Front:
        """The front of a benchmark's name, a `Problem` or a pymoo problem. The options are those of `solve`."""
        problem = as_problem(problem)
        return run(problem, Options.of(n=n, **options), self.proposer(problem), self.name)

    def proposer(self, problem: Problem) -> Diffusion | InContext:
        """The weights as a source of proposals for `problem`."""
        checkpoint = self.checkpoint
        if isinstance(checkpoint.network, GeneralDenoiser):
            return InContext(checkpoint.network.arrays(), checkpoint.network.architecture["rows"])
        if isinstance(checkpoint.network, GeneralDiT):
            return beside_general(checkpoint.network.in_numpy())
        d, m = len(checkpoint.space), len(checkpoint.objectives)
        if (problem.n_var, problem.n_obj) != (d, m):
            others = ", ".join([*catalogue.fitting(problem.n_var, problem.n_obj), "general"])
            raise SpreadZooError(
                f"{self.name} is for {d} variables and {m} objectives, but {problem.name} has {problem.n_var} and "
                f"{problem.n_obj}. Checkpoints that fit: {others}. `solve` also runs with no weights, and "
                "`finetune` adapts a checkpoint to another size."
            )
        assert isinstance(checkpoint.network, DiTMOO) and checkpoint.scaler is not None
        return Diffusion(checkpoint.network, checkpoint.scaler)
