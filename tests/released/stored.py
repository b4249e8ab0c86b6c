"""Write a file of each kind that users store, and read what each holds, through public names alone.

A release's files are written once, by that release. Keep the definitions here as they are, since those files need them.
"""

import contextlib
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spread_zoo as sz
from spread_zoo.cli import main

VARIABLES = {"width": sz.Real(1, 4, True), "ribs": sz.Integer(1, 8), "metal": sz.Choice(["steel", "étain", "=tin"])}
OBJECTIVES = {"mass": "min", "load": "max"}
RUN_EVALS = 120
MISTYPED_MASS = 987.625
FIT = (
    "fit --model DiTModule --model.width 8 --model.depth 1 --model.heads 2 --data FrontData --data.problems [re21] "
    "--data.runs 1 --data.n 16 --data.steps 3 --data.steps_per_epoch 5 --data.batch_size 8 --data.validate false "
    "--trainer.logger false --trainer.enable_progress_bar false --trainer.accelerator cpu"
)


def bracket(width, ribs, metal):
    density, strength = {"steel": (7.8, 3.5), "étain": (2.7, 2.0), "=tin": (5.0, 2.9)}[metal]
    return {"mass": density * width * (5 + ribs), "load": strength * width**2 * ribs**0.5, "cost": 3.0 + ribs}


def fragile_bracket(width, ribs, metal):
    if ribs == 2:
        raise RuntimeError("the mesh broke")
    return bracket(width, ribs, metal) | ({"load": np.nan} if ribs == 7 else {})


def bracket_problem(fn):
    return sz.Problem.from_function(
        fn,
        VARIABLES,
        OBJECTIVES,
        ["cost <= 9", lambda width, ribs, metal: width - 3.8],
        equalities=lambda width, ribs, metal: width - 0.6 * ribs,
        tolerance=0.75,
        name="fragile_bracket",
    )


def run_with_gradients(state):
    return sz.solve("re21", model=None, max_evals=200, state=state)


def fin(X, T):
    return X[:, 0] * X[:, 1], np.sqrt(T[:, 0] * X[:, 1]) * np.tanh(X[:, 0])


def run_family(fn, state):
    variables = {"length": (0.1, 1), "depth": (0.1, 1)}
    family = sz.Family(fn, variables, {"wind": (1, 4)}, OBJECTIVES, backend="numpy", name="fin")
    return sz.solve_family(family, 2, 4, state=state)


def measured(designs):
    return designs.join(pd.DataFrame([bracket(**row) for row in designs[list(VARIABLES)].to_dict("records")]))


def make_study(path):
    options = {"outcomes": ["cost"], "constraints": ["cost <= 10", "width * ribs <= 28"], "ref_point": [400, 0]}
    return sz.Study(VARIABLES, OBJECTIVES, path, seed=3, n_initial=6, **options)


def _write_study(path):
    """With a correction, a repeat, an outcome, a row from elsewhere, every status, and the memory of a fit."""
    study = make_study(path)
    first = measured(study.ask(8))
    study.tell(first.assign(mass=[MISTYPED_MASS, *first.mass[1:]]))
    study.tell(first[:1])
    study.tell(pd.concat([first[1:2], first[1:2].assign(load=first.load[1] + 0.5)]))
    study.tell(measured(pd.DataFrame({"width": [1.5], "ribs": [3], "metal": ["étain"]})))
    study.tell(pd.DataFrame({"id": study.ask(4).id[:3], "mass": ["failed", "cancelled", 40.5]}))


def spring(X):
    """Two objectives for the variables of re25, which the fixture of a DiT-MOO takes."""
    return np.column_stack([X[:, 0] * X[:, 1] * X[:, 2] ** 2, X[:, 1] / X[:, 2] + 70 / X[:, 0]])


def frame_of(X):
    """Two objectives for the variables of the fixture of a model that was fine-tuned on variants."""
    return np.column_stack([X.sum(1), 1 / (1 / X).sum(1)])


