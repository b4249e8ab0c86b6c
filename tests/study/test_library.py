import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

VARIABLES = {"heat": (20, 80), "solvent": sz.Choice(["water", "ether"])}
OBJECTIVES = {"yield": "max", "cost": "min"}


@pytest.fixture
def library():
    heat = np.random.default_rng(0).uniform(20, 80, 12)
    names = [f"=C{row}" for row in range(12)]
    columns = {"id": range(501, 513), "name": names, "heat": heat, "solvent": ["water", "ether"] * 6}
    return pd.DataFrame(columns | {"status": "cancelled", "yield": 99.0, "yield sd": 3.0})


def test_a_study_asks_for_each_row_once_and_is_told_the_frame_back(library):
    study = sz.Study(VARIABLES, OBJECTIVES, n_initial=20)
    asked = study.ask(8, candidates=library)
    assert list(asked) == ["id", "heat", "solvent", "library_id", "name", "library_status"]
    assert study.to_frame()["yield"].isna().all()
    assert study.pending(candidates=library)["name"].tolist() == asked["name"].tolist()
    assert study.tell(asked.assign(**{"yield": asked["heat"], "cost": 1.0})).added == asked["id"].tolist()
    with pytest.warns(UserWarning, match="Only 4"):
        asked = pd.concat([asked, study.ask(8, candidates=library)]).sort_values("library_id")
    for column in ("name", "heat", "solvent"):
        assert asked[column].tolist() == library[column].tolist()
    with pytest.warns(UserWarning, match="Only 0"):
        assert study.ask(1, candidates=library).empty


def test_optimize_ends_with_the_library_and_keeps_to_the_constraints(library):
    study = sz.Study(VARIABLES, OBJECTIVES, constraints="heat <= 60", n_initial=20)
    with pytest.warns(UserWarning, match="Only"):
        front = study.optimize(lambda heat, solvent: (heat, heat), 30, candidates=library).to_frame()
    allowed = library[library["heat"] <= 60].set_index("name")["heat"]
    assert sorted(study.to_frame()["heat"]) == sorted(allowed)
    assert allowed[front["name"]].tolist() == front["heat"].tolist()
    with pytest.raises(sz.SpreadZooError, match="no row that meets the constraints"):
        study.ask(candidates=library[library["heat"] > 60])


def test_the_command_writes_a_sheet_that_can_be_told_and_then_replaced(library, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    library.to_csv("library.csv", index=False)
    sz.Study(VARIABLES, OBJECTIVES, "lab.study", n_initial=20)
    ask = ["study", "ask", "lab.study", "-n", "3", "--candidates", "library.csv", "--out"]
    assert main([*ask, "next.csv"]) == 0
    sheet = pd.read_csv("next.csv")
    assert sheet["yield"].isna().all()
    assert sheet["name"].tolist() == [f"'=C{number - 501}" for number in sheet["library_id"]]
    sheet = sheet.assign(**{"yield": [1, 2, 3], "cost": [4, 5, 6]})
    sheet.assign(name="spilt").to_csv("remarks.csv", index=False)
    sheet.to_csv("next.csv", index=False)
    assert main(["study", "tell", "lab.study", "next.csv"]) == 0
    assert capsys.readouterr().err.splitlines()[1:] == ["3 added."]
    assert main([*ask, "next.csv"]) == 0
    assert pd.read_csv("next.csv")["id"].tolist() == [4, 5, 6]
    assert main([*ask, "remarks.csv"]) != 0
    assert main([*ask, "library.csv", "--overwrite"]) != 0


def test_a_fixed_variable_chooses_among_the_rows_or_is_filled_in(library):
    study = sz.Study(VARIABLES, OBJECTIVES, n_initial=20)
    asked = study.ask(3, fixed={"solvent": "ether"}, candidates=library)
    rows = library.set_index("name").loc[asked["name"]]
    assert set(rows["solvent"]) == set(asked["solvent"]) == {"ether"}
    assert rows["heat"].tolist() == asked["heat"].tolist()
    asked = study.ask(2, fixed={"heat": 60}, candidates={"solvent": ["ether", "water"], "shelf": ["E", "W"]})
    assert sorted(asked[["heat", "solvent", "shelf"]].to_numpy().tolist()) == [[60, "ether", "E"], [60, "water", "W"]]


def test_rows_that_miss_a_sum_by_rounding_are_counted():
    study = sz.Study({"a": (0, 1), "b": (0, 1)}, OBJECTIVES, constraints="a + b == 1")
    with pytest.warns(UserWarning, match="has 1 that miss only narrowly"):
        asked = study.ask(1, candidates={"a": [0.25, 0.333, 0.5], "b": [0.75, 0.666, 0.9]})
    assert asked["a"].tolist() == [0.25]
