"""Decide from `effort` how long the local Gaussian processes run. No clock is read, so seeded runs repeat."""

import math

EFFORTS = ("auto", "low", "high")
# In evaluations for each variable: "auto" models the first MODELLED. A budget of PLENTY shows that the function is
# cheap, and then it models none.
MODELLED, PLENTY = 120, 1000
MOST_VARIABLES = {"auto": 100, "high": 300}  # with more, a few hundred designs are too few for a useful fit
AMPLE_SECONDS = 6.0  # for each variable: if max_time is this long, the models take about a tenth of it


def modelled_evaluations(effort: str, max_evals: int | None, n_var: int, max_time: float | None = None) -> float:
    """Return the number of evaluations that are modelled. `max_time` is infinite for the user's own loop."""
    if effort == "low" or n_var > MOST_VARIABLES[effort]:
        return 0
    if effort == "high":
        return math.inf
    if max_evals is None:
        return MODELLED * n_var if max_time is not None and max_time >= AMPLE_SECONDS * n_var else 0
    return MODELLED * n_var if max_evals < PLENTY * n_var else 0
