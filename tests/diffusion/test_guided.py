"""`preset="guided"`: the guided chain alone."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import spread_zoo as sz
from scripts.benchmarks._common import TARGETS
from spread_zoo.cli import main
from spread_zoo.diffusion.descent import min_norm_weights
from spread_zoo.models.layers import seeded
from spread_zoo.zoo.sampler import Sampler

BOX = [(0, 1)] * 4


def valley(x):
    """Its Pareto set is any x1, with the other variables at 0.3."""
    miss = ((x[:, 1:] - 0.3) ** 2).sum(1)
    return torch.stack([x[:, 0] + miss, 1 - x[:, 0] + miss], 1)


def guided(problem, n=48, **options):
    return sz.solve(problem, n, preset="guided", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_it_reaches_the_targets_of_the_zoo(name):
    front = guided(name, 200)
    assert front.model == TARGETS[name].checkpoint and front.n_evals <= 10_000
    assert front.hypervolume(sz.get_problem(name).ref_point) >= 0.999 * TARGETS[name].blind


@pytest.mark.parametrize("name", ["zdt3", "dtlz7"])
def test_the_trained_weights_do_the_work(name):
    trained, ref = sz.from_pretrained(TARGETS[name].checkpoint), sz.get_problem(name).ref_point
    network = trained.checkpoint.network
    with seeded(0):
        untrained = Sampler(replace(trained.checkpoint, network=type(network)(**network.architecture)), "untrained")
    gaps = [
        TARGETS[name].aimed - guided(name, 100, model=model, steps=4).hypervolume(ref) for model in (trained, untrained)
    ]
    assert gaps[1] > 3 * gaps[0] > 0


def test_the_guidance_corrects_weights_that_were_trained_on_another_problem():
    problem = sz.Problem(valley, [(0, 1)] * 30, 2)
    with_it, without = (guided(problem, model="zdt-group", without=off) for off in ([], ["descent", "repulsion"]))
    assert np.median(abs(with_it.X[:, 1:] - 0.3)) < 0.03 and np.median(abs(without.X[:, 1:] - 0.3)) > 0.2


def test_a_front_is_true_and_repeatable_and_each_step_is_one_call():
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return valley(x)

    first, again, other = (guided(sz.Problem(counted, BOX, 2), seed=seed, steps=3) for seed in (1, 1, 2))
    assert sizes == [48, 96, 96] * 3 and (first.n_steps, first.n_evals, len(first.history())) == (3, 240, 240)
    assert np.array_equal(first.X, again.X) and not np.array_equal(first.X, other.X)
    np.testing.assert_array_equal(first.F, valley(torch.from_numpy(first.X)))


def test_units_directions_and_kinds_of_variables_are_heeded():
    def fn(x):
        miss = (x[:, 1].log10() - 2) ** 2 + (x[:, 2] - 7) ** 2
        return {"cost": 1e6 * (x[:, 0] + miss), "gain": 1e-6 * (x[:, 0] - miss)}

    for third in ((0, 20), sz.Integer(0, 20)):
        problem = sz.Problem(fn, [(-5, 5), sz.Real(1, 1e5, log=True), third], {"cost": "min", "gain": "max"})
        front = guided(problem, steps=30)
        np.testing.assert_allclose(np.median(front.X[:, 1:], axis=0), [100, 7], rtol=0.1)
        assert (front.X[:, 0].min(), front.X[:, 0].max()) == (-5, 5)
    assert (front.history()["x3"] % 1 == 0).all()


@pytest.mark.parametrize("kind", ["constraints", "equalities"])
def test_it_follows_a_curved_constraint(kind):
    """The nearest point of the sphere to (0.3, 0.3, 0.3) has 0.5 in each place."""
    problem = sz.Problem(valley, BOX, 2, **{kind: lambda x: ((x[:, 1:] - 0.8) ** 2).sum(1) - 0.27})
    front = guided(problem, steps=40)
    assert front.feasible and len(front) > 40 and np.ptp(front.X[:, 0]) > 0.9
    assert np.median(abs(front.X[:, 1:] - 0.5)) < 0.01


def test_no_design_is_evaluated_outside_a_constraint_on_the_variables():
    front = guided(sz.Problem(valley, BOX, 2, ["x2 + x3 == 1", "x1 >= 0.2"]), steps=15)
    tried = front.history()
    assert np.allclose(tried["x2"] + tried["x3"], 1) and tried["x1"].min() >= 0.2
    assert np.median(abs(front.X[:, 1:] - [0.5, 0.5, 0.3])) < 0.01


def test_failed_designs_and_failed_calls_are_counted_and_passed_over():
    calls = []

    def fn(x):
        calls.append(len(x))
        if len(calls) == 3:
            raise RuntimeError("no licence")
        return torch.where(x[:, :1] > 0.5, torch.nan, valley(x))

    with pytest.warns(UserWarning, match="no licence"):
        front = guided(sz.Problem(fn, BOX, 2), steps=15)
    assert front.n_evals == sum(calls) and front.n_failed > calls[2] and 0.45 < front.X[:, 0].max() <= 0.5
    with pytest.raises(ZeroDivisionError):
        guided(sz.Problem(lambda x: 1 / 0, BOX, 2))
    with pytest.raises(sz.SpreadZooError, match="NaN"):
        guided(sz.Problem(lambda x: x[:, :2] * torch.nan, BOX, 2))


def test_a_callback_and_ctrl_c_end_the_run_and_a_state_resumes_it(tmp_path):
    calls = []

    def fn(x):
        calls.append(len(x))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return valley(x)

    problem, state = sz.Problem(fn, BOX, 2), tmp_path / "run.state"
    with pytest.warns(UserWarning, match="Interrupted"):
        stopped = guided(problem, max_evals=1000, state=state)
    assert stopped.interrupted and stopped.n_evals == sum(calls[:2]) == len(sz.read_history(state))
    with warnings.catch_warnings(action="ignore"):  # that the function's list of calls has changed
        resumed = guided(problem, max_evals=1000, state=state)
    assert resumed.n_evals == 1000 == sum(calls) - calls[2]
    assert resumed.hypervolume([2, 2]) > stopped.hypervolume([2, 2])
    assert guided(problem, callback=lambda front: front.n_steps == 2).n_steps == 2


def test_it_begins_from_given_designs():
    best = np.column_stack([np.linspace(0, 1, 5), np.full((5, 3), 0.3)])
    front = guided(sz.Problem(valley, BOX, 2), start=best, steps=1)
    assert all((abs(front.X - design).max(1) < 1e-12).any() for design in best)


@pytest.mark.parametrize(
    "problem, options, message",
    [
        (sz.Problem.from_numpy(lambda X: X[:, :2], BOX, 2), {}, "needs gradients"),
        ("zdt1", {"model": "general"}, "needs a DiT-MOO"),
        ("zdt1", {"workers": 2}, "Remove workers="),
        ("zdt1", {"timeout": 2}, "Remove timeout="),
        ("zdt1", {"noise": True}, 'cannot be combined with preset="guided"'),
        ("re21", {"candidates": pd.DataFrame({"x1": [2], "x2": [2], "x3": [2], "x4": [2]})}, "cannot take candidates"),
    ],
)
def test_what_it_refuses(problem, options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        guided(problem, **options)


def test_the_command_takes_the_preset(tmp_path):
    assert main(["sample", "re21", "--problem", "re21", "--preset", "guided", "--out", str(tmp_path / "f.csv")]) == 0
    assert len(pd.read_csv(tmp_path / "f.csv")) == 200


@pytest.mark.parametrize("m", [2, 3, 6])
def test_torch_and_numpy_give_the_same_descent_weights(m):
    rng = np.random.default_rng(m)
    J, active = rng.normal(size=(50, m, 4)), rng.random((50, m)) < 0.8
    gram = J @ J.transpose(0, 2, 1)
    in_torch = min_norm_weights(torch.from_numpy(gram), torch.from_numpy(active))
    np.testing.assert_allclose(in_torch, min_norm_weights(gram, active), atol=1e-4)


@pytest.mark.parametrize("in_numpy, passes", [(False, 1), (True, 3)])
def test_one_backward_pass_gives_all_gradients_unless_it_cannot_be_batched(in_numpy, passes):
    finished = []

    class Cube(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return x**3

        @staticmethod
        def backward(ctx, upstream):
            upstream = torch.from_numpy(upstream.numpy()) if in_numpy else upstream
            finished.append(True)
            return 3 * ctx.saved_tensors[0] ** 2 * upstream

    X = np.random.default_rng(0).random((5, 3))
    jacobian = sz.Problem(Cube.apply, BOX[:3], 3).function(X, jacobian=True).jacobian
    np.testing.assert_allclose(jacobian, 3 * X[:, None] ** 2 * np.eye(3))
    assert len(finished) == passes
