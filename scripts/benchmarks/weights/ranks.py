"""Training throughput on one and on two CPU ranks, with zdt-group's network."""

import subprocess
import sys
import tempfile

import numpy as np

import spread_zoo as sz
from benchmarks._common import show

STEPS, BATCH = 200, 256


def seconds(ranks: int, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        options = (
            f"fit --config configs/zdt-group.yaml --config configs/devices/two-cpus.yaml --trainer.devices {ranks} "
            f"--trainer.max_epochs 1 --data.steps_per_epoch {STEPS} --data.runs 1 --data.steps 5 "
            f"--data.seed {seed} --out"
        )
        subprocess.run([sys.executable, "-m", "spread_zoo", *options.split(), folder], check=True, capture_output=True)
        return sz.from_pretrained(folder).config["training"]["seconds"]


if __name__ == "__main__":
    times = {ranks: np.median([seconds(ranks, seed) for seed in range(3)]) for ranks in (1, 2)}
    rows = [
        {"Ranks": ranks, "A step": f"{1000 * t / STEPS:.1f} ms", "Samples a second": round(ranks * BATCH * STEPS / t)}
        for ranks, t in times.items()
    ]
    show("Ranks", rows)
