import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from spread_zoo.constraints.projection import project
from spread_zoo.diffusion.descent import combine, descent_direction, gram_matrix, min_norm_weights
from spread_zoo.diffusion.spreading import perturbation, repulsion
from spread_zoo.engine.paper import BANDWIDTH, kernel_gradient
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import fitted_jacobian

sizes = given(st.integers(1, 8), st.integers(1, 12), st.integers(0, 999))


@sizes
def test_min_norm_equals_scipys(m, d, seed):
    J = np.random.default_rng(seed).normal(size=(4, m, d))
    ours = combine(min_norm_weights(gram_matrix(J), np.ones((4, m), dtype=bool)), J)
    for gradients, direction in zip(J, ours, strict=True):
        weights = nnls(np.vstack([gradients.T, np.full(m, 1e4)]), np.append(np.zeros(d), 1e4))[0]
        np.testing.assert_allclose(direction, weights @ gradients, atol=1e-4)


@sizes
def test_the_direction_descends_on_all_objectives_even_when_perturbed(m, d, seed):
    rng = np.random.default_rng(seed)
    J, inside = rng.normal(size=(4, m, d)), np.zeros((4, d), dtype=bool)
    direction, *_ = descent_direction(J * 10.0 ** rng.integers(-9, 9, (m, 1)), np.ones((4, m), bool), inside, inside)
    turned = direction + perturbation(J, direction, rng.normal(size=(4, d)), 0.9)
    assert (np.einsum("nmd,nd->nm", J, turned) > -1e-6).all()


def test_a_coordinate_held_at_a_bound_is_left_out():
    J, low = np.array([[[100.0, 1], [100, 2]]]), np.array([[True, False]])
    direction, _, free = descent_direction(J, np.ones((1, 2), bool), low, np.zeros_like(low))
    assert free.tolist() == [[False, True]] and direction[0, 0] == 0 < direction[0, 1]


def test_repulsion_pushes_an_end_outward():
    others = np.column_stack([np.linspace(0, 0.5, 6), np.linspace(1, 0.5, 6)])
    assert repulsion((others[-1] - others[-4:])[None], np.array([[[1.0], [-1.0]]]), np.ones((1, 2)))[0, 0] > 0.05


def test_the_paperskernel_gradient_equals_autograds():
    F = np.random.default_rng(0).random((6, 2))
    F[1] = F[0] + 4e-4
    Y = torch.tensor(F, requires_grad=True)
    squared = torch.pdist(Y) ** 2
    torch.exp(-squared / (BANDWIDTH * squared.detach().median().item() / np.log(6))).mean().backward()
    assert Y.grad.abs().max() > 1
    np.testing.assert_allclose(kernel_gradient(F), Y.grad, atol=1e-8)


def test_slopes_are_recovered_from_evaluated_points():
    rng = np.random.default_rng(0)
    U, A, zeros = rng.random((50, 5)), rng.normal(size=(3, 5)), np.zeros(50)
    points = Points(U, U @ A[:2].T, U @ A[2:].T, zeros, zeros, zeros, zeros)
    np.testing.assert_allclose(fitted_jacobian(points[:3], points), [A] * 3, atol=1e-2)


def test_restoring_respects_both_the_constraint_and_the_box():
    U = np.array([[0.05, 0.9]])
    goal = project(U, U, U.sum(1, keepdims=True) - 0.5, np.ones((1, 1, 2)))
    np.testing.assert_allclose(goal, [[0, 0.5]], atol=1e-3)
