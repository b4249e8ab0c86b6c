"""The thin-film family against `tmm`, its export and picture, and the checkpoint `thin-film-dit`."""

import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
import tmm
import torch

import spread_zoo as sz
from spread_zoo.domains.thin_film.optics import transmittance
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.training import finetune

INDICES = {"n_high": 2.2, "n_low": 1.45, "n_substrate": 1.52}
SHORT = {"pass_from": 500, "pass_to": 600, "stop_from": 660, "stop_to": 740} | INDICES
LONG = {"pass_from": 1500, "pass_to": 2100, "stop_from": 1150, "stop_to": 1330} | INDICES
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    return sz.from_pretrained("thin-film-dit")


def by_tmm(indices, nm, wavelength, substrate=1.52):
    """The layers are listed from the substrate up, and the light comes from the air."""
    return tmm.coh_tmm("s", [1, *indices[::-1], substrate], [np.inf, *nm[::-1], np.inf], 0, wavelength)


def volume(task, X):
    return hypervolume(sz.get_family("thin-film", X.shape[1]).at(task).evaluate(X), np.array([-0.5, -0.5]))


@pytest.mark.parametrize("layers", [8, 15, 32])
def test_the_spectrum_is_that_of_tmm(layers):
    rng = np.random.default_rng(layers)
    design, wavelengths, (high, low, glass) = (
        rng.uniform(0.1, 2, layers),
        rng.uniform(300, 2000, 9),
        rng.uniform(1, 4, 3),
    )
    indices = np.resize([high, low], layers)
    ours = transmittance(*(torch.tensor(np.array([part])) for part in (design, 700 / wavelengths, [high, low, glass])))
    theirs = [by_tmm(indices, design * 700 / 4 / indices, wavelength, glass)["T"] for wavelength in wavelengths]
    np.testing.assert_allclose(ours[0], theirs, rtol=1e-7)


@slow
@pytest.mark.parametrize("task, layers", [(SHORT, 16), (LONG, 13), (LONG, 32)])
def test_an_exported_design_has_in_tmm_the_values_that_the_family_gives(task, layers, model, tmp_path):
    """The designs are optimised ones, which would exploit any gap between the wavelengths that the family samples."""
    family, X = sz.get_family("thin-film", n_var=layers), model.predict(task, [[3, 1], [1, 1]], n_var=layers)
    for path, F in zip(family.export(X, task, tmp_path), family.at(task).evaluate(X), strict=True):
        table, means = pd.read_csv(path), []
        assert list(table) == ["index", "thickness_nm"] and list(table["index"][:3]) == [2.2, 1.45, 2.2]
        for band, key in (("pass", "R"), ("stop", "T")):
            wavelengths = np.linspace(task[f"{band}_from"], task[f"{band}_to"], 601)[1::2]
            means.append(np.mean([by_tmm(*table.to_numpy().T, wavelength)[key] for wavelength in wavelengths]))
        np.testing.assert_allclose(F, np.log10(np.add(means, 3e-4)), atol=0.01)


