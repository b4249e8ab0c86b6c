"""A benchmark, a family and a kind of model each take one file and one line."""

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
from spread_zoo.zoo.kinds import KINDS, PREDICTOR, Kind
from spread_zoo.zoo.loading import wrap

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

    def generate(self, condition, generator):
        return self.layers(condition)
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


def test_a_kind_of_model(tmp_path, monkeypatch):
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
