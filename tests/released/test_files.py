"""A file of each kind, written by each release, opens whole and can be carried on."""

import json
import pickle
import shutil
import sqlite3
import sys
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from tests.released import stored
from tests.released.records import RELEASES, each, record


@pytest.fixture
def files(version):
    return Path(shutil.copytree(RELEASES[version] / "files", "files")).resolve()


def assert_holds(now, then, where=""):
    """All that was there is there, in its order. A dict may have gained keys."""
    if isinstance(then, dict):
        assert [key for key in now if key in then] == list(then), where
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for place, value in enumerate(then):
            assert_holds(now[place], value, f"{where}/{place}")
    elif isinstance(then, float):
        tolerance = 1e-4 if "prediction" in where else 1e-9  # a network computes in float32
        assert now == pytest.approx(then, rel=tolerance, abs=tolerance), where
    else:
        assert now == then, where


def with_repeats_averaged(study):
    """Release 0.1.0 put the luckier of two repeats on its front, and their mean is dominated. The results stand."""
    from pymoo.indicators.hv import HV

    def without_it(rows):
        return [rows[0], *rows[2:]]

    front = study["front"]
    front = front | {part: without_it(front[part]) for part in "XFG"}
    front["frame"] = {name: without_it(column) for name, column in front["frame"].items()}
    done = pd.DataFrame(study["frame"]).query("status == 'done'")
    F = done.groupby("width")[["mass", "load"]].transform("mean").to_numpy() * [1, -1]
    feasible = (done.cost <= 10).to_numpy() & (done.width * done.ribs <= 28).to_numpy()
    volumes = [float(HV(ref_point=np.array([400.0, 0.0]))(F[:k][feasible[:k]])) for k in study["results"]]
    return study | {"front": front, "hypervolumes": volumes}


@pytest.mark.slow
@pytest.mark.stored_draws
@pytest.mark.parametrize("version, name, contents", each("contents"))
def test_a_file_holds_what_it_did(version, name, contents, files, untrained_inverse_model):
    if (version, name) == ("0.1.0", "lab.study"):
        contents = with_repeats_averaged(contents)
    for _ in range(2):  # the first opening may migrate it
        assert_holds(stored.READERS[name](files / name), contents)


@pytest.mark.slow
@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("name", ["front.pickle", "proposed.pickle"])
def test_a_pickled_front_still_works(name, files):
    front = pickle.loads(pickle.dumps(pickle.loads((files / name).read_bytes())))
    assert isinstance(front, sz.Front) and front.igd_plus(front) == 0
    front.to_csv("front.csv")
    np.testing.assert_allclose(pd.read_csv("front.csv")[list(stored.OBJECTIVES)], front.F)
    front.plot("front.html")
    assert "étain" in front.space.variables["metal"].options and Path("front.html").stat().st_size
    if name == "proposed.pickle":
        front.surrogate.save_pretrained("model")
        assert len(sz.propose(sz.from_pretrained("./model"), n=3, verbose=False)) == 3


@pytest.mark.filterwarnings("ignore:.*fail", "ignore:.*a function with other code")
@pytest.mark.parametrize("version", RELEASES)
def test_a_run_goes_on_from_its_stored_front(version, files):
    before, designs = record(version, "contents")["run.state"], []
    assert before["n_failed"] > 0 and len(before["G"][0]) == 3

    def counted(width, ribs, metal):
        designs.append((width, ribs, metal))
        return stored.bracket(width, ribs, metal)

    front = sz.solve(stored.bracket_problem(counted), max_evals=stored.RUN_EVALS + 20, state=files / "run.state")
    assert (len(designs), front.n_evals, front.n_failed) == (20, stored.RUN_EVALS + 20, before["n_failed"])
    assert front.igd_plus(np.array(before["F"])) < 1e-9


def releases_with(name):
    return [version for version, folder in RELEASES.items() if (folder / "files" / name).exists()]


@pytest.mark.slow
@pytest.mark.parametrize("version, name", [(v, name) for name in stored.LOOPS for v in releases_with(name)])
def test_a_pickled_optimizer_takes_its_waiting_designs_and_spends_the_rest_of_its_budget(version, name, files):
    optimizer, X = pickle.loads((files / name).read_bytes())
    before = record(version, "contents")[name]
    while len(X):
        stored.LOOPS[name](optimizer, X)
        optimizer = pickle.loads(pickle.dumps(optimizer))
        X = optimizer.ask(10)
    front = optimizer.front()
    assert (front.n_evals, front.model) == (stored.OPTIMIZER_EVALS, before["model"])
    designs = front.history()[front.space.names]
    assert designs[: before["told"]].to_dict("list") == {name: before["history"][name] for name in designs}
    assert name == "noisy-optimizer.pickle" or not designs.duplicated().any()
    assert name != "library-optimizer.pickle" or front.to_frame().code.str.startswith("B").all()


