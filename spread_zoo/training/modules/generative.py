"""The LightningModules for one size of problem. Each takes that size from the DataModule that it is trained with."""

from typing import Any, ClassVar, Literal

import torch
from pytorch_lightning.loggers import TensorBoardLogger
from torch import Tensor

from spread_zoo.diffusion.schedulers import DIT_AS_PUBLISHED, SchedulerConfig
from spread_zoo.errors import unknown
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.dit import DiTMOO
from spread_zoo.models.inverse import ConditionalDDPM, ConditionalVAE
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.models.tensors import from_network
from spread_zoo.training.data.base import seed_of
from spread_zoo.training.data.dit_data import ArrayData, FrontData
from spread_zoo.training.data.inverse_data import FamilyData, TaskRunData
from spread_zoo.training.distributed.stopping import at_own_pace
from spread_zoo.training.modules import transfer
from spread_zoo.training.modules.base import TrainingModule, mean_metric
from spread_zoo.training.modules.front_quality import FrontQuality
from spread_zoo.utils.devices import full_precision
from spread_zoo.zoo.checkpoint import Checkpoint

PLAIN_LOSS_WEIGHT = 0.01  # while polishing, a little of the plain loss keeps every parameter in use, as DDP requires


class GenerativeModule(TrainingModule):
    VALIDATION = (
        "The loss is on held-out examples. Any hypervolume is that of the network's designs alone, as a share of the "
        "sampler's front, on the problems that it was trained on. Any val_feasible is the share of its designs that "
        "meet the constraints."
    )
    network_class: ClassVar[type[GenerativeNetwork]]
    scheduler_config: SchedulerConfig | None = None  # for a new denoiser, if not its class's default

    def __init__(self, lr: float, source: Any, freeze_trunk: bool, **sizes: int) -> None:
        super().__init__(lr, source, freeze_trunk, **sizes)
        self.metrics.update({"val_feasible": mean_metric(), "front": FrontQuality()})

    @property
    def quality(self) -> Any:
        return self.metrics["front"]

    def build(self, data: Any, start: Checkpoint | None) -> Checkpoint:
        arguments: dict[str, Any] = {
            "n_var": len(data.space),
            "n_condition": len(data.objectives) + len(data.tasks or ()),
        }
        origin = self if start is None else start.network  # fine-tuning keeps the scheduler
        if scheduler := getattr(origin, "scheduler_config", None):
            arguments["scheduler_config"] = scheduler
        with seeded(data.seed):
            network = self.network_class(**arguments, **self.sizes)
        model = Checkpoint(network, data.space, data.objectives, data.scaler, data.tasks, constraints=data.constraints)
        if start is not None:
            transfer.copy_weights(start, model)
        if self.freeze_trunk:
            transfer.freeze_trunk(network)
        return model

    def _loss(self, designs: Tensor, conditions: Tensor, generator: torch.Generator) -> Tensor:
        if self.network_class is DiTMOO and self.network.predicts_noise:
            conditions = self.data.scaler.shifted(conditions)
        return self.network.loss(designs, conditions, generator)

    def _generator(self, *numbers: int) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(seed_of(self.data.seed, *numbers))

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        designs, conditions, *targets = batch
        generator = self._generator(1, self.current_epoch, batch_idx, self.global_rank)
        polish = getattr(self.data, "polish", None)
        if polish is not None and self.progress() > 1 - polish.share:
            rows = slice(polish.ROWS)
            loss = PLAIN_LOSS_WEIGHT * self.network.loss(designs[rows], conditions[rows], generator)
            loss = loss + polish(self.network.generate(conditions[rows], generator), *(t[rows] for t in targets))
            self.record.polished += len(designs[rows]) * self.trainer.world_size
        else:
            loss = self._loss(designs, conditions, generator)
        return self._log_loss(loss, batch_idx)

    def update_metrics(self, batch: tuple[Tensor, ...]) -> None:
        self.metrics["val_loss"].update(self._loss(batch[0], batch[1], self._generator(2)))
        self.quality.fronts = [one.front for one in self.data.validation_fronts]
        for group, (problem, conditions, _, region) in enumerate(self.data.validation_fronts):
            with full_precision(self.device):  # as when sampling, for both the network and the user's function
                conditions = conditions.to(next(self.network.parameters()))
                U = from_network(self.network.generate(conditions, self._generator(3)))
                if region is not None:
                    U = region.project(U)
                mine = U[self.global_rank :: self.trainer.world_size]
                with at_own_pace(self.trainer):
                    points = Evaluator(problem)(mine, again=True).points
            feasible = points.F[points.violation == 0]
            self.quality.update(feasible, group)
            self.record.validation_evaluations += len(U)
            if problem.function.recipe.constraints:
                self.metrics["val_feasible"].update(len(feasible) / max(len(mine), 1), weight=len(mine))

    def on_validation_end(self) -> None:
        """Show the validation fronts in TensorBoard."""
        boards = [logger for logger in self.loggers if isinstance(logger, TensorBoardLogger)]
        if boards and self.quality.fronts and self.trainer.is_global_zero:
            picture = self.quality.picture(self.data.objectives.names)
            boards[0].experiment.add_image("val_front", picture, self.global_step, dataformats="HWC")


class DiTModule(GenerativeModule):
    """Trains a DiT-MOO on `FrontData` or `ArrayData`.

    Args:
        width: The size of a token.
        depth: The number of blocks.
        heads: The number of attention heads.
        lr: The peak learning rate.
        predicts: What the network predicts. "noise" follows SPREAD's Algorithm 2, for use with `preset="paper"`. To
            train on the paper's data too, use `FrontData` with `source="uniform"`.
        source: A checkpoint to start from: a name in the zoo, a folder, "owner/repo" on the hub, or a loaded model.
            The network then has its sizes.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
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
        source: Any = None,
        freeze_trunk: bool = False,
    ) -> None:
        super().__init__(lr, source, freeze_trunk, width=width, depth=depth, heads=heads)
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
        source: A checkpoint to start from: a name in the zoo, a folder, "owner/repo" on the hub, or a loaded model.
            The network then has its sizes.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
    """

    network_class = ConditionalVAE
    data_classes = (FamilyData, TaskRunData)

    def __init__(
        self,
        width: int = 128,
        depth: int = 3,
        latent: int = 2,
        lr: float = 3e-3,
        *,
        source: Any = None,
        freeze_trunk: bool = False,
    ) -> None:
        super().__init__(lr, source, freeze_trunk, width=width, depth=depth, latent=latent)


class DDPMModule(GenerativeModule):
    """Trains a conditional DDPM on `FamilyData` or `TaskRunData`.

    Args:
        width: The size of a hidden layer.
        depth: The number of hidden layers.
        lr: The peak learning rate.
        source: A checkpoint to start from: a name in the zoo, a folder, "owner/repo" on the hub, or a loaded model.
            The network then has its sizes.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
    """

    network_class = ConditionalDDPM
    data_classes = (FamilyData, TaskRunData)

    def __init__(
        self, width: int = 128, depth: int = 4, lr: float = 3e-3, *, source: Any = None, freeze_trunk: bool = False
    ) -> None:
        super().__init__(lr, source, freeze_trunk, width=width, depth=depth)
