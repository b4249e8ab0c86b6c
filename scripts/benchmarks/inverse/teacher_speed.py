"""The gradient teacher's throughput on one CPU rank and on two, and the time and memory that predictions take."""

import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np

import spread_zoo as sz
from benchmarks._common import show, timed
from benchmarks.inverse._physics import family, unseen_tasks

servo = family("servo")


def taught(ranks, seed, folder):
    options = (
        f"fit --config configs/devices/two-cpus.yaml --trainer.devices {ranks} --trainer.max_steps 1 "
        f"--data FamilyData --data.family {__file__}:servo --data.max_evals 600000 --data.validate false "
        f"--model DDPMModule --data.seed {seed} --out {folder}/{ranks}-{seed}"
    )
    subprocess.run([sys.executable, "-m", "spread_zoo", *options.split()], check=True, capture_output=True)
    return sz.from_pretrained(f"{folder}/{ranks}-{seed}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        models = {ranks: [taught(ranks, seed, folder) for seed in range(3)] for ranks in (1, 2)}
    rates = {}
    for ranks, own in models.items():
        costs = [model.config["training"] for model in own]
        rates[ranks] = np.median([cost["evaluations"] / cost["data_seconds"] for cost in costs])
    show(
        "The teacher",
        [{"Ranks": k, "Evaluations a second": round(v), "Ratio": f"{v / rates[1]:.2f}"} for k, v in rates.items()],
    )

    model, task, rows = models[1][0], unseen_tasks("servo")[0], []
    for count in (100, 10_000, 100_000):
        seconds = np.median([timed(model.predict, task, count, seed=seed)[0] for seed in range(5)])
        tracemalloc.start()
        model.predict(task, count)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append({"Designs": count, "Time": f"{1000 * seconds:.1f} ms", "Arrays' peak": f"{peak / 1e6:.2f} MB"})
    show("Predictions", rows)
