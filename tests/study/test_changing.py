"""Changing a study midway, fixing a setting for a batch, and retrying."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.study import study as study_module

# Which random results a change takes off the front depends on the seed. test_record.py tests that warning.
pytestmark = pytest.mark.filterwarnings("ignore:Now outside the bounds or constraints")

VARIABLES = {"heat": (20, 90), "coats": sz.Integer(1, 5), "base": sz.Choice(["oil", "ether", "water"])}
GOALS = {"cost": "min", "gloss": "max"}


def paint(heat, coats, base):
    return {"cost": heat * coats / 7, "gloss": heat**0.5 + coats + (base == "ether")}


def measured(batch):
    return batch.assign(**paint(batch.heat, batch.coats, batch.base))


def quietly(call, *given, **named):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return call(*given, **named)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = sz.Study(VARIABLES, GOALS, "s.study", n_initial=1000)
    study.tell(measured(study.ask(12)))
    return study


@pytest.mark.parametrize(
    "variables, holds",
    [
        ({"heat": (40, 50)}, lambda b: b.heat.between(40, 50).all()),
        ({"heat": (20, 200)}, lambda b: b.heat.max() > 150),
        ({"heat": 60}, lambda b: (b.heat == 60).all()),
        ({"heat": sz.Real(20, 90, step=5)}, lambda b: (b.heat % 5 == 0).all()),
        ({"heat": sz.Real(1, 1000, log=True)}, lambda b: b.heat.median() < 100),
        ({"heat": sz.Integer(30, 40)}, lambda b: (b.heat % 1 == 0).all()),
        ({"heat": sz.Choice([25, 37.5])}, lambda b: set(b.heat) == {25, 37.5}),
        ({"coats": (2, 3)}, lambda b: set(b.coats) == {2, 3}),
        ({"coats": sz.Real(1, 5)}, lambda b: (b.coats % 1 > 0).any()),
        ({"base": sz.Choice(["milk", "water"])}, lambda b: set(b.base) == {"milk", "water"}),
        ({"base": "ether"}, lambda b: set(b.base) == {"ether"}),
    ],
)
def test_new_designs_follow_a_change_and_every_result_stays(study, variables, holds):
    before = study.to_frame()
    assert study.change(variables).name.tolist() == list(variables)
    batch = study.ask(8)
    assert holds(batch)
    study.tell(measured(batch))
    after = sz.Study.open("s.study").to_frame()
    pd.testing.assert_frame_equal(after[:12], before, check_dtype=False, check_exact=True)
    assert after[list(batch)][12:].to_numpy().tolist() == batch.to_numpy().tolist()
    assert sz.read_history("s.study").base.tolist() == study.front().history().base.tolist() == after.base.tolist()


def test_the_front_follows_the_current_bounds(study):
    first = study.front().to_frame()
    assert "ether" in set(first.base) and first.heat.max() > 60
    study.change({"heat": (20, 60), "base": sz.Choice(["water", "oil"])})
    left = study.to_frame().query("heat <= 60 and base != 'ether'")
    best = [r.id for r in left.itertuples() if not ((left.cost < r.cost) & (left.gloss > r.gloss)).any()]
    assert sorted(study.front().to_frame().id) == best
    study.change({"heat": (100, 120)})
    with pytest.warns(UserWarning, match="No result lies within"):
        assert study.front().to_frame().id.tolist() == first.id.tolist()
    assert "No result lies within the current bounds" in str(study.status())
    study.change(VARIABLES)
    pd.testing.assert_frame_equal(study.front().to_frame(), first)


@pytest.mark.parametrize("columns", [[], ["id"]])
def test_a_sheet_from_before_any_change_can_be_told(study, columns):
    sheet = measured(study.ask(6)).drop(columns=columns)
    with pytest.warns(UserWarning, match="Still waiting.*ids 13, 14, 15, 16, 17, 18"):
        study.change(
            {"heat": 60, "base": sz.Choice(["milk"]), "wax": (0.5, 2)},
            {"gloss": "max", "wear": "min"},
            earlier={"wax": 0},
        )
    assert len(study.pending()) == 6
    assert study.tell(sheet).added == list(range(13, 19)) == study.tell(sheet).unchanged
    frame = study.to_frame()
    assert list(frame) == ["id", *VARIABLES, "wax", "gloss", "wear", "status", "cost"]
    assert frame.cost[12:].tolist() == sheet.cost.tolist() and frame.base[12:].tolist() == sheet.base.tolist()
    assert (frame.wax == 0).all() and study.pending().empty
    with pytest.raises(sz.SpreadZooError, match=r"'wax'.*needs every variable"):
        study.tell({"heat": 55, "coats": 1, "base": "oil", "gloss": 1})


def test_a_new_objective_can_be_told_later_and_a_dropped_one_comes_back(study):
    before = study.to_frame()
    with pytest.warns(UserWarning, match="cost is no longer an objective.*No wear is known for ids 1, 2"):
        study.change(objectives={"wear": "min", "gloss": "max"})
    assert study.pending().empty
    with pytest.raises(sz.SpreadZooError, match="No experiment has wear"):
        study.front()
    assert study.tell({"id": [2, 5], "wear": [1, 1]}).added == [2, 5]
    assert study.tell(before[list(VARIABLES)][:1].assign(wear=0.5)).added == [1]
    assert set(study.front().to_frame().id) <= {1, 2, 5}
    study.tell(study.ask(1).assign(gloss=3))
    assert study.pending().status.tolist() == ["partial"]
    quietly(study.change, objectives=GOALS)
    frame = study.to_frame()
    pd.testing.assert_frame_equal(frame[:12].drop(columns="wear"), before)
    assert frame.wear.dropna().tolist() == [0.5, 1, 1] and study.pending().empty


def test_objectives_and_outcomes_change_places():
    study = sz.Study({"a": (0, 1)}, GOALS, outcomes=["ph"], constraints="cost <= 2.5", ref_point=[9, 0])
    study.tell({"a": [0.1, 0.2, 0.3], "cost": [1, 2, 3], "gloss": [1, 2, 3], "ph": [5, 6.5, 7]})
    with pytest.warns(UserWarning, match="ref_point does not suit.*cost is no longer an objective; it is still"):
        study.change(objectives={"ph": sz.Target(7), "a": "min"})
    front = study.front().to_frame()
    assert front[["id", "a", "ph_distance", "ph", "cost"]].to_numpy().tolist() == [
        [2, 0.2, 0.5, 6.5, 2],
        [1, 0.1, 2, 5, 1],
    ]
    study.change(constraints=[], objectives={"ph": sz.Target(5), "a": "max"}, ref_point={"ph": 3, "a": 0})
    study.change(ref_point={"ph": 4})
    assert study.front().F.tolist() == [[0, 0.1], [1.5, 0.2], [2, 0.3]] and study.status().ref_point.tolist() == [4, 0]


def test_replacing_constraints_warns_and_pending_designs_that_break_them_are_not_run(study):
    study.change(constraints=["heat <= 80"])
    waiting = study.ask(6)
    with pytest.warns(UserWarning, match="No longer a constraint: heat <= 80.*Still waiting"):
        study.change(constraints="heat <= 10 * coats + 20")
    with pytest.warns(UserWarning, match="Not evaluated"):
        front = study.optimize(paint, 8, pending=True).to_frame()
    assert study.pending().id.tolist() == waiting.query("heat > 10 * coats + 20").id.tolist()
    assert (front.heat <= 10 * front.coats + 20).all()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"variables": {"haet": (1, 2)}}, "new variable besides heat.*earlier="),
        ({"variables": {"Heat": (1, 2)}}, "Did you mean 'heat'"),
        ({"variables": {"heat": None}}, "Fix it"),
        ({"variables": {"heat": sz.Choice(["hot"])}}, "another name"),
        ({"variables": {"base": (0, 1)}}, "List its options"),
        ({"variables": {"base": "watr"}}, "Did you mean 'water'"),
        ({"variables": {"coats": (1, 2.5)}}, "keep its kind"),
        ({"variables": {"coats": 2.5}}, "not a value of 'coats'"),
        ({"variables": {"cost": (0, 1)}, "earlier": {"cost": 0}}, "names a result"),
        ({"variables": {"wax": (0, 1)}, "earlier": {"wax": float("nan")}}, "not a value of 'wax'"),
        ({"variables": {"wax": (0, 1)}, "earlier": 0.5}, "must be a dict"),
        ({"earlier": {"heat": 30}}, "this change adds"),
        ({"objectives": {"cost": None}}, "list the others"),
        ({"objectives": {"Cost": "min"}}, "same spelling"),
        ({"objectives": {"heat": "min"}}, "nothing to measure"),
        ({"objectives": {"base": "min", "cost": "min"}}, "holds labels"),
        ({"outcomes": ["status"]}, "cannot name a column"),
        ({"constraints": "heat >= 100"}, "No design"),
        ({"constraints": "wear <= 1"}, "wear"),
        ({"ref_point": [1]}, "ref_point must be 2"),
    ],
)
def test_a_change_that_is_refused_changes_nothing(study, tmp_path, change, message):
    before = (tmp_path / "s.study").read_bytes()
    with pytest.raises(sz.SpreadZooError, match=message):
        study.change(**change)
    assert (tmp_path / "s.study").read_bytes() == before


def test_a_choice_of_numbers_and_labels_keeps_its_meaning(tmp_path):
    study = sz.Study({"depth": sz.Choice([20, 10]), "a": (0, 1)}, 1, tmp_path / "s", n_initial=99)
    depths = study.ask(4).depth.tolist()
    for variable in (sz.Choice(["all", 10, 20]), 20, sz.Choice([10, 30])):
        quietly(study.change, {"depth": variable})
        depths += study.ask(6).depth.tolist()
    assert depths[10:16] == [20] * 6 and study.ask(1, fixed={"depth": 30}).depth.tolist() == [30]
    assert sz.Study.open(tmp_path / "s").to_frame().depth.tolist() == [*depths, 30]


def test_a_dropped_label_keeps_its_descriptors_and_its_constraint():
    solvents = {"water": [80.1, 1.0], "ether": [4.3, 0.71], "oil": [3.0, 0.9]}
    rule = "solvent != 'ether' or heat <= 35"
    study = sz.Study({"solvent": sz.Choice(solvents), "heat": (20, 90)}, 2, constraints=rule, n_initial=99)
    assert study.ask(6, fixed={"solvent": "ether"}).heat.max() <= 35 < study.ask(6, fixed={"solvent": "oil"}).heat.max()
    quietly(study.change, {"solvent": sz.Choice(["oil", "water"])})
    batch = study.ask(8)
    assert batch.groupby("solvent").heat.max().min() > 35
    study.tell(batch.assign(f1=1, f2=1))
    assert study.front().space.variables["solvent"].descriptors == {k: tuple(v) for k, v in solvents.items()}


def test_the_script_that_made_and_changed_a_study_runs_again(tmp_path):
    def script():
        study = sz.Study(VARIABLES, GOALS, tmp_path / "s", ref_point=[99, 0], n_initial=99)
        study.ask(2)
        study.change({"wax": (0, 2)}, earlier={"wax": 1.5}, ref_point=[50, 1])
        return study

    script()
    with pytest.warns(UserWarning, match="was changed after it had the variables given here"):
        study = script()
    assert study.changes()[["last_id", "name", "before", "after"]].to_numpy().tolist() == [
        [2, "cost", "99", "50"],
        [2, "gloss", "0", "1"],
        [2, "wax", "", "real from 0 to 2 (earlier: 1.5)"],
    ]
    assert abs(study.changes().time[0] - pd.Timestamp.now("UTC")) < pd.Timedelta(hours=1)
    assert sz.Study({"wax": (0, 2)} | VARIABLES, GOALS, tmp_path / "s").variable_names[-1] == "wax"
    with pytest.raises(sz.SpreadZooError, match=r"other variables.*`change`"):
        sz.Study(VARIABLES | {"wax": (0, 3)}, GOALS, tmp_path / "s")


def test_a_change_during_an_ask_restarts_it_without_the_warm_start(study, monkeypatch):
    memories = []

    def plan(log, n, memory, *rest, real=study_module.plan, **named):
        memories.append(memory)
        if len(memories) == 2:
            quietly(sz.Study.open("s.study").change, {"heat": (30, 31), "wax": (0, 1)}, earlier={"wax": 0})
        return real(log, n, None, *rest, **named)[0], b"fit %d" % len(memories)

    monkeypatch.setattr(study_module, "plan", plan)
    study.ask(1)
    batch = study.ask(3)
    assert batch.id.tolist() == [14, 15, 16] and batch.heat.between(30, 31).all() and "wax" in batch
    study.ask(1, fixed={"coats": 2})
    study.ask(1)
    assert memories == [None, b"fit 1", None, None, b"fit 3"]


def test_a_changed_study_predicts_and_prints(study):
    quietly(study.change, {"base": "water", "wax": (0, 1)}, GOALS | {"wear": "min"}, earlier={"wax": 0})
    study.tell({"id": range(1, 7), "wear": np.arange(6.0)})
    design = {"heat": 50, "coats": 3, "base": "ether", "wax": 0}
    assert quietly(study.predict, design).gloss[0] == pytest.approx(paint(50, 3, "ether")["gloss"], abs=0.5)
    assert "wax" in str(study)


def test_optimize_follows_a_change_while_its_function_suits_it(study):
    def fn(heat, coats, base):
        seen.append((heat, base))
        if len(seen) == 2:
            quietly(sz.Study.open("s.study").change, {"base": sz.Choice(["water", "oil"]), "heat": (30, 40)})
        if len(seen) == 7:
            quietly(sz.Study.open("s.study").change, objectives={"wear": "min", "gloss": "max", "cost": "min"})
            study.tell({"id": 1, "wear": 3})
        return paint(heat, coats, base)

    seen = []
    with pytest.warns(UserWarning) as caught:
        study.optimize(fn, 20, batch=4)
    assert "Call optimize again" in str(caught[0].message)
    new = study.to_frame()[12:]
    assert list(zip(new.heat, new.base, strict=True)) == seen and new.heat[4:].between(30, 40).all() and len(new) == 8
    pd.testing.assert_frame_equal(measured(new), new)


def test_a_problem_reads_the_labels_that_are_left(study):
    study.change({"base": sz.Choice(["water", "ether"])})
    study.optimize(sz.Problem.from_function(paint, VARIABLES, GOALS), 6)
    pd.testing.assert_frame_equal(measured(study.to_frame()), study.to_frame())


def test_the_models_use_results_outside_the_bounds():
    study = sz.Study({"a": (0, 1), "b": (0, 1), "c": sz.Choice(["x", "y"])}, 1, n_initial=24)
    batch = study.ask(24)
    study.tell(batch.assign(f1=(batch.b - 0.73) ** 2 + 0.1 * batch.a))
    study.change({"a": (1.01, 1.1), "c": "y"})
    new = study.ask(1)
    assert 1.01 <= new.a[0] <= 1.1 and new.c[0] == "y" and abs(new.b[0] - 0.73) < 0.06
    new = study.ask(2, fixed={"a": 1.05})
    assert (new.a == 1.05).all() and abs(new.b - 0.73).min() < 0.15


def test_a_fixed_batch_meets_the_constraints_and_leaves_the_study_as_it_was():
    study = sz.Study(dict.fromkeys("abc", (0, 100)) | VARIABLES, 2, constraints="a + b + c == 100", n_initial=99)
    first, second = (study.ask(5, fixed={"a": a, "base": "water", "coats": 2}) for a in (60.1, 30))
    assert (first.a == 60.1).all() and (first.base == "water").all() and (first.coats == 2).all()
    assert np.allclose(first.b + first.c, 39.9, atol=0.01) and not set(first.heat) & set(second.heat)
    assert study.ask(5).a.nunique() > 2 and study.changes().empty
    for fixed, message in [
        ({"a": 80, "b": 80}, "With a = 80, b = 80: No design"),
        ({"heat": 600}, "from 20 to 90"),
        ({"base": "milk"}, "one of oil"),
        ({"haet": 60}, "Did you mean 'heat'"),
        ({"heat": [50, 60]}, "one value"),
    ]:
        with pytest.raises(sz.SpreadZooError, match=message):
            study.ask(1, fixed=fixed)


def test_retry_makes_failed_and_cancelled_designs_pending():
    study = sz.Study(VARIABLES, GOALS, n_initial=99)
    batch = study.ask(5)
    study.tell(batch.assign(cost=["failed"] * 4 + ["cancelled"]))
    pd.testing.assert_frame_equal(study.retry(1), batch[:1])
    assert study.retry().id.tolist() == [2, 3, 4, 5] and study.retry().empty
    assert study.status().counts["failed"] == 0 and study.pending().id.tolist() == batch.id.tolist()
    assert study.optimize(paint, 5, pending=True).n_failed == 0
    pd.testing.assert_frame_equal(study.to_frame(), measured(batch).assign(status="done"))
    for ids, message in (([1], "id 1 is done"), ([9], "no id 9"), ("all", "whole number")):
        with pytest.raises(sz.SpreadZooError, match=message):
            study.retry(ids)


def test_designs_outside_the_bounds_are_not_retried():
    study = sz.Study({"a": (0, 1)}, 1)
    study.tell({"a": [0.2, 0.8], "f1": "failed"})
    study.change({"a": (0, 0.5)})
    with pytest.raises(sz.SpreadZooError, match="outside the current bounds, steps or constraints: id 2"):
        study.retry([1, 2])
    with pytest.warns(UserWarning, match="Not retried"):
        assert study.retry().a.tolist() == [0.2]


@pytest.mark.parametrize("seed", range(3))
def test_no_sequence_of_changes_loses_or_alters_what_was_told(seed):
    rng = np.random.default_rng(seed)
    study = sz.Study(VARIABLES, GOALS, n_initial=1000)
    told, sheets = {}, []
    for step in range(10):
        names = rng.permutation(["cost", "gloss", "wear", "ph"])[: rng.integers(1, 4)].tolist()
        low = int(rng.integers(1, 100))
        heats = [low, sz.Integer(low, 120), sz.Real(low, 200, log=True), sz.Choice([low, 0.5]), sz.Real(0, 9, step=3)]
        labels = sz.Choice(rng.permutation(["oil", "ether", "water", "milk"])[: rng.integers(1, 4)])
        variables = {"heat": heats[rng.integers(5)], "base": labels, f"new{step}": (0, 1)}
        quietly(study.change, variables, dict.fromkeys(names, "min"), earlier={f"new{step}": step})
        for row in told.values():
            row[f"new{step}"] = step
        sheets.append(study.ask(2).assign(**{name: rng.random(2) for name in names}))
        told |= {row["id"]: row for row in sheets[-1].to_dict("records")}
        if step % 3 == 0:
            assert sum(len(study.tell(sheet).added) for sheet in sheets[::-1]) == 2 * len(sheets)
            sheets = []
    rows = study.to_frame().query("status == 'done'").drop(columns="status").to_dict("records")
    assert [{name: value for name, value in row.items() if value == value} for row in rows] == list(told.values())


def test_training_reads_a_changed_study(study):
    from spread_zoo.training import RunData, finetune

    study.tell(study.ask(1).assign(cost="failed"))
    goals = {"heat": "min", "gloss": sz.Target(9), "wear": "min"}
    quietly(study.change, {"heat": (30, 50), "base": sz.Choice(["water", "milk"])}, goals)
    study.tell({"id": range(1, 11), "wear": np.arange(10.0)})
    frame = study.to_frame()[:10]
    for run in RunData(["s.study", study]).runs.stored:
        assert run.failed.tolist() == [False] * 10 + [True]
        assert run.space.columns(run.X[:10]) == frame[list(VARIABLES)].to_dict("list")
        np.testing.assert_allclose(run.F[:10], np.column_stack([frame.heat, abs(frame.gloss - 9), frame.wear]))
    assert quietly(finetune, "general", ["s.study"], steps=2).config["training"]["evaluations"] == 0


@pytest.mark.parametrize("kind", ["dict", "tuple", "problem"])
def test_targets_steps_descriptors_and_set_objectives_in_optimize(kind):
    def titrate(acid, minutes, salt):
        ph = 11 - acid * (1 - 0.5 ** (minutes / 10)) * {"a": 1, "b": 0.9, "c": 0.2}[salt]
        return (ph, minutes) if kind == "tuple" else {"ph": ph}

    salts = sz.Choice({"a": [1, 0], "b": [0.9, 0.1], "c": [0.2, 1]})
    variables = {"acid": sz.Real(0, 10, step=0.1), "minutes": sz.Real(5, 60, step=5), "salt": salts}
    goals = {"ph": sz.Target(7), "minutes": "min"}
    study = sz.Study(variables, goals, constraints="ph >= 6", n_initial=12)
    fn = sz.Problem.from_function(titrate, variables, goals) if kind == "problem" else titrate
    front = study.optimize(fn, 20 if kind == "dict" else 12, batch=4).to_frame()
    frame = study.to_frame()
    assert list(frame) == ["id", *variables, "ph", "status"] and (frame.acid == frame.acid.round(1)).all()
    assert list(front) == [*variables, "ph", "ph_distance", "g1", "id"] and (front.ph >= 6).all()
    np.testing.assert_allclose(front.ph_distance, abs(front.ph - 7))
    rows = frame.query("salt == 'a'")
    np.testing.assert_allclose(rows.ph, 11 - rows.acid * (1 - 0.5 ** (rows.minutes / 10)))
    assert kind != "dict" or front.query("minutes <= 15").ph_distance.min() < 0.3


def test_a_fixed_batch_chooses_among_the_candidates_that_suit_it(study):
    shelf = pd.DataFrame({"coats": [1, 2, 3, 4], "base": ["oil", "water", "water", "ether"], "jar": list("ABCD")})
    batch = study.ask(2, fixed={"heat": 60, "base": "water"}, candidates=shelf).sort_values("jar")
    assert batch.drop(columns="id").to_numpy().tolist() == [[60, 2, "water", "B"], [60, 3, "water", "C"]]


def test_change_fix_and_retry_on_the_command_line(study, capsys):
    def run(words):
        return quietly(main, ["study", *shlex.split(words)])

    assert run("change s.study") == run("change s.study --variables wax=0:2") == 2
    assert run("change s.study --variables coats=2 heat=30:70 base=oil,milk wax=0:2 --earlier wax=1.5") == 0
    assert "coats: whole numbers from 1 to 5 -> fixed at 2" in capsys.readouterr().err
    assert run("change s.study --maximize gloss --minimize wear --constraint 'wax <= 1' --outcomes ph") == 0
    assert run("ask s.study -n 3 --fixed heat=60 base=milk --out sheet.csv") == 0
    sheet = pd.read_csv("sheet.csv")
    assert list(sheet) == ["id", *VARIABLES, "wax", "gloss", "wear", "ph"] and (sheet.wax <= 1).all()
    assert sheet[list(VARIABLES)].drop_duplicates().to_numpy().tolist() == [[60, 2, "milk"]]
    sheet.assign(gloss="failed").to_csv("sheet.csv", index=False)
    assert run("tell s.study sheet.csv") == run("retry s.study 13 15") == 0
    assert study.pending().id.tolist() == [13, 15]
    assert run("retry s.study") == run("change s.study --no-constraints --outcomes") == 0
    assert run("ask s.study --pending --fixed heat=60") == 2 and len(study.pending()) == 3
    capsys.readouterr()
    assert run("changes s.study") == 0
    listed = capsys.readouterr().out
    assert "constraint wax <= 1: dropped" in listed and "objective wear: added, min" in listed
