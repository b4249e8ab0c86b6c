"""A low-pass LC ladder of nine elements with lossy coils, between 50-ohm ends, for a band of 1 MHz."""

import numpy as np

PASSBAND = np.linspace(0.05e6, 1e6, 39)
STOPBAND = np.linspace(1.5e6, 3e6, 8)
SOURCE = 50

VARIABLES = {f"coil{i}": (1e-6, 3e-5) for i in range(5)} | {f"capacitor{i}": (5e-10, 1.2e-8) for i in range(4)}
OBJECTIVES = {"passed": "max", "rejection": "max", "ln_delay_spread": "min", "inductance": "min"}


def simulate(X, variant=0):
    """The mean share of power passed, and the rejection in dB. `variant` changes the load and the coils' quality."""
    load = 50 * (1 + 0.3 * np.sin(variant))
    quality = 60 * (1 + 0.4 * np.sin(2 * variant))
    omega = 2 * np.pi * np.concatenate([PASSBAND, STOPBAND])
    voltage = np.ones((len(X), len(omega)), complex)
    current = voltage / load
    for i in range(5):
        voltage = voltage + current * omega * X[:, i, None] * (1j + 1 / quality)
        if i < 4:
            current = current + voltage * 1j * omega * X[:, 5 + i, None]
    transfer = 2 * np.sqrt(SOURCE / load) / (voltage + SOURCE * current)
    passed, stopped = np.split(transfer, [len(PASSBAND)], axis=1)
    delay = np.angle(passed[:, :-1] / passed[:, 1:]) / (omega[1] - omega[0])
    return {
        "passed": (np.abs(passed) ** 2).mean(1),
        "rejection": -10 * np.log10((np.abs(stopped) ** 2).mean(1)),
        "ln_delay_spread": np.log(np.hypot(delay.std(1), 1e-8)),  # less than 10 ns is of no further use
        "inductance": X[:, :5].sum(1),
    }
