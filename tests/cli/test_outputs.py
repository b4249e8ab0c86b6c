"""Which files a command replaces, and where a result goes if its file cannot be written."""

import io
import os
import resource
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import spread_zoo as sz
from spread_zoo.cli import main

USER = """
import pathlib
import spread_zoo as sz
def fn(a):
    pathlib.Path("worked").touch()
    return a, 1 - a
def editing(a):
    pathlib.Path("front.csv").write_text("my notes")
    return a, 1 - a
problem = sz.Problem.from_function(fn, {"a": (0, 1)}, 2)
edits = sz.Problem.from_function(editing, {"a": (0, 1)}, 2)
"""
SOLVE = "solve mine.py:problem --max-evals 40 --quiet"
PREDICT = "predict uav-vae --task 1.2 1.1 --preferences 3"


def run(command):
    return main(shlex.split(command))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".pyc"}


def drop_checksum(name):
    Path(shutil.copyfile(name, "copy")).replace(name)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("mine.py").write_text(USER)
    Path("table.csv").write_text("a,f1,f2\n0.1,0.5,0.25\n0.2,0.4,0.35\n")
    assert run("study new lab.study --variables heat=20:80 --minimize cost --maximize gloss") == 0


@pytest.mark.parametrize(
    "command, message",
    [
        (f"{SOLVE} --out lab.study --overwrite", "is a study"),
        (f"{SOLVE} --plot study.png --overwrite", "is a study"),
        (f"{SOLVE} --out run.state --overwrite", "state of a run"),
        (f"{SOLVE} --out new --state ~/sub/../new", "both need"),
        (f"{SOLVE} --out new --plot new/front.png", "both need"),
        (f"{SOLVE} --out code.csv --overwrite", "this command reads"),
        (f"{SOLVE} --state mine.py", "this command reads"),
        (f"{SOLVE} --state lab.study", "state"),
        (f"{SOLVE} --out table.csv", "--overwrite"),
        (f"{SOLVE} --plot index.html", "--overwrite"),
        (f"{SOLVE} --out frozen.csv --overwrite", "read-only"),
        ("propose table.csv --minimize f1 f2 --out ~/hard.csv --overwrite", "this command reads"),
        ("propose table.csv --minimize f1 f2 --out new/README.md --save new", "both need"),
        ("propose table.csv --minimize f1 f2 --save table.csv/model", "Cannot write"),
        ("predict uav-vae --tasks table.csv --out ./hard.csv --overwrite", "this command reads"),
        ("sample model --problem re21 --out model/config.json --overwrite", "this command reads"),
        ("finetune model --problem re22 --out ~/model/", "this command reads"),
        ("study ask lab.study --out study.png", "CSV"),
        ("study status lab.study --plot study.png --overwrite", "this command reads"),
        ("study ask lab.study --out run.state --overwrite", "state of a run"),
    ],
)
def test_an_output_that_would_destroy_a_file_is_refused_before_any_work(command, message, root, capsys):
    shutil.copy(root / "tests/fixtures/run-v1.state", "run.state")
    shutil.copytree(root / "checkpoints/re21", "model")
    Path("study.png").symlink_to("lab.study")
    Path("code.csv").symlink_to("mine.py")
    os.link("table.csv", "hard.csv")
    Path("index.html").write_text("<p>My page</p>")
    Path("frozen.csv").touch(0o444)
    before = contents()
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("checksum", [True, False])
@pytest.mark.parametrize("command", [SOLVE, PREDICT])
def test_a_command_replaces_its_own_output_until_that_is_edited(command, checksum):
    Path("out.csv").touch()
    assert run(f"{command} --out out.csv") == 0
    written = Path("out.csv").read_bytes()
    for edited in (written, written.replace(b"\r\n", b",1.5\r\n"), written + b"checked by Ann\r\n"):
        Path("out.csv").write_bytes(edited)
        if not checksum:
            drop_checksum("out.csv")
        assert run(f"{command} --out out.csv") == (0 if edited == written else 2)
        assert Path("out.csv").read_bytes() == edited
    assert run(f"{command} --out out.csv --overwrite") == 0
    assert Path("out.csv").read_bytes() == written


@pytest.mark.slow
@pytest.mark.parametrize("name", ["front.png", "front.svg", "front.pdf", "front.html"])
def test_a_copy_of_an_earlier_picture_is_replaced(name):
    assert run(f"{SOLVE} --plot {name}") == 0
    drop_checksum(name)
    assert run(f"{SOLVE} --plot {name}") == 0


@pytest.mark.parametrize("name", ["mine.png", "mine.svg", "mine.pdf"])
def test_the_users_own_matplotlib_picture_is_not_replaced(name):
    Figure().savefig(name, dpi=130)
    assert run(f"{SOLVE} --plot {name}") == 2


