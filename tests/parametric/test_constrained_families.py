"""Families with constraints, and inverse models from stored runs."""

import shlex

import numpy as np
import pytest
from pytorch_lightning import Trainer

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import FamilyData, TaskRunData, VAEModule, finetune
from spread_zoo.training.console import quietly

VARIABLES = {"x": (0, 1), "y": (0, 1)}
OBJECTIVES = {"left": "min", "right": "min"}


def simulate(X, T):
    return {"left": X[:, 0] + X[:, 1], "right": 1 - X[:, 0] + X[:, 1], "height": X[:, 1] + 0.1 * X[:, 0]}


def ramp(constraints=("x <= 0.5 + load", "height >= load")):
    """The front lies on the second constraint, and ends at the first."""
    return sz.Family(simulate, VARIABLES, {"load": (0.2, 0.4)}, OBJECTIVES, list(constraints), backend="numpy")


def check(model, load=0.33, feasible=0.9, near=0.05):
    x, y = model.predict({"load": load}, 50).T
    assert (x <= 0.5 + load).all() and np.ptp(x) > 0.5
    assert np.median(np.abs(y + 0.1 * x - load)) < near
    assert model.feasible_share(ramp()) >= feasible


def test_a_task_has_the_familys_constraints():
    family = ramp(["x <= 0.5 + `load`", "load <= 0.35", lambda X, T: T[:, 0] - X[:, 1]])
    front = sz.solve(family.at([0.3]), n=30, max_evals=600, effort="low")
    assert front.history()["x"].max() <= 0.8 and front.G.shape[1] == 2
    assert front.X[:, 1].min() >= 0.3 and np.median(front.X[:, 1]) < 0.32
    with pytest.raises(sz.SpreadZooError, match=r"load = 0\.4 does not meet: load <= 0\.35"):
        family.at([0.4])
    assert family.tasks.decode(FamilyData(family, tasks=8).unit_tasks).max() <= 0.35


@pytest.mark.slow
def test_solve_family_meets_the_constraints_and_its_state_trains_another_model(tmp_path):
    run = sz.solve_family(ramp(), n_tasks=3, evals_per_task=15, state=tmp_path / "family.state")
    assert all(front.feasible and front.G.shape[1] == 2 for front in run.fronts)
    history = sz.read_history(tmp_path / "family.state")
    assert (history["x"] <= 0.5 + history["load"]).all()
    check(run.model, feasible=0.8)
    data = TaskRunData([tmp_path / "family.state"])
    assert [len(part.X) for part in data.runs.stored] == [15] * 3
    assert (data.space.names, data.tasks.names, data.constraints) == (["x", "y"], ["load"], ["x <= 0.5 + load"])


@pytest.mark.slow
def test_validation_and_the_card_give_the_feasible_share(tmp_path):
    module, data = VAEModule(width=32), FamilyData(ramp(), tasks=5, n=40, steps=15, batch_size=128)
    with quietly():
        Trainer(max_epochs=1, logger=False, enable_checkpointing=False, enable_progress_bar=False).fit(module, data)
    module.to_pretrained().save_pretrained(tmp_path)
    model = sz.from_pretrained(tmp_path)
    check(model, feasible=0.8)
    assert model.config["results"]["rows"][0]["val_feasible"] > 0.7
    card = (tmp_path / "README.md").read_text()
    assert "val_feasible" in card and "Its predictions meet: x \\<= 0.5 + load" in card


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tasks")
    for load in (0.2, 0.27, 0.34, 0.4):
        sz.solve(ramp().at([load]), max_evals=120, state=folder / f"{load}.state")
    return sorted(folder.glob("*.state"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["vae", "ddpm"])
def test_state_files_store_their_tasks(states, kind):
    model = finetune(f"uav-{kind}", states, steps=400)
    assert model.config["training"]["evaluations"] == 0
    check(model, feasible=0.8)


def test_tables_get_their_tasks_from_columns_or_arguments(states, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = [sz.read_history(state).drop(columns=["g1", "g2"]) for state in states]
    with pytest.raises(sz.SpreadZooError, match="table 2 does not say what its task is"):
        TaskRunData([states[0], tables[1].assign(g1=0, g2=0)])
    data = TaskRunData([states[0], tables[1], tables[2].assign(load=0.34)], task_values=[None, {"load": 0.27}, None])
    for run, state, load in zip(data.runs.stored, states, (0.2, 0.27, 0.34), strict=False):
        assert run.task == [load]
        np.testing.assert_allclose(run.G, sz.read_history(state)[["g1", "g2"]], atol=1e-12)

    for number in (0, 3):
        tables[number].to_csv(f"{number}.csv", index=False)
    words = "finetune uav-vae --runs 0.csv 3.csv --task-values load=0.2 --task-values load=0.4 --steps 2 --out model"
    columns = "--variables x=0:1 y=0:1 --minimize left right --constraint 'x <= load' 'height >= load' --quiet"
    assert main(shlex.split(f"{words} {columns}")) == 0
    assert sz.from_pretrained("model").predict([0.25])[:, 0].max() <= 0.25
