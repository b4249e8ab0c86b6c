import csv

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space


def front_of(F, objectives=None, variables=((0, 9),)):
    F = np.array(F, dtype=float)
    X = np.arange(len(F), dtype=float)[:, None]
    return sz.Front(X, F, F[:, :0], Space(variables), Objectives(objectives or F.shape[1]))


def test_maximised_objectives_keep_their_sign():
    front = front_of([[1, 10], [2, 50], [8, 60]], {"cost": "min", "gain": "max"})
    assert front.hypervolume({"cost": 10, "gain": 0}) == 10 + 6 * 50 + 2 * 60
    assert front.igd_plus([[1, 13]]) == 1
    assert front.pick().name == 1
    assert front.pick({"gain": 1})["gain"] == 60 and front.pick([1, 0])["cost"] == 1


def test_a_concave_front_has_its_middle_picked():
    angles = np.linspace(0, np.pi / 2, 9)
    assert front_of(np.column_stack([np.sin(angles), np.cos(angles)])).pick().name == 4


def test_csv_keeps_every_digit(tmp_path):
    front = front_of(np.random.default_rng(0).normal(size=(4, 2)))
    front.to_csv(tmp_path / "new" / "front.csv")
    back = pd.read_csv(tmp_path / "new" / "front.csv")
    pd.testing.assert_frame_equal(back, front.to_frame())
    assert list(back) == ["x1", "f1", "f2"]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    front = front_of([[-1], [2], [3]], {"@größe": "min"}, {"=a": sz.Choice(["=1+1", "-x", 'a,"b"\nc'])})
    front.to_csv(tmp_path / "front.csv")
    assert (tmp_path / "front.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "front.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=a", "'@größe"], ["'=1+1", "-1.0"], ["'-x", "2.0"], ['a,"b"\nc', "3.0"]]


@pytest.mark.parametrize("m", [1, 2, 3, 6])
def test_pictures_name_every_objective(m, tmp_path):
    front = front_of(np.random.default_rng(0).random((5, m)), {f"$\\bad{j}$": "min" for j in range(m)})
    front.plot(tmp_path / "front.png")
    front.plot(tmp_path / "front.svg")
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")
    assert all(f"bad{j}" in (tmp_path / "front.svg").read_text() for j in range(m))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda f: f.hypervolume([1]), "2 finite numbers"),
        (lambda f: f.pick([-1, 1]), "negative"),
        (lambda f: f.pick({"f3": 1}), "Unknown objective"),
        (lambda f: f.igd_plus([1, 2]), "shape"),
        (lambda f: f.plot("front.jpeg"), "must end in"),
    ],
)
def test_bad_arguments_raise(call, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        call(front_of([[1, 2]]))
