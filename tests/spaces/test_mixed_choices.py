"""Options of several types come back as they were given."""

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz


def depth_problem(options):
    def fn(depth, x):
        place = [(type(option), option) for option in options].index((type(depth), depth))
        return place + x, x - place

    return sz.Problem.from_function(fn, {"depth": sz.Choice(options), "x": (0, 1)}, 2)


def typed(values):
    return {(type(value), value) for value in values}


@pytest.mark.parametrize("options", [[None, 3, 10], [None, "auto"], [None, 0.5, True], [2, "2", 2.5]])
def test_frames_hold_the_options_and_serve_as_a_start(options, tmp_path):
    problem = depth_problem(options)
    front = sz.solve(problem, model=None, max_evals=60, effort="low", state=tmp_path / "run.state")
    for frame in (front.to_frame(), front.history(), sz.read_history(tmp_path / "run.state")):
        assert typed(frame.depth) == typed(options)
    again = sz.solve(problem, model=None, start=front.to_frame(), max_evals=len(front))
    assert again.X.tolist() == front.X.tolist()


def test_a_study_asks_for_the_options_and_is_told_them():
    options = [None, 3, 10]
    study = sz.Study(depth_problem(options).space.variables, 2)
    asked = study.ask(6)
    assert typed(asked.depth) == typed(options)
    assert len(study.tell(asked.assign(f1=asked.x, f2=1 - asked.x)).added) == 6
    assert study.to_frame().depth.tolist() == asked.depth.tolist()


@pytest.mark.parametrize("options", [[2, "2"], [None, "None"], [True, "True"], [None, ""]])
def test_options_that_a_sheet_cannot_tell_apart_are_refused_before_any_experiment(options):
    study = sz.Study({"depth": sz.Choice(options)}, 2)
    for call in (study.ask, lambda: study.tell({"depth": [options[0]], "f1": [1], "f2": [2]})):
        with pytest.raises(sz.SpreadZooError, match="look the same in a table"):
            call()
    assert not len(study.to_frame())


@pytest.mark.filterwarnings("ignore:No design can be trusted")
def test_a_tables_empty_cell_is_the_option_none():
    rng = np.random.default_rng(0)
    depth, x = pd.Series([None, 3, 10] * 10, dtype=object), rng.random(30)
    table = pd.DataFrame({"depth": depth, "x": x, "cost": x + depth.notna(), "loss": 1 - x + depth.notna()})
    variables = {"depth": sz.Choice([None, 3, 10]), "x": (0, 1)}
    front = sz.propose(table, {"cost": "min", "loss": "min"}, variables, n=4, verbose=False)
    assert front.surrogate.config["training"]["examples"] == 30 and None in front.to_frame().depth.tolist()
