"""What Windows, macOS and newer Pythons do differently, patched in from their documented behaviour."""

import ctypes
import dis
import fcntl
import io
import os
import sqlite3
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path, PureWindowsPath
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.evaluation.pools import open_pool, worker_main
from spread_zoo.utils import database, destinations

LINE = sz.Problem.from_function(lambda a: (a, 1 - a), {"a": (0, 1)}, 2)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("prefix", ["\\\\", "\\\\?\\UNC\\"])
def test_a_study_opens_on_a_network_drive(prefix, tmp_path, monkeypatch):
    """Linux reads //tmp/... as /tmp/..., so the first two folders can stand for a server and its share."""
    monkeypatch.setattr(database, "real_path", lambda path: PureWindowsPath(prefix + str(path)[1:].replace("/", "\\")))
    path = tmp_path / "50% #2 é?.study"
    sz.Study([(0, 1)], 2, path).ask(2)
    assert path.stat().st_size and len(sz.Study.open(path).pending()) == 2


def test_redirected_output_takes_any_name(monkeypatch):
    def redirected(*words):
        stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            assert main(words) == 0 and stream.encoding == "cp1252"
        return stream.buffer.getvalue()

    Path("pump.py").write_text(
        'import spread_zoo as sz\np = sz.Problem.from_numpy(lambda X: X, [(0, 1)], {"Δp": "min"})', "utf-8"
    )
    assert list(pd.read_csv(io.BytesIO(redirected("solve", "pump.py:p", "--max-evals", "9")))) == ["x1", "Δp"]
    study = sz.Study({"Δp": (0, 1)}, {"Δt": "min"}, "lab.study")
    assert len(pd.read_csv(io.BytesIO(redirected("study", "ask", "lab.study", "-n", "2")))["Δp"]) == 2
    study.tell({"id": [1, 2], "Δt": [3, 4]})
    assert "Δt" in redirected("study", "status", "lab.study").decode()


def test_a_worker_that_died_while_idle_is_replaced(monkeypatch):
    """On Windows, `poll` raises BrokenPipeError once the other end is closed."""
    poll, dead = Connection.poll, []

    def windows_poll(connection, timeout=0.0):
        if dead and poll(connection, 5):
            dead.clear()
            raise BrokenPipeError(109, "The pipe has been ended")
        return poll(connection, timeout)

    monkeypatch.setattr(Connection, "poll", windows_poll)
    pool = open_pool(sz.Problem.from_function(lambda a: os.getpid(), {"a": (0, 1)}, 1).function, workers=1)
    try:
        workers = []
        for key in range(2):
            pool.submit(key, np.zeros((1, 1)), False)
            [(answered, values)] = pool.wait(time.perf_counter() + 60)
            workers.append(int(values.F[0, 0]))
            if not key:
                psutil.Process(workers[0]).kill()
                dead.append(True)
    finally:
        pool.close()
    assert answered == 1 and workers[0] != workers[1]


def test_a_worker_on_windows_joins_a_job_that_ends_with_it(monkeypatch):
    kernel = mock.Mock(**{"CreateJobObjectW.return_value": 7, "GetCurrentProcess.return_value": 9})
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "WinDLL", lambda name: kernel, raising=False)
        patch.setattr("multiprocessing.connection.PipeConnection", mock.Mock(), raising=False)
        for name in ("sys", "os", "threading", "_serve"):
            patch.setattr(worker_main, name, mock.Mock(platform="win32"))
        worker_main.main(3, 1)
    job, kind, limits, size = kernel.SetInformationJobObject.call_args.args
    flags = int.from_bytes(bytes(limits._obj)[16:20], sys.byteorder)
    assert (job.value, kind, flags, size) == (7, 9, 0x2000, 144)  # the sizes and numbers of winnt.h, for 64 bits
    assert [handle.value for handle in kernel.AssignProcessToJobObject.call_args.args] == [7, 9]


