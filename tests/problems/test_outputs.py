from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pymoo.core.problem import ElementwiseProblem

import spread_zoo as sz
from spread_zoo.problems.functions import Values
from spread_zoo.problems.pymoo_bridge import from_pymoo

GOALS = {"cost": "min", "gain": "max"}
X = np.array([[0.1], [0.5], [0.9]])


def lists(values):
    return {name: [None if v != v else v for v in column.tolist()] for name, column in values.outputs.items()}


def one_by_one(fn):
    return sz.Problem.from_function(fn, {"a": (0, 1)}, GOALS).function(X)


@pytest.mark.parametrize("form", [dict, pd.Series, lambda out: namedtuple("Out", out)(**out)])
def test_numbers_text_and_booleans_keep_their_kind(form):
    values = one_by_one(lambda a: form({"cost": a, "gain": a, "turns": 3, "lot": "007", "hot": a > 0.3}))
    assert lists(values) == {"turns": [3.0] * 3, "lot": ["007"] * 3, "hot": [False, True, True]}
    assert [column.dtype for column in values.outputs.values()] == [float, object, bool]


def test_an_objective_under_another_spelling_is_no_further_output():
    assert one_by_one(lambda a: namedtuple("Out", "Cost Gain")(a, a)).outputs is None


def test_outputs_may_be_vectors_missing_or_of_mixed_types():
    def fn(a):
        late = {"late": True, "mixed": "n/a"} if a > 0.7 else {"late": None, "mixed": a}
        return {"cost": a, "gain": a, "v": [a, "x"], "v_1": 7, "log": Path("run") / "1", **late}

    assert lists(one_by_one(fn)) == {
        "v_1_": [0.1, 0.5, 0.9],
        "v_2": ["x"] * 3,
        "v_1": [7.0] * 3,
        "log": [str(Path("run/1"))] * 3,
        "mixed": [0.1, 0.5, "n/a"],
        "late": [None, None, True],
    }


@pytest.mark.parametrize("odd", [object(), {"a": 1}, np.zeros(33), np.eye(2), [[1], [1, 2]], 1j, b"x", 10**400, print])
def test_an_output_that_fits_no_column_is_left_out_without_failing(odd):
    values = one_by_one(lambda a: {"cost": a, "gain": a, "odd": odd, "fine": a})
    assert values.left_out == ("odd",) and list(values.outputs) == ["fine"]
    np.testing.assert_array_equal(values.F, np.hstack([X, X]))


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_batched_function_may_reuse_its_arrays(rows):
    buffer = np.zeros((3, 2))

    def fn(X):
        buffer[: len(X)] = X * [1, 2]
        return {"cost": X[:, 0], "gain": X[:, 0], "v": buffer[: len(X)], "solver": "v2"}

    values = sz.Problem.from_numpy(fn, [(0, 1)], GOALS).function(X[:rows])
    buffer[:] = -1
    assert lists(values) == {"v_1": [0.1, 0.5, 0.9][:rows], "v_2": [0.2, 1.0, 1.8][:rows], "solver": ["v2"] * rows}


def test_a_frame_gives_its_other_columns():
    def fn(X):
        return pd.DataFrame({"note": ["a", None, "c"], "cost": X[:, 0], "gain": 1.0, "n": pd.array([1, None, 3])})

    values = sz.Problem.from_numpy(fn, [(0, 1)], GOALS).function(X)
    assert lists(values) == {"note": ["a", None, "c"], "n": [1.0, None, 3.0]}


def test_torch_outputs_come_beside_the_jacobian():
    def fn(x):
        a = x[:, 0]
        return {"cost": a, "gain": a**2, "v": [2 * a, -a], "hot": a > 0.3, "half": torch.ones(3).bfloat16()}

    values = sz.Problem(fn, [(0, 1)], GOALS).function(X, jacobian=True)
    expected = {"v_1": [0.2, 1.0, 1.8], "v_2": [-0.1, -0.5, -0.9], "hot": [False, True, True], "half": [1.0] * 3}
    assert lists(values) == expected
    np.testing.assert_allclose(values.jacobian[:, 1], 2 * X)


class Rig(ElementwiseProblem):
    def __init__(self, **options):
        super().__init__(n_var=1, n_obj=2, n_ieq_constr=1, xl=0, xu=1, **options)
        self.calls = 0

    def _evaluate(self, x, out):
        self.calls += 1
        out.update(F=[x[0], -x[0]], G=x[0] - 0.6, lot="007", hot=x[0] > 0.3, path=[1, 2, 3][: 2 + (x[0] > 0.7)])
        if x[0] > 0.7:
            out["late"] = 5


@pytest.mark.parametrize("parallel", [False, True])
def test_a_pymoo_problem_keeps_its_extra_keys_and_its_runner_gets_the_batch(parallel):
    batches = []

    def runner(fn, X):
        batches.append(len(X))
        return [fn(x) for x in X]

    rig = Rig(elementwise_runner=runner) if parallel else Rig()
    function = from_pymoo(rig).function
    values = function(X) if parallel else Values.join([function(x[None]) for x in X])
    assert function.one_by_one != parallel and batches == ([3] if parallel else []) and rig.calls == 3
    np.testing.assert_allclose(np.hstack(values[:2]), np.hstack([X, -X, X - 0.6]))
    found = lists(values)
    assert found["lot"] == ["007"] * 3 and values.outputs["hot"].dtype == bool
    assert found["path_3"] == [None, None, 3.0] and found["late"] == [None, None, 5.0]
