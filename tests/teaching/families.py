"""Small families whose best designs are known, and a short training."""

import numpy as np
import torch
from pytorch_lightning import Trainer

import spread_zoo as sz
from spread_zoo.training import DDPMModule
from spread_zoo.training.console import quietly

VARIABLES = {"x": (0, 1), "y": (-1, 1), "z": (0, 1)}
TASKS = {"load": (0.3, 0.7)}
OBJECTIVES = {"left": "min", "right": "min"}
QUICK = {"batch_size": 128, "steps_per_epoch": 300}


def twins(x, y, z, load, shift=0.0):
    """The best designs have any x, z = load + shift, and y = ±load: two modes with an impossible design between."""
    miss = 4 * (abs(y) - load) ** 2 + 4 * (z - load - shift) ** 2
    return {"left": x + miss, "right": 1 - x + miss, "gap": abs(y)}


def batched(X, T):
    return twins(*X.T, T[:, 0])


def family(kind="torch", constraints="gap >= 0.15", fn=twins, **options):
    if kind == "keywords":
        return sz.Family.from_function(fn, VARIABLES, TASKS, OBJECTIVES, constraints, name="twins", **options)
    return sz.Family(batched, VARIABLES, TASKS, OBJECTIVES, constraints, backend=kind, name="twins", **options)


def misses(X, load, shift=0.0):
    values = twins(*X.T, load, shift)
    return (values["left"] + values["right"] - 1) / 2


def fitted(data, module=None, epochs=3, **options):
    module = module or DDPMModule(64, 3)
    bare = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}
    with quietly():
        options = bare | {"max_epochs": epochs, "gradient_clip_val": 1.0, "enable_model_summary": False} | options
        Trainer(**options).fit(module, data)
    return module.to_pretrained()


def check(model, load=0.42, near=0.01, shift=0.0):
    X = model.predict({"load": load}, 200)
    assert np.median(misses(X, load, shift)) < near
    assert X[:20, 0].mean() < 0.2 and X[-20:, 0].mean() > 0.8
    return X


class Residual(torch.nn.Module):
    """A user's network."""

    def __init__(self, n_var, n_condition):
        super().__init__()
        self.first, self.second = torch.nn.Linear(n_var + 1 + n_condition, 48), torch.nn.Linear(48, 48)
        self.last = torch.nn.Linear(48, n_var)

    def forward(self, x, t, condition):
        assert t.shape == (len(x), 1)
        hidden = self.first(torch.cat([x, t, condition], 1)).tanh()
        return self.last(hidden + self.second(hidden).tanh())
