import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.indicators.igd import IGD
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import spread_zoo as sz


class Mixed(ElementwiseProblem):
    def __init__(self):
        variables = {
            "on": Binary(),
            "kind": Choice(options=["a", "b", "c"]),
            "op": Choice(options=[np.exp, np.abs]),
            "count": Integer(bounds=(0, 9)),
            "t": Real(bounds=(0, 1)),
            "u": Real(bounds=(0, 2)),
        }
        super().__init__(vars=variables, n_obj=2, n_ieq_constr=1, n_eq_constr=1)

    def _evaluate(self, x, out):
        penalty = (not x["on"]) + (x["kind"] != "b") + x["count"] + x["op"](0)
        out.update(F=[x["t"] + penalty, 1 - x["t"] + penalty], G=[3 - x["count"]], H=[x["u"] - 2 * x["t"]])


def test_an_elementwise_constrained_mixed_problem_as_it_is():
    table = sz.solve(Mixed(), 20, max_evals=4000).to_frame()
    assert len(table) == 20 and set(zip(table["on"], table["kind"], table["count"], strict=True)) == {(True, "b", 3)}
    np.testing.assert_allclose(table["u"], 2 * table["t"], atol=1e-4)
    np.testing.assert_allclose(table["f1"] + table["f2"], 7)


def test_minimize_runs_the_sampler(capsys):
    problem = get_problem("zdt1", n_var=10)
    result = minimize(problem, sz.PymooAlgorithm(n=50), ("n_eval", 4010), seed=1, verbose=True)
    assert result.algorithm.evaluator.n_eval == 4010 and "n_eval" in capsys.readouterr().out
    assert IGD(problem.pareto_front())(result.F) < 0.02
    np.testing.assert_array_equal(result.F, sz.solve(problem, 50, max_evals=4010, seed=1).F)


@pytest.mark.parametrize("problem", [get_problem("tnk"), get_problem("sphere"), Mixed()])
def test_minimize_gives_pymoos_own_kind_of_result(problem):
    result = minimize(problem, sz.PymooAlgorithm(n=20), ("n_gen", 40), seed=0, save_history=True)
    assert len(result.history) == 40 and (result.CV == 0).all()
    np.testing.assert_allclose(problem.evaluate(result.X, return_values_of=["F"]), result.F)
