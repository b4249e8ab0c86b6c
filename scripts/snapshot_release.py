"""Record what a release offers in tests/released/<version>/, for the tests that hold every later commit to it.

Run it once, in a clone at the release's commit:  .venv/bin/python scripts/snapshot_release.py
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import spread_zoo as sz

CLONE = Path(__file__).resolve().parents[1]
RELEASE = Path(sz.__file__).parents[1]
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.S)


def manual() -> dict[str, Any]:
    """The code of each page, and the files that it uses."""
    pages = {page.name: BLOCK.findall(page.read_text()) for page in [RELEASE / "README.md", *RELEASE.glob("docs/*.md")]}
    files = sorted([*RELEASE.glob("examples/*.py"), *RELEASE.glob("configs/**/*.yaml")])
    return {
        "pages": {name: blocks for name, blocks in sorted(pages.items()) if blocks},
        "files": {path.relative_to(RELEASE).as_posix(): path.read_text() for path in files},
    }


def snapshot(folder: Path) -> None:
    from tests.released import interface, stored

    objects = interface.returned(RELEASE / "tests/fixtures/surrogate-v1")
    configs = sorted(RELEASE.glob("configs/**/*.yaml"))
    offered = {
        "exports": interface.exports(),
        "members": {kind: interface.members(kind, value) for kind, value in objects.items()},
        "models": sz.list_models(),
        "problems": [line.split()[0] for line in interface.printed("list", "--problems").splitlines()[1:]],
        "commands": interface.commands(),
        "fit flags": interface.fit_flags(),
        "configs": {path.relative_to(RELEASE).as_posix(): interface.parsed_config(path) for path in configs},
    }
    with tempfile.TemporaryDirectory() as name:  # Lightning records its folder, and reading a state may write to it
        scratch = Path(name)
        stored.write(scratch)
        shutil.copytree(scratch, folder / "files", ignore=shutil.ignore_patterns(".lock"))
        contents = {file: read(scratch / file) for file, read in stored.READERS.items()}
    for name, record in {"interface": offered, "manual": manual(), "contents": contents}.items():
        (folder / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    sys.path.append(str(CLONE))
    destination = CLONE / "tests/released" / sz.__version__
    if destination.exists():
        raise SystemExit(f"{destination} exists, and a release's record never changes. Raise the version first.")
    destination.mkdir()
    try:
        snapshot(destination)
    except BaseException:
        shutil.rmtree(destination)
        raise
