"""What a colleague does with an inverse model: predict, fix variables, steer a search, and read its card."""

import pickle
import re
import shlex
import shutil
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import torch

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.kinds.inverse import sources
from spread_zoo.models.inverse import ConditionalDDPM
from spread_zoo.training import DDPMModule, FamilyData, finetune
from tests.teaching.families import OBJECTIVES, QUICK, TASKS, VARIABLES, Residual, family, fitted, misses, twins

TINY = {"tasks": 2, "n": 8, "steps": 1, "batch_size": 16, "steps_per_epoch": 3}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    limited = family(constraints=["gap >= 0.15", "x + z <= 1.6"], ref_point=[2, 2])
    return fitted(FamilyData(limited, max_evals=40_000, **QUICK), epochs=4)


def test_a_function_of_one_design_makes_a_family():
    def fn(x, metal, load, grade):
        return x * load + (metal == "tin"), {"a": 1, "b": 2}[grade] - x

    variables, tasks = (
        {"x": (0, 1), "metal": sz.Choice(["tin", "zinc"])},
        {"load": (1, 2), "grade": sz.Choice(["a", "b"])},
    )
    own = sz.Family.from_function(fn, variables, tasks, 2, lambda x, load, **_: x - 1 / load)
    values = pickle.loads(cloudpickle.dumps(own)).at({"load": 2, "grade": "b"}).function(np.array([[0.75, 0]]))
    assert (values.F.tolist(), values.G.tolist()) == ([[2.5, 1.25]], [[0.25]])
    assert own.joint().evaluate([[0.75, 1, 2, 0]]).tolist() == [[1.5, 0.25]]
    with pytest.raises(sz.SpreadZooError, match="called with the keywords x, metal, load, grade"):
        sz.Family.from_function(lambda x, metal: (x, x), variables, tasks, 2)
    with pytest.raises(sz.SpreadZooError, match=r"Family\.from_function"):
        sz.Family(fn, variables, tasks, 2)


@pytest.mark.parametrize("y", [-0.5, 0.5])
def test_fixed_variables_are_kept_exactly_and_the_rest_stays_good(model, y):
    X = model.predict([0.5], 60, fixed={"y": y})
    assert (X[:, 1] == y).all() and np.median(misses(X, 0.5)) < 0.01 and np.ptp(X[:, 0]) > 0.7


def test_fixed_variables_hold_under_the_stored_constraints(model):
    X = model.predict([0.5], 30, fixed={"z": 0.9})
    assert (X[:, 2] == 0.9).all() and 0.65 < X[:, 0].max() <= 0.7 + 1e-9
    with pytest.raises(sz.SpreadZooError, match="No design within"):
        model.predict([0.5], 3, fixed={"z": 0.9, "x": 0.9})


@pytest.mark.slow
def test_a_fixed_variable_selects_the_mode_of_the_others():
    def fn(X, T):
        miss = 8 * (X[:, 1].abs() - T[:, 0]) ** 2 + 2 * (X[:, 1] - X[:, 2]) ** 2
        return X[:, 0] + miss, 1 - X[:, 0] + miss

    pairs = sz.Family(fn, {"x": (0, 1), "a": (-1, 1), "b": (-1, 1)}, TASKS, 2)
    model = fitted(FamilyData(pairs, max_evals=30_000, validate=False, **QUICK))
    for a in (-0.5, 0.5):
        assert (np.abs(model.predict([0.5], 100, fixed={"a": a})[:, 2] - a) < 0.15).mean() > 0.9


