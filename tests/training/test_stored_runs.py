"""Fine-tuning a sampler on runs that are stored."""

import json
import pickle
import shlex

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.constraints.formulas import constraint_keys
from spread_zoo.kinds.variants.adapted import PRIOR_VARIANCES, AdaptedModel
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.spaces.space import Space
from spread_zoo.training import RunData, finetune

VARIABLES = dict.fromkeys("abcd", (0.2, 3.0))
OBJECTIVES = {"mass": "min", "stiffness": "max"}
SHARES = np.array([1.0, 0.7, 0.4, 0.2])
CALLS = []


def bar(load, variables=VARIABLES, objectives=OBJECTIVES, constraints=("stress <= 1.5",)):
    """Four bars in a row. The best areas go by SHARES."""

    def simulate(X):
        CALLS.append(len(X))
        areas = X[:, [list(variables).index(name) for name in "abcd"]]
        stiffness = 1 / (load * SHARES**2 / areas).sum(1)
        return {"mass": areas.sum(1), "stiffness": stiffness, "stress": load / areas[:, 0]}

    return sz.Problem.from_numpy(simulate, variables, objectives, list(constraints), name="bar")


def volume(front):
    return front.hypervolume({"mass": 8, "stiffness": 0})


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for load in (0.8, 1.0, 1.4):
        sz.solve(bar(load), max_evals=200, state=folder / f"{load}.state")
    return sorted(folder.glob("*.state"))


@pytest.fixture(scope="module")
def tuned(states):
    CALLS.clear()
    model = finetune("general", states, steps=300)
    assert not CALLS
    return model


def test_general_dit_can_be_the_base(states, tmp_path):
    finetune("general-dit", states, steps=100).save_pretrained(tmp_path)
    assert volume(sz.solve(bar(1.2), model=tmp_path, max_evals=60)) > volume(sz.solve(bar(1.2), max_evals=20))


@pytest.mark.slow
def test_a_new_variant_is_solved_at_once(tuned):
    problem = bar(1.2)
    best = volume(sz.solve(problem, n=40, max_evals=4000))
    gap, untuned = (1 - volume(sz.solve(problem, model=model, max_evals=40)) / best for model in (tuned, "general"))
    assert gap < 0.01 and gap < untuned / 2
    assert volume(tuned.sample(problem, max_evals=120)) > best


def test_order_bounds_and_limits_may_differ(tuned):
    variables = {"d": sz.Real(0.1, 4, log=True), "b": (0.3, 2.5), "a": (0.2, 3.5), "c": (0.2, 3)}
    problem = bar(1.2, variables, {"stiffness": "max", "mass": "min"}, ["mass <= 6", "stress <= 1.2"])
    front = tuned.sample(problem, max_evals=40)
    assert front.feasible and volume(front) > 0.97 * volume(sz.solve(problem, max_evals=4000))


def test_another_problem_is_solved_with_the_base_model(tuned):
    with pytest.warns(UserWarning, match="tuned on another problem .*'x1'.*general runs"):
        front = tuned.sample("re21", max_evals=60)
    np.testing.assert_array_equal(front.X, sz.solve("re21", model="general", max_evals=60).X)


def test_it_does_no_harm_on_an_unrelated_problem_with_the_same_names(tuned):
    def simulate(X):
        return ((X - [2.5, 0.5, 2, 1]) ** 2).sum(1), -((X - [0.5, 2.5, 2, 1]) ** 2).sum(1)

    problem = sz.Problem.from_numpy(simulate, VARIABLES, OBJECTIVES)
    ours, base = (sz.solve(problem, model=m, max_evals=100).hypervolume([9, -9]) for m in (tuned, "general"))
    assert ours > 0.99 * base


def test_the_checkpoint_round_trips_and_its_card_warns_of_stored_designs(tuned, tmp_path):
    tuned.save_pretrained(tmp_path)
    again = sz.from_pretrained(tmp_path)
    np.testing.assert_array_equal(*(model.sample(bar(1.1), max_evals=14).X for model in (tuned, again)))
    card = (tmp_path / "README.md").read_text()
    assert "designs of those runs' fronts" in card and "| Stored evaluations | 600 |" in card
    assert "| Evaluations | 0 |" in card and str(tmp_path.parent) not in card
    with pytest.raises(sz.SpreadZooError, match="old and the new together"):
        finetune(again, [bar(1)])


