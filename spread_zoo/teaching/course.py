"""`Course`: all that one training asks of a family. It runs a teacher, prepares the validation, and scores models."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.teaching.black_box import FINE_TUNING_ROUNDS, ROUNDS, Evaluations, teach_black_box
from spread_zoo.teaching.calls import Calls, Tally
from spread_zoo.teaching.gradient import LAST_RATE, TRIALS, GradientTeacher, Share, slope_rows
from spread_zoo.teaching.held_out import HeldOut, feasible_values, held_out_pairs
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.plan import Plan, least_for_pairs
from spread_zoo.teaching.reference import Reference, Sampler
from spread_zoo.teaching.rounds import EVALS_PER_ROUND, RUGGED_RATE, Progress, taught_in_rounds
from spread_zoo.teaching.scoring import Scales
from spread_zoo.teaching.sharpening import Sharpening
from spread_zoo.teaching.simulator import Simulator, TorchSimulator
from spread_zoo.teaching.surrogate import Surrogate
from spread_zoo.utils.files import read_arrays, write_arrays

SAME_TASK, NEAR_EQUALITY = 1e-9, 0.03  # distances in the unit box


@dataclass(frozen=True)
class Lessons:
    """The teacher's result. It consists of arrays, so that it can be stored and sent to other ranks."""

    pairs: Pairs
    scales: Scales
    held_out: HeldOut | None
    unseen: Pairs | None  # the teacher's answers on the held-out tasks
    surrogate: dict[str, np.ndarray]  # its weights, if the teacher had one
    counts: dict[str, Any]  # for the model card


