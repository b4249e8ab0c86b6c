import copy
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch

import spread_zoo as sz
from spread_zoo.cli import main

VARIABLES = {"heat": (20, 90), "base": sz.Choice(["NaOH", "max", "untried"])}


def truth(frame):
    return 0.5 * frame["heat"] + 10 * (frame["base"] == "max")


def study_with_results(path=None):
    study = sz.Study(VARIABLES, {"yield": "max", "heat": "min"}, path)
    past = pd.DataFrame({"heat": np.linspace(20, 60, 10), "base": ["NaOH", "max"] * 5})
    study.tell(past.assign(**{"yield": truth(past)}))
    return study


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return study_with_results("lab.study")


def test_every_form_of_designs_gets_the_same_true_answer_and_changes_nothing(study, tmp_path):
    before = (tmp_path / "lab.study").read_bytes()
    frame = pd.DataFrame({"base": ["NaOH", "max"], "heat": [33.0, 51.0], "note": "x"}, index=["a", "b"])
    frame.to_csv("designs.csv", sep=";", decimal=",", index=False)
    with torch.no_grad():
        answer = study.predict(frame)
    assert list(answer) == ["yield", "yield_std"] and list(answer.index) == ["a", "b"]
    np.testing.assert_allclose(answer["yield"], truth(frame), atol=0.3)
    assert answer["yield_std"].between(0, 1, inclusive="neither").all()
    rows = [[33, "NaOH"], [51, "max"]]
    for designs in (frame.to_dict("list"), frame.to_dict("records"), rows, np.array([[33, 0], [51, 1]]), "designs.csv"):
        np.testing.assert_array_equal(study.predict(designs), answer)
    np.testing.assert_allclose(study.predict({"heat": 33, "base": "NaOH"}), answer[:1], atol=1e-7)
    assert study.predict(frame[:0]).shape == (0, 2)
    assert (tmp_path / "lab.study").read_bytes() == before


@pytest.mark.parametrize(
    "designs, message",
    [
        ({"heat": 30}, "base"),
        ({"heat": 30, "base": "KOH"}, "Unknown label 'KOH'"),
        ({"heat": [30, np.nan], "base": "NaOH"}, "missing"),
        ({"heat": [1, 2], "base": ["NaOH"]}, "not a table"),
        ([[30, 0.5]], "not the index"),
        ([[1e300, 0]], "too far"),
        (np.zeros((2, 3)), "shape"),
    ],
)
def test_bad_designs_are_refused(study, designs, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        study.predict(designs)


def test_repeats_of_two_designs_are_too_few():
    study = sz.Study(VARIABLES, {"yield": "max"})
    study.tell({"heat": [30, 40] * 4, "base": "NaOH", "yield": range(8)})
    with pytest.raises(sz.SpreadZooError, match=r"too few results.*has 2"):
        study.predict([[35, 0]])


def test_designs_far_from_the_results_get_a_warning_and_a_wider_spread(study):
    with pytest.warns(UserWarning, match=r"2 of 3 designs: heat is 90, and was tried from 20 to 60; base = untried"):
        std = study.predict([[40, "NaOH"], [90, "NaOH"], [40, "untried"]])["yield_std"]
    assert std[1:].min() > 5 * std[0]

    together = sz.Study({"a": (0, 1), "b": (0, 1)}, 1)
    line = np.linspace(0, 1, 8)
    together.tell({"a": line, "b": line, "f1": line})
    with pytest.warns(UserWarning, match="no result lies near design 2"):
        together.predict([[0.4, 0.45], [0, 1]])


def test_failures_targets_and_an_added_outcome():
    study = sz.Study({"dose": (0, 1)}, {"ph": sz.Target(7.0)})
    dose = np.linspace(0, 1, 12)
    study.tell({"dose": dose, "ph": [4 + 8 * x if x < 0.7 else "failed" for x in dose]})
    with pytest.warns(UserWarning, match="No colour is known"):
        study.change(outcomes=["colour"])
    with pytest.warns(UserWarning, match="A model of colour needs"):
        answer = study.predict({"dose": [0.2, 0.85]})
    assert answer["ph"][0] == pytest.approx(5.6, abs=0.1) and answer["colour"].isna().all()
    assert answer["failure_chance"][0] < 0.3 < 0.6 < answer["failure_chance"][1]


def test_many_designs_take_little_memory(study):
    X = np.column_stack([np.linspace(20, 60, 100_000), np.zeros(100_000)])
    study.predict(X[:1])
    tracemalloc.start()
    answer = study.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(answer["yield"], X[:, 0] / 2, atol=0.5)
    assert peak < 30e6


def test_the_command_writes_designs_and_predictions_and_spares_its_input(study, tmp_path, capsys):
    command = ["study", "predict", "lab.study"]
    assert main([*command, "--design", "heat=33", "base=NaOH", "--out", "one.csv"]) == 0
    assert main([*command, "one.csv", "--out", "two.xlsx"]) == 0
    expected = study.predict([[33, 0]], variables=True)
    assert list(expected) == ["heat", "base", "yield", "yield_std"]
    for written in (pd.read_csv("one.csv"), pd.read_excel("two.xlsx")):
        pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=0.05)  # the file is rounded
    (tmp_path / "mine.csv").write_text("heat,base\n1,2\n")
    for name in ("one.csv", "mine.csv", "lab.study"):
        assert main([*command, "one.csv", "--out", name]) == 2
    assert capsys.readouterr().err.count("error:") == 3


def test_tell_ignores_the_expected_columns(study):
    study.tell({"heat": 41.5, "base": "max", "yield": None})
    twin = copy.deepcopy(study)
    sheet = study.pending(expected=True).drop(columns="status")
    assert list(sheet)[-2:] == ["expected_yield", "expected_yield_std"]
    assert sheet["expected_yield"][0] == pytest.approx(30.75, abs=0.3)
    assert study.tell(sheet).waiting == [11]
    told = sheet.assign(**{"yield": 28.0})
    study.tell(told)
    twin.tell(told[["id", "yield"]])
    pd.testing.assert_frame_equal(study.to_frame(), twin.to_frame())


def test_expectations_without_models_are_empty_and_do_not_clash_with_other_names():
    study = sz.Study({"heat": (20, 90)}, {"yield": "max"}, outcomes=["expected yield"])
    with pytest.warns(UserWarning, match="expected values are empty"):
        sheet = study.ask(2, expected=True)
    assert sheet.shape == (2, 6) and sheet.iloc[:, 2:].isna().all(axis=None)
    study.tell(sheet.fillna(1.0).assign(**{"yield": 5.0}))
    assert study.to_frame()["expected yield"].isna().all()
