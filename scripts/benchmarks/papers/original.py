"""The same steps of the chain on ZDT1, here and in moospread, the SPREAD authors' package. Neither trains.

Install it apart from the project, and pass that folder:
    .venv/bin/pip install --no-deps --target DIR moospread==0.1.6 opencv-python-headless cvxopt pytz
    .venv/bin/pip install botorch
"""

import argparse
import contextlib
import statistics
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import torch

import spread_zoo as sz
from benchmarks._common import show


def warm_seconds(sample: Callable[[], object]) -> float:
    """The median of three runs, which leaves out the first one's imports."""
    return statistics.median(timeit.repeat(sample, timer=time.process_time, repeat=3, number=1))


def their_seconds(steps: int) -> float:
    """With an untrained network of the paper's size, and the settings that their `solve` passes on."""
    import moospread
    import moospread.tasks

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        solver = moospread.SPREAD(moospread.tasks.ZDT1(n_var=30), timesteps=steps, num_blocks=3, verbose=False)
        torch.save({"model_state_dict": solver.model.state_dict()}, Path(solver.model_dir, "checkpoint_ddpm_last.pth"))
        options = {"lr_inner": 0.9, "max_backtracks": 100, "iterative_plot": False, "save_results": False}
        return warm_seconds(lambda: solver.sampling(200, **options))


def our_seconds(steps: int) -> float:
    model = sz.from_pretrained("zdt-group-paper")
    return warm_seconds(lambda: model.sample("zdt1", preset="paper", steps=steps + 1))  # the first only draws points


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--steps", type=int, default=20)
    arguments = parser.parse_args()
    sys.path.append(str(Path(arguments.folder).resolve()))
    theirs, ours = their_seconds(arguments.steps), our_seconds(arguments.steps)
    row = {"Steps": arguments.steps, "moospread": f"{theirs:.1f} s", "Ours": f"{ours:.1f} s"}
    show("Against moospread, in CPU time", [row | {"Ratio": f"{theirs / ours:.1f}×"}])
