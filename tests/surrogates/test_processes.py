import gpytorch
import moocore
import numpy as np
import pytest
import torch
from linear_operator import to_linear_operator

from spread_zoo.pareto.ehvi import EHVI
from spread_zoo.surrogates import gp
from spread_zoo.surrogates.kernels import DesignTask
from spread_zoo.surrogates.multitask_gp import GP
from spread_zoo.surrogates.regression import Classifier, Regression


def waves(n=30):
    rng = np.random.default_rng(0)
    Z, new = rng.random((2, n, 3))
    return Z, np.sin(5 * Z[:, 0]) + rng.normal(0, 0.1, n), new, rng


def test_the_familys_gradients_and_predictions_are_gpytorchs():
    Z, y, new, rng = waves()
    Z, new = torch.from_numpy(Z), torch.from_numpy(new)
    model = GP(DesignTask(2, 1, 1))
    model.observe(Z, y[:, None])
    model.fit_adam(5, rng)

    class Prior(gpytorch.models.ExactGP):
        def forward(self, rows):
            lengths = torch.cat([model.kernel.design_length().expand(1, 1, 2), model.kernel.task_lengths()], 2)[0]
            unit = gpytorch.kernels.RBFKernel().double().initialize(lengthscale=torch.ones(1).double())
            covariance = unit(rows / lengths).to_dense() * model.kernel.variance()[0]
            return gpytorch.distributions.MultivariateNormal(model.mean[0].expand(len(rows)), covariance)

    targets = (torch.from_numpy(y) - model.centre) / model.spread
    with gpytorch.settings.fast_computations(False, False, False):
        parameters = list(model.requires_grad_().parameters())
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(model.noise()[0].expand(len(Z)))
        theirs = Prior(Z, targets, likelihood)
        loss = -gpytorch.mlls.ExactMarginalLogLikelihood(likelihood, theirs)(theirs(Z), targets)
        gradients = [torch.autograd.grad(value, parameters) for value in (model.loss(np.arange(len(Z))), loss)]
        torch.testing.assert_close(*gradients)
        model.requires_grad_(False)
        posterior = theirs.eval()(new)
        expected = model.centre + model.spread * (posterior.mean + 2 * posterior.stddev)
    np.testing.assert_allclose(model.bound(new, 2)[:, 0], expected.detach(), rtol=1e-6)


def gpytorchs(model, Z, latent, new):
    """The posterior of GPyTorch's own kernels, with the model's hyperparameters."""
    kernels, fit = gpytorch.kernels, model.fit
    cauchy = kernels.RQKernel().double().initialize(alpha=1.0, lengthscale=0.5**0.5)
    inner = kernels.LinearKernel().double().initialize(variance=1.0)
    A = torch.from_numpy(model._stretched(np.vstack([Z, new])))
    linear, separable, quadratic = fit.amplitudes
    K = 1 + cauchy(A).to_dense() + linear * inner(A).to_dense() + quadratic * inner(A).to_dense() ** 2
    K = fit.variance * (K + separable * inner(A**2).to_dense()).detach()

    class Prior(gpytorch.models.ExactGP):
        def forward(self, rows):
            rows = rows[:, 0].long()
            covariance = to_linear_operator(K[rows][:, rows])
            return gpytorch.distributions.MultivariateNormal(torch.zeros(len(rows)).double(), covariance)

    likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=gpytorch.constraints.Positive())
    likelihood.double().initialize(noise=fit.noise**2)
    rows = torch.arange(len(A)).double()
    with gpytorch.settings.fast_computations(False, False, False), torch.no_grad():
        posterior = Prior(rows[: len(Z)], torch.from_numpy(latent), likelihood).eval()(rows[len(Z) :])
        return posterior.mean.numpy(), posterior.stddev.numpy()


def test_the_noise_is_estimated():
    Z, y, _, _ = waves(120)  # with 30 results, some draws are fitted as if they had none
    assert 0.05 < Regression(Z, y, np.ones(3)).fit.noise * y.std() < 0.2


def test_a_studys_predictions_are_gpytorchs():
    Z, y, new, rng = waves()
    model = Regression(Z, y, np.ones(3))
    warp = model.fit.warp
    latent = (np.log1p((y - warp.origin) / warp.size) - warp.offset) / warp.gain
    mean, deviation = model.latent(new)
    np.testing.assert_allclose((mean, deviation), gpytorchs(model, Z, latent, new), rtol=1e-3, atol=1e-4)
    widened = deviation * model.std_inflation(deviation) * warp.inverse(mean)[1]
    np.testing.assert_allclose(model.draws(new, 4000, rng).std(0), widened, rtol=0.1)

    model.fantasize(new[:5])
    told = gpytorchs(model, np.vstack([Z, new[:5]]), np.concatenate([latent, mean[:5]]), new)
    np.testing.assert_allclose(model.latent(new), told, rtol=1e-3, atol=1e-4)


def test_a_power_law_is_learnt_from_few_results_with_its_gradient():
    def law(Z):
        return ((1 + 19 * Z) ** [1, -2, 0.5]).prod(1)

    Z, _, new, _ = waves(20)
    model = Regression(Z, law(Z), np.full(3, 20.0))
    assert np.median(np.abs(np.log(model.median(new) / law(new)))) < 0.1
    steps = [(model.median(new + h) - model.median(new - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(model.linearised(new)[1], np.transpose(steps), rtol=1e-3, atol=1e-4)


def test_a_result_with_a_large_error_counts_for_little():
    Z = np.linspace(0, 1, 9)[:, None]
    y = np.sin(4 * Z[:, 0]) + 2 * (np.arange(9) == 4)
    model = Regression(Z, y, np.ones(1), np.where(np.arange(9) == 4, 3.0, 0.01))
    np.testing.assert_allclose(model.median(Z), np.sin(4 * Z[:, 0]), atol=0.1)


def test_a_classifiers_chances_are_those_of_rejection_sampling():
    Z, new = np.array([[0.05], [0.3], [0.45], [0.7], [0.95]]), np.array([[0.2], [0.52], [0.6], [0.8]])
    happened = Z[:, 0] > 0.5
    model = Classifier(Z, happened)
    A = model._stretched(np.vstack([Z, new]))
    K = gp.covariance(A, A, model.fit.amplitudes) + model.fit.noise**2 * np.eye(len(A))
    positive = np.random.default_rng(0).multivariate_normal(np.zeros(len(A)), K, 100_000) > 0
    agreeing = positive[(positive[:, :5] == happened).all(1), 5:]
    np.testing.assert_allclose(model.chance(new), agreeing.mean(0), atol=0.05)


@pytest.mark.parametrize("m", [1, 2, 3, 4, 6])
def test_expected_improvement_is_the_mean_of_moocores(m):
    rng = np.random.default_rng(m)
    front, ref = 0.2 + rng.random((12, m)), np.full(m, 1.1)
    values = rng.random((2, 20, m))
    # Every combination of two values of each objective: they are independent.
    samples = np.array([values[list(which), :, np.arange(m)].T for which in np.ndindex(*[2] * m)])
    if m > 4:
        samples = samples[:: len(samples) // 4]

    def volume(F):
        return moocore.hypervolume(F, ref=ref)

    theirs = np.mean([[volume(np.vstack([front, y])) - volume(front) for y in sample] for sample in samples], axis=0)
    ours = EHVI(front, ref, np.zeros(m)).expected(samples)
    np.testing.assert_allclose(ours / ours.sum(), theirs / theirs.sum(), atol=0.02 if m > 4 else 1e-9)
