"""The pools that run calls, tested with real processes and a real Dask cluster."""

import ctypes
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress

import loky
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import spread_zoo as sz
from spread_zoo.evaluation.pool import CallLostError, PoolLostError
from spread_zoo.evaluation.pools import open_pool
from spread_zoo.problems.functions import Values

PATIENCE = 60


def pool_of(fn, **options):
    """A pool whose function calls `fn(a)`, and gives its result, if any, as the first objective."""
    function = sz.Problem.from_function(lambda a: (fn(a) or 0, a), {"a": (0, 1000)}, 2).function
    return closing(open_pool(function, **options))


def submit(pool, *designs, first=0):
    for key, a in enumerate(designs, first):
        pool.submit(key, np.array([[a]], float), False)


def collect(pool, count):
    ended = []
    deadline = time.perf_counter() + PATIENCE
    while len(ended) < count:
        assert time.perf_counter() < deadline
        ended += pool.wait(deadline)
    return [outcome for _, outcome in sorted(ended, key=lambda pair: pair[0])]


def run(pool, *designs):
    submit(pool, *designs)
    return collect(pool, len(designs))


def eventually(condition):
    deadline = time.perf_counter() + PATIENCE
    while not condition():
        assert time.perf_counter() < deadline
        time.sleep(0.02)


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def test_in_process_calls_run_in_wait_and_can_be_withdrawn():
    seen = []
    with pool_of(lambda a: seen.append(a) or 1 / a) as pool:
        submit(pool, 5)
        assert (pool.room, pool.withdraw(), pool.room, seen) == (0, [0], 1, [])
        good, bad = run(pool, 2, 0)
    assert good.F[0, 0] == 0.5 and isinstance(bad, ZeroDivisionError)


@pytest.mark.parametrize("caught", [Exception, BaseException])
def test_an_in_process_call_is_broken_off_and_gives_no_fallback_value(caught):
    def fn(a):
        with suppress(caught):
            time.sleep(a)

    handler = signal.getsignal(signal.SIGALRM)
    with pool_of(fn) as pool:
        submit(pool, 600)
        assert pool.wait(time.perf_counter() + 0.1) == []
    assert signal.getsignal(signal.SIGALRM) is handler and signal.getitimer(signal.ITIMER_REAL)[0] == 0


def test_the_users_timer_is_left_running():
    signal.setitimer(signal.ITIMER_REAL, 600)
    try:
        with pool_of(time.sleep) as pool:
            submit(pool, 0.3)
            assert len(pool.wait(time.perf_counter() + 0.2)) == 1
        assert signal.getitimer(signal.ITIMER_REAL)[0] > 500
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def test_a_function_that_cannot_reach_a_worker_is_refused():
    lock = threading.Lock()
    with pytest.raises(sz.SpreadZooError, match=r"timeout= runs the function in another process.*lock"):
        pool_of(lambda a: lock.locked(), timeout=1)

    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    part = Unloadable()
    with pool_of(lambda a: id(part), workers=1) as pool:
        (outcome,) = run(pool, 0)
    assert isinstance(outcome, sz.SpreadZooError) and "no number" in str(outcome)


def test_whatever_a_call_does_fails_only_that_call(capfd):
    class TwoPartError(Exception):
        def __init__(self, left, right):
            super().__init__(f"{left} and {right}")

    def fn(a):
        print(f"said {a}", "x" * 100_000)
        errors = [TwoPartError(1, 2), OSError(threading.Lock()), sz.SpreadZooError("ours"), KeyError("y" * 10**7)]
        if a < 4:
            raise errors[int(a)]
        if a == 4:
            os._exit(3)
        if a == 5:
            os.kill(os.getpid(), signal.SIGKILL)

    with pool_of(fn, workers=2) as pool:
        two_part, locked, ours, huge, exited, killed, good = run(pool, *range(7))
    assert "TwoPartError: 1 and 2" in str(two_part) and "OSError" in str(locked)
    assert isinstance(ours, sz.SpreadZooError) and "raise errors[int(a)]" in str(ours.__cause__)
    assert len(huge.args[0]) == 10**7
    assert "exit code 3" in str(exited) and "SIGKILL" in str(killed)
    assert isinstance(good, Values) and "said 6" in capfd.readouterr().out


