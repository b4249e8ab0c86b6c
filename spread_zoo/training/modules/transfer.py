"""Carry a generative network's weights over to a problem with other variables, tasks or objectives."""

import numpy as np
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.tensors import condition
from spread_zoo.pareto.scalarisation import low_discrepancy
from spread_zoo.zoo.checkpoint import Checkpoint

FITTED_TASKS = 512


def _match_names(old: list[str], new: list[str]) -> list[int | None]:
    """Return an old position for each new name: that of the same name, or else the next unused one, or None."""
    places = {name: j for j, name in enumerate(old)}
    wanted = set(new)
    spare = (j for j, name in enumerate(old) if name not in wanted)
    return [places[name] if name in places else next(spare, None) for name in new]


@torch.no_grad()
def copy_weights(source: Checkpoint, target: Checkpoint) -> None:
    """Copy the trunk, and the weights of every variable, task parameter and objective that has a counterpart."""
    old_tasks, new_tasks = (part.tasks.names if part.tasks else [] for part in (source, target))
    objectives = _match_names(source.objectives.names, target.objectives.names)
    matches: dict[str | int, list[int | None]] = {
        "n_var": _match_names(source.space.names, target.space.names),
        "n_condition": _match_names(old_tasks, new_tasks)
        + [j if j is None else j + len(old_tasks) for j in objectives],
    }
    assert isinstance(target.network, GenerativeNetwork)
    old_weights = source.network.state_dict()
    for name, weight in target.network.state_dict().items():
        if not target.network.interface and weight.shape != old_weights[name].shape:
            raise SpreadZooError("A network of your own can be fine-tuned only on a family of the same size.")
        old = old_weights[name].to(weight)
        layer, _, part = name.rpartition(".")
        axis, segments = target.network.interface.get(layer, (0, ()))
        if not segments or (axis == 1 and part == "bias"):
            weight.copy_(old)
            continue
        places: list[int | None] = []
        offset = 0
        for segment in segments:
            size = segment if isinstance(segment, int) else source.network.architecture[segment]
            places += [j if j is None else offset + j for j in matches.get(segment, range(size))]
            offset += size
        if axis == 1:  # a new input starts with no effect, so it does not disturb what was learnt
            weight.zero_()
        matched = [i for i, j in enumerate(places) if j is not None]
        weight.movedim(axis, 0)[matched] = old.movedim(axis, 0)[[j for j in places if j is not None]]


@torch.no_grad()
def convert_tasks(source: Checkpoint, target: Checkpoint) -> None:
    """Adapt the copied weights of a domain's model to a family whose tasks are the domain's, in the user's units.

    The source reads the domain's reduced tasks. Over the new ranges, those are nearly a linear function of the new
    ones, and that function is folded into the layers that read the condition.
    """
    old, new = source.tasks, target.tasks
    if old is None or new is None or source.domain is None or new.names != source.domain.tasks.names:
        return
    T, preferences = new.snap(low_discrepancy(FITTED_TASKS, len(new))), np.ones((FITTED_TASKS, 1))
    before, after = (
        condition(part, preferences)[:, :-1].numpy() for part in (source.unit_tasks(new.decode(T), new), T)
    )
    linear = torch.from_numpy(np.linalg.lstsq(np.hstack([after, preferences]), before)[0]).float()
    assert isinstance(target.network, GenerativeNetwork)
    for name, (axis, segments) in target.network.interface.items():
        if axis == 1 and segments[-1] == "n_condition":
            ours, theirs = (part.network.get_submodule(name).state_dict() for part in (target, source))
            start, first = (
                layer["weight"].shape[1] - part.network.architecture["n_condition"]
                for layer, part in ((ours, target), (theirs, source))
            )
            folded = theirs["weight"][:, first : first + len(old)].float().cpu() @ linear.T
            ours["weight"][:, start : start + len(new)] = folded[:, :-1]
            ours["bias"] += folded[:, -1]


def freeze_trunk(network: GenerativeNetwork) -> None:
    """Freeze all layers except those whose size depends on the problem."""
    for name, parameter in network.named_parameters():
        parameter.requires_grad_(name.rpartition(".")[0] in network.interface)
