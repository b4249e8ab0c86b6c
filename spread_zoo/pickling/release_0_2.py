"""Convert a search that release 0.2.0 pickled into the state of `state.py`.

That release pickled its internal objects. They arrive here as the stand-ins of `moved.py`, or as objects of today's
classes with the attributes of that time. So this file reads only attributes that release 0.2.0 stored, and those of
`Space`, `Objectives` and the networks, which stay stable.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spread_zoo.problems.outputs import join_outputs

_PARTS = ("diffusion", "variation", "descent", "repulsion", "perturbation", "line_search", "archive")
_PRIOR = ("objectives", "constraints", "failure", "by_position", "designs", "centre", "spread", "layers", "heads")


def converted(opened: Any, constraints: Sequence[str] = ()) -> dict[str, Any]:
    """Return the state of the `OpenSearch` of release 0.2.0 that had these constraints."""
    search, engine, setup = opened.search, opened.search.engine, opened.search.engine.setup
    library, history = search.library, vars(search.history)
    waiting = [batch.X[row] for places in vars(opened)["_awaited"].values() for batch, row in places]
    return {
        "variables": search.space.to_records(),
        "objectives": search.objectives.to_records(),
        "constraints": list(constraints),
        "tolerance": search.conversion.tolerance,
        "constraint_scale": vars(search.conversion)["_constraint_scale"],
        "n": search.n,
        "seed": search.seed,
        "max_evals": setup.max_evals,
        "max_time": setup.max_time,
        "ref_point": engine.ref_point,
        "start": None if engine.start is None else search.space.decode(engine.start),
        "without": [part for part in _PARTS if not getattr(setup.settings, part)],
        "effort": setup.effort,
        "noise": engine.noise if setup.noisy else None if vars(search)["_watch"] else False,
        "library": None if library is None else {name: vars(library)[name] for name in ("source", "X", "further")},
        "model": search.model_name,
        "weights": _weights(setup.weights) if setup.prior is None else _prior(setup.prior, _weights(setup.weights)),
        "calls": [tuple(call[1:6]) for call in history["_calls"]],
        "best": _best(engine, history) if engine.state is not None else None,
        "open": np.reshape(waiting, (-1, len(search.space))),
        "n_evals": opened.n_evals,
        "n_failed": opened.n_failed,
        "cache": ("", b""),
    }


def _best(engine: Any, history: dict[str, Any]) -> dict[str, Any]:
    """Return the archive's members whose rows the history had dropped."""
    points = vars(engine.state.archive)["points"]
    rows = np.flatnonzero(points.number < history["_calls"][0][0])
    spared = {
        first + row: {name: column[row : row + 1] for name, column in outputs.items()}
        for first, _, table, _, outputs, _ in history["_spared"]
        for row in range(len(table))
    }
    outputs = join_outputs([(1, spared.get(number)) for number in points.number[rows].tolist()])
    return {"U": points.U[rows], "F": points.F[rows], "G": points.G[rows], "outputs": outputs}


def _weights(weights: Any) -> dict[str, Any] | None:
    if weights is None:
        return None
    if hasattr(weights, "network"):
        network = weights.network
        state = {"kind": network.kind, "architecture": network.architecture, "arrays": network.arrays(), "base": None}
        return state | {"scheduler": network.scheduler_config.to_dict(), "scaler": vars(weights.scaler)}
    general = {"kind": "general", "architecture": {"rows": weights.rows}, "arrays": weights.weights, "base": None}
    if not hasattr(weights, "denoiser"):
        return general
    arrays, heads, _ = weights.denoiser.items
    return {"kind": "general-dit", "architecture": {"heads": heads}, "arrays": arrays, "base": general}


def _prior(prior: Any, base: dict[str, Any] | None) -> dict[str, Any]:
    plain = {"inputs": prior.inputs.trained.to_records(), "warps": prior.warps.items}
    return {"kind": "variants", "prior": {name: getattr(prior, name) for name in _PRIOR} | plain, "base": base}
