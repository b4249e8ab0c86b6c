"""The processor time of `propose` on tables of 100 rows, as a ratio to that of the latest release."""

import time
import warnings
from itertools import product
from typing import Any

import numpy as np

from benchmarks._release import workers

SIMULATORS, SEEDS, ROWS = ("truss", "coating", "speed_reducer", "car_side"), range(3), 100


def seconds(table: Any, objectives: dict[str, str], n: int, seed: int) -> float:
    import spread_zoo as sz

    warnings.simplefilter("ignore")
    started = time.process_time()
    sz.propose(table, objectives, n=n, seed=seed, verbose=False)
    return time.process_time() - started


if __name__ == "__main__":
    from benchmarks._common import show
    from benchmarks.experiments.small_tables import Recorded, table_of

    rows = []
    with workers(released=False) as ours, workers(released=True) as release:
        for name, n in product(SIMULATORS, (20, 256)):
            jobs = [(table_of(name, "random", ROWS, seed), dict(Recorded(name).objectives), n, seed) for seed in SEEDS]
            # The first job runs twice, and its first time, which includes imports, is dropped.
            times = np.array(
                [[pool.submit(seconds, *job).result() for pool in (ours, release)] for job in jobs[:1] + jobs]
            )[1:]
            ratios = times[:, 0] / times[:, 1]
            rows.append({"Table": name, "Designs": n, "Seconds": f"{np.median(times[:, 0]):.2f}"})
            rows[-1] |= {"Median ratio": f"{np.median(ratios):.2f}", "Worst ratio": f"{ratios.max():.2f}"}
    show("Time over the release's", rows)
