"""Problems that are off-centre, large or rugged, with gradients and without."""

import moocore
import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import spread_zoo as sz
from spread_zoo.engine.trust_region import planning, subproblem
from spread_zoo.engine.trust_region.sqp import QuadraticProgram
from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.surrogates import input_warping
from spread_zoo.surrogates.curvature import Hessian


def test_bfgs_meets_its_latest_secant_and_inverts_its_blocks():
    rng = np.random.default_rng(0)
    root, S = rng.normal(size=(8, 8)), rng.normal(size=(4, 8))
    Y = S @ (root @ root.T + 4 * np.eye(8))
    hessian, free = Hessian(S, Y, np.zeros(8)), np.arange(8) > 2
    np.testing.assert_allclose(hessian @ S[0], Y[0])
    dense = hessian @ np.eye(8)
    np.testing.assert_allclose(hessian.solve(np.eye(8), free)[3:, 3:], np.linalg.inv(dense[3:, 3:]), atol=1e-10)


def test_a_few_pairs_give_the_whole_hessian_of_a_separable_function():
    curvatures, S = np.geomspace(1, 30, 50), np.random.default_rng(0).normal(size=(5, 50))
    np.testing.assert_allclose(Hessian(S, S * curvatures, np.zeros(50)).D, curvatures, rtol=0.01)


@pytest.mark.parametrize("direction", [None, np.array([1.0, 2.0])])
@pytest.mark.parametrize("seed", range(4))
def test_a_quadratic_program_is_solved_as_slsqp_solves_it(direction, seed):
    rng, d = np.random.default_rng(seed), 12
    J, S = rng.normal(size=(2, 5, d))
    values, hessian = np.array([0, 0, 0.1, -0.2, -0.05]), Hessian(S, S * rng.uniform(2, 6, d), np.zeros(d))
    goal = Scalarisation(np.zeros(2), np.array([0.3, 0.7]) * (1 if direction is None else 0.01), direction)

    def cost(s):
        return goal(J[:2] @ s) + s @ (hessian @ s) / 2

    limits = {"type": "ineq", "fun": lambda s: -values[2:] - J[2:] @ s}
    expected = minimize(cost, np.zeros(d), bounds=[(-0.2, 0.3)] * d, constraints=limits, tol=1e-10).fun
    s = QuadraticProgram(goal, values, J, hessian).solve(np.full(d, -0.2), np.full(d, 0.3)).s
    assert cost(s) < expected + 2e-3 and (limits["fun"](s) > -1e-3).all() and -0.2 <= s.min() <= s.max() <= 0.3


def cantilever(d):
    """Return the problem, and the gap of a front. On the true front, each height follows its weight's fourth root."""
    weights = -np.diff(np.linspace(1, 0, d + 1) ** 3)

    def simulate(X):
        J = np.stack([np.full_like(X, 1 / d), -3 * weights * X**-4], 1)
        return np.column_stack([X.mean(1), X**-3 @ weights]), J

    def gap(front):
        best = simulate((np.geomspace(0.2, 200, 2000)[:, None] * weights**0.25).clip(0.1, 2))[0]
        return 1 - front.hypervolume([1, 200]) / moocore.hypervolume(best, ref=[1, 200])

    return sz.Problem.from_numpy(simulate, {"h": sz.Real(0.1, 2, shape=d)}, 2, jac=True), gap


def test_one_call_a_variable_nearly_gives_a_large_front():
    problem, gap = cantilever(100)
    assert gap(sz.solve(problem, max_evals=100)) < 0.03 < gap(sz.solve(problem, max_evals=100, effort="low"))


