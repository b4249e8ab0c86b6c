"""`spread-zoo check`: test this machine with a short run of `fit`, and then use the model that it saved."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from spread_zoo.benchmarks.catalogue import get_problem
from spread_zoo.errors import positive, whole
from spread_zoo.training.distributed.hardware import Machine, this_machine
from spread_zoo.zoo.pretrained import from_pretrained

PROBLEM = "re21"
NETWORK = {"width": 64, "depth": 2}
STEPS, BATCH = 60, 256  # for each of the two trainings, on each device
UNTIMED = 10  # the first steps are not timed, because kernels load in them
MIN_HYPERVOLUME = 0.9  # the network's own designs must reach this share of the sampler's hypervolume
TOLERANCE = 0.01  # how far two devices' designs from the same noise may differ in the unit box, allowing for TF32
# These variables are hidden from `fit`, because the check covers one machine and starts its own ranks, even in a job.
LAUNCHER_ENV = re.compile(r"(SLURM|TORCHELASTIC|LSB|OMPI|PMIX?|MASTER)_.*|(LOCAL_|NODE_|GROUP_)?(RANK|WORLD_SIZE)")
ERROR_LINE = re.compile(r"^(?:\[rank\d+\]: )?((?:[\w.]*(?:Error|Exception)|error): .*)", re.MULTILINE)
QUOTED_LINES = 5


class StepFailed(Exception):
    """A step of the check ran, but its result is wrong."""


class RankReport(Callback):
    """Makes each rank write down its first step, its speed, and the size of its weights."""

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.first_step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        done = trainer.global_step - self.first_step
        if done not in (UNTIMED, STEPS):
            return
        # Reading the weights waits for the device to finish, which makes the timing exact.
        size = sum(float(weight.detach().float().abs().sum()) for weight in pl_module.parameters())
        if done == UNTIMED:
            self.began = time.perf_counter()
            return
        found = {"first_step": self.first_step, "seconds": time.perf_counter() - self.began, "size": size}
        (self.folder / f"{trainer.current_epoch}-{trainer.global_rank}.json").write_text(json.dumps(found))


@dataclass(frozen=True)
class CheckSteps:
    """The steps of the check. Each returns a description of its result, or raises."""

    machine: Machine
    folder: Path
    timeout: float

    def train(self) -> str:
        return self._fit(epoch=0)

    def resume(self) -> str:
        return f"from step {STEPS}, {self._fit(epoch=1)}"

    def save(self) -> str:
        config = from_pretrained(self.folder / "model").config
        steps, share = config["training"]["steps"], config["results"]["rows"][0]["val_hypervolume"]
        found = f"{steps} steps, whose network alone reaches {share:.1%} of the sampler's hypervolume"
        if steps != 2 * STEPS or not share >= MIN_HYPERVOLUME:
            raise StepFailed(f"{found}. A sound run has {2 * STEPS}, and {MIN_HYPERVOLUME:.0%} or more.")
        return found

    def load(self) -> str:
        expected = self._designs("cpu")
        for device in self.machine.device_names:
            difference = np.abs(self._designs(device) - expected).max()
            if not difference <= TOLERANCE:
                raise StepFailed(f"From the same noise, designs on {device} and on the CPU differ by {difference:.2g}.")
        if self.machine.accelerator == "cpu":
            return "on the CPU"
        return f"on {', '.join(self.machine.device_names)}, which give the CPU's designs"

    def sample(self) -> str:
        place = self.machine.device_names[0]
        front = from_pretrained(self.folder / "model", device=place).sample(PROBLEM, 50, steps=5)
        if not len(front) or not np.isfinite(front.F).all():
            raise StepFailed("The front is empty, or its values are not finite.")
        return f"{len(front)} designs of {PROBLEM} on {place}, at {front.n_evals / front.seconds:,.0f} evaluations/s"

    def _designs(self, device: str) -> np.ndarray:
        proposer = from_pretrained(self.folder / "model", device=device).proposer(get_problem(PROBLEM))
        return proposer.initial_samples(BATCH, np.random.default_rng(0))

    def _fit(self, epoch: int) -> str:
        """Train to the end of this epoch, check that the ranks agree, and describe the speed."""
        machine, config = self.machine, self.folder / "fit.yaml"
        config.write_text(json.dumps(self._config(epoch + 1)))
        _run(["fit", "--config", str(config)], self.folder / f"epoch-{epoch}.log", self.timeout)
        ranks = [json.loads(path.read_text()) for path in self.folder.glob(f"{epoch}-*.json")]
        if [rank["first_step"] for rank in ranks] != [epoch * STEPS] * machine.devices:
            raise StepFailed(f"Not all {machine.devices} rank(s) trained from step {epoch * STEPS} to the end.")
        if not all(math.isclose(rank["size"], ranks[0]["size"], rel_tol=1e-5) for rank in ranks):
            raise StepFailed("The ranks' weights differ, so their gradients were not shared.")
        rate = (STEPS - UNTIMED) / max(rank["seconds"] for rank in ranks)
        return f"{rate:,.1f} steps/s, {rate * BATCH * machine.devices:,.0f} examples/s"

    def _config(self, epochs: int) -> dict[str, Any]:
        machine = self.machine
        data = {"problems": [PROBLEM], "runs": machine.devices, "n": 100, "steps": 10}
        data |= {"batch_size": BATCH, "steps_per_epoch": STEPS}
        return {
            "out": str(self.folder / "model"),
            "averaging": 0.9,
            "model": {"class_path": "DiTModule", "init_args": NETWORK},
            "data": {"class_path": "FrontData", "init_args": data},
            "trainer": {
                "accelerator": machine.accelerator,
                "devices": machine.devices,
                "strategy": "ddp" if machine.devices > 1 else "auto",
                "precision": machine.precision,
                "max_epochs": epochs,
                "enable_progress_bar": False,
                "callbacks": [{"class_path": f"{__name__}.RankReport", "init_args": {"folder": str(self.folder)}}],
            },
        }


def _run(words: list[str], log: Path, timeout: float) -> None:
    """Run `spread-zoo` in a new process, because DDP starts its other ranks by repeating the command."""
    environment = {name: value for name, value in os.environ.items() if not LAUNCHER_ENV.fullmatch(name)}
    with log.open("wb") as output:
        command = [sys.executable, "-m", "spread_zoo", *words]
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
    try:
        status = process.wait(timeout)
    except subprocess.TimeoutExpired:
        raise StepFailed(f"It did not end within {timeout:g} s. If ranks hang, NCCL_DEBUG=INFO logs why.") from None
    finally:
        if process.poll() is None:
            for rank in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    rank.kill()
            process.kill()
            process.wait()
    if status:
        text = log.read_text("utf-8", "replace")
        lines = list(dict.fromkeys(ERROR_LINE.findall(text)))[:QUOTED_LINES] or text.splitlines()[-QUOTED_LINES:]
        raise StepFailed("\n".join([f"`fit` ended with status {status}.", *lines]))


def _say(step: str, outcome: str, text: str) -> None:
    head = f"{step:<8} {outcome:<7}"
    print(head + text.replace("\n", "\n".ljust(len(head) + 1)), flush=True)


def check(accelerator: str, devices: int | None, precision: str | None, timeout: float) -> bool:
    """Print each step's outcome and a verdict, and return whether all passed."""
    timeout = positive("--timeout", timeout)
    machine = this_machine(accelerator, None if devices is None else whole("--devices", devices), precision)
    if accelerator == "gpu" and machine.accelerator == "cpu":
        _say("devices", "FAILED", _why_no_gpu())
        print("Verdict: failed at the step `devices`.")
        return False
    _say("devices", "ok", f"{machine}, torch {torch.__version__}")
    steps = CheckSteps(machine, Path(tempfile.mkdtemp(prefix="spread-zoo-check-")), timeout)
    for step in (steps.train, steps.resume, steps.save, steps.load, steps.sample):
        try:
            _say(step.__name__, "ok", step())
        except Exception as error:
            cause = str(error) if isinstance(error, StepFailed) else f"{type(error).__name__}: {error}"
            _say(step.__name__, "FAILED", cause)
            print(f"Verdict: failed at the step `{step.__name__}`. The logs are in {steps.folder}.")
            return False
    shutil.rmtree(steps.folder, ignore_errors=True)
    if machine.accelerator == "cpu":
        reason = "You asked for the CPU." if accelerator == "cpu" else _why_no_gpu()
        print(f"Verdict: NO GPU WAS CHECKED. {reason} Every step passed on the CPU.")
    else:
        print(f"Verdict: every step passed on {machine}.")
    return True


def _why_no_gpu() -> str:
    if not torch.backends.cuda.is_built() and not torch.backends.mps.is_built():
        return "This build of torch has no support for GPUs."
    return "torch sees no GPU: look at the driver, and at CUDA_VISIBLE_DEVICES."
