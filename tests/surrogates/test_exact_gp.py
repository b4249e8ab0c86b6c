"""The GPyTorch model of the papers' methods."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from gpytorch.mlls import ExactMarginalLogLikelihood

from spread_zoo.study.methods.matern import MaternRegression
from spread_zoo.surrogates.exact_gp import MultiOutputGP, matern_kernel, ripple_kernel, task_kernel

KERNELS = {
    "matern": lambda: matern_kernel(3),
    "task": lambda: task_kernel(2, 1, 2),
    "ripples": lambda: task_kernel(2, 1, 2) + ripple_kernel(2, 1, 2),
}


def fitted(kernel):
    rng = np.random.default_rng(0)
    X, new = rng.random((2, 30, 3))
    model = MultiOutputGP(KERNELS[kernel](), (1e-5, 1.0, 0.01), 0.1)
    Y = np.sin(5 * X[:, : model.covar_module.batch_shape[0]])
    model.fit(X, Y + rng.normal(0, 0.1, Y.shape), 5, rng)
    return model, torch.from_numpy(new)


@pytest.mark.parametrize("kernel", KERNELS)
def test_cached_predictions_match_gpytorch_before_and_after_fantasies(kernel):
    model, new = fitted(kernel)
    for _ in range(2):
        expected = model.eval()(new)
        torch.testing.assert_close(model.posterior(new), (expected.mean.T, expected.stddev.T))
        torch.testing.assert_close(
            model.bound(new, 2), model.centre + model.spread * (expected.mean + 2 * expected.stddev).T
        )
        model.fantasize(new[:5])


def test_the_marginal_likelihood_and_leave_one_out_errors_match_gpytorch():
    model, _ = fitted("ripples")
    (X,), y = model.train_inputs, model.train_targets
    per_row = ExactMarginalLogLikelihood(model.likelihood, model)(model(X), y) + np.log(2 * np.pi) / 2
    assert model.log_marginal_likelihood() == pytest.approx(len(X) * per_row.sum().item())
    errors = model.leave_one_out_errors()
    model.set_train_data(X[1:], y[:, 1:], strict=False)
    torch.testing.assert_close(errors[:, 0], y[:, 0] - model.eval()(X[:1]).mean[:, 0])


def test_the_matern_model_estimates_noise_and_has_gradients():
    rng = np.random.default_rng(0)
    X, new = rng.random((2, 120, 3))
    model = MaternRegression(X, np.sin(5 * X[:, 0]) + rng.normal(0, 0.1, 120), np.ones(3), None, None)
    assert 0.05 < model.gp.likelihood.noise.sqrt() * model.gp.spread < 0.2
    steps = [(model.median(new + h) - model.median(new - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(model.linearised(new)[1], np.transpose(steps), rtol=1e-3, atol=1e-4)


def test_the_matern_model_discounts_a_result_with_a_large_error():
    X, outlier = np.linspace(0, 1, 9)[:, None], np.arange(9) == 4
    model = MaternRegression(X, np.sin(4 * X[:, 0]) + 2 * outlier, np.ones(1), np.where(outlier, 3.0, 0.01), None)
    np.testing.assert_allclose(model.median(X), np.sin(4 * X[:, 0]), atol=0.1)


SCRIPT = """
import sys
import pandas as pd
import spread_zoo as sz

def plan(method):
    study = sz.Study({"x": (0, 1)}, 2, method=method, n_initial=4)
    study.optimize(lambda x: (x, 1 - x * x), 4)
    study.predict(pd.DataFrame({"x": [0.5]}))
    return study

plan("auto").ask(1), sz.solve_family
study = plan("cdm-psl")
assert "gpytorch" not in sys.modules
study.ask(1, candidates=pd.DataFrame({"x": [0.2, 0.6]}))
assert "gpytorch" in sys.modules
"""


@pytest.mark.slow
def test_gpytorch_is_imported_only_when_needed_and_without_warnings():
    done = subprocess.run([sys.executable, "-W", "error", "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
