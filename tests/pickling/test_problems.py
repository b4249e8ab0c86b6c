"""Problems and families that release 0.2.0 pickled still open, and give the values that they gave then."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import spread_zoo as sz

# By name: the pickle, some designs, and their objectives and constraints as release 0.2.0 computed them.
STORED = pickle.loads((Path(__file__).parents[1] / "fixtures/problems-0.2.0.pickle").read_bytes())


def opened(name):
    return pickle.loads(STORED[name][0])


@pytest.mark.parametrize("name", STORED)
def test_a_stored_problem_gives_its_values(name):
    _, X, values = STORED[name]
    problem = opened(name)
    if isinstance(problem, sz.Family):
        problem = problem.joint()
    np.testing.assert_allclose(np.hstack(problem.function(X)[:3]), values, rtol=1e-5, atol=1e-9)


def test_a_stored_problem_is_solved_within_its_constraints():
    a, b = sz.solve(opened("torch"), 10, max_evals=100).X.T
    assert len(a) and (a + b <= 1 + 1e-9).all()
    np.testing.assert_allclose(a, 2 * b, atol=1e-4)


def test_a_stored_family_still_refuses_a_task_that_it_excludes():
    with pytest.raises(sz.SpreadZooError, match=r"t <= 0\.9"):
        opened("family").at([0.95])


class Simulator:
    def __init__(self):
        self.problem = sz.Problem.from_numpy(self.run, [(0, 1), (0, 1)], 2, "x1 <= x2")

    def run(self, X):
        return X**2


def test_a_function_that_refers_back_to_its_problem_reaches_a_worker():
    function = pickle.loads(pickle.dumps(Simulator().problem.function))
    np.testing.assert_allclose(function(np.array([[0.5, 0.25]])).F, [[0.25, 0.0625]])
