"""The teachers, through `FamilyData`."""

import json
import os
import subprocess
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytorch_lightning.callbacks import EarlyStopping

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.teaching.plan import Plan
from spread_zoo.teaching.scoring import Scales
from spread_zoo.teaching.surrogate import Surrogate
from spread_zoo.training import DDPMModule, FamilyData, TaskRunData, VAEModule, finetune
from tests.teaching.families import OBJECTIVES, QUICK, TASKS, VARIABLES, Residual, check, family, fitted, misses, twins

slow = pytest.mark.slow


def taught(*arguments, **options):
    data = FamilyData(*arguments, **{"validate": False} | options)
    data.setup()
    pairs = data.members[0].lessons.pairs
    return data, data.space.decode(pairs.U), data.tasks.decode(pairs.T)


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_preferences_reach_all_of_a_convex_or_concave_front(m, power):
    front = even_preferences(3000, m) ** (1 / power)
    scales, preferences = Scales.of(np.zeros((1, 1)), [front], m, None, np.empty(0), 0.0), even_preferences(600, m)
    values = torch.from_numpy(front)
    best = front[[scales.goals(np.zeros(1, int), w[None], values)(values).argmin() for w in preferences]]
    assert np.maximum(best - front[:, None], 0).max(2).min(1).max() < 0.1
    assert all(np.corrcoef(preferences[:, j], best[:, j])[0, 1] < -0.6 for j in range(m))


@given(st.integers(200, 10**8), st.integers(1, 6), st.booleans())
def test_a_plan_stays_within_its_budget(budget, m, by_gradients):
    plan = Plan.of(budget, m, by_gradients and budget >= 20_000, None, None)
    assert plan.teaching + plan.sharpening + plan.val_tasks * plan.per_val_task == budget
    assert plan.teaching >= budget / 2 and plan.n_pairs % plan.n_tasks == 0
    assert (plan.checks + 3) * plan.val_designs <= plan.per_val_task


@slow
@pytest.mark.parametrize("kind, budget", [("torch", 40_000), ("keywords", 1200)])
def test_a_model_has_both_modes_and_nothing_between_and_every_call_is_counted(kind, budget):
    calls = []

    def counted(*arrays, **named):
        calls.append(len(arrays[0]) if arrays else 1)
        return twins(*arrays[0].T, arrays[1][:, 0]) if arrays else twins(**named)

    make = sz.Family.from_function if kind == "keywords" else partial(sz.Family, backend="torch")
    model = fitted(FamilyData(make(counted, VARIABLES, TASKS, OBJECTIVES, "gap >= 0.15"), max_evals=budget, **QUICK))
    training, (own, lookup) = model.config["training"], model.config["results"]["rows"]
    assert 0.9 * budget < sum(calls) == training["evaluations"] + training["validation_evaluations"] <= budget
    assert (training["gradients"] > 0) == (kind == "torch")
    y = check(model)[:, 1]
    assert 0.2 < (y > 0).mean() < 0.8 and (np.abs(y) < 0.15).mean() < 0.05
    assert 0.5 < own["val_worst"] <= own["val_hypervolume"] <= 1 and own["val_feasible"] > 0.9
    assert lookup["Designs of"] == "the nearest training example" and training["held_out_tasks"] >= 4


@slow
def test_sharpening_improves_on_imitation():
    def miss(polish):
        data = FamilyData(family(), max_evals=40_000, validate=False, **QUICK)
        data.polish = polish
        return np.mean(misses(fitted(data, epochs=2).predict([0.42], 400), 0.42))

    assert miss(0.5) < miss(0) / 2


@slow
def test_validation_tells_a_poor_model_from_a_good_lookup():
    class Blending(Residual):
        def forward(self, x, t, condition):
            return super().forward(x, t, condition) * torch.tensor([1.0, 0.0, 1.0])  # y = 0, between the modes

    data = FamilyData(family(), max_evals=30_000, steps_per_epoch=1)
    own, lookup = fitted(data, DDPMModule(network=Blending), epochs=1).config["results"]["rows"]
    assert own["val_hypervolume"] == own["val_feasible"] == 0 and lookup["val_hypervolume"] > 0.8


