"""A NumPy function that supplies its own Jacobian."""

import numpy as np
import pytest
import torch

import spread_zoo as sz

D = 6
WEIGHTS = np.linspace(1, 0.1, D)
VARIABLES, OBJECTIVES = {"h": sz.Real(0.1, 2, shape=D)}, {"mass": "min", "stiffness": "max"}
X = np.random.default_rng(0).uniform(0.5, 1.5, (5, D))


def values(X):
    return np.column_stack([X.mean(1), -(X**-3) @ WEIGHTS])


def jacobian(X):
    return np.stack([np.full_like(X, 1 / D), 3 * WEIGHTS * X**-4], 1)


def both(X):
    return values(X), jacobian(X)


def named(X):
    (mass, stiffness), (of_mass, of_stiffness) = values(X).T, jacobian(X).swapaxes(0, 1)
    results = {"stress": X**-2, "stiffness": stiffness, "mass": mass, "note": ["fine"] * len(X)}
    return results, {"mass": of_mass, "stiffness": of_stiffness, "stress": -2 * X[:, None] ** -3 * np.eye(D)}


def problem(fn=both, constraints=None, jac=True, **options):
    return sz.Problem.from_numpy(fn, VARIABLES, OBJECTIVES, constraints, jac=jac, **options)


@pytest.mark.parametrize(
    "fn, jac", [(both, True), (values, jacobian), (named, True), (lambda X: (named(X)[0], jacobian(X)), True)]
)
def test_each_form_gives_the_jacobian(fn, jac):
    found = problem(fn, jac=jac).function(X, jacobian=True)
    np.testing.assert_array_equal(found.F, values(X))
    np.testing.assert_allclose(found.jacobian, jacobian(X))


def test_the_constraints_get_the_gradients_that_autograd_gives():
    def in_torch(x):
        return {"mass": x.mean(1), "stiffness": -(x**-3) @ torch.tensor(WEIGHTS), "stress": x**-2}

    limits = ["stress <= 3", "mass * stress_2 <= h_1", "sum(h) == 5", lambda X: X[:, 0] * X[:, 1] - 1]
    ours = problem(named, limits).function(X, jacobian=True)
    expected = sz.Problem(in_torch, VARIABLES, OBJECTIVES, limits).function(X, jacobian=True)
    np.testing.assert_allclose(ours.jacobian, expected.jacobian, atol=1e-6)
    assert list(ours.outputs["note"]) == ["fine"] * 5


@pytest.mark.parametrize("budget", [10, 20, 100, 400])
def test_a_right_jacobian_passes_the_check_whose_calls_are_counted(budget):
    rows = []
    front = sz.solve(problem(lambda X: rows.append(len(X)) or named(X), "stress <= 30"), max_evals=budget, noise=False)
    assert sum(rows) == front.n_evals == front.n_grads == budget


def test_it_runs_on_workers():
    assert sz.solve(problem(), max_evals=30, workers=2).n_grads == 30


@pytest.mark.parametrize("factor", [[[1], [-1]], [[1], [1000]], [[0], [1]]])
def test_a_wrong_sign_or_scale_is_refused_early(factor):
    rows = []
    with pytest.raises(sz.SpreadZooError, match="disagrees with finite differences"):
        sz.solve(problem(lambda X: rows.append(len(X)) or (values(X), factor * jacobian(X))), max_evals=100)
    assert sum(rows) < 15


def test_a_larger_budget_names_the_variable():
    def one_wrong(X):
        J = jacobian(X)
        J[:, 1, 3] *= -1
        return J

    with pytest.raises(sz.SpreadZooError, match="step in h_4, it predicts that 'stiffness'"):
        sz.solve(problem(values, jac=one_wrong), max_evals=400)


def test_an_inexact_jacobian_gives_a_warning():
    with pytest.warns(UserWarning, match="inexact"):
        assert sz.solve(problem(values, jac=lambda X: 1.2 * jacobian(X)), max_evals=300).n_evals == 300


def test_a_solver_with_few_digits_passes():
    assert sz.solve(problem(lambda X: values(X).round(5), jac=jacobian, noise=False), max_evals=60).n_evals == 60


def test_a_design_without_a_gradient_keeps_its_values():
    found = problem(values, jac=lambda X: np.nan * jacobian(X)).function(X, jacobian=True)
    np.testing.assert_array_equal(found.F, values(X))


@pytest.mark.parametrize(
    "fn, limit, message",
    [
        (values, None, "must return a pair"),
        (lambda X: (values(X), jacobian(X).mT), None, r"expected \(\d+, 2, 6\)"),
        (lambda X: (named(X)[0], jacobian(X)), "stress <= 3", "no gradient of 'stress'"),
    ],
)
def test_a_mistake_is_named(fn, limit, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.solve(problem(fn, limit), max_evals=50)