def bracket_rows(X):
    """Mass and load for a batch, with NaN where there are 7 ribs."""
    results = [bracket(width, ribs, VARIABLES["metal"].options[int(metal)]) for width, ribs, metal in X]
    return np.array([[result["mass"], result["load"]] for result in results]) * np.where(X[:, [1]] == 7, np.nan, 1)


def tell_bracket(optimizer, X):
    optimizer.tell(X, bracket_rows(X), X[:, [0]] - 3.8)


# For each stored Optimizer, how a loop tells it results.
LOOPS = {
    "optimizer.pickle": tell_bracket,
    "noisy-optimizer.pickle": lambda optimizer, X: optimizer.tell(X, bracket_rows(X) + np.sin(optimizer.n_evals)),
    "library-optimizer.pickle": lambda optimizer, X: optimizer.tell(X, bracket_rows(X)),
    "dit-optimizer.pickle": lambda optimizer, X: optimizer.tell(X, spring(X)),
    "general-dit-optimizer.pickle": lambda optimizer, X: optimizer.tell(X, frame_of(X)),
    "variants-optimizer.pickle": lambda optimizer, X: optimizer.tell(X, frame_of(X)),
}
OPTIMIZER_EVALS = 100


def _optimizers():
    common = {"n": 12, "max_evals": OPTIMIZER_EVALS}
    rows = pd.MultiIndex.from_product([np.linspace(1, 4, 13), range(1, 7), ["steel", "étain"]], names=list(VARIABLES))
    library = rows.to_frame(index=False).assign(code=[f"B{row}" for row in range(len(rows))])
    frame = dict.fromkeys("abcd", (0.2, 3.0)), {"mass": "min", "stiffness": "max"}
    at_target = {"mass": "min", "load": sz.Target(30)}
    limits = ["width * ribs <= 28", "mass <= 300"]
    return {
        "optimizer.pickle": sz.Optimizer(VARIABLES, at_target, limits, seed=5, ref_point=[400, 25], **common),
        "noisy-optimizer.pickle": sz.Optimizer(VARIABLES, OBJECTIVES, model=None, noise=True, **common),
        "library-optimizer.pickle": sz.Optimizer(VARIABLES, OBJECTIVES, model=None, candidates=library, **common),
        "dit-optimizer.pickle": sz.Optimizer(
            sz.get_problem("re25").space.variables, 2, model="dit-moo-v1", effort="low", **common
        ),
        "general-dit-optimizer.pickle": sz.Optimizer(*frame, model="general-dit-v1", **common),
        "variants-optimizer.pickle": sz.Optimizer(*frame, model="variants-v1", **common),
    }


def _write_pickles(folder):
    """Each Optimizer is stored with designs that it has handed out and not yet been told."""
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    with contextlib.chdir(Path(__file__).parents[1] / "fixtures"):  # so that no model's name is a whole path
        optimizers = _optimizers()
    for name, optimizer in optimizers.items():
        for _ in range(5):
            LOOPS[name](optimizer, optimizer.ask(10))
        (folder / name).write_bytes(pickle.dumps((optimizer, optimizer.ask(3))))
    study = make_study(None)
    study.tell(measured(study.ask(8))[:7])
    stored = {
        "algorithm.pickle": minimize(get_problem("bnh"), sz.PymooAlgorithm(12), ("n_eval", 60), seed=1).algorithm,
        "study.pickle": study,
        "noisy-front.pickle": pickle.loads((folder / "noisy-optimizer.pickle").read_bytes())[0].front(),
    }
    for name, value in stored.items():
        (folder / name).write_bytes(pickle.dumps(value))


