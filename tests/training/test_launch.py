"""Launchers and signals, as far as one process shows them."""

import os
import signal

import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import DiTModule, finetune
from spread_zoo.training.distributed.cluster import environment, sole_writer

BATCH = {"SLURM_NTASKS": 8, "SLURM_PROCID": 0, "SLURM_LOCALID": 0, "SLURM_NODEID": 0, "SLURM_JOB_ID": 1}
STEP = BATCH | {"SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 2, "SLURM_JOB_NAME": "interactive"}
TORCHRUN = {"TORCHELASTIC_RUN_ID": "none", "WORLD_SIZE": 2, "GROUP_WORLD_SIZE": 1, "RANK": 0, "LOCAL_RANK": 0}
FIT = ["fit", "--model.width", "16", "--data", "FrontData", "--data.problems", "[re21]", "--data.source", "uniform"]
FIT += ["--data.steps_per_epoch", "5", "--trainer.max_epochs", "3", "--trainer.accelerator", "cpu", "--out", "model"]
FINETUNE = ["finetune", "re21", "--problem", "re21", "--max-evals", "100", "--steps", "20", "--out", "model"]


@pytest.fixture
def launched(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MASTER_ADDR", raising=False)
    return lambda env: [monkeypatch.setenv(name, str(value)) for name, value in env.items()]


@pytest.mark.parametrize(
    "env, kind",
    [
        (BATCH, "Lightning"),
        (STEP, "Srun"),
        (STEP | {"SLURM_STEP_NUM_TASKS": 1}, "Lightning"),
        (STEP | {"SLURM_PTY_PORT": 1}, "Lightning"),
        (STEP | {"SLURM_STEP_ID": 4294967290}, "Lightning"),
        (BATCH | TORCHRUN, "TorchElastic"),
        (STEP | TORCHRUN, "TorchElastic"),
    ],
)
def test_the_innermost_launcher_gives_the_ranks(env, kind, launched):
    launched(env)
    assert type(environment()).__name__ == f"{kind}Environment"


def test_an_srun_step_uses_its_own_first_node_as_the_main_address(launched):
    launched(STEP | {"SLURM_NODELIST": "n[1-4]", "SLURM_STEP_NODELIST": "n[3-4]"})
    assert (environment().main_address, environment().world_size()) == ("n3", 2)


@pytest.mark.parametrize(
    "env, words, message",
    [
        (STEP, FIT, "started 2 process(es), but the training is for 1 device(s)"),
        (TORCHRUN, FINETUNE, "started 2 process(es), but the training is for 1 device(s)"),
        (STEP | TORCHRUN, [*FINETUNE, "--devices", "2"], "srun started torchrun 2 times"),
        (BATCH, [*FINETUNE, "--num-nodes", "2"], "nothing starts the other nodes"),
        ({}, [*FINETUNE, "--strategy", "dpp"], "dpp"),
        ({}, [*FINETUNE, "--precision", "8"], "Precision"),
    ],
)
def test_a_launch_that_cannot_be_one_training_is_refused(env, words, message, launched, tmp_path, capsys):
    launched(env)
    assert main([*words, "--trainer.devices", "1"] if words is FIT else [*words, "--accelerator", "cpu"]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_folder_takes_one_training_at_a_time(launched, tmp_path, capsys):
    with sole_writer(tmp_path / "model/run"):
        assert main(FIT) == 2
    assert "Another process" in capsys.readouterr().err


@pytest.mark.parametrize("env", [BATCH, STEP | {"SLURM_PROCID": 1}])
def test_finetune_on_one_device_ignores_the_launcher(env, launched):
    launched(env)
    assert finetune("re21", "re21", max_evals=100, steps=2).config["training"]["steps"] == 2


@pytest.fixture(params=[signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def number(request, launched, monkeypatch):
    """A signal, which comes in the eighth step. The handlers must be as before at the end."""

    def signal_once(module, *_):
        if module.global_step == 8:
            os.kill(os.getpid(), request.param)

    monkeypatch.setattr(DiTModule, "on_train_batch_end", signal_once)
    handlers = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    earlier = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    yield request.param
    assert {number: signal.signal(number, handler) for number, handler in earlier.items()} == handlers


def status(words):
    try:
        return main(words)
    except SystemExit as error:
        return error.code


def test_an_interrupted_fit_keeps_its_finished_epochs(number, tmp_path):
    assert status(FIT) == 128 + number
    assert (tmp_path / "model/run/last.ckpt").exists() and not (tmp_path / "model/config.json").exists()


@pytest.mark.slow
def test_an_interrupted_finetuning_is_saved_and_replaces_nothing(number, tmp_path):
    assert status(FINETUNE) == status([*FINETUNE, "--seed", "1"]) == 128 + number
    with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
        finetune("re21", "re21", max_evals=100, steps=20)
    (rescued,) = tmp_path.glob("interrupted-*")
    folders = (tmp_path / "model", tmp_path / "model/interrupted", rescued)
    assert [sz.from_pretrained(folder).config["training"]["steps"] for folder in folders] == [8] * 3
    first, second, third = ((folder / "model.safetensors").read_bytes() for folder in folders)
    assert first == third != second and "Stopped before its end" in (rescued / "README.md").read_text()


def test_a_signal_interrupts_making_data(number, tmp_path):
    calls = []

    def fn(x):
        calls.append(len(x))
        os.kill(os.getpid(), number)
        return x[:, 0], -x[:, 0]

    with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
        finetune("re21", sz.Problem.from_numpy(fn, [(0, 1)] * 2, 2))
    assert len(calls) == 1 and not list(tmp_path.iterdir())
