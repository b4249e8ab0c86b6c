"""What `propose` tells the user about the variables and relations that it found, and the surrogates that it fitted."""

import warnings

from spread_zoo.offline.proposed import ProposedFront
from spread_zoo.offline.relations.types import Relation
from spread_zoo.offline.scope import Scope
from spread_zoo.spaces.variables import describe
from spread_zoo.zoo.surrogate import Surrogate

WEAK = 0.5  # a rank correlation below which a surrogate is little better than a guess


def summary(model: Surrogate, scope: Scope, relations: list[Relation]) -> list[str]:
    names = scope.space.names
    width = max(map(len, names + model.checkpoint.objectives.names))
    lines = [f"Variables, from {model.checkpoint.training['examples']:,} rows:"]
    lines += [f"  {name:{width}}  {describe(variable)}" for name, variable in scope.space.variables.items()]
    if relations:
        lines.append("Relations that the designs keep to. To drop one, name it in lift (--lift):")
        longest = max(len(relation.name) for relation in relations)
        lines += [f"  {relation.name:{longest}}  {relation.text}" for relation in relations]
    lines.append("Errors on held-out rows:")
    return lines + [
        f"  {row['Objective']:{width}}  mean {row['Mean error']:.3g}, R² {row['R²']:.3f}, "
        f"rank correlation {row['Rank correlation']:.3f} ({row.get('Model', 'networks')})"
        for row in model.errors
    ]


def warn_if_weak(model: Surrogate) -> None:
    for row in model.errors:
        if row["Rank correlation"] < WEAK and row["R²"] < WEAK:
            warnings.warn(
                f"The variables say little about {row['Objective']!r}: on held-out rows R² is {row['R²']:.2f} and "
                f"the rank correlation {row['Rank correlation']:.2f}. Do not rely on its predictions. "
                "If it is a setting, list it in variables (--variables) too.",
                stacklevel=3,
            )


def warn_if_disappointing(front: ProposedFront) -> None:
    if not front.feasible:
        warnings.warn("No design is predicted to meet the constraints: these are the least violating.", stacklevel=3)
    elif not front.beats_table.any():
        warnings.warn(
            "No design can be trusted to beat the table: at the worse end of its intervals, each is no better than "
            "some row. Treat these as experiments to try.",
            stacklevel=3,
        )
