"""The two terms that keep guided points apart: repulsion and perturbation."""

import numpy as np

from spread_zoo.diffusion.descent import combine, gram_matrix
from spread_zoo.utils.array_api import Array, beside, namespace, solve


def repulsion(offsets: Array, J: Array, normal: Array) -> Array:
    """Return a move (n, d) that slides each point along the front, away from its neighbours.

    `offsets` (n, k, m) leads from each of k neighbours to the point, in scaled objectives. J holds the derivatives of
    those objectives, and `normal` the direction across the front. The move follows the gradient of a Gaussian kernel
    as wide as the local spacing, so an end of the front moves outward.
    """
    xp = namespace(J)
    distance = xp.sqrt((offsets**2).sum(2))
    kernel = xp.exp(-0.5 * (distance / distance.mean(1).clip(min=1e-12)[:, None]) ** 2)
    push = xp.einsum("nk,nkm->nm", kernel / kernel.sum(1)[:, None], offsets)
    normal = normal / xp.linalg.norm(normal, axis=1).clip(min=1e-300)[:, None]
    push = push - normal * (push * normal).sum(1)[:, None]
    # The shortest move with that effect, damped because the gradients are dependent on the front.
    gram = gram_matrix(J)
    damping = 0.02 * xp.einsum("nii->ni", gram) + 1e-12
    return combine(solve(gram + damping[..., None] * beside(J, np.eye(J.shape[1])), push[..., None])[..., 0], J)


def perturbation(J: Array, direction: Array, delta: Array, rho: float) -> Array:
    """Return γδ of SPREAD's equation 14: `rho` times the longest multiple of `delta` that keeps a descent direction.

    If `delta` harms no objective, the result is `rho` times as long as the direction.
    """
    xp = namespace(J)
    a = xp.einsum("nmd,nd->nm", J, direction).clip(min=0)
    b = xp.einsum("nmd,nd->nm", J, delta)
    limit = xp.amin(xp.where(b < 0, a / (-b).clip(min=1e-100), np.inf), 1)
    same_length = xp.linalg.norm(direction, axis=1) / xp.linalg.norm(delta, axis=1).clip(min=1e-300)
    return rho * xp.minimum(limit, same_length)[:, None] * delta
