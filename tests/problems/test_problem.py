import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import spread_zoo as sz
from spread_zoo.benchmarks.resolve import named_problem
from spread_zoo.spaces.space import Space

MIXED = {
    "width": (-2, 5),
    "rate": sz.Real(1e-9, 1e3, log=True),
    "count": sz.Integer(-3, 4),
    "gauge": sz.Choice([8, 0.5, 2]),
    "metal": sz.Choice(["steel", "brass", "tin"]),
    "fixed": (3, 3),
}


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_every_point_of_the_box_is_a_valid_design_and_comes_back(u):
    space, U = Space(MIXED), np.array([u])
    X = space.decode(U)
    assert (space.low <= X).all() and (space.high >= X).all()
    assert X[0, 2] in range(-3, 5) and X[0, 3] in (0.5, 2, 8) and X[0, 4] in (0, 1, 2) and X[0, 5] == 3
    np.testing.assert_allclose(space.encode(X), space.snap(U), atol=1e-12)
    np.testing.assert_array_equal(space.array(pd.DataFrame(space.columns(X))), X)


def test_bounds_are_reached_exactly_and_records_round_trip():
    space = Space(MIXED)
    X = space.decode(np.array([[0.0] * 6, [1.0] * 6]))
    assert X.tolist() == [[-2, 1e-9, -3, 0.5, 0, 3], [5, 1e3, 4, 8, 2, 3]]
    assert space.columns(X)["metal"] == ["steel", "tin"]
    assert Space.from_records(space.to_records()).variables == space.variables


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Space({"a": (2, 1)}), "'a'.*reversed"),
        (lambda: Space([(0, np.inf)]), "finite"),
        (lambda: Space([0, 1]), r"'x1' must be \(low, high\)"),
        (lambda: Space([]), "from 1 to"),
        (lambda: sz.Real(0, 1, log=True), "above 0"),
        (lambda: sz.Integer(0.5, 3), "whole number"),
        (lambda: sz.Choice("abc"), "list of options"),
        (lambda: sz.Choice([1, 1]), "twice"),
        (lambda: sz.Problem(abs, [(0, 1)], {"a": "mix"}), "Unknown direction"),
        (lambda: sz.Problem(abs, [(0, 1)], 16), "limit of 15"),
        (lambda: sz.Problem(abs, [(0, 1)] * 3, 2).evaluate(np.zeros((4, 3))), r"\(4, 3\).*expected \(4, 2\)"),
        (lambda: sz.Problem(abs, [(0, 1)] * 2, 2).evaluate(np.zeros((4, 3))), r"shape \(n, 2\)"),
        (lambda: sz.Problem(np.asarray, [(0, 1)], 1).evaluate([[0.5]]), "must return a torch tensor"),
        (lambda: named_problem("nowhere.py:problem"), "no file"),
        (lambda: named_problem("math:pie"), "Did you mean 'pi'"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        make()


def test_a_float32_network_is_a_valid_function():
    network = torch.nn.Linear(3, 2)
    J = sz.Problem(network, [(0, 1)] * 3, 2).function(np.ones((1, 3)), jacobian=True).jacobian
    np.testing.assert_allclose(J[0], network.weight.detach())


def test_a_function_that_writes_to_its_input_changes_no_design():
    X = np.ones((2, 2))
    F, _, _, J, *_ = sz.Problem(lambda x: x.mul_(3), [(0, 1)] * 2, 2).function(X, jacobian=True)
    assert (X == 1).all() and (F == 3).all() and (J[0] == 3 * np.eye(2)).all()


def test_text_constraints_see_variables_objectives_and_outputs():
    problem = sz.Problem.from_numpy(
        lambda X: {"yield": X[:, 0], "stress (MPa)": 10 * X[:, 1]},
        {"a": (0, 9), "b": (0, 9)},
        {"yield": "max"},
        ["1 <= yield <= 4", "`stress (MPa)` >= 2e1", "sqrt(a) + b^2 == 3"],
    )
    values = problem.function(np.array([[9.0, 1.0]]))
    assert values.G.tolist() == [[-8, 5, 10]] and values.H.tolist() == [[1]]


@pytest.mark.parametrize(
    "text", ["a", "a != 1", "a.real <= 1", "open(a) <= 1", "a <= 'x'", "[a] <= 1", "1 <= 2", "a = 1", "(a < 1) < 2"]
)
def test_text_that_is_no_plain_comparison_is_refused(text):
    with pytest.raises(sz.SpreadZooError, match="Cannot read the constraint"):
        sz.Problem.from_numpy(abs, {"a": (0, 1)}, 1, text)


def test_a_function_of_one_design_gets_the_users_types():
    seen = []
    problem = sz.Problem.from_function(lambda **design: seen.append(design) or (1, 2), MIXED, 2)
    assert problem.evaluate([[0, 1, 2, 8, 1, 3]]).tolist() == [[1, 2]]
    assert seen == [{"width": 0.0, "rate": 1.0, "count": 2, "gauge": 8, "metal": "brass", "fixed": 3.0}]
    assert type(seen[0]["count"]) is int and type(seen[0]["gauge"]) is int
    with pytest.raises(sz.SpreadZooError, match="keywords width, rate"):
        sz.Problem.from_function(lambda x: x, MIXED, 2)


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
@pytest.mark.parametrize("fn", [list, lambda X: list(X.T), lambda X: tuple(X.T)])
def test_rows_and_columns_are_told_apart_at_any_batch_size(fn, rows):
    X = np.arange(3.0 * rows).reshape(rows, 3)
    values = sz.Problem.from_numpy(fn, [(0, 99)] * 3, 3, lambda X: fn(X[:, :2])).function(X)
    assert values.F.tolist() == X.tolist() and values.G.tolist() == X[:, :2].tolist()