@dataclass
class Course:
    """Every rank has one, and all must call its methods together.

    Attributes:
        tasks, val_tasks: The tasks to teach, and those to validate on.
        share: Divides work among the ranks. The first rank makes all calls of a black box.
        student: Returns a network that the teacher may train.
        source: The model that is fine-tuned, if its designs suit the family.
        first_answers: Gives the designs that the pairs start from, if there is no source.
        cache: A folder in which the teacher's progress is kept, so that a stopped training resumes.
    """

    calls: Calls
    plan: Plan
    tasks: np.ndarray
    val_tasks: np.ndarray
    margin: float
    seed: int
    device: torch.device
    share: Share
    student: Callable[[], GenerativeNetwork] | None = None
    source: Sampler | None = None
    first_answers: Sampler | None = None
    cache: Path | None = None
    after_round: Callable[[int], object] = bool  # called with the number of evaluations so far

    def __post_init__(self) -> None:
        self.spent = Tally()  # by all ranks
        self._expired = False

    def _shared(self, n: int, work: Callable[[np.ndarray], Any]) -> list[Any]:
        """Share out work that evaluates, and gather its cost along with its results."""

        def counted(rows: np.ndarray) -> tuple[Any, Tally, bool]:
            result = work(rows)
            tally, self.calls.tally = self.calls.tally, Tally()
            return result, tally, self.calls.expired

        parts = self.share(n, counted)
        for _, tally, expired in parts:
            self.calls.save(tally)
            self.spent.evaluations += tally.evaluations
            self.spent.gradients += tally.gradients
            self.spent.failed += tally.failed
            self._expired |= expired
        return [result for result, *_ in parts]

    def _lead(self, work: Callable[[], Any]) -> Any:
        """Do work on the first rank, and return its result on all."""
        return self._shared(1, lambda rows: work() if len(rows) else None)[0]

    def lessons(self) -> Lessons:
        """Teach, or load what an earlier run has taught. All ranks must call this."""
        if (saved := self._lead(lambda: self._load("lessons"))) is not None:
            return _unpacked(saved)
        started = time.perf_counter()
        with ExitStack() as stack:
            stored, gradients = self._lead(lambda: self._open(stack))
            unseen = self.val_tasks[_places(self.tasks, self.val_tasks) < 0]
            rows = _places(unseen, stored[1]) < 0
            known = stored[0][rows], stored[1][rows], stored[2][rows]
            teacher, pairs, scales, weights, rate = self._taught(known)
            counts = {
                "evaluations": len(known[0]) + self.spent.evaluations,
                "gradients": gradients + self.spent.gradients,
            }
            further = {"reused_evaluations": len(known[0]), "failed_evaluations": self.spent.failed}
            counts |= {name: count for name, count in further.items() if count}
            held_out = answers = None
            if len(self.val_tasks) and pairs.possible.any():
                before = self.spent.evaluations
                held_out, answers = self._held_out(teacher, pairs, scales, stored, rate)
                counts["validation_evaluations"] = self.spent.evaluations - before
        lessons = Lessons(
            pairs, scales, held_out, answers, weights, counts | {"data_seconds": time.perf_counter() - started}
        )
        if pairs.possible.any():
            self._lead(lambda: self._save("lessons", _packed(lessons)))
        return lessons

    def _open(self, stack: ExitStack) -> tuple[Evaluations, int]:
        stack.enter_context(self.calls.opened())
        U, T, Y, gradients = self.calls.stored()
        return (U, T, Y), gradients

    def _load(self, name: str) -> dict[str, np.ndarray] | None:
        return read_arrays(self.cache and self.cache / f"{name}.npz")

    def _save(self, name: str, arrays: dict[str, Any]) -> None:
        if self.cache is not None:
            write_arrays(self.cache / f"{name}.npz", arrays)

    def _taught(self, known: Evaluations) -> tuple[GradientTeacher, Pairs, Scales, dict[str, np.ndarray], float]:
        """Return the teacher, its answers and their scales, any surrogate's weights, and the last step size."""
        rng, family = np.random.default_rng(self.seed), self.calls.family
        pairs = Pairs.drawn(self.tasks, self.plan.n_pairs // len(self.tasks), family.n_var, family.n_obj, rng)
        if (first := self.source or self.first_answers) is not None:
            pairs = replace(pairs, U=first(pairs))
        if self.plan.by_gradients:
            teacher = GradientTeacher(TorchSimulator(self.calls, self.device), self.margin, self.student, self._shared)
            progress = self._by_gradients(teacher, pairs, known, rng)
            scales = teacher.scales(progress.pairs)
            answers = self._lead(lambda: self._near_equalities(progress.pairs, scales))
            return teacher, answers, scales, {}, RUGGED_RATE if progress.rugged else LAST_RATE
        surrogate = Surrogate(self.calls, self.seed)
        teacher = GradientTeacher(surrogate, self.margin, self.student)

        def report() -> None:
            self.after_round(len(known[0]) + self.calls.tally.evaluations)

        def by_surrogate() -> tuple[Pairs, Scales, dict[str, np.ndarray]]:
            rounds = ROUNDS if self.source is None else FINE_TUNING_ROUNDS
            answers = teach_black_box(teacher, pairs, known, self.plan.teaching, rounds, self.seed, report)
            scales = teacher.scales(answers)
            return self._near_equalities(answers, scales), scales, surrogate.arrays()

        answers, scales, weights = self._lead(by_surrogate)
        return teacher, answers, scales, weights, LAST_RATE

    def _near_equalities(self, pairs: Pairs, scales: Scales) -> Pairs:
        """Count an answer as feasible if it nearly meets the equalities on outputs. No network could do better."""
        sides, Y = np.arange(self.calls.width - 2 * self.calls.n_equalities, self.calls.width), pairs.Y.copy()
        Y[:, sides] -= NEAR_EQUALITY * scales.slopes[sides - self.calls.family.n_obj]
        return replace(pairs, Y=Y)

    def _by_gradients(
        self, teacher: GradientTeacher, pairs: Pairs, known: Evaluations, rng: np.random.Generator
    ) -> Progress:
        """Start from the last saved round, from the state file, or from scratch, and run the rounds that are left."""
        budget, owners = self.plan.teaching - len(known[0]) - 2 * slope_rows(len(pairs)), _places(self.tasks, known[1])
        if saved := None if self.calls.state else self._lead(lambda: self._load("round")):
            self.spent.evaluations, self.spent.gradients, *counts = saved["counts"].tolist()
            progress = Progress(replace(pairs, U=saved["U"], Y=saved["Y"]), *counts)
        elif np.isfinite(known[2][owners >= 0]).any():
            pairs = teacher.recalled(pairs, known[0][owners >= 0], known[2][owners >= 0], owners[owners >= 0], rng)
            budget = budget if budget >= EVALS_PER_ROUND * len(pairs) else 0
            progress = Progress(pairs, budget, budget)
        else:
            if budget < least_for_pairs(len(pairs)) // 2:
                raise SpreadZooError(
                    f"{self.calls.state} holds other tasks, and they have used up max_evals. Raise it."
                )
            pairs = teacher.tried(pairs, np.vstack([pairs.U[None], rng.random((TRIALS - 1, *pairs.U.shape))]))
            if not np.isfinite(pairs.Y).any():
                self.calls.give_up()
            progress = Progress(pairs, budget - TRIALS * len(pairs), budget - TRIALS * len(pairs))
        rounds = taught_in_rounds(teacher, progress, self.seed)
        for progress in rounds:
            counts = [self.spent.evaluations, self.spent.gradients, *progress[1:]]
            self._lead(partial(self._save, "round", {"U": progress.pairs.U, "Y": progress.pairs.Y, "counts": counts}))
            self.after_round(len(known[0]) + self.spent.evaluations)
            if self._expired:
                break
        return progress

    def _held_out(
        self, teacher: GradientTeacher, taught: Pairs, scales: Scales, stored: Evaluations, rate: float
    ) -> tuple[HeldOut, Pairs]:
        """Return what validation compares a model with, and the teacher's answers on the held-out tasks."""
        lookup, owners = (
            held_out_pairs(self.val_tasks, self.plan.val_designs, taught),
            _places(self.val_tasks, stored[1]),
        )
        earlier = [stored[2][owners == k] for k in range(len(self.val_tasks))]
        reference = Reference(self.plan, lookup, earlier, self.source, self.seed)
        answer = partial(reference.answered, teacher, taught, scales.slopes, rate)
        answers = answer() if self.plan.by_gradients else self._lead(answer)  # only the first rank has the surrogate
        return self._lead(lambda: reference.measured(self.calls, answers)), answers

    def sharpening(self, lessons: Lessons) -> Sharpening:
        simulator: Simulator
        if self.plan.by_gradients:
            simulator = TorchSimulator(self.calls, self.device)
        else:
            simulator = Surrogate(self.calls, self.seed)
            simulator.load(lessons.surrogate)
        possible = np.flatnonzero(lessons.pairs.possible)
        return Sharpening(simulator, lessons.pairs.tasks, lessons.scales, possible, between=self.plan.by_gradients)

    def checked(self, lessons: Lessons, model: Sampler | None) -> np.ndarray | None:
        """Return the objectives of a model's designs on the held-out tasks, and save all calls that are unsaved."""

        def evaluated() -> np.ndarray | None:
            stack.enter_context(self.calls.opened())
            if model is None or lessons.unseen is None:
                return None
            Y = self.calls(model(lessons.unseen), lessons.unseen.T)[1]
            return feasible_values(Y, self.calls.family.n_obj, len(lessons.unseen.tasks))

        with ExitStack() as stack:
            return self._lead(evaluated)


def _places(tasks: np.ndarray, T: np.ndarray) -> np.ndarray:
    """Return the number of each row of T among the tasks, or -1."""
    if not (len(tasks) and len(T)):
        return np.full(len(T), -1)
    distance, index = nearest(tasks, T, 1)
    return np.where(distance <= SAME_TASK, index, -1)[:, 0]


def _packed(lessons: Lessons) -> dict[str, Any]:
    parts = {name: part if isinstance(part, dict) else vars(part) for name, part in vars(lessons).items() if part}
    return {f"{name}/{key}": value for name, part in parts.items() for key, value in part.items()}


def _unpacked(arrays: dict[str, np.ndarray]) -> Lessons:
    parts: dict[str, Any] = {field.name: {} for field in fields(Lessons)}
    for key, array in arrays.items():
        name, _, inner = key.partition("/")
        parts[name][inner] = array if array.ndim else array.item()
    for name, kind in (("pairs", Pairs), ("scales", Scales), ("held_out", HeldOut), ("unseen", Pairs)):
        parts[name] = kind(**parts[name]) if parts[name] else None
    return Lessons(**parts)
