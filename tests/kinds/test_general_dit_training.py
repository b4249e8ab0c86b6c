import subprocess
import sys

import pytest
import torch
from pytorch_lightning import Callback

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import finetune

pytestmark = pytest.mark.slow

SHORT = "--data.runs 2 --data.rounds 2 --data.variables [3] --data.batch_size 16 --trainer.enable_progress_bar false"


class Stop(Callback):
    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 2:
            raise RuntimeError("stopped")


def arguments(config, out, steps, epochs, *more):
    words = ["fit", "--config", config, "--out", out, "--data.steps_per_epoch", steps, "--trainer.max_epochs", epochs]
    return [str(word) for word in (*words, *SHORT.split(), *more)]


def test_it_learns_resumes_exactly_and_shares_its_runs(root, tmp_path):
    def fit(name, steps, *more):
        options = ["--averaging", 0, "--data.folder", tmp_path / "runs", *more]
        assert main(arguments(root / "configs/general-dit.yaml", tmp_path / name, steps, 3, *options)) == 0
        return sz.from_pretrained(tmp_path / name)

    whole = fit("whole", 15)
    made = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}
    with pytest.raises(RuntimeError, match="stopped"):
        fit("broken", 15, "--trainer.callbacks", f"{__name__}.Stop")
    for resumed in (fit("broken", 15), fit("broken", 15)):  # the second finds nothing left to do
        weights = (model.checkpoint.network.state_dict() for model in (whole, resumed))
        torch.testing.assert_close(*weights, rtol=0, atol=0)
        assert resumed.config["training"]["evaluations"] == whole.config["training"]["evaluations"] > 0
    assert len(made) == 4 and made == {path: path.stat().st_mtime_ns for path in made}
    longer, shorter = (model.config["results"]["rows"][0]["val_loss"] for model in (whole, fit("barely", 1)))
    assert longer < shorter - 0.05


def test_the_large_config_trains_on_two_ranks_in_mixed_precision(root, tmp_path):
    devices = ["--config", root / "configs/devices/two-cpus.yaml", "--data.epochs_per_round", 0]
    words = arguments(root / "configs/large/general-dit.yaml", tmp_path, 2, 1, *devices)
    done = subprocess.run([sys.executable, "-m", "spread_zoo", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert sz.from_pretrained(tmp_path).config["training"]["hardware"].startswith("2 ×")
    assert len(list(tmp_path.glob("run/data/*.npz"))) == 4


def test_finetuning_on_a_problem_is_refused_and_suggests_general(root):
    with pytest.raises(sz.SpreadZooError, match='start from "general"'):
        finetune(root / "tests/fixtures/general-dit-v1", "zdt1", steps=1)
