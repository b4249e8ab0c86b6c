"""Stands in for a real simulator in external_program.py: a batch reactor in which A -> product -> waste."""

import json
import sys
from math import exp

temperature, minutes, catalyst = float(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
if temperature > 400 and catalyst == "Pd":
    sys.exit("thermal runaway")
forming = {"Ni": 0.02, "Pd": 0.05}[catalyst] * exp(5000 * (1 / 350 - 1 / temperature))
spoiling = 0.001 * exp(7000 * (1 / 350 - 1 / temperature))
product = forming / (forming - spoiling) * (exp(-spoiling * minutes) - exp(-forming * minutes))
print(json.dumps({"yield": product, "energy": (temperature - 293) * (1 + minutes / 60)}))
