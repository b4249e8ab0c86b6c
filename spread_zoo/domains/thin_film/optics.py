"""The transmittance of a stack of lossless layers on a substrate, for light that arrives from air along the normal.

This is the method of characteristic matrices (Macleod 2010, chapter 2), in real numbers. In a layer of index n, the
fields E and H give three quantities:

    energy = (n |E|² + |H|² / n) / 2,    excess = (n |E|² − |H|² / n) / 2,    reactive = Im(E* H).

Crossing the layer turns (excess, reactive) by twice its phase, and entering the next one mixes (energy, excess).
"""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

# The points at which a band's mean is taken. A pass band has more ripples the more layers there are.
STOP_POINTS, PASS_POINTS_BEYOND_LAYERS = 12, 8


def transmittance(quarter_waves: Tensor, frequencies: Tensor, indices: Tensor) -> Tensor:
    """Return the transmittance (n, w) of n stacks. The rest of the light is reflected.

    Args:
        quarter_waves: The optical thicknesses (n, layers), from the substrate up. The first layer has the high index.
        frequencies: The wavelength at which the quarter waves are counted, divided by each wavelength (n, w).
        indices: The high index, the low index and the substrate's (n, 3).
    """
    high, low, substrate = indices.split(1, 1)
    media = [substrate, *((high, low)[j % 2] for j in range(quarter_waves.shape[1])), torch.ones_like(high)]
    energy, excess, reactive = substrate, torch.zeros_like(frequencies), torch.zeros_like(frequencies)
    for j, thickness in enumerate(quarter_waves.split(1, 1)):
        energy, excess = _entered(energy, excess, media[j + 1] / media[j])
        turn = math.pi * thickness * frequencies
        cos, sin = turn.cos(), turn.sin()
        excess, reactive = (cos * excess).addcmul(sin, reactive, value=-1), (cos * reactive).addcmul(sin, excess)
    return 2 * substrate / (_entered(energy, excess, media[-1] / media[-2])[0] + substrate)


def _entered(energy: Tensor, excess: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
    """Return the energy and the excess just inside a medium whose index is `ratio` times the last one's."""
    keep, mix = (ratio + 1 / ratio) / 2, (ratio - 1 / ratio) / 2
    return (keep * energy).addcmul(mix, excess), (keep * excess).addcmul(mix, energy)


def band_means(quarter_waves: Tensor, edges: Tensor, indices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean reflectance (n,) in the pass band, and the mean transmittance (n,) in the stop band.

    `edges` (n, 4) holds the two ends of the pass band and then those of the stop band, as frequencies.
    """
    counts = [quarter_waves.shape[1] + PASS_POINTS_BEYOND_LAYERS, STOP_POINTS]
    frequencies, weights = zip(*map(_quadrature, edges.split(2, 1), counts), strict=True)
    passed, leaked = transmittance(quarter_waves, torch.cat(frequencies, 1), indices).split(counts, 1)
    return ((1 - passed) * weights[0]).sum(1).clamp(min=0), (leaked * weights[1]).sum(1)


def _quadrature(ends: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return frequencies and weights (n, count) for a mean over wavelength. Ripples are evenly spaced in frequency."""
    nodes, weights = (ends.new_tensor(part) for part in _gauss_legendre(count))
    frequencies = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (nodes + 1) / 2
    weights = weights / frequencies**2
    return frequencies, weights / weights.sum(1, keepdim=True)


_gauss_legendre = cache(np.polynomial.legendre.leggauss)
