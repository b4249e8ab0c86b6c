"""One DiT for several sizes of a user's family, and the teacher's use of a large budget."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.models.sequence import SequenceDiT
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.teaching import rounds
from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.gradient import GradientTeacher
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.simulator import TorchSimulator
from spread_zoo.training import DDPMModule, FamilyData, VAEModule, finetune
from spread_zoo.training.data.family_group import lengthened
from tests.teaching.families import family, fitted

slow = pytest.mark.slow


def ramp(n_var, calls=None):
    """The best designs have any first variable, and the others rise evenly up to the task's height."""

    def fn(X, T):
        if calls is not None:
            calls.append(len(X))
        miss = 8 * (X[:, 1:] - T * torch.arange(1, n_var) / (n_var - 1)).square().mean(1)
        return torch.stack([X[:, 0] + miss, 1 - X[:, 0] + miss], 1)

    return sz.Family(fn, [(0, 1)] * n_var, {"height": (0.2, 1)}, 2, backend="torch", name="ramp")


@slow
def test_one_model_serves_its_sizes_and_those_between_and_every_call_is_counted(tmp_path):
    calls = []
    data = FamilyData(lambda n: ramp(n, calls), n_var=[8, 4, 6], max_evals=60_000, batch_size=32, steps_per_epoch=400)
    fitted(data, DDPMModule(32, 2, patch=1), epochs=1).save_pretrained(tmp_path)
    model = sz.from_pretrained(tmp_path)
    training = model.config["training"]
    assert training["sizes"] == [4, 6, 8] and model.config["format_version"] == 3
    assert sum(calls) == training["evaluations"] + training["validation_evaluations"] <= 60_000
    assert "n_var=6" in (tmp_path / "README.md").read_text() and model.config["results"]["rows"][0]["val_worst"] > 0.7
    for n_var in (5, 7, 8):
        X = model.predict(0.9, 40, n_var=n_var)
        assert np.abs(X[:, 1:] - 0.9 * np.arange(1, n_var) / (n_var - 1)).mean() < 0.04
        assert X[:8, 0].mean() < 0.25 and X[-8:, 0].mean() > 0.75
    tuned = finetune(model, ramp(5), max_evals=20_000, steps=1, lr=1e-9)
    np.testing.assert_allclose(tuned.predict(0.9, 9), model.predict(0.9, 9, n_var=5), atol=1e-4)


