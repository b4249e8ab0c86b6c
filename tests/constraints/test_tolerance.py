"""Equalities and limits mean the same for picofarads as for kilograms."""

import pickle
import shutil

import numpy as np
import pytest

import spread_zoo as sz


def capacitors(size, constraints=None, variable=sz.Real, **options):
    def fn(a, b):
        return {"f1": a / size, "f2": b / size, "total": a + b, "offset": a + b - 1.5 * size}

    return sz.Problem.from_function(fn, dict.fromkeys("ab", variable(0, size)), 2, constraints, **options)


def solve(problem, **options):
    return sz.solve(problem, model=None, effort="low", **{"max_evals": 200} | options)


def stepped(low, high):
    return sz.Real(low, high, step=high / 20)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-3, 1e-6, 1e-15, 1e-24])
@pytest.mark.parametrize("text", ["a + b == {}", "a + b - {} == 0", "total == {}"])
def test_a_small_sum_that_is_out_of_reach_is_not_met(size, text):
    with pytest.warns(UserWarning, match="No feasible design.*pass tolerance="):
        assert not solve(capacitors(size, text.format(5 * size)), max_evals=40).feasible


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No feasible design")
@pytest.mark.parametrize("size", [1e-7, 1e-13])
@pytest.mark.parametrize(
    "limits",
    [
        lambda size: {"constraints": f"total == {1.5 * size}"},
        lambda size: {"constraints": "offset == 0"},
        lambda size: {"constraints": f"total == {1.5 * size} or a < 0"},
        lambda size: {"equalities": lambda a, b: a + b - 1.5 * size},
        lambda size: {"constraints": "a + b == total", "equalities": lambda a, b: [a + b - 1.5 * size, 0]},
    ],
)
def test_only_designs_near_a_small_equality_are_feasible(size, limits, tmp_path):
    start = size * np.array([[0.75, 0.75001], [0.75, 0.76]])
    problem = capacitors(size, **limits(size))
    front = solve(problem, start=start, state=tmp_path / "run.state")
    history = front.history()
    assert history.status[:2].tolist() == ["ok", "infeasible"]
    np.testing.assert_allclose(history.total[history.status == "ok"], 1.5 * size, rtol=2e-4)
    for again in (sz.read_history(tmp_path / "run.state"), solve(problem, state=tmp_path / "run.state").history()):
        np.testing.assert_array_equal(again.filter(regex=r"^g\d"), history.filter(regex=r"^g\d"))


@pytest.mark.parametrize("variable", [sz.Real, stepped])
def test_a_small_sum_of_variables_is_met_before_the_call(variable):
    history = solve(capacitors(2e-12, "a + b == 3e-12", variable), max_evals=40).history()
    assert len(history) > 5 and set(history.status) == {"ok"}
    np.testing.assert_allclose(history.total, 3e-12, rtol=1e-8)


def test_a_given_tolerance_holds_even_if_it_equals_the_default():
    assert solve(capacitors(1e-6, "total == 5e-6", tolerance=1e-4), max_evals=20).feasible
    assert capacitors(1e-6).tolerance == 1e-4


def test_an_ordinary_quantity_may_miss_by_1e_4():
    front = solve(capacitors(100, "total == 150"), start=[[75, 75.00005]], max_evals=1)
    np.testing.assert_allclose(front.G, [[-5e-5]])


def test_an_optimizer_and_a_study_agree():
    variables, text = dict.fromkeys("ab", (0, 1e-6)), "a + b == 1.5e-6"
    optimizer = pickle.loads(pickle.dumps(sz.Optimizer(variables, 2, text, model=None)))
    study = sz.Study(variables, 2, constraints=text)
    X, F = np.array([[7e-7, 8e-7], [1e-7, 1e-7]]), np.array([[1.0, 1.0], [0.0, 0.0]])
    optimizer.tell(X, F)
    with pytest.warns(UserWarning, match="id 2, whose settings break"):
        study.tell(dict(zip(["a", "b", "f1", "f2"], np.hstack([X, F]).T, strict=True)))
    assert optimizer.front().F.tolist() == study.front().F.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    "text, value, met",
    [
        ("f1 >= 1000000000000.6", 1e12 + 0.583, False),
        ("f1 >= 1000000000000.6", 1e12 + 0.6, True),
        ("f1 - 1e12 >= 0.6", 1e12 + 0.583, False),
        ("f1 >= 1e12", 1e12 - 0.01, False),
        ("f1 >= 1.0000000000006", 1.000000000000583, False),
        ("f1 == 1000000000000.6 or f1 < 0", 1e12 + 0.583, False),
        ("f1 <= 0.3", 0.1 + 0.2, True),
        ("f1 <= 100", sum([0.1] * 1000) + 2e-12, True),
    ],
)
@pytest.mark.filterwarnings("ignore:No feasible design")
def test_a_violation_in_a_typed_digit_is_not_taken_for_rounding(text, value, met):
    optimizer = sz.Optimizer([(0, 1)], 1, text, model=None)
    optimizer.tell([[0.5]], [[value]])
    assert optimizer.front().feasible == met


def test_a_state_of_format_1_warns_that_its_tolerance_is_unknown(root, tmp_path):
    state = shutil.copy(root / "tests/released/0.1.0/files/run.state", tmp_path)
    with pytest.warns(UserWarning, match="did not store the tolerance"):
        sz.read_history(state)


def test_a_sum_of_very_large_variables_is_met_within_its_rounding():
    assert set(solve(capacitors(7e15, "a / 3 + b == 6e15"), max_evals=40).history().status) == {"ok"}


@pytest.mark.filterwarnings("ignore:No feasible design")
def test_one_design_that_is_nearly_exact_does_not_set_the_size():
    optimizer = sz.Optimizer([(0, 1)], 2, "f1 == f2", model=None)
    for x, miss in enumerate([1e-17, *np.linspace(0.2, 1, 9), 5e-5]):
        optimizer.tell([[x / 10]], [[0, miss]])
        front = optimizer.front()
    assert front.history().status.tolist() == ["ok", *["infeasible"] * 9, "ok"] and front.feasible
