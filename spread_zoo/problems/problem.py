"""`Problem`: a function with its variables, objectives and constraints."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from spread_zoo.constraints.formulas import Formula, read_formulas
from spread_zoo.constraints.tolerance import DEFAULT_TOLERANCE, DefaultTolerance
from spread_zoo.errors import SpreadZooError, flag, positive
from spread_zoo.moved import StandIn
from spread_zoo.problems.functions import Constraints, Function, KeywordFunction, Recipe, read_constraints
from spread_zoo.problems.objectives import Noise, NoiseSpec, Objectives, ObjectiveSpec, read_noise
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Variables

if TYPE_CHECKING:
    import torch


class Problem:
    """A differentiable torch function to optimise. See `from_numpy` and `from_function` for other kinds.

    Args:
        fn: Maps designs (n, d) to objectives (n, m), or to a dict of columns by name, which may hold further
            outputs for the constraints. Rows must not depend on one another.
        variables: `[(low, high), ...]`, or a dict by name of pairs, `Real`, `Integer` or `Choice`.
        objectives: A count, all minimised, or a dict such as `{"cost": "min", "yield": "max", "ph": Target(7)}`.
            An objective that is also a variable takes that variable's value, and `fn` need not return it.
        constraints: One or a list. Each is a function, called like `fn`, whose values are feasible at <= 0;
            or text about variables, objectives and outputs, such as `"cost <= 5"` or `"a + b == 1"`.
        equalities: Functions, called like `fn`, whose values are feasible at 0.
        tolerance: How far from 0 an equality may be. By default 1e-4, or 1e-4 times the quantity if that is below 0.1.
        name: The name that model cards show.
        ref_point: The reference point for scoring fronts by hypervolume. The search does not use it.
        noise: The noise of `fn`, in the form that `solve` takes. Passing `noise` to `solve` overrides it.
        device: The device on which `fn` gets its input.
    """

    benchmark: str | None = None  # set only by `get_problem`, since a user's problem may have the same name
    noise: Noise = None

    def __init__(
        self,
        fn: Callable[[torch.Tensor], Any],
        variables: Variables,
        objectives: ObjectiveSpec,
        constraints: Constraints = None,
        *,
        device: str | torch.device = "cpu",
        equalities: Constraints = None,
        tolerance: float = DEFAULT_TOLERANCE,
        name: str | None = None,
        ref_point: Sequence[float] | None = None,
        noise: NoiseSpec = None,
    ) -> None:
        if not callable(fn):
            raise SpreadZooError(f"fn must be a function, not {type(fn).__name__}.")
        self.space = Space(variables)
        self.objectives = Objectives(objectives)
        self.name = name or str(getattr(fn, "__name__", "problem")).replace("<lambda>", "problem")
        self.ref_point = None if ref_point is None else self.objectives.vector(ref_point, "ref_point")
        self.tolerance = tolerance if isinstance(tolerance, DefaultTolerance) else positive("tolerance", tolerance)
        self.noise = read_noise(noise, self.objectives)
        limits = (read_constraints(given, self.space, tolerance=self.tolerance) for given in (constraints, equalities))
        recipe = Recipe(fn, self.space, self.objectives, *limits)
        if kind := vars(self).pop("_kind", None):  # set by `of_kind`
            self.function: Function = kind(recipe)
        else:
            from spread_zoo.problems.torch_function import TorchFunction

            self.function = TorchFunction(recipe, device)
        if isinstance(tolerance, DefaultTolerance):
            self.tolerance = DefaultTolerance(recipe.equality_sizes)

    @classmethod
    def of_kind(cls, kind: Callable[[Recipe], Function], *arguments: Any, **options: Any) -> Problem:
        """Create a problem whose function is called by `kind`. The other arguments are those of `Problem`."""
        if "device" in options:
            raise TypeError("device= applies only to a torch function. Remove it.")
        problem = cls.__new__(cls)
        vars(problem)["_kind"] = kind
        Problem.__init__(problem, *arguments, **options)
        return problem

    @classmethod
    def from_numpy(
        cls,
        fn: Callable[..., Any],
        variables: Variables,
        objectives: ObjectiveSpec,
        constraints: Constraints = None,
        *,
        jac: bool | Callable[..., Any] | None = None,
        **options: Any,
    ) -> Problem:
        """Create a problem from a NumPy function that maps (n, d) to (n, m). It takes all options except `device`.

        Args:
            jac: True if `fn` returns a pair of its values and their Jacobian (n, m, d), or a function of the designs
                that returns the Jacobian. If constraints name further outputs, the Jacobian is a dict by name.
        """
        if not callable(jac) and not flag("jac", jac):
            return cls.of_kind(Function, fn, variables, objectives, constraints, **options)
        from spread_zoo.problems.jacobian import JacobianFunction

        kind = partial(JacobianFunction, jac=jac if callable(jac) else True)
        return cls.of_kind(kind, fn, variables, objectives, constraints, **options)

    @classmethod
    def from_function(
        cls,
        fn: Callable[..., Any],
        variables: Variables,
        objectives: ObjectiveSpec,
        constraints: Constraints = None,
        **options: Any,
    ) -> Problem:
        """Create a problem from a function of one design, `fn(**design)`, which returns m numbers or a dict by name."""
        problem = cls.of_kind(KeywordFunction, fn, variables, objectives, constraints, **options)
        recipe = problem.function.recipe
        for function in (fn, *recipe.constraints, *recipe.equalities):
            if not isinstance(function, Formula):
                check_keywords(function, problem.space.keyword_names)
        return problem

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.space)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return len(self.objectives)

    @property
    def column_names(self) -> list[str]:
        """The first columns of the table of a front: the variables, and then the objectives."""
        pairs = zip(self.objectives.names, self.objectives.columns, strict=True)
        return list(dict.fromkeys([*self.space.names, *(name for pair in pairs for name in pair)]))

    def evaluate(self, X: Any) -> Any:
        """Return the objectives (n, m) of designs (n, d), in the user's units. A tensor's result keeps its graph."""
        designs = self.space.array(X)
        if hasattr(X, "requires_grad") and hasattr(self.function, "tensors"):
            return self.function.tensors(X.reshape(designs.shape)).F
        return self.function(designs).F

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Compile the text constraints again if release 0.2.0 pickled them, since their compiled form is gone."""
        vars(self).update(state)
        recipe = getattr(self.function, "recipe", None)  # not there yet if the function refers back to this problem
        if recipe is None:
            return
        for limits in (recipe.constraints, recipe.equalities):
            for place, limit in enumerate(limits):
                if isinstance(limit, StandIn):
                    (limits[place],) = read_formulas([vars(limit)["text"]], self.space, tolerance=self.tolerance)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"


def check_keywords(fn: Callable[..., Any], names: list[str]) -> None:
    try:
        inspect.signature(fn).bind(**dict.fromkeys(names))
    except ValueError:  # compiled functions may have no signature
        return
    except TypeError as error:
        raise SpreadZooError(
            f"{getattr(fn, '__name__', 'The function')} is called with the keywords {', '.join(names[:20])}: {error}."
        ) from None
