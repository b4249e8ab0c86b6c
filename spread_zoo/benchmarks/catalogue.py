"""The built-in benchmarks and families, by name. A suite, and torch with it, is imported only when it is asked for."""

from pkgutil import resolve_name

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.problems.family import Family
from spread_zoo.problems.problem import Problem

_RE = "re21 re22 re25 re31 re32 re33 re34 re35 re36 re37 re41 re42 re61"

# Each is built by `function(name, n_var, n_obj)`. A size is None unless it was asked for; a fixed problem ignores it.
PROBLEMS = {
    **dict.fromkeys(["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"], "spread_zoo.benchmarks.zdt:problem"),
    **dict.fromkeys([f"dtlz{k}" for k in range(1, 8)], "spread_zoo.benchmarks.dtlz:problem"),
    **dict.fromkeys(_RE.split(), "spread_zoo.benchmarks.re_suite:problem"),
    "branin-currin": "spread_zoo.benchmarks.costly:branin_currin_problem",
    "penicillin": "spread_zoo.benchmarks.costly:penicillin_problem",
    "truss": "spread_zoo.benchmarks.truss:problem",
    "reactor": "spread_zoo.benchmarks.reactor:problem",
    "coating": "spread_zoo.benchmarks.coating:problem",
}

# Each is built by `function(name)`.
FAMILIES = {
    **dict.fromkeys(["pdtlz1", "pdtlz2", "pdtlz3"], "spread_zoo.benchmarks.families.pdtlz:family"),
    "solar": "spread_zoo.benchmarks.families.solar:family",
    "uav": "spread_zoo.benchmarks.families.uav:family",
    "lamp": "spread_zoo.benchmarks.families.lamp:family",
    "sifter": "spread_zoo.benchmarks.families.sifter:family",
}


def get_problem(name: str, n_var: int | None = None, n_obj: int | None = None) -> Problem:
    """A benchmark by its name, such as "zdt1" or "re21". `spread-zoo list --problems` prints them all.

    ZDT takes any `n_var`, and DTLZ any `n_var` and `n_obj`. The others have one size.
    """
    key = str(name).strip().lower()
    if key not in PROBLEMS:
        raise unknown("problem", name, PROBLEMS)
    problem = resolve_name(PROBLEMS[key])(key, n_var, n_obj)
    for option, asked, actual in (("n_var", n_var, problem.n_var), ("n_obj", n_obj, problem.n_obj)):
        if asked not in (None, actual):
            raise SpreadZooError(f"{key} always has {option}={actual}, so it cannot take {option}={asked}.")
    problem.benchmark = key
    return problem


def get_family(name: str) -> Family:
    """A built-in family by its name, such as "uav" or "pdtlz2"."""
    key = str(name).strip().lower()
    if key not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    return resolve_name(FAMILIES[key])(key)