def test_a_training_folder_is_locked_without_fcntl(tmp_path, monkeypatch):
    from spread_zoo.training.distributed.cluster import sole_writer

    monkeypatch.setitem(sys.modules, "fcntl", None)
    with sole_writer(tmp_path), pytest.raises(sz.SpreadZooError, match="Another process"), sole_writer(tmp_path):
        pass


@pytest.mark.slow
def test_a_config_is_read_as_utf_8_whatever_the_locale():
    Path("fit.yaml").write_text("out: runs/Größe\ndata: data.yaml\n", "utf-8-sig")
    Path("data.yaml").write_text("# Größe\nclass_path: FrontData\ninit_args: {problems: [re21]}\n", "utf-8")
    env = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "spread_zoo", "fit", "--config", "fit.yaml", "--print_config"]
    assert "out: runs/Größe" in subprocess.run(command, env=env, capture_output=True, check=True).stdout.decode()


def test_an_output_on_a_missing_drive_is_refused(monkeypatch, capsys):
    missing = mock.Mock(parents=[Path("no such drive")])
    monkeypatch.setattr(destinations, "real_path", lambda path: missing)
    assert main(["solve", "zdt1", "--out", "front.csv"]) == 2
    assert "Cannot write a file at front.csv" in capsys.readouterr().err


def test_stores_and_files_ask_macos_to_flush_the_drives_cache(monkeypatch):
    statements, connect = [], sqlite3.connect

    def traced(*arguments, **options):
        db = connect(*arguments, **options)
        statements.append([])
        db.set_trace_callback(statements[-1].append)
        return db

    monkeypatch.setattr(sqlite3, "connect", traced)
    sz.Study([(0, 1)], 2, "lab.study").ask()
    front = sz.solve(LINE, model=None, max_evals=5, state="run.state")
    assert statements and all("PRAGMA fullfsync = ON" in made for made in statements)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", flushed := mock.Mock())
    front.to_csv("front.csv")
    assert [call.args[1] for call in flushed.call_args_list] == [51, 51]  # the file, and then its folder


@pytest.fixture
def python_3_14(monkeypatch):
    """Its compiler loads small whole numbers by LOAD_SMALL_INT, and folds a constant slice into one constant."""
    get_instructions = dis.get_instructions

    def instructions(code):
        steps = []
        for step in get_instructions(code):
            if step.opname == "BUILD_SLICE" and all(part.opname != "LOAD_FAST" for part in steps[-2:]):
                stop, start = steps.pop(), steps.pop()
                step = start._replace(opname="LOAD_CONST", argval=slice(start.argval, stop.argval))
            elif step.opname == "LOAD_CONST" and type(step.argval) is int:
                step = step._replace(opname="LOAD_SMALL_INT")
            steps.append(step)
        return steps

    if sys.version_info < (3, 14):
        monkeypatch.setattr(dis, "get_instructions", instructions)


@pytest.mark.parametrize("has_source", [True, False])
def test_a_state_recognises_its_function_on_python_3_14(has_source, python_3_14, tmp_path):
    def solve(columns, calls):
        text = f"def fn(X):\n    calls[0] += 1\n    return X[:, {columns}]\n"
        path, scope = tmp_path / f"{calls}.py", {"calls": [calls], "__name__": "users"}
        if has_source:
            path.write_text(text)
        exec(compile(text, str(path), "exec"), scope)
        sz.solve(sz.Problem.from_numpy(scope["fn"], [(0, 1)] * 3, 2), model=None, max_evals=5, state="run.state")

    solve("0:2", calls=0)
    solve("0:2", calls=5)
    with pytest.warns(UserWarning, match="other code"):
        solve("1:3", calls=6)


def test_a_state_recognises_its_function_after_python_is_upgraded(request):
    sz.solve(LINE, model=None, max_evals=5, state="run.state")
    request.getfixturevalue("python_3_14")
    assert sz.solve(LINE, model=None, max_evals=9, state="run.state").n_evals == 9
