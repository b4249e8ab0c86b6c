"""MODAct's CTS1: an actuator's cost, its spare torque and the safety factor of its gears."""

from benchmarks.simulators import _modact

VARIABLES = _modact.VARIABLES
OBJECTIVES = {"cost": "min", "torque": "max", "safety": "max"}
CONSTRAINTS = _modact.CONSTRAINTS


def simulate(X, variant=0):
    return _modact.outputs("cts1", OBJECTIVES, X, variant)
