"""`effort`: for how many evaluations the costly local models run. It never goes by the clock, so seeds repeat."""

import math

EFFORTS = ("auto", "low", "high")
# In evaluations for each variable: "auto" models this many, unless the budget is so large that they must be cheap.
MODELLED, PLENTY = 120, 1000
MOST_VARIABLES = {"auto": 100, "high": 300}  # past these, a few hundred designs say too little to pay for a fit


def modelled_evaluations(effort: str, max_evals: int | None, n_var: int) -> float:
    if effort == "low" or n_var > MOST_VARIABLES[effort]:
        return 0
    if effort == "high":
        return math.inf
    return MODELLED * n_var if max_evals is not None and max_evals < PLENTY * n_var else 0