@pytest.mark.parametrize("version", releases_with("algorithm.pickle"))
def test_a_pickled_pymoo_algorithm_goes_on(version, files):
    from pymoo.optimize import minimize
    from pymoo.termination import get_termination

    algorithm = pickle.loads((files / "algorithm.pickle").read_bytes())
    algorithm.termination = get_termination("n_eval", 90)
    result = minimize(algorithm.problem, algorithm, copy_algorithm=False)
    assert algorithm.front.n_evals == len(algorithm.front.history()) == 90
    np.testing.assert_allclose(algorithm.problem.evaluate(result.X)[0], result.F)


@pytest.mark.parametrize("version", RELEASES)
def test_a_study_goes_on_with_its_models_and_constraints(version, files):
    before, study = record(version, "contents")["lab.study"], sz.Study.open(files / "lab.study")
    assert all(before["counts"].values())
    with warnings.catch_warnings(action="error", category=UserWarning):  # a fit that fails would warn
        batch = study.ask(2)
    last = max(before["frame"]["id"])
    assert batch.id.tolist() == [last + 1, last + 2] and (batch.width * batch.ribs <= 28).all()
    assert study.tell(stored.measured(batch)).added == batch.id.tolist()
    with closing(sqlite3.connect(files / "lab.study")) as db:
        assert str(stored.MISTYPED_MASS) in "".join(db.iterdump()), "a corrected value is kept in the file"


@pytest.mark.parametrize("version", RELEASES)
def test_a_study_reopens_from_the_call_that_made_it(version, files):
    frame = stored.make_study(files / "lab.study").to_frame()
    assert frame.status.tolist() == record(version, "contents")["lab.study"]["frame"]["status"]


@pytest.mark.parametrize("version", RELEASES)
def test_a_training_resumes(files, capsys):
    assert main([*stored.FIT.split(), "--out", str(files / "fit"), "--model.predicts", "noise"]) == 2
    assert "other model settings" in capsys.readouterr().err
    assert main([*stored.FIT.split(), "--out", str(files / "fit"), "--trainer.max_epochs", "2"]) == 0
    assert "Resuming" in capsys.readouterr().err
    assert sz.from_pretrained(files / "fit").config["training"]["steps"] == 10


@pytest.mark.parametrize("version", ["0.2.0"])
def test_a_training_whose_files_were_cut_short_says_so_and_makes_its_data_again(files, capsys):
    command = [*stored.FIT.split(), "--out", str(files / "fit"), "--trainer.max_epochs", "1"]
    last, data = files / "fit/run/last.ckpt", files / "fit/run/data/0.npz"
    data.parent.mkdir()
    np.savez(data, U=np.zeros(100))
    for path in (last, data):
        path.write_bytes(path.read_bytes()[:-100])
    assert main(command) == 2 and "last.ckpt is cut short" in capsys.readouterr().err
    last.unlink()
    assert main(command) == 0


@pytest.mark.stored_draws
@pytest.mark.parametrize("kind", ["dit-moo", "general", "vae", "ddpm", "surrogate"])
def test_a_checkpoint_of_format_1_loses_nothing_and_does_its_job(kind, root):
    folder = root / "tests/fixtures" / f"{kind}-v1"
    config = json.loads((folder / "config.json").read_text())
    sz.from_pretrained(folder).save_pretrained("again")
    model = sz.from_pretrained("./again")
    for part in config.keys() - {"format_version", "weights_sha256"}:
        assert_holds(model.config[part], config[part], part)
    if kind == "surrogate":
        expected = json.loads((folder / "expected.json").read_text())
        np.testing.assert_allclose(model.predict(expected["X"]).F, expected["F"], atol=1e-4)
    elif config["tasks"]:
        expected = json.loads((folder / "predicted.json").read_text())
        np.testing.assert_allclose(model.predict([0.9], [[1, 1], [1, 3]], seed=0), expected, atol=1e-4)
    else:
        front = model.sample("re25", 8, max_evals=300)
        assert front.n_evals == 300 and front.model == model.name


@pytest.mark.filterwarnings("ignore:.*fail")
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="release 0.2.0 stored a digest of this Python's bytecode")
@pytest.mark.parametrize("version", ["0.2.0"])
def test_a_state_still_tells_its_own_function_from_another(files):
    options = {"max_evals": stored.RUN_EVALS, "state": files / "run.state"}
    sz.solve(stored.bracket_problem(stored.fragile_bracket), **options)
    with pytest.warns(UserWarning, match="other code"):
        sz.solve(stored.bracket_problem(stored.bracket), **options)
