"""`spread-zoo fit` and `finetune` in one process."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import finetune

SMALL = ["--model.width", "32", "--model.depth", "1", "--trainer.enable_progress_bar", "false"]


def fit(out, *arguments):
    return main(["fit", *SMALL, "--out", str(out), *map(str, arguments)])


@pytest.mark.slow
def test_a_sampler_trains_on_arrays_and_its_cards_example_runs(tmp_path):
    X = np.random.default_rng(0).random((2000, 2))
    F = np.column_stack([X[:, 0], X[:, 0] - 9 * (X[:, 1] - 0.8) ** 2])
    np.savez(tmp_path / "data.npz", X=X, F=F)
    data = ["--data", "ArrayData", "--data.designs", f"{tmp_path}/data.npz:X"]
    data += ["--data.values", f"{tmp_path}/data.npz:F"]
    assert fit(tmp_path / "m", *data, "--data.objectives", "{a: min, b: max}", "--trainer.max_epochs", 2) == 0
    sampler = sz.from_pretrained(tmp_path / "m")
    designs = sampler.proposer(sz.get_problem("zdt1", n_var=2)).initial_samples(100, np.random.default_rng(0))
    assert abs(np.median(designs[:, 1]) - 0.8) < 0.05 and np.ptp(designs[:, 0]) > 0.6
    scope = {}
    example = re.search(r"```python\n(.*?)```", (tmp_path / "m/README.md").read_text(), re.S)[1]
    exec(example.replace('"m"', repr(str(tmp_path / "m"))), scope)
    assert list(scope["front"].to_frame()) == ["x1", "x2", "a", "b"]


def test_early_stopping_and_a_folder_that_holds_another_run(tmp_path, capsys):
    data = ["--data", "FrontData", "--data.problems", "[re21]", "--data.source", "uniform", "--data.steps_per_epoch", 2]
    data += ["--averaging", 0]  # an average of equal weights differs from them by rounding, and may score better
    assert fit(tmp_path, *data, "--model.lr", 1e-30, "--patience", 2) == 0
    assert sz.from_pretrained(tmp_path).config["training"]["steps"] == 6
    assert fit(tmp_path, *data, "--model.lr", 0.1) == 2
    assert "other model settings" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--data", "FrontData", "--data.problems", "[zdt1, re21]"], "all of one size"),
        (["--data", "FrontData", "--data.problems", "[zdt11]"], "Did you mean 'zdt1'"),
        (["--data", "FamilyData", "--data.family", "uav"], "DiTModule trains on FrontData"),
        (["--config", "nowhere.yaml"], "nowhere.yaml"),
        (["--data", "FrontData", "--data.problems", "[re21]", "--trainer.devicez", "2"], "devicez"),
        (["--data", "FrontData", "--data.problems", "[re21]", "--trainer.devices", "0"], "devices"),
    ],
)
def test_mistakes(arguments, message, tmp_path, capsys):
    assert fit(tmp_path, *arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_config_in_another_encoding_gets_a_message(root, tmp_path, capsys):
    (tmp_path / "fit.yaml").write_text((root / "configs/re21.yaml").read_text(), "utf-16")
    assert fit(tmp_path, "--config", tmp_path / "fit.yaml") == 2 and "UTF-8" in capsys.readouterr().err


@pytest.mark.parametrize("precision", ["64-true", "bf16-true"])
def test_other_precisions_end_in_a_float32_checkpoint(precision, tmp_path):
    data = ["--data", "FrontData", "--data.problems", "[re21]", "--data.steps", 2, "--data.steps_per_epoch", 10]
    assert fit(tmp_path, *data, "--trainer.max_epochs", 1, "--trainer.precision", precision) == 0
    assert {weight.dtype for weight in weights(sz.from_pretrained(tmp_path)).values()} == {torch.float32}


def weights(model):
    return model.checkpoint.network.state_dict()


@pytest.mark.slow
def test_finetuning_learns_other_bounds_scales_and_sizes_within_its_budget(tmp_path):
    count = 0

    def fn(x):
        nonlocal count
        count += len(x)
        miss = ((x[:, 1:] - 70) ** 2).sum(1) / 1e3
        return 1e6 * (x[:, 0] / 100 + miss), 1e-6 * (x[:, 0] / 100 - miss), miss

    problem = sz.Problem(fn, [(0, 100)] * 6, {"a": "min", "b": "max", "c": "min"})
    finetune("re21", problem, max_evals=3000, steps=300).save_pretrained(tmp_path)
    tuned = sz.from_pretrained(tmp_path)
    assert count == tuned.config["training"]["evaluations"] <= 3000
    # Quasi-Newton steps solve these quadratics with any weights, so they are switched off.
    with_weights, without = (
        sz.solve(problem, 200, m, max_evals=100, effort="low").F[:, 2].mean() for m in (tuned, None)
    )
    assert with_weights < without / 10


def test_finetuning_copies_the_matching_weights_and_leaves_a_frozen_trunk_unchanged():
    source = sz.from_pretrained("re37")
    before = {name: weight.clone() for name, weight in weights(source).items()}
    problem = sz.Problem(lambda x: (x.sum(1), -x.sum(1)), dict.fromkeys(["x3", "x1", "a", "b", "c"], (0, 1)), 2)
    after = weights(finetune(source, problem, max_evals=100, steps=1, freeze_trunk=True))
    changed = {name for name in after if not torch.equal(after[name], before[name])}
    assert {name.rpartition(".")[0] for name in changed} == {"embed_design", "embed_condition.0", "output"}
    torch.testing.assert_close(after["output.weight"][:4], before["output.weight"][[2, 0, 1, 3]], atol=1e-4, rtol=0)
    assert all(torch.equal(before[name], weight) for name, weight in weights(source).items())


def test_a_time_budget_ends_the_training():
    assert finetune("re21", "zdt1", max_time=0.5, steps=10**9).config["training"]["steps"] < 10**5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["vae", "ddpm"])
def test_an_inverse_model_is_finetuned_to_another_family(kind):
    def fn(x, t):
        miss = ((x[:, 1:] - t) ** 2).sum(1)
        return x[:, 0] + miss, 1 - x[:, 0] + miss

    tuned = finetune(f"uav-{kind}", sz.Family(fn, [(0, 1)] * 3, [(0.2, 0.8)], 2), max_evals=9000, steps=400)
    assert tuned.config["training"]["evaluations"] <= 9000
    assert np.abs(tuned.predict(0.4)[:, 1:] - 0.4).mean() < 0.05


def test_a_model_keeps_its_own_defaults(tmp_path):
    data = ["--data", "ContextData", "--data.runs", "1", "--data.most_variables", "3", "--data.steps_per_epoch", "1"]
    trainer = ["--trainer.max_epochs", "1", "--trainer.limit_val_batches", "0"]
    assert main(["fit", "--model", "GeneralModule", "--out", str(tmp_path), *data, *trainer]) == 0
    assert sz.from_pretrained(tmp_path).config["architecture"] == {"width": 48, "depth": 2, "heads": 3, "rows": 384}
    settings = json.loads((tmp_path / "run/settings.json").read_text())
    assert settings["model"]["class_path"] == "spread_zoo.training.GeneralModule"
    assert settings["data"]["class_path"] == "spread_zoo.training.ContextData"


PRINT_CONFIGS = """
import contextlib, json, sys
from spread_zoo.cli import main
for model, data in json.loads(sys.argv[1]):
    print("---")
    with contextlib.suppress(SystemExit):
        main(["fit", "--model", model, "--data", data, "--out", "unused", "--print_config"])
