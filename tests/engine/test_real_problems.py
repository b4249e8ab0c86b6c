"""Constraints, odd variables, odd objectives and failures."""

import numpy as np
import pytest
import torch

import spread_zoo as sz

BOTH_KINDS = pytest.mark.parametrize("make", [sz.Problem, sz.Problem.from_numpy])


def two_bowls(X):
    return (X**2).sum(1), ((X - 1) ** 2).sum(1)


@BOTH_KINDS
def test_inequalities_hold_and_the_front_lies_on_them(make):
    front = sz.solve(make(lambda X: X, [(0, 2)] * 2, 2, lambda X: 1 - (X**2).sum(1)), 50, max_evals=4000)
    radius = np.linalg.norm(front.X, axis=1)
    assert front.feasible and len(front) == 50 and (radius >= 1).all() and np.median(radius) < 1.002


@pytest.mark.slow
@BOTH_KINDS
@pytest.mark.parametrize("equality", ["x1 + x2 + x3 == 1", "x1**2 + x2**2 + x3**2 == 1"])
def test_equalities_hold(make, equality):
    front = sz.solve(make(lambda X: (X[:, 0], X[:, 2] - X[:, 0]), [(0, 1)] * 3, 2, equality), 50, max_evals=6000)
    miss = np.abs((front.X ** (2 if "**" in equality else 1)).sum(1) - 1)
    assert len(front) == 50 and miss.max() <= 1e-4 and np.ptp(front.X[:, 0]) > 0.9
    np.testing.assert_allclose(front.G[:, 0], miss - 1e-4, atol=1e-12)


@BOTH_KINDS
def test_a_bound_on_an_objective(make):
    front = sz.solve(make(two_bowls, [(-1, 2)] * 3, 2, "f1 <= 0.5"), 30, max_evals=3000)
    assert 0.49 < front.F[:, 0].max() <= 0.5


def test_with_nothing_feasible_the_least_violating_is_returned():
    with pytest.warns(UserWarning, match="No feasible design"):
        front = sz.solve(sz.Problem.from_numpy(two_bowls, [(0, 1)] * 2, 2, "x1 >= 3"), 20, max_evals=1000)
    assert not front.feasible and (front.X[:, 0] == 1).all() and front.hypervolume([9, 9]) == 0


@BOTH_KINDS
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scales_and_directions_do_not_matter(make, scale):
    def fn(X):
        low, high = two_bowls(X / scale)
        return low * scale, -high / scale

    front = sz.solve(make(fn, [(-scale, 2 * scale)] * 3, {"a": "min", "b": "max"}), 50, max_evals=4000)
    assert front.hypervolume([3 * scale, -3 / scale]) > 0.98 * 7.5


@pytest.mark.slow
def test_every_kind_of_variable_at_once():
    def fn(rate, count, metal, fixed, t):
        penalty = (np.log10(rate) + 7) ** 2 + abs(count - 13) + (metal != "tin") + fixed
        return {"b": 1 - t + penalty, "a": t + penalty}

    variables = {
        "rate": sz.Real(1e-9, 1, log=True),
        "count": sz.Integer(0, 40),
        "metal": sz.Choice(["steel", "tin", "zinc", "lead"]),
        "fixed": (2, 2),
        "t": (0, 1),
    }
    table = sz.solve(sz.Problem.from_function(fn, variables, {"a": "min", "b": "min"}), 30, max_evals=4000).to_frame()
    assert set(zip(table["count"], table["metal"], table["fixed"], strict=True)) == {(13, "tin", 2)}
    np.testing.assert_allclose(np.log10(table["rate"]), -7, atol=0.2)


@pytest.mark.slow
@BOTH_KINDS
@pytest.mark.parametrize("d", [1, 4])
@pytest.mark.parametrize(
    "m, shape",
    [(1, lambda f: f), (2, lambda f: (f, 2 * f)), (2, lambda f: (f, 0 * f)), (3, lambda f: (f, 0 * f + 7, f))],
)
def test_objectives_that_do_not_conflict_give_one_design(make, d, m, shape):
    front = sz.solve(make(lambda X: shape(((X - 0.3) ** 2).sum(1)), [(0, 1)] * d, m), max_evals=3000)
    np.testing.assert_allclose(front.X, [[0.3] * d], atol=5e-3)


