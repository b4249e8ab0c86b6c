"""Noisy functions: declared, and noticed."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.stats import chi2, norm

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.pareto.indicators import hypervolume

BOX = [(0, 1)] * 10
REF = np.array([1.1, 1.1])
POSSIBLE = 1.21 - 1 / 3


def zdt1(X):
    g = 1 + 9 * X[:, 1:].mean(1)
    return np.column_stack([X[:, 0], g - np.sqrt(X[:, 0] * g)])


def with_noise(fn, std):
    rng = np.random.default_rng(1)
    return lambda X: fn(X) + std * rng.normal(size=(len(X), 2))


def noisy(std=0.1, **options):
    return sz.Problem.from_numpy(with_noise(zdt1, np.array(std)), BOX, 2, name="noisy", **options)


def assert_honest(front, truth):
    """The errors, in units of the reported ones, are standard normal. An honest front fails once in 10,000 times."""
    z = (front.F - truth) / front.F_std
    assert abs(z.mean()) < norm.isf(2e-5) / np.sqrt(z.size)
    assert chi2.ppf(2e-5, z.size) < (z**2).sum() < chi2.isf(2e-5, z.size)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [True, 0.1, [0.1, 0.1], {"f2": 0.1}, 0.03])
def test_a_declared_front_is_honest_and_better(noise):
    front = sz.solve(noisy(), max_evals=500, noise=noise)
    true = hypervolume(zdt1(front.X), REF)
    assert front.n_evals == len(front.history()) == 500
    assert front.hypervolume(REF) == pytest.approx(true, rel=0.08)
    assert true > 0.9 * POSSIBLE
    fresh = front.history()[-100:].groupby(front.space.names)[["f1", "f2"]].mean()
    np.testing.assert_allclose(fresh.loc[list(map(tuple, front.X))], front.F)  # values that chose no design
    assert_honest(front, zdt1(front.X))


def test_the_history_is_raw_and_the_table_has_errors():
    front = sz.solve(noisy(noise=0.1), max_evals=300, effort="low")
    history = front.history()
    assert (history[["f1", "f2"]].to_numpy() - zdt1(history.iloc[:, :10].to_numpy())).std() == pytest.approx(0.1, 0.1)
    copy = pickle.loads(pickle.dumps(front))
    assert np.array_equal(copy.to_frame()[["f1_std", "f2_std"]], front.F_std)
    assert not hasattr(sz.solve(noisy(noise=0.1), max_evals=50, noise=False), "F_std")


def test_an_exact_objective_stays_exact_and_a_maximised_one_keeps_its_sign():
    fn = with_noise(lambda X: zdt1(X) * [1, -1], np.array([0, 0.05]))
    front = sz.solve(sz.Problem.from_numpy(fn, BOX, {"cost": "min", "gain": "max"}), max_evals=300, noise=True)
    np.testing.assert_allclose(front.F[:, 0], front.X[:, 0], atol=1e-10)  # designs that agree to 1e-11 count as one
    assert front.F_std[:, 0].max() < 1e-10
    assert (np.abs(front.F[:, 1] + zdt1(front.X)[:, 1]) < 5 * front.F_std[:, 1]).all()


@pytest.mark.parametrize("noise", [-1, "yes", [0.1], [0.1, np.nan], {"f3": 1}, [True, False, True], np.inf])
def test_bad_declarations_are_refused(noise):
    with pytest.raises(sz.SpreadZooError, match=r"noise|f3"):
        sz.solve(noisy(), max_evals=50, noise=noise)


@pytest.mark.parametrize("budget", [1, 5, 14, 30])
def test_tiny_budgets(budget):
    assert sz.solve(noisy(), max_evals=budget, noise=True).n_evals == budget


def test_a_run_of_steps_ends_in_fresh_repeats():
    front = sz.solve(noisy(), n=30, steps=20, noise=True)
    assert front.n_steps == 20
    assert_honest(front, zdt1(front.X))


@pytest.mark.slow
def test_noisy_constraints_are_estimated():
    rng = np.random.default_rng(2)
    problem = noisy(0.02, constraints=lambda X: 0.5 - X[:, 0] + 0.1 * rng.normal(size=len(X)))
    front = sz.solve(problem, max_evals=600, noise=0.02)
    assert front.feasible
    assert 0.47 < front.X[:, 0].min() < 0.65


def test_failures_and_whole_numbers():
    rng, tried = np.random.default_rng(3), set()

    def fn(a, b):
        first_try = (a, b) not in tried
        tried.add((a, b))
        if first_try and b == 0:
            raise RuntimeError("lost")
        return a + rng.normal(0, 0.5), 4 - a + b + rng.normal(0, 0.5)

    problem = sz.Problem.from_function(fn, {"a": sz.Integer(0, 4), "b": sz.Integer(0, 3)}, 2)
    with pytest.warns(UserWarning, match="failed"):
        front = sz.solve(problem, max_evals=400, noise=True)
    assert front.n_evals == 400
    assert set(front.history().query("b == 0 and status == 'ok'").a) == set(range(5))
    assert sum(front.X[:, 1] == 0) >= 3
    assert_honest(front, np.array([[a, 4 - a + b] for a, b in front.X]))


def test_gradients():
    generator = torch.Generator().manual_seed(0)

    def exact(X):
        return torch.stack([(X**2).sum(1), ((X - 0.5) ** 2).sum(1)], 1)

    def fn(X):
        return exact(X) + 0.05 * torch.randn(len(X), 2, generator=generator)

    front = sz.solve(sz.Problem(fn, [(-1, 1)] * 4, 2, noise=0.05), max_evals=600)
    assert front.n_evals == 600
    assert front.n_grads
    assert_honest(front, exact(torch.from_numpy(front.X)).numpy())


def test_workers_give_the_same_front():
    def fn(X):
        return zdt1(X) + np.array([np.random.default_rng(x.view(np.uint64)).normal(0, 0.1, 2) for x in X])

    problem = sz.Problem.from_numpy(fn, BOX, 2, noise=0.1)
    with ThreadPoolExecutor(3) as executor:
        front = sz.solve(problem, max_evals=100, executor=executor)
    assert np.array_equal(front.X, sz.solve(problem, max_evals=100, callback=lambda front: None).X)


@pytest.mark.slow
def test_resuming(tmp_path):
    fn = with_noise(lambda X: zdt1((X - 0.3) / 7), 0.1)
    problem = sz.Problem.from_numpy(fn, [(0.3, 7.3)] * 10, 2, noise=True)
    options = {"state": tmp_path / "run.state", "max_evals": 400}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(code|function).*chang")
        cut = sz.solve(problem, callback=lambda front: front.n_evals > 380, **options)
        finished, again = sz.solve(problem, **options), sz.solve(problem, **options)
        longer = sz.solve(problem, **options | {"max_evals": 700})
    assert (cut.n_evals < 400, finished.n_evals, longer.n_evals) == (True, 400, 700)
    assert np.allclose(finished.F, again.F)
    for front in (finished, longer):
        assert_honest(front, zdt1((front.X - 0.3) / 7))


@pytest.mark.parametrize("budget", [None, 400])
def test_optimizer(budget):
    fn, optimizer = with_noise(zdt1, 0.1), sz.Optimizer(BOX, 2, max_evals=budget, noise=True)
    while optimizer.n_evals < 400:
        X = optimizer.ask(20)[::-1]
        optimizer.tell(X, fn(X))
        optimizer = pickle.loads(pickle.dumps(optimizer))
    front = optimizer.front()
    assert np.abs(front.F - zdt1(front.X)).mean() < 0.05
    assert (np.abs(front.F - zdt1(front.X)) < 3 * front.F_std).mean() > 0.85


class NoisyPymoo(PymooProblem):
    def __init__(self):
        super().__init__(n_var=10, n_obj=2, xl=0, xu=1)
        self.fn = with_noise(zdt1, 0.1)

    def _evaluate(self, X, out):
        out["F"] = self.fn(X)


@pytest.mark.slow
def test_pymoo():
    result = minimize(NoisyPymoo(), sz.PymooAlgorithm(noise=0.1), ("n_eval", 400), seed=1)
    assert np.array_equal(result.F, result.algorithm.front.F)
    assert_honest(result.algorithm.front, zdt1(result.X))
    with pytest.warns(UserWarning, match="seems noisy"):
        minimize(NoisyPymoo(), sz.PymooAlgorithm(effort="low"), ("n_eval", 400), seed=1)


@pytest.mark.parametrize("words", [[], ["0.1"], ["0.1", "0.2"], ["f2=0.1"]])
def test_the_command(words, tmp_path):
    out = tmp_path / "front.csv"
    assert main(["solve", "re21", "--model", "none", "--max-evals", "60", "--out", str(out), "--noise", *words]) == 0
    assert list(pd.read_csv(out))[-2:] == ["f1_std", "f2_std"]


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{"max_evals": 300}, {"steps": 8, "n": 40}])
def test_noise_is_noticed_and_nothing_else_changes(limit):
    with pytest.warns(UserWarning, match=r"roughly 0\.(0[5-9]|1)\d* in f2\..*noise=True") as caught:
        watched = sz.solve(noisy([0, 0.1]), **limit).history()
    plain = sz.solve(noisy([0, 0.1]), noise=False, **limit).history()
    assert len(caught) == 1
    assert len(watched) == limit.get("max_evals", len(plain) + 3)
    assert np.array_equal(watched.iloc[:-3, :10], plain.iloc[: len(watched) - 3, :10])


def test_optimizer_warns_once_of_repeats_that_differ():
    X, optimizer = np.random.default_rng(0).random((20, 10)), sz.Optimizer(BOX, 2)
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            optimizer.tell(X, zdt1(X))
            optimizer.front()
        optimizer.tell(X, with_noise(zdt1, 0.1)(X))
        with pytest.warns(UserWarning, match="seems noisy"):
            optimizer.front()
        optimizer.front()


def network():
    torch.manual_seed(0)
    return sz.Problem(torch.nn.Sequential(torch.nn.Linear(10, 32), torch.nn.ReLU(), torch.nn.Linear(32, 2)), BOX, 2)


QUIET = {
    **{name: lambda name=name: get_problem(name) for name in ("dtlz1", "dtlz3", "zdt4", "zdt6")},
    "wfg1": lambda: get_problem("wfg1", n_var=10, n_obj=2),
    "re25": lambda: "re25",
    "steps": lambda: sz.Problem.from_numpy(lambda X: zdt1(np.floor(8 * X) / 8), BOX, 2),
    "ripples": lambda: sz.Problem.from_numpy(lambda X: zdt1(X) + 0.1 * np.sin(1e4 * X.sum(1))[:, None], BOX, 2),
    "network": network,
    "slight noise": lambda: noisy(1e-4),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, effort", [*((name, "low") for name in QUIET), *((name, "auto") for name in ("dtlz3", "steps", "ripples"))]
)
def test_no_false_alarm(name, effort):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*noisy")
        front = sz.solve(QUIET[name](), max_evals=300, model=None, effort=effort)
    assert front.n_evals == len(np.unique(front.history().iloc[:, : len(front.space)], axis=0)) == 300
