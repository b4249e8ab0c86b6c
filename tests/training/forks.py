"""Trainings on two ranks that are forked from one process, which so pays for the imports once. Run as a script."""

import io
import multiprocessing
import os
import re
import signal
import sys
import time
from contextlib import nullcontext, redirect_stderr
from datetime import timedelta
from pathlib import Path

import pytest
import torch._dynamo  # else every fork would import it
import torch.distributed as dist
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import DiTModule, finetune

TWO = {"accelerator": "cpu", "devices": 2}
TIMEOUT = 8  # seconds, for a collective


def problem(on_rank):
    """At its first call, rank r does `on_rank[r]`."""

    def fn(x):
        on_rank.pop(dist.get_rank() if dist.is_initialized() else None, lambda: None)()
        return x[:, 0], 1 - x[:, 0] + (x[:, 1] - 0.5) ** 2

    return sz.Problem.from_numpy(fn, [(0, 1)] * 2, 2)


def as_tasks(*tasks):
    """The exit codes of two tasks of an srun that kills neither."""

    def run(rank):
        step = {"NTASKS": 8, "STEP_NUM_TASKS": 2, "PROCID": rank, "LOCALID": rank, "NODEID": 0}
        os.environ.update({f"SLURM_{name}": str(value) for name, value in step.items()})
        tasks[rank]()

    os.environ.pop("MASTER_PORT", None)
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(LightningEnvironment().main_port))
    ranks = [multiprocessing.get_context("fork").Process(target=run, args=(rank,)) for rank in (0, 1)]
    for rank in ranks:
        rank.start()
    for rank in ranks:
        rank.join(90)
        rank.kill()
    return [rank.exitcode for rank in ranks]


def an_hour():
    time.sleep(3600)


def sends(number):
    return lambda: os.kill(os.getpid(), number)


def making_data_may_outlast_the_timeout_and_ranks_share_one_clock():
    def task():
        slow = problem({1: lambda: time.sleep(TIMEOUT + 2)})
        strategy = DDPStrategy(timeout=timedelta(seconds=TIMEOUT))
        tuned = finetune("general", slow, max_evals=400, steps=2, strategy=strategy, **TWO)
        assert 300 < tuned.config["training"]["evaluations"] <= 400
        assert finetune("uav-vae", "uav", max_evals=400, steps=1, **TWO).config["training"]["evaluations"] <= 400
        tuned = finetune("re21", slow, max_evals=100, max_time=(1, 60)[dist.get_rank()], **TWO)
        tuned.save_pretrained(f"clock-{dist.get_rank()}")

    assert as_tasks(task, task) == [0, 0]
    assert Path("clock-0/model.safetensors").read_bytes() == Path("clock-1/model.safetensors").read_bytes()


def a_busy_rank_notices_that_another_died_or_got_a_signal():
    def task(event, ending):
        def run():
            with ending:
                finetune("general", problem({0: an_hour, 1: event}), **TWO)

        return run

    die = sends(signal.SIGKILL)
    assert as_tasks(task(die, pytest.raises(sz.SpreadZooError, match="has died")), task(die, nullcontext())) == [0, -9]
    assert as_tasks(*[task(sends(signal.SIGTERM), nullcontext())] * 2) == [143, 143]


def the_command_keeps_what_two_ranks_learnt_before_a_signal():
    words = ["finetune", "re21", "--problem", "re21", "--max-evals", "100", "--out", "cut", "--accelerator", "cpu"]
    words += ["--devices", "2", "--strategy", "ddp", "--precision", "bf16-mixed"]

    def interrupt(module, *_):
        if (module.global_rank, module.global_step) == (1, 3):
            os.kill(os.getpid(), signal.SIGINT)

    def command():
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
        DiTModule.on_train_batch_end = interrupt
        sys.exit(main(words))

    assert as_tasks(command, command) == [130, 130] and not Path("cut/interrupted").exists()
    training = sz.from_pretrained("cut").config["training"]
    assert re.fullmatch("2 × .* bf16-mixed", training["hardware"]) and training["steps"] == 3


def a_killed_fit_resumes():
    words = ["fit", "--config", "fit.yaml", "--out", "killed", "--trainer.accelerator", "cpu", "--trainer.devices", "2"]
    words += ["--trainer.precision", "bf16-mixed"]

    def fit():
        sys.exit(main(words))

    os.environ["KILL_AT"] = f"1:33:{signal.SIGKILL:d}"
    assert as_tasks(fit, fit) == [1, -9] and not Path("killed/config.json").exists()
    del os.environ["KILL_AT"]
    assert as_tasks(fit, fit) == [0, 0]


def all_ranks_end_with_the_cause_if_the_first_cannot_save():
    def full_disk(*_):
        raise OSError("No space left")

    def tune():
        with pytest.raises((OSError, sz.SpreadZooError)[dist_rank()], match="No space left"):
            finetune("re21", "re21", max_evals=100, steps=1, out=full_disk, **TWO)

    def fit():
        torch.save = full_disk
        words = ["fit", "--config", "inverse.yaml", "--config", sys.argv[1], "--out", "full"]
        with redirect_stderr(io.StringIO()) as errors:
            assert main(words) == 2
        assert "No space left" in errors.getvalue()

    def dist_rank():
        return int(os.environ["SLURM_PROCID"])

    assert as_tasks(tune, tune) == as_tasks(fit, fit) == [0, 0]


def a_notebook_gets_the_models_of_its_ranks():
    sys.ps1 = ">>> "
    os.environ.update(SLURM_NTASKS="8", SLURM_STEP_NUM_TASKS="8", SLURM_PROCID="0")
    torch.set_num_threads(2)
    torch.ones(10**6).exp()  # starts OpenMP's threads
    runs = [problem({}), problem({})]
    tuned = finetune("general", runs, max_evals=100, steps=5, strategy="ddp_notebook", out="variants", **TWO)
    assert tuned.config == sz.from_pretrained("variants").config
    assert tuned.config["training"]["hardware"].startswith("2 ×") and len(tuned.sample(runs[0], max_evals=8).X)
    assert ", 1 thread" in tuned.config["training"]["hardware"] and torch.get_num_threads() == 2
    words = ["fit", "--config", "inverse.yaml", "--config", sys.argv[1], "--trainer.strategy", "ddp_notebook"]
    assert main([*words, "--out", "inverse"]) == 0
    assert sz.from_pretrained("inverse").predict([1.2, 1.2]).shape == (100, 12)


if __name__ == "__main__":
    making_data_may_outlast_the_timeout_and_ranks_share_one_clock()
    a_busy_rank_notices_that_another_died_or_got_a_signal()
    the_command_keeps_what_two_ranks_learnt_before_a_signal()
    a_killed_fit_resumes()
    all_ranks_end_with_the_cause_if_the_first_cannot_save()
    a_notebook_gets_the_models_of_its_ranks()
