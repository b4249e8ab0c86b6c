"""`spread-zoo fit` in real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import spread_zoo as sz

CONFIG = """
model: {class_path: DiTModule, init_args: {width: 16, depth: 1, heads: 2}}
data:
  class_path: FrontData
  init_args: {problems: [zdt1, zdt2], n_var: 4, runs: 2, n: 30, steps: 5, batch_size: 16, steps_per_epoch: 10}
trainer: {max_epochs: 4, log_every_n_steps: 10, callbacks: [spy.Spy]}
"""
FIT = (sys.executable, "-m", "spread_zoo", "fit")
ON_CPU = ("--trainer.accelerator", "cpu")


def start(folder, *command, **env):
    folder.mkdir(exist_ok=True)
    if not (folder / "fit.yaml").exists():
        (folder / "fit.yaml").write_text(CONFIG)
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "PYTHON": sys.executable, **env}
    env["GLOO_SOCKET_IFNAME"] = "lo" if sys.platform == "linux" else "lo0"
    arguments = [*command, "--config", "fit.yaml", "--out", "model"]
    return subprocess.Popen(arguments, cwd=folder, env=env, stderr=subprocess.PIPE, text=True)


def finish(process, status=0):
    try:
        errors = process.communicate(timeout=240)[1]
    finally:
        process.kill()
    assert process.returncode == status, errors
    return errors


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def check_two_ranks(folder):
    first, second = (json.loads((folder / f"rank{rank}.json").read_text()) for rank in (0, 1))
    assert first["batch"] != second["batch"] and first["noise"] != second["noise"]
    assert first["weights"] == second["weights"] and first["bf16"]
    assert (first["jobs"], second["jobs"]) == ([0, 2], [1, 3])
    assert first["pooled"] == second["pooled"] == pytest.approx(1)
    assert [path.name for path in folder.glob("saved-by-*")] == ["saved-by-0"]
    assert sz.from_pretrained(folder / "model").config["training"]["hardware"].startswith("2 ×")


def test_two_ranks_in_bf16(root, tmp_path):
    finish(start(tmp_path, root / "scripts/fit-gpus", *ON_CPU, "--trainer.devices", "2"))
    check_two_ranks(tmp_path)
    assert "val_hypervolume" in next(tmp_path.glob("model/run/csv/*/metrics.csv")).read_text()
    assert len(list(tmp_path.glob("model/run/tensorboard/*/events*"))) == 1


def test_two_torchrun_nodes(root, tmp_path):
    env = {"NODES": "2", "DEVICES": "1", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    for node in [start(tmp_path, root / "scripts/fit-torchrun", *ON_CPU, NODE_RANK=rank, **env) for rank in "01"]:
        finish(node)
    check_two_ranks(tmp_path)


def test_the_slurm_launcher_with_a_stand_in_for_srun(root, tmp_path):
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\nshift\ntask() { SLURM_PROCID=$ID SLURM_LOCALID=$ID "$@"; }\n'
                    'ID=1 task "$@" &\nID=0 task "$@" && wait $!\n')  # fmt: skip
    srun.chmod(0o755)
    slurm = {"SUBMIT_DIR": str(root), "JOB_NUM_NODES": "1", "NTASKS": "2", "NTASKS_PER_NODE": "2", "NODEID": "0"}
    slurm |= {"JOB_NAME": "test", "JOB_ID": "1", "NODELIST": "127.0.0.1"}
    env = {f"SLURM_{name}": value for name, value in slurm.items()}
    env |= {"PATH": f"{tmp_path}:{os.environ['PATH']}", "MASTER_PORT": free_port()}
    finish(start(tmp_path, root / "scripts/fit-slurm", *ON_CPU, **env))
    check_two_ranks(tmp_path)


def test_a_killed_run_resumes_to_the_same_weights(tmp_path):
    unbroken = start(tmp_path / "whole", *FIT)
    finish(start(tmp_path / "broken", *FIT, KILL_AT=f"14:{signal.SIGTERM:d}"), 143)
    finish(start(tmp_path / "broken", *FIT, KILL_AT=f"33:{signal.SIGKILL:d}"), -9)
    assert not (tmp_path / "broken/model/config.json").exists()
    assert "Resuming" in finish(start(tmp_path / "broken", *FIT))
    finish(unbroken)
    whole, broken = ((tmp_path / name / "model/model.safetensors").read_bytes() for name in ("whole", "broken"))
    assert whole == broken
    assert json.loads((tmp_path / "broken/rank0.json").read_text())["jobs"] == []


def test_an_inverse_model_trains_on_two_ranks(root, tmp_path):
    (tmp_path / "fit.yaml").write_text("""
model: {class_path: VAEModule, init_args: {width: 16}}
data: {class_path: FamilyData, init_args: {family: uav, tasks: 2, n: 20, steps: 2, polish: 0.5, steps_per_epoch: 10}}
trainer: {max_epochs: 2}
""")
    finish(start(tmp_path, *FIT, "--config", root / "configs/devices/two-cpus.yaml"))
    assert sz.from_pretrained(tmp_path / "model").predict([1.2, 1.2]).shape == (100, 12)
