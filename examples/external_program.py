"""An external program as the simulator, on two processes, in a run that survives a kill."""

import json
import subprocess
import sys
from pathlib import Path

import spread_zoo as sz

SIMULATOR = [sys.executable, "-S", str(Path(__file__).with_name("simulator.py"))]


def simulate(temperature: float, minutes: float, catalyst: str) -> dict[str, float]:
    """If the program fails or hangs, this raises, and the sampler counts the design as failed."""
    command = [*SIMULATOR, str(temperature), str(minutes), catalyst]
    return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)


problem = sz.Problem.from_function(
    simulate,
    variables={"temperature": (300, 420), "minutes": sz.Real(1, 600, log=True), "catalyst": sz.Choice(["Ni", "Pd"])},
    objectives={"yield": "max", "energy": "min"},
)

if __name__ == "__main__":
    front = sz.solve(problem, n=20, max_evals=160, workers=2, state="reactor.state")
    print(front, front.pick(), sep="\n")
