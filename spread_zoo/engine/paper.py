"""`preset="paper"`: SPREAD's Algorithm 1 as published. Equation numbers are the paper's.

Each engine step is one step of the reverse chain. The denoising is done by `diffusion/loop.py`. The guidance needs
new evaluations, so it is a `Routine` here, and the loop is continued one step at a time.
"""

import math

import numpy as np
from scipy.spatial.distance import pdist

from spread_zoo.diffusion.descent import combine, gram_matrix, min_norm_weights
from spread_zoo.diffusion.loop import reverse_diffusion
from spread_zoo.diffusion.schedulers import DDPMScheduler
from spread_zoo.engine.batch import GUIDANCE, Candidates, Routine, thinned
from spread_zoo.engine.engine import Engine
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import latin_hypercube

NU = 10.0  # the weight of repulsion in equation 13
INNER_STEPS = 10  # on equation 13
BANDWIDTH = 5e-6  # equation 44
RHO_OF_TWO, RHO_OF_MORE = 0.9, 0.001  # equation 14, by the number of objectives
ARMIJO, SHRINK = 1e-4, 0.9  # equation 33
# The paper does not give these values, so they follow its authors' package.
FIRST_RATE, BACKTRACKS = 0.9, 100
ZETA = 1.0  # γ where the perturbation harms no objective
INNER_RATE, BETAS, EPSILON = 0.9, (0.9, 0.999), 1e-8  # of Adam

NEGLIGIBLE = 60  # a kernel below exp(-60) counts as 0
MOST_POINTS = 5000


def _at(U: np.ndarray, jacobian: bool = False) -> Candidates:
    return Candidates.of(U, GUIDANCE, jacobian=jacobian, again=True)


class Chain(Engine):
    """Moves n points through the whole reverse chain. The archive only records the best of them."""

    SMALLEST_ARCHIVE = 1
    chain: Points | None = None

    def _collect(self, points: Points, serial: int, rows: np.ndarray) -> None:
        """Keep the trials of the guidance out of the archive. Only the points that end a step compete."""
        told = points.source != GUIDANCE
        super()._collect(points[told], serial, rows[told])

    def _enter(self, points: Points) -> None:
        super()._collect(points, self._serial, np.arange(len(points)))

    def _step(self, size: int) -> Routine[None]:
        if not self.setup.differentiable:
            raise SpreadZooError('preset="paper" needs gradients: give a torch Problem, or use the default preset.')
        if self.size > MOST_POINTS:
            raise SpreadZooError(f'preset="paper" compares all pairs of points. Pass n of at most {MOST_POINTS:,}.')
        return self._begin() if self.chain is None else self._advance(self.chain)

    def _begin(self) -> Routine[None]:
        U = latin_hypercube(self.size, len(self.setup.space), self.rng)
        if self.start is not None:
            U[: len(self.start)] = thinned(self.start, self.size)
        points = (yield _at(U)).points
        self.chain = points if len(points) else None
        self._enter(points)

    def _advance(self, chain: Points) -> Routine[None]:
        settings, proposer = self.setup.settings, self.setup.proposer
        dt = 1 / max(settings.steps - 1, 1)  # the first step drew the initial points
        elapsed = max((self.n_steps - 2) * dt, self.admission.count / self.admission.max_evals, self.spent)
        U, t = chain.U, max(1 - elapsed, dt)
        if model := proposer and proposer.diffusion_model:
            scheduler = DDPMScheduler(model.scheduler.config, lambda x: self.rng.normal(size=x.shape))
            end = t - dt if t > 1.5 * dt else 0.0
            x = reverse_diffusion(lambda x, t: model.predict(x, t, chain.F), scheduler, 2 * U - 1, [t], end=end)
            U = ((np.nan_to_num(x) + 1) / 2).clip(0, 1)
        denoised = yield _at(U, jacobian=settings.guided)
        moved = denoised.points
        if denoised.jacobian is not None and len(moved):
            moved = yield from self._guide(moved, denoised.jacobian[:, : self.setup.n_obj])
        lost = np.setdiff1d(np.arange(len(chain)), denoised.rows)  # a point that failed stays where it was
        self.chain = Points.join(moved, chain[lost])
        self._enter(moved)

    def _guide(self, points: Points, J: np.ndarray) -> Routine[Points]:
        """Apply the guidance, which is the second line of equation 9."""
        (n, m, d), settings = J.shape, self.setup.settings
        g = combine(min_norm_weights(gram_matrix(J), np.ones((n, m), dtype=bool)), J) * settings.descent
        delta = self.rng.normal(size=(d,)) * settings.perturbation
        rho = settings.rho or (RHO_OF_TWO if m == 2 else RHO_OF_MORE)
        h, mean, square = np.zeros((3, n, d))
        for step in range(1, INNER_STEPS + 1):  # Adam on equation 13
            gradient = -g / n
            if settings.repulsion and n > 1:
                ahead = yield _at(points.U - FIRST_RATE * perturbed(h, J, delta, rho), jacobian=True)
                if ahead.jacobian is not None and len(ahead.rows) > 1:
                    push = combine(kernel_gradient(ahead.points.F), ahead.jacobian[:, :m])
                    gradient[ahead.rows] -= NU * FIRST_RATE * push
            mean = BETAS[0] * mean + (1 - BETAS[0]) * gradient
            square = BETAS[1] * square + (1 - BETAS[1]) * gradient**2
            size = np.sqrt(square / (1 - BETAS[1] ** step)) + EPSILON
            h = h - INNER_RATE / (1 - BETAS[0] ** step) * mean / size
        backtracks = BACKTRACKS if settings.line_search else 0
        moved = yield from armijo(points, J, perturbed(h, J, delta, rho), backtracks)
        return (yield from self._safeguard(points, moved, J, g, backtracks))

    def _safeguard(
        self, points: Points, moved: Points, J: np.ndarray, g: np.ndarray, backtracks: int
    ) -> Routine[Points]:
        """Let every second point step along g instead, if the archive dominates its move. This is not in the paper.

        Adam makes h about equally long in every coordinate. That finds an optimum on a bound at once, but overshoots
        one inside the box, and drives the chain into the corners. The other half of the points can still cross gaps.
        """
        if self.state is None:
            return moved
        best, guarded = self.state.archive.front.F[:, None], np.arange(0, len(points), 2)
        F = moved.F[guarded]
        rows = guarded[((best <= F).all(2) & (best < F).any(2)).any(0)]
        descended = yield from armijo(points[rows], J[rows], g[rows], backtracks)
        places = np.arange(len(moved))
        places[rows] = len(moved) + np.arange(len(rows))
        return Points.join(moved, descended)[places]


