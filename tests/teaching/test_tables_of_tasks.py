"""Inverse models from tables: their modes, their pooled tasks, and their held-out ones."""

import numpy as np
import pandas as pd
import pytest

from spread_zoo.training import TaskRunData
from tests.teaching.families import OBJECTIVES, QUICK, TASKS, VARIABLES, fitted, twins


def table(x, y, z, load):
    return pd.DataFrame({"x": x, "y": y, "z": z, "load": load} | twins(x, y, z, load))


def data_of(frame, tasks=TASKS):
    return TaskRunData([frame], tasks=tasks, variables=VARIABLES, objectives=OBJECTIVES, **QUICK)


def fronts(loads, modes):
    load, x = (part.ravel() for part in np.meshgrid(loads, np.linspace(0, 1, 40), indexing="ij"))
    return table(x, load * np.resize(modes, len(x)), load, load)


@pytest.mark.slow
def test_close_modes_that_alternate_along_the_front_stay_apart():
    frame = fronts([0.3, 0.5, 0.7], [1])
    frame["z"] = np.resize([0.4, 0.6], len(frame))
    z = fitted(data_of(frame), epochs=8).predict([0.5], 500)[:, 2]
    assert (np.abs(z - 0.5) < 0.05).mean() < 0.08 and 0.25 < (z > 0.5).mean() < 0.75


def test_modes_with_exactly_equal_values_are_both_taught():
    data = data_of(pd.concat([fronts([0.3, 0.5, 0.7], [mode]) for mode in (1, -1)]))
    data.setup()
    assert 0.3 < (data.train_dataloader().dataset.groups[0][0][:, 1] > 0).float().mean() < 0.7


def test_whole_tasks_are_held_out():
    data = data_of(fronts(np.linspace(0.3, 0.7, 20), [1]))
    rows = fitted(data, epochs=1).config["results"]["rows"]
    taught, [(_, held_out)] = data.train_dataloader().dataset.groups[0][1], data.val_dataloader()
    taught, held_out = (set(conditions[:, 0].tolist()) for conditions in (taught, held_out))
    assert len(held_out) == 2 and len(taught) == 18 and not taught & held_out
    assert 0 < rows[0]["val_distance"] <= rows[0]["val_worst_distance"] < 0.2 and rows[1]["val_distance"] < 0.05


@pytest.mark.slow
def test_rows_with_a_task_each_are_pooled():
    x, y, z, load = np.random.default_rng(0).random((4, 2000))
    frame = table(x, 0.3 + 0.4 * y, z, 0.3 + 0.4 * load)
    frame["left"] += 20 * frame["load"]  # a trend that would let the lightest task in each pool win
    model = fitted(data_of(frame))
    assert model.config["training"]["examples"] <= 100_000
    for load in (0.35, 0.65):
        X = model.predict([load], 100)
        assert X[:10, 0].mean() < 0.25 and X[-10:, 0].mean() > 0.75 and abs(np.median(X[:, 2]) - load) < 0.08


def test_predict_warns_far_from_the_taught_tasks():
    model = fitted(data_of(fronts([1.0, 2.0], [0]).assign(z=0.5), {"load": (1, 4)}), epochs=1, max_steps=1)
    assert "No task was held out" in model.config["results"]["method"]
    model.predict([[1.5], [2.2]])
    with pytest.warns(UserWarning, match="load = 3.4 is far from the tasks .* nearest is load = 2"):
        model.predict([3.4])
