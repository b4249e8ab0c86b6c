"""Convert a pymoo problem to a `Problem`."""

import copy
import operator
import pickle
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
from pymoo.core import variable as pymoo_variable
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.core.problem import Problem as PymooProblem

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Function, Recipe, Values
from spread_zoo.problems.outputs import read_outputs
from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.arrays import floats
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable

_PYMOO_PERMUTATIONS = {"TravelingSalesman", "FlowshopScheduling"}
_ORDERING_WORDS = re.compile(r"(?i:permut|salesman|flow.?shop)|TSP|(?:Tsp|Tour|(?<![a-zA-Z])(?:tsp|tour))s?(?![a-z])")
_PYMOO_KEYS = {prefix + key for prefix in ("", "d", "dd") for key in "FGH"}  # values and their derivatives
_MIN_PERMUTATION = 4  # with fewer variables, bounds that suit a permutation often arise by chance


class PymooFunction(Function):
    """Evaluates a pymoo problem. If it has a parallel `elementwise_runner`, that runner gets whole batches."""

    def __init__(self, recipe: Recipe, problem: Any) -> None:
        super().__init__(recipe)
        self.problem = problem
        runner = getattr(problem, "elementwise_runner", None)
        parallel = runner is not None and type(runner) is not LoopedElementwiseEvaluation
        self.has_runner = bool(problem.elementwise) and parallel
        self.one_by_one = bool(problem.elementwise) and not self.has_runner
        self.rows_fail_alone = self.has_runner and _inherits(problem, "evaluate", "do", "_evaluate_elementwise")
        self.read_outputs: Callable[..., Any] = read_outputs

    def splits(self, rows: int) -> bool:
        return not self.has_runner and rows in (self.problem.n_obj, self.problem.n_ieq_constr, self.problem.n_eq_constr)

    def replayed(self, X: np.ndarray, results: Mapping[str, np.ndarray]) -> Values:
        if self.problem.n_ieq_constr or self.problem.n_eq_constr:
            raise SpreadZooError(
                "known= cannot judge results by a pymoo problem's constraints, which only its evaluation computes. "
                "Pass the designs as start=, or resume their state=."
            )
        return super().replayed(X, results)

    def designs(self, X: np.ndarray) -> Any:
        """Convert an array of designs to the form that the pymoo problem takes."""
        if not getattr(self.problem, "vars", None):
            return X.astype(_value_type(self.problem))
        columns = list(self.recipe.space.columns(X).values())
        for j, variable in enumerate(self.problem.vars.values()):
            if _chooses_objects(variable):
                columns[j] = [variable.options[i] for i in X[:, j].astype(int)]
        return np.array([dict(zip(self.problem.vars, row, strict=True)) for row in zip(*columns, strict=True)])

    def arrays(self, designs: Any) -> np.ndarray:
        """Convert pymoo's designs to an array. This is the inverse of `designs`."""
        space = self.recipe.space
        if not getattr(self.problem, "vars", None):
            return space.inside(np.array(list(designs), dtype=float), "X")
        columns = {}
        for (key, variable), (name, ours) in zip(self.problem.vars.items(), space.variables.items(), strict=True):
            columns[name] = [design[key] for design in designs]
            if isinstance(ours, Choice) and _chooses_objects(variable):
                columns[name] = [ours.options[_index_of(option, variable.options)] for option in columns[name]]
        return space.inside(space.from_columns(columns), "X")

    def __call__(self, X: np.ndarray, jacobian: bool = False) -> Values:
        problem, designs = self.problem, self.designs(X)
        if self.rows_fail_alone:
            return _on_runner(problem, designs, self.read_outputs)
        if not _inherits(problem, "evaluate"):
            out = problem.evaluate(designs, return_as_dictionary=True)
            return _values(out, out, len(X), self.read_outputs)
        recorder: Any = _Recorder(problem)
        out = PymooProblem.evaluate(recorder, designs, return_as_dictionary=True)
        return _values(out, recorder.out, len(X), self.read_outputs)


class _Recorder:
    """A proxy for a problem in pymoo's `evaluate`, which records `out` before booleans and text are cast to floats."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem
        self.out: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def do(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        do: Any = MethodType(PymooProblem.do, self) if _inherits(self._problem, "do") else self._problem.do
        self.out = do(*arguments, **options)
        return self.out

    def _format_dict(self, out: dict[str, Any], rows: int, *arguments: Any) -> dict[str, Any]:
        """Refuse a transposed array. pymoo would reshape it, and designs would get one another's values."""
        problem = self._problem
        for key, width in (("F", problem.n_obj), ("G", problem.n_ieq_constr), ("H", problem.n_eq_constr)):
            value: Any = out.get(key)
            if value is None:
                continue
            # A list holds columns. pymoo would also drop a unit or an imaginary part, which `_real` refuses.
            shape = (np.column_stack(list(map(_real, value))) if isinstance(value, list) else _real(value)).shape
            one_flat_row = rows == 1 and len(shape) == 1
            if width > 1 and shape[:1] != (rows,) and not one_flat_row:
                raise SpreadZooError(f'out["{key}"] has shape {shape}; expected ({rows}, {width}), one row a design.')
        return problem._format_dict(out, rows, *arguments)


def _inherits(problem: Any, *methods: str) -> bool:
    """Return whether these methods of the problem are pymoo's own, and not overridden by the user."""
    return all(getattr(getattr(problem, name), "__func__", None) is getattr(PymooProblem, name) for name in methods)


def failed_values(problem: Any, rows: int) -> Values:
    F, G, H = (np.full((rows, width), np.nan) for width in (problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr))
    return Values(F, G, H)


def _further(out: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in out.items() if key not in _PYMOO_KEYS}


