"""The LightningModules for one size of problem. Each takes that size from the DataModule that it is trained with."""

from typing import Any, ClassVar, Literal

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from spread_zoo.diffusion.schedulers import DIT_AS_PUBLISHED, SchedulerConfig
from spread_zoo.errors import unknown
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.dit import DiTMOO
from spread_zoo.models.inverse import ConditionalDDPM, ConditionalVAE
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.models.tensors import from_network
from spread_zoo.pareto.indicators import hypervolume, igd_plus
from spread_zoo.training.data.base import seed_of
from spread_zoo.training.data.dit_data import ArrayData, FrontData
from spread_zoo.training.data.inverse_data import FamilyData, TaskRunData
from spread_zoo.training.distributed.stopping import at_own_pace
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.utils.devices import full_precision
from spread_zoo.zoo.checkpoint import Checkpoint

PLAIN_LOSS_WEIGHT = 0.01  # while polishing, a little of the plain loss keeps every parameter in use, as DDP requires
REFERENCE = 1.1  # the hypervolume's reference point in validation, where a reference front spans [0, 1]


class GenerativeModule(TrainingModule):
    VALIDATION = (
        "The loss is on held-out examples. Any hypervolume is that of the network's designs alone, as a share of the "
        "sampler's front, on the problems that it was trained on. Any val_feasible is the share of its designs that "
        "meet the constraints."
    )
    network_class: ClassVar[type[GenerativeNetwork]]
    network: GenerativeNetwork
    scheduler_config: SchedulerConfig | None = None  # for a new denoiser, if not its class's default

    def configure_model(self) -> None:
        if hasattr(self, "network"):
            return
        data = self.data
        arguments: dict[str, Any] = {
            "n_var": len(data.space),
            "n_condition": len(data.objectives) + len(data.tasks or ()),
        }
        origin = self if self.source is None else self.source.checkpoint.network  # fine-tuning keeps the scheduler
        if scheduler := getattr(origin, "scheduler_config", None):
            arguments["scheduler_config"] = scheduler
        with seeded(data.seed):
            self.network = self.network_class(**arguments, **self.sizes)
        if self.source is not None:
            _copy_weights(self.source.checkpoint, self.checkpoint())
        if self.frozen_trunk:
            _freeze_trunk(self.network)
        self.quality = FrontQuality([one.front for one in data.validation_fronts])

    def _loss(self, designs: Tensor, conditions: Tensor, generator: torch.Generator) -> Tensor:
        if isinstance(self.network, DiTMOO) and self.network.predicts_noise:
            conditions = self.data.scaler.shifted(conditions)
        return self.network.loss(designs, conditions, generator)

    def _generator(self, *numbers: int) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(seed_of(self.data.seed, *numbers))

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        designs, conditions, *targets = batch
        generator = self._generator(1, self.current_epoch, batch_idx, self.global_rank)
        polish = getattr(self.data, "polish", None)
        if polish is not None and self._progress > 1 - polish.share:
            rows = slice(polish.ROWS)
            loss = PLAIN_LOSS_WEIGHT * self.network.loss(designs[rows], conditions[rows], generator)
            loss = loss + polish(self.network.generate(conditions[rows], generator), *(t[rows] for t in targets))
            self._tally["polished"] += len(designs[rows]) * self.trainer.world_size
        else:
            loss = self._loss(designs, conditions, generator)
        return self._log_loss(loss, batch_idx)

    def validation_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> None:
        scores = {"val_loss": self._loss(batch[0], batch[1], self._generator(2))}
        feasible = []
        for group, (problem, conditions, _, region) in enumerate(self.data.validation_fronts):
            with full_precision(self.device):  # as when sampling, for both the network and the user's function
                conditions = conditions.to(next(self.network.parameters()))
                U = from_network(self.network.generate(conditions, self._generator(3)))
                if region is not None:
                    U = region.project(U)
                mine = U[self.global_rank :: self.trainer.world_size]
                with at_own_pace(self.trainer):
                    points = Evaluator(problem)(mine, again=True).points
            self.quality.update(points.F[points.violation == 0], group)
            self._tally["validation_evaluations"] += len(U)
            if problem.function.recipe.constraints:
                feasible.append(float((points.violation == 0).sum()) / max(len(mine), 1))
        if feasible:
            scores["val_feasible"] = torch.tensor(sum(feasible) / len(feasible), device=self.device)
        if self.data.validation_fronts:
            scores |= self.quality.compute()
            self.quality.reset()
        self.log_dict(scores, prog_bar=True, batch_size=1, sync_dist=True)
        self._tally["scores"] = {name: float(score) for name, score in scores.items()}

    def checkpoint(self) -> Checkpoint:
        data = self.data
        return Checkpoint(
            self.network, data.space, data.objectives, data.scaler, data.tasks, constraints=data.constraints
        )


