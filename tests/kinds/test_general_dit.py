import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

import spread_zoo as sz
from spread_zoo.engine.trust_region.source import TrustRegions
from spread_zoo.evaluation.explore import run_search
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import build_search
from spread_zoo.kinds.general_dit import network as steps
from spread_zoo.kinds.general_dit.features import TrackRecord, TrialFeatures
from spread_zoo.kinds.general_dit.problems import Engineered
from spread_zoo.surrogates.gp import GP
from spread_zoo.surrogates.neighbourhood import FAILURE


@pytest.fixture
def folder(root):
    return root / "tests/fixtures/general-dit-v1"


@pytest.fixture
def network(folder):
    return sz.from_pretrained(folder).checkpoint.network


def inputs(d=5, points=7):
    """Return a context of two trials, and three steps for each with their features."""
    rng = np.random.default_rng(0)
    shapes = [(d, steps.MOVES), (d, steps.OF_COORDINATE), (d, 2), (d, points), (points, steps.OF_POINT)]
    shapes += [(steps.OF_TRIAL,), (3, d), (3, steps.OF_CANDIDATE)]
    *context, noisy, features = (rng.normal(size=(2, *shape)).astype(np.float32) for shape in shapes)
    return steps.TrialContext(*context), noisy, features


def outputs(network, context, noisy, features):
    prior = network.encode(context)
    clean = network.denoise(prior, noisy, abs(features[..., :1]))
    return [np.asarray(part) for part in (prior.mean, prior.scale, clean, network.score(prior, noisy, features))]


def test_numpy_and_torch_give_the_same_outputs(network):
    context, *rest = inputs()
    tensors = steps.TrialContext(*map(torch.from_numpy, context)), *map(torch.from_numpy, rest)
    for ours, theirs in zip(outputs(network.in_numpy(), *inputs()), outputs(network.in_torch(), *tensors), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4)


@pytest.mark.stored_draws
def test_a_format_1_checkpoint_gives_its_stored_outputs(network, folder):
    expected = json.loads((folder / "expected.json").read_text())
    for found, stored in zip(outputs(network.in_numpy(), *inputs()), expected, strict=True):
        np.testing.assert_allclose(found, stored, rtol=1e-3, atol=1e-3)


def failing_problem():
    """Return a generated problem with constraints and failures, and no integer variables."""
    drawn = (Engineered(np.random.default_rng(seed), 5) for seed in range(999))
    return next(g for g in drawn if g.fails and g.k and not g.space.levels.any() and g.family == "trends")


def step_with_failures():
    """Return the trials of a run that starts with failures all over the box, so that its local GPs model them."""
    generated = failing_problem().problem()
    start = generated.space.decode(np.random.default_rng(0).uniform(0.3, 0.7, (12, 5)))

    def fn(X):
        return np.where(np.isclose(X[:, :1], start[:, 0]).any(1)[:, None], np.nan, generated.evaluate(X))

    problem = sz.Problem.from_numpy(fn, generated.space.variables, generated.n_obj, lambda X: generated.function(X).G)
    options, seen = Options(max_evals=100, start=start), []
    search = build_search(problem, options, None, None)
    (regions,) = (source for source in search.engine.mixture.sources.values() if isinstance(source, TrustRegions))
    regions.refiner = lambda step, rng: seen.append(step) or step.designs[:0]
    run_search(search, problem, options, lambda job: bool(seen) and FAILURE in seen[-1].outputs)
    assert FAILURE in seen[-1].outputs
    return seen[-1]


def reordered(step, order):
    model = step.model
    fits = [fit._replace(inverse_lengths=fit.inverse_lengths[order]) for fit in model.fits]
    scale = model.fits[0].inverse_lengths[0] / model.stretch[0, 0]
    return replace(
        step,
        trials=[replace(trial, centre=trial.centre[order]) for trial in step.trials],
        designs=step.designs[:, order],
        model=GP(model.centre[order], scale, (model.data[0] / model.fits[0].inverse_lengths)[:, order], fits),
        known=replace(step.known, U=step.known.U[:, order]),
        front=replace(step.front, U=step.front.U[:, order]),
        failed=step.failed[:, order],
    )


def test_the_outputs_depend_on_failures_but_not_on_the_order_of_the_variables(network):
    def predicted(step):
        local = TrialFeatures(step)
        U = np.stack([step.designs, (step.designs + local.centres) / 2], 1)
        return outputs(network.in_numpy(), local.context(TrackRecord()), local.steps(U), local.of_candidates(U) + 0.5)

    step, order = step_with_failures(), [3, 0, 4, 1, 2]
    (*before, scores), (*after, new_scores) = predicted(step), predicted(reordered(step, order))
    for old, new in zip(before, after, strict=True):
        np.testing.assert_allclose(old[..., order], new, atol=2e-3)
    np.testing.assert_allclose(scores, new_scores, atol=2e-3)
    assert np.abs(predicted(replace(step, failed=step.failed[:0]))[0] - before[0]).max() > 1e-3


@pytest.mark.filterwarnings("ignore:.*gave NaN")
def test_it_takes_part_only_where_the_local_models_run(folder):
    problem = failing_problem().problem()

    def same_front(**options):
        ours, theirs = (sz.solve(problem, model=model, max_evals=40, **options) for model in (folder, "general"))
        assert ours.n_evals == 40 and ours.feasible
        return np.array_equal(ours.X, theirs.X)

    assert not same_front()
    assert same_front(effort="low")
    assert same_front(without=["diffusion"])


def test_an_optimizer_with_every_kind_of_variable_pickles(folder):
    variables = {"a": (0, 1), "n": sz.Integer(1, 9), "c": sz.Choice(["x", "y", "z"]), "b": sz.Real(1, 100, True)}
    optimizer = sz.Optimizer(variables, 2, model=folder, max_evals=60)
    for _ in range(5):
        X = optimizer.ask(6)
        optimizer.tell(X, np.column_stack([X[:, 0] + X[:, 2], 1e9 * ((X[:, 0] - 1) ** 2 + X[:, 1] / X[:, 3])]))
    copy, X = pickle.loads(pickle.dumps(optimizer)), optimizer.ask(6)
    np.testing.assert_array_equal(copy.ask(6), X)
    assert (X[:, 1:3] % 1 == 0).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_generated_problems_gradients_ignore_its_ripples(seed):
    rng = np.random.default_rng(seed)
    generated, U, move = Engineered(rng, 6), rng.random((1, 6)), 1e-5 * rng.normal(size=6)
    values, jacobian = generated.linearised(U)
    change = generated.outputs(U + move, rugged=False) - values
    np.testing.assert_allclose(jacobian @ move, change, rtol=0.02, atol=1e-8 * np.abs(jacobian).max())


def test_the_zoos_checkpoint_runs_with_no_torch():
    code = """
import sys, numpy as np, spread_zoo as sz
problem = sz.Problem.from_numpy(lambda X: np.column_stack([X.sum(1), ((X - 1) ** 2).sum(1)]), [(0, 1)] * 3, 2)
front = sz.solve(problem, model="general-dit", max_evals=30)
assert front.model == "general-dit" and "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