def write(folder):
    with warnings.catch_warnings(action="ignore"):
        front = sz.solve(bracket_problem(fragile_bracket), max_evals=RUN_EVALS, state=folder / "run.state")
        assert run_with_gradients(folder / "gradients.state").n_grads
        run_family(fin, folder / "family.state")
        _write_study(folder / "lab.study")
        _write_pickles(folder)
        rng = np.random.default_rng(0)
        designs = {"width": rng.uniform(1, 4, 30), "ribs": rng.integers(1, 9, 30), "metal": ["steel", "étain"] * 15}
        table = measured(pd.DataFrame(designs)).drop(columns="cost")
        proposed = sz.propose(table, OBJECTIVES, n=6, constraints="width * ribs <= 20", verbose=False)
    (folder / "front.pickle").write_bytes(pickle.dumps(front))
    (folder / "proposed.pickle").write_bytes(pickle.dumps(proposed))
    with contextlib.chdir(folder):
        assert main([*FIT.split(), "--out", "fit", "--trainer.max_epochs", "1"]) == 0
    shutil.rmtree(folder / "fit/run/data")  # only a cache


def _columns(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def _front(front):
    return {
        "frame": _columns(front.to_frame()),
        **{name: getattr(front, name).tolist() for name in ("X", "F", "G")},
        **{name: getattr(front, name) for name in ("n_evals", "n_grads", "n_failed", "feasible")},
        "variables": list(front.space.names),
        "directions": dict(front.objectives.directions),
    }


def _unpickled(front):
    return _front(front) | {
        **{name: getattr(front, name) for name in ("n_steps", "seconds", "model", "interrupted")},
        "hypervolume": front.hypervolume([400, 0]),
        "pick": int(front.pick().name),
    }


class EvaluatedAgain(BaseException):
    """An `Exception` would only count as a failed design."""


def _never_called(*arguments, **design):
    raise EvaluatedAgain


def read_front(path):
    return _unpickled(pickle.loads(path.read_bytes()))


def read_proposed(path):
    front = pickle.loads(path.read_bytes())
    prediction = front.surrogate.predict(front.X)
    return _unpickled(front) | {
        **{name: getattr(front, name).tolist() for name in ("F_std", "risk", "table_front")},
        "prediction": {name: getattr(prediction, name).tolist() for name in ("F", "F_std", "risk")},
        "errors": front.surrogate.errors,
    }


def read_run(path):
    with warnings.catch_warnings(action="ignore"):
        return _front(sz.solve(bracket_problem(_never_called), max_evals=RUN_EVALS, state=path))


def read_gradient_run(path):
    return _front(run_with_gradients(path))


def read_family_run(path):
    with warnings.catch_warnings(action="ignore"):  # of a function with other code
        run = run_family(_never_called, path)
    return {"tasks": run.tasks.tolist(), "n_evals": run.n_evals, "fronts": [_columns(f.to_frame()) for f in run.fronts]}


def _with_history(front):
    return _front(front) | {"model": front.model, "history": _columns(front.history())}


def read_optimizer(path):
    optimizer, waiting = pickle.loads(path.read_bytes())
    return _with_history(optimizer.front()) | {"told": optimizer.n_evals, "waiting": waiting.tolist()}


def read_algorithm(path):
    algorithm = pickle.loads(path.read_bytes())
    return _with_history(algorithm.front) | {"n_gen": algorithm.n_gen, "opt": algorithm.opt.get("F").tolist()}


def read_noisy_front(path):
    front = pickle.loads(path.read_bytes())
    return _with_history(front) | {"F_std": front.F_std.tolist()}


def read_study(path):
    study = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else sz.Study.open(path)
    status = study.status()
    return {
        "frame": _columns(study.to_frame()),
        "pending": study.pending().id.tolist(),
        "front": _front(study.front()),
        "counts": dict(status.counts),
        **{name: getattr(status, name).tolist() for name in ("ref_point", "results", "hypervolumes")},
    }


def read_checkpoint(path):
    config = sz.from_pretrained(path).config
    return {name: config[name] for name in ("kind", "variables", "objectives", "tasks", "training", "results")}


READERS = {
    "front.pickle": read_front,
    "proposed.pickle": read_proposed,
    "run.state": read_run,
    "gradients.state": read_gradient_run,
    "family.state": read_family_run,
    "lab.study": read_study,
    "fit": read_checkpoint,
    "study.pickle": read_study,
    "algorithm.pickle": read_algorithm,
    "noisy-front.pickle": read_noisy_front,
    **dict.fromkeys(LOOPS, read_optimizer),
}