def test_an_interrupt_is_raised_after_the_results():
    def fn(a):
        if a:
            raise KeyboardInterrupt

    with pool_of(fn, workers=1) as pool:
        assert len(run(pool, 0)) == 1
        submit(pool, 0, 1)
        assert len(collect(pool, 1)) == 1
        with pytest.raises(KeyboardInterrupt):
            pool.wait(math.inf)


def test_a_worker_that_dies_while_idle_fails_no_call():
    with pool_of(lambda a: os.getpid(), workers=1) as pool:
        pid = int(run(pool, 0)[0].F[0, 0])
        os.kill(pid, signal.SIGKILL)
        eventually(lambda: not psutil.pid_exists(pid))
        assert run(pool, 0)[0].F[0, 0] != pid


@pytest.mark.parametrize("given, expected", [("7", 7), (None, 1)])
def test_workers_keep_the_users_omp_num_threads(given, expected, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if given:
        monkeypatch.setenv("OMP_NUM_THREADS", given)
    with pool_of(lambda a: int(os.environ["OMP_NUM_THREADS"]), workers=os.cpu_count()) as pool:
        assert run(pool, 0)[0].F[0, 0] == expected


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to the supervisor")
def test_a_timeout_ends_every_program_and_spares_the_next_call(tmp_path):
    pids = tmp_path / "pids"

    def fn(a):
        if a:
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            subprocess.run(
                f"sleep 600 & echo $! {child.pid} {os.getpid()} > {pids}", shell=True, start_new_session=True
            )
            ctypes.PyDLL(None).sleep(600)  # holds the GIL

    with pool_of(fn, timeout=1) as pool:
        late, good = run(pool, 1, 0)
        assert [alive(int(pid)) for pid in pids.read_text().split()] == [False] * 3
    assert isinstance(late, TimeoutError) and "timeout=1 " in str(late) and isinstance(good, Values)


STUCK = """
import ctypes, math, os, subprocess
import numpy as np
import spread_zoo as sz
from spread_zoo.evaluation.pools import open_pool
def fn(a):
    child = subprocess.Popen(["sleep", "600"], start_new_session=True)
    print(os.getppid(), os.getpid(), child.pid, flush=True)
    ctypes.PyDLL(None).sleep(600)
pool = open_pool(sz.Problem.from_function(fn, {"a": (0, 1)}, 2).function, workers=1)
pool.submit(0, np.zeros((1, 1)), False)
pool.wait(math.inf)
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_its_run(number):
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", start + STUCK], stdout=subprocess.PIPE, process_group=0) as parent:
        pids = list(map(int, parent.stdout.readline().split()))
        os.killpg(parent.pid, number)
    assert len(pids) == 3
    eventually(lambda: not any(map(alive, pids)))


class Wrapped(Executor):
    """An executor that does not state its width."""

    def __init__(self, threads):
        self.inner = ThreadPoolExecutor(threads)
        self.submit = self.inner.submit
        self.shutdown = self.inner.shutdown


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ThreadPoolExecutor, loky.ProcessPoolExecutor, Wrapped])
def test_queued_time_does_not_count_and_hung_calls_on_every_worker_end_the_run(kind, tmp_path):
    def fn(a):
        while a and not (tmp_path / "go").exists():
            time.sleep(0.02)

    with kind(1) as executor, pool_of(fn, executor=executor, timeout=0.3) as pool:
        try:
            run(pool, 0)
            executor.submit(time.sleep, 0.2)
            submit(pool, 0)
            if kind is not Wrapped:  # which has yet to show that it reports a start
                executor.submit(time.sleep, 0.6)
            submit(pool, 0, 1, 0, first=1)
            first, second, late = collect(pool, 3)
            assert isinstance(first, Values) and isinstance(second, Values) and isinstance(late, TimeoutError)
            with pytest.raises(PoolLostError, match="hold all its workers"):
                pool.wait(math.inf)
        finally:
            (tmp_path / "go").touch()


def test_an_unknown_executors_width_is_learned():
    together = threading.Barrier(16)
    with Wrapped(40) as executor, pool_of(lambda a: together.wait(PATIENCE), executor=executor) as pool:
        run(pool, *range(pool.room))
        assert (pool.width, pool.room) == (16, 32)


def test_a_shut_down_executor_gives_its_results_and_is_then_lost():
    with ThreadPoolExecutor(1) as executor, pool_of(abs, executor=executor) as pool:
        submit(pool, 1)
        executor.shutdown()
        submit(pool, 2, first=1)
        assert [key for key, _ in pool.wait(math.inf)] == [0]
        with pytest.raises(PoolLostError):
            pool.wait(math.inf)
        assert pool.withdraw() == [1]


def test_a_broken_process_pool_is_lost():
    function = sz.Problem.from_numpy(abs, [(0, 1)] * 2, 2).function
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=os._exit, initargs=[1])
    with executor, closing(open_pool(function, executor=executor)) as pool, pytest.raises(PoolLostError):
        pool.submit(0, np.zeros((1, 2)), False)
        pool.wait(math.inf)


@pytest.fixture
def client():
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_the_width_follows_a_cluster_that_starts_empty(client):
    with pool_of(lambda a: time.time_ns() % 10**9, executor=client.get_executor(pure=True)) as pool:
        assert pool.width == 1
        submit(pool, 0, 0)
        client.cluster.scale(7)
        first, second = collect(pool, 2)
        assert first.F[0, 0] != second.F[0, 0]
        eventually(lambda: pool.width == 7)
        client.cluster.scale(2)
        eventually(lambda: pool.width == 2)


def test_dask_tasks_are_withdrawn_cancelled_and_lost(client, tmp_path):
    def fn(a):
        (tmp_path / "started").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.02)

    client.cluster.scale(1)
    client.wait_for_workers(1)
    executor = client.get_executor()
    with pool_of(fn, executor=executor) as pool:
        try:
            assert pool.width == 1
            submit(pool, 0)
            eventually((tmp_path / "started").exists)
            submit(pool, 1, first=1)
            assert pool.withdraw() == [1]
            client.cancel(list(executor._futures))
            assert isinstance(collect(pool, 1)[0], CallLostError)
            submit(pool, 2, first=2)
            client.close()
            with pytest.raises(PoolLostError, match="client is closed"):
                pool.wait(math.inf)
        finally:
            (tmp_path / "go").touch()


@pytest.mark.slow
def test_no_dask_task_waits_for_ever_behind_a_hung_call(client, tmp_path):
    def fn(a):
        while a and not (tmp_path / "go").exists():
            time.sleep(0.02)

    client.cluster.scale(2)
    client.wait_for_workers(2)
    with pool_of(fn, executor=client.get_executor(), timeout=0.5) as pool:
        try:
            run(pool, 0, 0)
            late, *rest = run(pool, 1, 0, 0, 0, 0)
            assert isinstance(late, TimeoutError) and all(isinstance(outcome, Values) for outcome in rest)
            submit(pool, 0, 0, 0, 0, first=5)
            assert all(isinstance(outcome, Values) for outcome in collect(pool, 4))
        finally:
            (tmp_path / "go").touch()


@pytest.fixture
def licensed():
    """One worker with four threads and one licence."""
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(n_workers=1, threads_per_worker=4, resources={"licence": 1}, **settings)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_the_width_respects_an_executors_limits_on_workers_and_resources(licensed):
    [address] = licensed.nthreads()
    for options, width in [
        ({"workers": ["127.0.0.1"]}, 4),
        ({"workers": address}, 4),
        ({"workers": [0]}, 4),
        ({"resources": {"licence": 0.5}}, 2),
        ({"resources": {"licence": 1}, "workers": "127.0.0.1"}, 1),
    ]:
        with pool_of(lambda a: a, executor=licensed.get_executor(**options)) as pool:
            assert pool.width == width, options


@pytest.mark.slow
def test_a_hung_call_that_holds_the_only_licence_ends_the_run(licensed, tmp_path):
    def fn(a):
        while a and not (tmp_path / "release").exists():
            time.sleep(0.02)
        return a

    try:
        with pool_of(fn, executor=licensed.get_executor(resources={"licence": 1}), timeout=0.5) as pool:
            assert isinstance(run(pool, 1)[0], TimeoutError)
            submit(pool, 0, first=1)
            with pytest.raises(PoolLostError, match="hold all its workers"):
                collect(pool, 1)
    finally:
        (tmp_path / "release").touch()
