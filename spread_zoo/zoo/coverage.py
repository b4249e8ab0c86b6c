"""Record which tasks an inverse model was taught, and tell when a new task is far from them."""

from typing import Any

import numpy as np

from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.neighbours import nearest, neighbours
from spread_zoo.spaces.space import Space

MOST_STORED = 200  # of the taught tasks, and of the impossible ones
# A task is far if it lies BEYOND the taught ones in some parameter, or in a hole among them. A hole is wider than
# HOLE, and than SPACINGS times the largest distance between neighbours. Distances are shares of the ranges.
BEYOND, HOLE, SPACINGS = 0.15, 0.3, 2.0


def coverage(taught: np.ndarray, impossible: np.ndarray | None = None) -> dict[str, Any]:
    """Return the entries of a checkpoint's `training` for these tasks in the unit box."""
    record = {"taught_tasks": _thinned(taught)}
    return record if impossible is None or not len(impossible) else record | {"impossible_tasks": _thinned(impossible)}


def _thinned(T: np.ndarray) -> list[list[float]]:
    if len(T := np.unique(T.round(4), axis=0)) > MOST_STORED:
        T = T[[0, *farthest(T, T[:1], MOST_STORED - 1)]]
    return T.tolist()


def describe_task(tasks: Space, task: np.ndarray) -> str:
    values = {name: value for name, [value] in tasks.columns(task[None]).items()}
    return ", ".join(f"{name} = {v:.4g}" if isinstance(v, float) else f"{name} = {v!r}" for name, v in values.items())


def doubt(training: dict[str, Any], tasks: Space, rows: np.ndarray) -> str | None:
    """Return a warning if one of these tasks, in the user's units, is far from those that were taught."""
    if not training.get("taught_tasks") or not len(rows):
        return None
    T, taught = tasks.encode(rows), np.array(training["taught_tasks"], float).reshape(-1, len(tasks))
    distance, index = (part[:, 0] for part in nearest(taught, T, 1))
    if impossible := training.get("impossible_tasks"):
        failed = nearest(np.array(impossible, float).reshape(-1, len(tasks)), T, 1)[0][:, 0] < distance
        for task in rows[failed][:1]:
            return f"Training found no feasible design near {describe_task(tasks, task)}, so these may be infeasible."
    far = (np.maximum(taught.min(0) - T, T - taught.max(0)) > BEYOND).any(1)
    far |= distance > max(HOLE, SPACINGS * neighbours(taught, 1)[0].max() if len(taught) > 2 else 0)
    for row in np.flatnonzero(far)[:1]:
        closest = describe_task(tasks, tasks.decode(taught[index[[row]]])[0])
        return (
            f"{describe_task(tasks, rows[row])} is far from the tasks that the model was taught. The nearest is "
            f"{closest}. Evaluate these designs before you rely on them."
        )
    return None
