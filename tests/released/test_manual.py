"""The examples of each release's manual still run, word for word."""

import re
import runpy
import shlex

import pytest

from spread_zoo.cli import main
from tests.released.records import RELEASES, each, unpack_manual

pytestmark = pytest.mark.slow


def is_in(page, language, code):
    """Whether a page has this block of Python, or each of these commands in a block that runs."""
    blocks = re.findall(rf"```{language}\n(.*?)```", page, re.S)
    return code in blocks if language == "python" else set(code.splitlines()) <= set("".join(blocks).splitlines())


@pytest.mark.parametrize("version, page, blocks", each("manual", "pages"))
def test_a_released_page_runs(version, page, blocks, root):
    text = "".join(today.read_text() for today in (root / "README.md", *root.glob("docs/*.md")))
    changed = [place for place, block in enumerate(blocks) if not is_in(text, *block)]
    if not changed:
        pytest.skip("today's manual still has this code, and test_docs.py runs it")
    unpack_manual(version)
    runpy.run_path("examples/make_table.py")
    scope = {"__name__": "__main__"}
    for language, code in blocks[: changed[-1] + 1]:  # test_docs.py runs those after it
        if language == "python":
            exec(code, scope)
            continue
        for line in code.splitlines():
            if line.startswith("spread-zoo "):
                assert main(shlex.split(line)[1:]) == 0, line


@pytest.mark.parametrize("name", ["torch_function", "constrained_numpy"])  # external_program is too slow
@pytest.mark.parametrize("version", RELEASES)
def test_a_released_example_finds_a_front(version, name):
    unpack_manual(version)
    front = runpy.run_path(f"examples/{name}.py", run_name="__main__")["front"]
    assert len(front) > 1 and front.feasible
