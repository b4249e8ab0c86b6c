"""A study's file formats, interrupted migrations, copies and pickles."""

import copy
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.utils import database

# Forks a child for each SQL statement of a change, which is killed just before that statement, until one gets through.
# With a cache of one page, its half-done work has reached the file by then.
KILLED_AT_EACH_STEP = """
import itertools, os, shutil, signal, sys, pandas, spread_zoo as sz
from spread_zoo.utils import database
Study, connect = sz.Study, database.connect
for step in itertools.count():
    path = shutil.copy(sys.argv[1], f"{sys.argv[2]}/{step:03}.db")
    if not os.fork():
        study, seen = Study.open(path), itertools.count()
        def doomed(*given):
            db = connect(*given)
            db.execute("PRAGMA cache_size = 1")
            db.set_trace_callback(lambda _: next(seen) == step and os.kill(os.getpid(), signal.SIGKILL))
            return db
        database.connect = doomed
        study.change({"wax": (0, 2), "notes": sz.Choice(["x" * 20_000, "none"])}, earlier={"wax": 1, "notes": "none"})
        os._exit(0)
    if os.waitstatus_to_exitcode(os.wait()[1]) != -signal.SIGKILL:
        break
"""


def version(path):
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return db.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture
def fixtures(root):
    return root / "tests/fixtures"


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_migration_killed_at_any_step_leaves_the_old_study_whole(fixtures, tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_AT_EACH_STEP, fixtures / "study-v1.db", tmp_path], check=True)
    *killed, finished = sorted(tmp_path.glob("*.db"))
    old = pd.read_csv(fixtures / "study-v1.csv")
    original = (fixtures / "study-v1.db").read_bytes()
    assert len(killed) > 20 and sum(path.read_bytes() != original for path in killed) >= 3
    for path in killed:
        assert len(sz.read_history(path)) == old.status.isin(["done", "failed"]).sum()
        pd.testing.assert_frame_equal(sz.Study.open(path).to_frame(), old)
        assert version(path) == 1
    sz.Study.open(killed[-1]).change({"wax": (0, 2), "notes": "none"}, earlier={"wax": 1, "notes": "none"})
    for path in (killed[-1], finished):
        frame = sz.Study.open(path).to_frame()
        pd.testing.assert_frame_equal(frame[list(old)], old)
        assert version(path) == 3 and (frame.wax == 1).all()


def test_reading_format_1_writes_nothing(fixtures, tmp_path, monkeypatch):
    path = shutil.copy(fixtures / "study-v1.db", tmp_path)
    connect = database.connect
    monkeypatch.setattr(database, "connect", lambda path, kind, **_: connect(path, kind, read_only=True))
    stated = sz.Study.open(path).front()
    study = sz.Study(stated.space.variables, stated.objectives.spec, path)
    assert study.changes().empty and len(study.front()) and len(study.pending()) and study.status().counts["done"]
    assert len(copy.copy(study).retry()) and len(sz.read_history(path))
    with pytest.raises(sz.SpreadZooError, match="readonly"):
        study.retry()
    assert (tmp_path / "study-v1.db").read_bytes() == (fixtures / "study-v1.db").read_bytes()


def test_format_2_opens_whole_and_goes_on(fixtures, tmp_path):
    study = sz.Study.open(shutil.copy(fixtures / "study-v2.db", tmp_path))
    pd.testing.assert_frame_equal(study.to_frame(), pd.read_csv(fixtures / "study-v2.csv"))
    assert study.changes().name.tolist() == ["heat", "base", "wax", "cost", "ph"]
    assert study.front().to_frame()[["id", "repeats", "gloss", "ph"]].to_numpy().tolist() == [[4, 2, 8.5, 7.25]]
    batch = study.ask(2)
    assert (batch.heat % 5 == 0).all() and set(batch.base) <= {"water", "milk"}


def test_format_2_takes_remarks_and_format_3_opens_whole(fixtures, tmp_path):
    old = sz.Study.open(path := shutil.copy(fixtures / "study-v2.db", tmp_path))
    old.tell({"id": 4, "gloss": None, "notes": "cloudy"})
    frame = old.to_frame()
    assert version(path) == 3 and frame.pop("notes")[3] == "cloudy"
    pd.testing.assert_frame_equal(frame, pd.read_csv(fixtures / "study-v2.csv"))
    stored = sz.Study.open(shutil.copy(fixtures / "study-v3.db", tmp_path)).to_frame(explain=True)
    pd.testing.assert_frame_equal(stored.replace("", float("nan")), pd.read_csv(fixtures / "study-v3.csv"))


@pytest.mark.parametrize("path", [None, "s.study"])
@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda study: pickle.loads(pickle.dumps(study))])
def test_copies_are_independent_except_for_the_pickle_of_a_study_in_a_file(path, copied, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = sz.Study({"a": (0, 1)}, 2, path, seed=4, n_initial=99)
    study.tell({"a": 0.5, "f1": (1, 0.1), "f2": 2})
    study.change({"a": (0, 2)})
    monkeypatch.chdir("/")
    twin = copied(study)
    pd.testing.assert_frame_equal(twin.to_frame(), study.to_frame())
    pd.testing.assert_frame_equal(twin.changes(), study.changes())
    batch = twin.ask(200)
    if path and copied not in (copy.copy, copy.deepcopy):
        assert study.pending().id.tolist() == batch.id.tolist()
    else:
        assert study.pending().empty
        pd.testing.assert_frame_equal(study.ask(200), batch)
        assert len(twin.pending()) == 200
