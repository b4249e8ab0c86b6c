"""A short-pass filter of 16 films on glass. Its losses count on a logarithmic scale, as a specification has them."""

import numpy as np

INDICES = np.tile([2.3, 1.46], 8)  # from the glass outwards
GLASS = 1.52
PASSBAND, STOPBAND = np.linspace(450, 580, 24), np.linspace(660, 780, 16)
FLOOR = 1e-3  # a smaller loss is of no further use

VARIABLES = {f"thickness{i}": (10.0, 220.0) for i in range(len(INDICES))}  # nm
OBJECTIVES = {"log_reflection": "min", "log_leakage": "min"}


def simulate(X, variant=0):
    """The mean losses in the two bands, by Airy's recursion. `variant` shifts the stop band by up to 3 %."""
    wavelengths = np.concatenate([PASSBAND, STOPBAND * (1 + 0.03 * np.sin(variant))])
    media = np.concatenate([[GLASS], INDICES, [1.0]])
    fresnel = np.diff(media) / (media[1:] + media[:-1])
    amplitude = fresnel[0]
    for interface, index, thickness in zip(fresnel[1:], INDICES, X.T, strict=True):
        delayed = amplitude * np.exp(-4j * np.pi * index * thickness[:, None] / wavelengths)
        amplitude = (interface + delayed) / (1 + interface * delayed)
    passed, stopped = np.split(np.abs(amplitude) ** 2, [len(PASSBAND)], axis=1)
    return {"log_reflection": np.log10(passed.mean(1) + FLOOR), "log_leakage": np.log10(1 - stopped.mean(1) + FLOOR)}