def test_answers_lie_inside_the_reference_point():
    def left(**options):
        data = taught(family(**options), max_evals=20_000)[0]
        return data.members[0].lessons.pairs.Y[:, 0]

    assert (left(ref_point=[0.4, 2]) < 0.4).mean() > 0.95 and (left() < 0.4).mean() < 0.6


@pytest.mark.parametrize("limit", ["x <= load", "x + z == 1", "x <= 0.2 or x >= load"])
@pytest.mark.parametrize("kind, budget", [("torch", {"tasks": 4, "n": 30}), ("numpy", {"max_evals": 200})])
def test_no_call_breaks_a_constraint_on_the_variables(limit, kind, budget):
    seen = []

    def fn(X, T):
        seen.append(np.hstack([np.array(part.tolist()).reshape(len(X), -1) for part in (X, T)]))
        return twins(*X.T, T[:, 0])

    taught(sz.Family(fn, VARIABLES, TASKS, OBJECTIVES, limit, backend=kind), **budget)
    x, _, z, load = np.vstack(seen).T
    met = {"x <= load": x <= load + 1e-9, "x + z == 1": abs(x + z - 1) < 1e-6}
    assert len(x) >= 200 and met.get(limit, (x <= 0.2 + 1e-9) | (x >= load - 1e-9)).all()


@pytest.mark.parametrize("kind, budget", [("torch", 20_000), ("numpy", 300)])
def test_answers_lie_near_an_equality_on_an_output(kind, budget):
    data, X, _ = taught(family(kind, "gap == 0.2"), max_evals=budget)
    rows = data.members[0].lessons.pairs.usable
    assert len(rows) > 0.7 * len(X) and np.median(np.abs(np.abs(X[rows, 1]) - 0.2)) < 0.02


def test_a_torch_function_without_gradients_gets_a_warning():
    detached = sz.Family(lambda X, T: X.detach()[:, :2], VARIABLES, TASKS, 2)
    with pytest.warns(UserWarning, match="have no gradients"):
        taught(detached, tasks=2, n=8)


def test_whole_numbers_labels_and_maximised_objectives():
    def fn(X, T):
        miss = (X[:, 1] - 6 * T[:, 0]) ** 2 / 9 + (X[:, 2] != T[:, 1])
        return X[:, 0] + miss, X[:, 0] - miss

    metals = sz.Choice(["steel", "brass", "tin"])
    variables = {"x": (0, 1), "count": sz.Integer(0, 6), "metal": metals}
    tasks = {"load": sz.Choice([0.0, 0.5, 1.0]), "wanted": metals}
    _, X, T = taught(sz.Family(fn, variables, tasks, {"cost": "min", "gain": "max"}, backend="torch"), max_evals=20_000)
    assert (X[:, 1] == 6 * T[:, 0]).mean() > 0.9 and (X[:, 2] == T[:, 1]).mean() > 0.8


@slow
def test_a_rugged_family_is_searched():
    data = taught("pdtlz1", tasks=8, steps=100)[0]
    assert np.median(data.members[0].lessons.pairs.Y.sum(1)) < 1  # 0.5 on the front, and 1 or more in any other basin


@slow
@pytest.mark.parametrize("kind, budget", [("torch", 20_000), ("numpy", 400)])
def test_impossible_tasks_are_named_and_skipped_and_predict_warns_there(kind, budget):
    def fn(X, T):
        return {"a": X[:, 0], "cost": 1 / X[:, 0], "s": T[:, 0] / X[:, 0]}

    beam = sz.Family(fn, {"a": (0.1, 1)}, {"load": (1, 4)}, {"a": "min", "cost": "min"}, "s <= 3.5", backend=kind)
    with pytest.warns(UserWarning, match=r"No feasible design was found on \d+ of \d+ tasks, such as load = [34]"):
        model = fitted(FamilyData(beam, max_evals=budget, **QUICK), epochs=2)
    assert model.feasible_share(beam, [[1.5], [2.5]]) > 0.8
    with pytest.warns(UserWarning, match="no feasible design near load = 3.9"):
        model.predict([3.9])


