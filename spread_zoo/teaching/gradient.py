"""The gradient teacher. It improves the answers of all pairs at once, in rounds.

In a round, each pair tries a few other designs: answers of its neighbours, a sample of a network that was trained on
all answers so far, and a mutation. The best of these and its own answer is then refined by its gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.optimisation import fit
from spread_zoo.models.tensors import generate
from spread_zoo.problems.torch_function import to_numpy
from spread_zoo.teaching.descent import Descent, adam, compared
from spread_zoo.teaching.pairs import TIE, Pairs, cost_of_leaving
from spread_zoo.teaching.scoring import Scales
from spread_zoo.teaching.simulator import Simulator, gradient_of

TRIALS = 4  # the designs that a pair tries in a round
NEIGHBOURS = 12  # it draws the answers that it tries from this many nearest pairs
FIRST_RATE, LAST_RATE = 0.1, 0.03  # Adam's step size in the unit box, in the first round and in the last
SLOPE_SAMPLE = 16  # the answers near each constraint at which its slope is measured
STUDENT_STEPS = 400  # at most, in each round
CPU_ROWS, DEVICE_ROWS = 2048, 65536  # the pairs that are refined at once

# Runs a function on each rank's part of range(n), and returns all the results in order.
Share = Callable[[int, Callable[[np.ndarray], Any]], list[Any]]


def alone(n: int, work: Callable[[np.ndarray], Any]) -> list[Any]:
    return [work(np.arange(n))]


@dataclass
class GradientTeacher:
    """Improves pairs on a simulator. Every rank holds all the pairs, and evaluates its own share of them.

    Attributes:
        margin: How far inside the constraints the answers should lie, in the unit box.
        student: Returns the network that a round trains and samples. Without it, a round tries another neighbour.
        tie: By how much a design in another basin must win, to replace an answer.
        descend: Refines the designs.
    """

    simulator: Simulator
    margin: float
    student: Callable[[], GenerativeNetwork] | None = None
    share: Share = alone
    tie: float = TIE
    descend: Descent = adam

    def lead(self, work: Callable[[], Any]) -> Any:
        """Do work on the first rank, and return its result on all."""
        return self.share(1, lambda rows: work() if len(rows) else None)[0]

    def better_of(self, pairs: Pairs, others: Pairs, scales: Scales, tie: Any = TIE) -> Pairs:
        """Return the pairs with those of the other answers that beat their own. A negative `tie` favours them."""
        goals = scales.goals(pairs.owners, pairs.preferences, torch.from_numpy(pairs.Y))
        own, theirs = (compared(goals, torch.from_numpy(part.Y)).numpy() for part in (pairs, others))
        wins = (theirs + cost_of_leaving(pairs.U, others.U, tie) < own)[:, None]
        return replace(pairs, U=np.where(wins, others.U, pairs.U), Y=np.where(wins, others.Y, pairs.Y))

    def tried(self, pairs: Pairs, candidates: np.ndarray, slopes: np.ndarray | None = None) -> Pairs:
        """Return the pairs with the best of their candidates (c, n, d). The first stands for their answers."""
        T = pairs.T
        found = self.share(len(pairs), lambda rows: self._evaluated(candidates[:, rows], T[rows]))
        width = max(Y.shape[2] for _, Y in found)
        U, Y = np.hstack([U for U, _ in found]), np.hstack([_widened(Y, width) for _, Y in found])
        if not np.isfinite(Y).all(2).any():
            return replace(pairs, U=U[0], Y=Y[0])
        by_task = [part.reshape(-1, width) for part in np.split(Y, len(pairs.tasks), axis=1)]
        if slopes is None:
            slopes = np.nanstd(Y.reshape(-1, width), axis=0)[self.simulator.family.n_obj :] + 1e-30
        goals = self.measured(pairs, by_task, slopes).goals(pairs.owners, pairs.preferences, torch.from_numpy(Y[:0]))
        scores = np.array([compared(goals, torch.from_numpy(part)).numpy() for part in Y])
        best = (scores + cost_of_leaving(U[0], U, self.tie)).argmin(0), range(len(pairs))
        return replace(pairs, U=U[best], Y=Y[best])

    def recalled(self, pairs: Pairs, U: np.ndarray, Y: np.ndarray, owners: np.ndarray, rng: Generator) -> Pairs:
        """Answer the pairs with designs that were evaluated earlier. `owners` holds the numbers of their tasks."""
        order = np.argsort(owners, kind="stable")
        by_task = np.split(order, np.searchsorted(owners[order], np.arange(1, len(pairs.tasks))))
        designs, values = [U[rows] for rows in by_task], [Y[rows] for rows in by_task]
        rough = self.measured(pairs, values, np.nanstd(Y, axis=0)[self.simulator.family.n_obj :] + 1e-30)
        slopes = self.scales(pairs.recalled(designs, values, rough, rng)).slopes
        return pairs.recalled(designs, values, replace(rough, slopes=slopes), rng)

    def scales(self, pairs: Pairs, slopes: np.ndarray | None = None) -> Scales:
        """Measure the tasks' fronts, and the constraints' slopes unless they are given."""
        if slopes is None:
            slopes = self.lead(lambda: self._slopes(pairs))
        return self.measured(pairs, np.split(pairs.Y, len(pairs.tasks)), slopes)

    def measured(self, pairs: Pairs, values: list[np.ndarray], slopes: np.ndarray) -> Scales:
        """Return the scales that follow from these values of each task."""
        family = self.simulator.family
        ref = None if family.ref_point is None else family.objectives.minimised(family.ref_point)
        return Scales.of(pairs.tasks, values, family.n_obj, ref, slopes, self.margin)

    def _slopes(self, pairs: Pairs) -> np.ndarray:
        """Return the typical length of each constraint's gradient, at the answers that are nearest to breaking it."""
        m, simulator = self.simulator.family.n_obj, self.simulator
        count = min(SLOPE_SAMPLE, slope_rows(len(pairs)) // max(pairs.Y.shape[1] - m, 1) or 1)
        nearest = np.argsort(np.abs(pairs.Y[:, m:]), axis=0)[: len(pairs) // 8 + 1]
        nearest = nearest[np.linspace(0, len(nearest) - 1, count).astype(int)]
        rows = np.unique(nearest)[: slope_rows(len(pairs))]
        spread = np.nanstd(pairs.Y[:, m:], axis=0) + 1e-30
        if not len(rows):
            return spread
        with torch.enable_grad():
            U = simulator.tensor(pairs.U[rows]).requires_grad_()
            G = simulator(U, simulator.tensor(pairs.T[rows]))[1][:, m:]
            lengths = [to_numpy(gradient_of(column, U).norm(dim=1)) for column in G.T]
        places = np.searchsorted(rows, nearest).clip(max=len(rows) - 1).T
        slopes = np.array([np.median(length[own]) for length, own in zip(lengths, places, strict=False)])
        return np.where(slopes > 0, slopes, spread) if len(slopes) == len(spread) else spread

    def candidates(self, pairs: Pairs, donors: Pairs, rng: Generator, mutate: bool = True) -> np.ndarray:
        """Return the designs (TRIALS, n, d) that the pairs try. They come from the answers of `donors`."""
        trials, (n, d) = neighbours_answers(pairs, donors, TRIALS, rng), pairs.U.shape
        if mutate:  # one variable takes a neighbour's value, or a random one
            changed = np.arange(d) == rng.integers(d, size=(n, 1))
            trials[1] = np.where(changed, np.where(rng.random((n, 1)) < 0.5, trials[1], rng.random((n, d))), pairs.U)
        if self.student is not None:
            network, seed = self.student().to(self.simulator.like.device), int(rng.integers(2**31))
            fit(network, *donors.examples(), min(STUDENT_STEPS, len(donors) // 2), seed)
            trials[0] = generate(network, pairs.conditions, seed)
        return trials

    def improved(self, pairs: Pairs, trials: np.ndarray, scales: Scales, steps: int, rate: float) -> Pairs:
        """Run one round, in which each pair costs `steps` evaluations and one for each of its trials (c, n, d)."""
        simulator, T, owners = self.simulator, pairs.T, pairs.owners

        def refined(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            goals = scales.goals(owners[rows], pairs.preferences[rows], simulator.like)
            U, Y = self._evaluated(trials[:, rows], T[rows])
            U, Y = np.vstack([pairs.U[None, rows], U]), np.vstack([pairs.Y[None, rows], _widened(Y, pairs.Y.shape[1])])
            scores = np.array([to_numpy(compared(goals, simulator.tensor(part))) for part in Y])
            best = (scores + cost_of_leaving(U[0], U, self.tie)).argmin(0), range(len(rows))
            start, values, tasks = map(simulator.tensor, (U[best], Y[best], T[rows]))
            end, values = self.descend(simulator, start, values, tasks, goals, steps, rate)
            return to_numpy(end), to_numpy(values)

        def work(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            return [refined(part) for part in self._batches(rows)]

        U, Y = map(np.vstack, zip(*(part for parts in self.share(len(pairs), work) for part in parts), strict=True))
        return replace(pairs, U=U, Y=Y)

    def _batches(self, rows: np.ndarray) -> list[np.ndarray]:
        size = CPU_ROWS if self.simulator.like.device.type == "cpu" else DEVICE_ROWS
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    @torch.no_grad()
    def _evaluated(self, candidates: np.ndarray, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        simulator, (c, n, d) = self.simulator, candidates.shape
        U, T, found = candidates.reshape(-1, d).copy(), np.tile(T, (c, 1)), []
        for rows in self._batches(np.arange(len(U))):
            valid, values = simulator(simulator.tensor(U[rows]), simulator.tensor(T[rows]))
            U[rows] = to_numpy(valid)
            found.append(to_numpy(values))
        width = max((Y.shape[1] for Y in found), default=simulator.family.n_obj)
        Y = np.vstack([np.empty((0, width)), *(_widened(Y, width) for Y in found)])
        return U.reshape(c, n, d), np.where(np.isfinite(Y).all(1, keepdims=True), Y, np.nan).reshape(c, n, width)


def neighbours_answers(pairs: Pairs, donors: Pairs, count: int, rng: Generator) -> np.ndarray:
    """Draw answers (count, n, d) for the pairs, from the donors that are nearest to each."""
    near, n = donors.near(pairs, NEIGHBOURS), len(pairs)
    return donors.U[near[np.arange(n), rng.integers(near.shape[1], size=(count, n))]]


def slope_rows(n_pairs: int) -> int:
    """Return the most evaluations that measuring the slopes may cost in a round."""
    return min(n_pairs // 8 + 1, 256)


def _widened(Y: np.ndarray, width: int) -> np.ndarray:
    """Give values the full width. They lack the constraints' columns if no call had yet returned."""
    return Y if Y.shape[-1] == width else np.full((*Y.shape[:-1], width), np.nan)
