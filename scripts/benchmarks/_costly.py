"""SPREAD's Table 8, and BoTorch's qLogNEHVI and Optuna's TPE on it."""

import time
import warnings

import numpy as np
import torch

import spread_zoo as sz
from benchmarks._cache import kept, kept_for_peer
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.problems.space import latin_hypercube

NAMES = ("zdt1", "zdt2", "zdt3", "dtlz2", "dtlz5", "dtlz7", "branin-currin", "penicillin", "re41")
BATCH, BATCHES, SEEDS = 5, 20, range(3)
CAP = 150  # seconds for a run of BoTorch, after which it starts no further batch


def make(name: str) -> sz.Problem:
    problem = sz.get_problem(name, n_var=20 if name[:3] in ("zdt", "dtl") else None)
    if name == "re41":
        problem.ref_point = np.array([45.4872, 4.5114, 13.3394, 10.3942])
    return problem


def initial(problem: sz.Problem, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The same start for every method."""
    X = problem.space.decode(latin_hypercube(n, problem.n_var, np.random.default_rng(seed)))
    return X, problem.evaluate(X)


@kept
def best_volume(name: str) -> float:
    """Stands in for the true front's hypervolume: that of all the fronts of a long run with 2,000 points."""
    problem, fronts = make(name), []
    sz.solve(problem, 2000, model=None, steps=50, ref_point=problem.ref_point, callback=fronts.append)
    return hypervolume(np.vstack([front.F for front in fronts[-10:]]), problem.ref_point)


def qlognehvi(problem: sz.Problem, X: np.ndarray, F: np.ndarray) -> np.ndarray:
    """BoTorch's next batch, with its default model."""
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    U = torch.from_numpy(problem.space.encode(X))
    with warnings.catch_warnings(action="ignore"):
        model = SingleTaskGP(U, -torch.from_numpy(F))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            model, list(-problem.ref_point), U, SobolQMCNormalSampler(torch.Size([32])), prune_baseline=True
        )
        box = torch.stack([torch.zeros_like(U[0]), torch.ones_like(U[0])])
        batch, _ = optimize_acqf(acquisition, box, BATCH, 4, 256, {"maxiter": 50}, sequential=True)
    return problem.space.decode(batch.numpy())


def _given(name: str, start: int, seed: int) -> np.ndarray:
    """What a peer takes from our package: its start, the values there, and the reference point."""
    problem = make(name)
    return np.append(np.hstack(initial(problem, start, seed)), problem.ref_point)


@kept_for_peer("botorch", _given)
def botorch_run(name: str, start: int, seed: int) -> np.ndarray:
    """The objectives of every design, in order."""
    torch.manual_seed(seed)
    problem, started = make(name), time.process_time()
    X, F = initial(problem, start, seed)
    while len(X) < start + BATCH * BATCHES and time.process_time() - started < CAP:
        batch = qlognehvi(problem, X, F)
        X, F = np.vstack([X, batch]), np.vstack([F, problem.evaluate(batch)])
    return F


@kept_for_peer("optuna", _given)
def optuna_run(name: str, start: int, seed: int) -> np.ndarray:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = make(name)
    space, directions = problem.space, ["minimize"] * problem.n_obj
    study = optuna.create_study(directions=directions, sampler=optuna.samplers.TPESampler(seed=seed))
    ranges = {n: optuna.distributions.FloatDistribution(v.low, v.high) for n, v in space.variables.items()}
    for x, f in zip(*initial(problem, start, seed), strict=True):
        design = dict(zip(space.names, x, strict=True))
        study.add_trial(optuna.trial.create_trial(params=design, distributions=ranges, values=list(f)))
    for _ in range(BATCHES):
        trials = [study.ask(ranges) for _ in range(BATCH)]
        for trial, f in zip(trials, problem.evaluate([list(t.params.values()) for t in trials]), strict=True):
            study.tell(trial, list(f))
    return np.array([trial.values for trial in study.trials])