@pytest.mark.parametrize("column, accepted", [("g1", True), ("measured", False)])
def test_a_copy_of_earlier_proposals_is_recognised_by_its_columns(column, accepted, capsys):
    table = f"a,cost,gloss,{column},cost_std,gloss_std,risk\r\n1,0.5,0.5,0.4,0.1,0.1,0.2\r\n"
    Path("out.csv").write_bytes(table.encode())
    assert run("propose table.csv --out out.csv") == 2  # the objectives are missed only once the output is accepted
    assert ("--minimize" if accepted else "--overwrite") in capsys.readouterr().err


def test_a_copy_of_earlier_predictions_is_replaced_unless_a_column_was_added():
    sz.Study.open("lab.study").tell({"heat": [20, 35, 50, 65, 80], "cost": [1, 2, 3, 4, 6], "gloss": [5, 7, 8, 7, 4]})
    command = "study predict lab.study --design heat=33 --out out.csv"
    assert run(command) == 0
    drop_checksum("out.csv")
    assert run(command) == 0
    Path("out.csv").write_bytes(Path("out.csv").read_bytes().replace(b"\r\n", b",checked\r\n"))
    drop_checksum("out.csv")
    assert run(command) == 2


@pytest.mark.slow
@pytest.mark.parametrize("action", ["ask", "status", "front"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("gloss", "gloss,operator"),
        lambda text: text.replace("7.5", "7.5,cloudy"),
        lambda text: text.replace("7.5", "7.5 (redo)"),
        lambda text: text.replace("7.5", "7.52"),
        lambda text: text.replace("7.5", "failed"),
        lambda text: "Monday's batch\n" + text,
        lambda text: text + "\n# the oven ran hot\n",
        lambda text: text + "Mean,,2,8\n",
        lambda text: text + ",33,,\n",
        lambda text: text.replace("heat", "cost"),
        lambda text: text + text.splitlines()[-1],
    ],
)
def test_a_sheet_that_holds_the_users_work_is_not_replaced(action, edit, capsys):
    assert run("study ask lab.study -n 2 --out sheet.csv") == 0
    pd.read_csv("sheet.csv").assign(cost=[1, 3], gloss=[7.5, 8.5]).to_csv("sheet.csv", index=False)
    assert run("study tell lab.study sheet.csv") == 0
    told = Path("sheet.csv").read_text()
    Path("sheet.csv").write_text(edit(told))
    before = contents()
    capsys.readouterr()
    assert run(f"study {action} lab.study --out sheet.csv") == 2
    assert contents() == before and len(capsys.readouterr().err.splitlines()) == 1
    Path("sheet.csv").write_text(told)
    assert run(f"study {action} lab.study --out sheet.csv") == 0
    drop_checksum("sheet.csv")
    assert run(f"study {action} lab.study --out sheet.csv") == 0


def test_a_table_whose_file_is_locked_is_written_under_another_name(monkeypatch, capsys):
    replace = Path.replace

    def as_on_windows(draft, target):
        if target.name == "front.csv":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    Path("front-2.csv").write_text("mine")
    assert run(f"{SOLVE} -n 5 --out front.csv --plot front.png") == 2
    assert "front-3.csv instead" in capsys.readouterr().err
    assert len(pd.read_csv("front-3.csv")) == 5 and Path("front.png").exists()
    assert Path("front-2.csv").read_text() == "mine"


def test_a_file_that_is_edited_during_the_run_is_not_replaced():
    assert run("solve mine.py:edits --max-evals 40 -n 5 --out front.csv") == 2
    assert Path("front.csv").read_text() == "my notes" and len(pd.read_csv("front-2.csv")) == 5


def command_line(command, **options):
    """Run with -B, because a limit on file sizes would leave truncated .pyc files in the package."""
    return subprocess.run([sys.executable, "-B", "-m", "spread_zoo", *shlex.split(command)], text=True, **options)


def full_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))


def test_a_full_disk_sends_the_table_to_standard_output():
    done = command_line(f"{SOLVE} -n 5 --out front.csv --plot front.html", capture_output=True, preexec_fn=full_disk)
    assert done.returncode == 2 and "standard output instead" in done.stderr and "front.html" in done.stderr
    assert pd.read_csv(io.StringIO(done.stdout)).shape == (5, 3) and not list(Path().glob("*front*"))


def test_dev_stdout_adds_to_the_file_that_it_is_redirected_to():
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        command_line(f"{SOLVE} -n 5 --out /dev/stdout", stdout=log, check=True)
    assert Path("log").read_text().splitlines()[:2] == ["earlier", "a,f1,f2"]


def test_a_pipe_is_written_to():
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert run("study ask lab.study -n 2 --out pipe") == 0
        assert list(pd.read_csv(reader).id) == list(sz.Study.open("lab.study").pending().id) == [1, 2]
