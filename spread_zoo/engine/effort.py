"""`effort`: for how many evaluations the costly local models run. It never goes by the clock, so seeds repeat."""

import math

EFFORTS = ("auto", "low", "high")
# In evaluations for each variable: "auto" models this many, unless the budget is so large that they must be cheap.
MODELLED, PLENTY = 120, 1000
MOST_VARIABLES = {"auto": 100, "high": 300}  # past these, a few hundred designs say too little to pay for a fit
AMPLE_SECONDS = 6.0  # for each variable: with a max_time this long, the models take about a tenth of it


def modelled_evaluations(effort: str, max_evals: int | None, n_var: int, max_time: float | None = None) -> float:
    """`max_time` is the limit that was given, and infinite for a loop of the user's own."""
    if effort == "low" or n_var > MOST_VARIABLES[effort]:
        return 0
    if effort == "high":
        return math.inf
    if max_evals is None:
        return MODELLED * n_var if max_time is not None and max_time >= AMPLE_SECONDS * n_var else 0
    return MODELLED * n_var if max_evals < PLENTY * n_var else 0
