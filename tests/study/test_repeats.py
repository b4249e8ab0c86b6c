"""Repeated experiments, standard errors, and telling a front's table back to a study."""

import shlex

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

GOALS = {"yield": "max", "cost": "min"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = sz.Study({"heat": (20, 90)}, GOALS, "s.study", n_initial=99)
    study.ask(2)
    return study


@pytest.mark.parametrize("columns, drift", [([], 0), (["id"], 0), ([], 0.1)])
def test_a_lucky_repeat_does_not_make_the_front(study, columns, drift):
    sheet = study.pending()[["id", "heat"]].iloc[[0] * 4 + [1] * 4].drop(columns=columns)
    sheet = sheet.assign(heat=sheet.heat + drift * np.arange(8), cost=1, **{"yield": [50, 48, 49, 75, 70, 71, 69, 70]})
    study.tell(sheet)
    front = study.front()
    assert front.to_frame().drop(columns="heat").to_dict("records") == [{"yield": 70, "cost": 1, "id": 2, "repeats": 4}]
    assert sorted(front.history()["yield"]) == sorted(study.to_frame()["yield"]) == sorted(sheet["yield"])
    assert study.tell(front.to_frame().assign(cost=2)).unchanged == [2]
    front.to_csv("front.csv")
    assert main(shlex.split("study front s.study --out front.csv")) == 0


def test_constraints_use_the_means_of_repeats_without_the_failed_ones():
    study = sz.Study({"heat": (20, 90)}, 1, outcomes=["purity"], constraints="purity >= 0.9")
    study.tell({"heat": [30, 30, 50, 50, 50], "f1": [1, 1, 2, 4, "failed"], "purity": [0.95, 0.8, 0.875, 1, 0]})
    table = study.front().to_frame()
    assert list(table) == ["heat", "f1", "g1", "purity", "id", "repeats"]
    assert table.drop(columns="g1").to_numpy().tolist() == [[50, 3, 0.9375, 3, 2]]


def test_a_front_seeds_another_study_whatever_its_ids(study):
    study.tell({"heat": [25, 35, 85], "yield": [1, 2, 3], "cost": [1, 2, 3]})
    other = sz.Study({"heat": (20, 90)}, GOALS)
    other.tell({"heat": [50, 60, 70], "yield": 0, "cost": 9})
    with pytest.warns(UserWarning, match="from elsewhere"):
        assert other.tell(study.front().to_frame()).added == [4, 5, 6]


@pytest.mark.parametrize(
    "told",
    [
        {"id": 1, "yield": 50, "cost": (15, 0.1)},
        [{"id": 1, "yield": (50, None), "cost": (np.float64(15), 0.1)}],
        pd.DataFrame({"id": [1], "yield": 50, "cost": [(15, 0.1)]}),
        {"id": 1, "yield": 50, "cost": "15 ± 0.1"},
        "id;yield;cost\n1;50;15+/-0,1",
        "id,yield,cost,cost_std\n1,50,15,0.1",
        "id,yield,cost,cost_std,Cost SEM\n1,50,15,0.2,0.1",
        "id,yield,cost (g),cost error (mg)\n1,50,15,100",
        "id,yield,cost,sd_cost,expected cost,expected_cost_std\n1,50,15,0.1,12,7",
    ],
)
def test_a_result_may_come_with_its_error(study, tmp_path, told):
    if isinstance(told, str):
        (tmp_path / "told.csv").write_text(told + "\n")
        told = "told.csv"
    assert study.tell(told).added == study.tell(told).unchanged == [1]
    frame = sz.Study.open("s.study").to_frame()
    assert frame.drop(columns="heat").loc[0].to_dict() == {
        "id": 1,
        "yield": 50,
        "cost": 15,
        "status": "done",
        "cost_sem": pytest.approx(0.1),
    }
    assert np.isnan(frame.cost_sem[1])
    assert study.tell(frame).unchanged == [1]


@pytest.mark.parametrize(
    "cell, unit, error",
    [
        ("85% ± 2%", None, 0.02),
        ("85% ± 2", "%", 2),
        ("85 ± 2 %", None, 2),
        ("(7 ± 1) g", None, 1),
        ("5 g ± 20 mg", None, 0.02),
        ("50 g ± 2%", None, 1),
        ("1.5 ± 0.1 g", "mg", 100),
        ("1e+3 ± 2e+1", None, 20),
        ("1e+3", None, np.nan),
        ("7 (3)", None, np.nan),
    ],
)
def test_an_error_is_in_the_unit_of_its_value(cell, unit, error):
    np.testing.assert_allclose(sz.read_table({"y": [cell]}, units=unit and {"y": unit}).errors("y"), [error])


def test_an_error_can_be_told_later_and_a_correction_discards_it(study):
    study.tell({"id": [1, 2], "yield": (50, 60), "cost": (1, 2)})
    study.tell({"id": 1, "cost": None, "cost_sem": 0.5})
    assert study.to_frame()[["yield", "cost_sem"]].fillna(0).to_numpy().tolist() == [[50, 0.5], [60, 0]]
    with pytest.warns(UserWarning, match="cost was 1.0 and is now 3.0"):
        study.tell({"id": 1, "cost": 3})
    assert "cost_sem" not in study.to_frame()


def test_invalid_errors_and_objectives_with_similar_names_are_not_read_as_errors(study):
    with pytest.raises(sz.SpreadZooError, match="result and its error"):
        study.tell({"id": 1, "cost": (15, -1)})
    for cell in ("timeout", -3, "2%"):
        with pytest.warns(UserWarning, match="not taken as the error of cost"):
            study.tell({"id": 1, "yield": 1, "cost": 15, "cost error": cell})
    assert "cost_sem" not in study.to_frame()
    robust = sz.Study({"heat": (20, 90)}, {"cost": "min", "cost_std": "min"})
    robust.tell({"heat": 30, "cost": 1, "cost_std": 2})
    assert list(robust.to_frame()) == ["id", "heat", "cost", "cost_std", "status"]


def test_a_sheet_with_errors_may_be_overwritten_once_they_are_told(study, tmp_path):
    sheet, ask = tmp_path / "sheet.csv", shlex.split("study ask s.study -n 1 --out sheet.csv")
    sheet.write_text("id,yield,yield_std,cost\n1,50,2,15 ± 0.1\n")
    study.tell(sheet)
    sheet.write_text("id,yield,yield_std,cost\n1,50,2,15 ± 0.3\n")
    assert main(ask) == 2
    assert study.tell(sheet).added == [1] and main(ask) == 0