def test_it_works_in_a_pickled_optimizer_a_resumed_run_and_a_run_without_a_budget(tuned, tmp_path):
    problem = bar(1.1, constraints=())
    optimizer = sz.Optimizer(VARIABLES, OBJECTIVES, model=tuned)
    for _ in range(3):
        optimizer = pickle.loads(pickle.dumps(optimizer))
        X = optimizer.ask(8)
        optimizer.tell(X, problem.evaluate(X))
    tuned.sample(problem, max_evals=12, state=tmp_path / "run.state")
    resumed = tuned.sample(problem, max_evals=24, state=tmp_path / "run.state")
    best = volume(sz.solve(problem, n=24, max_evals=4000))
    for front in (optimizer.front(), resumed, tuned.sample(problem, n=50, steps=2)):
        assert volume(front) > 0.95 * best


def test_it_works_on_a_noisy_function_and_on_one_with_gradients(tuned):
    def simulate(x):
        return x.sum(1), 1 / (x.new_tensor(SHARES**2) / x).sum(1)

    problem = sz.Problem(simulate, VARIABLES, OBJECTIVES)
    best = volume(sz.solve(problem, n=40, steps=30))
    assert volume(tuned.sample(problem, max_evals=200)) > 0.99 * best
    noisy = tuned.sample(bar(1, constraints=()), max_evals=60, noise=[0.01, 0.001])
    assert len(noisy) == len(sz.solve(bar(1, constraints=()), max_evals=60, noise=[0.01, 0.001]))  # a few finalists
    assert (noisy.F[:, 1] > 0.99 * np.interp(noisy.F[:, 0], *sz.solve(problem, steps=30).F.T)).all()


def test_the_gradients_of_the_adapted_model_are_right(tuned):
    problem = bar(1.2, VARIABLES | {"a": sz.Real(0.3, 3, log=True), "c": sz.Integer(1, 3)})
    U = np.random.default_rng(0).random((12, 4))
    Y = np.hstack(problem.function(problem.space.decode(U))[:2]) * [1, -1, 1]
    variances = np.full((3, len(PRIOR_VARIANCES)), np.nan)
    model = AdaptedModel(tuned.proposer(problem).prior, np.array([0, 1, -1]), U, Y, variances, 2)
    at = np.full((1, 4), 0.4)
    differences = (model.mean(at + 1e-5 * np.eye(4)) - model.mean(at - 1e-5 * np.eye(4))) / 2e-5
    np.testing.assert_allclose(model.linearised(at)[1][0], differences.T, rtol=1e-4, atol=1e-6)


def test_inputs_go_by_names_and_labels():
    trained = Space({"metal": sz.Choice(["tin", "iron"]), "size": sz.Integer(1, 9)})
    space = Space({"size": sz.Choice([2, 5, 8]), "metal": sz.Choice(["gold", "iron", "tin"])})
    U = trained.encode(np.array([[0.0, 5], [1, 8]]))
    inputs = Inputs(trained, space)
    np.testing.assert_allclose(inputs(inputs.carried_over(U))[0], Inputs(trained, trained)(U)[0], atol=1e-12)


def test_constraints_are_told_apart_by_names_and_direction():
    keys = constraint_keys(["1 <= v <= 2", "a + b == 1", "`x<y` >= load * b"], tasks=["load"])
    assert keys == ["v <", "v < (2)", "b, x<y >"] and constraint_keys(["a <= 1", "function"]) is None


def test_every_kind_of_run_gives_the_same_rows(states, tmp_path):
    history = sz.read_history(states[0]).head(30)
    plain = history[["d", "c", "b", "a", "stiffness", "mass", "stress"]]
    plain.to_csv(tmp_path / "plain.csv", index=False)
    study = sz.Study(VARIABLES, OBJECTIVES, tmp_path / "lab.study", constraints="stress <= 1.5", outcomes=["stress"])
    study.tell(plain)
    front = sz.solve(bar(0.8), max_evals=200, state=states[0])
    given = [states[0], history, str(tmp_path / "plain.csv"), str(tmp_path / "lab.study"), study, front]
    first, *others = RunData(given).runs.stored
    assert len(others) == 5
    for run in others:
        for part in ("X", "F", "G"):
            np.testing.assert_allclose(getattr(run, part)[:30], getattr(first, part)[:30], atol=1e-12)


def test_only_the_problems_of_a_list_are_evaluated(states):
    CALLS.clear()
    training = finetune("general", [states[0], bar(1.1, VARIABLES | {"a": (0.1, 4)})], max_evals=30, steps=2).config
    assert sum(CALLS) == training["training"]["evaluations"] == 30
    assert training["variables"][0] == {"name": "a", "type": "real", "low": 0.1, "high": 4.0, "log": False}


