"""Several processes that share one study's file."""

import os
import random
import subprocess
import sys
import time

import pytest

import spread_zoo as sz

pytestmark = pytest.mark.slow

WORKER = """
import sys, spread_zoo as sz
study = sz.Study([(0, 1)] * 2, 2, sys.argv[1], n_initial=20_000)
for _ in range(int(sys.argv[2])):
    batch = study.ask(3)
    print("asked", *batch.id, flush=True)
    study.tell(batch.assign(f1=batch.id, f2=batch.x1))
    print("told", *batch.id, flush=True)
"""
DIES_IN_A_TELL = """
import os, sys, spread_zoo as sz
from spread_zoo.study.store import Transaction
def append(self, entries, whole=Transaction.append):
    self._db.execute("PRAGMA cache_size = 1")  # so that the half-done work reaches the file
    whole(self, entries)
    os._exit(9)
Transaction.append = append
study = sz.Study.open(sys.argv[1])
study.tell(study.pending().assign(f1=1, f2=2))
"""
LOADS_TORCH_LATE = """
import os, sys, spread_zoo as sz
study = sz.Study([(0, 1)] * 2, 2, n_initial=4)
batch = study.ask(4)
study.tell(batch.assign(f1=batch.x1, f2=-batch.x1))
study.front(), study.status()
print("torch" in sys.modules)
def watch(frame, event, _):
    if frame.f_code.co_name == "suggest":
        print(sys.modules["torch"].get_num_threads(), flush=True)
        os._exit(0)
sys.settrace(watch)
study.ask(1)
"""


def start(path, rounds):
    return subprocess.Popen([sys.executable, "-c", WORKER, path, str(rounds)], stdout=subprocess.PIPE, text=True)


def check(path, output):
    lines = [line.split() for line in output.splitlines(keepends=True) if line.endswith("\n")]
    asked, told = ([[*map(int, line[1:])] for line in lines if line[0] == word] for word in ("asked", "told"))
    frame, ids = sz.Study.open(path).to_frame().set_index("id"), [i for batch in asked for i in batch]
    assert len(set(ids)) == len(ids) and not frame[["x1", "x2"]].duplicated().any()
    assert all(frame.f1[batch].tolist() == batch for batch in told)
    assert all(frame.status[batch].nunique() == 1 for batch in asked)
    return frame


def test_several_create_ask_and_tell_at_once(tmp_path):
    workers = [start(tmp_path / "s.db", 15) for _ in range(3)]
    frame = check(tmp_path / "s.db", "".join(worker.communicate()[0] for worker in workers))
    assert [worker.returncode for worker in workers] == [0] * 3 and frame.status.tolist() == ["done"] * 135


def test_killed_at_random_moments_nothing_acknowledged_is_lost(tmp_path):
    rng, output = random.Random(0), ""
    for _ in range(3):
        for worker in [start(tmp_path / "s.db", 2000) for _ in range(2)]:
            output += worker.stdout.readline() + worker.stdout.readline()
            time.sleep(rng.uniform(0, 0.1))
            worker.kill()
            with worker:
                output += "".join(line for line in worker.stdout if line.endswith("\n"))
    assert (check(tmp_path / "s.db", output).status == "done").sum() >= 18


def test_a_tell_that_dies_before_its_end_leaves_no_trace(tmp_path):
    study = sz.Study([(0, 1)] * 2, 2, tmp_path / "s.db")
    study.ask(1000)
    assert subprocess.run([sys.executable, "-c", DIES_IN_A_TELL, tmp_path / "s.db"]).returncode == 9
    assert (tmp_path / "s.db-journal").exists() and study.to_frame().status.tolist() == ["pending"] * 1000


def test_torch_is_loaded_only_for_models_and_is_then_held_to_one_thread():
    done = subprocess.run(
        [sys.executable, "-c", LOADS_TORCH_LATE],
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["False", "1"], done.stderr
