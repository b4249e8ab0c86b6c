"""Write coatings.csv: 120 made-up runs of a coating process, as a laboratory might have logged them."""

import numpy as np
import pandas as pd

rng, n = np.random.default_rng(0), 120
resin, filler, solvent = (100 * rng.dirichlet([6, 3, 4], n)).round(1).T
table = pd.DataFrame({"resin": resin, "filler": filler, "solvent": (100 - resin - filler).round(1)})
table["oven"] = rng.uniform(80, 200, n).round(1)
table["layers"] = rng.integers(1, 6, n)
table["curing"] = rng.choice(["air", "heat", "UV"], n)

cured = np.exp(-(((table.oven - 150) / 60) ** 2)) * table.curing.map({"air": 0.7, "heat": 0.9, "UV": 1.0})
hardness = cured * np.sqrt(table.layers) * (resin + 1.5 * filler - 0.03 * filler**2)
cost = table.layers * (0.08 * resin + 0.01 * filler + 0.02 * solvent) + table.oven / 50 + 2 * (table.curing == "UV")
table["hardness"] = (hardness + rng.normal(0, 2, n)).clip(lower=0).round(1)
table["cost"] = cost.round(2)
table.to_csv("coatings.csv", index=False)
