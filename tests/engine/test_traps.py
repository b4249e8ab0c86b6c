import pickle

import numpy as np
import pytest
from pymoo.problems import get_problem

import spread_zoo as sz
from spread_zoo.engine.operator_selection import ALL_PAIRS, epsilon_indicator
from spread_zoo.engine.proposals.cma import CMA


def black_box(fn, d):
    return sz.Problem.from_numpy(fn, [(0, 1)] * d, 2)


def with_gap(X, gap):
    """The front is f1 + f2 = 1, where the gap is 0."""
    return np.stack([X[:, 0] + gap, 1 - X[:, 0] + gap], 1)


def median_gap(fn, d, n, budget):
    fronts = [sz.solve(black_box(fn, d), n, None, max_evals=budget, seed=seed, effort="low") for seed in range(3)]
    return np.median([np.median(front.F.sum(1) - 1) / 2 for front in fronts])


def turn(d):
    return np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]


def test_the_narrow_feasible_band_behind_many_basins_is_reached():
    front = sz.solve(get_problem("c1dtlz1"), 100, None, max_evals=20_000, seed=0)
    assert front.feasible and np.median(front.F.sum(1)) < 0.52


@pytest.mark.slow
def test_a_leap_between_basins_is_repeated_wherever_the_optimum_lies():
    optimum = np.random.default_rng(1).uniform(0.2, 0.8, 14)

    def basins(X):
        Z = (X[:, 1:] - optimum) / 0.07
        return with_gap(X, (Z**2 + 100 * (1 - np.cos(2 * np.pi * Z))).sum(1))

    # Each variable in the wrong basin costs 1. Seeds give 0 to 3, or 5 to 22 without leaps.
    assert median_gap(basins, 15, 48, 10_000) < 3.5


def test_a_stalled_search_restarts_and_finds_the_deeper_basin():
    def two_basins(X):
        Z = X[:, 1:] @ turn(7)
        deep, shallow = (((Z - np.full(7, centre) @ turn(7)) ** 2).sum(1) for centre in (0.3, 0.75))
        return with_gap(X, np.minimum(deep, 0.01 + shallow))

    start = np.column_stack([np.linspace(0, 1, 48), np.full((48, 7), 0.75)])
    # A run finds it for half of the seeds, and for none without restarts.
    fronts = (sz.solve(black_box(two_basins, 8), 48, None, max_evals=14_000, start=start, seed=k) for k in range(12))
    assert any(np.median(front.F.sum(1)) < 1.005 for front in fronts)


def test_cma_solves_a_rotated_ellipsoid():
    rng, axes = np.random.default_rng(0), turn(6) * np.geomspace(1, 1000, 6)
    strategy = CMA(np.full(6, 0.8), 0.2)
    for generation in range(300):
        U = strategy.ask(10 + generation % 7, rng)
        strategy.tell(U[np.argsort((((U - 0.3) @ axes) ** 2).sum(1))])
    np.testing.assert_allclose(strategy.mean, 0.3, atol=1e-5)


@pytest.mark.parametrize("size", [5, ALL_PAIRS])
def test_the_lead_is_positive_ahead_of_a_front_and_negative_behind_it(size):
    x = np.linspace(0, 1, size + 1 - size % 2)
    lead = epsilon_indicator(np.stack([x, 1 - x], 1), np.array([[0.4, 0.4], [0.7, 0.7]]))
    np.testing.assert_allclose(lead, [0.1, -0.2], atol=1e-4)


@pytest.mark.slow
def test_a_long_run_pickles_and_goes_on_alike_with_results_that_come_late_or_fail():
    def evaluate(X):
        F = with_gap(X, ((X[:, 1:] - 0.4) ** 2).sum(1))
        return np.where(X[:, 1:2] > 0.45, np.nan, F)

    optimizer = sz.Optimizer([(0, 1)] * 3, 2, n=20, model=None, seed=0)
    late = optimizer.ask(16)
    for _ in range(260):
        X, late = late, optimizer.ask(16)
        optimizer.tell(X, evaluate(X))
    copy = pickle.loads(pickle.dumps(optimizer))
    for one in (optimizer, copy):
        one.tell(late, evaluate(late))
    np.testing.assert_array_equal(optimizer.ask(50), copy.ask(50))
    assert optimizer.front().F.sum(1).max() < 1.01


def test_memory_does_not_grow_with_the_square_of_the_variables():
    d = 2000
    assert len(pickle.dumps(sz.Optimizer([(0, 1)] * d, 2, model=None))) < d * d
