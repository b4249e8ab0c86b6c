"""A benchmark, a family and a kind of model each take one file and one line."""

import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.benchmarks.catalogue import FAMILIES, PROBLEMS
from spread_zoo.cli import main
from spread_zoo.zoo import catalogue, proposers
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.kinds import GENERAL, KINDS, PREDICTOR, Kind, Training
from spread_zoo.zoo.pretrained import wrap

SUITE = """
import numpy as np
import spread_zoo as sz

def problem(name, n_var, n_obj):
    return sz.Problem.from_numpy(lambda X: np.hstack([X**2, (X - 2) ** 2]), [(-5, 5)], 2, name=name)

def family(name):
    return sz.Family(lambda x, t: (x - t) ** 2, [(0, 1)] * 2, {"shift": (0, 1)}, 2, backend="torch", name=name)
"""
NETWORK = """
import torch
from spread_zoo.models.layers import GenerativeNetwork, mlp

class Regressor(GenerativeNetwork):
    kind = "regressor"

    def __init__(self, n_var, n_condition, width=8, depth=1):
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth)
        self.layers = mlp(n_condition, width, n_var)

    def loss(self, clean, condition, generator):
        return ((self.layers(condition) - clean) ** 2).mean()

    def decode(self, noise, condition):
        return self.layers(condition)
"""
# A whole kind in one file. Its network learns where the variables of good designs lie, and its source proposes there.
CENTRE = """
from dataclasses import dataclass

import numpy as np
import torch
from spread_zoo.engine.source import Proposer, Source
from spread_zoo.models.layers import Network
from spread_zoo.training import FrontData
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.zoo.checkpoint import Checkpoint

class CentreNetwork(Network):
    kind = "centre"

    def __init__(self, width=1, depth=1):
        super().__init__(width=width, depth=depth)
        self.centre = torch.nn.Parameter(torch.zeros(1))

class CentreSource(Source):
    floor = 0.3
    active = True

    def __init__(self, setup, centre):
        super().__init__(setup)
        self.centre = centre

    def propose(self, state, parents, rng):
        U = state.archive.points.U[parents].copy()
        U[:, 0], U[:, 1:] = rng.random(len(U)), (self.centre + 1) / 2
        return U

@dataclass
class CentreProposer(Proposer):
    arrays: dict

    def sources(self, setup):
        return [CentreSource(setup, self.arrays["centre"].item())]

    def to_state(self):
        return {"kind": "centre", "arrays": self.arrays}

    @classmethod
    def from_state(cls, state, space):
        return cls(state["arrays"])

class CentreModule(TrainingModule):
    VALIDATION = "The loss is the mean distance to the centre."
    network_class = CentreNetwork
    data_classes = (FrontData,)

    def __init__(self, width=1, depth=1, lr=1e-9, source=None):
        super().__init__(lr, source, width=width, depth=depth)

    def build(self, data, start):
        return Checkpoint(CentreNetwork(**self.sizes))

    def training_step(self, batch, batch_idx):
        return (batch[0][:, 1:] - self.network.centre).abs().mean()

    def update_metrics(self, batch):
        self.metrics["val_loss"].update(self.training_step(batch, 0))
"""


def test_a_benchmark_and_a_family(tmp_path, monkeypatch, capsys):
    (tmp_path / "new_suite.py").write_text(SUITE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(PROBLEMS, "schaffer", "new_suite:problem")
    monkeypatch.setitem(FAMILIES, "shifted", "new_suite:family")
    assert sz.solve("schaffer", n=10, steps=10).X.mean() == pytest.approx(1, abs=0.5)
    np.testing.assert_allclose(sz.get_family("shifted").at([0.5]).evaluate(np.array([[0.5, 1]])), [[0, 0.25]])
    main(["list", "--problems"])
    assert {"schaffer", "shifted"} <= set(capsys.readouterr().out.split())


def test_a_kind_that_predicts_designs(tmp_path, monkeypatch):
    (tmp_path / "new_network.py").write_text(NETWORK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(KINDS, "regressor", Kind("A regressor", PREDICTOR, "new_network:Regressor"))
    from new_network import Regressor

    family = sz.get_family("uav")
    network = Regressor(family.n_var, family.n_task + family.n_obj)
    model = wrap(Checkpoint(network, family.space, family.objectives, tasks=family.tasks), "new")
    model.save_pretrained(tmp_path / "saved")
    np.testing.assert_array_equal(sz.from_pretrained(tmp_path / "saved").predict([1, 1]), model.predict([1, 1]))
    assert "A regressor that predicts designs" in (tmp_path / "saved" / "README.md").read_text()


def test_a_kind_that_proposes_designs_is_fine_tuned_saved_sampled_and_pickled(tmp_path, monkeypatch):
    from spread_zoo.training import finetune

    (tmp_path / "new_kind.py").write_text(CENTRE)
    monkeypatch.syspath_prepend(tmp_path)
    training = Training("new_kind:CentreModule", "spread_zoo.training:FrontData", lr=0.05)
    kind = Kind("A centre", GENERAL, "new_kind:CentreNetwork", "new_kind:CentreProposer", training)
    monkeypatch.setitem(KINDS, "centre", kind)
    from new_kind import CentreNetwork

    def problem(n_var):
        def fn(x):
            miss = ((x[:, 1:] - 0.8) ** 2).sum(1)
            return x[:, 0] + miss, 1 - x[:, 0] + miss

        return sz.Problem(fn, [(0, 1)] * n_var, 2)

    finetune(wrap(Checkpoint(CentreNetwork()), "new"), problem(3), max_evals=2000, steps=150, out=tmp_path / "saved")
    model = sz.from_pretrained(tmp_path / "saved")
    centre = (model.checkpoint.network.centre.item() + 1) / 2
    assert centre == pytest.approx(0.8, abs=0.05)  # which takes the record's learning rate, not the module's
    assert "A centre that reads" in (tmp_path / "saved" / "README.md").read_text()

    def proposed(X):
        return np.isclose(X[:, 1:], centre).all(1).any()

    larger = problem(20)
    assert proposed(model.sample(larger, 30, steps=2).history()[larger.space.names].to_numpy())
    optimizer, asked = sz.Optimizer([(0, 1)] * 20, 2, n=30, model=model, effort="low"), []
    for _ in range(5):
        optimizer = pickle.loads(pickle.dumps(optimizer))
        asked.append(optimizer.ask(30))
        optimizer.tell(asked[-1], larger.evaluate(asked[-1]))
    assert proposed(np.vstack(asked))


def test_the_registries_import_no_torch():
    code = "import sys, spread_zoo.benchmarks.catalogue, spread_zoo.zoo.kinds; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_solve_checks_the_general_weights(tmp_path, monkeypatch):
    shutil.copytree(catalogue.FOLDER / "general", tmp_path / "general")
    weights = tmp_path / "general" / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-4] + bytes(4))
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    proposers.zoo_state.cache_clear()
    with pytest.raises(sz.SpreadZooError, match="altered"):
        sz.solve("zdt1", steps=1)
