import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.pareto.indicators import hypervolume


def family(seen, stop_after=None, fail=False):
    """The Pareto set is x2 = t, and the front the line from (0, 0) to (1, 1): low cost, high gain."""

    def fn(X, T):
        if stop_after is not None and len(seen) >= stop_after:
            raise KeyboardInterrupt
        seen.extend(map(tuple, np.hstack([X, T])))
        miss = np.where(fail & (X[:, 1] > 0.9), np.nan, 3 * (X[:, 1] - T[:, 0]) ** 2)
        return np.column_stack([X[:, 0] + miss, X[:, 0] - miss])

    return sz.Family(fn, [(0, 1)] * 2, {"t": (0.2, 0.8)}, {"cost": "min", "gain": "max"})


def zero_shot(model):
    return hypervolume(family([]).at(0.43).evaluate(model.predict(0.43)) * [1, -1], np.array([1.0, 0.0]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["vae", "ddpm"])
def test_few_evaluations_give_a_model_for_unseen_tasks(kind, tmp_path):
    seen = []
    run = sz.solve_family(family(seen), 4, 14, model=kind)
    assert len(seen) == len(set(seen)) == run.n_evals == 56 and [front.n_evals for front in run.fronts] == [14] * 4
    for task, front in zip(run.tasks, run.fronts, strict=True):
        np.testing.assert_allclose(front.F, family([]).at(task).evaluate(front.X))
    run.model.save_pretrained(tmp_path)
    assert zero_shot(sz.from_pretrained(tmp_path)) > 0.47


@pytest.mark.slow
def test_a_stopped_run_resumes_with_no_evaluation_lost(tmp_path, untrained_inverse_model):
    seen, options = [], {"state": tmp_path / "state", "without": ("generative", "sharing")}
    with pytest.warns(UserWarning, match="Interrupted|NaN|other code") as caught:
        first = sz.solve_family(family(seen, stop_after=24, fail=True), 3, 12, **options)
        second = sz.solve_family(family(seen, fail=True), 3, 12, **options)
    assert first.interrupted and not second.interrupted and any("NaN" in str(w.message) for w in caught)
    assert len(seen) == len(set(seen)) == second.n_evals == 36
    with pytest.raises(sz.SpreadZooError, match="other tasks"), pytest.warns(UserWarning, match="other code"):
        sz.solve_family(family(seen), 4, 12, **options)


@pytest.mark.parametrize(
    "options, message",
    [({"model": "gan"}, "Unknown model"), ({"evals_per_task": 10**6}, "limit"), ({"tasks": [[5.0]]}, "outside")],
)
def test_bad_arguments_are_refused_before_any_evaluation(options, message):
    seen = []
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.solve_family(family(seen), **options)
    assert not seen


def washboard(X, T):
    """The last four variables have six equal minima each, which move with the task. The best hypervolume is 3.5."""
    excess = (1 - np.cos(12 * np.pi * (X[:, 1:] - 0.06 * T))).sum(1)
    return np.column_stack([X[:, 0] + excess, 1 - X[:, 0] + excess])


@pytest.mark.slow
def test_ripples_are_found_and_one_of_them_is_followed_to_unseen_tasks():
    rippled = sz.Family(washboard, [(0, 1)] * 5, [(0, 1)], 2, backend="numpy")
    run = sz.solve_family(rippled, 4, 48)
    evaluated = [front.hypervolume([2, 2]) for front in run.fronts]
    unseen = [hypervolume(rippled.at(t).evaluate(run.model.predict(t)), np.array([2, 2])) for t in (1 / 6, 0.5, 5 / 6)]
    # Seeds give 2.4 to 2.8 and 2.1 to 3.5. Without the kernel for ripples they give at most 1.3 and 1.5.
    assert np.mean(evaluated) > 1.9 and np.mean(unseen) > 1.8
