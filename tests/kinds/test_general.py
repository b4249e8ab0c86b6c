import json

import numpy as np
import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.problems import get_problem

import spread_zoo as sz
from spread_zoo.benchmarks.generated import Generated
from spread_zoo.kinds.general.network import POINT_FEATURES, Context, denoise
from spread_zoo.kinds.general.weights import ParetoTarget


def context(d=6, m=3):
    rng = np.random.RandomState(0)  # its stream never changes, which the fixture needs
    U = rng.rand(80, d)
    Y = U[:, :m] + ((U[:, m:] - 0.3) ** 2).sum(1, keepdims=True)
    parts = U, Y, rng.rand(80, POINT_FEATURES), (U[:5] + U[5:10]) / 2, (Y[:5] + Y[5:10]) / 2, U[:5]
    return Context(*(part.astype(np.float32) for part in parts))


@pytest.fixture(scope="module")
def network():
    return sz.from_pretrained("general").checkpoint.network


def test_numpy_and_torch_give_the_same_outputs(network):
    tensors = denoise(network.state_dict(), Context(*map(torch.from_numpy, context())), torch)
    np.testing.assert_allclose(denoise(network.arrays(), context()), torch.stack(tensors), atol=2e-3)


def test_the_order_and_direction_of_variables_and_the_order_of_objectives_change_nothing(network):
    def transformed(U):
        return np.where([1, 0, 0, 1, 1, 0], 1 - U, U)[:, [4, 2, 0, 5, 1, 3]]

    U, Y, features, noisy, targets, parents = context()
    other = Context(transformed(U), Y[:, ::-1], features, transformed(noisy), targets[:, ::-1], transformed(parents))
    first, second = (denoise(network.arrays(), given)[0] for given in (context(), other))
    assert np.abs(first - noisy).max() > 0.05
    np.testing.assert_allclose(transformed(first), second, atol=2e-3)


def test_a_format_1_checkpoint_gives_its_stored_outputs(root):
    folder = root / "tests/fixtures/general-v1"
    denoised = denoise(sz.from_pretrained(folder).checkpoint.network.arrays(), context())
    np.testing.assert_allclose(denoised, json.loads((folder / "expected.json").read_text()), atol=2e-3)


@given(st.integers(0, 10**6))
def test_a_generated_set_is_better_than_the_designs_around_it(seed):
    rng = np.random.default_rng(seed)
    problem = Generated(rng)
    t = rng.uniform(0.05, 0.95, (20, problem.k))
    best = problem.pareto_set(t)
    rotated = np.count_nonzero(problem.axes) > problem.d
    assume(not (rotated and np.isin(best, (0, 1)).any()))  # rarely, a rotated set leaves the box and is clipped
    np.testing.assert_allclose(problem.position(best), t, atol=1e-6)
    near = (best + 1e-3 * rng.normal(size=best.shape)).clip(0, 1)
    target = ParetoTarget(*problem.geometry(near))
    assert (problem(target.clean) <= problem(near) + 1e-9).all()
    assert (target.gap(target.clean) <= target.gap(near)).all()


def test_it_is_the_default_and_helps_on_a_pymoo_problem():
    problem = get_problem("dtlz2", n_var=60, n_obj=2)
    score = IGDPlus(problem.pareto_front())
    default, bare = (sz.solve(problem, 100, model, max_evals=2000, effort="low") for model in ("auto", None))
    assert (default.model, bare.model, default.n_evals) == ("general", None, 2000)
    assert score(default.F) < 0.5 * score(bare.F)
    np.testing.assert_array_equal(
        sz.from_pretrained("general").sample(problem, 100, max_evals=2000, effort="low").X, default.X
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "fn, variables, m",
    [
        (lambda X: np.hstack([X, -X]), [(0, 1)], 2),
        (lambda X: X[:, :1] ** 2, [(-1, 1)] * 3, 1),
        (lambda X: np.ones((len(X), 2)), [(0, 1)] * 3, 2),
        (lambda X: np.hstack([X[:, :1], np.where(X[:, 1:2] > 0.5, 1e300, 1e-6 * X[:, 1:2])]), [(0, 1)] * 3, 2),
        (lambda X: np.hstack([X[:, :1], -X[:, :1] * X[:, 1:]]), {"a": sz.Integer(0, 30), "b": sz.Choice([1, 2, 4])}, 2),
        (lambda X: X[:, :15] + X[:, 15:].sum(1, keepdims=True), [(0, 1)] * 2000, 15),
    ],
)
def test_degenerate_and_large_problems_give_finite_designs(fn, variables, m):
    front = sz.solve(sz.Problem.from_numpy(fn, variables, m), 50, "general", steps=8)
    assert np.isfinite(front.X).all() and front.n_failed == 0


def test_the_paper_preset_neither_picks_nor_accepts_it():
    problem = sz.get_problem("zdt1", n_var=4)
    assert sz.solve(problem, 10, preset="paper", steps=2).model is None
    with pytest.raises(sz.SpreadZooError, match="needs a DiT-MOO"):
        sz.solve(problem, model="general", preset="paper")
