"""Branin-Currin and penicillin, two standard benchmarks of Bayesian optimisation."""

import math

import numpy as np
import torch
from torch import Tensor

from spread_zoo.problems.problem import Problem


def branin_currin(x: Tensor) -> Tensor:
    """Return Branin's function, rescaled to the unit square, and Currin's function."""
    a, b = x.unbind(1)
    p, q = 15 * a - 5, 15 * b
    branin = (q - 5.1 * (p / (2 * math.pi)) ** 2 + 5 * p / math.pi - 6) ** 2 + (10 - 1.25 / math.pi) * p.cos() + 10
    ratio = (((2300 * a + 1900) * a + 2092) * a + 60) / (((100 * a + 500) * a + 4) * a + 20)
    return torch.stack([branin, -torch.expm1(-0.5 / b.clamp(min=1e-9)) * ratio], 1)


PENICILLIN_VARIABLES = {
    "volume": (60, 120),
    "biomass": (0.05, 18),
    "temperature": (293, 303),
    "glucose": (0.05, 18),
    "feed_rate": (0.01, 0.5),
    "feed_glucose": (500, 700),
    "ph": (5, 6.5),
}


def penicillin(X: np.ndarray) -> np.ndarray:
    """Simulate a fed-batch fermenter (Liang and Lai 2021), and return the negated yield, the CO2 and the hours.

    A batch ends when the vessel is full, the glucose is gone, or the yield stops rising.
    """
    volume, biomass, kelvin, glucose, feed, feed_glucose, ph = X.T
    acid = 10**-ph
    heat = 7e3 * np.exp(-5100 / (1.9872 * kelvin)) - 1e33 * np.exp(-50_000 / (1.9872 * kelvin))
    vigour = 0.092 * heat / (1 + 1e-10 / acid + acid / 7e-5)
    evaporation = 2.5e-4 * np.expm1((373 - kelvin) / 20)
    settings = np.array([vigour, evaporation, feed, feed * feed_glucose])
    state = np.array([volume, biomass, glucose, 0 * volume, 0 * volume])
    running, F = np.arange(len(X)), np.empty((len(X), 3))
    for hour in range(1, 2501):
        change = _hourly_change(state, settings)
        state = state + change
        ended = (state[0] > 180) | (state[2] < 0) | (change[3] < 1e-11) | (hour == 2500)
        if ended.any():
            F[running[ended]] = np.column_stack([-state[3, ended], state[4, ended], np.full(ended.sum(), hour)])
            running, state, settings = running[~ended], state[:, ~ended], settings[:, ~ended]
        if not len(running):
            break
    return F


def _hourly_change(state: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """Return the change in volume, biomass, glucose, penicillin and CO2."""
    (volume, biomass, glucose, product, _), (vigour, evaporation, feed, sugar) = state, settings
    dilution = feed / volume - evaporation
    growth = vigour * glucose / (0.15 * biomass + glucose)
    secretion = 0.005 * glucose / (2e-4 + glucose + 10 * glucose**2)
    grown = (growth - dilution) * biomass
    return np.array(
        [
            dilution * volume,
            grown,
            sugar / volume - (growth / 0.45 + secretion / 0.9 + 0.014) * biomass - dilution * glucose,
            secretion * biomass - (0.04 + dilution) * product,
            0.143 * grown + 4e-7 * biomass + 1e-4,
        ]
    )


def branin_currin_problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    return Problem(branin_currin, [(0, 1)] * 2, 2, name=name, ref_point=[18, 6])


def penicillin_problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    return Problem.from_numpy(penicillin, PENICILLIN_VARIABLES, 3, name=name, ref_point=[1.85, 86.93, 514.7])
