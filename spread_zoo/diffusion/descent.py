"""Multiple-gradient descent (Désidéri 2012), for a whole batch of points."""

import numpy as np


def min_norm_weights(gram: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the weights (n, m) of the shortest convex combination of each point's gradients.

    `gram` (n, m, m) holds the inner products of the gradients, and `active` (n, m) marks those that take part. This is
    an active-set method: it solves for the objectives in the current set, then adds or removes one.
    """
    n, m = active.shape
    if m == 2:  # the foot of the perpendicular on a segment
        a, b, c = gram[:, 0, 0], gram[:, 0, 1], gram[:, 1, 1]
        first = np.clip((c - b) / np.maximum(a - 2 * b + c, 1e-300), 0, 1)
        first = np.where(active[:, 0] == active[:, 1], first, active[:, 0])
        return np.stack([first, 1 - first], 1)
    eye, rows = np.eye(m), np.arange(n)
    size = np.einsum("nii->ni", gram).max(1)[:, None, None]
    gram = gram / np.where(size > 0, size, 1.0) + 1e-10 * eye
    support = active.copy()
    support[~support.any(1)] = True
    for _ in range(2 * m):
        system = np.where(support[:, :, None] & support[:, None], gram, eye)
        weights = np.linalg.solve(system, support[..., None].astype(float))[..., 0]
        weights /= weights.sum(1, keepdims=True)
        along = np.einsum("nij,nj->ni", gram, weights)
        missed = np.where(active & ~support, along - (along * weights).sum(1, keepdims=True), 0.0)
        negative = weights.min(1) < 0
        wanted = ~negative & (missed.min(1) < -1e-9)
        if not (negative.any() or wanted.any()):
            break
        support[rows[negative], weights[negative].argmin(1)] = False
        support[rows[wanted], missed[wanted].argmin(1)] = True
    weights = np.maximum(weights, 0)
    return weights / weights.sum(1, keepdims=True)


def gram_matrix(J: np.ndarray) -> np.ndarray:
    return np.einsum("nid,njd->nij", J, J)


def combine(weights: np.ndarray, J: np.ndarray) -> np.ndarray:
    """Return the weighted sum (n, d) of the gradients J (n, m, d)."""
    return np.einsum("nm,nmd->nd", weights, J)


def descent_direction(
    J: np.ndarray, active: np.ndarray, at_low: np.ndarray, at_high: np.ndarray, passes: int = 3
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a direction (n, d) against which every active objective falls, without leaving the box.

    Gradients are first scaled to length 1, so the units of an objective do not matter. The other results are the
    weights (n, m) of the unscaled gradients in the direction, and a mask (n, d) of the coordinates that may move.
    """
    length = np.sqrt(np.einsum("nmd,nmd->nm", J, J))
    active = active & (length > 1e-150)
    inverse = np.where(active, 1 / np.maximum(length, 1e-150), 0.0)
    unit = J * inverse[..., None]
    free = np.ones_like(at_low)
    for _ in range(passes):
        weights = min_norm_weights(gram_matrix(unit * free[:, None]), active)
        direction = combine(weights, unit)
        now_free = ~((at_low & (direction > 0)) | (at_high & (direction < 0)))
        if (now_free == free).all():
            break
        free = now_free
    return direction * free, weights * inverse, free
