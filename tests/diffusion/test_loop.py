"""The loop and its schedulers, on Gaussian data, for which the best denoiser is known in closed form."""

import json
import shutil

import numpy as np
import pytest
import torch

import spread_zoo as sz
from spread_zoo.diffusion.loop import reverse_diffusion
from spread_zoo.diffusion.schedulers import DDIMScheduler, DDPMScheduler, SchedulerConfig
from spread_zoo.diffusion.schedules import SCHEDULES

MEAN, STD = 0.4, 0.3
TIMES = tuple(np.linspace(1, 0, 400, endpoint=False))


def best_denoiser(scheduler):
    def model(x, t):
        signal, sigma = scheduler.scales(t)
        clean = MEAN + signal * STD**2 / ((signal * STD) ** 2 + sigma**2) * (x - signal * MEAN)
        return clean if scheduler.config.prediction_type == "sample" else (x - signal * clean) / sigma

    return model


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize("prediction_type", ["sample", "epsilon"])
@pytest.mark.parametrize("schedule", ["cosine", "linear"])
def test_the_chain_turns_noise_into_the_data(schedule, prediction_type, stochastic):
    rng, config = np.random.default_rng(0), SchedulerConfig(schedule, prediction_type, TIMES)
    scheduler = DDPMScheduler(config, lambda x: rng.normal(size=x.shape)) if stochastic else DDIMScheduler(config)
    x = reverse_diffusion(best_denoiser(scheduler), scheduler, rng.normal(size=(10_000, 1)), TIMES)
    assert (x.mean(), x.std()) == pytest.approx((MEAN, STD), abs=0.02)


def test_a_chain_in_two_parts_and_on_tensors_ends_where_the_whole_does():
    scheduler, x = DDIMScheduler(SchedulerConfig("cosine", "sample", TIMES)), np.linspace(-2, 2, 9)
    model = best_denoiser(scheduler)
    half = reverse_diffusion(model, scheduler, torch.from_numpy(x), TIMES[:200], end=TIMES[200])
    rest = reverse_diffusion(model, scheduler, half, TIMES[200:])
    np.testing.assert_allclose(rest, reverse_diffusion(model, scheduler, x, TIMES))


def test_guidance_decides_where_each_step_continues_from():
    scheduler, seen = DDIMScheduler(SchedulerConfig("cosine", "sample", ())), []
    end = reverse_diffusion(lambda x, t: seen.append(x) or x, scheduler, 7.0, (0.9, 0.5), lambda step: step.t_next)
    assert (seen, end) == ([7.0, 0.5], 0.0)


def test_the_schedules_match_the_products_of_their_betas():
    betas = {"linear": np.linspace(1e-4, 0.02, 1000), "sigmoid": 1e-5 + 0.04999 / (1 + np.exp(np.linspace(6, -6, 25)))}
    for name, beta in betas.items():
        times = np.arange(1, len(beta) + 1) / len(beta)
        np.testing.assert_allclose(SCHEDULES[name](times, np), np.cumprod(1 - beta), atol=2e-3)


@pytest.fixture
def edited(root, tmp_path):
    def load(**changes):
        sz.from_pretrained(root / "tests/fixtures/ddpm-v1").save_pretrained(tmp_path / "model")
        path = tmp_path / "model/config.json"
        config = json.loads(path.read_text())
        assert config["format_version"] == 1
        config["scheduler"] |= changes
        path.write_text(json.dumps(config))
        return sz.from_pretrained(shutil.move(tmp_path / "model", tmp_path / str(len(list(tmp_path.iterdir())))))

    return load


def test_the_timesteps_are_a_field_of_the_config(edited, tmp_path):
    model = edited(timesteps=[1, 0.5])
    assert not np.allclose(model.predict([0.9], 4), edited().predict([0.9], 4))
    model.save_pretrained(tmp_path / "again")
    again = sz.from_pretrained(tmp_path / "again")
    assert again.config["format_version"] == 3  # an older release would silently use its own timesteps
    np.testing.assert_array_equal(again.predict([0.9], 4), model.predict([0.9], 4))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"timesteps": [0.5, 0.9]}, "falling timesteps"),
        ({"timesteps": [1, float("nan")]}, "falling timesteps"),
        ({"timesteps": []}, "falling timesteps"),
        ({"timesteps": 5}, "damaged"),
        ({"schedule": "square"}, "not one of cosine"),
        ({"prediction_type": "epsilon"}, "changed after"),
    ],
)
def test_a_scheduler_that_cannot_be_right_is_refused(change, message, edited):
    with pytest.raises(sz.SpreadZooError, match=message):
        edited(**change)


def test_a_checkpoint_of_format_3_opens(root):
    model = sz.from_pretrained(root / "tests/fixtures/ddpm-v3")
    assert model.config["scheduler"]["timesteps"] == [1.0, 0.5] and np.isfinite(model.predict([0.9], 4)).all()
