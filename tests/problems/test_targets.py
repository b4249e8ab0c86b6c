"""Targets, and variables that are objectives."""

import numpy as np
import pandas as pd
import pytest
import torch

import spread_zoo as sz
from spread_zoo.training.data.runs import front_evaluations, run_from_file

VARIABLES = {"base": (0, 1), "minutes": sz.Real(1, 10, step=0.5)}
OBJECTIVES = {"minutes": "min", "ph": sz.Target(7)}
COLUMNS = ["base", "minutes", "ph", "ph_distance"]


def ph(base, minutes):
    return 4 + base * minutes


def batched(x):
    return ph(x[:, 0], x[:, 1])


def check(frame):
    assert list(frame)[:4] == COLUMNS
    assert frame["ph"].to_numpy() == pytest.approx(ph(frame["base"], frame["minutes"]))
    assert frame["ph_distance"].to_numpy() == pytest.approx(abs(frame["ph"] - 7))


@pytest.mark.parametrize(
    ("make", "fn"),
    [
        (sz.Problem, batched),
        (sz.Problem, lambda x: {"ph": batched(x)}),
        (sz.Problem.from_numpy, batched),
        (sz.Problem.from_numpy, lambda x: [x[:, 1], batched(x)]),
        (sz.Problem.from_numpy, lambda x: pd.DataFrame({"ph": batched(x), "minutes": x[:, 1]})),
        (sz.Problem.from_function, ph),
        (sz.Problem.from_function, lambda base, minutes: (minutes, ph(base, minutes))),
    ],
)
def test_a_function_may_leave_out_an_objective_that_is_a_variable(make, fn):
    problem = make(fn, VARIABLES, OBJECTIVES)
    X, F = [[0.5, 2], [1, 4], [0.5, 6]], [[2, 2], [4, 1], [6, 0]]
    for n in (1, 2, 3):
        assert problem.evaluate(X[:n]).tolist() == F[:n]


def test_gradients_pass_through_targets_and_variables_as_objectives():
    x = torch.tensor([[0.5, 2.0]], requires_grad=True)
    sz.Problem(batched, VARIABLES, OBJECTIVES).evaluate(x).sum().backward()
    assert x.grad.tolist() == [[-2, 0.5]]


def test_fronts_histories_and_states_show_the_measured_value(tmp_path):
    state = tmp_path / "run.state"
    problem = sz.Problem.from_function(ph, VARIABLES, OBJECTIVES, "ph >= 5.9")
    sz.solve(problem, model=None, max_evals=40, state=state)
    front = sz.solve(problem, model=None, max_evals=120, state=state)
    for frame in (front.to_frame(), front.history(), sz.read_history(state)):
        check(frame)
    assert front.F[:3] == pytest.approx(np.array([[2, 1], [2.5, 0.5], [3, 0]]), abs=0.01)
    axes = front.plot().axes[0]
    assert axes.get_ylabel() == "ph (target 7)"
    assert axes.collections[0].get_offsets()[:, 1].tolist() == front.outputs["ph"].tolist()
    assert front.igd_plus(front.to_frame()) == 0
    assert (front_evaluations(front)[:, 2:4] == run_from_file(state).F).all()
    with pytest.raises(sz.SpreadZooError, match="other objectives"):
        sz.solve(sz.Problem.from_function(ph, VARIABLES, OBJECTIVES | {"ph": sz.Target(8)}), model=None, state=state)


def test_local_models_learn_the_quantity_and_not_its_distance():
    def fn(x):
        return x[:, 0], x[:, 0] * 0.3 + x[:, 1] + x[:, 2] ** 2

    optimizer = sz.Optimizer([(0, 1)] * 3, {"a": "min", "b": sz.Target(0.8)}, model=None, max_evals=60)
    while len(X := optimizer.ask()):
        optimizer.tell(X, np.column_stack(fn(X)))
    assert optimizer.front().F.sum(1).min() < 1e-4


@pytest.mark.parametrize("form", [lambda v: v, lambda v: {"ph": v}, lambda v: pd.DataFrame({"ph": v})])
def test_an_optimizer_is_told_the_measured_value(form):
    optimizer = sz.Optimizer(VARIABLES, OBJECTIVES, "ph <= 6.5", model=None)
    X = np.array([[0.5, 2], [1, 2], [1, 3]])
    optimizer.tell(X, form(batched(X)))
    check(optimizer.front().history())
    assert optimizer.front().F.tolist() == [[2, 1]]


def test_under_noise_the_measured_value_is_the_mean_of_the_repeats():
    rng = np.random.default_rng(0)
    problem = sz.Problem.from_numpy(lambda x: batched(x) + rng.normal(0, 0.1, len(x)), VARIABLES, OBJECTIVES)
    front = sz.solve(problem, model=None, max_evals=150, noise=0.1, effort="low")
    means = front.history().groupby(list(VARIABLES))["ph"].mean()
    assert front.outputs["ph"] == pytest.approx([means[tuple(x)] for x in front.X])
    assert front.F[:, 0] == pytest.approx(front.X[:, 1])


def test_a_family_takes_targets_and_variables_as_objectives():
    family = sz.Family(lambda x, t: batched(x) + t[:, 0], VARIABLES, {"shift": (0, 1)}, OBJECTIVES)
    assert family.at([1]).evaluate([[0.5, 2]]).tolist() == [[2, 1]]
    assert family.joint().evaluate([[0.5, 2, 0]]).tolist() == [[2, 2]]


def test_a_returned_value_must_be_the_one_that_was_set():
    problem = sz.Problem.from_function(lambda base, minutes: (minutes + 1, 7), VARIABLES, OBJECTIVES)
    with pytest.raises(sz.SpreadZooError, match="2 as it was set, but 3 came back"):
        problem.evaluate([[0.5, 2]])


@pytest.mark.parametrize(
    ("variables", "objectives", "message"),
    [
        ({"metal": sz.Choice(["tin", "zinc"])}, {"metal": "min"}, "holds labels"),
        ({"ph_distance": (0, 1)}, {"ph": sz.Target(7)}, "distance from a target"),
        (VARIABLES, {"ph": sz.Target(7), "ph_distance": "min"}, "distance from a target"),
        (VARIABLES, {"ph": 7}, "Target"),
    ],
)
def test_invalid_objectives_are_refused(variables, objectives, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.Problem.from_numpy(batched, variables, objectives)


@pytest.mark.parametrize("value", ["7", None, True, float("inf"), (6, 8)])
def test_a_target_is_one_number(value):
    with pytest.raises(sz.SpreadZooError, match="one finite number"):
        sz.Target(value)
