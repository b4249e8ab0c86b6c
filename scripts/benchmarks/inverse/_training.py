"""Train an inverse model with the defaults of `spread-zoo fit`, and look designs up in the same training data."""

import numpy as np

from benchmarks.inverse._gaps import DESIGNS
from benchmarks.inverse._physics import unseen_tasks
from spread_zoo.teaching.held_out import held_out_pairs
from spread_zoo.training import DDPMModule
from spread_zoo.training.console import quietly
from spread_zoo.training.fitting import MAX_EPOCHS
from spread_zoo.training.trainer import TRAINER_DEFAULTS, build_trainer


def fitted(data, module=None, epochs=MAX_EPOCHS):
    module = module or DDPMModule()
    with quietly():
        options = TRAINER_DEFAULTS | {"max_epochs": epochs, "enable_progress_bar": False, "devices": 1}
        build_trainer(options, [], 0.99, 0, None, alone=True).fit(module, data)
    return module.to_pretrained()


def looked_up(data, name):
    """For each unseen task and preference, the design of the nearest training example."""
    tasks = data.tasks.encode(unseen_tasks(name))
    return np.split(data.space.decode(held_out_pairs(tasks, DESIGNS, data.members[0].lessons.pairs).U), len(tasks))
