import magpylib
import numpy as np
import pytest
import torch
from pymoo.problems import get_problem as pymoo_problem

import spread_zoo as sz
from spread_zoo.benchmarks.families import magnetic_field


@pytest.mark.parametrize("name", ["solar", "uav"])
def test_a_family_matches_the_values_of_its_authors(name, shared):
    family = sz.get_family(name)
    for row in np.loadtxt(shared / f"problems/values/{name}.csv", delimiter=",", skiprows=1):
        F = family.at(row[family.n_var : -2]).evaluate(row[: family.n_var])
        np.testing.assert_allclose(F[0], row[-2:], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_pdtlz_is_pymoos_dtlz_at_a_power(number):
    X = np.random.default_rng(0).random((9, 8))
    expected = pymoo_problem(f"dtlz{number}", n_var=8, n_obj=2).evaluate(X**0.85)
    np.testing.assert_allclose(sz.get_family(f"pdtlz{number}").at(0.85).evaluate(X), expected)


def test_the_sifters_field_equals_magpylibs():
    gap, length, thickness = 0.04, 0.03, 0.01
    edge, magnets = gap / 2, []
    for width in length * np.array([1, 2, 1, 1, 2]):
        for side in (1, -1):
            size, place = (width, thickness, 1000), (side * (edge + width / 2), 0, 0)
            magnets.append(magpylib.magnet.Cuboid(polarization=(1, 0, 0), dimension=size, position=place))
        edge += width + gap
    x, y = np.linspace(-0.05, 0.05, 7), np.full(7, -0.008)

    def strength(dy):
        return np.linalg.norm(magpylib.getB(magnets, np.column_stack([x, y + dy, 0 * x]), sumup=True), axis=1)

    ours, slope = magnetic_field(*(torch.tensor(np.array([part])) for part in ([gap, length, thickness], x, y)))
    np.testing.assert_allclose(ours[0], strength(0), rtol=1e-4)
    np.testing.assert_allclose(slope[0], (strength(1e-5) - strength(-1e-5)) / 2e-5, rtol=1e-2)


def test_an_upright_lamp_matches_a_hand_calculation():
    design = [0.1, 0.01, 0.01, 0.39, 0.3, 0.3, 0, 0, 0]
    _, mass, distance = sz.get_family("lamp").at({"height": 1.0}).evaluate(design)[0]
    assert 10 * mass == pytest.approx(2.4662 + 0.8397 + 0.3, abs=1e-3)
    assert distance == pytest.approx(1)
