"""`VariantSampler`: a sampler that was fine-tuned on stored runs of a problem's variants."""

import warnings
from typing import Any

from spread_zoo.constraints.formulas import FUNCTION, by_position, constraint_keys
from spread_zoo.errors import SpreadZooError
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.kinds.variants.prior import UNKNOWN, TransferMean
from spread_zoo.kinds.variants.transfer import TransferProposer
from spread_zoo.kinds.variants.weights import VariantNetwork
from spread_zoo.problems.problem import Problem
from spread_zoo.zoo.pretrained import wrap
from spread_zoo.zoo.sampler import Sampler


class VariantSampler(Sampler):
    def proposer(self, problem: Problem) -> Any:
        """Return a proposer of the model and its base, or of the base alone if the variables or objectives differ."""
        if difference := self._difference(problem):
            base = self.checkpoint.training.get("fine_tuned_from", "no weights")
            warnings.warn(f"{self.name} was tuned on another problem ({difference}), so {base} runs.", stacklevel=3)
            return self._base(problem)
        return TransferProposer(self._prior(problem), self._base(problem))

    def _base(self, problem: Problem) -> Any:
        if self.checkpoint.base is None:
            return None
        base = wrap(self.checkpoint.base, self.name, self.checkpoint.network.device)
        assert isinstance(base, Sampler)
        try:
            return base.proposer(problem)
        except SpreadZooError:  # a DiT-MOO of another size
            return None

    def _difference(self, problem: Problem) -> str | None:
        """Describe the first difference from the variables and objectives that the model was trained on, if any."""
        space, objectives = self.checkpoint.space, self.checkpoint.objectives
        labelled = (dict(zip(part.names, part.labelled, strict=True)) for part in (space, problem.space))
        pairs = {"variable": tuple(labelled), "objective": (objectives.spec, problem.objectives.spec)}
        for kind, (ours, theirs) in pairs.items():
            for name in [*theirs, *ours]:
                if ours.get(name) != theirs.get(name):
                    return f"they differ in the {kind} {name!r}"
        return None

    def _prior(self, problem: Problem) -> TransferMean:
        """Return the network as a prior mean, with its outputs matched to the problem's objectives and constraints."""
        checkpoint, network = self.checkpoint, self.checkpoint.network
        assert isinstance(network, VariantNetwork)
        names = checkpoint.objectives.names
        learnt = {key: number for number, key in enumerate(filter(None, checkpoint.constraints), len(names))}
        keys = constraint_keys([getattr(limit, "text", FUNCTION) for limit in problem.function.recipe.constraints])
        numbered = keys is None or learnt.keys() <= set(by_position(len(checkpoint.constraints)))
        wanted = checkpoint.constraints if keys is None or numbered else keys
        last = network.architecture["n_output"] - 1
        return TransferMean.from_weights(
            network.arrays(),
            Inputs(checkpoint.space, problem.space),
            objectives=[names.index(name) for name in problem.objectives.names],
            constraints=[learnt.get(key, UNKNOWN) for key in wanted],
            failure=last if last == len(names) + len(learnt) else UNKNOWN,
            by_position=numbered,
        )
