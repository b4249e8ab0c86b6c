"""The designs that the user will accept, and that keep to the table's relations."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from spread_zoo.constraints.region import Region
from spread_zoo.offline.relations.types import Equation, Pattern, Relation, Step, Together
from spread_zoo.offline.scope import Scope, takes
from spread_zoo.spaces.space import Space, latin_hypercube
from spread_zoo.spaces.variables import Choice, Integer, Variable

TRIALS = 48  # rows, and as many random designs, that show whether relations can be met within the user's limits


class Labels:
    """A region may hold fewer labels than the table, and numbers them anew."""

    def __init__(self, narrow: Space, whole: Space) -> None:
        options = ([getattr(v, "options", ()) for v in space.variables.values()] for space in (narrow, whole))
        pairs = enumerate(zip(*options, strict=True))
        self.maps = {
            j: np.array([known.index(o) for o in mine], dtype=float) for j, (mine, known) in pairs if whole.labelled[j]
        }

    def as_fitted(self, X: np.ndarray) -> np.ndarray:
        X = X.copy()
        for j, labels in self.maps.items():
            X[:, j] = labels[X[:, j].astype(int)]
        return X

    def as_narrowed(self, X: np.ndarray) -> np.ndarray:
        """A label that the region lacks becomes its first."""
        X = X.copy()
        for j, labels in self.maps.items():
            X[:, j] = (X[:, j, None] == labels).argmax(1)
        return X


class TableRegion(Region):
    """Its own constraints are the user's. A variable with a step is a choice among the step's multiples."""

    def __init__(self, scope: Scope, rows: np.ndarray, relations: Sequence[Relation]) -> None:
        self.relations = list(relations)
        groups = [set(relation.columns) for relation in relations if isinstance(relation, Together)]
        # Combinations from the table keep to every equation and step among their own columns.
        self.binding = relations = [
            r for r in relations if isinstance(r, Pattern) or not any(set(r.columns) <= group for group in groups)
        ]
        variables = list(scope.space.variables.values())
        for relation in relations:
            for k, j in enumerate(relation.columns):
                if isinstance(relation, Step):
                    variables[j] = relation.grid(variables[j])
                elif isinstance(relation, Together):
                    variables[j] = _among(variables[j], relation.combinations[:, k])
        space = Space(dict(zip(scope.space.names, variables, strict=True)))
        super().__init__(space, scope.texts, scope.outcomes, scope.known)
        self._equations = [relation for relation in relations if isinstance(relation, Equation)]
        self._related = Region(space, [equation.formula for equation in self._equations])
        self._both = Region(space, [*scope.texts, *(e.formula for e in self._equations)], scope.outcomes, scope.known)
        self.constrained = self._both.constrained
        self._labels = Labels(space, scope.known)
        self._rows = space.encode(self._labels.as_narrowed(rows))
        X = self._labels.as_fitted(space.decode(self._rows))
        self._patterns = [
            (pattern, np.unique(self._rows[pattern.holds(X)][:, pattern.columns], axis=0))
            for pattern in [*scope.required, *relations]
            if isinstance(pattern, Pattern)
        ]

    @property
    def moves_designs(self) -> bool:
        return self._both.moves_designs or bool(self._patterns)

    def project(self, U: np.ndarray) -> np.ndarray:
        """Solving each equation for one column is exact and quick. Projection takes what that leaves."""
        U = self._matched(self.space.snap(U))
        for equation in self._equations:
            X, derived = self.space.decode(U), equation.columns[0]
            X[:, derived] = equation.solved(X)
            U[:, derived] = self.space.encode(X)[:, derived]
        return self._matched(self._both.project(U))

    def _matched(self, U: np.ndarray) -> np.ndarray:
        for pattern, options in self._patterns:
            broken = ~pattern.holds(self._labels.as_fitted(self.space.decode(U)))
            if broken.any() and len(options):
                cells = np.ix_(broken, np.array(pattern.columns))
                U[cells] = options[cdist(U[cells], options).argmin(1)]
        return U

    def violations(self, X: np.ndarray) -> np.ndarray:
        broken = [~pattern.holds(self._labels.as_fitted(X)) for pattern, _ in self._patterns]
        return np.column_stack([super().violations(X), self._related.violations(X), *broken])

    def success(self) -> float:
        """The share of trial designs that projection brings into the region."""
        U = np.vstack([self._rows[:TRIALS], latin_hypercube(TRIALS, len(self.space), np.random.default_rng(0))])
        return float(1 - self.violations(self.space.decode(self.project(U))).any(1).mean())


def _among(variable: Variable, seen: np.ndarray) -> Variable:
    if isinstance(variable, Choice):
        return variable
    values = np.unique(seen[takes(variable, seen)])
    if isinstance(variable, Integer):
        values = values[values % 1 == 0].astype(int)
    return Choice(values.tolist()) if len(values) else variable


def table_region(scope: Scope, rows: np.ndarray, relations: Sequence[Relation]) -> TableRegion:
    """With those of the relations that the user's limits leave room for. It warns of any that must give way."""
    space = scope.space
    variables = list(space.variables.values())
    relations = [r for r in relations if (space.low < space.high)[r.columns].any()]
    steps: list[Relation] = [
        r
        for r in relations
        if isinstance(r, Step)
        and r.subject not in scope.continuous
        and r.grid(variables[r.columns[0]]) is not variables[r.columns[0]]
    ]
    wanted = [r for r in relations if not isinstance(r, Step)]
    rules = wanted
    if rules and not TableRegion(scope, rows, rules).success():
        rules = []
        for rule in wanted:
            if TableRegion(scope, rows, [*rules, rule]).success():
                rules.append(rule)
    region = TableRegion(scope, rows, rules + steps)
    if region.moves_designs and (enough := TableRegion(scope, rows, rules).success() / 2) > region.success():
        region = TableRegion(scope, rows, rules)
        for step in steps:
            if (trial := TableRegion(scope, rows, [*region.relations, step])).success() >= enough:
                region = trial
    if dropped := [relation.text for relation in wanted + steps if relation not in region.relations]:
        warnings.warn(
            f"The limits that were given leave no room for what the table obeys: {'; '.join(dropped)}. "
            "The designs do not keep to that.",
            stacklevel=3,
        )
    return region
