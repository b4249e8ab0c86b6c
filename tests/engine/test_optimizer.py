import pickle

import numpy as np
import pytest
from pymoo.indicators.igd import IGD
from pymoo.problems import get_problem

import spread_zoo as sz
from spread_zoo.engine import proposals
from spread_zoo.engine.source import Source

ZDT1 = get_problem("zdt1", n_var=6)
BOX = [(0, 1)] * 6


def loop(optimizer, size=None, rounds=10**6, order=slice(None)):
    for _ in range(rounds):
        if not len(X := optimizer.ask(size)):
            break
        for part in np.array_split(np.arange(len(X)), min(len(X), 3))[order]:
            optimizer.tell(X[part], ZDT1.evaluate(X[part]))
    return optimizer


@pytest.mark.slow
def test_it_is_the_engine_of_solve():
    front = loop(sz.Optimizer(BOX, 2, n=50, max_evals=200, seed=3)).front()
    np.testing.assert_array_equal(front.F, sz.solve(ZDT1, 50, max_evals=200, seed=3).F)
    assert front.n_evals == len(front.history()) == 200


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 5, 32])
def test_any_size_of_ask_finds_the_front(size):
    optimizer = sz.Optimizer(BOX, 2, n=50, effort="low")
    assert len(optimizer.ask(size)) == size  # and never told
    assert IGD(ZDT1.pareto_front())(loop(optimizer, size, 1200 // size).front().F) < 0.03


def test_the_order_of_telling_a_look_at_the_front_and_a_pickle_change_nothing():
    plain = loop(sz.Optimizer(BOX, 2), 16, 12)
    other = loop(sz.Optimizer(BOX, 2), 16, 6, slice(None, None, -1))
    X = other.ask(16)
    other.tell(X[9:], ZDT1.evaluate(X[9:]))
    other.front()
    other = pickle.loads(pickle.dumps(other))
    other.tell(X[:9], ZDT1.evaluate(X[:9]))
    assert len(loop(other, 16, 5).front().history()) == 192
    np.testing.assert_array_equal(other.front().X, plain.front().X)


def test_designs_from_elsewhere_come_back_as_told_and_are_built_on():
    optimizer = sz.Optimizer({"a": sz.Real(1e-3, 7, log=True), "b": (0.1, 0.7)}, {"p": "min", "q": "max"})
    X = np.column_stack([np.linspace(0.01, 6.9, 30), np.full(30, 0.3)])
    optimizer.tell(X, {"q": X[:, 0], "p": X[:, 0]})
    np.testing.assert_array_equal(optimizer.front().X, X)
    assert not np.isclose(optimizer.ask(200)[:, None], X, rtol=1e-13).all(2).any()


@pytest.mark.slow
def test_failures_measured_constraints_and_text():
    optimizer = sz.Optimizer([(0, 1)] * 3, 2, ["x1 + x2 + x3 == 1", "f1 <= 0.8"], n=20)
    for _ in range(30):
        X = optimizer.ask(16)
        np.testing.assert_allclose(X.sum(1), 1, atol=1e-8)
        optimizer.tell(X, np.where(X[:, 2:] > 0.5, np.nan, X[:, :2]), 0.1 - X[:, 0])
    front = optimizer.front()
    assert front.feasible and front.n_failed and 0.1 <= front.X[:, 0].min() < 0.12 and front.G.shape == (20, 3)
    with pytest.raises(sz.SpreadZooError, match="G is missing"):
        optimizer.tell(X[0], [1, 1])


def test_a_small_space_runs_out():
    optimizer = sz.Optimizer({"k": sz.Integer(1, 5), "c": sz.Choice(["a", "b"])}, 2)
    assert len(np.unique(optimizer.ask(50), axis=0)) == 10 and optimizer.ask(1).shape == (0, 2)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda o: o.front(), "no front yet"),
        (lambda o: o.tell([[0.5, 2]], [[1, 2, 3]]), r"expected \(1, 2\)"),
        (lambda o: o.tell([[1.5, 2]], [[1, 2]]), "outside its bounds"),
        (lambda o: o.tell([[0.5, 2.5]], [[1, 2]]), "cannot take"),
        (lambda o: o.tell([[0.5, 2]], [[1, 2]], [[True]]), "met or broken"),
        (lambda o: o.ask(0), "at least 1"),
        (lambda o: sz.Optimizer(BOX, 2, abs), "calls no function"),
        (lambda o: sz.Optimizer(BOX, 2, "cost <= 1"), "Unknown name"),
    ],
)
def test_mistakes_are_named_and_record_nothing(call, message):
    optimizer = sz.Optimizer([(0, 1), sz.Integer(1, 3)], 2)
    with pytest.raises(sz.SpreadZooError, match=message):
        call(optimizer)
    assert optimizer.n_evals == 0


def test_a_new_source_is_one_class_and_one_line(monkeypatch):
    class OnTheFace(Source):
        floor, active = 0.05, True

        def propose(self, state, parents, rng):
            return state.archive.points.U[parents] * (np.arange(30) == 0)

    before = sz.solve(get_problem("zdt1"), model=None, max_evals=400, effort="low")
    monkeypatch.setattr(proposals, "SOURCES", [*proposals.SOURCES, OnTheFace])
    after = sz.solve(get_problem("zdt1"), model=None, max_evals=400, effort="low")
    assert after.hypervolume([1, 1]) > 0.6 > before.hypervolume([1, 1])
