"""`spread-zoo fit` and `finetune` in real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import spread_zoo as sz

pytestmark = pytest.mark.slow

CONFIG = """
model: {class_path: DiTModule, init_args: {width: 16, depth: 1, heads: 2}}
data:
  class_path: FrontData
  init_args: {problems: [zdt1, zdt2], n_var: 4, runs: 2, n: 30, steps: 5, batch_size: 16, steps_per_epoch: 10}
trainer: {max_epochs: 4, log_every_n_steps: 10, callbacks: [spy.Spy]}
"""
INVERSE = """
model: {class_path: VAEModule, init_args: {width: 16}}
data: {class_path: FamilyData, init_args: {family: uav, tasks: 2, n: 20, steps: 2, polish: 0.5, steps_per_epoch: 10}}
trainer: {max_epochs: 2}
"""
SRUN = """#!/bin/sh
shift
export BATCH_SCRIPT=$PPID SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=2
SLURM_PROCID=0 SLURM_LOCALID=0 "$@" & first=$!
SLURM_PROCID=1 SLURM_LOCALID=1 "$@" & second=$!
echo $first $second $PPID > job.pids
wait $first; status=$?
wait $second && exit $status
"""
SCONTROL = """#!/bin/sh
echo "$@" >> scontrol.log
kill -TERM $(cat job.pids)
"""
HERE = Path(__file__).parent
FIT = ("--trainer.accelerator", "cpu", "--config", "fit.yaml", "--out", "model")


def allocation(tasks):
    """What a batch script sees."""
    job = {"JOB_NUM_NODES": 1, "NTASKS": tasks, "NTASKS_PER_NODE": tasks, "NODEID": 0, "PROCID": 0, "LOCALID": 0}
    job |= {"JOB_NAME": "test", "JOB_ID": 1, "NODELIST": "127.0.0.1"}
    return {f"SLURM_{name}": str(value) for name, value in job.items()}


def start(folder, *command, **env):
    folder.mkdir(exist_ok=True)
    if not (folder / "fit.yaml").exists():
        (folder / "fit.yaml").write_text(CONFIG)
    env = os.environ | {"PYTHONPATH": f"{HERE}:{HERE.parents[1]}", "PYTHON": sys.executable, **env}
    env |= {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0", "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.PIPE, text=True)


def finish(process, status=0):
    try:
        errors = process.communicate(timeout=400)[1]
    finally:
        process.kill()
    assert process.returncode == status, errors
    return errors


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


@pytest.fixture(scope="module")
def unbroken(root, tmp_path_factory):
    """A whole run on two torchrun nodes, inside a SLURM job of one task."""
    folder = tmp_path_factory.mktemp("unbroken")
    env = allocation(1) | {"NODES": "2", "DEVICES": "1", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    for node in [start(folder, root / "scripts/fit-torchrun", *FIT, NODE_RANK=rank, **env) for rank in "01"]:
        finish(node)
    return folder


def weights(model):
    return (model / "model.safetensors").read_bytes()


def test_two_torchrun_nodes_train_one_model(unbroken):
    first, second = (json.loads((unbroken / f"rank{rank}.json").read_text()) for rank in (0, 1))
    assert first["batch"] != second["batch"] and first["noise"] != second["noise"]
    assert first["weights"] == second["weights"] and first["bf16"]
    assert (first["jobs"], second["jobs"]) == ([0, 2], [1, 3])
    assert first["pooled"] == second["pooled"] == pytest.approx(1)
    assert [path.name for path in unbroken.glob("saved-by-*")] == ["saved-by-0"]
    assert sz.from_pretrained(unbroken / "model").config["training"]["hardware"].startswith("2 ×")
    assert "val_hypervolume" in next(unbroken.glob("model/run/csv/*/metrics.csv")).read_text()
    assert len(list(unbroken.glob("model/run/tensorboard/*/events*"))) == 1


def test_a_run_that_is_stopped_and_then_requeued_ends_with_the_same_weights(root, tmp_path, unbroken):
    # One plain process inside an allocation starts its own second rank, and that alone gets SIGTERM.
    plain = (root / "scripts/fit-gpus", *FIT, "--trainer.devices", "2")
    assert "Stopped" in finish(start(tmp_path, *plain, KILL_AT=f"1:14:{signal.SIGTERM:d}", **allocation(8)), 143)

    # A job nears its time limit, with stand-ins for SLURM's commands.
    for name, text in (("srun", SRUN), ("scontrol", SCONTROL)):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    job = (root / "scripts/fit-slurm", *FIT)
    assert "\n#SBATCH --signal=B:USR1@" in job[0].read_text()
    env = allocation(2) | {"SLURM_SUBMIT_DIR": str(root), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    finish(start(tmp_path, *job, KILL_AT=f"0:25:{signal.SIGUSR1:d}", MASTER_PORT=free_port(), **env), 143)
    assert not (tmp_path / "model/config.json").exists()
    assert "Resuming" in finish(start(tmp_path, *job, SLURM_RESTART_COUNT="1", MASTER_PORT=free_port(), **env))
    assert (tmp_path / "scontrol.log").read_text() == "requeue 1\n"
    assert [path.name for path in tmp_path.glob("saved-by-*")] == ["saved-by-0"]
    assert json.loads((tmp_path / "rank1.json").read_text())["jobs"] == []
    assert weights(tmp_path / "model") == weights(unbroken / "model")


def test_ranks_that_are_slow_signalled_killed_or_forked_from_a_notebook(root, tmp_path, unbroken):
    (tmp_path / "inverse.yaml").write_text(INVERSE)
    finish(start(tmp_path, sys.executable, HERE / "forks.py", root / "configs/devices/two-cpus.yaml"))
    assert weights(tmp_path / "killed") == weights(unbroken / "model")
