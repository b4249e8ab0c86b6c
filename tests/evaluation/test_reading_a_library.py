import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.evaluation.library import read_library
from spread_zoo.spaces.space import Space
from spread_zoo.tables import layout

SPACE = Space({"heat": sz.Real(20, 80, step=0.1), "dose": (0, 1), "solvent": sz.Choice(["water", "ether"])})
DESIGNS = [[20.3, 0.25, 0], [80, 1 / 3, 1], [45.5, 0, 1]]
CLEAN = {"heat": [20.3, 80, 45.5], "dose": [0.25, 1 / 3, 0], "solvent": ["water", "ether", "ether"]}


def written(tmp_path, text):
    (tmp_path / "library.csv").write_text(text)
    return tmp_path / "library.csv"


def test_every_form_gives_the_same_designs(tmp_path):
    frame = pd.DataFrame(CLEAN).rename(columns={"heat": "Heat (°C)"}).iloc[:, ::-1]
    frame.to_csv(tmp_path / "german.csv", sep=";", decimal=",", index=False)
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    forms = [frame, CLEAN, frame.to_dict("records"), DESIGNS, np.array(DESIGNS), *tmp_path.iterdir()]
    for form in forms:
        assert read_library(form, SPACE).X.tolist() == DESIGNS


def test_invalid_rows_are_counted_once_each_and_named(tmp_path):
    rows = ["30,0.5,water", "30.0,0.50,Water", "90,7,water", "95,0,water", "30.05,0,water", "40,,ether", "40,1,oil"]
    with pytest.warns(UserWarning) as caught:
        library = read_library(written(tmp_path, "\n".join(["heat,dose,solvent", *rows, "50,1,ether"])), SPACE)
    assert library.X.tolist() == [[30, 0.5, 0], [50, 1, 1]]
    (message,) = (str(warning.message) for warning in caught)
    for part in (
        "2 of 8 rows",
        "2 outside the bounds of heat",
        "first '90' in row 4",
        "1 between the values of heat",
        "1 with no value of dose (first in row 7)",
        "1 with an unknown label of solvent",
        "1 with the design of an earlier row (first in row 3)",
    ):
        assert part in message


def test_rounding_errors_are_snapped_to_the_step():
    frame = pd.DataFrame({"heat": np.float32([20.3, 79.9]), "dose": [0.1 * 3 / 0.3, 0.5], "solvent": "water"})
    assert read_library(frame, SPACE).X[:, :2].tolist() == [[20.3, 1], [79.9, 0.5]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (CLEAN | {"heat": [293, 353, 318]}, "no row to choose. It has 3 outside the bounds of heat"),
        (CLEAN | {"dose": [0.1, "much", 0.2]}, "row 1, column 'dose': 'much' is not a number"),
        ({"heat": [30], "doze": [0], "solvent": ["water"]}, "needs a column.*'dose'.*doze"),
        (pd.DataFrame(CLEAN)[:0], "has no rows"),
        ([[30, 0, 2]], "solvent = 2 in row 0"),
        (np.zeros((100_001, 3)), "limit of 100,000 rows"),
        (pd.DataFrame({"heat": range(100_001)}), "limit of 100,000 rows"),
    ],
)
def test_a_library_that_cannot_be_used_says_why(given, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        read_library(given, SPACE)


def test_a_long_file_is_refused_before_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "MAX_ROWS", 120_000)  # reading on would meet this other limit
    with pytest.raises(sz.SpreadZooError, match="limit of 100,000 rows"):
        read_library(written(tmp_path, "heat,dose\n" + "30,1\n" * 200_000), SPACE)


def test_a_fixed_variable_chooses_rows_or_is_filled_in():
    space = Space({"heat": (20, 80), "solvent": sz.Choice(["ether"]), "speed": (5, 5)})
    assert read_library(CLEAN, space).X.tolist() == [[80, 0, 5], [45.5, 0, 5]]
    with pytest.raises(sz.SpreadZooError, match="3 with another heat, which is fixed at 60"):
        read_library(CLEAN, Space({"heat": (60, 60), "dose": (0, 1)}))


def test_further_columns_stay_as_written_and_results_are_dropped(tmp_path):
    text = "ID,code,heat,dose,solvent,price,Yield (%),yield_std\n5,007,30,0,water,1.5,80,1\n6,12,40,0,water,,90,2\n"
    library = read_library(written(tmp_path, text), SPACE, ["yield"], ["id"])
    found = pd.DataFrame(library.beside(library.X[::-1]))
    expected = pd.DataFrame({"library_ID": [6, 5], "code": ["12", "007"], "price": [np.nan, 1.5]})
    pd.testing.assert_frame_equal(found, expected)
    barcodes = [2**60 + 1, 2**60 + 2, 3]
    library = read_library(pd.DataFrame(CLEAN | {"barcode": barcodes, "lot": list("123"), "dry": False}), SPACE)
    assert library.further["lot"].tolist() == list("123") and library.further["dry"].tolist() == [False] * 3
    assert list(map(int, library.further["barcode"])) == barcodes
