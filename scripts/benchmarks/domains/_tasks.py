"""The tasks that judge the domains' checkpoints. They were fixed before training, and nothing is tuned on them."""

import numpy as np

TASKS = 24
TRAINED_SIZES, UNSEEN_SIZES = (8, 12, 16, 21, 24, 32), (11, 14, 18, 22, 27, 30)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def filter_tasks():
    """Half pass the short wavelengths, and half the long. The stop bands lie from the ultraviolet to the infrared."""
    rng, tasks = np.random.default_rng(2027), []
    for number in range(TASKS):
        passed, transition, stopped = (_log_uniform(rng, *ends) for ends in ((1.05, 1.65), (1.025, 1.25), (1.03, 1.33)))
        stop_from = _log_uniform(rng, 350, 2000)
        pass_from = stop_from * (stopped * transition if number // 6 % 2 else 1 / (transition * passed))
        edges = np.round([pass_from, pass_from * passed, stop_from, stop_from * stopped], 1)
        indices = rng.uniform([1.9, 1.35, 1.43], [2.5, 1.6, 1.8]).round(2)
        names = ["pass_from", "pass_to", "stop_from", "stop_to", "n_high", "n_low", "n_substrate"]
        tasks.append(dict(zip(names, [*edges.tolist(), *indices.tolist()], strict=True)))
    return tasks


def filter_cases(sizes):
    """Pair each task with a number of layers."""
    return [(sizes[number % len(sizes)], task) for number, task in enumerate(filter_tasks())]


def airfoil_tasks():
    rng = np.random.default_rng(2028)
    return [
        {
            "reynolds": round(_log_uniform(rng, 1e5, 1e7), -3),
            "thickness": round(rng.uniform(0.06, 0.18), 3),
            "moment": round(rng.uniform(-0.2, 0), 3),
            "n_crit": round(rng.uniform(5, 12), 1),
        }
        for _ in range(TASKS)
    ]
