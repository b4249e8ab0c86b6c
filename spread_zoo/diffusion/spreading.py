"""The two terms that keep guided points apart: repulsion and perturbation."""

import numpy as np

from spread_zoo.diffusion.descent import combine, gram_matrix
from spread_zoo.pareto.neighbours import nearest


def repulsion(Y: np.ndarray, J: np.ndarray, normal: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return a move (n, d) that slides each point along the front, away from its neighbours among `others`.

    Y holds the points' scaled objectives, J their derivatives, and `normal` the direction across the front. The move
    follows the gradient of a Gaussian kernel as wide as the local spacing, so an end of the front moves outward.
    """
    distance, index = nearest(others, Y, 2 * Y.shape[1])
    width = np.maximum(distance.mean(1, keepdims=True), 1e-12)
    kernel = np.exp(-0.5 * (distance / width) ** 2)
    push = np.einsum("nk,nkm->nm", kernel / kernel.sum(1, keepdims=True), Y[:, None] - others[index])
    normal = normal / np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-300)
    push -= normal * (push * normal).sum(1, keepdims=True)
    # The shortest move with that effect, damped because the gradients are dependent on the front.
    gram = gram_matrix(J)
    damping = 0.02 * np.einsum("nii->ni", gram) + 1e-12
    return combine(np.linalg.solve(gram + damping[..., None] * np.eye(Y.shape[1]), push[..., None])[..., 0], J)


def perturbation(J: np.ndarray, direction: np.ndarray, delta: np.ndarray, rho: float) -> np.ndarray:
    """Return γδ of SPREAD's equation 14: `rho` times the longest multiple of `delta` that keeps a descent direction.

    If `delta` harms no objective, the result is `rho` times as long as the direction.
    """
    a = np.maximum(np.einsum("nmd,nd->nm", J, direction), 0)
    b = np.einsum("nmd,nd->nm", J, delta)
    limit = np.where(b < 0, a / np.maximum(-b, 1e-100), np.inf).min(1)
    same_length = np.linalg.norm(direction, axis=1) / np.maximum(np.linalg.norm(delta, axis=1), 1e-300)
    return rho * np.minimum(limit, same_length)[:, None] * delta
