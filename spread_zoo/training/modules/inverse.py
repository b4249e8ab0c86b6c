"""The LightningModules of the inverse models, which learn designs for a task and a preference."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.benchmarks.catalogue import load_object
from spread_zoo.diffusion.schedulers import DDPM, INVERSE, SEQUENCE, SchedulerConfig
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.models.inverse import ConditionalDDPM, ConditionalVAE, UsersDenoiser
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.sequence import SequenceDiT
from spread_zoo.models.tensors import from_network
from spread_zoo.teaching.held_out import HeldOut
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.training.data.base import TrainingData, seed_of
from spread_zoo.training.data.family_data import FamilyData
from spread_zoo.training.data.task_run_data import TaskRunData
from spread_zoo.training.modules.generative import GenerativeModule
from spread_zoo.training.modules.record import checksum
from spread_zoo.utils.devices import full_precision
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.pretrained import as_model

SHARPENING_WEIGHT = 3.0  # beside the loss on the teacher's examples, which keeps the basins apart
FEWEST_ROWS = 8  # that a rank evaluates in a step of sharpening. The most is a batch.
SURROGATE_ROWS = 64  # these cost no evaluations
_SUBJECTS = {"": "this model", "_lookup": "the nearest training example", "_before": "the model before fine-tuning"}


class InverseModule(GenerativeModule):
    data_classes = (FamilyData, TaskRunData)
    VALIDATION = ""  # see `results`

    def accept(self, data: Any) -> TrainingData:
        if isinstance(data, FamilyData) and len(data.group) > 1 and "patch" not in self.sizes:
            raise SpreadZooError("Only a DiT serves several sizes. Use DDPMModule with patch=1, or give one n_var.")
        return super().accept(data)

    def training_step(self, batch: tuple[Tensor, ...], batch_idx: int) -> Tensor:
        place = 1, self.current_epoch, batch_idx, self.global_rank
        generator = self._generator(*place)
        loss = self.network.loss(*batch, generator)
        if rows := self._rows_to_sharpen():
            rng = np.random.default_rng(seed_of(self.data.seed, *place))
            member = next(member for member in self.data.members if member.n_var == batch[0].shape[1])
            network = self.network.with_length(member.n_var)
            loss = loss + SHARPENING_WEIGHT * member.sharpening.loss(network, rows, rng, generator)
        return self._log_loss(loss, batch_idx)

    def _rows_to_sharpen(self) -> int:
        """Return how many samples to improve in this step, so that the budget is spent evenly up to the end."""
        data, ranks = self.data, self.trainer.world_size
        if not isinstance(data, FamilyData) or not data.polish:
            return 0
        steps = self.trainer.estimated_stepping_batches
        done = (self.progress() + (1 / steps if steps > 0 else 0) - 1 + data.polish) / data.polish
        if not data.plan.by_gradients:
            return SURROGATE_ROWS if done > 0 else 0
        budget = data.plan.sharpening * len(data.members)
        rows = min(int(min(done, 1) * budget - self.record.polished) // ranks, max(data.batch_size, FEWEST_ROWS))
        if rows < FEWEST_ROWS:
            return 0
        self.record.polished += rows * ranks
        return rows

    def update_metrics(self, batch: tuple[Tensor, ...]) -> None:
        for designs, conditions in zip(batch[::2], batch[1::2], strict=True):  # of each size
            self.metrics["val_loss"].update(self.network.loss(designs, conditions, self._generator(2)))

    def _designs(self, conditions: Tensor, n_var: int | None = None) -> np.ndarray:
        network = self.network if n_var is None else self.network.with_length(n_var)
        with torch.no_grad(), full_precision(self.device):  # as when sampling
            return from_network(network.generate(conditions.to(next(network.parameters())), self._generator(3)))

    def _answers(self, pairs: Pairs) -> np.ndarray:
        return self._designs(pairs.conditions, pairs.U.shape[1])

    def further_scores(self) -> dict[str, float]:
        """Score the model on the held-out tasks: first, last, and in between as often as the budget allows."""
        data, trainer = self.data, self.trainer
        if isinstance(data, TaskRunData):
            return data.scores(self._designs)
        due = data.plan.checks > 1 and self.record.checks < min(self.progress(), 0.999) * (data.plan.checks - 1)
        last = trainer.state.fn != "fit" or trainer.should_stop or self.progress() >= 1
        return self._checked((due or last) and not trainer.sanity_checking)

    def _checked(self, wanted: bool) -> dict[str, float]:
        data, self.fronts = self.data, []
        if not (wanted and data.validated):
            if data.state is not None and data.plan.by_gradients:
                data.members[0].course.checked(data.members[0].lessons, None)
            return {}
        with self.untimed(), full_precision(self.device):
            found = np.vstack([member.course.checked(member.lessons, self._answers) for member in data.validated])
        self.record.checks += 1
        self.record.validation_evaluations += found.shape[0] * found.shape[1]
        held_out = HeldOut.join([member.lessons.held_out for member in data.validated])
        self.fronts, ref = held_out.fronts(found), data.family.ref_point
        return held_out.scores(found, None if ref is None else data.objectives.minimised(ref))

    def on_train_end(self) -> None:
        """Score the final weights, if early stopping has ended the training between two checks."""
        data, record = self.data, self.record
        validated = record.scores and record.scored_weights == checksum(self.state_dict().values())
        unscored = isinstance(data, FamilyData) and data.validated and "val_hypervolume" not in record.scores
        if validated and unscored and "interrupted" not in data.record:
            self.network.eval()
            record.scores |= self._checked(True)
            self.network.train()
            for logger in self.loggers:
                logger.log_metrics(record.scores, self.global_step)
        super().on_train_end()

    def results(self, scores: dict[str, float]) -> dict[str, Any]:
        """Give a row to the model, and one to each baseline."""
        names = [name for name in scores if not name.endswith(("_lookup", "_before"))]
        rows = [
            {"Designs of": subject} | {name: scores.get(name + suffix, "") for name in names}
            for suffix, subject in _SUBJECTS.items()
            if any(name + suffix in scores for name in names)
        ]
        count = self.record.data.get("held_out_tasks", 0)
        method = f"Scores on {count:,} tasks that were held out of the training."
        if not count:
            method = "No task was held out, so these scores say nothing about new tasks."
        if "val_hypervolume" in scores:
            method += (
                " The designs were evaluated with no search. val_hypervolume is the median task's share of the "
                "hypervolume of the best designs that are known for it, and val_worst is the worst task's. "
                "val_feasible is the share of designs that meet the constraints, and val_igd_plus their median "
                "distance from the best designs. A task with no known feasible design is left out."
            )
        elif "val_distance" in scores:
            method += (
                " There was no function to evaluate. val_distance is the median task's distance from the predicted "
                "designs to the best stored ones, as a share of the ranges, and val_worst_distance is the worst task's."
            )
        return {"method": method, "rows": rows}


class VAEModule(InverseModule):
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


class DDPMModule(InverseModule):
    """Trains a conditional DDPM on `FamilyData` or `TaskRunData`.

    Args:
        width: The size of a hidden layer.
        depth: The number of hidden layers.
        lr: The peak learning rate.
        source: A checkpoint to start from: a name in the zoo, a folder, "owner/repo" on the hub, or a loaded model.
            The network then has its sizes.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
        network: A `torch.nn.Module` class of your own, or its `file.py:name`, in place of `width` and `depth`.
            `network(n_var, n_condition)(x, t, condition)` must predict the clean designs (n, n_var) from noisy ones,
            their times (n, 1) and their conditions (n, n_condition).
        patch: For designs that are sequences, the number of consecutive variables in a token. With it, the network is
            a DiT that serves every `n_var` of its `FamilyData`, and the sizes between them.
    """

    network_class: type[GenerativeNetwork] = ConditionalDDPM

    def __init__(
        self,
        width: int = 128,
        depth: int = 4,
        lr: float = 3e-3,
        *,
        source: Any = None,
        freeze_trunk: bool = False,
        network: Any = None,
        patch: int | None = None,
    ) -> None:
        own = load_object(network) if isinstance(network, str) else network
        source = None if source is None else as_model(source, own)
        if source is not None and isinstance(source.checkpoint.network, UsersDenoiser):
            own = type(source.checkpoint.network.inner)
        elif own is not None and source is not None:
            raise SpreadZooError(f"{source.name} has a network of its own. Remove network=, or source=.")
        if own is not None:
            UsersDenoiser.check(own)
            if freeze_trunk or (width, depth, patch) != (128, 4, None):
                raise SpreadZooError("width, depth, patch and freeze_trunk do not apply to a network of your own.")
        if source is not None and isinstance(source.checkpoint.network, SequenceDiT):
            patch = source.checkpoint.network.architecture["patch"] if patch is None else patch
        elif source is not None and patch is not None:
            raise SpreadZooError(f"{source.name} has no tokens. Remove patch=, or source=.")
        self.users_class, sizes = own, {"width": width, "depth": depth}
        if patch is not None:
            self.network_class, sizes["patch"] = SequenceDiT, whole("patch", patch)
            SequenceDiT.check_width(width)
        super().__init__(lr, source, freeze_trunk, **({} if own else sizes))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        if (
            "config" not in checkpoint
        ):  # a run of release 0.2.0 or earlier resumes with the scheduler that it began with
            self.checkpoint().network.scheduler_config = DDPM  # type: ignore[assignment]

    def can_continue(self, network: Any) -> bool:
        return isinstance(network, ConditionalDDPM | SequenceDiT | UsersDenoiser)

    def new_network(self, arguments: dict[str, Any], start: Checkpoint | None) -> GenerativeNetwork:
        scheduler: SchedulerConfig = arguments.get("scheduler_config", SEQUENCE if "patch" in self.sizes else INVERSE)
        if scheduler == DDPM:  # the weights of an earlier release suit their schedule at any times
            scheduler = replace(scheduler, timesteps=INVERSE.timesteps)
        arguments = arguments | {"scheduler_config": scheduler}
        if self.users_class is None:
            return super().new_network(arguments, start)
        return UsersDenoiser(self.users_class, **arguments)
