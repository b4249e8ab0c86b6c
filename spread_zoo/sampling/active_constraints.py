"""Keeping guided moves feasible, on the constraints' linear models."""

import numpy as np

from spread_zoo.sampling.descent import combine, gram_matrix

MOST_ACTIVE = 16  # the nearest walls that a point heeds, which bounds the size of the linear systems


def _walls(G: np.ndarray, JG: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's signed distance past its nearest constraints (n, k), and their unit normals (n, k, d)."""
    length = np.sqrt(np.einsum("nkd,nkd->nk", JG, JG))
    usable = length > 1e-150
    length = np.where(usable, length, 1.0)
    past, normals = np.where(usable, G / length, -1e9), JG / length[..., None]
    if G.shape[1] > MOST_ACTIVE:
        rows, nearest = np.arange(len(G))[:, None], np.argsort(-past, axis=1)[:, :MOST_ACTIVE]
        past, normals = past[rows, nearest], normals[rows, nearest]
    return past, normals


def _multipliers(normals: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(gram_matrix(normals) + 1e-9 * np.eye(normals.shape[1]), right)


def along_walls(J: np.ndarray, direction: np.ndarray, G: np.ndarray, JG: np.ndarray) -> np.ndarray:
    """The gradients `J` without their parts across the constraints that block a move against `direction`."""
    past, normals = _walls(G, JG)
    blocking = (past > -1e-3) & (np.einsum("nkd,nd->nk", normals, direction) < 0)
    if not blocking.any():
        return J
    normals = normals * blocking[..., None]
    across = _multipliers(normals, np.einsum("nkd,nmd->nkm", normals, J))
    return J - np.einsum("nkm,nkd->nmd", across, normals)


def restore(goal: np.ndarray, U: np.ndarray, G: np.ndarray, JG: np.ndarray) -> np.ndarray:
    """A point of the box near `goal` that meets the constraints as linearised at `U`."""
    if not G.size:
        return goal
    goal = np.clip(goal, 0, 1)
    free = np.ones_like(goal)
    held = np.zeros(G.shape, dtype=bool)
    for _ in range(3):
        expected = G + np.einsum("nkd,nd->nk", JG, goal - U)
        if not (expected > 0).any():
            break
        held |= expected > 0
        past, normals = _walls(expected, JG * free[:, None] * held[..., None])
        # Aim a little inside, since the linear model is not exact; an equality's band is narrow, so not far.
        aim = np.where(past > 0, past + np.minimum(0.02 * past, 1e-5) + 1e-12, 0.0)
        normals = normals * (past > -1e-4)[..., None]
        moved = goal - combine(_multipliers(normals, aim[..., None])[..., 0], normals)
        goal = np.clip(moved, 0, 1)
        free *= goal == moved
    return goal
