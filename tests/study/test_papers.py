"""The Bayesian methods of the SPREAD and CDM-PSL papers."""

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.diffusion.schedulers import DDPMScheduler


def first_batch(method, problem, n_initial):
    study = sz.Study(problem.space.variables, problem.n_obj, None, method, ref_point=problem.ref_point)
    X = problem.space.decode(np.random.default_rng(0).random((n_initial, problem.n_var)))
    study.tell(pd.DataFrame(np.hstack([X, problem.evaluate(X)]), columns=[*problem.space.names, "f1", "f2"]))
    return study.optimize(problem, 5)


@pytest.mark.slow
def test_one_batch_of_cdm_psl_reaches_the_front():
    """Seeds give 5.90 to 6.03, and at most 4.5 with no guidance. One batch often keeps to one end of the front."""
    problem = sz.get_problem("zdt2", n_var=20)
    assert first_batch("cdm-psl", problem, 100).hypervolume(problem.ref_point) > 5.5


@pytest.mark.slow
def test_one_batch_of_spread_reaches_the_front_in_25_steps_of_one_reverse_chain(monkeypatch):
    """A single design gives at most 5.893, and the whole front 6.225."""
    times, step = [], DDPMScheduler.step
    monkeypatch.setattr(DDPMScheduler, "step", lambda *arguments: times.append(arguments[3]) or step(*arguments))
    problem = sz.get_problem("zdt2", n_var=20)
    assert first_batch("spread", problem, 100).hypervolume(problem.ref_point) > 5.95
    np.testing.assert_allclose(times, np.arange(25, 0, -1) / 25)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spread", "cdm-psl"])
def test_constraints_steps_labels_fixed_values_and_libraries(method):
    variables = {
        "heat": sz.Real(0, 100, step=5),
        "dose": (0, 1),
        "stirs": sz.Integer(1, 6),
        "salt": sz.Choice(["a", "b"]),
    }
    constraints = ["purity >= 0.4", "heat >= 5 * stirs"]
    goals = {"cost": "min", "yield": "max"}
    study = sz.Study(variables, goals, None, method, constraints=constraints, outcomes=["purity"], n_initial=20)

    def react(heat, dose, stirs, salt):
        return {"cost": heat + 20 * dose, "yield": heat * (1 if salt == "b" else 0.5) + stirs, "purity": dose}

    study.optimize(react, 20, batch=20)
    batch = study.ask(4, fixed={"stirs": 4})
    assert (batch.stirs == 4).all() and (batch.heat >= 20).all() and (batch.heat % 5 == 0).all()
    assert (batch.salt == "b").all() and batch.dose.between(0.39, 0.6).all()
    shelf = pd.DataFrame({"heat": [10, 90, 90, 90], "dose": [0.41, 0.1, 0.41, 0.41], "stirs": 6, "salt": list("bbab")})
    assert study.ask(1, candidates=shelf.assign(jar=list("ABCD"))).jar.tolist() == ["D"]