@pytest.mark.parametrize("kind, budget", [("torch", {"tasks": 4, "n": 60}), ("numpy", {"max_evals": 300})])
def test_failures_are_avoided_and_a_broken_function_raises_its_own_error(kind, budget):
    def fn(X, T):
        values = twins(*X.T, T[:, 0])
        values["left"] = values["left"] + 0 * X[:, 1] ** 0.5  # NaN for y < 0
        return values

    with np.errstate(invalid="ignore"), pytest.warns(match="gave NaN") if kind == "numpy" else nullcontext():
        data, X, _ = taught(sz.Family(fn, VARIABLES, TASKS, OBJECTIVES, backend=kind), **budget)
    assert (X[data.members[0].lessons.pairs.usable, 1] >= 0).mean() > 0.9
    with pytest.raises(ZeroDivisionError):
        taught(sz.Family(lambda X, T: 1 / 0, VARIABLES, TASKS, OBJECTIVES, backend=kind), **budget)
    with pytest.raises(sz.SpreadZooError, match="No feasible design was found on any task"):
        taught(family(kind, "gap >= 2"), **budget)


@slow
@pytest.mark.parametrize("kind, budget", [("torch", 20_000), ("numpy", 600)])
def test_a_state_keeps_every_call_and_serves_the_next_model(kind, budget, tmp_path):
    state = tmp_path / "twins.state"
    first = fitted(FamilyData(family(kind), max_evals=budget, state=state, **QUICK), epochs=1).config["training"]
    assert len(sz.read_history(state)) == first["evaluations"] + first["validation_evaluations"]
    before = len(sz.read_history(state))
    _, X, T = taught(family(kind), max_evals=budget, state=state, validate=True)
    assert len(sz.read_history(state)) - before < 0.1 * budget
    assert np.median(misses(X, T[:, 0])) < 0.02 and 0.15 < (X[:, 1] > 0).mean() < 0.85
    stored = TaskRunData([state])
    stored.setup()
    assert stored.tasks.names == ["load"] and stored.record["stored_evaluations"] == len(sz.read_history(state))
    with pytest.raises(sz.SpreadZooError, match="belongs to a problem with other"):
        taught("uav", max_evals=budget, state=state)


