"""Saving and loading checkpoints, including damaged ones and interrupted saves."""

import errno
import hashlib
import json
import os
import re
import shutil
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import safetensors.torch
import torch

import spread_zoo as sz
from spread_zoo.zoo.reading import FORMAT_VERSION


@pytest.fixture
def saved(tmp_path):
    sz.from_pretrained("re21").save_pretrained(tmp_path / "model")
    return tmp_path / "model"


def trained_on(folder):
    return sz.from_pretrained(folder).config["training"]["problems"]


def test_the_zoo_keeps_to_its_size_and_has_a_config_for_each_checkpoint(root):
    sizes = [sum(f.stat().st_size for f in (root / "checkpoints" / name).iterdir()) for name in sz.list_models()]
    assert max(sizes) <= 4e6 and sum(sizes) <= 40e6
    assert sz.list_models() == sorted(path.stem for path in (root / "configs").glob("*.yaml"))


@pytest.mark.slow
@pytest.mark.parametrize("name", sz.list_models())
def test_each_card_has_costs_results_and_an_example_that_runs(name, root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    card = (root / "checkpoints" / name / "README.md").read_text()
    assert "| Evaluations |" in card and "Seconds to train" in card and "seen" in card.split("## Results")[1]
    scope, steps = {}, 5 if "general" in name else 2  # these start from random designs, the others near the front
    with warnings.catch_warnings(action="error"):
        exec(re.search(r"```python\n(.*?)```", card, re.S)[1].replace("seed=0", f"steps={steps}"), scope)
    if name.endswith("-paper"):  # its chain starts from noise, and takes hundreds of steps to fill a front
        assert scope["front"].model == name and scope["front"].n_grads >= 200 and len(scope["front"]) > 1
    else:
        assert len(scope.get("front", scope.get("designs"))) >= 100


def test_a_saved_checkpoint_gives_the_same_front(saved):
    fronts = [sz.from_pretrained(source).sample("re21", steps=3) for source in ("re21", saved)]
    np.testing.assert_array_equal(fronts[0].X, fronts[1].X)


@pytest.mark.stored_draws
@pytest.mark.parametrize("kind", ["dit-moo", "vae", "ddpm"])
def test_format_1_opens_and_computes_what_it_did(kind, root):
    folder = root / "tests/fixtures" / f"{kind}-v1"
    network = sz.from_pretrained(folder).checkpoint.network
    condition = torch.full((2, network.architecture["n_condition"]), 0.25)
    generated = network.generate(condition, torch.Generator().manual_seed(0))
    np.testing.assert_allclose(generated, json.loads((folder / "expected.json").read_text()), atol=1e-4)


@pytest.mark.stored_draws
def test_a_domains_model_of_several_sizes_opens_and_predicts_what_it_did(root):
    folder = root / "tests/fixtures/sequence-dit-v3"
    stored = json.loads((folder / "expected.json").read_text())
    designs = sz.from_pretrained(folder).predict(stored["task"], 2, n_var=9)
    np.testing.assert_allclose(designs, stored["designs"], atol=1e-4)


@pytest.mark.parametrize("kind", ["calibrated", "blend", "bounded"])
def test_a_surrogate_of_format_1_predicts_what_it_did(kind, root):
    """The older files have designs far outside the table, where the scale goes straight and the limits bend it."""
    folder = root / "tests/fixtures" / f"{kind}-v1"
    model = sz.from_pretrained(folder)
    assert model.network.kind == kind
    expected = json.loads((folder / "expected.json").read_text())
    prediction = model.predict(expected.pop("X"))
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(prediction, name), values, rtol=1e-4, atol=1e-6)


def edit(folder, **changes):
    config = json.loads((folder / "config.json").read_text())
    for key, value in changes.items():
        config[key] = config[key] | value if isinstance(value, dict) and value else value
    (folder / "config.json").write_text(json.dumps(config))


def edit_weights(folder, change):
    weights = safetensors.torch.load((folder / "model.safetensors").read_bytes())
    change(weights)
    content = safetensors.torch.save(weights)
    (folder / "model.safetensors").write_bytes(content)
    edit(folder, weights_sha256=hashlib.sha256(content).hexdigest())


def as_type(dtype):
    return lambda weights: weights.update({name: weight.to(dtype) for name, weight in weights.items()})


