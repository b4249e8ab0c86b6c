"""The interfaces that feed the engine: a `Source` proposes designs, and a checkpoint's `Proposer` supplies sources."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.random import Generator

from spread_zoo.diffusion.loop import DiffusionModel
from spread_zoo.engine.batch import Candidates
from spread_zoo.engine.effort import modelled_evaluations, quasi_newton_evaluations
from spread_zoo.engine.settings import Settings
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.target_signs import TargetSigns

if TYPE_CHECKING:
    from spread_zoo.engine.trust_region.regions import Refiner

LONG_RUN = 300  # evaluations for each variable


@dataclass(frozen=True)
class Setup:
    """The facts that stay the same throughout a run."""

    space: Space
    n_obj: int
    settings: Settings
    proposer: Proposer | None = None  # the trained weights, if any
    differentiable: bool = False  # whether the engine may ask for gradients
    max_evals: int | None = None
    noisy: bool = False  # if so, the archive holds estimated means, and designs are evaluated more than once
    effort: str = "low"
    max_time: float | None = None
    sides: TargetSigns | None = None  # present if any objective has a target, and filled as results are told
    library: np.ndarray | None = None  # the only designs that may be evaluated, in the user's units
    n_known: int = 0  # successful results that the run starts with, and that its budget does not count

    @property
    def is_long_black_box(self) -> bool:
        """Whether the function has no gradients, and the budget is large or absent."""
        return not self.differentiable and (self.max_evals is None or self.max_evals >= LONG_RUN * len(self.space))

    @property
    def modelled(self) -> float:
        """The number of evaluations for which the local Gaussian processes run, from the start of the run."""
        if self.differentiable or not self.settings.descent:
            return 0
        return self._after_known(modelled_evaluations)

    @property
    def modelled_with_gradients(self) -> float:
        """The number of evaluations for which quasi-Newton steps run, from the start of the run."""
        settings = self.settings
        if not (self.differentiable and settings.descent and settings.line_search) or self.noisy or settings.chain_only:
            return 0
        return self._after_known(quasi_newton_evaluations)

    def _after_known(self, rule: Callable[..., float]) -> float:
        count = rule(self.effort, self.max_evals, len(self.space), self.max_time)
        return count and count + self.n_known

    def progress(self, n_observed: int, length: float) -> float:
        """Return the share that is done of a search that takes `length` evaluations, or else the whole budget."""
        return (n_observed - self.n_known) / min(self.max_evals or math.inf, length)


@dataclass(frozen=True)
class State:
    """The run so far. Designs are in the unit box, and objectives are minimised."""

    archive: Archive
    recent: Points  # the latest designs that were evaluated successfully
    failed: np.ndarray  # the latest designs whose evaluation failed


class Source(ABC):
    """Proposes designs. Its share of each step grows with how many of its earlier designs entered the archive.

    A source must define `floor`, `active` and `propose`. The other members are optional.
    """

    number: int  # identifies its designs in `Points.source`; the mixture sets it
    floor: float  # the smallest share of a step that it gets, so that it can recover from a bad start
    least_batch: int = 0  # if its share is smaller than this many designs, it proposes this many, but less often
    must_lead: ClassVar[bool] = False  # it is slow, so it gets more than its floor only while it is the best source
    steady: ClassVar[bool] = False  # it keeps its whole floor while the local Gaussian processes run
    exact: ClassVar[bool] = False  # it avoids repeats and failing regions itself, so it is asked for no spare designs
    needs_gradients: ClassVar[bool] = False  # while it is active, every design is evaluated with its Jacobian

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @property
    @abstractmethod
    def active(self) -> bool:
        """Whether it takes part in the next step."""

    @abstractmethod
    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Return a design (n, d) for each parent, an index into the archive. Designs may lie outside the box."""

    def observe(self, new: Points, state: State) -> None:  # noqa: B027
        """Learn from the results of a step, whichever source proposed them."""

    def observe_gradients(self, points: Points, jacobian: np.ndarray) -> None:  # noqa: B027
        """Learn from the Jacobians (n, m + k, d) of some points, ahead of the `observe` that includes them."""

    def warm_start(self, state: State | None, n: int, any_failed: bool, rng: Generator) -> Candidates | None:
        """Return a whole step's designs, to run ahead of the initial design. None ends the warm start."""
        return None

    @property
    def n_uninformative(self) -> int:
        """How many designs of its warm start should not count towards the initial design."""
        return 0

    @property
    def n_initial(self) -> int | None:
        """The number of initial designs that it needs, if they should replace the engine's space-filling ones."""
        return None

    def initial_designs(self, n: int, rng: Generator) -> Candidates | None:
        """Return n designs that need no parents, if it can make such designs."""
        return None

    def batch_size(self, size: int, n_asked: int, budget: float, rate: float) -> int:
        """Return the size of the next step, given the size so far and this source's reward for an evaluation."""
        return size


class Proposer(ABC):
    """A checkpoint's weights, as the engine sees them. Each kind of checkpoint that can be sampled has a subclass.

    Attributes:
        base: Other weights that run along with these, such as the ones that they were fine-tuned from. Whatever a
            subclass does not override is passed on to them.
    """

    base: Proposer | None = None

    def sources(self, setup: Setup) -> list[Source]:
        """Return new sources for one run."""
        return [] if self.base is None else self.base.sources(setup)

    def refiner(self) -> Refiner | None:
        """Return a new function that improves the steps of the trust regions, if it has one."""
        return None if self.base is None else self.base.refiner()

    @property
    def denoises(self) -> bool:
        """Whether one of its sources proposes designs in every step."""
        return self.base is not None and self.base.denoises

    @property
    def diffusion_model(self) -> DiffusionModel | None:
        """The model that the presets "guided" and "paper" sample, if it has one."""
        return None if self.base is None else self.base.diffusion_model

    def predictions(self, n: int, rng: Generator) -> np.ndarray | None:
        """Return n designs that are good as they are, if it predicts any. A guided run evaluates them first."""
        return None

    @abstractmethod
    def to_state(self) -> dict[str, Any]:
        """Return its "kind" and its own weights as plain data. Users store this, so later releases must read it."""

    @classmethod
    @abstractmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> Proposer:
        """Build it from `to_state`'s data, for a problem with this space. The caller sets `base`."""
