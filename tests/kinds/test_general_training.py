import shutil
import subprocess
import sys

import pytest
import torch
from pytorch_lightning import Callback

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import finetune

pytestmark = pytest.mark.slow

SHORT = ["--data.runs", 2, "--data.most_variables", 6, "--trainer.enable_progress_bar", "false"]


class Stop(Callback):
    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 1:
            raise RuntimeError("stopped")


def arguments(config, out, steps, epochs, *more):
    words = ["fit", "--config", config, "--out", out, "--data.steps_per_epoch", steps, "--trainer.max_epochs", epochs]
    return [str(word) for word in (*words, *SHORT, *more)]


def weights(model):
    return model.checkpoint.network.state_dict()


def test_a_resumed_run_ends_with_the_same_weights_and_counts(root, tmp_path, monkeypatch):
    monkeypatch.setattr("spread_zoo.kinds.general.data.HELD_OUT", 2)
    config, options = root / "configs/general.yaml", ["--averaging", 0]
    assert main(arguments(config, tmp_path / "whole", 10, 2, *options)) == 0
    with pytest.raises(RuntimeError, match="stopped"):
        main(arguments(config, tmp_path / "broken", 10, 2, *options, "--trainer.callbacks", f"{__name__}.Stop"))
    assert main(arguments(config, tmp_path / "broken", 10, 2, *options)) == 0
    whole, broken = (sz.from_pretrained(tmp_path / name) for name in ("whole", "broken"))
    torch.testing.assert_close(weights(whole), weights(broken), rtol=0, atol=0)
    assert whole.config["training"]["evaluations"] == broken.config["training"]["evaluations"] > 0


def test_training_lowers_the_loss_on_held_out_problems(root, tmp_path):
    assert (
        main(arguments(root / "configs/general.yaml", tmp_path / "m", 100, 2, "--averaging", 0, "--data.runs", 12)) == 0
    )
    assert sz.from_pretrained(tmp_path / "m").config["results"]["rows"][0]["val_loss"] < -0.2  # 0 is no change


def test_the_large_config_trains_on_two_ranks_in_mixed_precision(root, tmp_path):
    devices = ["--config", root / "configs/devices/two-cpus.yaml", "--data.batch_size", 1]
    words = arguments(root / "configs/large/general.yaml", tmp_path, 2, 1, *devices)
    command = shutil.which("spread-zoo", path=sys.exec_prefix + "/bin")
    done = subprocess.run([command, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    model = sz.from_pretrained(tmp_path)
    assert model.config["training"]["hardware"].startswith("2 ×") and len(model.sample("re21", 20, steps=3)) == 20


def test_finetuning_keeps_to_its_budget_and_the_result_fits_any_size():
    count = 0

    def fn(x):
        nonlocal count
        count += len(x)
        miss = ((x[:, 1:] - 0.7) ** 2).sum(1)
        return x[:, 0] + miss, 1 - x[:, 0] + miss

    source = sz.from_pretrained("general")
    tuned = finetune(source, sz.Problem(fn, [(0, 1)] * 8, 2), max_evals=1500, steps=10, freeze_trunk=True)
    assert count == tuned.config["training"]["evaluations"] <= 1500
    changed = {name for name, weight in weights(tuned).items() if not torch.equal(weight, weights(source)[name])}
    assert {name.partition(".")[0] for name in changed} == {"token", "step"}
    assert len(tuned.sample("re34", 20, steps=3)) == 20
