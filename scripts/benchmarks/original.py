"""Against moospread, the SPREAD authors' package, on ZDT1. Its time includes the training that it needs.

Install it apart from the project, and pass that folder:
    .venv/bin/pip install --no-deps --target DIR moospread==0.1.6 opencv-python-headless cvxopt pytz
    .venv/bin/pip install botorch
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import spread_zoo as sz
from benchmarks._common import SEEDS, TARGETS, show, until

THEIRS = """
import sys, moospread, moospread.tasks
solver = moospread.SPREAD(moospread.tasks.ZDT1(n_var=30), seed=int(sys.argv[1]), verbose=False)
open("started", "w").close()
solver.solve(num_points_sample=200, iterative_plot=False, save_results=False)
"""


def their_seconds(folder: str, seed: int, cap: float) -> float:
    """From the end of their imports and set-up until they return a front, or `cap`."""
    with tempfile.TemporaryDirectory() as scratch:
        env = os.environ | {"PYTHONPATH": str(Path(folder).resolve())}
        command = [sys.executable, "-c", THEIRS, str(seed)]
        with subprocess.Popen(command, cwd=scratch, env=env, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and not Path(scratch, "started").exists():
                time.sleep(0.05)
            started = time.perf_counter()
            try:
                if process.wait(cap):
                    raise SystemExit("moospread failed")
            except subprocess.TimeoutExpired:
                process.kill()
                return cap
            return time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--cap", type=float, default=30, help="seconds after which moospread is stopped")
    arguments = parser.parse_args()
    theirs = np.median([their_seconds(arguments.folder, seed, arguments.cap) for seed in range(3)])
    ours = np.median([until(TARGETS["zdt1"].blind, sz.get_problem("zdt1"), seed=seed)[0] for seed in SEEDS])
    training, more = sz.from_pretrained("zdt-group").config["training"], "more than " if theirs >= arguments.cap else ""
    row = {"moospread": f"{more}{theirs:.0f} s", "Ours": f"{ours:.3f} s", "Ratio": f"{more}{theirs / ours:.0f}×"}
    show(
        "Against moospread", [row | {"Our one-off training": f"{training['seconds'] + training['data_seconds']:.0f} s"}]
    )