@slow
def test_fit_trains_a_group_in_mixed_precision_and_resumes(tmp_path):
    words = "fit --model DDPMModule --model.patch 2 --model.width 16 --model.depth 1 --data FamilyData"
    words += " --data.family thin-film --data.n_var [8,11] --data.max_evals 40000 --data.validate false"
    words += " --data.batch_size 8 --data.steps_per_epoch 4 --trainer.precision bf16-mixed"
    for epochs in (1, 2):
        assert main([*words.split(), "--trainer.max_epochs", str(epochs), "--out", str(tmp_path)]) == 0
    model = sz.from_pretrained(tmp_path)
    assert model.config["training"]["steps"] == 8
    assert model.predict(sz.get_family("thin-film").example, 3, n_var=9).shape == (3, 9)
    assert DDPMModule.load_from_checkpoint(tmp_path / "run/last.ckpt").to_pretrained().checkpoint.sizes == range(8, 12)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: FamilyData(ramp(4), n_var=[4, 5]), "a function from n_var"),
        (lambda: FamilyData(lambda n: ramp(4), n_var=[4, 5]), "n_var=5 must have"),
        (lambda: FamilyData(lambda n: ramp(n) if n > 3 else family(), n_var=[3, 5]), "n_var=3 must have"),
        (lambda: FamilyData(ramp, n_var=[]), "no size"),
        (lambda: FamilyData(ramp, n_var=[4, 5], state="file"), "one size"),
        (lambda: FamilyData("uav", n_var=[4, 5]), "its own size, 12"),
        (lambda: DDPMModule(100, patch=2), "multiple of 16"),
        (lambda: DDPMModule(source="uav-ddpm", patch=2), "no tokens"),
        (lambda: fitted(FamilyData(lambda n: ramp(n, 0), n_var=[4, 5])), "Only a DiT"),
        (lambda: fitted(FamilyData(lambda n: ramp(n, 0), n_var=[4, 5]), VAEModule()), "Only a DiT"),
    ],
)
def test_mistakes_are_refused_before_any_evaluation(make, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        make()


@pytest.mark.parametrize("patch", [1, 2, 3])
def test_a_network_takes_any_length_and_treats_rows_apart(patch):
    network = SequenceDiT(9, 2, 16, 2, patch)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    for length in (1, 4, 5, 9):
        x, t, condition = torch.randn(3, length), torch.rand(3, 1), torch.randn(3, 2)
        whole = network(x, t, condition)
        torch.testing.assert_close(whole[1:2], network(x[1:2], t[1:2], condition[1:2]), atol=1e-4, rtol=1e-4)
        assert network.with_length(length).generate(condition, torch.Generator()).shape == whole.shape == x.shape
    assert network.architecture["n_var"] == 9


def excess(fn, n_var):
    """Teach a function whose objectives sum to 1 on the front, and return by how much the answers miss that."""
    data = FamilyData(sz.Family(fn, [(-1, 1)] * n_var, [(-0.3, 0.3)], 2), 6, max_evals=600_000, validate=False)
    data.plan = type(data.plan)(True, 6, 48, 48 * 45 * 12, 0, 0, 0, 0)
    data._student = lambda *_: None
    data.setup()
    return np.median(data.members[0].lessons.pairs.Y.sum(1) - 1)


@slow
def test_a_large_budget_follows_a_narrow_valley(monkeypatch):
    turn = torch.tensor(np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9)))[0] * np.geomspace(1, 300, 9))

    def valley(X, T):
        miss = ((X[:, 1:] - T) @ turn).square().sum(1).log1p()
        return torch.stack([(1 + X[:, 0]) / 2 + miss, (1 - X[:, 0]) / 2 + miss], 1)

    thorough = excess(valley, 10)
    monkeypatch.setattr(rounds, "THOROUGH_FROM", 99)
    assert thorough < excess(valley, 10) / 10


@slow
def test_a_large_budget_hops_to_a_better_basin_whose_slopes_are_all_worse(monkeypatch):
    def wells(X, T):
        lower = (X[:, [1]] > 0.5).double()
        miss = 0.5 * (1 - lower[:, 0]) + 100 * (X[:, 1:] - 0.25 - 0.5 * lower).square().sum(1)
        return torch.stack([X[:, 0] + miss, 1 - X[:, 0] + miss], 1)

    def median_miss():
        simulator = TorchSimulator(Calls(sz.Family(wells, [(0, 1)] * 5, [(0, 1)], 2)), torch.device("cpu"))
        teacher, budget = GradientTeacher(simulator, 0.0), 16 * 45 * 12
        pairs = Pairs.of(np.zeros((1, 1)), even_preferences(16, 2), np.full((16, 5), 0.25))
        progress = rounds.Progress(teacher.tried(pairs, pairs.U[None]), budget, budget)
        return (np.median(list(rounds.taught_in_rounds(teacher, progress, 0))[-1].pairs.Y.sum(1)) - 1) / 2

    assert median_miss() < 0.1
    monkeypatch.setattr(rounds, "THOROUGH_FROM", 99)
    assert median_miss() > 0.4


def test_a_larger_size_starts_from_a_smaller_one_with_its_middle_repeated():
    def taught(U):
        pairs = Pairs(np.zeros((1, 1)), np.array([[0.5, 0.5]]), np.array([U], float), np.zeros((1, 2)))
        return SimpleNamespace(n_var=len(U), lessons=SimpleNamespace(pairs=pairs))

    smaller = [taught([1, 2, 3, 4]), taught([5, 6, 7, 8, 9])]
    expected = {6: [1, 2, 3, 2, 3, 4], 7: [5, 6, 7, 6, 7, 8, 9], 10: [1, 2, 3, 4, 1, 4, 1, 2, 3, 4]}
    for n_var, design in expected.items():
        assert lengthened(smaller, n_var)(smaller[0].lessons.pairs).tolist() == [design]
