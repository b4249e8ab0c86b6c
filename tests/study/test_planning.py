from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import pdist
from scipy.stats import entropy

import spread_zoo as sz
from spread_zoo.pareto.truncation import shifted_squares
from spread_zoo.study.definition import METHODS
from spread_zoo.study.methods import matern
from spread_zoo.study.methods.cdm_psl import entropy_weights
from spread_zoo.study.planning import rounds as methods
from spread_zoo.surrogates import regression
from spread_zoo.surrogates.exact_gp import MultiOutputGP
from spread_zoo.surrogates.gp import GP

ZDT = sz.get_problem("zdt1", n_var=5)


def started(n=20, problem=ZDT, **options):
    study = sz.Study(problem.space.variables, problem.n_obj, n_initial=n, **options)
    study.optimize(problem, n, batch=n)
    return study


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_each_method_closes_much_of_the_gap(method):
    study, ref, best = started(method=method), [1.1, 5], 5.5 - 1 / 3
    before = study.front().hypervolume(ref)
    assert study.optimize(ZDT, 15).hypervolume(ref) > before + 0.9 * (best - before)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cdm-psl"])  # "spread" has the same models, and is slow
def test_mixed_variables_constraints_noise_and_failures(method):
    rng = np.random.default_rng(0)

    def react(heat, dose, stirs, salt):
        if heat > 85:
            raise RuntimeError("boiled over")
        amount = heat * (1 - 0.5 * (salt != "b")) - 10 * (np.log10(dose) + 1) ** 2 + rng.normal(0, 0.5)
        return {"cost": heat + stirs, "yield": amount, "purity": stirs / 5}

    variables = {"heat": (0, 100), "dose": sz.Real(1e-3, 10, log=True), "stirs": sz.Integer(1, 6)}
    study = sz.Study(
        variables | {"salt": sz.Choice(["a", "b", "c"])},
        {"cost": "min", "yield": "max"},
        constraints=["purity >= 0.55", "heat >= 5 * stirs"],
        outcomes=["purity"],
        n_initial=20,
        method=method,
    )
    with pytest.warns(UserWarning, match="boiled over"), ThreadPoolExecutor(1) as pool:
        front = study.optimize(react, 40, executor=pool).to_frame()
    frame = study.to_frame()
    assert (frame.heat >= 5 * frame.stirs).all() and (front.stirs >= 3).all() and len(front) > 8
    assert (frame.salt[20:] == "b").mean() > 0.7 and (frame.status[20:] == "failed").mean() <= 0.3
    assert (frame.purity[20:] >= 0.55).mean() > 0.6


def test_pending_designs_push_the_next_ones_away():
    study = started()
    X = pd.concat([study.ask(1) for _ in range(4)]).drop(columns="id")
    assert pdist(X).min() > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "spread"])
def test_a_reopened_study_starts_from_its_stored_hyperparameters(method, tmp_path):
    library = pd.DataFrame(np.random.default_rng(0).random((500, 5)), columns=ZDT.space.names)
    options = {} if method == "auto" else {"candidates": library}  # choosing from a library trains no denoiser
    studies = [started(method=method), started(method=method, path=tmp_path / "s.db")]
    for study in studies:
        study.optimize(ZDT, 2, **options)
    with mock.patch.object(regression, "COLD_STEPS", None), mock.patch.object(matern, "COLD_STEPS", None):
        reopened = sz.Study.open(tmp_path / "s.db")  # a fit from scratch would raise
        pd.testing.assert_frame_equal(studies[0].ask(3, **options), reopened.ask(3, **options))


@pytest.mark.slow
def test_three_suggestions_add_hypervolume_with_ten_objectives():
    problem, gains = sz.get_problem("dtlz2", n_var=11, n_obj=10), []
    for seed in range(6):
        study = started(problem=problem, seed=seed)
        assert len(study.optimize(problem, 3)) > 10
        gains.append(study.status().hypervolumes[-1] / study.status().hypervolumes[-4])
    assert np.mean(gains) > 1.13  # seeds give 1.26 ± 0.12, and 1.07 ± 0.04 with space-filling designs


@pytest.mark.parametrize("method", ["auto", "spread"])
def test_a_fit_that_fails_falls_back_to_filling_the_space(method, monkeypatch):
    study = started(method=method)
    monkeypatch.setattr(GP, "fit", lambda *_, **__: np.linalg.cholesky(-np.eye(2)))
    monkeypatch.setattr(MultiOutputGP, "fit", lambda *_: torch.linalg.cholesky(-torch.eye(2)))
    with pytest.warns(UserWarning, match="fill the space"):
        assert len(study.ask(3)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cdm-psl"])
def test_constant_and_huge_results_can_be_modelled(method):
    study = sz.Study([(0, 1)] * 2, 2, method=method)
    batch = study.ask(12)
    with pytest.warns(UserWarning, match="far from its other values"):
        study.tell(batch.assign(f1=3.0, f2=[1e200, *(batch.x1[1:] - 0.3) ** 2]))
    front = study.optimize(lambda x1, x2: (3.0, (x1 - 0.3) ** 2), 14, batch=2)
    assert front.F[0, 1] < 0.5 * ((batch.x1[1:] - 0.3) ** 2).min()


def test_cdm_psl_weights_and_fitness_follow_the_paper():
    F = np.array([[0, 1], [0.5, 0.2], [1, 0], [0.9, 0.3]])
    information = 1 - entropy(F, base=4)
    np.testing.assert_allclose(entropy_weights(3 * F + 1), information / information.sum())
    np.testing.assert_allclose(np.sqrt(shifted_squares(F).min(1)), [0.5, np.hypot(0.4, 0.1), 0.2, 0])


@pytest.mark.slow
def test_three_rounds_without_progress_switch_to_sbx_and_back(monkeypatch):
    study, rounds = started(method="cdm-psl"), []
    monkeypatch.setattr(methods, "cdm_psl", lambda known, size: rounds.append(len(known.F) - 20) or known.U / 2.01)
    for _ in range(7):
        study.tell(study.ask(1).assign(f1=2, f2=20))
    assert rounds == [0, 1, 2, 6]


def test_optimize_keeps_results_through_ctrl_c_and_resumes_on_workers():
    study, calls = sz.Study({"x": (0, 1)}, 2, n_initial=50), []

    def fn(x):
        calls.append(x)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return x, -x

    with pytest.warns(UserWarning, match="Interrupted"):
        assert study.optimize(fn, 9, batch=4).interrupted
    study.ask(2)
    assert study.optimize(lambda x: (x, -x), 3, workers=2, pending=True).n_evals == 5
    assert study.to_frame().status.tolist() == ["done"] * 2 + ["cancelled"] * 2 + ["done"] * 3


def test_a_function_that_never_works_shows_its_own_error():
    with pytest.raises(ZeroDivisionError):
        sz.Study({"x": (0, 1)}, 2).optimize(lambda x: 1 / 0, 100)


def test_initial_designs_visit_a_branch_that_random_ones_would_miss():
    study = sz.Study({"a": (0, 10), "b": (0, 1)}, 2, constraints="a == 0 or a >= 5")
    designs = pd.concat([study.ask(4), study.ask(4)])
    assert 1 <= (designs.a == 0).sum() <= 4 and not designs.a.between(0, 5, "neither").any()
    assert pdist(designs[["a", "b"]]).min() > 0.01
