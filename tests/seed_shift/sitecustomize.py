"""Shift the seed of every random generator by the number in the environment variable `SEED_SHIFT`.

`pytest --seed-shift N` loads this file, and puts its folder on PYTHONPATH so that the processes which the tests start
load it too. Equal seeds still give equal draws. NumPy and torch are patched only when something imports them, since
some tests check that they are not imported.
"""

import os
import sys
from importlib.machinery import PathFinder
from numbers import Integral
from types import SimpleNamespace

VARIABLE = "SEED_SHIFT"
STRIDE = 1_000_003  # so that a test's seeds 0, 1 and 2 do not come back under the next shift


def shifted(seed):
    """A whole number, or a list of them whose first one is shifted. Anything else stays as it is."""
    if isinstance(seed, list | tuple):
        return [shifted(seed[0]), *seed[1:]]
    return int(seed) + STRIDE * int(os.environ.get(VARIABLE, 0)) if isinstance(seed, Integral) else seed


def patch_numpy(random):
    default_rng = random.default_rng
    random.default_rng = lambda seed=None: default_rng(shifted(seed))


def patch_torch(torch):
    class Generator(torch.Generator):
        def manual_seed(self, seed):
            return super().manual_seed(shifted(seed))

    default = torch.default_generator
    torch.Generator = Generator
    torch.default_generator = SimpleNamespace(manual_seed=lambda seed: default.manual_seed(shifted(seed)))


PATCHES = {"numpy.random": patch_numpy, "torch": patch_torch}


class PatchOnImport:
    def find_spec(self, name, path=None, target=None):
        spec = PathFinder.find_spec(name, path) if name in PATCHES else None
        if spec is not None:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (execute(module), PATCHES[name](module))
        return spec


if not any(type(finder).__name__ == PatchOnImport.__name__ for finder in sys.meta_path):
    sys.meta_path.insert(0, PatchOnImport())
    for name in PATCHES.keys() & sys.modules.keys():
        PATCHES[name](sys.modules[name])
