"""What each release offered, which every later commit keeps. scripts/snapshot_release.py writes a release's folder.

A failure here is a break for somebody's program or file: mend the package, and leave the record as it is.
"""

import pytest


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
