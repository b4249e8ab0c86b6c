"""The engine's step: propose designs, guide some of them by their gradients, and select the best results.

The engine works by `ask` and `tell`, so that its caller decides where and when designs are evaluated. Most steps are
a single batch. A guided step needs the results of one batch to make the next, so it is written as a `Routine`: a
generator that yields each batch, and is sent its results. `ask` and `tell` drive that generator.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.engine.admission import Admission
from spread_zoo.engine.batch import GIVEN, GUIDANCE, RANDOM, Batch, Candidates, Evaluated, Routine
from spread_zoo.engine.guidance import line_search, moves_of
from spread_zoo.engine.mixture import Mixture
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import latin_hypercube


@dataclass(frozen=True)
class Tuning:
    fewest_steps: int = 25  # that a budget is spread over; more steps learn more often, and each costs time
    batch_multiple: int = 8  # the size of a step is rounded up to a multiple of this
    largest_batch: float = 1.2  # under a budget, as a multiple of the archive's size
    probe: int = 24  # initial designs from each source in the first round
    probe_won: float = 0.6  # the share of that round's front with which a source wins it
    least_guided: float = 0.03  # the smallest share of a step that gets gradients
    remembered: int = 400  # the number of recent successful designs that sources can see, and likewise of failed ones


TUNING = Tuning()


@dataclass
class _Pending:
    """A routine that has not finished. It either has candidates to hand out, or waits for the results of a batch."""

    routine: Routine[None]
    wanted: Candidates | None = None
    serial: int | None = None
    missing: int = 0
    results: list[Evaluated] = field(default_factory=list)


class Engine:
    """The state of a search. Results may be told in any order and in part, and count from the next step on.

    Attributes:
        n_steps: The number of steps that have begun.
        affordable: The number of evaluations that the time limit allows. The caller may set it.
        spent: The share of the time limit that has been used. The caller may set it.
    """

    SMALLEST_ARCHIVE = 48  # a smaller archive offers too few different parents

    def __init__(
        self,
        setup: Setup,
        n: int,
        rng: np.random.Generator,
        *,
        region: Region | None = None,
        ref_point: np.ndarray | None = None,
        start: np.ndarray | None = None,
    ) -> None:
        self.setup, self.rng, self.ref_point, self.start = setup, rng, ref_point, start
        self.size = max(n, self.SMALLEST_ARCHIVE)
        self.admission = Admission(setup.space, region, setup.max_evals)
        self.mixture = Mixture(setup)
        self.n_steps = 0
        self.affordable = math.inf
        self.spent = 0.0
        self.failed = np.empty((0, len(setup.space)))
        self.state: State | None = None  # as of the last selection; None until a design has worked
        self._initial_rounds = 0  # how many of the two rounds of the initial design are done
        self._serial = 0
        self._pending: list[_Pending] = []
        self._unselected: Points | None = None
        self._places = np.empty(0, np.int64)  # the order in which the unselected points were asked for
        self._merged: Archive | None = None  # a cache of the archive merged with the unselected points

    @property
    def has_begun(self) -> bool:
        """Whether it has asked for any designs yet."""
        return self._serial > 0

    @property
    def mid_step(self) -> bool:
        """Whether the next `ask` continues a step that has already begun."""
        return self._initial_rounds == 1 or any(pending.wanted is not None for pending in self._pending)

    def ask(self, size: int | None = None, least: int = 1) -> Batch:
        """Return the next batch. A new step has `size` designs, or as many as suit the budget, and at least `least`."""
        ready = next((pending for pending in self._pending if pending.wanted is not None), None)
        if ready is not None:
            return self._ask_for(ready)
        if not self.mid_step:
            self.select()
            self.n_steps += 1
        step = self._step(max(size or self._batch_size(), least))
        if isinstance(step, Candidates):
            return self._admit(replace(step, jacobian=self.mixture.needs_gradients))
        self._pending.append(_Pending(step, next(step)))
        return self._ask_for(self._pending[-1])

    def tell(self, batch: Batch, count: int, evaluated: Evaluated, sources: np.ndarray, failed: np.ndarray) -> None:
        """Record `count` results of a batch: the successful ones, the source of each, and the designs that failed."""
        self.mixture.selection.charge(sources)
        self.failed = np.vstack([self.failed, failed])[-TUNING.remembered :]
        self._collect(evaluated.points, batch.serial, evaluated.rows)
        if evaluated.jacobian is not None and len(evaluated.points):
            self.mixture.observe_gradients(evaluated.points, evaluated.jacobian)
        for pending in self._pending:
            if pending.serial == batch.serial:
                pending.results.append(evaluated)
                pending.missing -= count
                if not pending.missing:
                    self._resume(pending)
                return

    @property
    def archive(self) -> Archive | None:
        """The best of all results so far. Reading it does not change the course of the search."""
        if not self._unselected:
            return None if self.state is None else self.state.archive
        if self._merged is None:
            points = Points.join(*self._competing(), self._unselected)
            self._merged = Archive(points, self.size, self.ref_point, self.setup.settings.paper)
        return self._merged

    @property
    def numbers(self) -> np.ndarray:
        """The history rows of all points that could still be reported. It is cheaper than `archive`."""
        parts = [part.number for part in (*self._held(), self._unselected) if part is not None]
        return np.concatenate([np.empty(0, int), *parts])

    def _held(self) -> list[Points]:
        return [] if self.state is None else [self.state.archive.points]

    def select(self) -> None:
        """Merge the new results into the archive, and let the sources learn from them."""
        before, archive, new = self.state, self.archive, self._unselected
        if archive is None:
            return
        if new is None:
            self.state = before and replace(before, failed=self.failed)
            return
        fresh = archive.kept >= sum(map(len, self._competing()))
        self.mixture.selection.record(before.archive if before else None, archive, fresh)
        recent = Points.join(before.recent, new) if before else new
        self.state = State(archive, recent[-TUNING.remembered :], self.failed)
        self._unselected, self._merged, self._places = None, None, self._places[:0]
        self.mixture.observe(new, self.state)

    def _competing(self) -> list[Points]:
        return [self.state.archive.points] if self.state and self.setup.settings.archive else []

    def _collect(self, points: Points, serial: int, rows: np.ndarray) -> None:
        """Keep points for the next selection, in the order in which they were asked for."""
        if not len(points):
            return
        self._unselected = points if self._unselected is None else Points.join(self._unselected, points)
        self._places = np.concatenate([self._places, (serial << 32) + rows])
        if serial > 0 and (np.diff(self._places) < 0).any():
            order = np.argsort(self._places, kind="stable")
            self._unselected, self._places = self._unselected[order], self._places[order]
        self._merged = None

    def _admit(self, candidates: Candidates) -> Batch:
        self._serial += 1
        return self.admission.admit(candidates, self._serial, self.n_steps - 1)

    def _ask_for(self, pending: _Pending) -> Batch:
        assert pending.wanted is not None
        batch = self._admit(pending.wanted)
        pending.wanted, pending.serial, pending.missing = None, batch.serial, len(batch)
        if not len(batch):
            self._resume(pending)
        return batch

    def _resume(self, pending: _Pending) -> None:
        nothing = Evaluated.nothing(len(self.setup.space), self.setup.n_obj)
        results, pending.results, pending.serial = Evaluated.join(nothing, *pending.results), [], None
        try:
            pending.wanted = pending.routine.send(results)
        except StopIteration:
            self._pending = [other for other in self._pending if other is not pending]

    def _step(self, size: int) -> Candidates | Routine[None]:
        """Plan one step. Without gradients it is a plain batch, so that the engine of a black box can be pickled."""
        if not self._initial_rounds and (warm := self._warm_start(size)) is not None:
            return warm
        if self._initial_rounds < 2 and (initial := self._initial_samples(size)) is not None:
            return initial
        if self.state is None:  # nothing has worked yet, or nothing has been told
            return self._random(size)
        candidates = self.mixture.propose(self.state, size, self.rng)
        guided = self._guided_count(size)
        if not guided:
            return replace(candidates, most=size)
        return self._guided_step(candidates, guided, size, self.state.archive)

    def _warm_start(self, size: int) -> Candidates | None:
        """Let a source with prior knowledge of the problem take whole steps, ahead of the initial design."""
        for source in self.mixture.active.values():
            if (candidates := source.warm_start(self.state, size, len(self.failed) > 0, self.rng)) is not None:
                given, self.start = self._given(), None
                return Candidates.join(*given, candidates)
        return None

    def _given(self) -> list[Candidates]:
        return [] if self.start is None else [Candidates.of(self.start, GIVEN)]

    def _guided_step(self, candidates: Candidates, guided: int, size: int, archive: Archive) -> Routine[None]:
        """Evaluate some candidates with their gradients and the rest without, then move the former downhill."""
        start = yield replace(candidates[:guided], jacobian=True)
        yield replace(candidates[guided:], most=size - guided)
        if start.jacobian is not None and len(start.points):
            move = moves_of(start.points, start.jacobian, archive, self.setup, self.rng)
            self.mixture.selection.charge(np.full(len(start.points), GUIDANCE))
            yield from line_search(start.points, start.jacobian, move, self.setup.settings)

    def _random(self, n: int) -> Candidates:
        return Candidates.of(latin_hypercube(n, len(self.setup.space), self.rng), RANDOM)

    def _from_sources(self, n: int) -> list[Candidates]:
        """Return n initial designs from each source that can make them."""
        made = (source.initial_designs(n, self.rng) for source in self.mixture.active.values())
        return [candidates for candidates in made if candidates is not None]

    def _initial_samples(self, size: int) -> Candidates | None:
        """Return the next part of the initial design, or None if it is complete.

        A source may ask for an initial design of its own. Otherwise there are two rounds. The first compares a few
        random designs with as many from each source that can make them, and the winner fills the archive in the second.
        """
        self._initial_rounds += 1
        sources = self.mixture.sources
        known = max(self.admission.count - sum(source.n_uninformative for source in sources.values()), 0)
        known += self.setup.n_known
        if self._initial_rounds == 2:
            missing = max(min(self.size, 2 * size) - known, 0)
            winner = self._probe_winner()
            return self._random(missing) if winner is None else winner.initial_designs(missing + TUNING.probe, self.rng)
        parts = self._given()
        if needed := [source.n_initial for source in self.mixture.active.values() if source.n_initial]:
            self._initial_rounds = 2
            count = max(*needed, size) - known
            return Candidates.join(*parts, *(self._from_sources(count) if count > 0 else [self._random(0)]))
        if known < TUNING.probe:  # with more, this is a resumed run, or one that was told its first designs
            parts += [*self._from_sources(TUNING.probe), self._random(TUNING.probe - known)]
        if not parts:
            self._initial_rounds = 2
        return Candidates.join(*parts) if parts else None

    def _probe_winner(self) -> Source | None:
        """Return the source whose designs make up most of the first round's front, if there is one."""
        if not self._unselected:
            return None
        numbers = Archive(self._unselected, TUNING.probe).front.source
        active = self.mixture.active.values()
        return next((source for source in active if (numbers == source.number).mean() > TUNING.probe_won), None)

    def _batch_size(self) -> int:
        """Return the size of the archive, or less if the budget would then allow too few steps."""
        budget, size = min(self.admission.max_evals, self.affordable), self.size
        if budget < math.inf:
            wanted = min(budget / TUNING.fewest_steps, TUNING.largest_batch * self.size)
            size = TUNING.batch_multiple * max(math.ceil(wanted / TUNING.batch_multiple), 1)
        rates = self.mixture.selection.rates
        for number, source in self.mixture.active.items():
            size = source.batch_size(size, self.admission.count, budget, rates[number])
        return size

    def _guided_count(self, size: int) -> int:
        """Return how many of a step's designs get gradients, by how well guidance has paid lately."""
        if not (self.setup.settings.guided and self.setup.differentiable) or self.mixture.needs_gradients:
            return 0
        merits = self.mixture.selection.merits
        share = merits[GUIDANCE] / (merits[GUIDANCE] + merits[list(self.mixture.active)].max())
        return math.ceil(size * max(share, TUNING.least_guided))
