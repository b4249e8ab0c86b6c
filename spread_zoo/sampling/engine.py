"""The sampler's step: propose, guide, select."""

import math

import numpy as np

from spread_zoo.evaluation.evaluator import Candidates, Evaluator
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.problems.space import latin_hypercube
from spread_zoo.sampling.guidance import line_search, steer
from spread_zoo.sampling.in_context import InContext
from spread_zoo.sampling.operator_selection import Credit, Source
from spread_zoo.sampling.proposals import Model, Proposals
from spread_zoo.sampling.settings import Settings

FEWEST_STEPS = 25  # that a budget is spread over
PROBE = 24  # designs of each kind in the first batch


class Search:
    """The state of a run. `archive` is always whole, so a run can end between any two statements."""

    SMALLEST_ARCHIVE = 48  # a smaller one loses the variety that proposals feed on

    def __init__(
        self,
        evaluate: Evaluator,
        n: int,
        settings: Settings,
        model: Model | InContext | None,
        ref_point: np.ndarray | None,
        rng: np.random.Generator,
        start: np.ndarray | None = None,
    ) -> None:
        self.evaluate, self.settings, self.ref_point, self.rng = evaluate, settings, ref_point, rng
        self.size = max(n, self.SMALLEST_ARCHIVE)
        model = model if settings.diffusion else None
        self.model = None if isinstance(model, InContext) else model  # one that can start from noise alone
        self.start, self.credit = start, Credit()
        self.propose = Proposals(evaluate, settings, model, self.credit, rng)
        self.archive: Archive | None = None

    def step(self) -> None:
        archive, evaluate, batch = self.archive, self.evaluate, self._batch()
        if archive is None:
            return self._open()
        candidates = self.propose(archive, batch)
        guided = self._guided_count(batch)
        start = evaluate(candidates[:guided], jacobian=True)
        new = [start.points, evaluate(candidates[guided:], most=batch - guided).points]
        if start.jacobian is not None and len(start.points):
            course = steer(start.points, start.jacobian, archive, evaluate.space, self.settings, self.rng)
            evaluate.cost[Source.GUIDANCE] += len(start.points)
            new.append(line_search(start.points, start.jacobian, course, evaluate, self.settings))
        self.select(Points.join(*new))

    def select(self, new: Points) -> None:
        if not len(new):
            return
        before = self.archive
        old = before.points if before and self.settings.archive else new[:0]
        self.archive = Archive(Points.join(old, new), self.size, self.ref_point, self.settings.paper)
        self.credit.record(self.evaluate.cost, before, self.archive, self.archive.kept >= len(old))
        self.propose.observe(new, self.archive)

    def _open(self) -> None:
        """Fill the archive. The model's designs first meet a few random ones, and get the rest only if they win."""
        model, evaluate, rng, d = self.model, self.evaluate, self.rng, len(self.evaluate.space)
        probes = [] if self.start is None else [Candidates.of(self.start, Source.START)]
        if model is not None:
            probes.append(Candidates.of(model.opening(PROBE, rng), Source.DIFFUSION))
        probes.append(Candidates.of(latin_hypercube(PROBE, d, rng), Source.RANDOM))
        new = evaluate(Candidates.join(*probes)).points
        missing = max(min(self.size, 2 * self._batch()) - evaluate.n_evals, 0)
        if model is not None and len(new) and (Archive(new, PROBE).front.source == Source.DIFFUSION).mean() > 0.6:
            rest = Candidates.of(model.opening(missing + PROBE, rng), Source.DIFFUSION)
        else:
            rest = Candidates.of(latin_hypercube(missing, d, rng), Source.RANDOM)
        self.select(Points.join(new, evaluate(rest).points))

    def _batch(self) -> int:
        """As many proposals as the archive holds, or fewer if the budget would then allow too few steps."""
        evaluate = self.evaluate
        budget = evaluate.max_evals
        if evaluate.n_evals and evaluate.seconds > 0.002 * evaluate.n_evals:  # a slow function
            budget = min(budget, evaluate.max_time * evaluate.n_evals / evaluate.seconds)
        batch = self.size if budget == math.inf else 8 * math.ceil(min(budget / FEWEST_STEPS, 1.2 * self.size) / 8)
        if self.model is not None and self.credit.survival[Source.DIFFUSION] > 0.4:
            batch //= 2  # the model is filling gaps, and aims better when it sees sooner which are left
        return max(batch, evaluate.calls.width)

    def _guided_count(self, batch: int) -> int:
        if not (self.settings.guided and self.evaluate.problem.function.differentiable):
            return 0
        merit = self.credit.survival**2
        share = merit[Source.GUIDANCE] / (merit[Source.GUIDANCE] + merit[list(self.propose.sources)].max())
        return math.ceil(batch * max(share, 0.03))
