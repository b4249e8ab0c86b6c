"""The input warp, learnt from values or from gradients."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from spread_zoo.surrogates.input_warping import KumaraswamyWarp

POWERS = np.array([2.5, 0.4, 1.0])


def bent(U):
    V = U**POWERS
    return np.column_stack([V.sum(1), ((V - 0.5) ** 2).sum(1), V[:, 0] * V[:, 1] + V[:, 2]])


@pytest.mark.parametrize("seed", range(3))
def test_any_warp_is_a_monotone_map_of_the_box_with_an_inverse(seed):
    rng, warp = np.random.default_rng(seed), KumaraswamyWarp(np.array([True, True, False]))
    warp.logs = rng.uniform(-1, 1, (2, 3))
    U = np.vstack([np.zeros(3), np.sort(rng.uniform(0.01, 0.99, (20, 3)), axis=0), np.ones(3)])
    V = warp(U)
    assert (np.diff(V, axis=0) > 0).all() and (V[:, 2] == U[:, 2]).all() and (V[[0, -1]] == U[[0, -1]]).all()
    np.testing.assert_allclose(warp.inverse(V), U, atol=1e-9)
    np.testing.assert_allclose(warp.slope(U[9]), approx_fprime(U[9], warp).diagonal(), rtol=1e-4)
    assert (warp(np.full(3, 1.5)) == 1.5).all()  # a study predicts beyond its ranges


def test_values_show_how_each_variable_is_bent():
    middles = []
    for U in np.random.default_rng(0).random((5, 40, 3)):
        warp = KumaraswamyWarp(np.ones(3, bool))
        warp.fit_values(U, bent(U))
        middles.append(warp(np.full(3, 0.5)))
    np.testing.assert_allclose(np.median(middles, 0), 0.5**POWERS, atol=0.16)  # with no warp, it is off by 0.32


def test_gradients_show_it_too():
    U, warp = np.random.default_rng(0).uniform(0.02, 0.98, (15, 3)), KumaraswamyWarp(np.ones(3, bool))
    warp.fit_gradients(U, np.array([approx_fprime(u, lambda u: bent(u[None])[0]) for u in U]))
    np.testing.assert_allclose(warp(np.full(3, 0.5)), 0.5**POWERS, atol=0.16)
