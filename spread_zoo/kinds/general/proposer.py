"""Proposals from the general denoiser, which reads the run itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.source import Proposer, Setup, Source, State
from spread_zoo.engine.variation import a_neighbour
from spread_zoo.errors import require_finite_output
from spread_zoo.kinds.general.network import POINT_FEATURES, Context, denoise
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space

TOKENS = 100_000  # designs × variables in one pass, which bounds its memory
BOLD = 0.15  # the share of designs that lie well beyond their parent, to extend the front


def context_of(archive: Archive, recent: Points, parents: np.ndarray, rows: int, rng: Generator) -> Context:
    """Members of the archive and the latest other points, `rows` in all; and a noisy design beside each parent."""
    points, d = archive.points, recent.U.shape[1]
    rows = min(rows, 96 + 4 * d)
    members = np.lexsort((rng.random(len(points)), archive.rank))[: min(rows // 2, 100)]
    known, sums = np.sort(points.F[members].sum(1)), recent.F.sum(1)
    others = np.flatnonzero(known[np.searchsorted(known[:-1], sums)] != sums)[len(members) - rows :]
    ideal = points.F.min(0)
    gaps = np.sort(points.F - ideal, axis=0)
    span = np.maximum(gaps[int(0.9 * len(gaps))], 1e-3 * gaps[-1]) + 1e-100

    def scaled(F: np.ndarray) -> np.ndarray:
        return (F - ideal).clip(-0.2 * span, 20 * span) / span

    Y = scaled(np.vstack([points.F[members], recent.F[others]])).astype(np.float32)
    behind = np.full((int((archive.rank[members] == 0).sum()), len(Y)), np.inf, np.float32)
    for y in Y.T.copy():  # by how much, in its best objective, each point trails each member of the front
        np.minimum(behind, y - y[: len(behind), None], out=behind)
    lag = behind.max(0).clip(0)
    # Each point's standing in the archive, its age outside it, its lag on two scales, and the sizes of the run.
    marks = np.zeros((len(Y), POINT_FEATURES))
    marks[: len(members), 0] = 1 + 1 / (1 + archive.rank[members])
    marks[len(members) :, 1] = 1 - others / len(recent)
    marks[:, 2] = np.log(lag + 1e-4) / 3 + 1.5
    marks[:, 3] = np.log(lag / (lag.mean() + 1e-9) + 0.05) / 2
    marks[:, 4:] = np.log([d, Y.shape[1], len(Y)]) - [3, 1, 5]

    other = a_neighbour(archive, parents, rng, among=2 * Y.shape[1])
    along = rng.uniform(-0.6, 0.6, (len(parents), 1))
    along = np.where(rng.random((len(parents), 1)) < BOLD, -rng.uniform(0.6, 3, along.shape), along)
    U, own = points.U[parents], scaled(points.F[parents])
    noisy = (U + along * (points.U[other] - U)).clip(0, 1)
    targets = (own + along * (scaled(points.F[other]) - own)).clip(-0.2)
    parts = np.vstack([points.U[members], recent.U[others]]), Y, marks, noisy, targets, U
    return Context(*(part.astype(np.float32, copy=False) for part in parts))


@dataclass
class GeneralProposer(Proposer):
    """The denoiser's weights, and the most points that it reads."""

    weights: Mapping[str, np.ndarray]
    rows: int

    def sources(self, setup: Setup) -> list[Source]:
        return [General(setup, self)]

    @property
    def denoises(self) -> bool:
        return True

    def to_state(self) -> dict[str, Any]:
        return {"kind": "general", "architecture": {"rows": self.rows}, "arrays": dict(self.weights)}

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "GeneralProposer":
        return cls(state["arrays"], state["architecture"]["rows"])

    def propose(self, archive: Archive, recent: Points, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Denoise a design beside each parent. Some of its uncertainty goes back in, to teach the next step."""
        designs = []
        for part in np.array_split(parents, 1 + len(parents) * recent.U.shape[1] // TOKENS):
            context = context_of(archive, recent, part, self.rows, rng)
            mean, scale = denoise(self.weights, context)
            if len(part) and all(np.isfinite(array).all() for array in context):  # so only the weights can give NaN
                require_finite_output(np.isfinite(mean).any())
            temperature = rng.uniform(-0.5, 1.5, (len(part), 1)).clip(0)
            designs.append(mean + temperature * scale * rng.standard_normal(mean.shape, np.float32))
        return np.vstack(designs)


class General(Source):
    """The source through which the general denoiser takes part in a run."""

    floor = 0.08
    least_batch = 32
    active = True

    def __init__(self, setup: Setup, proposer: GeneralProposer) -> None:
        super().__init__(setup)
        self.proposer = proposer

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return self.proposer.propose(state.archive, state.recent, parents, rng)
