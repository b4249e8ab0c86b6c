"""The formats of a state file, its migration, its lock and its export."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.evaluation import journal
from spread_zoo.evaluation.journal import Journal, UnsavedError

VARIABLES = {"a": (0, 1), "b": (0, 1)}
X = np.array([[0.25, 0.5], [0.75, 0.5]])


def rig(a, b):
    return {"f1": a, "f2": b, "lot": "=é", "hot": a > 0.5, "peak": np.inf if a > 0.5 else None}


PLAIN = sz.Problem.from_function(lambda a, b: (a + b, 1 - a + b), VARIABLES, 2)
RIG = sz.Problem.from_function(rig, VARIABLES, 2, equalities="a == 0.3", tolerance=0.1)


def write(path):
    with closing(Journal(path, RIG)) as state:
        state.append(0, X, RIG.function(X), False)
        state.append(1, X[:1], OSError("no licence"), True)


def format_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def old(root):
    return Path(shutil.copyfile(root / "tests/fixtures/run-v1.state", "old.state"))


@pytest.mark.parametrize("fresh", [True, False])
def test_format_2_keeps_outputs_errors_and_tolerance(fresh, root):
    path = Path("a b?#%.state")
    write(path) if fresh else shutil.copyfile(root / "tests/fixtures/run-v2.state", path)
    frame = sz.read_history(path).fillna({"error": "", "lot": "", "hot": "", "peak": 0})
    assert frame[["lot", "hot", "peak", "status", "step", "error"]].to_numpy().tolist() == [
        ["=é", False, 0, "ok", 0, ""],
        ["=é", True, np.inf, "infeasible", 0, ""],
        ["", "", 0, "failed", 1, "OSError: no licence"],
    ]
    with closing(Journal(path, RIG)) as state:
        (_, _, values, _), (step, designs, error, gradients) = state
    assert values.outputs["hot"].dtype == bool and isinstance(error, Exception)
    assert (step, designs.tolist(), str(error), gradients) == (1, [[0.25, 0.5]], "OSError: no licence", True)
    assert list(Path().iterdir()) == [path]


def test_format_1_is_read_as_it_is_and_migrated_by_a_run(old):
    before, frame = old.read_bytes(), sz.read_history(old)
    assert len(frame) == 30 and old.read_bytes() == before
    Journal(old, PLAIN).close()
    assert format_of(old) == 2
    pd.testing.assert_frame_equal(sz.read_history(old), frame)


def test_a_refused_or_read_only_file_is_not_migrated(old):
    before = old.read_bytes()
    with pytest.raises(sz.SpreadZooError, match="other constraints"):
        Journal(old, RIG)
    old.chmod(0o444)
    with closing(Journal(old, PLAIN)) as state:
        assert sum(len(call[1]) for call in state) == 30
        with pytest.raises(UnsavedError, match="read-only"):
            state.append(9, X, PLAIN.function(X), False)
    assert old.read_bytes() == before and list(Path().iterdir()) == [old]


def test_a_migration_that_fails_half_way_changes_nothing(old, monkeypatch):
    before = old.read_bytes()
    first, second = journal.MIGRATIONS
    monkeypatch.setattr(journal, "MIGRATIONS", (first, (second[0], "SELECT absent")))
    with closing(Journal(old, PLAIN)) as state, pytest.raises(UnsavedError):
        state.append(9, X, PLAIN.function(X), False)
    assert old.read_bytes() == before


KILLED_WHILE_MIGRATING = """
import os, signal
import spread_zoo as sz
from spread_zoo.utils import database
from spread_zoo.evaluation.journal import Journal
migrate = database.migrate
def killed(db, *arguments):
    migrate(db, *arguments)
    db.execute("PRAGMA cache_size = 1")
    db.execute("UPDATE calls SET error = zeroblob(100000)")  # so that changed pages reach the file
    os.kill(os.getpid(), signal.SIGKILL)
database.migrate = killed
Journal("old.state", sz.Problem.from_function(lambda a, b: (a, b), {"a": (0, 1), "b": (0, 1)}, 2))
"""


def test_a_kill_in_mid_migration_loses_nothing(old, root):
    whole, frame = old.read_bytes(), sz.read_history(old)
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_MIGRATING], cwd=old.absolute().parent)
    torn = old.read_bytes()
    assert killed.returncode == -9 and torn != whole
    pd.testing.assert_frame_equal(sz.read_history(old), frame)
    assert old.read_bytes() == torn
    Journal(old, PLAIN).close()
    pd.testing.assert_frame_equal(sz.read_history(old), frame)
    assert format_of(old) == 2 and list(Path().iterdir()) == [old]


def test_a_state_in_use_can_be_read_but_not_shared():
    Path("link").symlink_to("run.state")
    with closing(Journal("run.state", PLAIN)) as state:
        assert sz.read_history("run.state").empty
        for count in (2, 4):
            state.append(0, X, PLAIN.function(X), False)
            assert len(sz.read_history("run.state")) == count
            with pytest.raises(sz.SpreadZooError, match="another run"):
                Journal("link", PLAIN)
        command = [sys.executable, "-m", "spread_zoo", "history", "run.state"]
        assert len(subprocess.check_output(command).splitlines()) == 5
    Journal("link", PLAIN).close()


@pytest.mark.parametrize(
    "content, message", [(None, "no file"), (b"", "neither"), (b"a,b\n", "neither"), (5000, "Cannot")]
)
def test_a_file_that_is_neither_a_state_nor_a_study_is_refused(content, message, old):
    if content is not None:
        Path("file").write_bytes(old.read_bytes()[:content] if isinstance(content, int) else content)
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.read_history("file")


def test_the_command_exports_and_replaces_only_its_own_export(old, capsys):
    write("run.state")
    export, out = ["history", "run.state", "--out", "all.csv"], Path("all.csv")
    assert main(export) == 0
    assert pd.read_csv(out).lot.tolist()[:2] == ["'=é"] * 2
    first = out.read_bytes()
    write("run.state")
    for content, status in ((first, 0), (first.replace(b"ok", b"good"), 2), (first + b"mine\r\n", 2)):
        out.unlink()
        out.write_bytes(content)
        assert main(export) == status
        assert out.read_bytes() == content if status else len(pd.read_csv(out)) == 6
    for name, message in (("run.state", "this command reads"), (str(old), "never replaced")):
        assert main(["history", "run.state", "--out", name, "--overwrite"]) == 2
        assert message in capsys.readouterr().err