def add_a_huge_weight(folder):
    """5 GB of zeros, in a sparse file."""
    content = (folder / "model.safetensors").read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    data, size = content[start:], 5 * 2**30
    huge = {"dtype": "F32", "shape": [size // 4], "data_offsets": [len(data), len(data) + size]}
    header = json.dumps(json.loads(content[8:start]) | {"huge": huge}).encode()
    (folder / "model.safetensors").write_bytes(len(header).to_bytes(8, "little") + header + data)
    os.truncate(folder / "model.safetensors", 8 + len(header) + len(data) + size)


LABELS = {"name": "a", "type": "choice", "options": ["tin", "iron", "gold"]}
LFS_POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 812345\n"


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda f: (f / "model.safetensors").write_bytes(b"\0" * 99), "cut short, altered"),
        (lambda f: (f / "model.safetensors").unlink(), "no model.safetensors"),
        (lambda f: (f / "config.json").write_text("{"), "not valid JSON"),
        (lambda f: (f / "config.json").write_text("[]"), "not a spread_zoo checkpoint"),
        (lambda f: (f / "config.json").write_text('{"format_version": 1}'), "lacks 'weights_sha256'"),
        (lambda f: edit(f, format_version=FORMAT_VERSION + 1), "upgrade"),
        (lambda f: edit(f, kind="gan"), "'gan', is unknown"),
        (lambda f: edit(f, architecture={"width": 10**9}), "far larger"),
        (lambda f: edit(f, architecture={"depth": 10**9}), "far larger"),
        (lambda f: edit(f, architecture={"width": 32}), "do not match"),
        (lambda f: edit(f, architecture={"width": "wide"}), "whole numbers"),
        (lambda f: edit(f, variables=[{"name": "a", "type": "real", "low": 0, "high": 1}]), "do not match"),
        (lambda f: edit(f, scalers={}), "scaler"),
        (lambda f: edit(f, scheduler={"schedule": "zigzag"}), "scheduler's schedule is 'zigzag'"),
        (lambda f: edit(f, scheduler={"schedule": "linear"}), "architecture in its config.json was changed"),
        (lambda f: edit_weights(f, lambda w: w.pop("output.bias")), "output.bias is absent"),
        (lambda f: edit_weights(f, lambda w: w["output.bias"].fill_(torch.nan)), "not finite"),
        (lambda f: edit_weights(f, lambda w: w["output.bias"].fill_(1e30)), r"output.bias reaches 1e\+30"),
        (lambda f: edit_weights(f, as_type(torch.int8)), "has the type I8"),
        (lambda f: edit_weights(f, as_type(torch.bool)), "has the type BOOL"),
        (lambda f: edit_weights(f, as_type(torch.float8_e4m3fn)), "has the type F8_E4M3"),
        (lambda f: edit(f, architecture={"heads": 8}), "architecture in its config.json was changed"),
        (lambda f: os.truncate(f / "model.safetensors", 5 * 2**30), "cut short, altered"),
        (add_a_huge_weight, r"huge is \(1342177280,\), not absent"),
        (lambda f: (f / "model.safetensors").write_text(LFS_POINTER), "model.safetensors is only a Git LFS pointer"),
        (lambda f: (f / "config.json").write_text(LFS_POINTER), "config.json is only a Git LFS pointer"),
    ],
)
def test_damage_gets_one_clear_message(saved, damage, message):
    damage(saved)
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.from_pretrained(saved)


@pytest.mark.parametrize(
    "changes, message",
    [
        (lambda config: {"constraints": [*config["constraints"], "b <"]}, "constraints do not match"),
        (lambda config: {"variables": [LABELS, *config["variables"][1:]]}, "variables and objectives do not match"),
    ],
)
def test_a_model_of_variants_is_checked_against_its_problem(changes, message, root, tmp_path):
    folder = shutil.copytree(root / "tests/fixtures/variants-v1", tmp_path / "model")
    edit(folder, **changes(sz.from_pretrained(folder).config))
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.from_pretrained(folder)


def test_a_full_disk_leaves_the_old_checkpoint(saved, monkeypatch):
    before, write = {path: path.read_bytes() for path in saved.iterdir()}, Path.write_bytes

    def fill_up(path, content):
        write(path, content[:100])
        if "README" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(sz.SpreadZooError, match="No space left"):
        sz.from_pretrained("re33").save_pretrained(saved)
    assert {path: path.read_bytes() for path in saved.iterdir()} == before


def test_a_save_that_dies_at_any_point_leaves_the_old_checkpoint_or_the_new(saved, tmp_path, monkeypatch):
    """A copy of the folder, taken before each operation, is what a kill at that moment would leave."""
    states = []

    def watched(operation):
        def call(*arguments):
            states.append(shutil.copytree(saved, tmp_path / str(len(states))))
            return operation(*arguments)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "write_bytes"):
            patch.setattr(Path, name, watched(getattr(Path, name)))
        sz.from_pretrained("re33").save_pretrained(saved)
    assert [trained_on(state) for state in states] == [["re21"]] * 4 + [["re33"]] * 2
    for state in states:  # the load has finished the move, so the visible files are enough
        visible = shutil.copytree(state, f"{state}-copy", ignore=shutil.ignore_patterns(".*"))
        assert trained_on(visible) == trained_on(state)
    for state in states:
        sz.from_pretrained("re37").save_pretrained(state)
        assert trained_on(state) == ["re37"]


def test_saving_does_not_overwrite_what_is_not_a_checkpoint(tmp_path):
    (tmp_path / "README.md").write_text("my project")
    with pytest.raises(sz.SpreadZooError, match="another folder"):
        sz.from_pretrained("re21").save_pretrained(tmp_path)
    assert (tmp_path / "README.md").read_text() == "my project"


def test_a_users_default_of_float64_changes_nothing():
    def results():
        return sz.solve("re21", steps=3).X, sz.from_pretrained("uav-ddpm").predict([1, 1])

    expected = results()
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_equal(results(), expected)
    finally:
        torch.set_default_dtype(torch.float32)


def test_an_interrupted_save_that_cannot_be_finished_loads_with_a_warning(saved, root, monkeypatch):
    shutil.copy(root / "checkpoints/re33/model.safetensors", saved)
    shutil.copy(root / "checkpoints/re33/config.json", saved / ".config.json.staged")
    monkeypatch.setattr(Path, "replace", mock.Mock(side_effect=OSError(errno.EROFS, "Read-only file system")))
    with pytest.warns(UserWarning, match="was interrupted.*hidden file"):
        assert trained_on(saved) == ["re33"]


def test_a_staged_config_of_other_weights_is_ignored(saved, root):
    shutil.copy(root / "checkpoints/re33/config.json", saved / ".config.json.staged")
    assert trained_on(saved) == ["re21"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["re21", "general", "uav-vae", "uav-ddpm"])
def test_output_that_is_not_finite_is_an_error(name):
    model = sz.from_pretrained(name)
    for weight in model.checkpoint.network.parameters():
        weight.mul_(1e30)
    with pytest.raises(sz.SpreadZooError, match="gave NaN or infinity"):
        model.predict([1, 1]) if "uav" in name else model.sample("re21", steps=4)
