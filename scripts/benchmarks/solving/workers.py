"""How busy workers are when some calls are slow, and what default threads cost beside another busy process.

`scripts/benchmark workers busy` or `scripts/benchmark workers threads` gives one of the two tables.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import spread_zoo as sz
from benchmarks._common import show, timed

CALLS_PER_WORKER = 60
SLOW_ONE_IN = 8
SLOW_FACTOR = 20
QUICK_SECONDS = {8: 0.05, 64: 0.2}  # by the number of workers
DASK_PROCESSES = 4
REPEATS = 3


def sleeper(quick: float, log: Path) -> sz.Problem:
    """Each call sleeps, and notes when it began and ended. Which designs are slow cannot be learned."""
    one_in, factor, path = SLOW_ONE_IN, SLOW_FACTOR, str(log)

    def fn(**design: float) -> tuple[float, float]:
        began = time.time()
        first, *rest = design.values()
        slow = zlib.crc32(repr(design).encode()) % one_in == 0
        time.sleep(quick * factor if slow else quick)
        with Path(path).open("a") as file:
            file.write(f"{began} {time.time()}\n")
        distance = 1 + sum((x - 0.3) ** 2 for x in rest)
        return first, distance * (1 - (first / distance) ** 0.5)

    return sz.Problem.from_function(fn, {f"x{j}": (0, 1) for j in range(6)}, 2)


@contextmanager
def local(workers: int) -> Iterator[tuple[dict[str, Any], Callable[[], int]]]:
    """The options for `solve`, and a function that says how many workers there are now."""
    yield {"workers": workers}, lambda: workers


@contextmanager
def dask(workers: int, resized: bool = False) -> Iterator[tuple[dict[str, Any], Callable[[], int]]]:
    """A resized cluster has half its workers for the first five seconds."""
    size = DASK_PROCESSES
    cluster = LocalCluster(
        n_workers=size // 2 if resized else size,
        threads_per_worker=workers // size,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        growth = threading.Timer(5, cluster.scale, [size])
        if resized:
            growth.start()
        yield {"executor": client.get_executor()}, lambda: cluster.scheduler.total_nthreads
        growth.cancel()


def busy(place: Any, workers: int, repeatable: bool) -> str:
    """The workers' time in calls, over their time from the first call's start to the last one's end."""
    sizes, done = [], threading.Event()
    with tempfile.TemporaryDirectory() as folder, place(workers) as (options, size):

        def watch() -> None:
            while not done.wait(0.05):
                sizes.append((time.time(), size()))

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        log = Path(folder) / "calls"
        problem = sleeper(QUICK_SECONDS[workers], log)
        sz.solve(problem, max_evals=CALLS_PER_WORKER * workers, repeatable=repeatable, **options)
        done.set()
        watcher.join()
        began, ended = np.loadtxt(log).T
    mean_size = np.mean([count for when, count in sizes if began.min() <= when <= ended.max()])
    return f"{100 * (ended - began).sum() / (mean_size * (ended.max() - began.min())):.0f} %"


def show_busy() -> None:
    places = {"Local": local, "Dask": dask, "Dask, doubled during the run": lambda n: dask(n, resized=True)}
    rows = [
        {"Place": name, "Workers": workers}
        | {f"repeatable={repeatable}": busy(place, workers, repeatable) for repeatable in (True, False)}
        for name, place in places.items()
        for workers in QUICK_SECONDS
    ]
    show(f"The share of time that workers are busy, when one call in {SLOW_ONE_IN} is {SLOW_FACTOR} times slower", rows)


def table(rows: int) -> pd.DataFrame:
    X = np.random.default_rng(0).random((rows, 4))
    return pd.DataFrame(X, columns=list("abcd")).assign(f=(X**2).sum(1), g=((X - 1) ** 2).sum(1))


def ask_a_study() -> None:
    study = sz.Study(dict.fromkeys("abcd", (0, 1)), {"f": "min", "g": "min"})
    study.tell(table(40))
    study.ask(4)


def predict() -> None:
    model = sz.from_pretrained("uav-ddpm")
    for seed in range(20):
        model.predict([1.2, 1.1], seed=seed)


ENTRY_POINTS: dict[str, Callable[[], object]] = {
    "solve": lambda: sz.solve("zdt1", max_evals=10_000),
    "Study.ask": ask_a_study,
    "propose": lambda: sz.propose(table(200), {"f": "min", "g": "min"}, n=20, verbose=False),
    "solve_family": lambda: sz.solve_family("uav", n_tasks=3, evals_per_task=12),
    "predict": predict,
}


def seconds_in_a_new_process(name: str, threads: dict[str, str]) -> float:
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")} | threads
    command = [sys.executable, "-m", "benchmarks.solving.workers", "time", name]
    return float(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def show_threads(names: list[str]) -> None:
    rows = []
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            for name in names:
                settings = [{"OMP_NUM_THREADS": "1"}, {}]
                pairs = [[seconds_in_a_new_process(name, threads) for threads in settings] for _ in range(REPEATS)]
                one, default = np.median(pairs, axis=0)
                times = {"One thread": f"{one:.2f} s", "Default": f"{default:.2f} s", "Ratio": f"{default / one:.2f}"}
                rows.append({"Call": name} | times)
        finally:
            rival.kill()
    show(f"Default threads against one, beside a busy process. Medians of {REPEATS}", rows)


if __name__ == "__main__":
    part, *names = sys.argv[1:] or ["all"]
    if part == "time":
        print(timed(ENTRY_POINTS[names[0]])[0])
    if part in ("busy", "all"):
        show_busy()
    if part in ("threads", "all"):
        show_threads(names or list(ENTRY_POINTS))