def perturbed(h: np.ndarray, J: np.ndarray, delta: np.ndarray, rho: float) -> np.ndarray:
    """Return h + γδ (equations 10 and 14). An objective that h does not lower sets no limit on γ."""
    a, b = np.einsum("nmd,nd->nm", J, h), J @ delta
    limit = np.where((a > 0) & (b < 0), a / np.maximum(-b, 1e-100), np.inf).min(1)
    return h + np.where(np.isfinite(limit), rho * limit, ZETA)[:, None] * delta


def armijo(points: Points, J: np.ndarray, h: np.ndarray, backtracks: int) -> Routine[Points]:
    """Step against h, as far as Armijo's rule (equation 33) allows after clipping to the box.

    The number of backtracks is found by bisection. If repulsion has turned a direction uphill, no step size could pass,
    so the step is taken untested. Any other point with no acceptable step stays where it is.
    """
    untested = (np.einsum("nmd,nd->nm", J, h) < 0).any(1) | (not backtracks)
    too_few, enough = np.full(len(h), -1), np.full(len(h), backtracks + 1)
    found, latest = [points], np.arange(len(h))  # `latest` is where each point's best move stands in `found`
    searching, tried = np.arange(len(h)), np.zeros(len(h), dtype=int)
    while len(searching):
        trial = yield _at(points.U[searching] - FIRST_RATE * SHRINK ** tried[searching, None] * h[searching])
        rows = searching[trial.rows]
        expected = np.einsum("nmd,nd->nm", J[rows], points.U[rows] - trial.points.U).clip(min=0)
        passed = (points.F[rows] - ARMIJO * expected >= trial.points.F).all(1) | untested[rows]
        moved, rest = rows[passed], np.setdiff1d(searching, rows[passed], assume_unique=True)
        latest[moved] = sum(map(len, found)) + np.arange(len(moved))
        found.append(trial.points[passed])
        enough[moved], too_few[rest] = tried[moved], tried[rest]
        searching, tried = np.flatnonzero(enough - too_few > 1), (too_few + enough) // 2
    return Points.join(*found)[latest]


def kernel_gradient(F: np.ndarray) -> np.ndarray:
    """Return the derivative (n, m) of Γ, the mean Gaussian kernel between the points (equation 12)."""
    n, squared = len(F), pdist(F, "sqeuclidean")
    middle = (len(squared) - 1) // 2  # the lower median, which takes a third of the time of NumPy's
    width = max(BANDWIDTH * float(np.partition(squared, middle)[middle]) / math.log(n), 1e-30)
    near = np.flatnonzero(squared < NEGLIGIBLE * width)  # the kernel is so narrow that these are few
    starts = np.arange(n) * (2 * n - np.arange(n) - 1) // 2  # of each point's pairs in `squared`
    i = np.searchsorted(starts, near, side="right") - 1
    j = near - starts[i] + i + 1
    slopes = -2 / (width * len(squared)) * np.exp(-squared[near] / width) * (F[i] - F[j]).T
    return np.stack([np.bincount(i, slope, n) - np.bincount(j, slope, n) for slope in slopes], 1)