@pytest.mark.slow
def test_labels_are_learnt_from_runs_with_failures():
    def problem(shift):
        def simulate(X):
            miss = (X[:, 1] != 1) + (X[:, 2] - 0.3) ** 2 + np.where(X[:, 0] > 0.7, np.nan, shift)
            return X[:, 0] + miss, 1 - X[:, 0] + miss

        return sz.Problem.from_numpy(simulate, {"x": (0, 1), "metal": sz.Choice(list("abc")), "y": (0, 1)}, 2)

    with pytest.warns(UserWarning, match="gave NaN"):
        model = finetune("general", [sz.solve(problem(shift), max_evals=120) for shift in (0, 0.2)], steps=200)
        front = model.sample(problem(0.1), max_evals=30)
    line = np.linspace(0, 0.7, 30)
    assert set(front.history()["metal"]) == {"b"}  # an untuned run tries the others too
    assert front.hypervolume([1.2, 1.2]) > 0.95 * hypervolume(np.c_[line, 1 - line] + 0.1, np.array([1.2, 1.2]))


TABLE = pd.DataFrame({"a": [1.0, 2.0], "mass": [1.0, 2.0], "stiffness": [1.5, 2.5]})


@pytest.mark.parametrize(
    "further, options, message",
    [
        (["re21"], {}, "same variables, by name: .* lacks 'x1'"),
        ([bar(1, objectives={"mass": "min", "stiffness": "min"})], {}, "'stiffness' is to be minimised"),
        ([bar(1, VARIABLES | {"a": sz.Choice(["x", "y"])})], {}, "'a' holds labels"),
        ([TABLE], {}, "In table 2: Unknown column 'b'"),
        (["monday.state"], {}, "no file at monday.state"),
        ([], {"task_values": [1, 2]}, "each of the 1 runs"),
        ([], {"freeze_trunk": True}, "does not apply"),
    ],
)
def test_a_mismatch_is_named(states, further, options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        finetune("general", [states[0], *further], steps=1, **options)


def test_tables_alone_need_their_columns_described():
    for options, message in (({}, "Give objectives"), ({"objectives": OBJECTIVES}, "Give variables")):
        with pytest.raises(sz.SpreadZooError, match=message):
            finetune("general", TABLE, **options)
    model = finetune("general", TABLE, objectives=OBJECTIVES, variables={"a": (0, 3)}, steps=2)
    assert model.config["training"]["stored_evaluations"] == 2


def test_the_command_and_a_config(states, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sz.read_history(states[1]).to_csv("old.csv", index=False)
    assert main(shlex.split(f"finetune general --runs {states[0]} old.csv --steps 2 --out tuned --quiet")) == 0
    data = {"class_path": "RunData", "init_args": {"runs": [str(states[0]), "old.csv"], "steps_per_epoch": 3}}
    (tmp_path / "fit.yaml").write_text(json.dumps({"model": "VariantModule", "data": data, "out": "fitted"}))
    for epochs in "12":  # the second resumes
        assert main(["fit", "--config", "fit.yaml", "--trainer.max_epochs", epochs]) == 0
    for folder, steps in (("tuned", 2), ("fitted", 6)):
        training = sz.from_pretrained(folder).config["training"]
        assert (training["steps"], training["stored_evaluations"], training["fine_tuned_from"]) == (
            steps,
            400,
            "general",
        )


def test_format_1_opens_and_computes_what_it_did(root):
    folder = root / "tests/fixtures/variants-v1"
    model = sz.from_pretrained(folder)
    prior = model.proposer(bar(1)).prior
    found = prior.warps.inverse(prior.features(np.full((1, 4), 0.25)) @ prior.heads[:-1, 0].T)[0]
    np.testing.assert_allclose(found, json.loads((folder / "expected.json").read_text()), rtol=1e-6)
    assert model.sample(bar(1), max_evals=12).feasible


def test_more_constraints_than_a_model_learns_get_a_warning():
    problem = sz.Problem.from_numpy(lambda X: X, [(0, 1)] * 2, 2, lambda X: X[:, :1] - np.arange(1, 66))
    with pytest.warns(UserWarning, match="65 constraints, past the limit of 64"):
        finetune("general", [sz.solve(problem, max_evals=20, model=None, effort="low")], steps=1)
