"""The base class of the LightningModules: building the network, the optimiser, validation, and the export."""

import inspect
import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import torch
from pytorch_lightning import Callback, LightningModule
from pytorch_lightning.callbacks import Timer
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR
from torchmetrics import MeanMetric

from spread_zoo.errors import SpreadZooError, flag, positive
from spread_zoo.models.layers import Network
from spread_zoo.models.optimisation import adam, learning_rate
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.distributed.hardware import check_trainer
from spread_zoo.training.modules.record import TrainingRecord, checksum, describe_hardware
from spread_zoo.zoo.checkpoint import BASE, Checkpoint
from spread_zoo.zoo.pretrained import Pretrained, as_model, wrap

LOG_EVERY = 10  # steps
COMPILED = "_orig_mod"  # the attribute in which `torch.compile` keeps the network that it wraps


def mean_metric() -> MeanMetric:
    """Return a mean that keeps NaN, so that a diverged training shows in its scores."""
    return MeanMetric(nan_strategy="disable")


class TrainingModule(LightningModule, ABC):
    """A subclass defines `build`, `training_step` and `update_metrics`.

    It must carry no random state from step to step, so that a resumed run equals an uninterrupted one.
    """

    VALIDATION: ClassVar[str]  # explains the validation scores on the model card
    data_classes: ClassVar[tuple[type[TrainingData], ...]]  # the DataModules that it can train on
    network_class: type[Network]
    users_class: type | None = None  # a user's class of network, in place of that
    network: Any

    def __init__(self, lr: float, source: Any = None, freeze_trunk: bool = False, **sizes: int) -> None:
        super().__init__()
        self.lr, self.freeze_trunk = positive("lr", lr), flag("freeze_trunk", freeze_trunk)
        self.source = None if source is None else as_model(source)
        self.sizes = sizes if self.source is None else self._sizes_of(self.source, sizes)
        # A Lightning checkpoint holds the weights themselves, so loading one must not fetch their origin again.
        self.save_hyperparameters(ignore=["source", "base"])
        self.hparams.update(self.sizes, lr=self.lr)
        for name in [name for name, value in self.hparams.items() if not _is_plain(value)]:
            del self.hparams[name]  # a subclass's argument of another type would make the checkpoint unsafe to load
        self.metrics: Any = nn.ModuleDict({"val_loss": mean_metric()})
        self.network = nn.Module()  # a placeholder, until the data or a checkpoint gives the problem's size
        self.record = TrainingRecord()
        self._model: Checkpoint | None = None  # the network, together with the problem that it is for
        self._data_token: str | None = None  # identifies the DataModule that it was built for
        self._clock: float | None = None  # when the training time was last counted; None while no training runs
        self._steps_before = 0  # those that other Trainers took
        self.has_trained = False  # in this process

    @classmethod
    def for_finetuning(cls, source: Pretrained, **options: Any) -> Self:
        """Return the module that `finetune` trains."""
        return cls(source=source, **options)

    def can_continue(self, network: Network) -> bool:
        return isinstance(network, self.network_class)

    def starting_point(self) -> Checkpoint | None:
        """Return the weights that the next fit starts from, if there are any."""
        if self._model is not None:
            return self.checkpoint()
        return None if self.source is None else self.source.checkpoint

    def _sizes_of(self, source: Pretrained, given: dict[str, int]) -> dict[str, int]:
        """Return the sizes of the source's network, and refuse a source that this module cannot continue."""
        network, training = source.checkpoint.network, source.checkpoint.kind.training
        if not self.can_continue(network):
            advice = f" Use {training.module.rpartition(':')[2]}." if training else ""
            raise SpreadZooError(
                f"{type(self).__name__} cannot start from {source.name}, another kind of model.{advice}"
            )
        for name, size in given.items():
            if size not in (network.architecture[name], _default_of(type(self), name)):
                raise SpreadZooError(f"{source.name} has {name}={network.architecture[name]}. Remove {name}={size}.")
        return {name: network.architecture[name] for name in given}

    @property
    def data(self) -> Any:
        return self.accept(getattr(self._trainer, "datamodule", None))

    def accept(self, data: Any) -> TrainingData:
        """Check that this module can train on `data`, and return it."""
        if not isinstance(data, self.data_classes):
            suited = " or ".join(data_class.__name__ for data_class in self.data_classes)
            raise SpreadZooError(f"{type(self).__name__} trains on {suited}.")
        return data

    @abstractmethod
    def build(self, data: Any, start: Checkpoint | None) -> Checkpoint:
        """Return a new network for the data, which takes over what it can of the weights in `start`."""

    @abstractmethod
    def update_metrics(self, batch: Any) -> None:
        """Update `metrics` with the validation data."""

    def further_scores(self) -> dict[str, float]:
        """Return validation scores that need no metric, because every rank computes the same ones."""
        return {}

    def results(self, scores: dict[str, float]) -> dict[str, Any]:
        """Return the model card's results for the scores of the last validation."""
        return {"method": f"The last validation. {self.VALIDATION}", "rows": [scores]}

    def configure_callbacks(self) -> list[Callback]:
        """Check the Trainer. Only this hook runs on every rank before data is made, even with a user's own Trainer."""
        check_trainer(self.trainer)
        return []

    def configure_model(self) -> None:
        """Build the network for the DataModule. Fitting on another DataModule fine-tunes the weights so far."""
        if self._trainer is None or self.data.token == self._data_token:
            return
        if self._model is not None and self.trainer.state.fn != "fit":
            return self._check_problem()
        name = None if self.source is None else self.source.public_name
        if self._model is not None:
            name = f"an earlier training of {self.record.steps:,} steps"
        self._use(self.build(self.data, self.starting_point()))
        self._data_token, self.record = self.data.token, TrainingRecord(dict(self.data.record), name)

    def _use(self, model: Checkpoint) -> None:
        self._model, self.network = model, model.network

    def _check_problem(self) -> None:
        ours, theirs = self.checkpoint().config(), self.build(self.data, None).config()
        for part in ("variables", "objectives", "tasks", "scalers", "architecture"):
            if ours[part] != theirs[part]:
                raise SpreadZooError(
                    f"This module was trained on data with other {part}. Fit it on the new data first."
                )

    def checkpoint(self) -> Checkpoint:
        """Return the network together with the problem that it is for."""
        if self._model is None:
            raise SpreadZooError("This module has no network yet. Call Trainer.fit, or use load_from_checkpoint.")
        network = self.network
        while hasattr(network, COMPILED):
            network = getattr(network, COMPILED)
        return replace(self._model, network=network)

    def make_optimizer(self) -> torch.optim.Optimizer:
        # Fused kernels unscale gradients themselves, which Lightning cannot combine with clipping.
        fused = self.trainer.precision == "32-true" and self.device.type in ("cpu", "cuda")
        return adam(self.network, self.lr, fused)

    def configure_optimizers(self) -> Any:
        """Return the optimiser, with a linear warm-up and a cosine decay of its learning rate."""
        optimizer = self.make_optimizer()
        scheduler = LambdaLR(optimizer, lambda _: learning_rate(1.0, self.global_step, self.progress()))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step", "name": "lr"}}

    def progress(self) -> float:
        """Return the share of the training that is done, by the limit on steps, epochs or time that is nearest."""
        trainer = self.trainer
        if not trainer.global_step:
            return 0.0
        steps = trainer.estimated_stepping_batches
        done = trainer.global_step / steps if 0 < steps < math.inf else 0.0
        for timer in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(timer, Timer) and (remaining := timer.time_remaining()) is not None:
                elapsed = timer.time_elapsed()
                done = max(done, trainer.strategy.broadcast(elapsed / max(elapsed + remaining, 1e-9)))  # one clock
        return done

    def _log_loss(self, loss: Tensor, batch_idx: int) -> Tensor:
        if (batch_idx + 1) % LOG_EVERY == 0:
            self.log("loss", loss, prog_bar=True)
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        # Lightning validates after a request to stop, but not when `max_steps` ends a training within an epoch.
        self.trainer.should_stop |= self.global_step == self.trainer.max_steps

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        """Log the scores. The DataModules validate in a single batch, and the metrics pool the ranks' results."""
        self.update_metrics(batch)
        scores: dict[str, Tensor] = {}
        for name, metric in self.metrics.items():
            if metric.update_called:
                value = metric.compute()
                scores |= value if isinstance(value, dict) else {name: value}
                metric.reset()
        scores |= {name: torch.tensor(score, dtype=torch.float32) for name, score in self.further_scores().items()}
        self.log_dict(
            {name: score.to(self.device) for name, score in scores.items()}, prog_bar=True, batch_size=1, sync_dist=True
        )
        if self.trainer.state.fn == "fit":
            self.record.scores = {name: float(score) for name, score in scores.items()}
            self.record.scored_weights = checksum(self.state_dict().values())

    def on_train_start(self) -> None:
        self._clock, self._steps_before = time.perf_counter(), self.record.steps - self.global_step
        self.has_trained = True

    def update_record(self) -> None:
        """Bring the record up to date, if a training is running.

        The time is counted only after new steps, so the exported model and the last resume point give the same time.
        """
        if self._clock is not None:
            record, steps, now = self.record, self._steps_before + self.global_step, time.perf_counter()
            if steps > record.steps:
                record.steps, record.seconds, self._clock = steps, record.seconds + now - self._clock, now
            record.data, record.hardware = dict(self.data.record), describe_hardware(self.trainer)

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """Leave the time that the block takes out of the training time."""
        started = time.perf_counter()
        yield
        if self._clock is not None:
            self._clock += time.perf_counter() - started

    def on_train_end(self) -> None:
        self.update_record()
        self._clock = None

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Store the record, and all that `load_from_checkpoint` needs to build the network without any data."""
        self.update_record()
        model = self.checkpoint()
        checkpoint["record"], checkpoint["config"] = asdict(self.record), json.dumps(model.config())
        checkpoint["base"] = {name: weight for name, weight in model.weights().items() if name.startswith(BASE)}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        record = TrainingRecord.stored_in(checkpoint)
        if self._trainer is None:
            self._restore_network(checkpoint)
        elif self.trainer.state.fn == "fit":  # a resumed run does not make its data again, so it has not counted it
            self.data.record |= record.data
            record.data, record.source = dict(self.data.record), record.source or self.record.source
            record.hardware = record.hardware or describe_hardware(self.trainer)
        self.record = record

    def _restore_network(self, checkpoint: dict[str, Any]) -> None:
        if "config" not in checkpoint:
            raise SpreadZooError(
                "Releases up to 0.2.0 did not store the network's description in this file. Resume it with "
                "`spread-zoo fit`, or load the trained model with from_pretrained."
            )
        stored = {_uncompiled(name): weight for name, weight in checkpoint["state_dict"].items()}
        weights = {name.removeprefix("network."): w for name, w in stored.items() if name.startswith("network.")}
        config = json.loads(checkpoint["config"])
        own = (self.users_class or self.network_class) if "network" in config else None
        if own is not None and self.users_class is None and "width" not in config["architecture"]:
            raise SpreadZooError(f"This needs its network's class: pass network={config['network']}.")
        self._use(Checkpoint.assemble(config, weights | checkpoint["base"], own))
        self.network.train().requires_grad_(True)
        self.configure_model()  # Lightning called it before there was a network, which a subclass may want to compile
        names = {_uncompiled(name): name for name in self.state_dict()}
        checkpoint["state_dict"] = {names.get(name, name): weight for name, weight in stored.items()}

    def to_pretrained(self) -> Any:
        """Return the trained sampler or predictor, ready to use, save or push.

        Its card shows the last validation's scores only if they are those of these very weights.
        """
        self.update_record()
        record, results = self.record, {}
        if record.scores and record.scored_weights == checksum(self.state_dict().values()):
            results = self.results(record.scores)
        checkpoint = replace(self.checkpoint(), training=record.training(), results=results)
        weights = {name: tensor.detach().float().cpu() for name, tensor in checkpoint.weights().items()}
        if not all(tensor.isfinite().all() for tensor in weights.values()):
            raise SpreadZooError("Training diverged: the weights are not finite. Try a lower lr.")
        copy = Checkpoint.assemble(checkpoint.config(), weights, checkpoint.users_class)
        return wrap(copy, "+".join(record.data["problems"]) or "model")


def _uncompiled(name: str) -> str:
    return name.replace(f"{COMPILED}.", "")


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return type(value) in (bool, int, float, str, type(None))


def _default_of(module_class: type, name: str) -> Any:
    """Return the default of an argument, in the nearest class of the hierarchy that takes it."""
    signatures = (inspect.signature(base.__init__).parameters for base in module_class.__mro__)  # type: ignore[misc]
    return next(parameters[name].default for parameters in signatures if name in parameters)
