"""The guided chain: reverse diffusion from noise, in which SPREAD's guidance and an archive act after every step.

The chain works on whole batches of torch tensors, on one device. Only the archive's selection runs on the host.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy.special import ndtri
from torch import Tensor

from spread_zoo.constraints.projection import project
from spread_zoo.diffusion.loop import DiffusionModel, reverse_diffusion
from spread_zoo.diffusion.moves import (
    AFTER_VIOLATION,
    FIXED_STEP,
    SHORTEST_STEP,
    Move,
    Surroundings,
    plan_moves,
    step_factor,
)
from spread_zoo.diffusion.schedulers import Step
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.utils.array_api import beside

GUIDED_FROM = 0.2  # guidance starts at this time; with more noise, every estimate is close to the mean of the designs


class Particles(NamedTuple):
    """Evaluated designs, as float64 tensors. A design that failed has NaN among its values."""

    U: Tensor  # (n, d) in the unit box
    F: Tensor  # (n, m) objectives, minimised
    G: Tensor  # (n, k) constraints, feasible at <= 0
    jacobian: Tensor  # (n, m + k, d) of F and G, in the unit box
    step_size: Tensor  # (n,) of the design's next descent step

    @property
    def infeasible(self) -> Tensor:
        return (self.G > 0).any(1)

    def take(self, rows: Tensor | slice) -> "Particles":
        return Particles(*(part[rows] for part in self))

    @staticmethod
    def join(*batches: "Particles") -> "Particles":
        return Particles(*map(torch.cat, zip(*batches, strict=True)))


# Maps designs (n, d) to `Particles` with step sizes of 1, or to None if all of them failed. It may first move a design
# to the nearest valid one.
Evaluate = Callable[[Tensor], Particles | None]


class _Stopped(Exception):
    """Ends the reverse loop early."""


class GuidedChain:
    """Samples designs from a diffusion model, and steers them by the gradients of the objectives.

    Args:
        size: The number of designs in the chain, and in its archive. Each guided step evaluates twice as many.
        bounds: The lowest and the highest valid design, in the unit box and on the chain's device.
        without: The parts to switch off: "descent", "repulsion", "perturbation", "line_search" or "archive".
        ref_point: The worst minimised values of interest, for the archive's selection.
    """

    def __init__(
        self,
        model: DiffusionModel,
        evaluate: Evaluate,
        size: int,
        bounds: tuple[Tensor, Tensor],
        rng: Generator,
        without: Collection[str] = (),
        ref_point: np.ndarray | None = None,
    ) -> None:
        self.model, self.evaluate, self.size, self.rng = model, evaluate, size, rng
        self.low, self.high = bounds
        self.without, self.ref_point = without, ref_point
        self.archive: Particles | None = None  # the best designs so far
        self._span = self._offsets = torch.empty(0, device=self.low.device)  # of the archive, as in `Surroundings`
        self._unfinished: tuple[Particles, Tensor] | None = None  # the last moves, and which of them to correct

    def run(self, steps: int, after_step: Callable[[], bool]) -> None:
        """Run one chain from pure noise, with this many guided steps. It ends early if `after_step` returns True."""
        scheduler = self.model.scheduler

        def predict(x: Tensor, t: float) -> Tensor:
            return self.model.predict(x, t, None if self.archive is None else self.archive.F)

        def guidance(step: Step) -> Tensor:
            self._advance(((step.clean.to(self.low).nan_to_num() + 1) / 2).clip(0, 1))
            if after_step():
                raise _Stopped
            if self.archive is None:
                return step.sample
            noise = beside(self.low, self.rng.normal(size=step.sample.shape))
            return scheduler.add_noise(2 * self.archive.U - 1, noise, step.t_next)

        # Stratified noise spreads the first designs evenly.
        x = beside(self.low, ndtri(latin_hypercube(self.size, len(self.low), self.rng).clip(1e-4, 1 - 1e-4)))
        unguided = [t for t in scheduler.config.timesteps if t > GUIDED_FROM]
        x = reverse_diffusion(lambda x, t: self.model.predict(x, t, None), scheduler, x, unguided, end=GUIDED_FROM)
        with suppress(_Stopped):
            reverse_diffusion(predict, scheduler, x, np.linspace(GUIDED_FROM, 0, steps, endpoint=False), guidance)

    def start_from(self, U: Tensor) -> None:
        """Evaluate given designs, and let them compete for the archive."""
        self._select(self.evaluate(U))

    def _advance(self, denoised: Tensor) -> None:
        """Evaluate the denoised designs and a guided move of each member of the archive, and keep the best."""
        archive = self.archive
        if archive is None or ("descent" in self.without and "repulsion" in self.without):
            return self._select(self.evaluate(denoised))
        start, correcting = self._starts(archive)
        around = Surroundings(self.low >= start.U, self.high <= start.U, self._span, self._offsets)
        move = plan_moves(start.G, start.jacobian, around, self.without, self.rng)
        step_size = torch.full_like(start.step_size, FIXED_STEP) if "line_search" in self.without else start.step_size
        step_size = torch.minimum(step_size, move.longest_step)
        change = (move.shift - step_size[:, None] * move.direction) * ~start.infeasible[:, None]
        goal = project(start.U + change, start.U, start.G, start.jacobian[:, start.F.shape[1] :])
        new = self.evaluate(torch.cat([denoised, goal.nan_to_num(0.5).clip(0, 1)]))
        if new is None:
            return None
        moved = new.take(slice(self.size, None))
        fitted = _next_step_size(start, moved, move, step_size)
        moved = moved._replace(step_size=fitted)
        cautious = torch.where(moved.infeasible, torch.minimum(fitted, AFTER_VIOLATION * step_size), fitted)
        self.archive = archive._replace(step_size=torch.where(correcting, archive.step_size, cautious))
        self._unfinished = moved, moved.infeasible & moved.F.isfinite().all(1) & ~correcting
        return self._select(new._replace(step_size=torch.cat([archive.step_size, fitted])))

    def _starts(self, archive: Particles) -> tuple[Particles, Tensor]:
        """Return the points that this step moves, and a mask of those that are not the archive's own.

        A move along a curved constraint ends slightly outside it, where the archive would drop it. So it takes a
        member's place for one more step, which projects it back (a second-order correction).
        """
        if self._unfinished is None:
            return archive, torch.zeros_like(archive.step_size, dtype=torch.bool)
        moved, correcting = self._unfinished
        rows = beside(correcting, np.arange(self.size)) + self.size * correcting
        return Particles.join(archive, moved).take(rows), correcting

    def _select(self, new: Particles | None) -> None:
        """Keep the best designs in the archive. This is the only place where values go to the host."""
        if new is None:
            return
        pool = new if self.archive is None or "archive" in self.without else Particles.join(self.archive, new)
        values = torch.hstack([pool.F, pool.G]).cpu().numpy()
        rows = np.flatnonzero(np.isfinite(values).all(1))
        if not len(rows):
            return
        F, G = np.hsplit(values[rows], [pool.F.shape[1]])
        scale = np.median(np.abs(G), axis=0)
        violation = (G.clip(min=0) / np.where(scale > 0, scale, 1.0)).sum(1)
        best = Archive(Points(F[:, :0], F, G, violation, rows, rows, rows), self.size, self.ref_point)
        kept = np.resize(best.kept, self.size)  # repeats fill the chain if too few designs have worked
        self.archive = pool.take(beside(pool.F, rows[kept]))
        self._span, self._offsets = beside(pool.F, best.scale.span), beside(pool.F, best.offsets(F[kept]))


def _next_step_size(start: Particles, moved: Particles, move: Move, step_size: Tensor) -> Tensor:
    """Return the step size that would have suited each move. This spreads a line search over the chain's steps."""
    J = start.jacobian[:, : start.F.shape[1]]
    factor = step_factor(move.weights, J, moved.U - start.U, moved.F - start.F).nan_to_num(AFTER_VIOLATION)
    return torch.where(start.infeasible, start.step_size, (step_size * factor).clip(min=SHORTEST_STEP))
