"""Asking for designs and telling their results, before any model is fitted."""

import shlex
import shutil
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import spread_zoo as sz
from spread_zoo.cli import main

VARIABLES = {"heat": (20, 80), "coats": sz.Integer(1, 5), "base": sz.Choice(["=oil", "water"])}
GOALS = {"cost": "min", "gloss": "max"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return sz.Study(VARIABLES, GOALS, "study.db", n_initial=100)


def measured(batch):
    return batch.assign(cost=batch.heat * batch.coats / 7, gloss=np.sqrt(batch.heat) + batch.coats)


def test_results_come_in_any_order_and_in_part(study):
    results = measured(study.ask(4))
    assert list(results) == ["id", *VARIABLES, *GOALS]
    assert study.tell(results.iloc[[3, 0]]).added == [4, 1]
    study.tell(results.iloc[[1]][["id", "cost"]])
    assert study.to_frame().status.tolist() == ["done", "partial", "pending", "done"]
    assert study.pending().id.tolist() == [2, 3]
    study.tell(results.iloc[[1, 2]].assign(cost=[np.nan, results.cost[2]]))
    pd.testing.assert_frame_equal(sz.Study.open("study.db").to_frame(), results.assign(status="done"))


@pytest.mark.parametrize("columns", [[], ["id"]])
def test_telling_twice_adds_nothing_and_repeats_are_kept(study, columns):
    results = measured(study.ask(3)).iloc[[0, 1, 2, 1]].drop(columns=columns)
    results.iloc[3, -1] += 0.5
    assert len(study.tell(results).added) == 4
    results.to_csv("again.csv", float_format="%.15g")
    with pytest.warns(UserWarning, match="Column 1 has no name"):  # the frame's index
        receipt = study.tell("again.csv")
    assert len(receipt.unchanged) == 4 and study.to_frame().gloss.tolist() == results.gloss.tolist()


def test_a_correction_warns_and_survives_telling_the_old_table_again(study):
    earlier = pd.DataFrame({"heat": [30, 40], "coats": 2, "base": "water", "cost": [5, 600], "gloss": [1, 2]})
    study.tell(earlier)
    with pytest.warns(UserWarning, match="id 2: cost was 600.0 and is now 6.0"):
        assert study.tell({"id": 2, "cost": 6}).corrected == [2]
    study.tell(earlier)
    assert study.front().F.tolist() == [[5, 1], [6, 2]]


def test_the_told_settings_replace_the_asked_ones(study):
    results = measured(study.ask(2))
    study.tell(results.assign(heat=[results.heat[0] + 1, np.nan]))
    assert study.to_frame().heat.tolist() == [results.heat[0] + 1, results.heat[1]]
    with pytest.warns(UserWarning, match="heat was"):
        study.tell(measured(study.ask(1, fixed={"heat": 75})).assign(heat=100))


def test_failed_and_cancelled_designs_are_not_asked_again():
    study = sz.Study({"k": sz.Integer(1, 3), "c": sz.Choice(["a", "b"])}, 2, n_initial=50)
    first = study.ask(4)
    receipt = study.tell(first.assign(f1=["failed", "Cancelled", None, 1], f2=[None, None, None, np.inf]))
    assert (receipt.failed, receipt.cancelled, receipt.waiting) == ([1, 4], [2], [3])
    with pytest.warns(UserWarning, match="Only 2 designs are left"):
        assert not pd.concat([first, study.ask(4)])[["k", "c"]].duplicated().any()


@pytest.mark.parametrize(
    "column, value, message",
    [
        ("id", 99, "row 2, column 'id': 99 is not an id"),
        ("cost", "12..5", "row 2, column 'cost'.*not a number"),
        ("heat", 500, "row 2, column 'heat'.*from 20 to 80"),
        ("coats", 2.5, "whole numbers"),
        ("base", "watr", "Did you mean 'water'"),
    ],
)
def test_one_bad_cell_refuses_the_whole_table(study, column, value, message):
    results = measured(study.ask(3)).astype(object)
    results.loc[2, column] = value
    with pytest.raises(sz.SpreadZooError, match=message):
        study.tell(results)
    assert len(study.pending()) == 3


def test_percent_signs_cannot_change_the_unit_midway(study):
    results = measured(study.ask(3))
    study.tell(results[:2])
    with pytest.raises(sz.SpreadZooError, match="percent signs"):
        study.tell(results[2:].assign(gloss="9%"))


def test_a_weighed_mixture_counts_as_meeting_its_sum():
    study = sz.Study({"a": (0, 100), "b": (0, 100), "c": (0, 100)}, 2, constraints="a + b + c == 100", n_initial=9)
    batch = study.ask(8)
    assert np.allclose(batch.a + batch.b + batch.c, 100)
    study.tell(batch.round(1).assign(f1=range(8), f2=range(8, 0, -1)))
    assert len(study.front()) == 8 and study.front().feasible


def test_other_files_are_refused_and_left_untouched(study, tmp_path):
    (tmp_path / "text.db").write_text("a,b\n1,2\n")
    shutil.copy("study.db", "newer.db")
    for name, statement in (("other.db", "CREATE TABLE t (a)"), ("newer.db", "PRAGMA user_version = 99")):
        with closing(sqlite3.connect(name)) as db:
            db.execute(statement)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, message in (("text.db", "not a study"), ("other.db", "not a study"), ("newer.db", "upgrade")):
        for call in (sz.Study.open, lambda path: sz.Study(VARIABLES, GOALS, path)):
            with pytest.raises(sz.SpreadZooError, match=message):
                call(name)
    with pytest.raises(sz.SpreadZooError, match="other variables"):
        sz.Study(VARIABLES | {"heat": (20, 90)}, GOALS, "study.db")
    with pytest.raises(sz.SpreadZooError, match="no study at"):
        sz.Study.open("absent.db")
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_schema_1_opens_whole_and_goes_on(root, tmp_path):
    study = sz.Study.open(shutil.copy(root / "tests/fixtures/study-v1.db", tmp_path))
    pd.testing.assert_frame_equal(study.to_frame(), pd.read_csv(root / "tests/fixtures/study-v1.csv"))
    batch = study.ask(2)
    assert batch.id.tolist() == [13, 14] and (batch.heat <= 30 * batch.coats).all()


def test_the_loop_on_the_command_line(tmp_path, monkeypatch, capsys):
    def run(words):
        return main(["study", *shlex.split(words)])

    monkeypatch.chdir(tmp_path)
    new = "new s.db --variables heat=20:80 coats=1:5:int base==oil,water --minimize cost --maximize gloss"
    assert [run(new), run(new), run("front s.db"), run("ask s.db -n 4 --out batch.csv")] == [0, 2, 2, 0]
    batch = pd.read_csv("batch.csv")
    assert batch[list(GOALS)].isna().all(axis=None) and set(batch.base) == {"'=oil", "water"}
    measured(batch)[:3].to_csv("batch.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert run("ask s.db --out batch.csv") == run("ask s.db --out s.db") == 2
    assert "Tell them first" in capsys.readouterr().err
    assert run("tell s.db batch.csv") == run("ask s.db --pending --out batch.csv") == 0
    assert pd.read_csv("batch.csv").id.tolist() == [4]
    assert run("status s.db --plot s.png --out all.csv") == run("front s.db --out front.csv") == 0
    assert "1 pending, 3 done" in capsys.readouterr().out and (tmp_path / "s.png").stat().st_size > 5000
    assert pd.read_csv("front.csv").cost.min() == pytest.approx(measured(batch)[:3].cost.min())


@pytest.mark.parametrize("first, second", [("85%", 62), (62, "85%"), ("5 g", "700 mg"), (28, "1.2 k")])
def test_a_column_keeps_one_scale_across_sheets(study, first, second):
    study.ask(2)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        study.tell({"id": 1, "gloss": first})
    with pytest.raises(sz.SpreadZooError, match=f"'{second}'.*earlier"):
        sz.Study.open("study.db").tell({"id": 2, "gloss": second})


def test_cells_formatted_as_percentages_are_on_a_scale_too(study):
    study.ask(3)
    book = Workbook()
    book.active.append(["id", "cost", "gloss"])
    book.active.append([1, 3, 0.85])
    book.active["C2"].number_format = "0%"
    book.save("one.xlsx")
    study.tell({"id": 2, "gloss": 62})
    with pytest.raises(sz.SpreadZooError, match="units="):
        study.tell("one.xlsx")
    with pytest.warns(UserWarning, match="'85%' was read as 85"):
        study.tell(sz.read_table("one.xlsx", units={"gloss": "%"}))
    assert study.to_frame().gloss.tolist()[:2] == [85, 62]


@pytest.mark.parametrize("columns", [[], ["id"]])
@pytest.mark.parametrize("rounded", [lambda x: x.round(1), lambda x: x.round(), lambda x: (x / 5).round() * 5])
def test_rounded_settings_answer_the_waiting_designs_and_correct_nothing(study, columns, rounded):
    exact = measured(study.ask(8)).drop(columns=columns)
    sheet = exact.assign(heat=rounded(exact.heat))
    assert study.tell(exact[:2]).added == [1, 2]
    receipt = study.tell(sheet)
    assert (receipt.unchanged, receipt.added) == ([1, 2], [3, 4, 5, 6, 7, 8])
    assert len(study.tell(exact).unchanged) == len(study.to_frame()) == 8


@pytest.mark.parametrize("design", [{"id": 1}, {"heat": 30, "coats": 2, "base": "water"}])
def test_a_list_for_one_design_is_not_two_experiments(study, design):
    study.ask(1)
    with pytest.raises(sz.SpreadZooError, match="'gloss' has 2 values for one design"):
        study.tell(design | {"cost": (15, 0.1), "gloss": [3, 0.2]})
    assert study.to_frame().status.tolist() == ["pending"]
