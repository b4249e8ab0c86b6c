"""The flags of `spread-zoo fit` and the settings of `finetune` that Lightning's users expect."""

import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import finetune

ARRAYS = "--model.width 16 --model.depth 1 --data ArrayData --data.designs X.npy --data.values F.npy"
ARRAYS += " --data.steps_per_epoch 5 --trainer.enable_progress_bar false --trainer.logger false"


@pytest.fixture(autouse=True)
def arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = np.random.default_rng(0).random((400, 2))
    np.save("X.npy", X)
    np.save("F.npy", np.column_stack([X[:, 0], 1 - X[:, 0] + X[:, 1]]))


def fit(flags="", *words, out="m", status=0):
    assert main(["fit", *ARRAYS.split(), "--out", out, *flags.split(), *words]) == status


def steps(out="m"):
    return sz.from_pretrained(out).config["training"]["steps"]


def files(out="m"):
    return {path: path.read_bytes() for path in Path(out).rglob("*") if path.is_file()}


def weights(out="m"):
    return Path(out, "model.safetensors").read_bytes()


def callback(name, **arguments):
    return "--trainer.callbacks", json.dumps([{"class_path": name, "init_args": arguments}])


def test_a_run_that_stopped_early_stays_stopped_until_its_patience_is_raised(capsys):
    stuck = "--model.lr 1e-30 --averaging 0 --patience"
    fit(f"{stuck} 1")
    first = files()
    fit(f"{stuck} 1")
    assert steps() == 10 and files() == first and "had already finished" in capsys.readouterr().err
    fit(f"{stuck} 3")
    assert steps() == 20


def test_a_finished_run_keeps_its_averaged_weights_and_its_card(monkeypatch):
    clock = SimpleNamespace(perf_counter=itertools.count().__next__)  # each reading is a second later than the last
    monkeypatch.setattr("spread_zoo.training.modules.base.time", clock)
    fit("--trainer.max_epochs 2")
    first = files()
    fit("--trainer.max_epochs 2")
    config = sz.from_pretrained("m").config
    assert files() == first and config["results"] and config["training"]["seconds"] > 0


@pytest.mark.parametrize("limit", ["epochs 1", "steps 7"])
def test_resuming_with_a_lower_limit_gets_one_message(limit, capsys):
    fit("--trainer.max_epochs 3")
    before, _ = weights(), capsys.readouterr()
    fit(f"--trainer.max_{limit}", status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert f"Raise --trainer.max_{limit.split()[0]}" in line and weights() == before


def test_the_seed_flag_sets_the_seed():
    for out, flags in {"none": "", "flag": "--seed_everything 7", "data": "--data.seed 7"}.items():
        fit(f"{flags} --trainer.max_epochs 1", out=out)
    assert weights("none") != weights("flag") == weights("data")
    fit("--seed_everything 7 --trainer.max_epochs 2", out="flag")
    assert steps("flag") == 10


def test_a_run_whose_release_ignored_the_seed_flag_resumes():
    fit("--trainer.max_epochs 1")
    settings = Path("m/run/settings.json")
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"seed_everything": 7}))
    fit("--seed_everything 7 --trainer.max_epochs 2")
    assert steps() == 10


def test_max_steps_alone_is_the_only_limit():
    fit("--trainer.max_steps 83 --patience 0")
    assert steps() == 83 and sz.from_pretrained("m").config["results"]


def test_a_users_callbacks_replace_ours():
    fit("--model.lr 1e-30 --averaging 0 --patience 1", *callback("EarlyStopping", monitor="val_loss", patience=2))
    assert steps() == 15

    fit("--trainer.max_epochs 2", *callback("EMAWeightAveraging", decay=0.0), out="own")  # which keeps the last weights
    fit("--trainer.max_epochs 2 --averaging 0", out="none")
    assert weights("own") == weights("none")

    fit("--trainer.max_epochs 2", *callback("ModelCheckpoint", dirpath="best"), out="saved")
    assert len(list(Path("best").glob("*.ckpt"))) == 1 and Path("saved/run/last.ckpt").exists()


def test_checkpointing_can_be_switched_off():
    fit("--trainer.max_epochs 1 --trainer.enable_checkpointing false --trainer.overfit_batches 2")
    assert steps() == 2 and not list(Path("m").rglob("*.ckpt"))


