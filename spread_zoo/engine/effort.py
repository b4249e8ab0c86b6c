"""Decide from `effort` how long the local models run. No clock is read, so seeded runs repeat."""

import math

EFFORTS = ("auto", "low", "high")
# In evaluations for each variable: "auto" models the first MODELLED. A budget of PLENTY shows that the function is
# cheap, and then it models none.
MODELLED, PLENTY = 120, 1000
# With many variables, "auto" bounds its time by limits on the modelled evaluations, and on those times the variables.
MOST_MODELLED, MOST_CELLS = 12_000, 3_600_000
# With gradients, "auto" takes quasi-Newton steps for this many evaluations, if the budget is below SCARCE + 10·d.
QUASI_NEWTON, SCARCE = 1000, 2000
AMPLE_SECONDS = 6.0  # for each variable: if max_time is this long, the models take about a tenth of it


def modelled_length(n_var: int) -> int:
    """Return the number of evaluations that "auto" models, if the function is costly."""
    return min(MODELLED * n_var, MOST_MODELLED, MOST_CELLS // n_var)


def modelled_evaluations(effort: str, max_evals: int | None, n_var: int, max_time: float | None = None) -> float:
    """Return the number of evaluations that are modelled. `max_time` is infinite for the user's own loop."""
    if effort != "auto":
        return math.inf if effort == "high" else 0
    if max_evals is None:
        costly = max_time is not None and max_time >= AMPLE_SECONDS * n_var
    else:
        costly = max_evals < PLENTY * n_var
    return modelled_length(n_var) if costly else 0


def quasi_newton_evaluations(effort: str, max_evals: int | None, n_var: int, max_time: float | None = None) -> float:
    """Return the same for a function with gradients, for which the cheap guidance suffices on a smaller budget."""
    if effort != "auto":
        return modelled_evaluations(effort, max_evals, n_var, max_time)
    scarce = max_evals is None or max_evals < SCARCE + 10 * n_var
    is_costly = scarce and modelled_evaluations(effort, max_evals, n_var, max_time) > 0
    return min(MODELLED * n_var, QUASI_NEWTON) if is_costly else 0
