"""A study accounts for all of a sheet, keeps what was said, and explains its front."""

import io
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.study.analysis.prediction import Models
from spread_zoo.study.analysis.sensitivity import background_designs, partial_dependence, total_indices

CASES = Path(__file__).parents[1] / "tables/cases"
PARTS = {"resin": sz.Real(40, 70, step=0.5), "filler": sz.Real(5, 35, step=0.5), "water": sz.Real(10, 40, step=0.5)}
GOALS, SUM = {"yield": "max", "cost": "min"}, "resin + filler + water == 100"
RESULTS = pd.read_csv(CASES / "tell-slip-550.csv").replace(550, 55)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The four designs of the sheets are pending."""
    monkeypatch.chdir(tmp_path)
    study = sz.Study(PARTS | {"temp": sz.Real(20, 100, step=5)}, GOALS, "s.study", constraints=SUM)
    study.tell(RESULTS.assign(**{"id": None, "yield": None, "cost": None}))
    return study


def said(call, *given, **named):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*given, **named)
    return " ".join(str(warning.message) for warning in caught)


def run(words):
    return main(["study", *shlex.split(words)])


@pytest.mark.parametrize(
    "name, message, statuses",
    [
        ("weighed-off.csv", "", "done done done done"),
        ("actual-column.csv", "'temp (actual)' was kept as a remark, and was not read as temp", "done done done done"),
        ("second-reading.csv", "'yield (repeat)' was kept as a remark", "done done done done"),
        ("remark-failed.csv", "Remarks says 'failed - flask broke': row 3", "done done done done"),
        ("slip-550.csv", "yield is 550 in row 4, far from its other values, 30 to 90", "done done done done"),
        ("struck-out.xlsx", "Set aside as struck out: row 2", "pending done done done"),
        ("failed-with-reason.csv", "", "done failed done done"),
    ],
)
def test_each_sheet_is_accounted_for(name, message, statuses, study):
    text = said(study.tell, CASES / f"tell-{name}")
    assert message in text and bool(message) == bool(text) and study.to_frame().status.tolist() == statuses.split()


def test_a_doubtful_status_is_a_question_and_any_other_is_named(study):
    with pytest.raises(sz.SpreadZooError, match=r"'redo' and 'discard' count\?.*replace="):
        study.tell(CASES / "tell-status-words.csv")
    assert len(study.pending()) == 4
    receipt = study.tell(
        CASES / "tell-status-words.csv", replace={"status": {"redo": "failed", "discard": "cancelled"}}
    )
    assert (receipt.added, receipt.failed, receipt.cancelled) == ([1, 3], [2], [4])
    assert "'reviewed' were recorded as done" in said(study.tell, RESULTS[:1].assign(status="reviewed"))


def test_a_flag_keeps_a_row_waiting_and_a_slip_is_judged_by_earlier_sheets(study):
    assert "because of 'valid_yield': row 1" in said(study.tell, RESULTS.assign(valid_yield=[1, 0, 1, 1]))
    assert study.pending().id.tolist() == [2]
    assert "yield is -999" in said(study.tell, {"id": 2, "yield": -999, "cost": 5}, dry_run=True)


def test_a_row_that_is_set_aside_later_is_said_to_count_still(study):
    study.tell(RESULTS)
    assert "still counts" in said(study.tell, CASES / "tell-struck-out.xlsx")
    assert "still counts" in said(study.tell, RESULTS.assign(Valid=["x", "", "x", "x"]))


def test_a_constraint_holds_within_the_precision_of_weighing(study):
    study.tell(CASES / "tell-weighed-off.csv")
    assert study.front().to_frame()[["id", "g1"]].to_numpy().tolist() == [[1, 0]]
    assert f"leaves out id 1, whose settings break {SUM!r}" in said(study.tell, {"id": 1, "resin": 63, "yield": 90})
    assert study.to_frame(explain=True).why_not_on_front[0] == f"it breaks {SUM}"


def test_an_inequality_is_excused_only_if_the_plan_met_it():
    study = sz.Study({"a": (0, 100), "b": (0, 100)}, {"y": "max"}, constraints="a + b <= 80")
    study.tell({"a": 50, "b": 30, "y": None})
    assert not said(study.tell, {"id": 1, "a": 50.2, "y": 1})
    assert "id 2" in said(study.tell, {"a": 40.2, "b": 40, "y": 2}) and study.front().F.tolist() == [[1]]


def test_remarks_and_reasons_are_exported_and_survive_a_round_trip(study):
    sheet = pd.read_csv(CASES / "tell-failed-with-reason.csv").assign(
        Operator="AB", Remarks=["=1+1", "", "cloudy", "007"]
    )
    sheet.to_csv("told.csv", index=False)
    assert run("ask s.study --pending --out told.csv") == 2
    assert not said(study.tell, "told.csv") and run("status s.study --out all.csv") == 0
    exported = pd.read_csv("all.csv", keep_default_na=False)
    assert exported.Remarks.tolist() == ["'=1+1", "", "cloudy", "007"] and set(exported.Operator) == {"AB"}
    assert exported.failure_reason.tolist() == ["", "gelled", "", ""]
    assert exported.why_not_on_front[:3].tolist() == ["", "it failed", "id 1 is at least as good in every objective"]
    before = study.to_frame()
    assert len(study.tell("all.csv").unchanged) == 4 and study.to_frame().equals(before)
    assert run("ask s.study --pending --out told.csv") == 0  # the study now holds all that the sheet did
    assert sz.read_history("s.study").failure_reason[1] == "gelled"
    study.retry()
    assert study.to_frame().earlier_attempt[1] == "failed: AB; gelled"


def test_a_new_column_is_named_once_unless_a_library_supplied_it(study):
    assert "Kept as remarks, which the models do not read: 'humidity'" in said(study.tell, RESULTS.assign(humidity=41))
    assert not said(study.tell, RESULTS.drop(columns="id").assign(humidity=[40, 41, 42, 43]))
    assert study.to_frame().humidity.tolist() == [40, 41, 42, 43]
    library = RESULTS.drop(columns="id").assign(temp=25, price=3.5)
    assert not said(study.tell, study.ask(1, candidates=library).assign(**{"yield": 50, "cost": 4}))


def test_a_functions_error_is_the_reason_of_its_failure():
    def fn(a):
        return a if a > 0.5 else 1 / 0

    study = sz.Study({"a": (0, 1)}, {"y": "min"})
    said(study.optimize, fn, 6, 6)
    assert set(study.to_frame().query("status == 'failed'").failure_reason) == {"ZeroDivisionError: division by zero"}


def test_a_change_names_the_results_that_leave_the_front(study):
    study.tell(RESULTS)
    assert "off the front: id 1." in said(study.change, {"temp": (20, 80)})
    assert study.to_frame(explain=True).why_not_on_front[:2].tolist() == ["it is outside the bounds of temp", ""]


def test_planned_rows_are_named_and_ask_says_where_they_went():
    variables = {"temp": (25, 100), "time": (0.5, 16), "conc": (0, 2), "solvent": sz.Choice(["Toluene", "THF", "MeCN"])}
    study, path = sz.Study(variables, GOALS), CASES / "done-and-planned.csv"
    assert "are now pending as ids 25, 26" in said(study.tell, path)
    assert "more are pending" in said(study.ask, 3, candidates=path)


def test_the_commands_say_what_they_did(study, capsys):
    study.tell(RESULTS.assign(cost=[8, 5, 6, 7]))
    assert (
        run("status s.study")
        == run("new t.study --variables a=0:1 --minimize y")
        == run("ask t.study --out t.csv")
        == 0
    )
    out, err = capsys.readouterr()
    assert "Best yield: 90, in id 1.\nBest cost: 5, in id 2." in out and "last improved with id 3" in out
    assert "y (minimise)" in err and "Wrote 5 designs" in err and "spread-zoo study tell t.study t.csv" in err


def mixtures():
    study = sz.Study(dict.fromkeys("abc", (0, 100)), {"cost": "min"}, "m.study", constraints="a + b + c == 100")
    X = 100 * np.random.default_rng(0).dirichlet([2] * 3, 30)
    study.tell(pd.DataFrame(X, columns=list("abc")).assign(cost=1 + 5 * X[:, 0] / 100))
    return study


@pytest.mark.slow
def test_in_a_mixture_the_other_parts_make_up_for_a_change(study, capsys):
    log = mixtures()._log()
    region = log.definition.region
    X = background_designs(region, np.random.default_rng(0))
    # On the mixture this cost is 1 + 5 a / 100, although its formula never reads a.
    indices = total_indices(lambda X: 6 - 5 * X[:, 1:].sum(1, keepdims=True) / 100, X, 1, region)[:, 0]
    assert indices[0] > 0.9 > 0.5 > indices[1:].max()
    curve = partial_dependence(log, Models(log), X, 0, 3)
    np.testing.assert_allclose(curve.mean[:, 0], 1 + 5 * curve.designs[:, 0] / 100, atol=0.15)
    assert run("predict m.study --design a=40 b=40 c=40") == 0
    out, err = capsys.readouterr()
    assert "design 1 breaks 'a + b + c == 100'" in err and len(str(pd.read_csv(io.StringIO(out)).cost[0])) < 12


@pytest.mark.slow
def test_a_result_that_spans_decades_has_positive_intervals():
    rng = np.random.default_rng(0)
    known, new = (pd.DataFrame(rng.random((n, 3)), columns=list("abc")) for n in (30, 200))
    known.loc[:1] = [[0, 0, 0], [1, 1, 1]]

    def viscosity(t):
        return 10 ** (4 * t.a + t.b)

    study = sz.Study(dict.fromkeys("abc", (0, 1)), {"v": "min"})
    said(study.tell, known.assign(v=viscosity(known) * np.exp(0.1 * rng.normal(size=30))))
    frame = study.predict(new)
    assert (frame.v > 1.645 * frame.v_std).all() and frame.v_low.min() > 0
    assert viscosity(new).between(frame.v_low, frame.v_high).mean() > 0.75
    log = study._log()
    assert partial_dependence(log, Models(log), background_designs(log.definition.region, rng), 0, 3).low.min() > 0
