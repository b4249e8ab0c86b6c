"""Search one task with the engine of `solve`, which can find what the teacher has missed."""

import warnings

import numpy as np

from spread_zoo.evaluation.explore import run_search
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import build_search
from spread_zoo.problems.problem import Problem
from spread_zoo.teaching.calls import Calls

FRONT_SIZE = 48


def searched(
    calls: Calls, task: np.ndarray, U: np.ndarray, Y: np.ndarray, budget: int, seed: int, effort: str = "auto"
) -> tuple[np.ndarray, np.ndarray]:
    """Search from designs U whose values Y are known. Return these and up to `budget` more, with their values."""
    family, space, found = calls.family, calls.family.space, [(U, Y)]
    if budget <= 0 or not np.isfinite(Y).any():
        return U, Y
    known = {design.tobytes(): values for design, values in zip(U.round(9), Y, strict=True)}
    names, most = [f"value {j}" for j in range(Y.shape[1])], len(known) + budget

    def evaluate(X: np.ndarray) -> dict[str, np.ndarray]:
        designs = space.encode(X)
        keys = [design.tobytes() for design in designs.round(9)]
        if new := list({key: row for row, key in enumerate(keys) if key not in known}.values())[: most - len(known)]:
            found.append(calls(designs[new], np.tile(task, (len(new), 1))))
            known.update(zip((keys[row] for row in new), found[-1][1], strict=True))
        return dict(zip(names, np.array([known.get(key, Y[0] * np.nan) for key in keys]).T, strict=True))

    limits = [f"`{name}` <= 0" for name in names[family.n_obj :]]
    problem = Problem.from_numpy(evaluate, space.variables, dict.fromkeys(names[: family.n_obj], "min"), limits)
    ref = None if family.ref_point is None else family.objectives.minimised(family.ref_point)
    start = space.decode(U[np.isfinite(Y).all(1)])
    options = Options.of(n=FRONT_SIZE, seed=seed, max_evals=most, start=start, ref_point=ref, effort=effort)
    with warnings.catch_warnings(action="ignore"):
        run_search(build_search(problem, options, None, None), problem, options, lambda _: calls.expired)
    return np.vstack([part for part, _ in found]), np.vstack([part for _, part in found])
