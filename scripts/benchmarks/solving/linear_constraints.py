"""The time of 300 evaluations under 500 linear constraints, given as texts and as one function."""

import time

import numpy as np

import spread_zoo as sz
from benchmarks.solving.real_work import show

COUNT, BUDGET, SEEDS = 500, 300, range(3)
CASES = [(30, 5), (30, 30), (100, 3)]  # variables, and terms in each constraint


def objectives(X: np.ndarray) -> np.ndarray:
    return np.column_stack([((X - 0.1) ** 2).sum(1), ((X - 0.9) ** 2).sum(1)])


def seconds(d: int, terms: int, seed: int) -> list[float]:
    """With the texts, and with the function. Each constraint passes 0.3 to 0.8 from the centre of the unit box."""
    rng = np.random.default_rng(seed)
    A = rng.uniform(-1, 1, (COUNT, d)).round(2) * (rng.random((COUNT, d)).argsort(1) < terms)
    b = (A.sum(1) / 2 + rng.uniform(0.3, 0.8, COUNT) * np.linalg.norm(A, axis=1)).round(2)
    sums = [" + ".join(f"{factor} * x{j}" for j, factor in enumerate(row, 1) if factor) for row in A]
    found = []
    for constraints in ([f"{text} <= {limit}" for text, limit in zip(sums, b, strict=True)], lambda X: X @ A.T - b):
        started = time.process_time()
        sz.solve(sz.Problem.from_numpy(objectives, [(0, 1)] * d, 2, constraints), max_evals=BUDGET, seed=seed)
        found.append(time.process_time() - started)
    return found


if __name__ == "__main__":
    sz.solve("truss", max_evals=30)  # so that no run pays for the imports
    rows = []
    for d, terms in CASES:
        texts, function = np.array([seconds(d, terms, seed) for seed in SEEDS]).T
        ratio = f"{np.median(texts / function):.2f} (at most {max(texts / function):.2f})"
        rows.append({"Variables": d, "Terms": terms, "Texts": f"{np.median(texts):.1f} s", "To the function": ratio})
    show("CPU time", rows)
