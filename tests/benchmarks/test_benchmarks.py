import numpy as np
import pytest
import torch
from pymoo.problems import get_problem as pymoo_problem

import spread_zoo as sz
from spread_zoo.benchmarks.catalogue import PROBLEMS

RE = [name for name in PROBLEMS if name.removeprefix("re").isdigit()]


def designs(problem, n=50):
    return problem.space.decode(np.random.default_rng(0).random((n, problem.n_var)))


@pytest.mark.parametrize("n_var", [2, 10, 30])
@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"])
def test_zdt_equals_pymoo(name, n_var):
    ours, theirs = sz.get_problem(name, n_var=n_var), pymoo_problem(name, n_var=n_var)
    X = np.vstack([designs(ours), theirs.xl, theirs.xu])
    np.testing.assert_allclose(ours.evaluate(X), theirs.evaluate(X), rtol=1e-10, atol=1e-12)
    np.testing.assert_array_equal([ours.space.low, ours.space.high], [theirs.xl, theirs.xu])


@pytest.mark.parametrize("n_var, n_obj", [(2, 2), (30, 3), (12, 5), (40, 15)])
@pytest.mark.parametrize("number", range(1, 8))
def test_dtlz_equals_pymoo(number, n_var, n_obj):
    ours = sz.get_problem(f"dtlz{number}", n_var=n_var, n_obj=n_obj)
    theirs = pymoo_problem(f"dtlz{number}", n_var=n_var, n_obj=n_obj)
    X = np.vstack([designs(ours), theirs.xl, theirs.xu])
    np.testing.assert_allclose(ours.evaluate(X), theirs.evaluate(X), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", RE)
def test_re_equals_its_authors_values(name, shared):
    problem = sz.get_problem(name)
    table = np.loadtxt(shared / f"problems/values/{name}.csv", delimiter=",", skiprows=1)
    X, F = table[:, : problem.n_var], table[:, problem.n_var :]
    np.testing.assert_allclose(problem.evaluate(X), F, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(problem.space.decode(problem.space.encode(X)), X, rtol=1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
def test_jacobian_equals_finite_differences(name):
    if not sz.get_problem(name).function.differentiable:
        pytest.skip("a simulation, with no gradients")
    problem = sz.get_problem(name)
    X = designs(problem, 3)
    F, _, _, J, *_ = problem.function(X, jacobian=True)
    step = 1e-7 * (problem.space.high - problem.space.low)
    for j, shift in enumerate(np.diag(step)):
        change = (problem.evaluate(X + shift) - problem.evaluate(X - shift)) / 2
        np.testing.assert_allclose(J[:, :, j] * step[j], change, rtol=1e-3, atol=1e-14 * (1 + abs(F).max()))


def test_a_tensor_keeps_its_graph():
    x = torch.full((2, 30), 0.25, requires_grad=True)
    sz.get_problem("zdt1").evaluate(x)[:, 0].sum().backward()
    assert x.grad[:, 0].tolist() == [1, 1]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("dltz2",), "Did you mean 'dtlz2'"),
        (("re21", 5), "always has n_var=4"),
        (("zdt1", 30, 3), "always has n_obj=2"),
        (("dtlz2", 2, 3), "at least 3"),
        (("zdt1", 10**9), "limit of 10,000"),
    ],
)
def test_an_unknown_name_or_an_invalid_size_is_refused(arguments, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.get_problem(*arguments)


@pytest.mark.parametrize("name, theirs", [("branin-currin", "BraninCurrin"), ("penicillin", "Penicillin")])
def test_costly_benchmarks_equal_botorchs(name, theirs):
    from botorch.test_functions import multi_objective

    problem = sz.get_problem(name)
    X = problem.space.decode(np.random.default_rng(0).random((8, problem.n_var)))
    expected = getattr(multi_objective, theirs)().evaluate_true(torch.from_numpy(X))
    np.testing.assert_allclose(problem.evaluate(X), expected, rtol=1e-6)
