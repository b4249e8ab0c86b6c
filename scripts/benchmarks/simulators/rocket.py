"""A rocket of three stages: speed gained against cost. A nozzle in which the flow separates fails. SI units."""

import numpy as np

GRAVITY = 9.81
GAMMA = 1.2
CHARACTERISTIC_VELOCITY = np.array([1750, 1750, 2300])  # kerosene twice, then hydrogen
TANKS = np.array([0.05, 0.06, 0.12])  # for each kilogram of propellant
AMBIENT_AT_IGNITION = np.array([1.013e5, 2e3, 0])
MEAN_AMBIENT = np.array([4e4, 2e2, 0])
CLIMB = np.array([0.75, 0.3, 0.06])  # the mean sine of the path's angle

VARIABLES = {
    "propellant1": (2e4, 6e5),
    "propellant2": (3e3, 2e5),
    "propellant3": (1e3, 6e4),
    "thrust_ratio1": (1.1, 3),
    "thrust_ratio2": (0.5, 3),
    "thrust_ratio3": (0.2, 2),
    **{f"chamber{i}": (3e6, 2.5e7) for i in (1, 2, 3)},
    "exit1": (1e4, 1.2e5),
    "exit2": (1e3, 6e4),
    "exit3": (5e2, 3e4),
}
OBJECTIVES = {"speed": "max", "cost": "min"}


def _nozzle(chamber, exit_pressure):
    """The effective exhaust velocity and the area ratio, for isentropic flow."""
    expansion = exit_pressure / chamber
    choked = np.sqrt(GAMMA) * (2 / (GAMMA + 1)) ** ((GAMMA + 1) / (2 * GAMMA - 2))
    jet = np.sqrt(2 * GAMMA / (GAMMA - 1) * (1 - expansion ** (1 - 1 / GAMMA)))
    area_ratio = choked / (jet * expansion ** (1 / GAMMA))
    thrust_coefficient = choked * jet + area_ratio * (exit_pressure - MEAN_AMBIENT) / chamber
    return 0.97 * CHARACTERISTIC_VELOCITY * thrust_coefficient, area_ratio


def simulate(X, variant=0):
    """Tsiolkovsky's equation, less losses to gravity and drag. `variant` changes the payload by up to 40 %."""
    propellant, thrust_ratio, chamber, exit_pressure = np.split(X, 4, axis=1)
    exhaust, area_ratio = _nozzle(chamber, exit_pressure)
    engine_per_newton = 6e-4 + 3e-11 * chamber + 40 * area_ratio / chamber
    above = 4000 * (1 + 0.4 * np.sin(variant))
    speed = -60 * thrust_ratio[:, 0] ** 2
    cost = 0
    for i in (2, 1, 0):
        tanks = 300 + TANKS[i] * propellant[:, i]
        engine_share = engine_per_newton[:, i] * GRAVITY * thrust_ratio[:, i]
        full = (above + tanks + propellant[:, i]) / (1 - engine_share)
        burn = propellant[:, i] * exhaust[:, i] / (full * GRAVITY * thrust_ratio[:, i])
        speed = speed - exhaust[:, i] * np.log1p(-propellant[:, i] / full) - GRAVITY * CLIMB[i] * burn
        engine = 2e4 * (engine_share * full) ** 0.8 * (1 + (chamber[:, i] / 2e7) ** 2)
        cost = cost + engine + 4e3 * tanks**0.8 + propellant[:, i]
        above = full
    separated = (exit_pressure < 0.4 * AMBIENT_AT_IGNITION).any(1)  # Summerfield's criterion
    failure = np.where(separated, np.nan, 0)
    return {"speed": speed + failure, "cost": cost + failure}
