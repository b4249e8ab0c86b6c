"""Variables, and the mapping between the user's units and the unit box."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spread_zoo as sz
from spread_zoo.spaces.space import Space

MIXED = {
    "width": (-2, 5),
    "rate": sz.Real(1e-9, 1e3, log=True),
    "count": sz.Integer(-3, 4),
    "gauge": sz.Choice([8, 0.5, 2]),
    "metal": sz.Choice(["steel", "brass", "tin"]),
    "fixed": (3, 3),
}


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_every_point_of_the_box_is_a_valid_design_and_comes_back(u):
    space, U = Space(MIXED), np.array([u])
    X = space.decode(U)
    assert (space.low <= X).all() and (space.high >= X).all()
    assert X[0, 2] in range(-3, 5) and X[0, 3] in (0.5, 2, 8) and X[0, 4] in (0, 1, 2) and X[0, 5] == 3
    np.testing.assert_allclose(space.encode(X), space.snap(U), atol=1e-12)
    np.testing.assert_array_equal(space.array(pd.DataFrame(space.columns(X))), X)


def test_bounds_are_reached_exactly_and_records_round_trip():
    space = Space(MIXED)
    X = space.decode(np.array([[0.0] * 6, [1.0] * 6]))
    assert X.tolist() == [[-2, 1e-9, -3, 0.5, 0, 3], [5, 1e3, 4, 8, 2, 3]]
    assert space.columns(X)["metal"] == ["steel", "tin"]
    assert Space.from_records(space.to_records()).variables == space.variables


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Space({"a": (2, 1)}), "'a'.*reversed"),
        (lambda: Space([(0, np.inf)]), "finite"),
        (lambda: Space([0, 1]), r"'x1' must be \(low, high\)"),
        (lambda: Space([]), "from 1 to"),
        (lambda: sz.Real(0, 1, log=True), "above 0"),
        (lambda: sz.Integer(0.5, 3), "whole number"),
        (lambda: sz.Choice("abc"), "list of options"),
        (lambda: sz.Choice([1, 1]), "twice"),
    ],
)
def test_an_invalid_variable_is_refused(make, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        make()


def test_real_shows_its_arguments_and_still_refuses_a_step_in_third_place():
    assert list(inspect.signature(sz.Real).parameters)[:3] == ["low", "high", "log"]
    with pytest.raises(sz.SpreadZooError, match="third argument is log"):
        sz.Real(8, 9.8, 0.1)


def test_a_space_with_steps_from_release_0_2_still_decodes():
    """That release pickled a `Grid` for each variable with a step, and the class no longer exists."""
    from spread_zoo.problems.grid import Grid

    old = Space([sz.Real(0, 1, step=0.25)])
    vars(old)["_grids"] = {0: Grid.__new__(Grid)}
    space = Space.__new__(Space)
    space.__setstate__(vars(old))
    assert pickle.loads(pickle.dumps(space)).decode(np.array([[0.3]])).tolist() == [[0.25]]
