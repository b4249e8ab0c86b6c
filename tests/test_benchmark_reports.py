"""The benchmarks' cache, and how they count wins."""

import importlib
import runpy

import numpy as np
import pytest

BENCHMARK = """
from benchmarks._cache import kept, kept_for_peer

def unused():
    from benchmarks._helper import anything

calls, problem = [], [1.0]

@kept
def ours(job):
    calls.append("ours")
    return job

@kept_for_peer("pymoo", lambda job: problem)
def theirs(job):
    calls.append("theirs")
    return job
"""
FILES = {
    "spread_zoo/engine/engine.py": "",
    "checkpoints/general/model.safetensors": "",
    "checkpoints/general/README.md": "",
    "bench/race.py": BENCHMARK,
    "bench/_cache.py": "",
    "bench/_helper.py": "from benchmarks import _deeper\n",
    "bench/_deeper.py": "",
    "bench/unrelated.py": "",
}


@pytest.fixture
def load(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return lambda name: importlib.import_module(f"benchmarks.{name}")


@pytest.fixture
def measured(load, tmp_path, monkeypatch):
    """Runs a small benchmark on a small package, whose results are already kept. Says which sides ran."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(load("_cache"), "PACKAGE", tmp_path / "spread_zoo")
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def run(job=1, problem=1.0):
        scope = runpy.run_path("bench/race.py")
        scope["problem"][0] = problem
        assert scope["ours"](job) == scope["theirs"](job) == job
        return scope["calls"]

    assert run() == ["ours", "theirs"]
    return run


@pytest.mark.parametrize(
    "changed, again",
    [
        ("spread_zoo/engine/engine.py", ["ours"]),
        ("spread_zoo/new.py", ["ours"]),
        ("checkpoints/general/model.safetensors", ["ours"]),
        ("bench/race.py", ["ours", "theirs"]),
        ("bench/_deeper.py", ["ours", "theirs"]),
        ("bench/unrelated.py", []),
        ("checkpoints/general/README.md", []),
    ],
)
def test_a_change_of_code_measures_anew_only_what_it_touches(changed, again, measured, tmp_path):
    with (tmp_path / changed).open("a") as file:
        file.write("# changed\n")
    assert measured() == again
    assert measured() == []


def test_another_job_problem_or_library_version_is_measured_anew(measured, load, monkeypatch):
    assert measured(job="1") == ["ours", "theirs"]
    assert measured(problem=2.0) == ["theirs"]
    installed = load("_cache").version
    monkeypatch.setattr(load("_cache"), "version", lambda name: "99" if name == "torch" else installed(name))
    assert measured() == ["ours"]
    monkeypatch.setattr(load("_cache"), "version", lambda name: "99")
    assert "theirs" in measured()


def test_a_hair_is_a_tie(load):
    tally = load("_verdicts").tally
    assert tally([1 + 1e-12, 0.995, np.nan, 1.02, np.inf, 0.9], 0.01) == "2 / 3 / 1"
    assert tally([0.5, 0.6, 1.05, 1.34], 0.05, lower_wins=True) == "2 / 1 / 1"


def test_a_summary_gives_the_median_and_marks_what_was_tuned_on(load):
    cases = [("zdt1", 30, 2), ("uf1", 30, 2), ("wfg4", 12, 3)]
    rows = load("solving.general").summarised(cases, {"to pymoo": np.array([[0.001] * 2, [0.999] * 2, [1.0] * 2])})
    assert [(row["Problem"], row["2,000: to pymoo"]) for row in rows[2:]] == [
        ("wfg4, d = 12, m = 3 (tuned on)", "1.00"),
        ("Median", "1.00"),
        ("Median without those tuned on", "0.50"),
        ("Geometric mean", "0.10"),
        ("Wins / ties within 5 % / losses", "1 / 2 / 0"),
    ]
