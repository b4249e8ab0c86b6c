"""Files are replaced atomically, keep their permissions, and survive a full disk."""

import os
import resource
import shutil
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import spread_zoo as sz
from spread_zoo.utils.files import replacing


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def front():
    return sz.solve(sz.Problem.from_function(lambda a: (a, 1 - a), {"a": (0, 1)}, 2), max_evals=20)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o666])
def test_a_replaced_file_keeps_its_mode_and_owner(wanted):
    path = Path("secret.csv")
    path.touch()
    path.chmod(wanted)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    before = path.stat()
    with replacing(path) as draft:
        draft.write_text("new")
        assert not mode(draft) & ~wanted
    assert path.read_text() == "new" and mode(path) == wanted
    assert (path.stat().st_uid, path.stat().st_gid) == (before.st_uid, before.st_gid)


@pytest.mark.parametrize("kind", ["study-v1.db", "run-v1.state", "study-v1.csv"])
def test_python_replaces_no_study_state_or_read_only_file(kind, front, root):
    path = Path(shutil.copyfile(root / "tests/fixtures" / kind, "kept"))
    if kind.endswith(".csv"):
        path.chmod(0o444)
    before = path.read_bytes()
    for name, write in (("a.csv", front.to_csv), ("a.png", front.plot), ("a.html", front.plot)):
        Path(name).symlink_to(path)
        with pytest.raises(sz.SpreadZooError, match=r"never replaced|read-only"):
            write(name)
    assert path.read_bytes() == before


def test_the_folder_is_synced_once_it_holds_the_new_file(front, monkeypatch):
    synced, fsync = set(), os.fsync

    def noting(handle):
        if stat.S_ISDIR(os.fstat(handle).st_mode):
            synced.update(entry.name for entry in os.scandir(handle))
        fsync(handle)

    monkeypatch.setattr(os, "fsync", noting)
    front.to_csv("a/front.csv")
    sz.from_pretrained("re21").save_pretrained("b")
    sz.Study({"a": (0, 1)}, 2, "c/lab.study")
    sz.solve("re21", max_evals=5, state="d/run.state")
    assert {*"abcd", "front.csv", "config.json", "README.md", "lab.study", "run.state"} <= synced


def test_a_save_keeps_modes_and_an_edited_card(root):
    shutil.copytree(root / "checkpoints/uav-vae", "model")
    card, model = Path("model/README.md"), sz.from_pretrained("re33")
    Path("model/model.safetensors").chmod(0o600)
    with warnings.catch_warnings(action="error"):
        model.save_pretrained("model")
    assert "re33" in card.read_text() and mode("model/model.safetensors") == 0o600
    card.write_text(edited := card.read_text() + "\nCite us.\n")
    with pytest.warns(UserWarning, match="was edited"):
        sz.from_pretrained("re34").save_pretrained("model")
    assert card.read_text() == edited and sz.from_pretrained("model").config == sz.from_pretrained("re34").config


@pytest.mark.parametrize("text", ["x", "notes\n"])
def test_a_short_file_is_not_taken_for_an_empty_state(text):
    Path("notes").write_text(text)
    with pytest.raises(sz.SpreadZooError, match="not a database"):
        sz.solve("re21", state="notes")
    assert Path("notes").read_text() == text


def python(*words, room=None):
    """Run with no room for a file of more than `room` bytes, as on a full disk. -B avoids cut .pyc files."""
    limit = None if room is None else lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    return subprocess.run([sys.executable, "-B", *words], capture_output=True, text=True, preexec_fn=limit)


RUN = """
import spread_zoo as sz
problem = sz.Problem.from_numpy(lambda X: X[:, :2] ** 2 - X[:, 1::-1], [(0, 1)] * 10, 2)
front = sz.solve(problem, max_evals=1500, model=None, state="run.state")
print(front.n_evals, len(front))
"""


@pytest.mark.slow
def test_a_full_disk_under_a_state_gives_the_front_so_far():
    done = python("-c", RUN, room=60_000)
    n_evals, size = map(int, done.stdout.split())
    assert 0 < size <= n_evals < 1500 and "disk may be full" in done.stderr and "Traceback" not in done.stderr
    again = python("-c", RUN)
    assert again.stdout.startswith("1500 ") and not again.stderr


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 1000, 5000])
def test_a_full_disk_leaves_no_stub_of_a_study(room):
    command = ["-m", "spread_zoo", "study", "new", "lab.study", "--variables", "a=0:1", "--minimize", "f", "g"]
    assert python(*command, room=room).returncode == 2 and not list(Path().iterdir())
    assert python(*command).returncode == 0
