"""The model of stored runs, adapted to the evaluations of a new run.

Each output is a Gaussian process whose prior mean is the mean of the stored runs. Its kernel is a sum of seven terms.
The first spans the directions in which the runs differed, so conditioning on data infers the new variant's code. The
others explain what no stored variant showed: a scale, an offset, a linear trend, two Cauchy kernels, and noise.
"""

import numpy as np
from scipy.linalg import lapack

from spread_zoo.kinds.variants.prior import UNKNOWN, TransferMean
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.warping import AsinhWarp

PRIOR_VARIANCES = (1.0, 1e-3, 1e-2, 1e-4, 1e-4, 1e-5, 1e-6)  # of the kernel's terms, in the order above
PRIOR_COUNTS = np.array([2.0, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3])  # how many observations each prior variance is worth
UNKNOWN_FACTOR = 1e3  # multiplies the prior variances of an output that the stored runs lack
LENGTH_SCALES = np.array([1.0, 0.25])  # of the Cauchy kernels, as root mean squares of the scaled inputs
MISSING_NOISE = 1e8  # the noise variance of a missing value


class AdaptedModel:
    """A model of K outputs with the methods of `GP`. Designs are in the unit box, and values are unscaled.

    Args:
        outputs: For each column of Y, the index of the prior's output, or UNKNOWN.
        Y: The values (n, K) at the designs U, with NaN where one is missing.
        variances: Starting values (K, terms) for the variances of the kernel's terms. NaN stands for the prior's.
        steps: The number of updates of these variances.
    """

    def __init__(
        self, prior: TransferMean, outputs: np.ndarray, U: np.ndarray, Y: np.ndarray, variances: np.ndarray, steps: int
    ) -> None:
        self.prior = prior
        self.heads = prior.heads[outputs]
        self.warps = _warps(prior, outputs, Y)
        features = prior.features(U)
        self.data = features[:, prior.scaled]
        self.squared_lengths = self.data.shape[1] * LENGTH_SCALES**2
        self.bases = features @ self.heads.mT  # (K, n, 1 + r) the runs' mean, and the r ways in which they differ
        residuals = self.warps(Y).T - self.bases[..., 0]
        self._noise = MISSING_NOISE * np.isnan(residuals)
        self._shared = np.concatenate([self._shared_terms(self.data), np.eye(len(U))[None]])
        prior_variances = np.outer(np.where(outputs == UNKNOWN, UNKNOWN_FACTOR, 1.0), PRIOR_VARIANCES)
        self.variances = np.where(np.isnan(variances), prior_variances, variances)
        residuals = np.nan_to_num(residuals)
        for _ in range(steps):
            self._condition(residuals)
            self.variances = self._reestimated(prior_variances)
        self._condition(residuals)

        # Fold all terms that are linear in the features into one output layer.
        code = np.einsum("kn,knr->kr", self.weights, self.bases) * self._basis_variances
        code[:, 0] += 1
        self.head = np.einsum("kr,krb->kb", code, self.heads)
        self.head[:, -1] += self.variances[:, 2] * self.weights.sum(1)
        self.head[:, prior.scaled] += self.variances[:, 3:4] * self.weights @ self.data / self.data.shape[1]
        self.cauchy_weights = self.variances[:, 4:6].T[..., None] * self.weights  # (2, K, n)

    @property
    def _basis_variances(self) -> np.ndarray:
        return self.variances[:, [1] + [0] * (self.heads.shape[1] - 1)]

    def _cauchy(self, inputs: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.abs(squared_distances(inputs, self.data)) / self.squared_lengths[:, None, None])

    def _shared_terms(self, inputs: np.ndarray) -> np.ndarray:
        """Return the kernel's terms that are the same for all outputs: the offset, the trend and the Cauchy kernels."""
        linear = inputs @ self.data.T / inputs.shape[1]
        return np.stack([np.ones_like(linear), linear, *self._cauchy(inputs)])

    def _kernel(self, bases: np.ndarray, shared: np.ndarray) -> np.ndarray:
        kernel = np.tensordot(self.variances[:, 2 : 2 + len(shared)], shared, 1)
        return kernel + (bases * self._basis_variances[:, None]) @ self.bases.mT

    def _condition(self, residuals: np.ndarray) -> None:
        kernels = self._kernel(self.bases, self._shared)
        self.precision = np.array([_inverse(*pair) for pair in zip(kernels, self._noise, strict=True)])
        self.weights = np.einsum("knm,km->kn", self.precision, residuals)

    def _reestimated(self, prior_variances: np.ndarray) -> np.ndarray:
        """Return the variances after one fixed-point update of the evidence (MacKay 1992), shrunk to the prior's."""
        own_fit = np.einsum("kn,knr->kr", self.weights, self.bases) ** 2
        own_trace = ((self.precision @ self.bases) * self.bases).sum(1)
        shared_fit = ((self.weights @ self._shared) * self.weights).sum(2).T
        shared_trace = np.tensordot(self.precision, self._shared, ([1, 2], [1, 2]))
        fit = np.column_stack([own_fit[:, 1:].sum(1), own_fit[:, 0], shared_fit]).clip(0)
        trace = np.column_stack([own_trace[:, 1:].sum(1), own_trace[:, 0], shared_trace]).clip(0)
        return (self.variances**2 * fit + PRIOR_COUNTS * prior_variances) / (self.variances * trace + PRIOR_COUNTS)

    def _warped(self, features: np.ndarray, cauchy: np.ndarray) -> np.ndarray:
        return features @ self.head.T + (cauchy @ self.cauchy_weights.mT).sum(0)

    def mean(self, U: np.ndarray) -> np.ndarray:
        """Return the means (n, K)."""
        features = self.prior.features(U)
        return self.warps.inverse(self._warped(features, self._cauchy(features[:, self.prior.scaled])))[0]

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means (n, K) and their gradients (n, K, d)."""
        features, derivatives = self.prior.forward(U)
        inputs = features[:, self.prior.scaled]
        cauchy = self._cauchy(inputs)
        decay = 2 * cauchy**2 / self.squared_lengths[:, None, None]
        coefficients = decay[0][:, None] * self.cauchy_weights[0] + decay[1][:, None] * self.cauchy_weights[1]
        input_gradients = coefficients @ self.data - coefficients.sum(2)[..., None] * inputs[:, None]
        mean, derivative = self.warps.inverse(self._warped(features, cauchy))
        return mean, self.prior.backward(derivatives, self.head, input_gradients) * derivative[..., None]

    def deviations(self, U: np.ndarray) -> np.ndarray:
        """Return the standard deviations (n, K). They include the noise, which also covers the network's errors."""
        features = self.prior.features(U)
        inputs, bases = features[:, self.prior.scaled], features @ self.heads.mT
        shared = self._shared_terms(inputs)
        kernel = self._kernel(bases, shared)
        variance = (bases**2 * self._basis_variances[:, None]).sum(2) + self.variances[:, 3:4] * (inputs**2).mean(1)
        variance += self.variances[:, [2, 4, 5]].sum(1, keepdims=True)
        variance = np.maximum(variance - ((kernel @ self.precision) * kernel).sum(2), 0) + self.variances[:, -1:]
        return np.sqrt(variance).T * self.warps.inverse(self._warped(features, shared[2:]))[1]


def _warps(prior: TransferMean, outputs: np.ndarray, Y: np.ndarray) -> AsinhWarp:
    """Return the prior's warps of these outputs. An output that the stored runs lack is only standardised."""
    spread = np.nanstd(Y, axis=0)
    plain = np.broadcast_arrays(np.nanmedian(Y, axis=0), 100 * np.where(spread > 0, spread, 1.0), 0.0, 0.01)
    return AsinhWarp(*np.where(outputs == UNKNOWN, plain, np.array(prior.warps)[:, outputs]))


def _inverse(kernel: np.ndarray, noise: np.ndarray) -> np.ndarray:
    np.fill_diagonal(kernel, kernel.diagonal() * (1 + 1e-9) + noise)
    factor, failed = lapack.dpotrf(kernel.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the kernel is not finite")
    whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return whitener.T @ whitener
