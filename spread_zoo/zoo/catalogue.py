"""The checkpoints that ship with the package. Reading this needs no torch."""

import json
import warnings
from pathlib import Path
from typing import Any

from spread_zoo.zoo.kinds import KINDS, SAMPLER

_PACKED = Path(__file__).parent / "checkpoints"
# The wheel carries the checkpoints inside the package; a clone keeps them at its top.
FOLDER = _PACKED if _PACKED.is_dir() else Path(__file__).parents[2] / "checkpoints"


def list_models() -> list[str]:
    """The names that `from_pretrained` loads with no network."""
    return sorted(path.parent.name for path in FOLDER.glob("*/config.json"))


def warn_of_folder(name: str) -> None:
    """Warn if the user, in naming a checkpoint of the zoo, may have meant a folder of the same name."""
    if (Path(name) / "config.json").is_file() and not Path(name).samefile(FOLDER / name):
        warnings.warn(
            f"{name!r} is the zoo's checkpoint, so the folder of that name was passed over. For the folder, "
            f"write './{name}'.",
            stacklevel=3,
        )


def configs() -> dict[str, dict[str, Any]]:
    return {name: json.loads((FOLDER / name / "config.json").read_bytes()) for name in list_models()}


def fitting(n_var: int, n_obj: int) -> dict[str, dict[str, Any]]:
    """The checkpoints that can sample a problem of this size."""
    return {
        name: config
        for name, config in configs().items()
        if KINDS[config["kind"]].role is SAMPLER
        and (len(config["variables"]), len(config["objectives"])) == (n_var, n_obj)
    }


def predicts_noise(config: dict[str, Any]) -> bool:
    """Whether a denoiser of the zoo predicts the noise, as in the SPREAD paper."""
    return config["scheduler"]["prediction_type"] == "epsilon"
