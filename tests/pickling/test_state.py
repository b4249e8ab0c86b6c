"""A pickled search opens under other code, as it must in a later release."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination

import spread_zoo as sz
from spread_zoo.pickling import state

VARIABLES = {
    "a": sz.Real(0.1, 2, log=True),
    "b": sz.Real(0, 1, step=0.01),
    "c": sz.Choice({"x": [0.0], "y": [1.0], "z": [3.0]}),
}
OBJECTIVES = {"cost": "min", "gain": "max"}


def values(X):
    F = np.column_stack([X[:, 0] + X[:, 1] ** 2 + X[:, 2], np.sqrt(X[:, 0]) + X[:, 2] / 3])
    return np.where(np.abs(X[:, 1:2] - 0.7) < 0.05, np.nan, F)


class OnlyPublicClasses(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("spread_zoo") or name in ("Optimizer", "PymooAlgorithm", "ForgivingEvaluator")
        return super().find_class(module, name)


@pytest.fixture
def in_a_later_release(monkeypatch):
    def reopened(value):
        stored = pickle.dumps(value)
        with monkeypatch.context() as patch:
            patch.setattr(state, "code_digest", lambda: "other code")
            return OnlyPublicClasses(io.BytesIO(stored)).load()

    return reopened


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "general-dit", "ref_point": [9, 0], "start": [[1.0, 0.5, 1]]},
        {"model": None, "noise": {"cost": 0.01}, "without": ["descent"]},
        {"candidates": pd.DataFrame({"a": np.linspace(0.1, 2, 90), "b": 0.25, "c": list("xyz") * 30, "code": "k"})},
    ],
)
def test_an_optimizer_keeps_its_results_its_open_designs_and_its_budget(options, in_a_later_release):
    optimizer = sz.Optimizer(VARIABLES, OBJECTIVES, ["a + b <= 2.5", "cost <= 4"], max_evals=60, **options)
    for _ in range(3):
        X = optimizer.ask(10)
        optimizer.tell(X, values(X), X[:, 1] - 0.9)
    waiting = optimizer.ask(5)
    copy = in_a_later_release(in_a_later_release(optimizer))
    pd.testing.assert_frame_equal(copy.front().history(), optimizer.front().history())
    if "noise" not in options:
        pd.testing.assert_frame_equal(copy.front().to_frame(), optimizer.front().to_frame())
    assert copy.front().model == optimizer.front().model
    while len(X := copy.ask(10)):
        copy.tell(X, values(X), X[:, 1] - 0.9)
    assert copy.n_evals == 55
    copy.tell(waiting, values(waiting), waiting[:, 1] - 0.9)
    history = copy.front().history()
    assert copy.n_evals == 60 and not len(copy.ask()) and (history.a + history.b <= 2.5).all()
    assert "noise" in options or not history[list(VARIABLES)].duplicated().any()


@pytest.mark.parametrize("model, variables", [("dit-moo-v1", "xyz"), ("variants-v1", "abcd")])
def test_the_weights_travel_with_it(model, variables, root, in_a_later_release):
    space, objectives = dict.fromkeys(variables, (0.2, 3.0)), {"mass": "min", "stiffness": "max"}
    optimizer = sz.Optimizer(space, objectives, model=root / "tests/fixtures" / model, effort="low")
    copy = in_a_later_release(optimizer)
    np.testing.assert_array_equal(copy.ask(12), optimizer.ask(12))
    assert not np.array_equal(copy.ask(12), sz.Optimizer(space, objectives, model=None, effort="low").ask(24)[12:])


def test_the_front_outlasts_rows_that_the_history_dropped(monkeypatch, in_a_later_release):
    monkeypatch.setattr("spread_zoo.results.history.MAX_BYTES", 5000)
    optimizer = sz.Optimizer([(0, 1)] * 2, {"f": "min", "g": sz.Target(2)}, model=None, effort="low")
    best = np.column_stack([np.linspace(0, 1, 9), np.zeros(9)])
    for X in [best, *np.random.default_rng(0).uniform(0.5, 1, (30, 10, 2))]:
        optimizer.tell(X, np.column_stack([X.sum(1), X[:, 0] - X[:, 1]]))
        optimizer.ask(1)
    copy = in_a_later_release(optimizer)
    assert len(optimizer.front()) == 9 and copy.n_evals == 309
    pd.testing.assert_frame_equal(copy.front().to_frame(), optimizer.front().to_frame())


def test_a_pymoo_algorithm_continues(in_a_later_release):
    problem = get_problem("osy")
    before = minimize(problem, sz.PymooAlgorithm(10, effort="low"), ("n_eval", 1500), seed=0).algorithm
    algorithm = in_a_later_release(before)
    algorithm.termination = get_termination("n_eval", 1520)
    result = minimize(problem, algorithm, copy_algorithm=False)
    pd.testing.assert_frame_equal(algorithm.front.history()[:1500], before.front.history())
    assert algorithm.front.n_evals == 1520
    for found, expected in zip((result.F, result.G), problem.evaluate(result.X), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("make", [lambda: sz.Optimizer([(0, 1)], 2, model=None), sz.PymooAlgorithm])
def test_a_newer_format_asks_for_an_upgrade(make, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(state, "VERSION", state.VERSION + 1)
        stored = pickle.dumps(make())
    with pytest.raises(sz.SpreadZooError, match="Upgrade"):
        pickle.loads(stored)


@pytest.mark.filterwarnings("ignore:.*history")
@pytest.mark.parametrize("name, n_evals", [("logic", 50), ("dropped", 300)])
def test_pickles_of_release_0_2_with_logical_constraints_or_a_full_history_open(name, n_evals, root):
    optimizer, F = pickle.loads((root / f"tests/fixtures/optimizer-0.2.0-{name}.pickle").read_bytes())
    np.testing.assert_allclose(optimizer.front().F, F)
    X = optimizer.ask(20)
    assert optimizer.n_evals == n_evals and len(X) == 20
    assert name != "logic" or (X[:, 5] <= 2).all()