@pytest.mark.slow
def test_the_largest_sizes_run():
    assert sz.solve(sz.get_problem("zdt1", n_var=10_000), 20, steps=12).hypervolume([1, 1]) > 0.5
    front = sz.solve(sz.get_problem("dtlz2", n_obj=15), 60, steps=60)
    assert len(front) == 60 and np.median(np.linalg.norm(front.F, axis=1)) < 1.15  # random designs have 2.3


def test_a_small_space_is_searched_through_with_no_repeat():
    seen = []
    problem = sz.Problem.from_function(
        lambda a, b: seen.append((a, b)) or (a + b, b - a), {"a": sz.Integer(0, 5), "b": sz.Choice([3, 1, 2])}, 2
    )
    front = sz.solve(problem, max_evals=10**6)
    assert len(seen) == len(set(seen)) == front.n_evals == 18 and front.X.tolist() == [[a, 1] for a in range(6)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "how, effort", [("nan", "auto"), ("inf", "low"), ("raise", "low"), ("raise for the batch", "auto")]
)
def test_failures_are_counted_reported_and_avoided(how, effort):
    seen = []

    def batch(X):
        seen.extend(map(tuple, X))
        bad = X[:, 1] < 0.4
        if bad.any() and how.startswith("raise"):
            raise OSError("the mesh is broken")
        return np.where(bad[:, None], np.nan if how == "nan" else -np.inf, np.column_stack(two_bowls(X)))

    if how == "raise":
        problem = sz.Problem.from_function(lambda **x: batch(np.array([[*x.values()]]))[0], [(0, 1)] * 4, 2)
    else:
        problem = sz.Problem.from_numpy(batch, [(0, 1)] * 4, 2)
    with pytest.warns(UserWarning, match="mesh is broken" if how.startswith("raise") else "NaN or infinity"):
        front = sz.solve(problem, 40, max_evals=2000, effort=effort)
    bad = np.array(seen)[:, 1] < 0.4
    assert len(set(seen)) == len(seen) == 2000 and bad[1000:].mean() < 0.1
    assert front.n_failed == bad.sum() or (how.endswith("batch") and bad.sum() < front.n_failed < 500)
    assert np.isfinite(front.F).all() and front.hypervolume([4, 4]) > 12.5


def test_if_everything_fails_the_users_own_exception_is_shown():
    with pytest.raises(ZeroDivisionError):
        sz.solve(sz.Problem.from_function(lambda a: 1 // 0, {"a": (0, 1)}, 1))
    with pytest.raises(sz.SpreadZooError, match="gave NaN"):
        sz.solve(sz.Problem(lambda x: x * torch.nan, [(0, 1)], 1))
    with pytest.raises(sz.SpreadZooError, match=r"expected \(4, 3\)"):
        sz.solve(sz.Problem.from_numpy(two_bowls, [(0, 1)], 3))


def test_a_huge_penalty_value_does_no_harm():
    problem = sz.Problem.from_numpy(lambda X: np.where(X[:, :1] > 1.5, 1e300, np.c_[two_bowls(X)]), [(0, 2)] * 3, 2)
    assert sz.solve(problem, 50, max_evals=3000).hypervolume([3, 3]) > 0.98 * 7.5


def test_one_nan_may_stand_for_a_failed_run():
    problem = sz.Problem.from_function(lambda a: np.nan if a > 0.7 else (a, -a), {"a": (0, 1)}, 2)
    with pytest.warns(UserWarning, match="returned nan"):
        assert sz.solve(problem, max_evals=100).X.max() <= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("make", [sz.Problem, sz.Problem.from_numpy])
@pytest.mark.parametrize("d, kind", [(5, sz.Real), (40, sz.Real), (5, sz.Integer)])
def test_a_function_never_sees_a_mixture_that_is_off_its_sum(make, d, kind):
    def fn(X):
        assert (abs(X.sum(1) - 100) < 1e-6).all() and (X[:, 0] <= 2 * X[:, 1] + 30).all()
        return X[:, 2] + X[:, 3:].sum(1), 100 - X[:, 2] + X[:, 1]

    constraints = [" + ".join(f"x{j + 1}" for j in range(d)) + " == 100", "x1 <= 2 * x2 + 30"]
    front = sz.solve(make(fn, [kind(0, 100)] * d, 2, constraints), 20, max_evals=200, start=[[50] * d])
    assert front.n_evals == 200 and front.feasible and front.F[:, 1].min() < 30
