"""Write a file of each kind that users store, and read what each holds, through public names alone.

A release's files are written once, by that release. Keep the definitions here as they are, since those files need them.
"""

import contextlib
import pickle
import shutil
import warnings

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
    )


def run_with_gradients(state):
    return sz.solve("re21", model=None, max_evals=200, state=state)


def fin(X, T):
    return X[:, 0] * X[:, 1], np.sqrt(T[:, 0] * X[:, 1]) * np.tanh(X[:, 0])


def run_family(fn, state):
    family = sz.Family(fn, {"length": (0.1, 1), "depth": (0.1, 1)}, {"wind": (1, 4)}, OBJECTIVES, backend="numpy")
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


def write(folder):
    with warnings.catch_warnings(action="ignore"):
        front = sz.solve(bracket_problem(fragile_bracket), max_evals=RUN_EVALS, state=folder / "run.state")
        assert run_with_gradients(folder / "gradients.state").n_grads
        run_family(fin, folder / "family.state")
        _write_study(folder / "lab.study")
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


def _never_called(*arguments, **design):
    raise SystemExit("A stored evaluation was made again.")  # an Exception would only count as a failure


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
    run = run_family(_never_called, path)
    return {"tasks": run.tasks.tolist(), "n_evals": run.n_evals, "fronts": [_columns(f.to_frame()) for f in run.fronts]}


def read_study(path):
    study = sz.Study.open(path)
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
}
