"""Score designs on a family's unseen tasks, against a long run on each task."""

import numpy as np

import spread_zoo as sz
from benchmarks._cache import kept_for_peer
from benchmarks.inverse._physics import family, unseen_tasks
from spread_zoo.pareto.indicators import hypervolume, igd_plus

DESIGNS, LONG_RUN = 100, 20_000


@kept_for_peer("numpy", lambda name, changed: unseen_tasks(name))
def long_runs(name, changed):
    """Each task's front and reference point: the family's, or a tenth of the front's span behind it if that is less."""
    problems, found = map(family(name, changed=changed).at, unseen_tasks(name)), []
    for problem in problems:
        first = sz.solve(problem, DESIGNS, None, max_evals=LONG_RUN, ref_point=problem.ref_point)
        ref = np.minimum(problem.ref_point, first.F.max(0) + 0.1 * np.ptp(first.F, axis=0))
        found.append((sz.solve(problem, DESIGNS, None, max_evals=LONG_RUN, ref_point=ref, start=first, seed=1).F, ref))
    return found


def scores(name, designs, changed=False):
    """The gap, the feasible share and the IGD+ of each task's designs, as rows."""
    rows = []
    for task, X, (front, ref) in zip(unseen_tasks(name), designs, long_runs(name, changed), strict=True):
        values = family(name, changed=changed).at(task).function(X)
        feasible = values.finite & (values.G <= 0).all(1)
        F, span = values.F[feasible], ref - front.min(0)
        distance = igd_plus(F / span, front / span) if len(F) else np.inf
        rows.append([1 - hypervolume(F, ref) / hypervolume(front, ref), feasible.mean(), distance])
    return np.array(rows)
