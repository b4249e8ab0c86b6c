"""`known=`, a reference point for some objectives, and `pick(where=)`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

VARIABLES = {"bias": (0, 1), "cap": (0, 1), "kind": sz.Choice(["folded", "plain"])}
OBJECTIVES = {"power": "min", "gain": "max"}


def amplifier(bias, cap, kind):
    if bias > 0.97:
        raise RuntimeError("no convergence")
    gain = 120 * bias**0.5 - 20 * cap - 5 * (kind == "plain")
    return {"power": bias, "gain": gain, "pm": 50 + 30 * cap - 5 * bias, "swing": [cap, 2 * cap], "corner": "tt"}


def problem(limits="pm >= 60", calls=None, variables=VARIABLES, objectives=OBJECTIVES):
    def simulate(**design):
        if calls is not None:
            calls.append(tuple(design.values()))
        return amplifier(**design)

    return sz.Problem.from_function(simulate, variables, objectives, limits)


pytestmark = pytest.mark.filterwarnings("ignore:.*evaluations failed")


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    path = tmp_path_factory.mktemp("known") / "old.state"
    return path, sz.solve(problem(), max_evals=80, state=path, start=[[0.99, 0.5, 0], [0.5, 0.9, 0]])


@pytest.mark.parametrize("form", ["path", "frame", "front", "list"])
def test_a_tighter_limit_repeats_no_simulation(earlier, form):
    path, old = earlier
    history, before, calls = old.history(), path.read_bytes(), []
    known = {"path": str(path), "frame": history, "front": old, "list": [history[:30], history[30:]]}[form]
    front = sz.solve(problem("pm >= 65", calls), max_evals=20, known=known)
    assert len(calls) == front.n_evals == 20 and path.read_bytes() == before
    assert not set(calls) & set(history[list(VARIABLES)].itertuples(index=False, name=None))
    assert front.outputs["pm"].min() >= 65 and set(front.outputs["corner"]) == {"tt"}
    told = front.history().query("step == -1")
    assert len(told) == 80 and (told.status == "failed").sum() == old.n_failed > 0
    assert ((told.status == "ok") == (told.pm >= 65)).all()


def test_known_results_are_on_the_front_and_help_the_search(earlier):
    path, old = earlier
    assert sz.solve(problem(), max_evals=1, known=path).hypervolume([1, 0]) >= old.hypervolume([1, 0])
    helped, cold = (sz.solve(problem("pm >= 65"), max_evals=12, known=known) for known in (path, None))
    assert helped.hypervolume([1, 0]) > cold.hypervolume([1, 0])


def test_new_constraints_objectives_and_targets_are_judged_from_the_stored_columns(earlier):
    limits = ["swing <= 1.2", lambda bias, cap, kind: 0.2 - bias]
    front = sz.solve(problem(limits, objectives={"pm": sz.Target(62), "gain": "max"}), max_evals=1, known=earlier[0])
    told = front.history().query("step == -1 and status != 'failed'")
    np.testing.assert_allclose(told[["g1", "g2", "g3"]], np.c_[told.cap - 1.2, 2 * told.cap - 1.2, 0.2 - told.bias])
    np.testing.assert_allclose(told.pm_distance, abs(told.pm - 62))


def test_a_torch_problem_takes_them_too():
    limited = sz.Problem(
        lambda x: x[:, :2] * (1 + x[:, 2:]), [(0, 1)] * 3, 2, ["f1 + f2 >= 1", lambda x: x[:, 0] - 0.5]
    )
    known = pd.DataFrame({"x1": [0.4, 0.9], "x2": [0.6, 0.1], "x3": 0.0, "f1": [0.4, 0.9], "f2": [0.6, 0.1]})
    assert list(sz.solve(limited, max_evals=20, known=known).history().status[:2]) == ["ok", "infeasible"]


def test_a_run_with_known_results_resumes(earlier, tmp_path):
    calls = []
    for budget in (10, 16):
        front = sz.solve(problem("pm >= 65", calls), max_evals=budget, known=earlier[0], state=tmp_path / "new.state")
    assert len(calls) == len(set(calls)) == front.n_evals == 16 and len(front.history()) == 96


def test_rows_that_do_not_fit_are_counted(earlier):
    history = earlier[1].history()
    narrower = VARIABLES | {"bias": (0, 0.5), "kind": sz.Choice(["folded"])}
    outside = ((history.bias > 0.5) | (history.kind == "plain")).sum()
    with pytest.warns(UserWarning, match=f"80 rows of .* {outside} lie outside"):
        front = sz.solve(problem(variables=narrower), max_evals=1, known=earlier[0])
    assert len(front.history()) == 81 - outside
    with pytest.warns(UserWarning, match="1 lack a result"):
        sz.solve(problem(), max_evals=1, known=history.assign(pm=history.pm.mask(history.index == 1)))


def test_what_cannot_be_judged_is_refused_before_any_call(earlier, tmp_path):
    (path, old), calls = earlier, []
    (tmp_path / "t.csv").write_text("bias,cap\n1,2\n")
    for known, options, message in [
        (old.history().drop(columns="pm"), {}, "constrained output.*'pm'"),
        (old.history().assign(gain="high"), {}, "'gain' must hold numbers"),
        (old.X, {}, "must be a state file"),
        (tmp_path / "none.state", {}, "no file"),
        (tmp_path / "t.csv", {}, "not a run's state"),
        (path, {"state": path}, "both known and state"),
        (None, {"state": path}, "pass this one as known="),
    ]:
        with pytest.raises(sz.SpreadZooError, match=message):
            sz.solve(problem("pm >= 65", calls), max_evals=5, known=known, **options)
    assert not calls


def test_another_tasks_or_benchmarks_results_are_refused(tmp_path):
    family = sz.Family(lambda X, T: X + T, [(0, 1)] * 2, [(0, 1)], 2, backend="numpy")
    for name, first, second in [("task", family.at([0.1]), family.at([0.9])), ("'zdt1'", "zdt1", "zdt2")]:
        sz.solve(first, max_evals=8, state=tmp_path / f"{len(name)}.state", model=None)
        with pytest.raises(sz.SpreadZooError, match=name):
            sz.solve(second, max_evals=8, known=tmp_path / f"{len(name)}.state", model=None)


def test_the_command_takes_known_and_a_named_reference(tmp_path, capsys):
    old, options = str(tmp_path / "old.state"), ["solve", "truss", "--model", "none", "--max-evals"]
    assert main([*options, "30", "--state", old]) == 0
    first = capsys.readouterr().out.count("\n")
    assert main([*options, "1", "--known", old, "--ref-point", "deflection=100"]) == 0
    assert capsys.readouterr().out.count("\n") >= first - 1 > 1


def test_a_reference_point_may_name_one_objective():
    aimed, free = (sz.solve(problem(None), n=20, max_evals=150, ref_point=ref) for ref in ({"gain": 100}, None))
    assert (aimed.F[:, 1] > 100).sum() >= 15 > 8 >= (free.F[:, 1] > 100).sum()
    assert np.ptp(aimed.F[aimed.F[:, 1] > 100, 1]) > 5  # they spread out, over gains that reach 118
    with pytest.raises(sz.SpreadZooError, match="Did you mean 'gain'"):
        sz.solve(problem(), ref_point={"gian": 100})


def test_an_optimizer_and_a_study_store_a_partial_reference_point(tmp_path):
    optimizer = pickle.loads(pickle.dumps(sz.Optimizer(VARIABLES, OBJECTIVES, ref_point={"gain": 100})))
    assert optimizer.__getstate__()["search"]["ref_point"].tolist() == [np.inf, -100]
    sz.Study(VARIABLES, OBJECTIVES, ref_point={"gain": 100}, path=tmp_path / "s.db")
    study = sz.Study.open(tmp_path / "s.db")
    study.optimize(amplifier, max_evals=20, batch=2)
    assert study.status().ref_point[1] == 100 and np.isfinite(study.status().hypervolumes).all()
    assert (study.to_frame().gain[10:] > 95).mean() > 0.5


def test_pick_chooses_among_the_designs_that_meet_a_condition(earlier):
    front = earlier[1]
    table = front.to_frame()
    row = front.pick({"power": 1}, where="gain >= 80")
    assert row.name == table.query("gain >= 80").power.idxmin() and row.power == front.F[row.name, 0]
    row = front.pick({"gain": 1}, where=["kind == 'folded' and bias < 0.5", "swing <= 2"])
    assert row.name == table.query("kind == 'folded' and bias < 0.5").gain.idxmax()
    assert front.pick(where="power <= 0.3").power <= 0.3
    for where, message in [("gain >= 500", "None of the front's"), ("gian >= 1", "Did you mean 'gain'")]:
        with pytest.raises(sz.SpreadZooError, match=message):
            front.pick(where=where)
