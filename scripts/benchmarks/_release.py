"""Run jobs on the released code. This file must not import spread_zoo, since a worker first chooses which one."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import loky

RELEASE = "5ab1b50"  # the latest
ROOT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("SPREAD_ZOO_BENCHMARK_CACHE", ROOT / "runs" / "benchmarks")).absolute()


def extracted() -> Path:
    """A folder in the cache with the release's package and weights."""
    folder = CACHE / RELEASE
    if not folder.exists():
        command = ["git", "archive", RELEASE, "spread_zoo", "checkpoints"]
        archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as draft, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(draft, RELEASE), filter="data")
            if not folder.exists():  # another run may have been quicker
                Path(draft, RELEASE).rename(folder)
    return folder


def _use(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    import spread_zoo

    if not Path(spread_zoo.__file__).is_relative_to(folder):
        raise RuntimeError(f"The worker imported {spread_zoo.__file__}, and not the package in {folder}.")


def workers(released: bool, processes: int = 1) -> loky.ProcessPoolExecutor:
    """Processes of one thread, in which `spread_zoo` is the release or this code. Jobs should return plain values."""
    folder = extracted() if released else ROOT
    return loky.ProcessPoolExecutor(processes, initializer=_use, initargs=(folder,), env={"OMP_NUM_THREADS": "1"})
