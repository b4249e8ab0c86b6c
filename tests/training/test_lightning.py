"""The modules in a user's own Trainer."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.tuner import Tuner

import spread_zoo as sz
from spread_zoo import training
from spread_zoo.training import DiTModule, FrontData
from spread_zoo.training.console import quietly

BARE = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
BARE |= {"enable_model_summary": False, "accelerator": "cpu"}
SMALL = {"batch_size": 8, "steps_per_epoch": 2}


@pytest.fixture(autouse=True)
def quiet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with quietly():
        yield


def fronts(problem="re21", **options):
    return FrontData([problem], **{"runs": 1, "n": 40, "steps": 5, "batch_size": 64, "steps_per_epoch": 5} | options)


def fitted(module, data, **options):
    trainer = Trainer(**BARE | options)
    trainer.fit(module, data)
    return trainer


def weights(module):
    return module.to_pretrained().checkpoint.weights()


def scores(module):
    return module.to_pretrained().config["results"].get("rows", [None])[0]


class Rates(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, trainer, *_):
        self.seen.append(trainer.optimizers[0].param_groups[0]["lr"])


def stored_runs():
    return training.RunData([sz.solve("re21", 8, None, max_evals=40, seed=seed) for seed in (0, 1)], **SMALL)


def family():
    return training.FamilyData("uav", tasks=2, n=8, steps=1, **SMALL)


def contexts():
    data = training.ContextData(["re21"], runs=1, batch_size=1, steps_per_epoch=1)
    data.options["max_evals"] = 400
    return data


def trials():
    return training.TrialData(runs=2, rounds=1, variables=(3,), batch_size=8, steps_per_epoch=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, arguments, data",
    [
        ("DiTModule", {"heads": 2}, fronts),
        ("DiTModule", {"predicts": "noise"}, fronts),
        ("VAEModule", {"latent": 3}, family),
        ("DDPMModule", {}, family),
        ("VariantModule", {"base": "re21"}, stored_runs),
        ("GeneralModule", {"rows": 48}, contexts),
        ("GeneralDiTModule", {}, trials),
    ],
)
def test_a_module_loads_from_its_checkpoint_without_any_data(name, arguments, data):
    module = getattr(training, name)(width=8, depth=1, lr=0.004, **arguments)
    fitted(module, data(), max_epochs=1).save_checkpoint("saved.ckpt")
    loaded = type(module).load_from_checkpoint("saved.ckpt", weights_only=True)
    assert loaded.hparams == module.hparams and (loaded.hparams.width, loaded.hparams.lr) == (8, 0.004)
    assert loaded.to_pretrained().config == module.to_pretrained().config
    torch.testing.assert_close(weights(loaded), weights(module), rtol=0, atol=0)


def test_a_loaded_module_needs_no_source_and_trains_on():
    sz.from_pretrained("re21").save_pretrained("source")
    module = DiTModule(source="source")
    fitted(module, fronts(), max_epochs=1).save_checkpoint("saved.ckpt")
    shutil.rmtree("source")
    loaded = DiTModule.load_from_checkpoint("saved.ckpt")
    assert loaded.to_pretrained().config["training"]["fine_tuned_from"] == "source"
    fitted(loaded, fronts(), max_steps=1)
    changes = [(new - weights(module)[name]).abs().max() for name, new in weights(loaded).items()]
    assert 0 < max(changes) < 1e-3


def test_what_cannot_be_loaded_or_continued_gets_a_message():
    with pytest.raises(sz.SpreadZooError, match="Resume it with"):
        training.GeneralModule.load_from_checkpoint(Path(__file__).with_name("general-run-0.2.0") / "last.ckpt")
    with pytest.raises(sz.SpreadZooError, match="no network yet"):
        DiTModule().to_pretrained()
    with pytest.raises(sz.SpreadZooError, match="Use VAEModule"):
        DiTModule(source="uav-vae")
    with pytest.raises(sz.SpreadZooError, match="re21 has width=64"):
        DiTModule(width=32, source="re21")


def test_a_users_own_optimiser_keeps_its_rate():
    class Own(DiTModule):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr=1e-6)

    fitted(Own(8, 1), fronts(), max_epochs=1, callbacks=[rates := Rates()])
    assert rates.seen == [1e-6] * 5


def test_the_rate_warms_up_and_then_decays():
    trainer = fitted(DiTModule(8, 1, lr=0.01), fronts(steps_per_epoch=120), max_epochs=1, callbacks=[rates := Rates()])
    assert len(trainer.lr_scheduler_configs) == 1
    assert rates.seen[0] == pytest.approx(0.01 / 50) and 0.005 < max(rates.seen) <= 0.01 and rates.seen[-1] < 1e-4


def test_the_rate_decays_under_a_time_limit_alone(monkeypatch):
    rates = Rates()
    monkeypatch.setattr(
        "pytorch_lightning.callbacks.timer.time", type("Clock", (), {"monotonic": lambda: len(rates.seen)})
    )
    fitted(DiTModule(8, 1, lr=0.01), fronts(steps_per_epoch=500), max_time={"seconds": 120}, callbacks=[rates])
    assert len(rates.seen) == 120 and max(rates.seen) > 0.005 and rates.seen[-1] < 1e-4


def test_the_tuner_tries_its_own_rates():
    module, trainer = DiTModule(8, 1), Trainer(**BARE, max_epochs=1, callbacks=[rates := Rates()])
    data = fronts(steps_per_epoch=30)
    finder = Tuner(trainer).lr_find(module, datamodule=data, min_lr=1e-5, max_lr=0.1, num_training=25)
    assert module.lr == module.hparams.lr == finder.suggestion() and max(finder.results["lr"]) > 0.05
    trainer.fit(module, data)
    assert module.to_pretrained().config["training"]["steps"] == 30 and rates.seen[-30] < module.lr


def test_the_card_has_the_scores_of_the_saved_weights_or_none():
    module, data = DiTModule(8, 1), fronts(steps_per_epoch=200)
    fitted(module, data, max_steps=30)  # it ends within the first epoch, after Lightning's sanity check
    card = module.to_pretrained().config
    (validated,) = Trainer(**BARE).validate(module, data, verbose=False)
    assert card["results"]["rows"] == [scores(module)] == [pytest.approx(validated)]
    assert module.to_pretrained().config["training"]["steps"] == 30

    module = DiTModule(8, 1)
    fitted(module, fronts(), max_epochs=3, check_val_every_n_epoch=2)
    assert scores(module) is None


def test_a_second_fit_is_scored_on_its_own_data():
    module, second = DiTModule(32, 1, lr=0.01), fronts("re21", steps_per_epoch=150)
    fitted(module, fronts("zdt1"), max_epochs=1)
    with pytest.raises(sz.SpreadZooError, match="other variables"):
        Trainer(**BARE).validate(module, second)
    fitted(module, second, max_epochs=1)
    card = module.to_pretrained().config
    assert len(card["variables"]) == 4 and card["training"]["problems"] == ["re21"]
    assert scores(module)["val_hypervolume"] > 0.7 and "5 steps" in card["training"]["fine_tuned_from"]


class Compiled(DiTModule):
    def configure_model(self):
        super().configure_model()
        self.network = torch.compile(self.network, backend="eager")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`torch.jit.script_method` is deprecated")
def test_a_compiled_network_is_exported_and_loaded():
    module, plain = Compiled(8, 1), DiTModule(8, 1)
    fitted(plain, fronts(), max_epochs=1)
    fitted(module, fronts(), max_epochs=1).save_checkpoint("saved.ckpt")
    for other in (module, Compiled.load_from_checkpoint("saved.ckpt"), DiTModule.load_from_checkpoint("saved.ckpt")):
        torch.testing.assert_close(weights(other), weights(plain))
        assert scores(other)


def test_overfitting_repeats_the_same_batches():
    sums = []

    class Noting(Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            sums.append(float(batch[0].sum()))

    fitted(DiTModule(8, 1), fronts(), max_epochs=2, overfit_batches=2, callbacks=[Noting()])
    assert sums[:2] == sums[2:] and len(np.unique(sums)) == 2


def test_an_argument_that_is_not_plain_data_stays_out_of_the_checkpoint():
    class Own(DiTModule):
        def __init__(self, notes=Path("notes"), label="a"):
            super().__init__(8, 1)

    fitted(Own(), fronts(), max_steps=1).save_checkpoint("saved.ckpt")
    assert Own.load_from_checkpoint("saved.ckpt", weights_only=True).hparams.label == "a"
