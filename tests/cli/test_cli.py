"""The commands, run as a user runs them."""

import io
import shlex
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

USER = """
import spread_zoo as sz
print("loading")
def fn(a):
    print("working", flush=True)
    return a, 1 - a
problem = sz.Problem.from_function(fn, {"a": (0, 1)}, 2)
broken = sz.Problem.from_function(lambda a: open("absent.txt"), {"a": (0, 1)}, 2)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(USER)


def test_list(capsys):
    assert main(["list"]) == main(["list", "--problems"]) == 0
    assert {*sz.list_models(), "re61", "sifter"} <= set(capsys.readouterr().out.split())


def test_sample_writes_what_python_returns(capsys, tmp_path):
    assert main(shlex.split("sample zdt-group --problem zdt1 --steps 5 --out front.csv --plot front.png")) == 0
    pd.testing.assert_frame_equal(pd.read_csv("front.csv"), sz.solve("zdt1", steps=5).to_frame())
    output = capsys.readouterr()
    assert (tmp_path / "front.png").exists() and output.out == "" and "100%" in output.err


def test_what_a_users_function_prints_stays_out_of_the_table(capsys):
    assert main(shlex.split("solve mine.py:problem -n 5 --max-evals 40")) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).shape == (5, 3)


def test_workers_run_a_problem_from_a_file():
    command = [sys.executable, "-m", "spread_zoo", *shlex.split("solve mine.py:problem -n5 --max-evals 40 --workers 2")]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert pd.read_csv(io.StringIO(done.stdout)).shape == (5, 3)


def test_a_users_own_exception_keeps_its_traceback():
    with pytest.raises(FileNotFoundError, match="absent"):
        main(["solve", "mine.py:broken"])


def test_predict(capsys, tmp_path):
    assert main(shlex.split("predict uav-vae --task 1.2 1.1 --task 1 1.4 --preferences 3 --plot fronts.svg")) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table)[:5] == ["length", "density", "weight_miss", "weight_effort", "a1"]
    expected = sz.from_pretrained("uav-vae").predict([[1.2, 1.1], [1, 1.4]], 3)
    np.testing.assert_allclose(table.iloc[:, 4:], np.vstack(expected))
    assert "density = 1.4" in (tmp_path / "fronts.svg").read_text()
    (tmp_path / "tasks.csv").write_text("Density;Length\n1,1;1,2\n1,4;1\n")
    assert main(shlex.split("predict uav-vae --tasks tasks.csv --preferences 3")) == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), table)


def test_finetune():
    assert main(shlex.split("finetune re21 --problem re22 --max-evals 300 --steps 3 --out tuned")) == 0
    assert sz.from_pretrained("tuned").config["training"]["fine_tuned_from"] == "re21"


@pytest.mark.parametrize(
    "command, message",
    [
        ("sampel", "Did you mean 'sample'"),
        ("sample zdt-group", "--problem"),
        ("sample zdt-group --problem dtlz2", "dtlz-group"),
        ("solve zdt1 --plot front.gif", "must end in"),
        ("solve zdt1 --out mine.py/front.csv", "Cannot write"),
        ("solve zdt1 --device abacus --model zdt-group", "device"),
        ("solve mine.py", "file.py:problem"),
        ("predict uav-vae --task 1", "length, density"),
        ("predict re21 --task 1", "needs an inverse model"),
        ("push re21 nowhere", "owner/repo"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(command, message, capsys):
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    "command, flag",
    [
        ("solve mine.py:problem --max-evals 9 --decimal ,", "--decimal"),
        ("predict uav-vae --task 1 1 --skip-rows 2", "--skip-rows"),
        ("predict uav-vae --task 1 1 --family uav", "--family"),
    ],
)
def test_a_flag_with_nothing_to_act_on_gets_a_warning(command, flag, capsys):
    assert main(command.split()) == 0
    assert f"warning: {flag} has no effect" in capsys.readouterr().err


def test_ctrl_c_writes_the_best_front_so_far():
    command = [sys.executable, "-m", "spread_zoo", *shlex.split("solve mine.py:problem --max-time 100 --out front.csv")]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        for _ in range(1000):
            process.stderr.readline()
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
    assert process.returncode == 130 and "Traceback" not in errors and len(pd.read_csv("front.csv")) == 200
