"""The LightningModules for one size of problem. Each sizes its network from the DataModule that it is trained with."""

from typing import Any, ClassVar, Literal

import torch
from torch import Tensor

from spread_zoo.diffusion.schedulers import DIT_AS_PUBLISHED
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.box import from_network
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.dit import DiTMOO
from spread_zoo.models.inverse import ConditionalDDPM, ConditionalVAE
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.training.data.base import ExampleData, seed_of
from spread_zoo.training.data.run_data import RunData
from spread_zoo.training.distributed.barrier import at_own_pace
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.training.modules.metrics import FrontQuality
from spread_zoo.training.modules.transfer import freeze_trunk, transfer
from spread_zoo.utils.devices import full_precision
from spread_zoo.zoo.checkpoint import Checkpoint


class GenerativeModule(TrainingModule):
    VALIDATION = (
        "The loss is on held-out examples. Any hypervolume is that of the network's designs alone, as a share of the "
        "sampler's front, on the problems that it was trained on. Any val_feasible is the share of its designs that "
        "meet the constraints."
    )

    network_class: ClassVar[type[GenerativeNetwork]]
    network: GenerativeNetwork

    def accept(self, data: Any) -> ExampleData:
        inverse = self.network_class is not DiTMOO
        if not isinstance(data, ExampleData) or isinstance(data, RunData) or data.for_families != inverse:
            suited = "FamilyData or TaskRunData" if inverse else "FrontData or ArrayData"
            raise SpreadZooError(f"{type(self).__name__} trains on {suited}.")
        return data

    def configure_model(self) -> None:
        if hasattr(self, "network"):
            return
        data = self.data
        with seeded(data.seed):
            n_condition = len(data.objectives) + len(data.tasks or ())
            self.network = self.network_class(
                n_var=len(data.space), n_condition=n_condition, **self.sizes, **self._scheduler()
            )
        if self.source is not None:
            transfer(
                self.source.checkpoint,
                Checkpoint(self.network, data.space, data.objectives, tasks=data.tasks),
            )
        if self.frozen_trunk:
            freeze_trunk(self.network)
        self.quality = FrontQuality([trial.front for trial in data.trials])

    def _scheduler(self) -> dict[str, Any]:
        """Return the network's `scheduler_config` argument, if any. A fine-tuned denoiser keeps that of its source."""
        source = None if self.source is None else self.source.checkpoint.network
        return {"scheduler_config": source.scheduler_config} if isinstance(source, Denoiser) else {}

    def _loss(self, designs: Tensor, conditions: Tensor, generator: torch.Generator) -> Tensor:
        if isinstance(self.network, DiTMOO) and self.network.predicts_noise:
            conditions = self.data.scaler.shifted(conditions)
        return self.network.loss(designs, conditions, generator)

    def _generator(self, *numbers: int) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(seed_of(self.data.seed, *numbers))

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        designs, conditions, *targets = batch
        generator = self._generator(1, self.current_epoch, batch_idx, self.global_rank)
        polish = self.data.polish
        if polish is not None and self._progress > 1 - polish.share:
            rows = slice(polish.ROWS)
            # A little of the plain loss keeps every parameter in use, which DDP requires.
            loss = 0.01 * self.network.loss(designs[rows], conditions[rows], generator)
            loss = loss + polish(self.network.generate(conditions[rows], generator), *(t[rows] for t in targets))
            self._tally["polished"] += len(designs[rows]) * self.trainer.world_size
        else:
            loss = self._loss(designs, conditions, generator)
        if (batch_idx + 1) % 10 == 0:
            self.log("loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> None:
        scores = {"val_loss": self._loss(batch[0], batch[1], self._generator(2))}
        feasible = []
        for group, trial in enumerate(self.data.trials):
            with full_precision(self.device):  # as the sampler will run the network, and the user's function
                conditions = trial.conditions.to(next(self.network.parameters()))
                U = from_network(self.network.generate(conditions, self._generator(3)))
                if trial.region is not None:
                    U = trial.region.project(U)
                mine = U[self.global_rank :: self.trainer.world_size]
                with at_own_pace(self.trainer):
                    points = Evaluator(trial.problem)(mine, again=True).points
            self.quality.update(points.F[points.violation == 0], group)
            self._tally["validation_evaluations"] += len(U)
            if trial.problem.function.recipe.constraints:
                feasible.append(float((points.violation == 0).sum()) / max(len(mine), 1))
        if feasible:
            scores["val_feasible"] = torch.tensor(sum(feasible) / len(feasible), device=self.device)
        if self.data.trials:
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
        heads: Attention heads.
        lr: The peak learning rate.
        predicts: "noise" trains by SPREAD's Algorithm 2, for `preset="paper"`. The paper's data is `FrontData` with
            `source="uniform"`.
    """

    network_class = DiTMOO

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
        self.predicts = predicts

    def _scheduler(self) -> dict[str, Any]:
        return super()._scheduler() or ({"scheduler_config": DIT_AS_PUBLISHED} if self.predicts == "noise" else {})


class VAEModule(GenerativeModule):
    """Trains a conditional VAE on `FamilyData` or `TaskRunData`.

    Args:
        width: The size of a hidden layer.
        depth: The decoder's hidden layers.
        latent: The size of the latent code.
        lr: The peak learning rate.
    """

    network_class = ConditionalVAE

    def __init__(self, width: int = 128, depth: int = 3, latent: int = 2, lr: float = 3e-3) -> None:
        super().__init__(lr, width=width, depth=depth, latent=latent)


class DDPMModule(GenerativeModule):
    """Trains a conditional DDPM on `FamilyData` or `TaskRunData`.

    Args:
        width: The size of a hidden layer.
        depth: Hidden layers.
        lr: The peak learning rate.
    """

    network_class = ConditionalDDPM

    def __init__(self, width: int = 128, depth: int = 4, lr: float = 3e-3) -> None:
        super().__init__(lr, width=width, depth=depth)
