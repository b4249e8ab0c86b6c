import numpy as np
import pytest
import torch

import spread_zoo as sz
from spread_zoo.benchmarks.catalogue import named_problem

MIXED = {
    "width": (-2, 5),
    "rate": sz.Real(1e-9, 1e3, log=True),
    "count": sz.Integer(-3, 4),
    "gauge": sz.Choice([8, 0.5, 2]),
    "metal": sz.Choice(["steel", "brass", "tin"]),
    "fixed": (3, 3),
}


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sz.Problem(abs, [(0, 1)], {"a": "mix"}), "Unknown direction"),
        (lambda: sz.Problem(abs, [(0, 1)], 16), "limit of 15"),
        (lambda: sz.Problem(abs, [(0, 1)] * 3, 2).evaluate(np.zeros((4, 3))), r"\(4, 3\).*expected \(4, 2\)"),
        (lambda: sz.Problem(abs, [(0, 1)] * 2, 2).evaluate(np.zeros((4, 3))), r"shape \(n, 2\)"),
        (lambda: sz.Problem(np.asarray, [(0, 1)], 1).evaluate([[0.5]]), "must return a torch tensor"),
        (lambda: named_problem("nowhere.py:problem"), "no file"),
        (lambda: named_problem("math:pie"), "Did you mean 'pi'"),
    ],
)
def test_an_invalid_problem_is_refused(make, message):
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


def test_only_a_torch_problem_takes_a_device():
    with pytest.raises(TypeError, match="device"):
        sz.Problem.from_numpy(abs, [(0, 1)], 1, device="cpu")


def test_a_network_in_training_mode_gets_a_warning_that_points_to_the_caller():
    with pytest.warns(UserWarning, match="training mode") as caught:
        sz.Problem(torch.nn.Dropout(), [(0, 1)], 1)
    assert caught[0].filename == __file__
