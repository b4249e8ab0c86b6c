"""The time to predict 100 designs, against solving the task with NSGA-II (200 × 250)."""

import numpy as np

import spread_zoo as sz
from benchmarks._common import show, timed
from benchmarks._families import unseen_tasks
from benchmarks._peers import Wrapped, finished

if __name__ == "__main__":
    rows = []
    for name in ("pdtlz2", "solar", "uav", "lamp"):
        family = sz.get_family(name)
        tasks = unseen_tasks(family)
        peer = np.median([finished("NSGA-II", Wrapped(family.at(tasks[seed])), 200, 250, seed)[0] for seed in range(3)])
        rows.append({"Family": name, "NSGA-II": f"{peer:.2f} s"})
        for kind in ("vae", "ddpm"):
            model = sz.from_pretrained(f"{name}-{kind}")
            ours = np.median([timed(model.predict, task, 100)[0] for task in tasks])
            rows[-1][kind.upper()] = f"{1000 * ours:.2f} ms, {peer / ours:,.0f}×"
    show("Prediction time", rows)
    times = {kind.upper(): f"{timed(sz.solve_family, 'uav', model=kind)[0]:.0f} s" for kind in ("vae", "ddpm")}
    show("One solve_family run on uav", [times])
