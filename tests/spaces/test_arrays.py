"""Variables with a shape, and whole numbers on a log scale."""

import pickle

import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.cli import declarations
from spread_zoo.spaces.space import Space

VARIABLES = {"h": sz.Real(0.1, 2, shape=3), "ribs": sz.Integer(1, 5, shape=(2, 2)), "w": (1, 2)}
NAMES = ["h_1", "h_2", "h_3", "ribs_1", "ribs_2", "ribs_3", "ribs_4", "w"]


def panel(h, ribs, w):
    assert h.shape == (3,) and ribs.shape == (2, 2) and ribs.dtype.kind == "i"
    return {"mass": w * h.sum() + ribs[0, 1], "sag": (h**-3).sum() / ribs.sum()}


OBJECTIVES = {"mass": "min", "sag": "min"}


def test_an_array_is_one_argument_and_many_columns():
    table = sz.solve(sz.Problem.from_function(panel, VARIABLES, OBJECTIVES), max_evals=30).to_frame()
    assert list(table) == [*NAMES, "mass", "sag"]
    np.testing.assert_allclose(table.mass, table.w * (table.h_1 + table.h_2 + table.h_3) + table.ribs_2)


def test_variables_that_are_only_numbered_alike_stay_apart():
    def layers(t_1, t_2):
        return {"f1": t_1, "f2": 2 - t_1 - t_2, "t": t_1 + t_2}

    front = sz.solve(sz.Problem.from_function(layers, {"t_1": (0, 1), "t_2": (0, 1)}, 2, "t <= 1"), max_evals=40)
    assert front.G.shape[1] == 1 and (front.X.sum(1) <= 1).all()


def test_arrays_survive_records_and_pickles():
    space = Space(VARIABLES)
    for copy in (Space.from_records(space.to_records()), pickle.loads(pickle.dumps(space)), Space(space.variables)):
        assert copy.shapes == {"h": (3,), "ribs": (2, 2)} and copy.names == NAMES


def test_a_stored_study_keeps_its_arrays_through_a_change(tmp_path):
    study = sz.Study(VARIABLES, OBJECTIVES, constraints="h <= 1.5", path=tmp_path / "s.db")
    study.change(variables={f"h_{i}": (0.2, 2) for i in (1, 2, 3)})
    study = sz.Study.open(tmp_path / "s.db")
    study.optimize(panel, max_evals=6)
    table = study.to_frame()
    assert table.mass.notna().all() and (table[NAMES[:3]] <= 1.5).all(axis=None)


def test_a_family_passes_arrays_too():
    variables = {"h": VARIABLES["h"], "ribs": VARIABLES["ribs"]}
    family = sz.Family.from_function(panel, variables, {"w": (1, 2)}, OBJECTIVES, "max(h) <= w")
    assert sz.solve(family.at([1.25]), max_evals=30).history()[NAMES[:3]].max(axis=None) <= 1.25
    with pytest.raises(sz.SpreadZooError, match="'load' cannot have a shape"):
        sz.Family(lambda X, T: X, [(0, 1)], {"load": sz.Real(0, 1, shape=2)}, 1)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sz.Real(0, 1, shape=0), "shape"),
        (lambda: sz.Real(0, 1, shape=(2, 1.5)), "shape"),
        (lambda: sz.Integer(0, 9, log=True), "needs low above 0"),
        (lambda: Space({"h": sz.Real(0, 1, shape=(10**6, 10**6))}), "10,000 variables"),
        (lambda: Space({"h": sz.Real(0, 1, shape=2), "h_2": (0, 1)}), "h_2"),
        (lambda: sz.Problem.from_numpy(print, {"h": sz.Real(0, 1, shape=2)}, {"h": "min"}), "is an array"),
        (lambda: sz.Problem.from_function(lambda h_1, h_2: 0, {"h": sz.Real(0, 1, shape=2)}, 1), "keywords h:"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        make()


def test_a_log_integer_is_whole_and_spread_over_its_decades():
    space = Space({"n": sz.Integer(1, 4096, log=True)})
    X = space.decode(space.snap(np.linspace(0, 1, 1001)[:, None]))
    assert (X % 1 == 0).all() and (X[0, 0], X[500, 0], X[-1, 0]) == (1, 64, 4096)
    every = np.arange(1.0, 4097)[:, None]
    np.testing.assert_array_equal(space.decode(space.encode(every)), every)
    assert Space.from_records(space.to_records()).variables == space.variables
    assert Space([sz.Integer(1, 9)]).to_records() == [{"name": "x1", "type": "integer", "low": 1, "high": 9}]


def test_a_study_asks_for_log_integers():
    asked = sz.Study({"n": sz.Integer(1, 4096, log=True), "x": (0, 1)}, 2).ask(16)
    assert asked.n.dtype.kind == "i" and 5 <= (asked.n <= 64).sum() <= 11


def test_the_command_line_has_both():
    assert declarations.variables(["n=1:4096:int:log", "h=0.1:2:shape=5", "k=1:4:int:shape=2"]) == {
        "n": sz.Integer(1, 4096, log=True),
        "h": sz.Real(0.1, 2, shape=5),
        "k": sz.Integer(1, 4, shape=2),
    }
