"""The local Gaussian processes and the trust-region search, which solve black boxes on small budgets."""

import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

import spread_zoo as sz
from spread_zoo.engine.effort import modelled_evaluations, quasi_newton_evaluations
from spread_zoo.engine.trust_region.subproblem import Scalarisation, solve
from spread_zoo.surrogates.gp import GP, Hyperparameters


def fitted(fn, d=3, n=60):
    X = np.random.default_rng(0).random((n, d))
    Y = fn(X)
    return GP.fit(X, Y, [Hyperparameters(d) for _ in Y.T], 20, scaling=(np.full(d, 0.5), 1.0))


def smooth(U):
    return np.column_stack([np.exp(5 * U[:, 0]) + U[:, 1], ((U - 0.7) ** 2).sum(1), 0.3 - U[:, 0] * U[:, 2]])


def test_a_model_predicts_values_gradients_and_its_own_errors():
    model, U = fitted(smooth), np.random.default_rng(1).uniform(0.1, 0.9, (40, 3))
    means, gradients = model.linearised(U)
    assert (np.abs(means - smooth(U)).mean(0) < 0.02 * smooth(U).std(0)).all()
    assert (np.abs(means - smooth(U)) < 3 * model.deviations(U) + 1e-3).mean() > 0.9
    np.testing.assert_allclose(gradients[0], approx_fprime(U[0], lambda u: model.mean(u[None])[0], 1e-5), atol=0.02)


@pytest.mark.parametrize("direction", [None, np.array([20.0, 1.0])])
def test_a_subproblems_solution_matches_scipys_on_the_true_function(direction):
    goal, centre = Scalarisation(np.zeros(2), np.array([0.002, 0.01]), direction), np.full(3, 0.6)
    limits = [lambda u: -smooth(u[None])[0, 2], lambda u: 0.3**2 - ((u - centre) ** 2).sum()]
    constraints = [{"type": "ineq", "fun": fn} for fn in limits]
    expected = minimize(lambda u: goal(smooth(u[None])[0, :2]), centre, constraints=constraints, tol=1e-10).fun
    found = smooth(solve(fitted(smooth), goal, centre, np.full(3, 0.3))[None])[0]
    assert goal(found[:2]) == pytest.approx(expected, rel=0.03) and found[2] < 1e-3


@pytest.mark.slow
def test_the_truss_needs_a_third_of_the_evaluations_of_low_effort():
    problem = sz.get_problem("truss")
    ours = sz.solve(problem, model=None, max_evals=200)
    cheap = sz.solve(problem, model=None, max_evals=600, effort="low")
    assert ours.n_evals == 200 and ours.hypervolume(problem.ref_point) > cheap.hypervolume(problem.ref_point)


@pytest.mark.slow
def test_it_handles_integers_labels_failures_and_a_curved_constraint():
    def fn(t, u, k, kind):
        if u > 0.85:
            raise RuntimeError("no mesh")
        rest = 0.1 * abs(k - 7) + 0.3 * (kind != "b")
        return {"f1": t + rest, "f2": u + rest, "radius": np.hypot(t, u)}

    variables = {"t": (0, 1), "u": (0, 1), "k": sz.Integer(0, 9), "kind": sz.Choice(["a", "b", "c"])}
    with pytest.warns(UserWarning, match="no mesh"):
        front = sz.solve(sz.Problem.from_function(fn, variables, 2, "radius >= 0.9"), max_evals=300)
    frame = front.to_frame()
    assert front.n_failed < 60 and len(frame) > 40 and frame.radius.median() < 0.903
    assert ((frame.k == 7) & (frame.kind == "b")).mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "fn, d, m",
    [
        (lambda X: np.ones((len(X), 2)), 3, 2),
        (lambda X: ((X - 0.3) ** 2).sum(1), 4, 1),
        (lambda X: np.hstack([X, -X]), 1, 2),
        (lambda X: np.where(X[:, :1] > 0.55, 1e300, 1e-200 * X[:, :2]), 3, 2),
        (lambda X: X[:, :8] + X[:, 8:], 9, 8),
    ],
)
def test_degenerate_problems_spend_their_budget(fn, d, m):
    front = sz.solve(sz.Problem.from_numpy(fn, [(0, 1)] * d, m), max_evals=60)
    assert front.n_evals == 60 and np.isfinite(front.X).all()


def test_the_effort_depends_on_the_budget_for_each_variable():
    assert [modelled_evaluations("auto", budget, 10) > 0 for budget in (200, 9999, 10_000, None)] == [1, 1, 0, 0]
    assert modelled_evaluations("low", 200, 10) == 0
    lengths = np.log([modelled_evaluations("auto", 5000, d) for d in range(50, 10_001)])
    assert np.abs(np.diff(lengths)).max() < 0.02  # one more variable changes little
    assert [quasi_newton_evaluations("auto", budget, 30) for budget in (100, 2000, 5000, None)] == [1000, 1000, 0, 0]
    assert modelled_evaluations("auto", None, 10, 3600) > 0 == modelled_evaluations("auto", None, 10, 10)
    assert modelled_evaluations("high", None, 10) > 10**9
    with pytest.raises(sz.SpreadZooError, match="Did you mean 'high'"):
        sz.solve("truss", effort="hihg")


def test_pickling_an_optimizer_with_local_models_changes_no_result():
    problem, fronts = sz.get_problem("reactor"), []
    for copy in (lambda o: o, lambda o: pickle.loads(pickle.dumps(o))):
        optimizer = sz.Optimizer(problem.space.variables, problem.objectives.directions, effort="high")
        for _ in range(6):
            X = optimizer.ask(10)
            optimizer = copy(optimizer)
            optimizer.tell(X, problem.evaluate(X))
        fronts.append(optimizer.front().X)
    np.testing.assert_array_equal(*fronts)