def test_a_frame_names_tasks_weights_and_variables(model):
    tasks, options = [[0.4], [0.6]], {"seed": 3, "num_inference_steps": 5, "fixed": {"y": 0.5}}
    frame = model.predict_frame(tasks, 3, **options)
    assert list(frame) == ["load", "weight_left", "weight_right", "x", "y", "z"]
    assert frame["load"].tolist() == [0.4] * 3 + [0.6] * 3 and frame["weight_left"].tolist() == [1, 0.5, 0] * 2
    np.testing.assert_array_equal(frame[["x", "y", "z"]], np.vstack(model.predict(tasks, 3, **options)))
    assert not frame.equals(model.predict_frame(tasks, 3, **options | {"num_inference_steps": 6}))
    model.save_pretrained("m")
    words = "predict m --task 0.4 --task 0.6 --preferences 3 --seed 3 --num-inference-steps 5 --fixed y=0.5 --out d.csv"
    assert main(shlex.split(words)) == 0
    pd.testing.assert_frame_equal(pd.read_csv("d.csv"), frame)


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("uav-ddpm", {"fixed": {"a0": 1}}, "variable in fixed"),
        ("uav-ddpm", {"fixed": {"a1": 9}}, "outside its bounds"),
        ("uav-ddpm", {"fixed": {"a1": "much"}}, "must hold numbers"),
        ("uav-ddpm", {"fixed": [1]}, "must be a dict"),
        ("uav-ddpm", {"num_inference_steps": 0}, "num_inference_steps"),
        ("uav-vae", {"num_inference_steps": 20}, "only to a DDPM"),
    ],
)
def test_mistakes(name, options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.from_pretrained(name).predict([1.2, 1.1], **options)


def test_the_plot_marks_infeasible_designs_and_has_a_feasible_knee(model):
    stricter = family(constraints="left <= 0.3")
    axes = model.plot(stricter, tasks=[[0.5]], preferences=30).axes[0]
    feasible, infeasible = (np.array(points.get_offsets()) for points in axes.collections)
    assert len(feasible) + len(infeasible) == 30 and feasible[:, 0].max() <= 0.3 < infeasible[:, 0].min()
    assert axes.lines[0].get_xydata().tolist()[0] in feasible.tolist()


def test_the_card_describes_the_family_and_its_example_runs(model):
    model.save_pretrained("m")
    card, scope = Path("m/README.md").read_text(), {}
    for line in (
        "| load | 0.3 to 0.7 |",
        "| y | -1 to 1 |",
        "| left | minimise | 2 |",
        "| gap \\>= 0.15 | not always |",
    ):
        assert line in card
    assert "| x + z \\<= 1.6 | always |" in card and "| the nearest training example |" in card
    exec(re.search(r"```python\n(.*?)```", card, re.S)[1], scope)
    assert len(scope["designs"]) == 100


@pytest.mark.parametrize("encoding, ending", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_notes_anywhere_on_a_card_go_with_the_model(model, encoding, ending):
    model.save_pretrained("m")
    card = Path("m/README.md").read_text().replace("## Use\n", "Valid up to 80 °C.\n\n## Use\n")
    Path("m/README.md").write_text(card + "\n## Contact\n\n| Desk | 4 |\n", encoding, newline=ending)
    sz.from_pretrained("m").save_pretrained("second")
    sz.from_pretrained("second").save_pretrained("third")
    second, third = (Path(name, "README.md").read_text() for name in ("second", "third"))
    assert "## Notes\n\nValid up to 80 °C.\n\n## Contact\n\n| Desk | 4 |\n\n## Family" in second
    assert third == second.replace("second", "third")


def test_a_released_card_has_no_notes_and_is_replaced(root):
    shutil.copytree(root / "tests/fixtures/ddpm-v1", "old", copy_function=shutil.copyfile)
    sz.from_pretrained("old").save_pretrained("old")
    assert "## Family" in Path("old/README.md").read_text() and "## Notes" not in Path("old/README.md").read_text()


def shifted(shift, variables=VARIABLES, load=0.5):
    return sz.Problem.from_function(lambda x, y, z: twins(x, y, z, load, shift), variables, OBJECTIVES)


def test_a_sampler_starts_a_black_box_with_its_designs_in_any_order_and_range(model):
    problem = shifted(0.0, {"z": (0.2, 0.9), "x": (0, 1), "y": (-2, 2)})
    warm, cold = (sz.solve(problem, model=one, max_evals=12).hypervolume([1.1, 1.1]) for one in (model.at([0.5]), None))
    assert warm > 0.55 and warm > cold + 0.1


def test_the_surrogate_steers_the_samples_to_a_changed_simulator(model, monkeypatch):
    proposed, propose = [], sources.Steering.propose
    monkeypatch.setattr(sources.Steering, "propose", lambda *given: proposed.append(propose(*given)) or proposed[-1])
    sz.solve(shifted(0.2), model=model.at([0.5]), max_evals=80)
    X = model.checkpoint.space.decode(np.vstack(proposed[-3:]))
    assert np.median(misses(X, 0.5, 0.2)) < 0.03 < 0.1 < np.median(misses(model.predict([0.5]), 0.5, 0.2))


def test_a_model_that_does_not_help_withdraws(model, monkeypatch):
    counts = []

    def useless(self, preferences, rng, guide=None):
        counts.append(len(preferences))
        return 0.5 + 0.01 * rng.random((len(preferences), 3))

    monkeypatch.setattr("spread_zoo.kinds.inverse.at_task.ModelAtTask.sample", useless)
    late = []
    options = {"effort": "low", "steps": 60, "callback": lambda front: late.append(len(counts))}
    front = sz.solve(shifted(0.3), 50, model.at([0.5]), **options)
    assert late[30] == late[-1] and front.hypervolume([1.1, 1.1]) > 0.65


def test_with_gradients_it_runs_the_guided_chain(model):
    problem = sz.Problem(lambda X: twins(*X.T, 0.5, 0.1), VARIABLES, OBJECTIVES)
    front = model.at([0.5]).sample(problem, 30)
    np.testing.assert_array_equal(front.X, sz.solve(problem, 30, model.at([0.5]), preset="guided").X)
    assert front.n_grads == front.n_evals and np.median(misses(front.X, 0.5, 0.1)) < 0.002


def test_a_problem_knows_its_task_and_another_task_is_refused(model):
    problem = family("keywords").at([0.6])
    first, second = (sz.solve(problem, model=one, max_evals=10) for one in (model, model.at({"load": 0.6})))
    np.testing.assert_array_equal(first.X, second.X)
    with pytest.raises(sz.SpreadZooError, match=r"for the task load = 0.4, but twins\(0.6\) is another"):
        sz.solve(problem, model=model.at([0.4]))
    with pytest.raises(sz.SpreadZooError, match="has the variables x, y, z"):
        sz.solve("zdt1", model=model.at([0.4]))
    with pytest.raises(sz.SpreadZooError, match=r"model\.at\(task\)"):
        sz.solve(shifted(0.0), model=model)


def test_auto_finds_a_built_in_familys_checkpoint_only_within_its_range():
    uav = sz.get_family("uav")
    namesake = sz.Family(lambda X, T: X[:, :2], uav.space.variables, uav.tasks.variables, 2, name="uav")
    problems = uav.at([1.2, 1.1]), uav.at([3, 1.1]), namesake.at([1.2, 1.1])
    assert [sz.solve(problem, steps=1).model for problem in problems] == ["uav-ddpm", "general", "general"]


@pytest.mark.parametrize("name", ["uav-ddpm", "uav-vae"])
def test_an_optimizer_with_a_sampler_survives_a_pickle(name):
    problem, model = sz.get_family("uav").at([1.2, 1.1]), sz.from_pretrained(name)
    optimizer = sz.Optimizer(problem.space.variables, 2, model=model.at([1.2, 1.1]))
    for _ in range(3):
        X = optimizer.ask(10)
        optimizer.tell(X, problem.evaluate(X))
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.front().hypervolume([1, 1]) > 0.6


def test_a_users_network_is_trained_saved_loaded_and_fine_tuned():
    model = fitted(FamilyData(family(), **TINY), DDPMModule(network=Residual))
    model.save_pretrained("m")
    loaded = sz.from_pretrained("m", network=Residual)
    np.testing.assert_array_equal(loaded.predict([0.5]), model.predict([0.5]))
    assert model.config["format_version"] == 3 and "network=Residual" in Path("m/README.md").read_text()
    assert finetune(loaded, family(), max_evals=200, steps=2).config["network"] == "Residual"
    assert pickle.loads(pickle.dumps(sz.Optimizer(VARIABLES, 2, model=loaded.at([0.5])))).ask(2) is not None
    assert main(shlex.split("predict m --task 0.5 --network tests.teaching.families:Residual --out d.csv")) == 0
    for source, network, message in (
        ("m", None, "network class 'Residual'.*network="),
        ("m", torch.nn.Linear, "do not match the class Linear"),
        ("uav-ddpm", Residual, "Remove network="),
    ):
        with pytest.raises(sz.SpreadZooError, match=message):
            sz.from_pretrained(source, network=network)
    with pytest.raises(sz.SpreadZooError, match="Pass the class"):
        DDPMModule(network=Residual(3, 3))


def test_a_subclass_with_its_own_forward_and_kind_stays_itself():
    class Mirrored(ConditionalDDPM):
        kind = "mirrored"

        def forward(self, noisy, t, condition):
            return super().forward(noisy, t, condition) * torch.tensor([1.0, 0.0, 1.0])

    class Module(DDPMModule):
        network_class = Mirrored

    model = fitted(FamilyData(family(), **TINY), Module(8, 1))
    model.save_pretrained("m")
    for one in (model, sz.from_pretrained("m", network=Mirrored)):
        assert not one.predict([0.5])[:, 1].any()
    with pytest.raises(sz.SpreadZooError, match="network class 'Mirrored'"):
        sz.from_pretrained("m")
