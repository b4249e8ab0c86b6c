"""The model of stored runs, adapted to a new run.

Each output is a Gaussian process around the runs' mean. One term of its kernel spans the directions in which the runs
differed, so that conditioning infers the new variant's code. The others take up what no stored variant showed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spread_zoo.kinds.variants.prior import UNKNOWN, TransferMean, Warps
from spread_zoo.surrogates.linear import squared_distances


@dataclass(frozen=True)
class Tuning:
    lengths: tuple[float, float] = (1.0, 0.25)  # of two Cauchy kernels, as root mean squares of the scaled inputs
    # The prior variances of the terms: code, scale, offset, linear, the two Cauchy kernels, and noise.
    variances: tuple[float, ...] = (1.0, 1e-3, 1e-2, 1e-4, 1e-4, 1e-5, 1e-6)
    confidence: tuple[float, ...] = (2.0, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3)  # in them, counted in observations
    unknown: float = 1e3  # their factor for an output that the stored runs lack


TUNING = Tuning()
MISSING = 1e8  # the noise of a value that is not known


class AdaptedModel:
    """As `LocalModel`: designs are in the unit box, and values in their own units.

    Args:
        outputs: For each column of Y, the number of the prior's output, or UNKNOWN.
        Y: (n, K), with NaN where a value is not known.
        variances: (K, terms) Where the search for each term's variance starts; NaN for the prior's.
    """

    def __init__(
        self, prior: TransferMean, outputs: np.ndarray, U: np.ndarray, Y: np.ndarray, variances: np.ndarray, steps: int
    ) -> None:
        self.prior = prior
        self.heads = prior.heads[outputs]
        self.warps = _warps(prior, outputs, Y)
        features = prior.features(U)
        self.data = features[:, prior.scaled]
        self.reach = self.data.shape[1] * np.array(TUNING.lengths) ** 2
        self.bases = self._bases(features)
        residuals = self.warps(Y).T - self.bases[..., 0]
        self._noise = MISSING * np.isnan(residuals)
        self._shared = np.concatenate([self._shared_terms(self.data), np.eye(len(U))[None]])
        usual = np.outer(np.where(outputs == UNKNOWN, TUNING.unknown, 1.0), TUNING.variances)
        self.variances = np.where(np.isnan(variances), usual, variances)
        residuals = np.nan_to_num(residuals)
        for _ in range(steps):
            self._condition(residuals)
            self.variances = self._reestimated(usual)
        self._condition(residuals)

        # The terms that are linear in the features, folded into one head.
        code = np.einsum("kn,knr->kr", self.weights, self.bases) * self._of_bases
        code[:, 0] += 1
        self.head = np.einsum("kr,krb->kb", code, self.heads)
        self.head[:, -1] += self.variances[:, 2] * self.weights.sum(1)
        self.head[:, prior.scaled] += self.variances[:, 3:4] * self.weights @ self.data / self.data.shape[1]
        self.radial = self.variances[:, 4:6].T[..., None] * self.weights  # (2, K, n)

    def _bases(self, features: np.ndarray) -> np.ndarray:
        """The runs' mean and their differences, (K, n, 1 + r)."""
        return features @ self.heads.mT

    @property
    def _of_bases(self) -> np.ndarray:
        return self.variances[:, [1] + [0] * (self.heads.shape[1] - 1)]

    def _cauchy(self, inputs: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.abs(squared_distances(inputs, self.data)) / self.reach[:, None, None])

    def _shared_terms(self, inputs: np.ndarray) -> np.ndarray:
        linear = inputs @ self.data.T / inputs.shape[1]
        return np.stack([np.ones_like(linear), linear, *self._cauchy(inputs)])

    def _kernel(self, bases: np.ndarray, shared: np.ndarray) -> np.ndarray:
        kernel = np.tensordot(self.variances[:, 2 : 2 + len(shared)], shared, 1)
        return kernel + (bases * self._of_bases[:, None]) @ self.bases.mT

    def _condition(self, residuals: np.ndarray) -> None:
        kernels = self._kernel(self.bases, self._shared)
        self.precision = np.array([_inverse(*pair) for pair in zip(kernels, self._noise, strict=True)])
        self.weights = np.einsum("knm,km->kn", self.precision, residuals)

    def _reestimated(self, usual: np.ndarray) -> np.ndarray:
        """MacKay's (1992) fixed point of the evidence, drawn towards the usual variances."""
        own_fit = np.einsum("kn,knr->kr", self.weights, self.bases) ** 2
        own_trace = ((self.precision @ self.bases) * self.bases).sum(1)
        shared_fit = ((self.weights @ self._shared) * self.weights).sum(2).T
        shared_trace = np.tensordot(self.precision, self._shared, ([1, 2], [1, 2]))
        fit = np.column_stack([own_fit[:, 1:].sum(1), own_fit[:, 0], shared_fit]).clip(0)
        trace = np.column_stack([own_trace[:, 1:].sum(1), own_trace[:, 0], shared_trace]).clip(0)
        confidence = np.array(TUNING.confidence)
        return (self.variances**2 * fit + confidence * usual) / (self.variances * trace + confidence)

    def _warped(self, features: np.ndarray, cauchy: np.ndarray) -> np.ndarray:
        return features @ self.head.T + (cauchy @ self.radial.mT).sum(0)

    def mean(self, U: np.ndarray) -> np.ndarray:
        """(n, d) -> (n, K)"""
        features = self.prior.features(U)
        return self.warps.inverse(self._warped(features, self._cauchy(features[:, self.prior.scaled])))[0]

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (n, K), and their gradients (n, K, d)."""
        features, slopes = self.prior.forward(U)
        inputs = features[:, self.prior.scaled]
        cauchy = self._cauchy(inputs)
        steep = 2 * cauchy**2 / self.reach[:, None, None]
        pulls = steep[0][:, None] * self.radial[0] + steep[1][:, None] * self.radial[1]
        further = pulls @ self.data - pulls.sum(2)[..., None] * inputs[:, None]
        mean, slope = self.warps.inverse(self._warped(features, cauchy))
        return mean, self.prior.backward(slopes, self.head, further) * slope[..., None]

    def deviations(self, U: np.ndarray) -> np.ndarray:
        """The standard deviations (n, K). Noise counts, since it stands for the network's roughness too."""
        features = self.prior.features(U)
        inputs, bases = features[:, self.prior.scaled], self._bases(features)
        shared = self._shared_terms(inputs)
        kernel = self._kernel(bases, shared)
        before = (bases**2 * self._of_bases[:, None]).sum(2) + self.variances[:, 3:4] * (inputs**2).mean(1)
        before += self.variances[:, [2, 4, 5]].sum(1, keepdims=True)
        after = np.maximum(before - ((kernel @ self.precision) * kernel).sum(2), 0) + self.variances[:, -1:]
        return np.sqrt(after).T * self.warps.inverse(self._warped(features, shared[2:]))[1]


def _warps(prior: TransferMean, outputs: np.ndarray, Y: np.ndarray) -> Warps:
    """An output that the stored runs lack is only standardised."""
    spread = np.nanstd(Y, axis=0)
    plain = np.broadcast_arrays(np.nanmedian(Y, axis=0), 100 * np.where(spread > 0, spread, 1.0), 0.0, 0.01)
    return Warps(*np.where(outputs == UNKNOWN, plain, np.array(prior.warps)[:, outputs]))


def _inverse(kernel: np.ndarray, noise: np.ndarray) -> np.ndarray:
    np.fill_diagonal(kernel, kernel.diagonal() * (1 + 1e-9) + noise)
    factor, failed = lapack.dpotrf(kernel.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the kernel is not finite")
    whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return whitener.T @ whitener
