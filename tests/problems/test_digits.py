from decimal import Decimal

import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.constraints.region import Region
from spread_zoo.problems.digits import rounded
from spread_zoo.spaces.space import Space


@pytest.mark.parametrize(
    "variable, value, expected",
    [
        ((20, 120), 79.54098270274699, 79.5),
        ((0, 5e6), 1234567.8, 1235000),
        ((1e-30, 2e-30), 1.23456e-30, 1.235e-30),
        ((1e6, 1e6 + 1), 1000000.12345, 1000000.123),
        ((-1, 1), -1e-7, 0),
        ((0.12345, 2), 0.12345, 0.124),
        (sz.Real(1e-6, 1, log=True), 1.23456e-5, 1.23e-5),
        (sz.Real(0, 1, step=1 / 16), 0.0625, 0.0625),
        ((0.123456, 0.123456), 0.123456, 0.123456),
    ],
)
def test_a_value_is_rounded_to_about_a_thousandth_of_its_range(variable, value, expected):
    assert repr(rounded(Region(Space([variable])), np.array([[value]])).item()) == repr(float(expected))


@pytest.mark.parametrize("highs, decimals", [([100] * 6, 1), ([100, 5, 30, 1, 100, 100], 3)])
def test_a_mixture_sums_exactly_in_its_digits(highs, decimals):
    space = Space([(0, high) for high in highs])
    region = Region(space, ["x1 + x2 + x3 + x4 + x5 + x6 == 100", "count(x1, x2, x3, x4, x5, x6) <= 4"])
    X = np.unique(space.decode(region.sample(100, np.random.default_rng(0))).round(11), axis=0)
    R = rounded(region, X)
    assert all(sum(Decimal(repr(value)) for value in row) == 100 for row in R.tolist())
    assert (R.round(decimals) == R).all(1).mean() > 0.95 and (R[X == 0] == 0).all()
    assert (abs(R - X) <= 0.0025 * space.high).all()


def test_one_setting_takes_the_digits_that_a_curved_equality_needs():
    space = Space(dict.fromkeys("abc", (1, 11)))
    region = Region(space, ["a * b == 17", "c <= a / 3"])
    R = rounded(region, space.decode(region.sample(30, np.random.default_rng(0))))
    assert np.allclose(R[:, 0] * R[:, 1], 17, rtol=1e-8) and (3 * R[:, 2] <= R[:, 0] + 1e-12).all()
    assert np.median((R.round(2) == R).sum(1)) == 2


def test_designs_stay_apart_from_each_other_and_from_tried_ones():
    space = Space([(0, 1)])
    X = np.c_[[0.50012, 0.50024, 0.50012, 0.70004]]
    assert rounded(Region(space), X, taken=np.array([[0.7]]))[:, 0].tolist() == [0.5, 0.5002, 0.5, 0.70004]


def test_a_study_stores_what_it_shows_and_optimize_keeps_every_digit():
    study = sz.Study({"heat": (20, 120), "time": (0, 1)}, 1, n_initial=50)
    asked = study.ask(3, fixed={"time": 0.123456})
    assert asked.heat.equals(asked.heat.round(1)) and set(asked.time) == {0.123456}
    assert study.to_frame().heat.tolist() == asked.heat.tolist()
    seen = []
    study.optimize(lambda heat, time: seen.append(heat) or time, 2)
    assert len(seen) == 2 and all(heat != round(heat, 4) for heat in seen)


@pytest.mark.parametrize("constraints", [None, "a + b + c == 1"])
def test_initial_designs_do_not_depend_on_the_batch_size(constraints):
    whole, split = (sz.Study(dict.fromkeys("abc", (0, 1)), 1, constraints=constraints, n_initial=50) for _ in range(2))
    assert np.array_equal(whole.ask(9), np.vstack([split.ask(3) for _ in range(3)]))
