import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.study.planning.outcomes import OutcomeModels


def hidden_yield(u, v, w, x):
    made = 100 * np.maximum(0, 1 - ((u - 0.8) ** 2 + (v - 0.7) ** 2 + (w - 0.6) ** 2) / 0.0625)
    return {"yield": made, "cost": u + v + w + x}


def reaction(**options):
    return sz.Study(dict.fromkeys("uvwx", (0, 1)), {"yield": "max", "cost": "min"}, **options)


@pytest.mark.slow
def test_mostly_zero_yields_do_not_use_up_the_budget():
    yields = []
    for seed in range(3):  # a run's course depends on the processor's rounding
        study = reaction(seed=seed)
        study.optimize(hidden_yield, 50)
        yields.append(study.to_frame()["yield"])
    assert np.median(np.max(yields, 1)) > 90 and (np.array(yields)[:, 25:] > 0).mean() > 0.7


def test_a_yield_is_predicted_at_settings_that_never_mattered_to_it():
    rng = np.random.default_rng(0)
    near = rng.uniform(-0.2, 0.2, (25, 4)) + np.array([0.8, 0.7, 0.6, 0.7])
    table = pd.DataFrame(np.vstack([rng.random((25, 4)), near]), columns=list("uvwx"))
    study = reaction()
    study.tell(table.assign(**hidden_yield(**table)))
    models = OutcomeModels(study._log(), {}, rng)
    mean, std = models.predict(np.array([[0.8, 0.7, 0.6, 0.1], [0.1, 0.1, 0.1, 0.1]]))
    assert mean[0, 0] > 75 and 0 <= mean[1, 0] < 5 and (std >= 0).all()


def test_designs_fill_the_space_while_every_yield_is_zero():
    study, plain = reaction(), reaction(n_initial=30)
    study.optimize(lambda u, v, w, x: (0.0, u + v + w + x), 30)
    np.testing.assert_allclose(study.to_frame()[list("uvwx")], plain.ask(30)[list("uvwx")], atol=1e-3)


@pytest.mark.slow
def test_under_a_quarter_of_the_suggestions_crash():
    def simulate(a, b):
        return (a, np.nan if a + b > 1.1 or a < 0.1 else 1 - a**0.5 + (b - 0.4) ** 2)

    with pytest.warns(UserWarning, match="NaN"):
        fronts = [sz.Study({"a": (0, 1), "b": (0, 1)}, 2, seed=seed).optimize(simulate, 50) for seed in range(3)]
    assert np.median([front.n_failed for front in fronts]) < 12.5  # of random designs, 25 would
    assert (np.median([front.F.min(0) for front in fronts], 0) < [0.15, 0.16]).all()  # one run in 20 misses an end


def test_a_score_with_many_ties_has_no_floor():
    study = sz.Study({"x": (0, 1)}, {"stars": "max", "cost": "min"})
    x = np.linspace(0, 1, 20)
    study.tell(pd.DataFrame({"x": x, "stars": np.ceil(3 * x + 0.01), "cost": x}))
    assert not OutcomeModels(study._log(), {}, np.random.default_rng(0)).floors


def test_a_large_library_is_searched_by_the_models():
    problem = sz.get_problem("zdt1", n_var=3)
    library = pd.DataFrame(np.random.default_rng(0).random((20_000, 3)), columns=problem.space.names)
    study = sz.Study(problem.space.variables, 2)
    study.optimize(problem, 20, candidates=library)
    tried = study.to_frame()
    assert len(tried.merge(library)) == 20
    assert (tried.x2 + tried.x3)[-5:].median() < 0.1  # as are 0.5 % of the rows
