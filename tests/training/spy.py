"""A callback for `fit` in real processes: it notes what each rank saw, and can kill the run."""

import json
import os
import time
from pathlib import Path

import torch
from pytorch_lightning import Callback

from spread_zoo.training import FrontData
from spread_zoo.training.distributed.stopping import GracefulStop
from spread_zoo.zoo import storage


class Spy(Callback):
    def __init__(self):
        self.notes = {"jobs": []}
        job = FrontData.job

        def noting_job(data, index):
            self.notes["jobs"].append(index)
            return job(data, index)

        FrontData.job = noting_job

    def on_train_start(self, trainer, module):
        write, loss = storage.write, module.network.loss

        def noting_write(*arguments):
            Path(f"saved-by-{trainer.global_rank}").touch()
            write(*arguments)

        def noting_loss(designs, conditions, generator):
            self.notes.setdefault("batch", designs.sum().item())
            self.notes.setdefault("noise", generator.initial_seed())
            self.notes.setdefault("bf16", torch.is_autocast_enabled("cpu"))
            return loss(designs, conditions, generator)

        storage.write, module.network.loss = noting_write, noting_loss

    def on_train_batch_end(self, trainer, module, *_):
        """KILL_AT is RANK:STEP:SIGNAL. The signal goes to the batch script if there is one, and else to the rank."""
        place, _, signal = os.environ.get("KILL_AT", "").rpartition(":")
        if place == f"{trainer.global_rank}:{trainer.global_step}":
            os.kill(int(os.environ.get("BATCH_SCRIPT", os.getpid())), int(signal))
            stopping = next(one for one in trainer.callbacks if isinstance(one, GracefulStop))
            deadline = time.monotonic() + 60
            while not stopping.received and time.monotonic() < deadline:
                time.sleep(0.05)

    def on_train_end(self, trainer, module):
        self.notes["weights"] = [p.double().sum().item() for p in module.parameters()]
        # Each rank holds half of a front whose whole has hypervolume share 1.
        metric = module.quality
        for group, front in enumerate(metric.fronts):
            metric.update(front[trainer.global_rank :: trainer.world_size], group)
        self.notes["pooled"] = metric.compute()["val_hypervolume"].item()
        Path(f"rank{trainer.global_rank}.json").write_text(json.dumps(self.notes))