def test_the_reduced_family_poses_the_same_problem():
    family, X = sz.get_family("thin-film", 11), np.random.default_rng(0).uniform(0.5, 1.5, (5, 11))
    for task in (SHORT, LONG):
        reduced = family.reduced().at(family.reduce(family.read_tasks(task)[0]))
        np.testing.assert_allclose(reduced.evaluate(X), family.at(task).evaluate(X), atol=1e-3)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"pass_to": 700}, r"pass band \(500 to 700 nm\) and the stop band \(660 to 740 nm\) overlap"),
        ({"pass_to": 660}, "overlap or touch"),
        ({"pass_to": 900}, "overlap"),
        ({"pass_from": 620}, "pass_from must be above 0 and below pass_to"),
        ({"stop_from": -5}, "stop_from must be above 0"),
        ({"n_high": 1.4}, r"n_high \(1.4\) must be above n_low"),
        ({"n_substrate": 0.5}, "index is at least 1"),
        ({"n_low": np.nan}, "no finite value for 'n_low'"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused_everywhere(change, message, model, tmp_path):
    family, task, X = sz.get_family("thin-film"), SHORT | change, np.ones((1, 16))
    uses = [family.at, model.at, lambda task: model.predict(task, n_var=16), lambda task: family.plot(X, task)]
    for use in [*uses, lambda task: family.export(X, task, tmp_path)]:
        with pytest.raises(sz.SpreadZooError, match=message):
            use(task)


@pytest.mark.parametrize(
    "change, name", [({"n_high": 4}, "n_high = 4"), ({"pass_to": 655}, "transition_ratio"), ({"stop_to": 1320}, "= 2 ")]
)
def test_a_task_outside_the_trained_range_gets_a_warning_and_no_automatic_model(change, name, model):
    with pytest.warns(UserWarning, match=f"{name}.*outside the trained range") as caught:
        model.predict(SHORT | change, 2, n_var=16)
    assert caught[0].filename == __file__
    assert sz.solve(sz.get_family("thin-film").at(SHORT | change), 4, steps=1).model == "general"


def test_no_task_inside_the_trained_range_gets_a_warning(model):
    family = sz.get_family("thin-film")
    tasks = family.tasks.decode(np.random.default_rng(0).random((200, 7)).round())  # corners of the typical ranges
    assert model.predict(tasks, 1, n_var=8).shape == (200, 1, 8)


@pytest.mark.parametrize("n_var, message", [(None, "Say how many"), (7, "8 to 32"), (33, "8 to 32"), (9.5, "whole")])
def test_the_size_must_be_one_that_it_serves(n_var, message, model):
    with pytest.raises(sz.SpreadZooError, match=message):
        model.predict(SHORT, n_var=n_var)
    if n_var:
        with pytest.raises(sz.SpreadZooError, match="number of layers"):
            sz.get_family("thin-film", n_var)


def test_only_ratios_of_wavelengths_matter(model):
    infrared = {name: value * (1 if name in INDICES else 13.7) for name, value in SHORT.items()}
    np.testing.assert_allclose(model.predict(infrared, 8, n_var=14), model.predict(SHORT, 8, n_var=14), atol=1e-4)


@slow
@pytest.mark.parametrize("task", [SHORT, LONG])
@pytest.mark.parametrize("layers", [11, 16, 22, 27])
def test_with_no_search_it_beats_a_search_without_it_on_trained_and_unseen_sizes(task, layers, model):
    assert (layers in model.config["training"]["sizes"]) == (layers == 16)
    problem, X = sz.get_family("thin-film", layers).at(task), model.predict(task, 32, n_var=layers)
    assert volume(task, X) > volume(task, sz.solve(problem, 32, None, max_evals=300, ref_point=problem.ref_point).X)
    F = problem.evaluate(X)
    assert F[:8, 0].mean() < F[-8:, 0].mean() - 0.3 and F[:8, 1].mean() > F[-8:, 1].mean()


@pytest.mark.parametrize("change", [{"pass_from": 400}, {"pass_to": 635}, {"stop_to": 840}, {"n_substrate": 1.8}])
def test_the_designs_follow_the_task(change, model):
    task = SHORT | change
    assert volume(task, model.predict(task, 32, n_var=20)) > volume(task, model.predict(SHORT, 32, n_var=20))


@slow
def test_guidance_does_not_end_behind_the_plain_predictions(model):
    """From noisy designs alone, the chain ends about 3.5 % behind here. Two draws of predictions differ by 0.5 %."""
    guided = model.at(SHORT).sample(sz.get_family("thin-film", 27).at(SHORT), 32)
    assert volume(SHORT, guided.X) > 0.98 * volume(SHORT, model.predict(SHORT, 32, n_var=27))


@slow
def test_every_use_of_an_inverse_model_takes_the_size_of_the_problem(model):
    family = sz.get_family("thin-film", 11)
    problem = family.at(LONG)
    assert sz.solve(problem, 8, max_evals=40).model == "thin-film-dit"
    assert model.at(LONG).sample(problem, 16).X.shape[1] == 11 and model.feasible_share(family, 2, 4) == 1
    frame = model.predict_frame(LONG, 4, n_var=11, fixed={"layer11": 0.5})
    assert list(frame)[:7] == list(LONG) and list(frame)[-1] == "layer11" and (frame["layer11"] == 0.5).all()
    optimizer = sz.Optimizer(family.space.variables, family.objectives.directions, model=model.at(LONG))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(optimizer)).ask(8), optimizer.ask(8))
    with pytest.raises(sz.SpreadZooError, match="another task"):
        sz.solve(family.at(SHORT), model=model.at(LONG))
    with pytest.raises(sz.SpreadZooError, match="has the variables layer1"):
        sz.solve("zdt1", model=model.at(LONG))


@slow
def test_fine_tuning_on_tasks_in_nanometres_starts_from_what_the_model_knows(model):
    base, tasks = sz.get_family("thin-film", 12), {name: (0.99 * value, 1.01 * value) for name, value in LONG.items()}
    own = sz.Family(base.fn, base.space.variables, tasks, base.objectives.directions, ref_point=base.ref_point)
    tuned = finetune(model, own, max_evals=20_000, steps=1, lr=1e-9)
    assert "domain" not in tuned.config["training"] and tuned.tasks.names == list(LONG)
    assert volume(LONG, tuned.predict(LONG, 32)) > 0.98 * volume(LONG, model.predict(LONG, 32, n_var=12))


@slow
def test_the_picture_shows_spectra_stacks_and_the_front(model):
    X = model.predict(SHORT, 20, n_var=12)
    spectra, front, stacks = sz.get_family("thin-film", 12).plot(X, SHORT).axes
    assert len(front.collections[0].get_offsets()) == 20 and len(spectra.lines) >= 2
    for line, label in zip(spectra.lines, stacks.get_yticklabels(), strict=True):
        design, indices = X[int(label.get_text().split()[1]) - 1], np.resize([2.2, 1.45], 12)
        wavelength, percent = line.get_xydata()[400]
        assert percent == pytest.approx(100 * by_tmm(indices, design * 175 / indices, wavelength)["T"])


@slow
def test_the_example_steers_tmm_past_a_cold_start(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = runpy.run_path(str(root / "examples/filter_with_dispersion.py"), run_name="__main__")
    front, problem = scope["front"], scope["problem"]
    assert front.n_evals == 80 and len(list(tmp_path.glob("stacks/*.csv"))) == len(front)
    cold = sz.solve(problem, 32, max_evals=80, ref_point=problem.ref_point)
    assert front.hypervolume(problem.ref_point) > 1.1 * cold.hypervolume(problem.ref_point)