class DiTModule(GenerativeModule):
    """Trains a DiT-MOO on `FrontData` or `ArrayData`.

    Args:
        width: The size of a token.
        depth: The number of blocks.
        heads: The number of attention heads.
        lr: The peak learning rate.
        predicts: What the network predicts. "noise" follows SPREAD's Algorithm 2, for use with `preset="paper"`. To
            train on the paper's data too, use `FrontData` with `source="uniform"`.
    """

    network_class = DiTMOO
    data_classes = (FrontData, ArrayData)

    def __init__(
        self,
        width: int = 128,
        depth: int = 3,
        heads: int = 4,
        lr: float = 2e-3,
        *,
        predicts: Literal["design", "noise"] = "design",
    ) -> None:
        super().__init__(lr, width=width, depth=depth, heads=heads)
        if predicts not in ("design", "noise"):
            raise unknown("value of predicts", predicts, ["design", "noise"])
        self.scheduler_config = DIT_AS_PUBLISHED if predicts == "noise" else None


class VAEModule(GenerativeModule):
    """Trains a conditional VAE on `FamilyData` or `TaskRunData`.

    Args:
        width: The size of a hidden layer.
        depth: The number of hidden layers in the decoder.
        latent: The size of the latent code.
        lr: The peak learning rate.
    """

    network_class = ConditionalVAE
    data_classes = (FamilyData, TaskRunData)

    def __init__(self, width: int = 128, depth: int = 3, latent: int = 2, lr: float = 3e-3) -> None:
        super().__init__(lr, width=width, depth=depth, latent=latent)


class DDPMModule(GenerativeModule):
    """Trains a conditional DDPM on `FamilyData` or `TaskRunData`.

    Args:
        width: The size of a hidden layer.
        depth: The number of hidden layers.
        lr: The peak learning rate.
    """

    network_class = ConditionalDDPM
    data_classes = (FamilyData, TaskRunData)

    def __init__(self, width: int = 128, depth: int = 4, lr: float = 3e-3) -> None:
        super().__init__(lr, width=width, depth=depth)


def _match_names(old: list[str], new: list[str]) -> list[int | None]:
    """Return an old position for each new name: that of the same name, or else the next unused one, or None."""
    places = {name: j for j, name in enumerate(old)}
    wanted = set(new)
    spare = (j for j, name in enumerate(old) if name not in wanted)
    return [places[name] if name in places else next(spare, None) for name in new]


@torch.no_grad()
def _copy_weights(source: Checkpoint, target: Checkpoint) -> None:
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


def _freeze_trunk(network: GenerativeNetwork) -> None:
    """Freeze all layers except those whose size depends on the problem."""
    for name, parameter in network.named_parameters():
        parameter.requires_grad_(name.rpartition(".")[0] in network.interface)


class FrontQuality(Metric):
    """The hypervolume as a share of a reference front's, and the IGD+ to that front, averaged over the fronts.

    Neither is a sum over points, so the ranks pool their points and not their scores. Objectives are scaled
    so that each reference front spans [0, 1].
    """

    full_state_update = False
    rows: list[Tensor]

    def __init__(self, fronts: list[np.ndarray]) -> None:
        super().__init__()
        self.fronts = fronts
        self.add_state("rows", default=[], dist_reduce_fx="cat")

    def _scaled(self, F: np.ndarray, group: int) -> np.ndarray:
        front = self.fronts[group]
        span = np.ptp(front, axis=0)
        return (F - front.min(0)) / np.where(span > 0, span, 1.0)

    def update(self, F: np.ndarray, group: int) -> None:
        """Add minimised objectives (n, m) that are to be compared with front number `group`."""
        rows = np.column_stack([np.full(len(F), group), self._scaled(F, group).clip(-1e6, 1e6)])
        self.rows.append(torch.from_numpy(rows).float().to(self.device))

    def compute(self) -> dict[str, Tensor]:
        rows = dim_zero_cat(self.rows).cpu().double().numpy()
        scores = []
        for group, front in enumerate(self.fronts):
            found = rows[rows[:, 0] == group, 1:]
            wanted = self._scaled(front, group)
            ref = np.full(front.shape[1], REFERENCE)
            distance = igd_plus(found, wanted) if len(found) else np.inf
            scores.append([hypervolume(found, ref) / hypervolume(wanted, ref), distance])
        share, distance = torch.tensor(np.mean(scores, axis=0), dtype=torch.float32, device=self.device)
        return {"val_hypervolume": share, "val_igd_plus": distance}
