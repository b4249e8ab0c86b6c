"""The zoo's checkpoints for any size, read without `from_pretrained`: importing torch takes longer than most runs."""

from functools import cache
from typing import Any

import numpy as np
import safetensors.numpy

from spread_zoo.kinds.general.proposer import InContext
from spread_zoo.kinds.general_dit.network import Denoiser
from spread_zoo.kinds.general_dit.refinement import Refined
from spread_zoo.zoo import catalogue
from spread_zoo.zoo.reading import CONFIG, WEIGHTS, read_config, read_verified

GENERAL, GENERAL_DIT = "general", "general-dit"


@cache
def _read(name: str) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    folder = catalogue.FOLDER / name
    config = read_config(folder / CONFIG, name)
    return read_verified(config, folder / WEIGHTS, name, safetensors.numpy.load), config["architecture"]


def general() -> InContext:
    weights, architecture = _read(GENERAL)
    return InContext(weights, architecture["rows"])


def beside_general(denoiser: Denoiser) -> Refined:
    """A DiT-MOO for any size needs the local models. Where they do not run, `general` is all there is."""
    one_pass = general()
    return Refined(one_pass.weights, one_pass.rows, denoiser)


def general_dit() -> Refined:
    weights, architecture = _read(GENERAL_DIT)
    return beside_general(Denoiser(weights, architecture["heads"]))
