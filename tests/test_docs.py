"""The examples, and the code in the docs: `python` blocks, and the commands of `sh` blocks.

A `python hub` block runs against the loopback hub, in test_hub.py.
"""

import os
import re
import runpy
import shlex
import warnings
from pathlib import Path

import pytest

import spread_zoo as sz
from spread_zoo.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.S)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("configs", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)


def run_command(program, *words):
    if program == "python":
        (script,) = words
        runpy.run_path(script, run_name="__main__")
    else:
        assert program == "spread-zoo" and main(words) == 0, words


@pytest.mark.filterwarnings("ignore:Now outside the bounds")  # an example narrows a study, as its page explains
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page):
    if page.name != "README.md":  # which must show every step from a fresh clone
        runpy.run_path("examples/make_table.py")
    scope = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(code, scope)
        else:
            for line in code.splitlines():
                run_command(*shlex.split(line, comments=True))


def test_the_readme_puts_its_commands_on_the_path_before_it_uses_them():
    readme = (ROOT / "README.md").read_text()
    assert readme.index("scripts/setup") < readme.index("source .venv/bin/activate") < BLOCK.search(readme).start()
    assert all(os.access(ROOT / script, os.X_OK) for script in re.findall(r"^scripts/\S+", readme, re.M))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]+))?\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text(errors="replace")  # it may be a picture
        headings = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in re.findall(r"^#+ (.*)", text, re.M)]
        assert not anchor or anchor in headings


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")["front"]


def test_the_torch_example_beats_a_uniform_beam():
    mass, sag = example("torch_function.py").pick()[["mass_kg", "sag_mm"]]
    assert sag < 0.7 * 1000 * 4 * 1000 / (210e9 * 0.05 * (mass / 7850 / 0.05) ** 3)


def test_the_numpy_example_meets_its_constraints():
    front = example("constrained_numpy.py")
    assert len(front) == 50 and front.G.shape == (50, 3) and (front.G <= 0).all()


def test_the_external_program_example_survives_its_failures():
    with warnings.catch_warnings(action="ignore"):  # a run need not meet a failure by itself
        scope = runpy.run_path(str(ROOT / "examples/external_program.py"), run_name="__main__")
    assert scope["front"].n_evals == 160 and scope["front"].F[:, 0].max() > 0.9
    with pytest.warns(UserWarning, match="CalledProcessError"):
        assert sz.solve(scope["problem"], max_evals=4, start=[[410, 60, 1]]).n_failed
