"""The checkpoints that ship with the package. This module does not import torch."""

import json
import warnings
from pathlib import Path

from spread_zoo.zoo.kinds import KINDS, SAMPLER, Config, scheduler_of

_PACKED = Path(__file__).parent / "checkpoints"
# The wheel carries the checkpoints inside the package; a clone keeps them at its top.
FOLDER = _PACKED if _PACKED.is_dir() else Path(__file__).parents[2] / "checkpoints"


def list_models() -> list[str]:
    """Return the names of the checkpoints that ship with the package, which load without a network connection."""
    return sorted(path.parent.name for path in FOLDER.glob("*/config.json"))


def warn_of_folder(name: str) -> None:
    """Warn if the user, in naming a checkpoint of the zoo, may have meant a folder of the same name."""
    if (Path(name) / "config.json").is_file() and not Path(name).samefile(FOLDER / name):
        warnings.warn(
            f"{name!r} is the zoo's checkpoint, so the folder of that name was passed over. For the folder, "
            f"write './{name}'.",
            stacklevel=3,
        )


def configs() -> dict[str, Config]:
    return {name: json.loads((FOLDER / name / "config.json").read_bytes()) for name in list_models()}


def fitting(n_var: int, n_obj: int) -> dict[str, Config]:
    """Return the configs of the samplers that were trained for this size of problem."""
    samplers = {name: config for name, config in configs().items() if KINDS[config["kind"]].usage is SAMPLER}
    return {name: c for name, c in samplers.items() if (len(c["variables"]), len(c["objectives"])) == (n_var, n_obj)}


def predicts_noise(config: Config) -> bool:
    """Return whether a checkpoint predicts the noise, as in the SPREAD paper, rather than the clean design."""
    scheduler = scheduler_of(config)
    return scheduler is not None and scheduler.prediction_type == "epsilon"
