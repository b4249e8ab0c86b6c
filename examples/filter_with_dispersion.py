"""`thin-film-dit` steers a simulator that it never saw: `tmm`, with materials that disperse and absorb.

This needs `pip install tmm`.
"""

import numpy as np
import tmm

import spread_zoo as sz

TASK = {"pass_from": 500, "pass_to": 600, "stop_from": 660, "stop_to": 740}
TASK |= {"n_high": 2.2, "n_low": 1.45, "n_substrate": 1.52}
# Each index follows Cauchy's law, and equals the task's at the middle of the stop band.
DISPERSION = {"n_high": 0.1, "n_low": 0.007, "n_substrate": 0.009}
EXTINCTION = 1e-4  # of the high-index material


def spectrum(design: np.ndarray, task: dict[str, float], band: str, points: int) -> list[dict[str, float]]:
    """Return the results of `tmm` at evenly spaced wavelengths of the pass band or the stop band."""
    middle, results = (task["stop_from"] + task["stop_to"]) / 2, []
    nm = design * middle / (4 * np.resize([task["n_high"], task["n_low"]], len(design)))
    for wavelength in np.linspace(task[f"{band}_from"], task[f"{band}_to"], 2 * points + 1)[1::2]:
        high, low, glass = (task[name] + b * ((middle / wavelength) ** 2 - 1) for name, b in DISPERSION.items())
        layers = np.resize([high + 1j * EXTINCTION, low], len(design))
        results.append(tmm.coh_tmm("s", [1, *layers[::-1], glass], [np.inf, *nm[::-1], np.inf], 0, wavelength))
    return results


def problem_of(task: dict[str, float], layers: int) -> sz.Problem:
    family = sz.get_family("thin-film", n_var=layers)

    def simulate(**design: float) -> dict[str, float]:
        quarter_waves = np.array(list(design.values()))
        reflected = np.mean([one["R"] for one in spectrum(quarter_waves, task, "pass", 2 * layers)])
        leaked = np.mean([one["T"] for one in spectrum(quarter_waves, task, "stop", 12)])
        return {"reflection": np.log10(reflected + 3e-4), "leakage": np.log10(leaked + 3e-4)}

    return sz.Problem.from_function(
        simulate, family.space.variables, family.objectives.directions, ref_point=family.ref_point
    )


if __name__ == "__main__":
    problem, sampler = problem_of(TASK, 16), sz.from_pretrained("thin-film-dit").at(TASK)
    front = sz.solve(problem, 32, sampler, max_evals=80, ref_point=problem.ref_point)
    sz.get_family("thin-film", n_var=16).export(front, TASK, "stacks")
    print(front)
