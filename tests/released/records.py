"""The records of all releases."""

import json
from pathlib import Path

import pytest

RELEASES = {path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/interface.json"))}


def record(version, name):
    return json.loads((RELEASES[version] / f"{name}.json").read_text())


def each(name, part=None):
    """A test case for each entry of a record, in each release: the version, the key and the value."""
    records = {version: record(version, name) for version in RELEASES}
    return [
        pytest.param(version, key, value, id=f"{version}-{key}")
        for version, whole in records.items()
        for key, value in (whole[part] if part else whole).items()
    ]


def unpack_manual(version):
    """Write the release's examples and configs into the working folder."""
    for name, text in record(version, "manual")["files"].items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
