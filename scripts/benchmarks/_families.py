"""PMT-MOBO's zero-shot test."""

from typing import Any

import numpy as np

import spread_zoo as sz
from spread_zoo.pareto.indicators import hypervolume


def unseen_tasks(family: sz.Family) -> np.ndarray:
    return family.tasks.decode(np.random.default_rng(2024).random((100, family.n_task)))


def count_for(family: sz.Family) -> int:
    return 100 if family.n_obj == 2 else 1000


def zero_shot(model: Any, family: sz.Family, tasks: np.ndarray) -> np.ndarray:
    designs = model.predict(tasks, count_for(family))
    return np.array(
        [hypervolume(family.at(t).evaluate(X), family.ref_point) for t, X in zip(tasks, designs, strict=True)]
    )


def solved(name: str, number: int) -> float:
    family = sz.get_family(name)
    front = sz.solve(family.at(unseen_tasks(family)[number]), count_for(family), model=None, seed=number)
    return front.hypervolume(family.ref_point)
