"""What a source of proposals is, and what it may read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.effort import modelled_evaluations
from spread_zoo.engine.settings import Settings
from spread_zoo.kinds.general.proposer import InContext
from spread_zoo.kinds.variants.prior import Prior
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.sides import Sides


class Model(Protocol):
    """What the engine asks of a DiT-MOO's weights."""

    def initial_samples(self, n: int, rng: Generator) -> np.ndarray:
        """Designs from noise alone."""

    def propose(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """A design for each parent, meant to improve on it."""

    def step(self, U: np.ndarray, F: np.ndarray, t: float, dt: float, rng: Generator) -> np.ndarray:
        """One step of the paper's long chain."""


@dataclass(frozen=True)
class Tuned:
    """A model of stored runs, and the weights that it was tuned from."""

    prior: Prior
    base: Model | InContext | None


Weights = Model | InContext | Tuned | None


@dataclass(frozen=True)
class Setup:
    """What stays the same throughout a run."""

    space: Space
    n_obj: int
    settings: Settings
    weights: Any = None  # of the type `Weights`
    differentiable: bool = False  # whether the engine may ask for gradients
    max_evals: int | None = None
    noisy: bool = False  # declared so: the archive then holds estimated means, and designs are evaluated again
    effort: str = "low"
    max_time: float | None = None
    prior: Prior | None = None
    sides: Sides | None = None  # if any objective has a target; it is filled as results are told
    library: np.ndarray | None = None  # the only designs that may be evaluated, in the user's units

    def __post_init__(self) -> None:
        if isinstance(self.weights, Tuned):
            object.__setattr__(self, "prior", self.weights.prior)
            object.__setattr__(self, "weights", self.weights.base)

    @property
    def modelled(self) -> float:
        """How many of the first evaluations are worth the time that local models take."""
        if self.differentiable or not self.settings.descent:
            return 0
        return modelled_evaluations(self.effort, self.max_evals, len(self.space), self.max_time)

    @property
    def dit(self) -> Model | None:
        """The weights, if they can start from noise alone."""
        return None if isinstance(self.weights, InContext) or not self.settings.diffusion else self.weights


@dataclass(frozen=True)
class State:
    """The run so far, in the unit box and minimised."""

    archive: Archive
    recent: Points  # the latest designs that worked
    failed: np.ndarray  # the latest designs that failed


class Source(ABC):
    """Proposes designs. It gets a share of each step by how well its earlier ones survived."""

    number: int  # what `Points.source` holds for its designs; the mixture sets it
    floor: float  # the least share, from which it can recover
    # A call that takes about as long for one design as for this many gets as many, that much less often.
    least_batch: int = 0
    must_lead: ClassVar[bool] = False  # so slow that it gets more than its floor only while it is the best
    steady: ClassVar[bool] = False  # it moves what local models cannot, so it keeps its floor beside them
    exact: ClassVar[bool] = False  # its designs are new and heed the failures, so it is asked for no spare ones

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @property
    @abstractmethod
    def active(self) -> bool:
        """Whether it takes part in the next step."""

    @abstractmethod
    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """A design (n, d) for each parent, which is an index into the archive. They may lie outside the box."""

    def observe(self, new: Points, state: State) -> None:  # noqa: B027
        """Learn from the points of a step, whichever source made them."""

    def compare(self, rates: dict[type["Source"], float]) -> None:  # noqa: B027
        """Learn what each kind of source has lately earned for an evaluation."""
