"""One model for a group of problems, against one for each problem, with the default sampler."""

import spread_zoo as sz
from benchmarks._common import TARGETS, cost_text, in_parallel, median_cost, show
from benchmarks._training import from_scratch

GROUPS = [("zdt1", "zdt2", "zdt3"), ("dtlz2", "dtlz4", "dtlz7")]
STEPS, WIDTH = 800, 64


def costs(names: tuple[str, ...]) -> dict[str, str]:
    problems = [sz.get_problem(name) for name in names]
    model = from_scratch(problems, STEPS, WIDTH, runs=2)
    return {p.name: cost_text(median_cost(TARGETS[p.name].blind, p, model=model)) for p in problems}


if __name__ == "__main__":
    sets = GROUPS + [(name,) for group in GROUPS for name in group]
    done = in_parallel(costs, [(names,) for names in sets])
    rows = [
        {"Problem": name, "Its own model": done[((name,),)][name], "The group's": done[(group,)][name]}
        for group in GROUPS
        for name in group
    ]
    show("Transfer", rows)
