"""The peers of a campaign. Each returns its designs in order, and its CPU seconds."""

import logging
import time
import warnings

import numpy as np
import torch

from benchmarks._cache import kept_for_peer
from benchmarks._campaigns import BATCH, BENT_BUDGET, BUDGET, make
from benchmarks.simulators import Simulator, feasible

FIRST = 10  # Sobol designs before BoTorch's models: as many as Optuna starts with


def _given(name: str, seed: int) -> np.ndarray:
    simulator = make(name)
    return np.hstack(simulator.values(simulator.designs(np.linspace(0.2, 0.8, 3 * simulator.n_var).reshape(3, -1))))


def _optuna(sampler: str, name: str, seed: int) -> tuple[np.ndarray, float]:
    import optuna
    from optuna.distributions import FloatDistribution, IntDistribution

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    simulator, started = make(name, seed), time.process_time()
    study = optuna.create_study(
        directions=["minimize"] * simulator.n_obj, sampler=getattr(optuna.samplers, sampler)(seed=seed)
    )
    kinds = zip(simulator.variables, simulator.whole, simulator.low, simulator.high, strict=True)
    ranges = {key: (IntDistribution if whole else FloatDistribution)(low, high) for key, whole, low, high in kinds}
    designs = []
    for _ in range(BUDGET // BATCH):
        with warnings.catch_warnings(action="ignore"):
            trials = [study.ask(ranges) for _ in range(BATCH)]
        designs.append(np.array([[trial.params[key] for key in ranges] for trial in trials], float))
        for trial, f, g in zip(trials, *simulator.values(designs[-1]), strict=True):
            if np.isnan(f).any():
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
                continue
            for j, excess in enumerate(g):
                trial.set_constraint(f"g{j}", float(excess))
            study.tell(trial, list(f))
    return np.vstack(designs), time.process_time() - started


@kept_for_peer("optuna", _given)
def gp_sampler(name: str, seed: int) -> tuple[np.ndarray, float]:
    return _optuna("GPSampler", name, seed)


@kept_for_peer("optuna", _given)
def tpe(name: str, seed: int) -> tuple[np.ndarray, float]:
    return _optuna("TPESampler", name, seed)


def _qlognehvi_batch(simulator: Simulator, X: np.ndarray, F: np.ndarray, G: np.ndarray) -> np.ndarray:
    """The default model, sampler and reference point. The optimiser has no defaults: these are its tutorials'."""
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
    from gpytorch.mlls import ExactMarginalLogLikelihood

    worked, m = np.isfinite(F).all(1), simulator.n_obj
    U, F, G = torch.from_numpy(simulator.unit(X[worked])), F[worked], G[worked]
    G = G / np.maximum(G.std(0), 1e-12)  # its smoothing of constraints assumes a scale of about 1
    model = SingleTaskGP(U, torch.from_numpy(np.hstack([-F, G])))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    met = feasible(F, G)
    best = torch.from_numpy(-F[met] if met.any() else -F)
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        infer_reference_point(best[is_non_dominated(best)]),
        U,
        objective=IdentityMCMultiOutputObjective(list(range(m))),
        constraints=[lambda Y, j=m + j: Y[..., j] for j in range(G.shape[1])] or None,
        prune_baseline=True,
    )
    box = torch.stack([torch.zeros_like(U[0]), torch.ones_like(U[0])])
    batch, _ = optimize_acqf(acquisition, box, BATCH, 10, 512, {"maxiter": 200}, sequential=True)
    return simulator.designs(batch.numpy())


@kept_for_peer("botorch", _given)
def qlognehvi(name: str, seed: int) -> tuple[np.ndarray, float]:
    torch.manual_seed(seed)
    simulator, started = make(name, seed), time.process_time()
    sobol = torch.quasirandom.SobolEngine(simulator.n_var, scramble=True, seed=seed)
    X, F, G = (
        np.empty((0, simulator.n_var)),
        np.empty((0, simulator.n_obj)),
        np.empty((0, len(simulator.constraints))),
    )
    while len(X) < BUDGET:
        if len(X) < FIRST or np.isfinite(F).all(1).sum() < 3:
            batch = simulator.designs(sobol.draw(BATCH, dtype=torch.float64).numpy())
        else:
            with warnings.catch_warnings(action="ignore"):
                batch = _qlognehvi_batch(simulator, X, F, G)
        X, F, G = (np.vstack(pair) for pair in zip((X, F, G), (batch, *simulator.values(batch)), strict=True))
    return X, time.process_time() - started


@kept_for_peer("ax-platform", _given)
def ax(name: str, seed: int) -> tuple[np.ndarray, float]:
    """Ax's `Client` with its default generation strategy."""
    from ax.api.client import Client
    from ax.api.configs import RangeParameterConfig

    logging.disable(logging.WARNING)
    simulator, started = make(name, seed), time.process_time()
    kinds = zip(simulator.variables, simulator.whole, simulator.low.tolist(), simulator.high.tolist(), strict=True)
    client = Client(random_seed=seed)
    client.configure_experiment(
        [RangeParameterConfig(key, (low, high), "int" if whole else "float") for key, whole, low, high in kinds]
    )
    objectives, limits = [f"f{j}" for j in range(simulator.n_obj)], [f"g{j}" for j in range(len(simulator.constraints))]
    client.configure_optimization(", ".join(f"-{key}" for key in objectives), [f"{key} <= 0" for key in limits])
    designs: list[list[float]] = []
    while len(designs) < BENT_BUDGET:
        with warnings.catch_warnings(action="ignore"):
            trials = client.get_next_trials(min(BATCH, BENT_BUDGET - len(designs)))
        if not trials:
            raise RuntimeError(f"Ax proposed nothing on {name} after {len(designs)} experiments.")
        for index, trial in trials.items():
            designs.append([trial[key] for key in simulator.variables])
            values = np.hstack(simulator.values(np.array(designs[-1:], float)))[0]
            if np.isnan(values).any():
                client.mark_trial_failed(index)
            else:
                client.complete_trial(index, dict(zip(objectives + limits, values.tolist(), strict=True)))
    return np.array(designs, float), time.process_time() - started
