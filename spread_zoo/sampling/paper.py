"""`preset="paper"`: SPREAD's Algorithm 1 as published, on the sampler's own parts."""

import math

import numpy as np
from scipy.spatial.distance import pdist, squareform

from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.points import Points
from spread_zoo.problems.space import latin_hypercube
from spread_zoo.sampling.batch import GUIDANCE, Candidates, Routine
from spread_zoo.sampling.descent import combine, gram_matrix, min_norm_weights
from spread_zoo.sampling.engine import Engine
from spread_zoo.sampling.spreading import perturbation

NU, INNER_STEPS, BANDWIDTH = 10.0, 10, 5e-6
ARMIJO, SHRINK = 1e-4, 0.9
# The paper leaves these open.
FIRST_RATE, INNER_RATE, BACKTRACKS = 0.9, 0.1, 50
MOST_POINTS = 5000


def _at(U: np.ndarray, jacobian: bool = False) -> Candidates:
    return Candidates.of(U, GUIDANCE, jacobian=jacobian, again=True)


class Chain(Engine):
    """One chain of n points walks the whole reverse diffusion; the archive only records the best of them."""

    SMALLEST_ARCHIVE = 1
    chain: Points | None = None

    def _collect(self, points: Points, serial: int, rows: np.ndarray) -> None:
        """Of the designs that the chain asks for, only those that a step ends on compete."""
        told = points.source != GUIDANCE
        super()._collect(points[told], serial, rows[told])

    def _enter(self, points: Points) -> None:
        super()._collect(points, self._serial, np.arange(len(points)))

    def _step(self, size: int) -> Routine[None]:
        if not self.setup.differentiable:
            raise SpreadZooError('preset="paper" needs gradients: give a torch Problem, or use the default preset.')
        if self.size > MOST_POINTS:
            raise SpreadZooError(f'preset="paper" compares all pairs of points, so n is at most {MOST_POINTS:,}.')
        return self._begin() if self.chain is None else self._advance(self.chain)

    def _begin(self) -> Routine[None]:
        U = latin_hypercube(self.size, len(self.setup.space), self.rng)
        if self.start is not None:
            U[: len(self.start)] = self.start[: self.size]
        points = (yield _at(U)).points
        self.chain = points if len(points) else None
        self._enter(points)

    def _advance(self, chain: Points) -> Routine[None]:
        settings, dit = self.setup.settings, self.setup.dit
        dt = 1 / settings.steps
        elapsed = max((self.n_steps - 2) * dt, self.admission.count / self.admission.max_evals, self.spent)
        U = chain.U if dit is None else dit.step(chain.U, chain.F, max(1 - elapsed, dt), dt, self.rng)
        denoised = yield _at(U, jacobian=settings.guided)
        moved = denoised.points
        if denoised.jacobian is not None and len(moved):
            moved = yield from self._guide(moved, denoised.jacobian[:, : self.setup.n_obj])
        lost = np.setdiff1d(np.arange(len(chain)), denoised.rows)  # a point that failed stays where it was
        self.chain = Points.join(moved, chain[lost])
        self._enter(moved)

    def _guide(self, points: Points, J: np.ndarray) -> Routine[Points]:
        (n, m, d), settings = J.shape, self.setup.settings
        g = combine(min_norm_weights(gram_matrix(J), np.ones((n, m), dtype=bool)), J) * settings.descent
        h = g.copy()
        if settings.repulsion and n > 1:
            for _ in range(INNER_STEPS):  # equation 13, times n
                ahead = yield _at(points.U - FIRST_RATE * h, jacobian=True)
                h += INNER_RATE * g
                if ahead.jacobian is not None and len(ahead.rows) > 1:
                    gradient = combine(kernel_gradient(ahead.points.F), ahead.jacobian[:, :m])
                    h[ahead.rows] += INNER_RATE * n * NU * FIRST_RATE * gradient
        if settings.perturbation:
            h += perturbation(J, h, np.broadcast_to(self.rng.normal(size=d), h.shape), 0.9 if m == 2 else 0.001)
        return (yield from self._backtrack(points, J, h))

    def _backtrack(self, points: Points, J: np.ndarray, h: np.ndarray) -> Routine[Points]:
        """Armijo's rule: shorten each step until every objective falls enough. Points that find none stay."""
        derivatives = np.einsum("nmd,nd->nm", J, h)
        searching, moved = np.arange(len(points)), []
        for attempt in range(BACKTRACKS):
            rate = FIRST_RATE * SHRINK**attempt
            trial = yield _at(points.U[searching] - rate * h[searching])
            rows = searching[trial.rows]
            enough = (points.F[rows] - ARMIJO * rate * derivatives[rows] >= trial.points.F).all(1)
            # Where repulsion has turned the direction uphill no length passes; it is then taken as it is.
            accept = enough | (derivatives[rows] < 0).any(1) | (not self.setup.settings.line_search)
            moved.append(trial.points[accept])
            searching = np.setdiff1d(searching, rows[accept])
            if not len(searching) or not len(rows):
                break
        return Points.join(*moved, points[searching])


def kernel_gradient(F: np.ndarray) -> np.ndarray:
    """The derivative (n, m) of Γ, the mean Gaussian kernel between the points (equation 12)."""
    squared = pdist(F, "sqeuclidean")
    width = max(BANDWIDTH * float(np.median(squared)) / math.log(len(F)), 1e-30)
    kernel = squareform(np.exp(-np.minimum(squared / width, 60)) - math.exp(-60))
    return -2 / (width * len(squared)) * (kernel.sum(1)[:, None] * F - kernel @ F)
