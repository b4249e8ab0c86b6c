import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.termination import TerminateIfAll, TerminateIfAny
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.indicators.igd import IGD
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.static import StaticProblem
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultMultiObjectiveTermination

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
    table = sz.solve(Mixed(), 20, max_evals=4000, effort="low").to_frame()
    assert len(table) == 20 and set(zip(table["on"], table["kind"], table["count"], strict=True)) == {(True, "b", 3)}
    np.testing.assert_allclose(table["u"], 2 * table["t"], atol=1e-4)
    np.testing.assert_allclose(table["f1"] + table["f2"], 7)


def test_minimize_runs_the_sampler(capsys):
    problem = get_problem("zdt1", n_var=10)
    result = minimize(problem, sz.PymooAlgorithm(n=50, effort="low"), ("n_eval", 4010), seed=1, verbose=True)
    assert result.algorithm.evaluator.n_eval == 4010 and "n_eval" in capsys.readouterr().out
    assert IGD(problem.pareto_front())(result.F) < 0.02
    np.testing.assert_array_equal(result.F, sz.solve(problem, 50, max_evals=4010, seed=1, effort="low").F)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [get_problem("tnk"), get_problem("sphere"), Mixed()])
def test_minimize_gives_pymoos_own_kind_of_result(problem):
    result = minimize(problem, sz.PymooAlgorithm(n=20), ("n_gen", 40), seed=0, save_history=True)
    assert len(result.history) == 40 and (result.CV == 0).all()
    np.testing.assert_allclose(problem.evaluate(result.X, return_values_of=["F"]), result.F)


class Fragile(ElementwiseProblem):
    def __init__(self, **options):
        super().__init__(n_var=3, n_obj=2, xl=0, xu=1, **options)

    def _evaluate(self, x, out):
        if x[2] > 0.6:
            raise OSError("the mesh is broken")
        out.update(F=[x[0], 1 - x[0] + x[1]], twice=2 * x, label="fine")


@pytest.mark.slow
def test_ask_and_tell_give_what_minimize_does():
    problem, algorithm = get_problem("osy"), sz.PymooAlgorithm(n=20, termination=("n_eval", 150), seed=2)
    expected = minimize(problem, algorithm)
    algorithm.setup(problem)
    while algorithm.has_next():
        pop = algorithm.ask()
        out = problem.evaluate(pop.get("X"), return_as_dictionary=True)
        Evaluator().eval(StaticProblem(problem, **out), pop)
        algorithm.tell(infills=pop[::-1])
    np.testing.assert_array_equal(algorithm.result().F, expected.F)
    assert algorithm.evaluator.n_eval == 150


def test_a_pickled_run_goes_on_with_a_longer_termination():
    problem = get_problem("zdt1", n_var=30)  # with fewer variables, the first run may leave nothing to improve
    algorithm = pickle.loads(
        pickle.dumps(minimize(problem, sz.PymooAlgorithm(n=20, effort="low"), ("n_eval", 200), seed=0).algorithm)
    )
    before = algorithm.front.hypervolume([2, 9])
    algorithm.termination = get_termination("n_eval", 600)
    minimize(problem, algorithm, copy_algorithm=False)
    assert algorithm.evaluator.n_eval == algorithm.front.n_evals == 600 and algorithm.front.hypervolume([2, 9]) > before


@pytest.mark.slow
@pytest.mark.parametrize("parallel", [False, True])
def test_failures_are_warned_of_and_further_outputs_kept(parallel):
    sizes = []

    def runner(fn, X):
        sizes.append(len(X))
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(fn, X))

    problem = Fragile(elementwise_runner=runner) if parallel else Fragile()
    with pytest.warns(UserWarning, match="of 400 evaluations failed, the first with OSError: the mesh is broken"):
        result = minimize(problem, sz.PymooAlgorithm(n=20), ("n_eval", 400), seed=0)
    np.testing.assert_array_equal(result.opt.get("twice"), 2 * result.X)
    assert set(result.algorithm.front.to_frame()["label"]) == {"fine"}
    assert not parallel or (sum(sizes) == 400 and np.median(sizes) >= 16)


def test_if_all_fail_the_problems_own_exception_is_raised():
    problem = Fragile()
    problem.xl[2] = 0.7
    with pytest.raises(OSError, match="mesh"):
        minimize(problem, sz.PymooAlgorithm(), ("n_gen", 5))


class Columns(Problem):
    """Sets `key` with a row for each objective or constraint, where pymoo expects a row for each design."""

    def __init__(self, key, n_ieq_constr):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=n_ieq_constr, xl=0, xu=1)
        self.key = key

    def _evaluate(self, X, out):
        out.update(F=X.copy(), G=-np.tile(X[:, :1], self.n_ieq_constr))
        out[self.key] = out[self.key].T


@pytest.mark.parametrize("key, n_ieq_constr", [("F", 1), ("G", 3), ("G", 4)])
def test_values_in_the_wrong_shape_are_refused(key, n_ieq_constr):
    problem = Columns(key, n_ieq_constr)
    for run in (lambda: sz.solve(problem, max_evals=60), lambda: minimize(problem, sz.PymooAlgorithm(), ("n_gen", 2))):
        with pytest.raises(sz.SpreadZooError, match=rf'out\["{key}"\] has shape .* one row a design'):
            run()


@pytest.mark.parametrize(
    "termination, budget",
    [
        (DefaultMultiObjectiveTermination(n_max_evals=60), 60),
        (TerminateIfAny(get_termination("n_gen", 500), get_termination("n_eval", 61)), 61),
        (TerminateIfAll(get_termination("n_eval", 30), TerminateIfAny(get_termination("n_eval", 62))), 62),
    ],
)
def test_a_budget_among_several_criteria_holds(termination, budget):
    result = minimize(get_problem("zdt1", n_var=3), sz.PymooAlgorithm(), termination, seed=0)
    assert result.algorithm.evaluator.n_eval == budget


class Roots(Problem):
    def __init__(self):
        super().__init__(n_var=2, n_obj=2, xl=0, xu=1)
        self.calls = 0

    def _evaluate(self, X, out):
        self.calls += 1
        out["F"] = [X[:, 0], np.emath.sqrt((1 - X[:, 0]) * (-1 if self.calls == 3 else 1))]


def test_a_complex_root_fails_its_call_in_a_later_generation_too():
    for run in (
        lambda: sz.solve(Roots(), max_evals=60),
        lambda: minimize(Roots(), sz.PymooAlgorithm(), ("n_eval", 60)),
    ):
        with pytest.warns(UserWarning, match="of 60 evaluations failed.*complex"):
            run()
