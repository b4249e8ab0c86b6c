"""Results kept under runs/benchmarks/, so that a long benchmark resumes. A result serves only the code that made it."""

import functools
import hashlib
import inspect
import pickle
import re
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import spread_zoo
from spread_zoo.utils.files import replacing

FOLDER = Path("runs/benchmarks")
PACKAGE = Path(spread_zoo.__file__).parent
OUR_LIBRARIES = ("numpy", "scipy", "torch", "moocore", "pymoo")
_IMPORT = re.compile(r"^\s*from benchmarks((?:\.\w+)*) import (\w+)", re.M)

Measure = Callable[..., Any]


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.read_bytes() if isinstance(part, Path) else str(part).encode()).digest())
    return digest.hexdigest()[:16]


def _benchmark_files(fn: Measure) -> list[Path]:
    """The file that defines `fn`, and the benchmark files that it imports, however indirectly."""
    files = [Path(inspect.getfile(fn))]
    top = next(folder for folder in files[0].parents if (folder / "_cache.py").exists())
    for path in files:
        for module, name in _IMPORT.findall(path.read_text()):
            parts = [*filter(None, module.split(".")), name]
            for file in (Path(f"{top.joinpath(*some)}.py") for some in (parts[:-1], parts) if some):
                if file.exists() and file not in files:
                    files.append(file)
    return files


def _package_files() -> list[Path]:
    zoo = PACKAGE.parent / "checkpoints"
    return sorted([*PACKAGE.rglob("*.py"), *zoo.glob("*/model.safetensors"), *zoo.glob("*/config.json")])


def _keeping(fn: Measure, code: str, inputs: Measure | None = None) -> Measure:
    """The result has `is_kept(*job)`."""

    def place(*job: Any) -> Path:
        given = [] if inputs is None else [f"{value:.6g}" for value in np.ravel(inputs(*job))]
        return FOLDER / fn.__name__ / code / f"{_digest([*map(repr, job), *given])}.pickle"

    @functools.wraps(fn)
    def remembering(*job: Any) -> Any:
        path = place(*job)
        if not path.exists():
            result = fn(*job)
            with replacing(path) as draft:
                draft.write_bytes(pickle.dumps(result))
        return pickle.loads(path.read_bytes())

    remembering.is_kept = lambda *job: place(*job).exists()
    return remembering


def kept(fn: Measure) -> Measure:
    """Keep a result of ours until the package's source, weights or libraries, or the benchmark's code, change."""
    return _keeping(fn, _digest([*_package_files(), *map(version, OUR_LIBRARIES), *_benchmark_files(fn)]))


def kept_for_peer(peer: str, inputs: Measure) -> Callable[[Measure], Measure]:
    """Keep a peer's result until its version or the benchmark's code changes, whatever happens to our package.

    The peer's problem may be ours all the same. So `inputs(*job)` gives numbers that change if the problem does.
    """
    return lambda fn: _keeping(fn, _digest([version(peer), *_benchmark_files(fn)]), inputs)
