"""The built-in benchmarks, by name."""

from functools import partial

from spread_zoo.errors import SpreadZooError, unknown, whole
from spread_zoo.problems.objectives import MAX_OBJECTIVES
from spread_zoo.problems.problem import Problem
from spread_zoo.problems.space import MAX_VARIABLES
from spread_zoo.suites import costly, dtlz, re_suite, zdt

# The default number of variables, and the reference point in SPREAD's Table 5, 7 or 8.
_ZDT = {
    "zdt1": (30, [0.9994, 6.0576]),
    "zdt2": (30, [0.9994, 6.896]),
    "zdt3": (30, [0.9994, 6.0571]),
    "zdt4": (10, [1.1, 300.42]),
    "zdt6": (10, [1.07, 10.27]),
}
_DTLZ = {
    "dtlz1": (7, [558.21, 552.3, 568.36]),
    "dtlz2": (30, [2.839, 2.9011, 2.8575]),
    "dtlz3": (10, [1703.72, 1605.54, 1670.48]),
    "dtlz4": (30, [3.2675, 2.6443, 2.4263]),
    "dtlz5": (30, [2.6672, 2.8009, 2.8575]),
    "dtlz6": (10, [9.8, 9.78, 9.78]),
    "dtlz7": (30, [0.9984, 0.9961, 22.8114]),
}
_FIXED = {entry[0].__name__: entry for entry in re_suite.SUITE}
NAMES = (*_ZDT, *_DTLZ, *_FIXED, "branin-currin", "penicillin")


def get_problem(name: str, n_var: int | None = None, n_obj: int | None = None) -> Problem:
    """A benchmark. ZDT takes any `n_var`, and DTLZ any `n_var` and `n_obj`."""
    key = str(name).strip().lower()
    if key in _ZDT:
        problem = _zdt(key, n_var)
    elif key in _DTLZ:
        problem = _dtlz(key, n_var, n_obj)
    elif key in _FIXED:
        fn, variables, ref_point = _FIXED[key]
        problem = Problem(fn, variables, len(ref_point), ref_point=ref_point)
    elif key == "branin-currin":
        problem = Problem(costly.branin_currin, [(0, 1)] * 2, 2, name=key, ref_point=[18, 6])
    elif key == "penicillin":
        problem = Problem.from_numpy(costly.penicillin, costly.PENICILLIN_VARIABLES, 3, ref_point=[1.85, 86.93, 514.7])
    else:
        raise unknown("problem", name, NAMES)
    for option, asked, actual in (("n_var", n_var, problem.n_var), ("n_obj", n_obj, problem.n_obj)):
        if asked not in (None, actual):
            raise SpreadZooError(f"{key} always has {option}={actual}, so it cannot take {option}={asked}.")
    problem.benchmark = problem.name
    return problem


def _zdt(name: str, n_var: int | None) -> Problem:
    default, ref_point = _ZDT[name]
    d = default if n_var is None else whole("n_var", n_var, 2, MAX_VARIABLES)
    rest = (-5, 5) if name == "zdt4" else (0, 1)
    return Problem(getattr(zdt, name), [(0, 1)] + [rest] * (d - 1), 2, ref_point=ref_point)


def _dtlz(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    default, ref_point = _DTLZ[name]
    m = 3 if n_obj is None else whole("n_obj", n_obj, 2, MAX_OBJECTIVES)
    d = max(default, m + 4) if n_var is None else whole(f"n_var of {name} with {m} objectives", n_var, m, MAX_VARIABLES)
    if m != 3:  # none is published, so take a round one that the whole front dominates
        ref_point = [1.1] * (m - 1) + [2.2 * m if name == "dtlz7" else 1.1]
    return Problem(partial(getattr(dtlz, name), m=m), [(0, 1)] * d, m, name=name, ref_point=ref_point)