@pytest.mark.slow
def test_quasi_newton_steps_follow_a_curved_constraint_and_a_concave_front():
    def ball(x):
        return {"f1": x[:, :10].sum(1), "f2": x[:, 10:].sum(1), "size": (x**2).sum(1)}

    front = sz.solve(sz.Problem(ball, [(-1, 1)] * 20, 2, "size <= 1"), max_evals=150)
    assert front.hypervolume([0, 0]) > 0.95 * 10 * np.pi / 4
    volumes = [sz.solve("zdt2", model=None, max_evals=150, seed=seed).hypervolume([1, 1]) for seed in range(5)]
    assert np.median(volumes) > 0.95 / 3 and min(volumes) > 0.01  # a front that collapses to its end has none


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: x[:, :2] * 0,
        lambda x: x[:, :2].abs().sqrt() * torch.tensor([1e200, 1e-200], dtype=x.dtype),
        lambda x: torch.stack([x[:, 0].round(), torch.where(x[:, 1] > 0.5, torch.nan, -x.sum(1))], 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*gave NaN")
def test_odd_gradients_do_not_stop_a_run(fn):
    variables = [(0, 1), (0, 1), (2, 2), sz.Integer(1, 5), sz.Choice(["a", "b"]), sz.Real(1, 100, log=True)]
    front = sz.solve(sz.Problem(fn, variables, 2, lambda x: x[:, 0] * 0 - 1), max_evals=50)
    assert front.n_evals == 50 and np.isfinite(front.X).all()


def spheres(V):
    return np.column_stack([((V - 0.3) ** 2).mean(1), ((V - 0.7) ** 2).mean(1)])


def spheres_gap(F):
    return 1 - moocore.hypervolume(F / 0.16, ref=[1, 1]) / (5 / 6)


def bent_spheres(X):
    return spheres(X ** np.resize([2.6, 1 / 2.6], X.shape[1]))


@pytest.mark.slow
def test_the_warp_halves_the_gap_in_a_bent_box(monkeypatch):
    def gap():
        problem = sz.Problem.from_numpy(bent_spheres, [(0, 1)] * 10, 2)
        return np.median([spheres_gap(sz.solve(problem, max_evals=150, seed=seed).F) for seed in range(3)])

    warped = gap()
    monkeypatch.setattr(input_warping, "LEARNING_RATE", 0)
    assert warped < gap() / 2


@pytest.mark.slow
def test_it_helps_a_study_too(monkeypatch):
    def gap(seed):
        study = sz.Study([(0, 1)] * 5, 2, seed=seed)
        study.optimize(sz.Problem.from_numpy(bent_spheres, [(0, 1)] * 5, 2), max_evals=40)
        return spheres_gap(study.front().F)

    warped = np.mean([gap(seed) for seed in range(3)])
    monkeypatch.setattr(input_warping, "LEARNING_RATE", 0)
    assert warped < 0.8 * np.mean([gap(seed) for seed in range(3)])


@pytest.mark.slow
def test_the_local_models_go_on_past_a_hundred_variables():
    problem = sz.Problem.from_numpy(lambda X: spheres(X + 0.15 * np.cos(np.arange(120) ** 2)), [(0, 1)] * 120, 2)
    modelled, plain = (sz.solve(problem, model=None, max_evals=400, effort=effort) for effort in ("auto", "low"))
    assert spheres_gap(modelled.F) < spheres_gap(plain.F) / 2


@pytest.mark.parametrize("direction", [None, np.array([1.0, 2.0])])
def test_the_solver_for_many_variables_agrees_with_the_dense_one(direction, monkeypatch):
    class Exact:
        def linearised(self, U):
            J = np.stack([2 * (U - 0.3) / 60, 2 * (U - 0.7) / 60, np.tile(np.arange(60) < 5, (len(U), 1))], 1)
            return np.column_stack([spheres(U), U[:, :5].sum(1) - 2]), J

    goal = Scalarisation(np.zeros(2), np.array([0.3, 0.7]) * (1 if direction is None else 0.01), direction)
    centre = np.r_[np.full(5, 0.35), np.linspace(0, 1, 55)]
    large = subproblem.solve(Exact(), goal, centre, np.full(60, 1.0))
    monkeypatch.setattr(subproblem, "MAX_DENSE", 60)
    start, ours, dense = goal(spheres(np.array([centre, large, subproblem.solve(Exact(), goal, centre, np.ones(60))])))
    assert start - ours == pytest.approx(start - dense, rel=0.05) and large[:5].sum() < 2.05


@pytest.mark.slow
def test_restarts_leave_a_local_front(monkeypatch):
    def wells(x):
        depth = (torch.sin(2 * torch.pi * x[:, 1:]) ** 2 + (x[:, 1:] - 1) ** 2 / 2).sum(1)  # least at x = 1
        return torch.stack([x[:, 0] + depth, 1 - x[:, 0] + depth], 1)

    def depth():
        problem = sz.Problem(wells, [(0, 1)] + [(0.3, 1.1)] * 4, 2)
        return np.mean([sz.solve(problem, max_evals=300, seed=seed).F.sum(1).min() - 1 for seed in range(10)])

    restarted = depth()
    monkeypatch.setattr(planning, "RESTART_SHARE", 0)
    assert restarted < depth() - 0.04  # each variable that changes its well gains 0.25
