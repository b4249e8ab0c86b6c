"""`airfoil-ddpm` steers a simulator that it never saw: XFOIL itself.

This needs the program `xfoil`, which Debian and Ubuntu have as a package. It does not need NeuralFoil.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import spread_zoo as sz

FAMILY = sz.get_family("airfoil")
TASK = {"reynolds": 3e5, "thickness": 0.12, "moment": -0.1, "n_crit": 9}
SCRIPT = "plop\ng f\n\nload {file}\npane\noper\nvpar\nn {n_crit}\n\nvisc {reynolds}\niter 100\nalfa {alpha}\n\nquit\n"
ITERATION = re.compile(r"rms: *(\S+).*\n.*CL = *(\S+)\n *Cm = *(\S+) *CD = *(\S+)")
CONVERGED = 1e-4  # XFOIL's own limit on the residual


def xfoil(section: Path, task: dict[str, float], alpha: float) -> np.ndarray:
    """Return the coefficients of lift, moment and drag, or NaN if XFOIL does not converge.

    Debian's XFOIL crashes after its first result. So each angle gets its own process, whose output is not buffered.
    """
    script = SCRIPT.format(file=section.name, alpha=alpha, **task)
    options = {"cwd": section.parent, "env": os.environ | {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}, "timeout": 10}
    try:
        output = subprocess.run(["xfoil"], input=script, capture_output=True, text=True, **options).stdout
        residual, *found = map(float, ITERATION.findall(output)[-1])
    except (subprocess.TimeoutExpired, IndexError, ValueError):
        return np.full(3, np.nan)
    return np.array(found) if residual < CONVERGED else np.full(3, np.nan)


def retried(section: Path, task: dict[str, float], alpha: float) -> np.ndarray:
    """Where XFOIL does not converge, it often does at a slightly different angle."""
    found = xfoil(section, task, alpha)
    return found if np.isfinite(found).all() else xfoil(section, task, alpha + 0.02)


def problem_of(task: dict[str, float]) -> sz.Problem:
    def simulate(**design: float) -> dict[str, float]:
        row = np.array(list(design.values()))
        with tempfile.TemporaryDirectory() as folder:
            [section] = FAMILY.export(row, task, folder)
            x, y = np.loadtxt(section, skiprows=1).T
            lift, moment, drag = np.array([retried(section, task, design["alpha"] + a) for a in (-1.5, 0, 1.5)]).T
        nose, stations = x.argmin(), np.linspace(0.05, 0.95, 37)
        thickness = np.interp(stations, x[nose::-1], y[nose::-1]) - np.interp(stations, x[nose:], y[nose:])
        waviness = np.sqrt(np.mean(np.diff(row[:16].reshape(2, 8), 2) ** 2))
        shape = {"max_thickness": thickness.max(), "min_thickness": thickness.min(), "waviness": waviness}
        return {"lift": lift.mean(), "drag": drag.mean(), "min_moment": moment.min()} | shape

    limits = [f"max_thickness >= {task['thickness']}", f"min_moment >= {task['moment']}"]
    limits += ["min_thickness >= 0.008", "waviness <= 0.025"]
    return sz.Problem.from_function(
        simulate, FAMILY.space.variables, FAMILY.objectives.directions, limits, ref_point=FAMILY.ref_point
    )


if __name__ == "__main__":
    problem, sampler = problem_of(TASK), sz.from_pretrained("airfoil-ddpm").at(TASK)
    front = sz.solve(problem, 32, sampler, max_evals=90, ref_point=problem.ref_point)
    FAMILY.export(front, TASK, "sections")
    print(front)
