"""`DiTModule`, and the base that it shares with the inverse models. Each takes its size from its DataModule."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from pytorch_lightning.loggers import TensorBoardLogger
from torch import Tensor

from spread_zoo.diffusion.schedulers import DIT_AS_PUBLISHED, SchedulerConfig
from spread_zoo.errors import unknown
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.dit import DiTMOO
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.models.tensors import from_network
from spread_zoo.training.data.base import seed_of
from spread_zoo.training.data.dit_data import ArrayData, FrontData
from spread_zoo.training.distributed.stopping import at_own_pace
from spread_zoo.training.modules import transfer
from spread_zoo.training.modules.base import TrainingModule, mean_metric
from spread_zoo.training.modules.front_quality import FrontQuality, draw_fronts
from spread_zoo.utils.devices import full_precision
from spread_zoo.zoo.checkpoint import Checkpoint


class GenerativeModule(TrainingModule):
    """The base of the modules whose network models the designs of one size of problem."""

    network_class: type[GenerativeNetwork]
    scheduler_config: SchedulerConfig | None = None  # for a new denoiser, if not its class's default
    fronts: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # of the last validation: the found and the wanted values

    def build(self, data: Any, start: Checkpoint | None) -> Checkpoint:
        arguments: dict[str, Any] = {
            "n_var": len(data.space),
            "n_condition": len(data.objectives) + len(data.tasks or ()),
        }
        origin = self if start is None else start.network  # fine-tuning keeps the scheduler
        if scheduler := getattr(origin, "scheduler_config", None):
            arguments["scheduler_config"] = scheduler
        with seeded(data.seed):
            network = self.new_network(arguments, start)
        model = Checkpoint(network, data.space, data.objectives, data.scaler, data.tasks, constraints=data.constraints)
        if start is not None:
            transfer.copy_weights(start, model)
            transfer.convert_tasks(start, model)
        if self.freeze_trunk:
            transfer.freeze_trunk(network)
        return model

    def new_network(self, arguments: dict[str, Any], start: Checkpoint | None) -> GenerativeNetwork:
        """Return an untrained network. Its class is that of `start`, if that is a user's subclass."""
        inherits = start is not None and isinstance(start.network, self.network_class)
        return (type(start.network) if start and inherits else self.network_class)(**arguments, **self.sizes)  # type: ignore[return-value]

    def _generator(self, *numbers: int) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(seed_of(self.data.seed, *numbers))

    def on_validation_end(self) -> None:
        """Show the validation fronts in TensorBoard."""
        boards = [logger for logger in self.loggers if isinstance(logger, TensorBoardLogger)]
        if boards and self.fronts and self.trainer.is_global_zero:
            picture = draw_fronts(self.fronts, self.data.objectives.names)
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

    VALIDATION = (
        "The loss is on held-out examples. Any hypervolume is that of the network's designs alone, as a share of the "
        "sampler's front, on the problems that it was trained on. Any val_feasible is the share of its designs that "
        "meet the constraints."
    )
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
        self.metrics.update({"val_feasible": mean_metric(), "front": FrontQuality()})

    @property
    def quality(self) -> Any:
        return self.metrics["front"]

    @property
    def fronts(self) -> Sequence[tuple[np.ndarray, np.ndarray]]:  # type: ignore[override]
        return self.quality.compared

    def _loss(self, designs: Tensor, conditions: Tensor, generator: torch.Generator) -> Tensor:
        if self.network.predicts_noise:
            conditions = self.data.scaler.shifted(conditions)
        return self.network.loss(designs, conditions, generator)

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        generator = self._generator(1, self.current_epoch, batch_idx, self.global_rank)
        return self._log_loss(self._loss(batch[0], batch[1], generator), batch_idx)

    def update_metrics(self, batch: tuple[Tensor, ...]) -> None:
        self.metrics["val_loss"].update(self._loss(batch[0], batch[1], self._generator(2)))
        self.quality.fronts = [one.front for one in self.data.validation_fronts]
        for group, (problem, conditions, _) in enumerate(self.data.validation_fronts):
            with full_precision(self.device):  # as when sampling, for both the network and the user's function
                conditions = conditions.to(next(self.network.parameters()))
                U = from_network(self.network.generate(conditions, self._generator(3)))
                mine = U[self.global_rank :: self.trainer.world_size]
                with at_own_pace(self.trainer):
                    points = Evaluator(problem)(mine, again=True).points
            feasible = points.F[points.violation == 0]
            self.quality.update(feasible, group)
            self.record.validation_evaluations += len(U)
            if problem.function.recipe.constraints:
                self.metrics["val_feasible"].update(len(feasible) / max(len(mine), 1), weight=len(mine))
