"""How time and memory grow with points, variables, objectives and workers, and what starting up costs."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pymoo.problems import get_problem

import spread_zoo as sz
from benchmarks._common import show, timed, until
from benchmarks._peers import generations
from spread_zoo.pareto.indicators import hypervolume, igd_plus
from spread_zoo.pareto.scalarisation import sphere_directions

SEEDS = range(3)
ALONE = """
import resource, sys, spread_zoo as sz
name, d, n, steps, seed = sys.argv[1], *map(int, sys.argv[2:])
problem = sz.get_problem(name, n_var=d)
front = sz.solve(problem, n, None, steps=steps, seed=seed)
print(front.seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def output(*command: object) -> str:
    return subprocess.run([*map(str, command)], capture_output=True, text=True, check=True).stdout


def growth() -> None:
    def alone(*case: object) -> np.ndarray:
        return np.median([[*map(float, output(sys.executable, "-c", ALONE, *case, s).split())] for s in SEEDS], axis=0)

    rows = []
    for label, small, large in (
        ("zdt1, n from 200 to 2,000", ("zdt1", 30, 200, 100), ("zdt1", 30, 2000, 100)),
        ("dtlz2, n from 200 to 2,000", ("dtlz2", 30, 200, 100), ("dtlz2", 30, 2000, 100)),
        ("zdt1, d from 100 to 1,000", ("zdt1", 100, 200, 20), ("zdt1", 1000, 200, 20)),
        ("zdt1, d from 1,000 to 10,000", ("zdt1", 1000, 200, 20), ("zdt1", 10_000, 200, 20)),
    ):
        (t0, m0), (t1, m1) = alone(*small), alone(*large)
        rows.append(
            {
                "Case": label,
                "Time": f"{t0:.2f} to {t1:.2f} s, {t1 / t0:.1f}×",
                "Peak memory": f"{m0:.0f} to {m1:.0f} MB",
            }
        )
    show("Growth", rows)


def many_variables() -> None:
    rows = []
    for name, size in (("zdt1", {}), ("dtlz2", {"n_obj": 3})):
        problem = sz.get_problem(name, n_var=1000)
        ref = problem.ref_point
        true = ref.prod() - (ref[0] - 2 / 3 * ref[0] ** 1.5 if name == "zdt1" else np.pi / 6)
        n = 200 if name == "zdt1" else 800  # 200 points cannot cover 99.9 % of a surface
        ours = [until(0.999 * true, problem, n=n, model=None, seed=seed)[0] for seed in SEEDS]
        shares = []
        for seed, seconds in zip(SEEDS, ours, strict=True):
            peer = generations("NSGA-II", get_problem(name, n_var=1000, **size), 200, 10**6, seed)
            shares.append(hypervolume(next(F for t, F in peer if t > min(2 * seconds, 20)), ref) / true)
        cells = {"To 99.9 %": f"{np.median(ours):.2f} s", "NSGA-II after twice that": f"{np.median(shares):.1%}"}
        rows.append({"Problem": name, "n": n, **cells})
    show("1,000 variables", rows)


def many_objectives() -> None:
    problem, theirs = sz.get_problem("dtlz2", n_var=19, n_obj=10), get_problem("dtlz2", n_var=19, n_obj=10)
    true, rows = sphere_directions(3000, 10), []
    runs = [list(generations("NSGA-III", theirs, 220, 400, seed)) for seed in SEEDS]
    for seconds in (0.5, 1, 2, 4):
        ours = [sz.solve(problem, 220, None, max_time=seconds, seed=seed).igd_plus(true) for seed in SEEDS]
        peer = [igd_plus(next((F for t, F in run if t >= seconds), run[-1][1]), true) for run in runs]
        rows.append({"Seconds": seconds, "IGD+": f"{np.median(ours):.3f}", "NSGA-III": f"{np.median(peer):.3f}"})
    show("DTLZ2 with 10 objectives", rows)


def workers() -> None:
    def sleepy(a: float, b: float) -> tuple[float, float]:
        time.sleep(0.1)
        return a + b, 1 - a + b

    problem = sz.Problem.from_function(sleepy, {"a": (0, 1), "b": (0, 1)}, 2)
    one, four = (timed(sz.solve, problem, model=None, max_evals=400, workers=count)[0] for count in (1, 4))
    show("Workers", [{"One": f"{one:.1f} s", "Four": f"{four:.1f} s", "Throughput": f"{one / four:.2f}×"}])


def start_up() -> None:
    program = Path(sys.executable).with_name("spread-zoo")
    with tempfile.TemporaryDirectory() as folder:
        demo = ["sample", "zdt-group", "--problem", "zdt1", "--out", f"{folder}/f.csv", "--plot", f"{folder}/f.png"]
        commands = {
            "import torch": [sys.executable, "-c", "import torch"],
            "import spread_zoo": [sys.executable, "-c", "import spread_zoo"],
            "spread-zoo --help": [program, "--help"],
            "the demo's first command": [program, *demo],
        }
        times = np.median([[timed(output, *command)[0] for command in commands.values()] for _ in range(5)], axis=0)
    rows = zip(commands, times, strict=True)
    show("Start-up", [{"Command": c, "Time": f"{t:.2f} s", "Against torch": f"{t / times[0]:.2f}×"} for c, t in rows])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, growth, many_variables, many_objectives, workers)}
    for name in sys.argv[1:] or parts:
        parts[name]()
