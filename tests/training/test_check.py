"""`spread-zoo check`, on the CPU."""

import re
import tempfile

import psutil
import pytest
import torch

from spread_zoo.cli import main
from spread_zoo.training.distributed.hardware import this_machine

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_gpu(monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def outcomes(said):
    return dict(re.findall(r"^(\w+) +(ok|FAILED) ", said, re.M))


def test_it_passes_inside_a_slurm_job_and_says_that_no_gpu_was_checked(monkeypatch, tmp_path, capsys):
    for name in ("SLURM_NTASKS", "SLURM_STEP_NUM_TASKS", "WORLD_SIZE"):
        monkeypatch.setenv(name, "8")
    status, said = main(["check"]), capsys.readouterr().out
    assert status == 0, said
    assert outcomes(said) == dict.fromkeys(["devices", "train", "resume", "save", "load", "sample"], "ok")
    assert "examples/s" in said and "NO GPU WAS CHECKED" in said
    assert not list(tmp_path.glob("spread-zoo-check-*"))


def test_a_crash_is_reported_with_its_step_cause_and_log(monkeypatch, tmp_path, capsys):
    (tmp_path / "pytorch_lightning.py").write_text("raise RuntimeError('the driver is too old')")
    monkeypatch.chdir(tmp_path)  # from where `python -m` imports first
    assert main(["check"]) == 1
    said = capsys.readouterr().out
    assert outcomes(said) == {"devices": "ok", "train": "FAILED"} and "RuntimeError: the driver is too old" in said
    (log,) = tmp_path.glob("spread-zoo-check-*/*.log")
    assert str(log.parent) in said and "Traceback" in log.read_text()


def test_a_training_that_hangs_is_ended(capsys):
    before = set(psutil.Process().children())
    assert main(["check", "--timeout", "0.01"]) == 1
    assert "did not end within" in capsys.readouterr().out and set(psutil.Process().children()) <= before


# Takes the place of `python -m spread_zoo fit`, and writes the reports of two ranks without training.
FAKE_FIT = """
import json, pathlib, sys
config = json.loads(pathlib.Path(sys.argv[-1]).read_text())
epoch = config["trainer"]["max_epochs"] - 1
first = {"first_step": epoch * config["data"]["init_args"]["steps_per_epoch"], "seconds": 1.0, "size": 1.0}
for rank, report in enumerate([first, first | %s if epoch else first]):
    pathlib.Path(sys.argv[-1]).with_name(f"{epoch}-{rank}.json").write_text(json.dumps(report))
"""


@pytest.mark.parametrize("second, cause", [({"size": 2.0}, "weights differ"), ({"first_step": 0}, "Not all 2")])
def test_ranks_that_disagree_fail(second, cause, monkeypatch, tmp_path, capsys):
    (tmp_path / "spread_zoo.py").write_text(FAKE_FIT % second)
    monkeypatch.chdir(tmp_path)  # from where `python -m` imports first
    assert main(["check", "--devices", "2"]) == 1
    said = capsys.readouterr().out
    assert outcomes(said) == {"devices": "ok", "train": "ok", "resume": "FAILED"} and cause in said


def test_a_gpu_that_is_asked_for_must_be_there(capsys):
    assert main(["check", "--accelerator", "gpu"]) == 1 and outcomes(capsys.readouterr().out) == {"devices": "FAILED"}


@pytest.mark.parametrize("flags", [["--precision", "16-true"], ["--precision", "half"], ["--devices", "0"]])
def test_mistakes(flags, capsys):
    assert main(["check", *flags]) == 2 and not capsys.readouterr().out


@pytest.mark.parametrize("bf16, precision", [(True, "bf16-mixed"), (False, "16-mixed")])
def test_every_gpu_is_used_in_a_precision_that_it_supports(bf16, precision, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Card")
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: bf16 or including_emulation)
    machine = this_machine("auto", None, None)
    assert str(machine) == f"2 × Card in {precision}" and machine.device_names == ["cuda:0", "cuda:1"]
    assert main(["check", "--devices", "3"]) == 2
