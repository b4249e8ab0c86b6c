"""Any pymoo problem as a `Problem`."""

from typing import Any

import numpy as np
from pymoo.core import variable as pymoo_variable

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Function, Recipe, Values
from spread_zoo.problems.problem import Problem
from spread_zoo.problems.variables import Choice, Integer, Real, Variable


class PymooFunction(Function):
    def __init__(self, recipe: Recipe, problem: Any) -> None:
        super().__init__(recipe)
        self.problem = problem
        self.one_by_one = bool(problem.elementwise)

    def designs(self, X: np.ndarray) -> Any:
        """Designs in the form that the pymoo problem takes."""
        if not getattr(self.problem, "vars", None):
            return X.astype(self.problem.vtype if self.problem.vtype in (int, bool) else float)
        columns = list(self.recipe.space.columns(X).values())
        for j, variable in enumerate(self.problem.vars.values()):
            if isinstance(variable, pymoo_variable.Choice) and not _plain(variable.options):
                columns[j] = [variable.options[i] for i in X[:, j].astype(int)]
        return np.array([dict(zip(self.problem.vars, row, strict=True)) for row in zip(*columns, strict=True)])

    def __call__(self, X: np.ndarray, jacobian: bool = False) -> Values:
        out = self.problem.evaluate(self.designs(X), return_as_dictionary=True)
        return Values(*(np.reshape(out.get(key, np.empty(0)), (len(X), -1)) for key in "FGH"))


def _plain(options: Any) -> bool:
    return all(isinstance(option, str | int | float | np.number) for option in options)


def _variable(name: str, given: Any) -> Variable:
    if isinstance(given, pymoo_variable.Binary):
        return Choice([False, True])
    if isinstance(given, pymoo_variable.Choice):
        options: Any = given.options
        return Choice(options if _plain(options) else [f"{i}: {option}" for i, option in enumerate(options)])
    if None in given.bounds:
        raise SpreadZooError(f"The pymoo variable {name!r} needs both bounds.")
    return (Integer if isinstance(given, pymoo_variable.Integer) else Real)(*given.bounds)


def from_pymoo(problem: Any) -> Problem:
    variables: Any
    if getattr(problem, "vars", None):
        variables = {name: _variable(name, given) for name, given in problem.vars.items()}
    elif problem.vtype is bool:
        variables = [Integer(0, 1)] * problem.n_var
    elif problem.xl is None or problem.xu is None:
        raise SpreadZooError("The pymoo problem needs bounds: set xl and xu.")
    else:
        kind = Integer if problem.vtype is int else Real
        variables = [kind(low, high) for low, high in zip(problem.xl, problem.xu, strict=True)]
    return Problem._of_kind(
        lambda recipe: PymooFunction(recipe, problem),
        problem.evaluate,
        variables,
        problem.n_obj,
        name=f"pymoo.{type(problem).__name__}",
    )
