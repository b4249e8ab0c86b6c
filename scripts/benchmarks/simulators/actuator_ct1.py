"""MODAct's CT1: an actuator's cost against its spare torque."""

from benchmarks.simulators import _modact

VARIABLES = _modact.VARIABLES
OBJECTIVES = {"cost": "min", "torque": "max"}
CONSTRAINTS = _modact.CONSTRAINTS


def simulate(X, variant=0):
    return _modact.outputs("ct1", OBJECTIVES, X, variant)
