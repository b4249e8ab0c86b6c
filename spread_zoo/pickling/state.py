"""Save an ask-and-tell search as plain, versioned data, and restore it.

The state names no class of this package, so the engine is free to change. It holds the search's definition, its
weights, its results and the designs that are still out. Any later release can rebuild a search from these, in the way
that `solve` resumes from a state file. The sources then have to learn their step sizes and models again.

The state also holds a cache, which is a pickle of the live engine. Only the very code that wrote the cache reads it,
and the search then continues exactly as if it had never been saved.
"""

import hashlib
import pickle
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.constraints.tolerance import DefaultTolerance
from spread_zoo.engine.noise.engine import NoisyEngine
from spread_zoo.engine.open_search import OpenSearch
from spread_zoo.engine.settings import PARTS
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import build_search
from spread_zoo.problems.functions import Values
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.problem import Problem
from spread_zoo.results.history import StoredError
from spread_zoo.spaces.space import Space
from spread_zoo.zoo.proposers import proposer_state, restore_proposer

VERSION = 1

State = dict[str, Any]


@cache
def code_digest() -> str:
    """Return a digest of the package's source files, or "" if it was installed without them."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest() if paths else ""


def check_version(state: State) -> None:
    if state["version"] > VERSION:
        raise SpreadZooError(
            f"This pickle has format version {state['version']}, and this spread_zoo reads up to {VERSION}. "
            "Upgrade the package."
        )


def save(opened: OpenSearch, constraints: Sequence[str] = ()) -> State:
    """Return the state of a search with these constraints. Only `ref_point` and `best` are in the engine's terms."""
    search, engine, library = opened.search, opened.search.engine, opened.search.library
    tolerance, history = search.conversion.tolerance, search.history.snapshot()
    best = None
    if history.n_dropped and engine.state is not None:
        points = engine.state.archive.points
        points = points[points.number < history.n_dropped]
        best = {"U": points.U, "F": points.F, "G": points.G, "outputs": search.history.outputs(points.number)}
    return {
        "variables": search.space.to_records(),
        "objectives": search.objectives.to_records(),
        "constraints": list(constraints),
        "tolerance": list(tolerance.sizes) if isinstance(tolerance, DefaultTolerance) else tolerance,
        "constraint_scale": search.conversion.constraint_scale,
        "n": search.n,
        "seed": search.seed,
        "max_evals": engine.setup.max_evals,
        "max_time": engine.setup.max_time,
        "ref_point": engine.ref_point,
        "start": None if engine.start is None else search.space.decode(engine.start),
        "without": [part for part in PARTS if not getattr(engine.setup.settings, part)],
        "effort": engine.setup.effort,
        "noise": engine.noise if isinstance(engine, NoisyEngine) else None if search.watches_for_noise else False,
        "library": library and {"source": library.source, "X": library.X, "further": library.further},
        "model": search.model_name,
        "weights": proposer_state(engine.setup.proposer),
        "calls": [(call.step, call.table, call.equalities, call.outputs, call.error) for call in history.calls],
        "best": best,  # the archive's members whose rows the history has had to drop
        "open": opened.open_designs(),
        "n_evals": opened.n_evals,
        "n_failed": opened.n_failed,
        "cache": (code_digest(), pickle.dumps(opened)),
    }


def problem_of(state: State) -> Problem:
    """Return the problem of a saved search. Its function cannot be called."""
    tolerance = state["tolerance"]
    problem = Problem.from_numpy(
        never_called,
        Space.from_records(state["variables"]).variables,
        Objectives.from_records(state["objectives"]).spec,
        state["constraints"],
        tolerance=DefaultTolerance() if isinstance(tolerance, list) else tolerance,
    )
    problem.noise = state["noise"]
    return problem


def never_called(X: np.ndarray) -> np.ndarray:
    raise SpreadZooError("An Optimizer has no function to call. Evaluate the designs yourself, and pass them to tell.")


def restore(state: State) -> OpenSearch:
    """Return the saved search: from the cache if this code wrote it, and otherwise rebuilt."""
    digest, cached = state["cache"]
    if digest and digest == code_digest():
        with suppress(Exception):  # it may hold objects of another version of torch, or of a device that is absent
            return pickle.loads(cached)
    problem = problem_of(state)
    options = Options(
        **{name: state[name] for name in ("n", "seed", "max_evals", "max_time", "start", "without", "effort")},
        ref_point=None if state["ref_point"] is None else problem.objectives.as_given(state["ref_point"]),
        candidates=state["library"] and Library(**state["library"]),
    )
    proposer = restore_proposer(state["weights"], problem.space)
    search = build_search(problem, options, proposer, state["model"], with_noise=True)
    search.conversion.constraint_scale = state["constraint_scale"]
    if isinstance(state["tolerance"], list):
        search.conversion.tolerance = DefaultTolerance(state["tolerance"])
    search.resume(_calls(state, problem))
    return OpenSearch.resumed(search, state["open"], state["n_evals"], state["n_failed"])


def _calls(state: State, problem: Problem) -> Iterator[tuple[int, np.ndarray, Values | Exception]]:
    """Yield the step, the designs and the outcome of each call that the state holds."""
    d, m = problem.n_var, problem.n_obj
    if (best := state["best"]) is not None and len(best["U"]):
        e = max(call[2] for call in state["calls"])  # the engine holds each equality as two inequalities
        G, above, below = np.hsplit(best["G"], [best["G"].shape[1] - 2 * e, best["G"].shape[1] - e])
        values = Values(problem.objectives.as_given(best["F"]), G, (above - below) / 2, None, best["outputs"] or None)
        yield 0, problem.space.decode(best["U"]), values
    for step, table, equalities, outputs, text in state["calls"]:
        error = None if text is None else StoredError(text)
        X, F, G, H = np.hsplit(table, [d, d + m, max(table.shape[1] - equalities, d + m)])
        yield step, X, error if error and not F.size else Values(F, G, H, None, outputs, (), error)
