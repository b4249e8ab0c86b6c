"""`Search`: the engine in the user's units, together with the run's history and its front."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.constraints.tolerance import DEFAULT_TOLERANCE, DefaultTolerance, tolerances
from spread_zoo.engine.batch import GIVEN, UNASKED, Batch, Candidates, thinned
from spread_zoo.engine.conversion import Conversion, Told
from spread_zoo.engine.engine import Engine
from spread_zoo.engine.library import LibraryAdmission
from spread_zoo.engine.noise.engine import NoisyEngine
from spread_zoo.engine.noise.watch import PROBES, NoiseWatch
from spread_zoo.engine.paper import Chain
from spread_zoo.engine.source import Setup
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.problems.functions import Values
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import Noise, Objectives
from spread_zoo.results.estimated import EstimatedFront
from spread_zoo.results.front import Front
from spread_zoo.results.history import History
from spread_zoo.spaces.space import Space
from spread_zoo.utils.interrupts import deferring_ctrl_c
from spread_zoo.utils.spelling import either
from spread_zoo.utils.threads import single_threaded

MAX_CELLS = 50_000_000  # n × variables × objectives, the size of a batch's Jacobian
PATIENCE = 30  # steps in a row without a new design, after which a discrete space counts as exhausted
UNASKED_BLOCK = 1000  # unasked designs are merged into the archive this many at a time
START_SHARE = 1 / 3  # the share of the budget that goes to a `start` which is too large for it
LEAST_PROBED = 60  # a smaller budget cannot spare evaluations to test for noise
RESERVE_FROM = 0.6  # the share of the budget at which the probes for noise are set aside, if it is suspected


def check_size(n: int, space: Space, objectives: Objectives) -> None:
    """Refuse a front or a batch of n designs that would take too much memory."""
    if n * len(space) * len(objectives) > MAX_CELLS:
        raise SpreadZooError(f"n × variables × objectives is past the limit of {MAX_CELLS:,}. Lower n.")


def _check_settings(setup: Setup, model_name: str | None, noise: Noise, library: Library | None) -> None:
    """Refuse what a preset cannot be combined with."""
    settings, proposer, preset = setup.settings, setup.proposer, f'preset="{setup.settings.preset}"'
    if isinstance(noise, np.ndarray) and (settings.chain_only or not settings.archive):
        cause = preset if settings.archive else 'without=["archive"]'
        raise SpreadZooError(f"noise= cannot be combined with {cause}.")
    if not settings.chain_only:
        return
    if proposer and proposer.denoises and not proposer.diffusion_model:
        raise SpreadZooError(f"{preset} needs a DiT-MOO or model=None, not the general model {model_name}.")
    if library is not None:
        raise SpreadZooError(f"{preset} cannot take candidates. Use the default preset.")


class Search:
    """Wraps an engine, converts the results for it, and records them.

    Args:
        ref_point, start: As `solve` takes them.
        region: The constraints that designs must meet before they are evaluated.
        tolerance: How far an equality may miss.
        noise: As `read_noise` returns it.
        library: The only designs that may be evaluated. They must meet the constraints of the region.
    """

    def __init__(
        self,
        setup: Setup,
        objectives: Objectives,
        n: int,
        seed: int | None,
        *,
        ref_point: Any = None,
        start: Any = None,
        region: Region | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        model_name: str | None = None,
        noise: Noise = False,
        library: Library | None = None,
    ) -> None:
        space, settings = setup.space, setup.settings
        check_size(n, space, objectives)
        _check_settings(setup, model_name, noise, library)
        if ref_point is not None:
            ref_point = objectives.minimised(objectives.reference(ref_point))
        if start is not None:
            start = space.inside(start, "start")
            start = space.encode(start) if len(start) else None
        self.space, self.objectives, self.n, self.seed = space, objectives, n, seed
        self.model_name = model_name if settings.diffusion else None
        self.conversion = Conversion(space, objectives, tolerance)
        if not setup.noisy:  # repeats may fall on both sides of a target
            setup = replace(setup, sides=self.conversion.sides_of_targets)
        if library is not None:
            setup = replace(setup, library=library.X)
        kind: Callable[..., Engine] = Chain if settings.paper else Engine
        if isinstance(noise, np.ndarray):
            kind = partial(NoisyEngine, noise=noise, violation=self.conversion.violation)
        self.engine = kind(setup, n, self._generator(0), region=region, ref_point=ref_point, start=start)
        self.library = library
        if library is not None:
            self.engine.admission = LibraryAdmission(space, library, setup.max_evals)
        # The probes for noise are almost identical designs, which a library does not hold.
        self._watch = NoiseWatch(space, len(objectives)) if noise is None and library is None else None
        self._probes: Batch | None = None
        self._watched_budget = math.inf  # the budget for which the need for probes was last checked
        self._n_compared = 0  # repeats that the watch has seen
        self.history = History(space, objectives, tolerance)
        self._told: dict[Batch, list[Told]] = defaultdict(list)
        self._exact: dict[int, np.ndarray] = {}  # by history row, told designs that the unit box would round
        self._last_new = 0  # the last step that found a new design

    def _generator(self, known: int) -> np.random.Generator:
        return np.random.default_rng(None if self.seed is None else [self.seed, known])

    @property
    def exhausted(self) -> bool:
        """Whether the whole budget has been asked for, or no new design can be found."""
        admission = self.engine.admission
        if admission.spent and not self.engine.setup.noisy:
            return True
        return admission.count >= admission.max_evals or self.engine.n_steps - self._last_new >= PATIENCE

    @property
    def watches_for_noise(self) -> bool:
        return self._watch is not None

    def renew_patience(self) -> None:
        """Allow another search for new designs, since results told in the meantime may lead to some."""
        self._last_new = self.engine.n_steps

    def ask(self, size: int | None = None, least: int = 1) -> Batch:
        with single_threaded():
            self.learn()
            self.fit_start_to_budget()
            batch = self.engine.ask(size, least)
        if len(batch):
            self._last_new = self.engine.n_steps
        if self.engine.state is not None:
            self.history.keep_outputs(self.engine.numbers)
        return batch

    def fit_start_to_budget(self) -> None:
        """Thin a `start` that is larger than the budget. Its first rows alone would be one end of a sorted front."""
        engine, room = self.engine, self.engine.admission.room
        if engine.start is None or engine.has_begun or len(engine.start) <= room:
            return
        new = engine.start[engine.admission.is_new(engine.start)]
        if len(new) > room > 0:
            count = math.ceil(START_SHARE * room)
            warnings.warn(
                f"start has {len(new):,} designs to evaluate, but the budget has room for {room:,}. It was thinned "
                f"evenly to {count:,}, and the rest of the budget goes to the search.",
                stacklevel=2,
            )
            engine.start = thinned(new, count)

    def probe(self, now: bool = False) -> Batch | None:
        """Return designs that test for noise, if it is suspected. They come last in the budget, unless `now`."""
        watch, engine, admission = self._watch, self.engine, self.engine.admission
        if watch is None or watch.probed or engine.state is None or engine.mid_step or engine.setup.settings.paper:
            return None
        budget = admission.max_evals
        undecided = budget != self._watched_budget and admission.count >= RESERVE_FROM * budget
        if (now or undecided) and not admission.reserved and admission.room >= PROBES:
            self._watched_budget = budget
            if (admission.count if now else budget) >= LEAST_PROBED:
                with single_threaded():
                    admission.reserved = PROBES if watch.suspects(engine.state) else 0
        if not admission.reserved or (admission.room and not now):
            return None
        self.learn()
        assert engine.archive is not None
        admission.reserved = 0
        watch.probed = True
        self._probes = admission.admit(Candidates.of(watch.probes(engine.archive), GIVEN), step=engine.n_steps - 1)
        return self._probes

    def tell(self, batch: Batch, rows: np.ndarray, outcome: Values | Exception) -> None:
        """Record the outcome of one call. The engine learns from it at the next `ask`."""
        first = len(self.history)
        self.history.append(batch.step, batch.X[rows], outcome)
        self._told[batch].append(Told(rows, outcome, np.arange(first, first + len(rows))))

    def tell_unasked(self, calls: Iterable[tuple[int, np.ndarray, Values | Exception]]) -> None:
        """Record evaluations that were made elsewhere, given each call's step, designs and outcome."""
        block: list[tuple[int, np.ndarray, Values | Exception]] = []
        size = 0
        for call in calls:
            block.append(call)
            size += len(call[1])
            if size >= UNASKED_BLOCK:
                self._record_unasked(block)
                self.learn()
                self.engine.select()
                block, size = [], 0
        if block:
            self._record_unasked(block)

    def _record_unasked(self, calls: list[tuple[int, np.ndarray, Values | Exception]]) -> None:
        X = np.vstack([designs for _, designs, _ in calls])
        U, first, start = self.space.encode(X), len(self.history), 0
        self.engine.admission.record(X, U)
        batch = Batch(Candidates.of(U, GIVEN), X, np.arange(len(X)), UNASKED)
        for step, designs, outcome in calls:
            rows = np.arange(start, start + len(designs))
            self.history.append(step, designs, outcome)
            self._told[batch].append(Told(rows, outcome, first + rows))
            start += len(designs)
        if self.engine.state is not None and len(self._exact) > 2 * (self.engine.size + UNASKED_BLOCK):
            self.learn()
            kept = set(self.engine.numbers.tolist())
            self._exact = {number: x for number, x in self._exact.items() if number in kept}
        self._exact |= {first + row: X[row] for row in np.flatnonzero((self.space.decode(U) != X).any(1)).tolist()}

    def resume(self, calls: Iterable[tuple[int, np.ndarray, Values | Exception]]) -> None:
        """Continue from the calls of an earlier run, with new random numbers so that no design is drawn twice."""

        def counted() -> Iterable[tuple[int, np.ndarray, Values | Exception]]:
            for call in calls:
                self.engine.n_steps = self._last_new = max(self.engine.n_steps, call[0] + 1)
                yield call

        if isinstance(self.engine, NoisyEngine):
            self.engine.begin_recovery()
            self.tell_unasked(counted())
            self.learn()
            self.engine.end_recovery()
        else:
            self.tell_unasked(counted())
        self.engine.rng = self._generator(len(self.history))

    def learn(self) -> None:
        """Pass the recorded results to the engine."""
        if self._told:
            self._pass_on()

    @deferring_ctrl_c()  # an interrupt here would lose these results
    def _pass_on(self) -> None:
        told, self._told = self._told, defaultdict(list)
        for batch in sorted(told, key=lambda batch: batch.serial):
            rows = np.concatenate([call.rows for call in told[batch]])
            evaluated, failed = self.conversion.to_engine(batch, told[batch])
            if self._watch is not None:
                self._watch.see(evaluated.points, are_probes=batch is self._probes)
            self.engine.tell(batch, len(rows), evaluated, batch.candidates.source[rows], batch.candidates.U[failed])

    def best(self) -> Points | None:
        """Return the front so far, or None if no evaluation has succeeded."""
        self.learn()
        if isinstance(self.engine, NoisyEngine):
            report = self.engine.report()
            return None if report is None else report[0]
        archive = self.engine.archive
        if archive is None:
            return None
        points = archive.front
        return Archive(points, self.n, archive.ref_point).points if len(points) > self.n else points

    def front(self, **counts: Any) -> Front:
        with single_threaded():
            points = self.best()
        if points is None:
            raise SpreadZooError("There is no front yet: no design has been told with finite values.")
        X = self.engine.admission.designs(points.U)
        for row, number in enumerate(points.number.tolist() if self._exact else ()):
            X[row] = self._exact.get(number, X[row])
        kind: type[Front] = Front
        if isinstance(self.engine, NoisyEngine) and (report := self.engine.report()):
            kind = EstimatedFront
            counts["F_std"] = report[1]
        outputs = self.history.outputs(points.number)
        if kind is EstimatedFront:
            outputs |= self._means_at_targets(X)
        return kind.build(
            self.space,
            self.objectives,
            X,
            points.F,
            self.conversion.constraints_of(points),
            outputs=outputs if self.library is None else self.library.beside(X, outputs),
            history=replace(self.history.snapshot(), tolerance=self.conversion.tolerance),
            n_steps=self.engine.n_steps,
            model=self.model_name,
            **counts,
        )

    def _means_at_targets(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """Return each target's mean measured value over the repeats of these designs, if the history has them."""
        if not self.objectives.targets:
            return {}
        told, keys = self.history.snapshot().evaluations(), self.engine.admission.keys
        known = np.array(keys(told.X), dtype=np.uint64)
        repeats = [np.flatnonzero((known == np.uint64(key)) & ~told.failed) for key in keys(X)]
        if not all(map(len, repeats)):
            return {}
        return {
            name: np.array([told.outputs[name][rows].mean() for rows in repeats]) for name in self.objectives.targets
        }

    def doubts(self, front: Front) -> list[str]:
        """Return the warnings that the user should get about a final front."""
        notes = self.noise_notes()
        if not front.feasible:
            return [*notes, f"No feasible design was found: these are the least violating.{self.tolerance_note()}"]
        ref_point = self.engine.ref_point
        if ref_point is not None and not (ref_point > self.objectives.minimised(front.F)).all(1).any():
            return [*notes, "No design is better than ref_point in every objective, so it had no effect."]
        return notes

    def tolerance_note(self) -> str:
        """Return a hint for a run with no feasible design, if the default tolerance was narrower than 1e-4."""
        tolerance = self.conversion.tolerance
        least = np.min(tolerances(tolerance, np.empty((0, self.conversion.n_equalities))), initial=tolerance)
        if not isinstance(tolerance, DefaultTolerance) or least == tolerance:
            return ""
        return f" An equality of small quantities had to hold within {least:.2g}. To allow more, pass tolerance=."

    def noise_notes(self) -> list[str]:
        """Return a warning about undeclared noise, the first time that it is proven."""
        self.learn()
        watch, archive, admission = self._watch, self.engine.archive, self.engine.admission
        if watch is None or archive is None:
            return []
        if admission.n_known > self._n_compared:
            self._n_compared = admission.n_known
            told = self.history.snapshot().evaluations()
            watch.see_repeats(admission.keys(told.X[~told.failed]), told.F[~told.failed])
        noisy = np.flatnonzero(watch.matters(watch.std, archive))
        if not len(noisy):
            return []
        self._watch = None
        admission.reserved = 0
        sizes = ", ".join(f"{watch.std[j]:.2g} in {self.objectives.names[j]}" for j in noisy)
        return [
            f"The function seems noisy, with a standard deviation of roughly {sizes}. This front holds lucky draws, "
            f"and looks better than it is. Pass {either('noise=True', '--noise')} to choose and report by "
            "estimated means, or noise=False to silence this."
        ]
