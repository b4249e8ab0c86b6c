"""Propose designs with the `general` denoiser, which takes the run's own evaluations as its context."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.source import Proposer, Setup, Source, State
from spread_zoo.engine.variation import random_neighbour
from spread_zoo.errors import require_finite_output
from spread_zoo.kinds.general.network import POINT_FEATURES, Context, denoise
from spread_zoo.spaces.space import Space

MAX_TOKENS = 100_000  # designs × variables in one pass, which bounds its memory
EXTRAPOLATED = 0.15  # the share of noisy designs that lie well beyond their parent, to extend the front


def make_context(state: State, parents: np.ndarray, rows: int, rng: Generator) -> Context:
    """Return a context of up to `rows` archive members and recent points, with a noisy design near each parent."""
    archive, points, recent, d = state.archive, state.archive.points, state.recent, state.recent.U.shape[1]
    rows = min(rows, 96 + 4 * d)
    members = np.lexsort((rng.random(len(points)), archive.rank))[: min(rows // 2, 100)]
    known, sums = np.sort(points.F[members].sum(1)), recent.F.sum(1)  # a member is recognised by its summed objectives
    others = np.flatnonzero(known[np.searchsorted(known[:-1], sums)] != sums)[len(members) - rows :]
    ideal = points.F.min(0)
    gaps = np.sort(points.F - ideal, axis=0)
    span = np.maximum(gaps[int(0.9 * len(gaps))], 1e-3 * gaps[-1]) + 1e-100

    def scaled(F: np.ndarray) -> np.ndarray:
        return (F - ideal).clip(-0.2 * span, 20 * span) / span

    Y = scaled(np.vstack([points.F[members], recent.F[others]])).astype(np.float32)
    behind = np.full((int((archive.rank[members] == 0).sum()), len(Y)), np.inf, np.float32)
    for y in Y.T.copy():  # how far each point is behind each member of the front, in the objective where it does best
        np.minimum(behind, y - y[: len(behind), None], out=behind)
    epsilon = behind.max(0).clip(0)  # how much a point must improve in every objective to reach the front
    # The features: a member's rank, another point's age, epsilon on two scales, and the sizes of the problem.
    features = np.zeros((len(Y), POINT_FEATURES))
    features[: len(members), 0] = 1 + 1 / (1 + archive.rank[members])
    features[len(members) :, 1] = 1 - others / len(recent)
    features[:, 2] = np.log(epsilon + 1e-4) / 3 + 1.5
    features[:, 3] = np.log(epsilon / (epsilon.mean() + 1e-9) + 0.05) / 2
    features[:, 4:] = np.log([d, Y.shape[1], len(Y)]) - [3, 1, 5]

    other = random_neighbour(archive, parents, rng, among=2 * Y.shape[1])
    along = rng.uniform(-0.6, 0.6, (len(parents), 1))
    along = np.where(rng.random((len(parents), 1)) < EXTRAPOLATED, -rng.uniform(0.6, 3, along.shape), along)
    U, own = points.U[parents], scaled(points.F[parents])
    noisy = (U + along * (points.U[other] - U)).clip(0, 1)
    targets = (own + along * (scaled(points.F[other]) - own)).clip(-0.2)
    parts = np.vstack([points.U[members], recent.U[others]]), Y, features, noisy, targets, U
    return Context(*(part.astype(np.float32, copy=False) for part in parts))


@dataclass
class GeneralProposer(Proposer):
    """The denoiser's weights, and the largest number of points that it reads."""

    weights: Mapping[str, np.ndarray]
    rows: int
    denoises = True

    def sources(self, setup: Setup) -> list[Source]:
        return [General(setup, self)]

    def to_state(self) -> dict[str, Any]:
        return {"kind": "general", "architecture": {"rows": self.rows}, "arrays": dict(self.weights)}

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "GeneralProposer":
        return cls(state["arrays"], state["architecture"]["rows"])


class General(Source):
    """The source through which the `general` denoiser takes part in a run."""

    floor = 0.08
    least_batch = 32
    active = True

    def __init__(self, setup: Setup, proposer: GeneralProposer) -> None:
        super().__init__(setup)
        self.proposer = proposer

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Denoise a design near each parent. Then add back some noise, from which the next step can learn."""
        designs = []
        for part in np.array_split(parents, 1 + len(parents) * len(self.setup.space) // MAX_TOKENS):
            context = make_context(state, part, self.proposer.rows, rng)
            mean, scale = denoise(self.proposer.weights, context)
            if len(part) and all(np.isfinite(array).all() for array in context):  # so only the weights can give NaN
                require_finite_output(np.isfinite(mean).any())
            temperature = rng.uniform(-0.5, 1.5, (len(part), 1)).clip(0)
            designs.append(mean + temperature * scale * rng.standard_normal(mean.shape, np.float32))
        return np.vstack(designs)
