"""`preset="paper"`: SPREAD's Algorithm 1 as published, on the sampler's own parts."""

import math

import numpy as np
from scipy.spatial.distance import pdist, squareform

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.evaluator import Candidates, Evaluated
from spread_zoo.pareto.points import Points
from spread_zoo.problems.space import latin_hypercube
from spread_zoo.sampling.descent import combine, gram_matrix, min_norm_weights
from spread_zoo.sampling.engine import Search
from spread_zoo.sampling.operator_selection import Source
from spread_zoo.sampling.spreading import perturbation

NU, INNER_STEPS, BANDWIDTH = 10.0, 10, 5e-6
ARMIJO, SHRINK = 1e-4, 0.9
# The paper leaves these open.
FIRST_RATE, INNER_RATE, BACKTRACKS = 0.9, 0.1, 50


class PaperSearch(Search):
    """One chain of n points walks the whole reverse diffusion; the archive only records the best of them."""

    SMALLEST_ARCHIVE = 1
    chain: Points | None = None

    def step(self) -> None:
        if self.chain is None:
            return self._open()
        chain, dt = self.chain, 1 / self.settings.steps
        t = max(1 - max((self.evaluate.n_steps - 1) * dt, self.evaluate.spent), dt)
        U = chain.U if self.model is None else self.model.step(chain.U, chain.F, t, dt, self.rng)
        denoised = self._at(U, jacobian=self.settings.guided)
        moved = denoised.points
        if denoised.jacobian is not None and len(moved):
            moved = self._guide(moved, denoised.jacobian[:, : chain.F.shape[1]])
        lost = np.setdiff1d(np.arange(len(chain)), denoised.rows)  # a point that failed stays where it was
        self.chain = Points.join(moved, chain[lost])
        self.select(moved)

    def _open(self) -> None:
        if not self.evaluate.problem.function.differentiable:
            raise SpreadZooError('preset="paper" needs gradients: give a torch Problem, or use the default preset.')
        if self.size > 5000:
            raise SpreadZooError('preset="paper" compares all pairs of points, so n is at most 5,000.')
        U = latin_hypercube(self.size, len(self.evaluate.space), self.rng)
        if self.start is not None:
            U[: len(self.start)] = self.start[: self.size]
        self.chain = self._at(U).points
        self.select(self.chain)

    def _at(self, U: np.ndarray, jacobian: bool = False) -> Evaluated:
        return self.evaluate(Candidates.of(U, Source.GUIDANCE), jacobian=jacobian, again=True)

    def _guide(self, points: Points, J: np.ndarray) -> Points:
        n, m, d = J.shape
        g = combine(min_norm_weights(gram_matrix(J), np.ones((n, m), dtype=bool)), J) * self.settings.descent
        h = g.copy()
        if self.settings.repulsion and n > 1:
            for _ in range(INNER_STEPS):  # equation 13, times n
                ahead = self._at(points.U - FIRST_RATE * h, jacobian=True)
                h += INNER_RATE * g
                if ahead.jacobian is not None and len(ahead.rows) > 1:
                    slope = combine(_kernel_slope(ahead.points.F), ahead.jacobian[:, :m])
                    h[ahead.rows] += INNER_RATE * n * NU * FIRST_RATE * slope
        if self.settings.perturbation:
            h += perturbation(J, h, np.broadcast_to(self.rng.normal(size=d), h.shape), 0.9 if m == 2 else 0.001)
        return self._backtrack(points, J, h)

    def _backtrack(self, points: Points, J: np.ndarray, h: np.ndarray) -> Points:
        """Armijo's rule: shorten each step until every objective falls enough. Points that find none stay."""
        slopes = np.einsum("nmd,nd->nm", J, h)
        searching, moved = np.arange(len(points)), []
        for attempt in range(BACKTRACKS):
            rate = FIRST_RATE * SHRINK**attempt
            trial = self._at(points.U[searching] - rate * h[searching])
            rows = searching[trial.rows]
            enough = (points.F[rows] - ARMIJO * rate * slopes[rows] >= trial.points.F).all(1)
            # Where repulsion has turned the direction uphill no length passes; it is then taken as it is.
            accept = enough | (slopes[rows] < 0).any(1) | (not self.settings.line_search)
            moved.append(trial.points[accept])
            searching = np.setdiff1d(searching, rows[accept])
            if not len(searching) or not len(rows):
                break
        return Points.join(*moved, points[searching])


def _kernel_slope(F: np.ndarray) -> np.ndarray:
    """The derivative (n, m) of Γ, the mean Gaussian kernel between the points (equation 12)."""
    squared = pdist(F, "sqeuclidean")
    width = max(BANDWIDTH * float(np.median(squared)) / math.log(len(F)), 1e-30)
    kernel = squareform(np.exp(-np.minimum(squared / width, 60)) - math.exp(-60))
    return -2 / (width * len(squared)) * (kernel.sum(1)[:, None] * F - kernel @ F)