"""


@pytest.mark.slow
def test_classes_in_a_kinds_folder_are_found_by_either_name_and_recorded_by_their_public_path():
    """This runs in a new process, where nothing has imported those classes yet."""
    short = [["GeneralDiTModule", "TrialData"], ["GeneralModule", "ContextData"]]
    public = [[f"spread_zoo.training.{name}" for name in pair] for pair in short]
    command = [sys.executable, "-c", PRINT_CONFIGS, json.dumps(short + public)]
    done = subprocess.run(command, capture_output=True, text=True)
    printed = list(yaml.safe_load_all(done.stdout))
    assert len(printed) == 4 and all(printed), done.stderr
    assert [[config[part]["class_path"] for part in ("model", "data")] for config in printed] == public + public


def test_a_run_folder_of_release_0_2_0_resumes(tmp_path, capsys):
    """That release trained the stored run for one epoch of two steps, with these arguments."""
    shutil.copytree(Path(__file__).with_name("general-run-0.2.0"), tmp_path / "run")
    words = "--model GeneralModule --model.width 8 --model.depth 1 --model.heads 1 --model.rows 48 --data ContextData"
    words += " --data.runs 1 --data.most_variables 3 --data.steps_per_epoch 2 --data.batch_size 1"
    words += " --trainer.limit_val_batches 0 --trainer.logger false --trainer.enable_progress_bar false"
    before = torch.load(tmp_path / "run/last.ckpt", weights_only=True)["tally"]["evaluations"]
    assert main(["fit", *words.split(), "--trainer.max_epochs", "2", "--out", str(tmp_path)]) == 0
    assert "Resuming" in capsys.readouterr().err
    training = sz.from_pretrained(tmp_path).config["training"]
    assert training["steps"] == 4 and training["evaluations"] > before > 0


def test_fit_names_a_missing_logger_before_it_makes_data(monkeypatch, root, tmp_path, capsys):
    for module in ("tensorboard", "tensorboardX"):
        monkeypatch.setitem(sys.modules, module, None)
    assert main(["fit", "--config", str(root / "configs/re21.yaml"), "--out", str(tmp_path)]) == 2
    assert "needs tensorboard, from the `train` extra" in capsys.readouterr().err and not list(tmp_path.iterdir())