@pytest.mark.filterwarnings("ignore:.*other code or constants")
@pytest.mark.parametrize("kind, budget", [("torch", 20_000), ("numpy", 300)])
def test_a_stopped_teacher_resumes_without_repeating_its_calls(kind, budget, tmp_path):
    rows, stops = [], [budget // 3]

    def fn(X, T):
        if stops and sum(rows) > stops[0]:
            raise KeyboardInterrupt
        rows.append(len(X))
        return twins(*X.T, T[:, 0])

    def run(cache):
        data = FamilyData(sz.Family(fn, VARIABLES, TASKS, OBJECTIVES, backend=kind), max_evals=budget, validate=False)
        data.cache = cache
        data.setup()
        return data

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    stops.clear()
    rows.clear()
    resumed = run(tmp_path)
    assert sum(rows) < 0.8 * resumed.record["evaluations"]
    rows.clear()
    np.testing.assert_array_equal(run(tmp_path).members[0].lessons.pairs.U, resumed.members[0].lessons.pairs.U)
    assert not rows
    if kind == "torch":
        np.testing.assert_array_equal(run(None).members[0].lessons.pairs.U, resumed.members[0].lessons.pairs.U)


@slow
def test_workers_make_the_calls(tmp_path):
    def fn(x, y, z, load):
        return twins(x, y, z, load) | {"process": os.getpid()}

    taught(family("keywords", fn=fn), max_evals=200, workers=2, state=tmp_path / "s.state")
    processes = set(sz.read_history(tmp_path / "s.state")["process"])
    assert 1 <= len(processes) <= 2 and os.getpid() not in processes


@slow
@pytest.mark.parametrize("budget", [20_000, 400])
def test_two_ranks_share_the_teacher_and_repeat_no_call(budget, root, tmp_path):
    (tmp_path / "own.py").write_text(
        "import os, spread_zoo as sz\n"
        "def fn(X, T):\n"
        "    with open(f'{os.getpid()}.rows', 'a') as file: print(len(X), file=file)\n"
        "    miss = (X[:, 1] - T[:, 0]) ** 2\n"
        "    return X[:, 0] + miss, 1 - X[:, 0] + miss\n"
        "family = sz.Family(fn, [(0, 1)] * 2, [(0, 1)], 2, backend='torch')\n"
    )
    words = f"fit --config {root}/configs/devices/two-cpus.yaml --model DDPMModule --model.width 32 --out m --data "
    words += f"FamilyData --data.family own.py:family --data.max_evals {budget} --data.state s.state "
    words += "--data.steps_per_epoch 40 --trainer.max_epochs 2"
    done = subprocess.run([sys.executable, "-m", "spread_zoo", *words.split()], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    rows = [sum(map(int, path.read_text().split())) for path in tmp_path.glob("*.rows")]
    training = json.loads(Path(tmp_path, "m/config.json").read_text())["training"]
    assert sum(rows) == training["evaluations"] + training["validation_evaluations"] <= budget
    assert sum(rows) == len(sz.read_history(tmp_path / "s.state"))
    assert min(rows) > 0.35 * sum(rows) and len(rows) == (2 if training["gradients"] else 1)
    assert "val_worst_lookup" in next(tmp_path.glob("m/run/csv/*/metrics.csv")).read_text()


@slow
def test_fine_tuning_starts_from_the_models_designs_and_reports_before_and_after():
    model, seen = fitted(FamilyData(family(), max_evals=30_000, validate=False, **QUICK)), []

    def worn(x, y, z, load):
        seen.append([x, y, z, load])
        return twins(x, y, z, load, shift=0.2)

    tuned = finetune(model, family("keywords", fn=worn), max_evals=600, steps=500)
    first = np.array(seen[:50])
    assert np.median(misses(first[:, :3], first[:, 3])) < 0.05 and len(np.unique(np.array(seen)[:, 3])) > 300
    assert 550 < len(seen) <= 600
    check(tuned, shift=0.2)
    check(model)
    after, _, before = tuned.config["results"]["rows"]
    assert before["Designs of"] == "the model before fine-tuning"
    assert before["val_hypervolume"] < 0.7 < 0.85 < after["val_hypervolume"]


def test_a_training_that_stops_early_is_scored_all_the_same():
    stop = EarlyStopping("val_loss", stopping_threshold=1e9)
    model = fitted(FamilyData(family(), max_evals=400, steps_per_epoch=2), VAEModule(8, 1), callbacks=[stop])
    assert model.config["training"]["steps"] == 2 and "val_worst" in model.config["results"]["rows"][0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"max_evals": 100}, "max_evals of 200 or more"),
        ({"max_evals": 1000, "val_tasks": 50}, "Validation on 50 tasks needs max_evals of 4,000"),
        ({"max_evals": 1000, "n": 10}, "Give only max_evals"),
        ({"max_evals": 20_000, "tasks": 5000}, "too few for 5,000 tasks"),
        ({"polish": 2}, "polish must be from 0 to 1"),
        ({"workers": 0}, "workers"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        FamilyData(family(), **options)


@slow
def test_the_config_for_gpus_trains_in_mixed_precision(root, tmp_path):
    words = f"fit --config {root}/configs/large/family.yaml --trainer.precision bf16-mixed --trainer.max_epochs 1 "
    words += "--data.max_evals 20000 --data.val_tasks 2 --data.batch_size 8 --data.steps_per_epoch 2 --out"
    assert main([*words.split(), str(tmp_path)]) == 0
    assert (tmp_path / "model.safetensors").stat().st_size < 4e6
    assert sz.from_pretrained(tmp_path).config["training"]["gradients"] > 5000


def test_designs_that_the_deadline_cuts_off_do_not_count_as_failures(monkeypatch):
    fitted_to, fit = [], Surrogate.fit
    monkeypatch.setattr(Surrogate, "fit", lambda self, Z, Y, steps: fitted_to.append(Y) or fit(self, Z, Y, steps))
    data = FamilyData(family("keywords", None), max_evals=1000, validate=False)
    data.max_time = 1e-6
    data.setup()
    assert 0 < len(fitted_to[-1]) == data.record["evaluations"] < 100 and np.isfinite(fitted_to[-1]).all()
