"""Projection onto constraints, on their linear models. Designs are in the unit box."""

import numpy as np

MOST_ACTIVE = 16  # the nearest constraints that a point heeds, which bounds the size of the linear systems
ACTIVE = 1e-3  # a constraint within this distance blocks a move across it
HELD = 1e-4  # one within this distance stays put while others are corrected
# A correction aims past an inequality by this share of its length, since the linear model is not exact; but by no
# more than this distance, since the band around an equality is narrow.
OVERSHOOT, MOST_OVERSHOOT = 0.02, 1e-5


def _nearest(G: np.ndarray, JG: np.ndarray, equal: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's distance past its nearest constraints (n, k), their unit normals, and which are equalities."""
    length = np.sqrt(np.einsum("nkd,nkd->nk", JG, JG))
    usable = length > 1e-150
    length = np.where(usable, length, 1.0)
    past, normals, equal = np.where(usable, G / length, -1e9), JG / length[..., None], equal & usable
    if G.shape[1] > most:
        chosen = np.arange(len(G))[:, None], np.argsort(-past, axis=1)[:, :most]
        return past[chosen], normals[chosen], equal[chosen]
    return past, normals, equal


def _multipliers(normals: np.ndarray, right: np.ndarray) -> np.ndarray:
    gram = np.einsum("nid,njd->nij", normals, normals)
    return np.linalg.solve(gram + 1e-9 * np.eye(normals.shape[1]), right)


def along_active_constraints(J: np.ndarray, direction: np.ndarray, G: np.ndarray, JG: np.ndarray) -> np.ndarray:
    """The gradients `J` without their parts across the constraints that block a move against `direction`."""
    past, normals, _ = _nearest(G, JG, np.zeros(G.shape[1], bool), MOST_ACTIVE)
    blocking = (past > -ACTIVE) & (np.einsum("nkd,nd->nk", normals, direction) < 0)
    if not blocking.any():
        return J
    normals = normals * blocking[..., None]
    across = _multipliers(normals, np.einsum("nkd,nmd->nkm", normals, J))
    return J - np.einsum("nkm,nkd->nmd", across, normals)


def project(
    goal: np.ndarray, U: np.ndarray, G: np.ndarray, JG: np.ndarray, equal: np.ndarray | None = None, passes: int = 3
) -> np.ndarray:
    """A point of the box near `goal` that meets the constraints G (n, k), as linearised at `U` by JG (n, k, d).

    A variable that meets a bound stays there in later passes. If `equal` (k,) is given, the constraints are known
    exactly, and it marks those that must be 0.
    """
    if not G.size:
        return goal
    goal = np.clip(goal, 0, 1)
    free = np.ones_like(goal)
    most, overshoot = (MOST_ACTIVE, OVERSHOOT) if equal is None else (G.shape[1], 0.0)
    equal = np.zeros(G.shape[1], bool) if equal is None else equal
    held = np.tile(equal, (len(G), 1))
    for _ in range(passes):
        expected = G + np.einsum("nkd,nd->nk", JG, goal - U)
        missed = np.where(equal, np.abs(expected) > 1e-15, expected > 0)
        if not missed.any():
            break
        held |= missed
        past, normals, exact = _nearest(expected, JG * free[:, None] * held[..., None], equal, most)
        aim = np.where(past > 0, past + np.minimum(overshoot * past, MOST_OVERSHOOT) + 1e-12, 0.0)
        aim = np.where(exact, past, aim)
        normals = normals * (exact | (past > -HELD))[..., None]
        moved = goal - np.einsum("nk,nkd->nd", _multipliers(normals, aim[..., None])[..., 0], normals)
        goal = np.clip(moved, 0, 1)
        free *= goal == moved
    return goal
