"""No circle of imports, no use of another module's private names, and no text multiplied by a condition."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "spread_zoo"
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def imported(tree):
    """Our modules, wherever the import stands: at the top, in a function, or under TYPE_CHECKING."""
    names = {alias.name for node in nodes(tree, ast.Import) for alias in node.names}
    for node in nodes(tree, ast.ImportFrom):
        whole = {f"{node.module}.{alias.name}" for alias in node.names}
        names |= {name if name in TREES else node.module for name in whole}
    return names & TREES.keys()


def defined(tree):
    stored = [node for node in nodes(tree, ast.Name | ast.Attribute) if isinstance(node.ctx, ast.Store)]
    own = [node for node in stored if isinstance(node, ast.Name) or ast.unparse(node.value) in ("self", "cls")]
    names = {node.id if isinstance(node, ast.Name) else node.attr for node in own}
    return names | {node.name for node in nodes(tree, ast.FunctionDef | ast.ClassDef)}


def test_there_is_no_circle():
    graph = {name: imported(tree) for name, tree in TREES.items()}
    graph["spread_zoo"] = {"spread_zoo.moved"}  # it loads its exports on first use
    graph["spread_zoo.training"] -= {name for name in TREES if name.startswith("spread_zoo.kinds.")}  # likewise
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


@pytest.mark.slow
def test_private_names_stay_in_their_module():
    ours = set().union(*map(defined, TREES.values()))
    found = []
    for module, tree in TREES.items():
        imports = [node for node in nodes(tree, ast.ImportFrom) if node.module in TREES]
        found += [f"{module}: {alias.name}" for node in imports for alias in node.names if is_private(alias.name)]
        foreign = {name for name in ours - defined(tree) if is_private(name)}
        for node in nodes(tree, ast.Attribute):
            if node.attr in foreign and ast.unparse(node.value) not in ("self", "cls", "super()"):
                found.append(f"{module}:{node.lineno}: {ast.unparse(node)}")
    assert found == []


def test_no_text_is_multiplied_by_a_condition():
    def is_text(node):
        return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))

    def is_count(node):
        return isinstance(node, ast.BinOp | ast.Constant) or ast.unparse(node).startswith("len(")

    found = [
        f"{module}:{node.lineno}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in nodes(tree, ast.BinOp)
        if isinstance(node.op, ast.Mult) and is_text(node.left) and not is_count(node.right)
    ]
    assert found == []


def test_no_folder_has_more_than_twenty_source_files():
    paths = [path for top in ("spread_zoo", "scripts", "tests") for path in (PACKAGE.parent / top).rglob("*.py")]
    assert {folder for folder, count in Counter(path.parent for path in paths).items() if count > 20} == set()
