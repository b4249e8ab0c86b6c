"""A NumPy function with constraints and mixed variables: a bank of pressure tanks."""

import numpy as np

import spread_zoo as sz

# By the index of the metal: strength in MPa, density in kg/m³, and price per kg.
METALS = ["steel", "aluminium", "titanium"]
STRENGTH, DENSITY, PRICE = np.array([[350, 240, 830], [7850, 2700, 4430], [1.5, 4.0, 30.0]])
PRESSURE = 5.0  # MPa


def tanks(X: np.ndarray) -> dict[str, np.ndarray]:
    radius, length, wall_mm, count, metal = X.T
    metal, wall = metal.astype(int), wall_mm / 1000
    mass = count * DENSITY[metal] * 2 * np.pi * radius * (length + 2 * radius) * wall
    return {
        "cost": mass * PRICE[metal] + 200 * count,
        "volume": count * np.pi * radius**2 * (length + 4 * radius / 3),
        "mass": mass,
        "safety": STRENGTH[metal] * wall / (PRESSURE * radius),
    }


problem = sz.Problem.from_numpy(
    tanks,
    variables={
        "radius": (0.1, 0.6),
        "length": (0.5, 3.0),
        "wall_mm": sz.Choice([4, 6, 8, 12, 16, 20]),
        "count": sz.Integer(1, 6),
        "metal": sz.Choice(METALS),
    },
    objectives={"cost": "min", "volume": "max"},
    constraints=["safety >= 2", "mass <= 1500", "length >= 2 * radius"],
)

if __name__ == "__main__":
    front = sz.solve(problem, n=50, max_evals=5000)
    print(front, front.pick({"cost": 1, "volume": 2}), sep="\n")
