"""The NumPy GP, checked against SciPy, GPyTorch and sampling."""

import gpytorch
import numpy as np
import torch
from linear_operator import to_linear_operator
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from spread_zoo.surrogates.gp import MarginalLikelihood, kernel
from spread_zoo.surrogates.regression import Classifier, Regression


def waves(n=30):
    rng = np.random.default_rng(0)
    Z, new = rng.random((2, n, 3))
    return Z, np.sin(5 * Z[:, 0]) + rng.normal(0, 0.1, n), new, rng


def test_the_gradient_of_the_marginal_likelihood_matches_finite_differences():
    rng = np.random.default_rng(0)
    Z, y, remoteness = rng.normal(size=(12, 2)), rng.normal(size=12), rng.random(12)

    def covariance(theta, Z=Z):
        A, amplitudes = Z * np.exp(-theta[:2]), np.exp(theta[2:5]) * [1, 2, 1]
        return kernel(A, A, amplitudes) + np.diag(np.exp(theta[5]) + np.exp(theta[6]) * remoteness)

    theta = rng.normal(size=7) / 2
    K = covariance(theta)
    weights = np.linalg.solve(K, y)
    W = np.outer(weights, weights) - np.linalg.inv(K)
    gradient, input_gradient = MarginalLikelihood(Z, theta, remoteness, 0 * y).gradients(W)
    expected = approx_fprime(theta, lambda t: multivariate_normal(cov=covariance(t)).logpdf(y))
    np.testing.assert_allclose(gradient, expected, atol=1e-4)
    expected = approx_fprime(
        Z.ravel(), lambda z: multivariate_normal(cov=covariance(theta, z.reshape(12, 2))).logpdf(y)
    )
    np.testing.assert_allclose(input_gradient.ravel(), expected, atol=1e-4)


def gpytorch_posterior(model, Z, latent, new):
    """Return the posterior of GPyTorch's own kernels, with the model's hyperparameters."""
    kernels, fit = gpytorch.kernels, model.fit
    cauchy = kernels.RQKernel().double().initialize(alpha=1.0, lengthscale=0.5**0.5)
    inner = kernels.LinearKernel().double().initialize(variance=1.0)
    A = torch.from_numpy(model.input_warp(np.vstack([Z, new])) * fit.inverse_lengths)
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


def test_predictions_match_gpytorch():
    Z, y, new, rng = waves()
    model = Regression(Z, y, np.ones(3))
    warp = model.fit.warp
    latent = (np.log1p((y - warp.origin) / warp.size) - warp.offset) / warp.gain
    mean, deviation = model.latent(new)
    np.testing.assert_allclose((mean, deviation), gpytorch_posterior(model, Z, latent, new), rtol=1e-3, atol=1e-4)
    widened = deviation * model.std_inflation(deviation) * warp.inverse(mean)[1]
    np.testing.assert_allclose(model.draws(new, 4000, rng).std(0), widened, rtol=0.1)

    model.fantasize(new[:5])
    told = gpytorch_posterior(model, np.vstack([Z, new[:5]]), np.concatenate([latent, mean[:5]]), new)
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


def test_class_probabilities_match_rejection_sampling():
    Z, new = np.array([[0.05], [0.3], [0.45], [0.7], [0.95]]), np.array([[0.2], [0.52], [0.6], [0.8]])
    happened = Z[:, 0] > 0.5
    model = Classifier(Z, happened)
    A = model.input_warp(np.vstack([Z, new])) * model.fit.inverse_lengths
    K = kernel(A, A, model.fit.amplitudes) + model.fit.noise**2 * np.eye(len(A))
    positive = np.random.default_rng(0).multivariate_normal(np.zeros(len(A)), K, 100_000) > 0
    agreeing = positive[(positive[:, :5] == happened).all(1), 5:]
    np.testing.assert_allclose(model.probability(new), agreeing.mean(0), atol=0.05)
