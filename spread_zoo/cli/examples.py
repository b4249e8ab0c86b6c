"""`spread-zoo examples`"""

import shutil
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from spread_zoo.utils.files import make_folder

HELP = "Copy the files that the manual uses: example programs, training configs and launchers."
PATTERNS = ("examples/*.py", "configs/**/*.yaml", "scripts/fit-*")

_PACKED = Path(__file__).parent / "manual"
# The wheel carries them inside the package; a clone keeps them at its top.
SOURCE = _PACKED if _PACKED.is_dir() else Path(__file__).parents[2]


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default=".", help="where they go, by default here; no file is replaced")


def run(arguments: Namespace) -> None:
    folder = Path(arguments.folder).expanduser()
    names = [path.relative_to(SOURCE) for pattern in PATTERNS for path in SOURCE.glob(pattern)]
    new = [name for name in names if not (folder / name).exists()]
    for name in new:
        make_folder((folder / name).parent)
        shutil.copy(SOURCE / name, folder / name)
    kept = f" {len(names) - len(new)} were there already, and stay as they are." if new != names else ""
    print(
        f"Copied {len(new)} files into examples/, configs/ and scripts/ of {folder.resolve()}.{kept}", file=sys.stderr
    )
