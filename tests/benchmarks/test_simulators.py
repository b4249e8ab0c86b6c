"""The built-in simulators, against calculations that share no code with them."""

import numpy as np
import pytest
from scipy.linalg import expm

import spread_zoo as sz
from spread_zoo.benchmarks import coating, reactor, truss


def test_the_truss_meets_its_limits_at_the_textbook_optimum():
    """The lightest design within 2 in and 25 ksi weighs 5060.85 lb, and its fifth bar is fully stressed."""
    areas = np.array([[30.5218, 0.1, 23.1999, 15.2229, 0.1, 0.5514, 7.4572, 21.0364, 21.5284, 0.1]])
    np.testing.assert_allclose(sz.get_problem("truss").evaluate(areas), [[5060.85, 2]], rtol=1e-4)
    assert truss.simulate(areas)["stress5"] == pytest.approx(25, rel=1e-3)


def test_the_reactor_follows_its_rate_equations():
    temperatures = np.linspace(380, 310, 12)
    amounts = np.array([1.0, 0.0])
    for kelvin in temperatures:
        k1, k2, k3 = [1, 0.25, 0.08] * np.exp(np.array([5000, 9500, 3000]) * (1 / 340 - 1 / kelvin))
        amounts = expm(np.array([[-k1 - k3, 0], [k1, -k2]]) * 1.5 / 12) @ amounts
    product, hours, _ = sz.get_problem("reactor").evaluate([[1.5, *temperatures]])[0]
    assert product == pytest.approx(amounts[1])
    assert hours == 1.5


def test_a_reactor_at_one_temperature_is_warmed_once_and_kept_warm():
    product, _, heat = sz.get_problem("reactor").evaluate([[2] + [340] * 12])[0]
    assert product == pytest.approx((np.exp(-0.25 * 2) - np.exp(-1.08 * 2)) / (1.08 - 0.25))
    assert heat == pytest.approx(1.16 * 42 + 0.4 * 42 * 2)


def test_bare_glass_reflects_as_fresnel_says():
    np.testing.assert_allclose(sz.get_problem("coating").evaluate(np.zeros((1, 10))), (0.52 / 2.52) ** 2)


def test_quarter_waves_reflect_as_the_textbook_says():
    thicknesses = 900 / 4 / np.array([[2.35, 1.46] * 5])
    admittance = 1.52 * (1.46 / 2.35) ** 10
    expected = ((1 - admittance) / (1 + admittance)) ** 2
    assert coating.reflectance(thicknesses, np.array([900.0])) == pytest.approx(expected)


@pytest.mark.parametrize("module", [truss, reactor, coating])
def test_a_variant_is_a_related_problem(module):
    X = np.array([[0.7 * low + 0.3 * high for low, high in module.VARIABLES.values()]])
    base, varied = ([module.simulate(X, variant)[name] for name in module.OBJECTIVES] for variant in (0, 1))
    assert 0.001 < np.abs(np.log(np.divide(varied, base))).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["truss", "reactor", "coating"])
def test_solve_finds_a_front_within_the_reference_point(name):
    problem = sz.get_problem(name)
    assert sz.solve(problem, model=None, max_evals=300, seed=0).hypervolume(problem.ref_point) > 0
