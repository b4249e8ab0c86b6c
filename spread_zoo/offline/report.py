"""What `propose` tells the user about the variables that it found and the surrogates that it fitted."""

import warnings

from spread_zoo.offline.scope import Scope
from spread_zoo.problems.variables import describe
from spread_zoo.zoo.surrogate import Surrogate

WEAK = 0.5  # a rank correlation below which a surrogate is little better than a guess


def summary(model: Surrogate, scope: Scope) -> list[str]:
    names = scope.space.names
    width = max(map(len, names + model.checkpoint.objectives.names))
    lines = [f"Variables, from {model.checkpoint.training['examples']:,} rows:"]
    lines += [f"  {name:{width}}  {describe(variable)}" for name, variable in scope.space.variables.items()]
    for group in scope.unheld:
        lines.append(
            f"{', '.join(names[j] for j in group)} only ever change together in the table. "
            "Ask for seen values of them to keep it so."
        )
    lines.append("Errors on held-out rows:")
    return lines + [
        f"  {row['Objective']:{width}}  mean {row['Mean error']:.3g}, R² {row['R²']:.3f}, "
        f"rank correlation {row['Rank correlation']:.3f}"
        for row in model.errors
    ]


def warn_if_weak(model: Surrogate) -> None:
    for row in model.errors:
        if row["Rank correlation"] < WEAK and row["R²"] < WEAK:
            warnings.warn(
                f"The variables say little about {row['Objective']!r}: on held-out rows R² is {row['R²']:.2f} and "
                f"the rank correlation {row['Rank correlation']:.2f}. Do not rely on its predictions.",
                stacklevel=3,
            )