def _real(value: Any) -> np.ndarray:
    try:
        return floats(value)
    except (TypeError, ValueError) as error:
        raise SpreadZooError(f"The pymoo problem must set plain, real numbers: {error}.") from None


def _values(out: dict[str, Any], uncast: dict[str, Any], rows: int, read: Callable[..., Any]) -> Values:
    F, G, H = (_real(out.get(key, np.empty(0))).reshape(rows, -1) for key in "FGH")
    further = _further(uncast)
    return Values(F, G, H, None, *read(further, rows)) if further else Values(F, G, H)


def _on_runner(problem: Any, designs: Any, read: Callable[..., Any]) -> Values:
    """Evaluate a batch on the problem's runner, and then let pymoo process each result separately.

    pymoo cannot stack outputs that some designs lack, or whose lengths differ.
    """
    results = list(problem.elementwise_runner(_Guarded(problem.elementwise_func(problem, (), {})), designs))
    finisher = copy.copy(problem)
    vars(finisher).update(vars(problem))  # a copy lacks what the problem excludes from pickles
    parts = []
    for row, result in enumerate(results):
        finisher.elementwise_runner = lambda *_, result=result: [result]
        finish = partial(finisher.evaluate, designs[row : row + 1], return_as_dictionary=True)
        out = result if isinstance(result, Exception) else attempt(finish)
        if isinstance(out, Exception):
            parts.append(failed_values(problem, 1)._replace(error=out))
            continue
        outputs, left_out = read(_further(result), 1, batched=False)
        parts.append(_values(out, {}, 1, read)._replace(outputs=outputs, left_out=left_out))
    return Values.join(parts)._replace(error=next((part.error for part in parts if part.error), None))


@dataclass(frozen=True)
class _Guarded:
    """Returns a function's exception instead of raising it, which would make a runner give up the whole batch."""

    fn: Callable[[Any], Any]

    def __call__(self, x: Any) -> Any:
        return attempt(self.fn, x)


def _value_type(problem: Any) -> type:
    """Return the type of the variables: int, bool or float. Before pymoo 0.6, `vtype` was called `type_var`."""
    given, extras = problem.vtype, getattr(problem, "data", None)
    if given is None and isinstance(extras, dict):  # `data` holds unknown keywords, unless the user replaced it
        given = extras.get("type_var")
    if given is pymoo_variable.Integer or given is pymoo_variable.Binary:
        return int if given is pymoo_variable.Integer else bool
    try:
        return {"i": int, "u": int, "b": bool}.get(np.dtype(given).kind, float)
    except TypeError:
        return float


def _refuse_permutations(problem: Any) -> None:
    """Refuse a permutation problem. pymoo declares one as whole numbers, which only its operators keep distinct."""
    classes = [cls.__name__ for cls in type(problem).__mro__]
    n = problem.n_var
    ranges = set(zip(problem.xl, problem.xu, strict=True))
    suits = _value_type(problem) is int and ranges in ({(0, n - 1)}, {(0, n)}, {(1, n)})
    description = " ".join([*classes, type(problem).__doc__ or "", *vars(problem)])
    if _PYMOO_PERMUTATIONS.intersection(classes) or (suits and _ORDERING_WORDS.search(description)):
        raise SpreadZooError(
            f"{classes[0]} is a problem over permutations, which are not supported: values would repeat. Use random "
            "keys instead: real variables in (0, 1), whose np.argsort is the order."
        )
    if suits and n >= _MIN_PERMUTATION:
        warnings.warn(
            f"The {n} variables of {classes[0]} are searched as separate whole numbers, so values may repeat. "
            "If they stand for a permutation, use real variables and take their np.argsort.",
            stacklevel=5,
        )


def _index_of(option: Any, options: Any) -> int:
    """Return the index of an option, which may be any object, even an array, and may have been copied."""
    for is_same in (operator.is_, np.array_equal, lambda a, b: pickle.dumps(a) == pickle.dumps(b)):
        if places := [place for place, other in enumerate(options) if is_same(option, other)]:
            return places[0]
    raise SpreadZooError(f"{option!r} is not among the options {options!r}.")


def _chooses_objects(variable: Any) -> bool:
    """Return whether a pymoo variable is a choice with options that are neither strings nor numbers."""
    options: Any = variable.options if isinstance(variable, pymoo_variable.Choice) else ()
    return not all(isinstance(option, str | int | float | np.number) for option in options)


def _variable(name: str, given: Any) -> Variable:
    if isinstance(given, pymoo_variable.Binary):
        return Choice([False, True])
    if _chooses_objects(given):
        return Choice([f"{i}: {option}" for i, option in enumerate(given.options)])
    if isinstance(given, pymoo_variable.Choice):
        return Choice(given.options)
    if None in given.bounds:
        raise SpreadZooError(f"The pymoo variable {name!r} needs both bounds.")
    return (Integer if isinstance(given, pymoo_variable.Integer) else Real)(*given.bounds)


def from_pymoo(problem: Any) -> Problem:
    variables: Any
    if getattr(problem, "vars", None):
        variables = {name: _variable(name, given) for name, given in problem.vars.items()}
    elif _value_type(problem) is bool:
        variables = [Integer(0, 1)] * problem.n_var
    elif problem.xl is None or problem.xu is None:
        raise SpreadZooError("The pymoo problem needs bounds: set xl and xu.")
    else:
        _refuse_permutations(problem)
        kind = Integer if _value_type(problem) is int else Real
        variables = [kind(low, high) for low, high in zip(problem.xl, problem.xu, strict=True)]
    function = partial(PymooFunction, problem=problem)
    return Problem.of_kind(function, problem.evaluate, variables, problem.n_obj, name=f"pymoo.{type(problem).__name__}")
