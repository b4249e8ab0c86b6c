"""CRE32 (Tanabe and Ishibuchi 2020): the main dimensions of a ship."""

import numpy as np

VARIABLES = {
    "length": (150, 274.32),
    "beam": (20, 32.31),
    "depth": (13, 25),
    "draught": (10, 11.71),
    "speed": (14, 18),
    "block": (0.63, 0.75),
}
OBJECTIVES = {"transport_cost": "min", "light_ship": "min", "annual_cargo": "max"}
CONSTRAINTS = [f"margin{i} >= 0" for i in range(9)]


def simulate(X, variant=0):
    """`variant` changes the route's length and the price of fuel by up to 30 %."""
    length, beam, depth, draught, speed, block = X.T
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * speed / np.sqrt(9.8065 * length)
    admiralty = np.polyval([4977.06, -8105.61, 4456.51], block)
    admiralty += froude * np.polyval([-10847.2, 12817, -6960.32], block)
    power = displacement ** (2 / 3) * speed**3 / admiralty
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    light_ship = steel + outfit + 0.17 * power**0.9
    deadweight = displacement - light_ship
    sea_days = 5000 * (1 + 0.3 * np.sin(variant)) * speed / 24
    fuel = 0.00456 * power + 0.2
    cargo = deadweight - fuel * (sea_days + 5) - 2 * np.sqrt(deadweight)
    trips = 350 / (sea_days + cargo / 4000 + 1)
    capital = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    voyage = 105 * (1 + 0.3 * np.sin(2 * variant)) * fuel * sea_days + 6.3 * deadweight**0.8
    cost = capital + 40000 * deadweight**0.3 + trips * voyage
    margins = [
        length / beam - 6,
        15 - length / depth,
        19 - length / draught,
        0.45 * deadweight**0.31 - draught,
        0.7 * depth + 0.7 - draught,
        500000 - deadweight,
        deadweight - 3000,
        0.32 - froude,
        0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block) - 1 - 0.52 * depth - 0.07 * beam,
    ]
    objectives = {"transport_cost": cost / (cargo * trips), "light_ship": light_ship, "annual_cargo": cargo * trips}
    return objectives | {f"margin{i}": g for i, g in enumerate(margins)}