def test_a_fast_dev_run_saves_nothing():
    fit("--trainer.max_epochs 1")
    before = files()
    for out in ("m", "new"):
        fit("--trainer.fast_dev_run true --model.lr 0.5", out=out)
    assert files() == before and not Path("new").exists()


def test_the_seconds_for_the_data_survive_a_resume(monkeypatch):
    ticks = iter(range(0, 10**6, 100))
    monkeypatch.setattr("spread_zoo.training.data.base.time", type("Clock", (), {"perf_counter": lambda: next(ticks)}))
    fit("--trainer.max_epochs 1")
    first = sz.from_pretrained("m").config["training"]["data_seconds"]
    fit("--trainer.max_epochs 2")
    assert sz.from_pretrained("m").config["training"]["data_seconds"] == first > 0


@pytest.mark.slow
def test_a_short_fit_saves_trained_weights_and_shows_them_in_tensorboard(root):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    flags = "--out m --trainer.max_epochs 1 --data.steps_per_epoch 50 --data.runs 1 --trainer.log_every_n_steps 10"
    assert main(["fit", "--config", str(root / "configs/re21.yaml"), *flags.split()]) == 0
    assert sz.from_pretrained("m").config["results"]["rows"][0]["val_hypervolume"] > 0.9  # 0.62 with no warm-up
    events = EventAccumulator("m/run/tensorboard/version_0").Reload()
    assert len({event.value for event in events.Scalars("lr")}) == 5
    assert events.Images("val_front")[0].encoded_image_string.startswith(b"\x89PNG")


def test_fit_starts_from_a_checkpoint():
    flags = "--model.source re21 --model.lr 1e-30 --data FrontData --data.problems [re21] --data.runs 1 --data.steps 2"
    assert main(["fit", "--out", "m", "--trainer.max_steps", "2", "--trainer.logger", "false", *flags.split()]) == 0
    tuned, source = sz.from_pretrained("m"), sz.from_pretrained("re21")
    torch.testing.assert_close(tuned.checkpoint.weights(), source.checkpoint.weights())
    assert tuned.config["training"]["fine_tuned_from"] == "re21"


def logged_rates(folder):
    return pd.read_csv(f"{folder}/csv/version_0/metrics.csv")["lr"].dropna()


@pytest.mark.slow
def test_the_finetune_command_has_logs_a_config_and_a_rate():
    Path("tune.yaml").write_text("lr: 0.5\ntrainer: {max_steps: 4, log_every_n_steps: 1, precision: bf16-mixed}\n")
    flags = "--problem re21 --max-evals 100 --config tune.yaml --lr 0.01 --out m"
    assert main(["finetune", "re21", *flags.split()]) == 0
    assert steps() == 4 and "bf16-mixed" in sz.from_pretrained("m").config["training"]["hardware"]
    assert logged_rates("m/run").iloc[0] == pytest.approx(0.01 / 50) and list(
        Path("m/run/tensorboard").rglob("events*")
    )


@pytest.mark.slow
def test_finetune_takes_a_users_callbacks():
    callbacks = [EarlyStopping("val_loss", patience=1), ModelCheckpoint("best", monitor="val_loss")]
    config = {"lr": 1e-30, "trainer": {"callbacks": callbacks, "limit_train_batches": 2, "default_root_dir": "logs"}}
    tuned = finetune("re21", "re21", config=config)
    assert tuned.config["training"]["steps"] == 4 and list(Path("best").iterdir()) and Path("logs/csv").exists()


@pytest.mark.parametrize(
    "config, message",
    [
        ({"trainor": {}}, "Did you mean 'trainer'"),
        ({"trainer": {"max_stepz": 1}}, "max_stepz"),
        ({"trainer": 3}, "config must be"),
        ({"averaging": 1}, "averaging must be"),
        ({"lr": -1}, "lr must be"),
        ("nowhere.yaml", "nowhere.yaml"),
        ("model.yaml", "model"),
    ],
)
def test_mistakes_in_a_config_of_finetune(config, message):
    Path("model.yaml").write_text("model: DiTModule")
    with pytest.raises(sz.SpreadZooError, match=message):
        finetune("re21", "re21", config=config)


def test_a_card_says_that_tuning_on_runs_leaves_the_source_unchanged():
    tuned = finetune("general", [sz.solve("re21", 8, None, max_evals=40)], steps=1)
    tuned.save_pretrained("m")
    torch.testing.assert_close(tuned.checkpoint.base.weights(), sz.from_pretrained("general").checkpoint.weights())
    assert "Its network is new" in Path("m/README.md").read_text()
