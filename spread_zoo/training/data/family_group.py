"""A group is one family in several sizes. Each size is taught in turn, starting from the answers of the one before."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.benchmarks.catalogue import as_family, get_family, is_reference, load_object
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.problems.family import Family
from spread_zoo.teaching.course import Course, Lessons
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.reference import Sampler
from spread_zoo.teaching.sharpening import Sharpening


@dataclass(frozen=True)
class Member:
    """One size of the group, after it was taught."""

    course: Course
    lessons: Lessons
    sharpening: Sharpening

    @property
    def n_var(self) -> int:
        return self.course.calls.family.n_var


def read_group(given: Any, n_var: int | Sequence[int] | None) -> list[Family]:
    """Return the family in each of its sizes, from the smallest to the largest."""
    if isinstance(given, str) and is_reference(given):
        given = load_object(given)
    if n_var is None:
        return [as_family(given)]
    if not isinstance(given, str) and not callable(given):
        raise SpreadZooError(
            "With n_var, family must be a built-in family's name, or a function from n_var to a Family."
        )
    sizes = sorted({whole("n_var", size) for size in (n_var if np.ndim(n_var) else [n_var])})  # type: ignore[union-attr]
    if not sizes:
        raise SpreadZooError("n_var lists no size.")
    group = [get_family(given, size) if isinstance(given, str) else as_family(given(size)) for size in sizes]
    for size, family in zip(sizes, group, strict=True):
        if family.n_var != size or _definition(family, size) != _definition(group[-1], size):
            raise SpreadZooError(
                f"The family for n_var={size} must have the first {size} variables of the largest one, and the same "
                "tasks, objectives and constraints on variables."
            )
    return group


def _definition(family: Family, size: int) -> tuple[Any, ...]:
    return family.space.to_records()[:size], family.tasks.to_records(), family.objectives.spec, family.limits.known


def lengthened(smaller: list[Member], n_var: int) -> Sampler:
    """Return a sampler of the answers of a smaller size, made longer by repeating the variables in their middle.

    The size is the nearest that differs by an even number, if there is one, since many sequences alternate two kinds.
    """
    taught = max(smaller, key=lambda member: ((n_var - member.n_var) % 2 == 0, member.n_var)).lessons.pairs

    def sample(pairs: Pairs) -> np.ndarray:
        U = taught.U[taught.near(pairs, 1)[:, 0]]
        while added := min(n_var - U.shape[1], U.shape[1]):
            end = (U.shape[1] + added) // 2
            U = np.hstack([U[:, :end], U[:, end - added :]])
        return U

    return sample
