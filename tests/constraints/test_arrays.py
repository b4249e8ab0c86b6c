"""Constraints on arrays of variables and of outputs, and many linear ones at once."""

import numpy as np
import pytest
import torch

import spread_zoo as sz
from spread_zoo.constraints import linear

VARIABLES = {"h": sz.Real(0.1, 2, shape=4), "w": sz.Real(0.1, 2, shape=4), "t": (0, 1)}
X = np.random.default_rng(0).uniform(0.1, 1, (7, 9))
H, W, T = X[:, :4], X[:, 4:8], X[:, 8:]
STRESS = H * np.arange(1, 5)


def beam(X):
    return {"f1": X[:, 0], "f2": X[:, 1], "stress": X[:, :4] * (X[:1, :4] * 0 + 1).cumsum(1)}


CASES = {
    "h <= 1.5": H - 1.5,
    "h <= 2 * w + t": H - 2 * W - T,
    "0.2 <= h <= 1": np.stack([0.2 - H, H - 1], 2).reshape(7, -1),
    "max(h) - min(h) <= 1": np.ptp(H, axis=1, keepdims=True) - 1,
    "sum(h * w) >= 1": 1 - (H * W).sum(1, keepdims=True),
    "abs(h - mean(h)) <= 0.3": np.abs(H - H.mean(1, keepdims=True)) - 0.3,
    "max(h, w, 0.5) <= t": np.maximum(H, W).clip(0.5) - T,
    "mean(min(h, t)) <= 1": np.minimum(H, T).mean(1, keepdims=True) - 1,
    "h <= 0.3 or h >= 0.7": np.minimum(H - 0.3, 0.7 - H),
    "count(h) <= 2": np.full((7, 1), 2.0),
    "stress <= 3": STRESS - 3,
    "stress_2 <= 3": STRESS[:, [1]] - 3,
    "stress / w <= 3": STRESS / W - 3,
    "max(stress) <= 3 * f1": STRESS.max(1, keepdims=True) - 3 * H[:, :1],
}


@pytest.mark.parametrize("make", [sz.Problem, sz.Problem.from_numpy])
@pytest.mark.parametrize("text", CASES)
def test_the_values_are_those_of_numpy(make, text):
    np.testing.assert_allclose(make(beam, VARIABLES, 2, text).function(X).G, CASES[text], atol=1e-12)


@pytest.mark.parametrize("form", [np.array, list, lambda values: np.reshape(values, (10, 10))])
def test_a_long_output_is_limited_in_every_element_and_stored(form):
    def rod(x, y):
        return {"f1": x, "f2": 1 - x + y, "stress": form(4 * x * np.linspace(0, 1, 100))}

    front = sz.solve(sz.Problem.from_function(rod, {"x": (0, 1), "y": (0, 1)}, 2, "stress <= 3"), max_evals=40)
    assert front.G.shape[1] == 100 and 0.6 < front.X[:, 0].max() <= 0.75
    np.testing.assert_allclose(front.outputs["stress_100"], 4 * front.X[:, 0])


@pytest.mark.parametrize(
    "texts",
    [["max(h) - min(h) <= 0.5"], ["max(h) <= 0.7"], ["min(h) >= 1.6"], ["max(h) - min(h) <= 1", "sum(h) == 30"]],
)
def test_every_evaluated_design_meets_a_limit_on_the_extremes(texts):
    def halves(X):
        return np.column_stack([X[:, :20].mean(1) - X[:, 20:].mean(1), (X[:, 0] - 1) ** 2 - X[:, 1]])

    front = sz.solve(sz.Problem.from_numpy(halves, {"h": sz.Real(0.1, 2, shape=40)}, 2, texts), max_evals=80)
    history = front.history()
    assert len(history) == 80 and (history.status == "ok").all()
    assert history.filter(like="h_").std(axis=1).median() > 0.02  # they were not simply made flat


@pytest.mark.parametrize(
    "text, message",
    [
        ("stress_5 <= 1", "elements 1 to 4"),
        ("h <= pair", "arrays of 2 and 4 elements"),
        ("max(h * pair) <= 1", "arrays of 2 and 4 elements"),
        ("max() <= t", "Cannot read"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.Problem.from_numpy(lambda X: beam(X) | {"pair": X[:, :2]}, VARIABLES, 2, text).evaluate(X)


@pytest.mark.parametrize("text, message", [("h - mean(h) <= 1", "too many elements"), ("h <= 1", "as their bounds")])
def test_too_large_a_constraint_is_refused_before_any_call(text, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.solve(sz.Problem.from_numpy(pytest.fail, {"h": sz.Real(0, 2, shape=3000)}, 2, text))


def test_a_study_limits_its_numbered_outcomes_together():
    study = sz.Study([(0, 1)], 2, outcomes=["stress_1", "stress_2"], constraints="stress <= 3")
    study.tell({"x1": [0.1, 0.5, 0.9], "f1": [1, 2, 3], "f2": [3, 2, 1], "stress_1": [4, 1, 1], "stress_2": [1, 1, 4]})
    assert study.front().X.tolist() == [[0.5]]


def polytope(count, d=6):
    rng = np.random.default_rng(0)
    A = rng.uniform(-1, 1, (count, d)).round(1) * (rng.random((count, d)) < 0.7)
    A[:, 0] = 1
    b = (A.sum(1) / 2 + 0.4).round(2)
    left = [" + ".join(f"{a} * x{j}" for j, a in enumerate(row, 1) if a) for row in A]
    return A, b, [f"{sum_} <= {c}" if i % 2 else f"{c} / 2 >= ({sum_}) / 2" for i, (sum_, c) in enumerate(zip(left, b))]  # noqa: B905


@pytest.mark.parametrize("make", [sz.Problem, sz.Problem.from_numpy])
def test_many_linear_constraints_give_what_each_gives_alone(make, monkeypatch):
    A, b, texts = polytope(40)
    texts = [*texts[:20], "x1 * x2 <= 0.1", "x1 + x2 == 1", "x1 + x2 <= 0.3", "x1 + x2 < 0.3", *texts[20:]]
    designs = np.vstack([X[:, :6], [0.1, 0.2, 0, 0, 0, 0]])
    together = make(lambda X: X[:, :2], [(0, 1)] * 6, 2, texts).function(designs, jacobian=True)
    monkeypatch.setattr(linear, "MANY", 1000)
    alone = make(lambda X: X[:, :2], [(0, 1)] * 6, 2, texts).function(designs, jacobian=True)
    np.testing.assert_allclose(together.G, alone.G, atol=1e-14)
    np.testing.assert_allclose(together.G[:, 1], designs @ A[1] - b[1])
    assert together.G[-1, 21] == 0 < together.G[-1, 22]  # 0.1 + 0.2 counts as 0.3
    if make is sz.Problem:
        torch.testing.assert_close(together.jacobian, alone.jacobian)


def test_five_hundred_linear_constraints_are_enforced_before_each_call():
    A, b, texts = polytope(500)

    def inside(X):
        assert (b + 1e-9 >= X @ A.T).all()
        return np.column_stack([((X - 0.1) ** 2).sum(1), ((X - 0.9) ** 2).sum(1)])

    front = sz.solve(sz.Problem.from_numpy(inside, [(0, 1)] * 6, 2, texts), max_evals=60)
    assert (front.n_evals, front.n_failed) == (60, 0) and front.G.max() > -1e-3
