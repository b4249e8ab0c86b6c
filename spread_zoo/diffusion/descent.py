"""Multiple-gradient descent (Désidéri 2012), for a whole batch of points in float64."""

import numpy as np

from spread_zoo.utils.array_api import Array, beside, can_skip, namespace, solve


def min_norm_weights(gram: Array, active: Array) -> Array:
    """Return the weights (n, m) of the shortest convex combination of each point's gradients.

    `gram` (n, m, m) holds the inner products of the gradients, and `active` (n, m) marks those that take part. This is
    an active-set method: it solves for the objectives in the current set, then adds or removes one.
    """
    xp, m = namespace(gram), active.shape[1]
    if m == 2:  # the foot of the perpendicular on a segment
        a, b, c = gram[:, 0, 0], gram[:, 0, 1], gram[:, 1, 1]
        first = ((c - b) / (a - 2 * b + c).clip(min=1e-300)).clip(0, 1)
        first = xp.where(active[:, 0] == active[:, 1], first, xp.ones_like(first) * active[:, 0])
        return xp.stack([first, 1 - first], 1)
    eye, objective = beside(gram, np.eye(m)), beside(gram, np.arange(m))
    size = xp.amax(xp.einsum("nii->ni", gram), 1)[:, None, None]
    gram = gram / xp.where(size > 0, size, 1.0) + 1e-10 * eye
    support, ones = active | ~active.any(1)[:, None], xp.ones_like(gram[:, 0])
    for _ in range(2 * m):
        system = xp.where(support[:, :, None] & support[:, None], gram, eye)
        weights = solve(system, (ones * support)[..., None])[..., 0]
        weights = weights / weights.sum(1)[:, None]
        along = xp.einsum("nij,nj->ni", gram, weights)
        missed = xp.where(active & ~support, along - (along * weights).sum(1)[:, None], 0.0)
        negative = xp.amin(weights, 1) < 0
        wanted = ~negative & (xp.amin(missed, 1) < -1e-9)
        if can_skip(negative | wanted):
            break
        support = support & ~(negative[:, None] & (objective == weights.argmin(1)[:, None]))
        support = support | (wanted[:, None] & (objective == missed.argmin(1)[:, None]))
    weights = weights.clip(min=0)
    return weights / weights.sum(1)[:, None]


def gram_matrix(J: Array) -> Array:
    return namespace(J).einsum("nid,njd->nij", J, J)


def combine(weights: Array, J: Array) -> Array:
    """Return the weighted sum (n, d) of the gradients J (n, m, d)."""
    return namespace(J).einsum("nm,nmd->nd", weights, J)


def descent_direction(
    J: Array, active: Array, at_low: Array, at_high: Array, passes: int = 3
) -> tuple[Array, Array, Array]:
    """Return a direction (n, d) against which every active objective falls, without leaving the box.

    Gradients are first scaled to length 1, so the units of an objective do not matter. The other results are the
    weights (n, m) of the unscaled gradients in the direction, and a mask (n, d) of the coordinates that may move.
    """
    xp = namespace(J)
    length = xp.sqrt(xp.einsum("nmd,nmd->nm", J, J))
    active = active & (length > 1e-150)
    inverse = xp.where(active, 1 / length.clip(min=1e-150), 0.0)
    unit = J * inverse[..., None]
    free = xp.ones_like(at_low)
    for _ in range(passes):
        weights = min_norm_weights(gram_matrix(unit * free[:, None]), active)
        direction = combine(weights, unit)
        now_free = ~((at_low & (direction > 0)) | (at_high & (direction < 0)))
        if can_skip(now_free != free):
            break
        free = now_free
    return direction * free, weights * inverse, free
