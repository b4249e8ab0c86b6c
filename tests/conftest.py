import os
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings

# Two test processes share the machine; more threads than cores only make them wait for one another.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]
# These run first, so that neither test process is left alone with a long file at the end.
FIRST = (
    "tests/training/",
    "tests/teaching/",
    "tests/offline/",
    "tests/test_",
    "tests/zoo/",
    "tests/kinds/",
    "tests/parametric/",
)


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, metavar="N", help="run every test with other random seeds")


def pytest_configure(config):
    config.addinivalue_line("markers", "stored_draws: compares with stored random draws, so its seed is never shifted")
    config.addinivalue_line("markers", 'slow: takes about a second or more, so the quick tier (-m "not slow") skips it')
    if shift := config.getoption("--seed-shift"):
        folder = ROOT / "tests/seed_shift"
        os.environ["SEED_SHIFT"] = str(shift)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
        import_module("tests.seed_shift.sitecustomize")


@pytest.fixture(autouse=True)
def _keep_the_seed_of_stored_draws(request, monkeypatch):
    if request.node.get_closest_marker("stored_draws"):
        monkeypatch.delenv("SEED_SHIFT", raising=False)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(FIRST))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture
def untrained_inverse_model(monkeypatch):
    """For a test of `solve_family` that never asks the returned model, whose fit takes most of a short run."""
    monkeypatch.setattr("spread_zoo.parametric.solve.FINAL_STEPS", 2)
