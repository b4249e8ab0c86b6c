"""Any text gives either a constraint or a clear error, and a constraint has the same truth value as in Python."""

import ast
import builtins
import pickle
import random
from contextlib import suppress

import numpy as np
import torch

import spread_zoo as sz
from spread_zoo.constraints.formulas import relations
from spread_zoo.constraints.region import Region
from spread_zoo.spaces.space import Space
from tests.constraints.constraint_texts import VARIABLES, constraint, damaged, design

SPACE = Space(VARIABLES)
EXTREMES = [
    "(" * 900 + "a" + ")" * 900 + " <= 1",
    "(" * 190 + "a" + ")" * 190 + " <= 1",
    "-" * 1900 + "a <= 1",
    "a" + "+a" * 990 + " <= 1",
    "a" + "**a" * 600 + " <= 1",
    "a" + "<a" * 40,
    "not " * 490 + "stirred",
    "stirred or (a<1 and (" * 80 + "stirred" + "))" * 80,
    "a <= 9**9**9**9**9",
    "a <= " + "9" * 1900,
    "count in (" + "9" * 1900 + ",)",
    "count(a, in) <= 1e999 - 1e999",
    "a <= 1\0",
    "'" * 1999,
    "'\\" * 999,
    " " * 1999,
    "a <= 1 " * 9999,
]


def use(text, U):
    """Return whether the text is a valid constraint. If it is, check that it can be pickled and used."""
    try:
        region = Region(SPACE, text, ["yield"])
    except sz.SpreadZooError:
        return False
    X = SPACE.decode(pickle.loads(pickle.dumps(region)).project(U))
    assert np.isfinite(X).all()
    assert region.excess(X, X[:, :1]).shape == (len(U), len(relations(text)))
    return True


def test_any_text_gives_a_constraint_or_a_message():
    rng, U = random.Random(0), np.random.default_rng(0).random((2, len(SPACE)))
    read = [use(text, U) for text in [*EXTREMES, *(damaged(rng) for _ in range(400))]]
    assert 20 < sum(read) < 300


def test_text_is_never_executed(monkeypatch, tmp_path):
    def only_parse(source, name, mode, flags=0, **options):
        assert flags & ast.PyCF_ONLY_AST and "open" not in source
        return real(source, name, mode, flags, **options)

    real, rng, mark = compile, random.Random(1), tmp_path / "mark"
    opening = f"open({str(mark)!r}, 'w')"
    texts = [f"a <= {opening}", f'solvent == f"{{{opening}}}"', f"count({opening}) < 1", f"a in ({opening},)"]
    make = sz.Problem.from_numpy  # importing it runs code
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "compile", only_parse)
        patch.setattr(builtins, "eval", None)
        patch.setattr(builtins, "exec", None)
        for text in [*texts, *(damaged(rng) for _ in range(300))]:
            with suppress(sz.SpreadZooError), np.errstate(all="ignore"):
                make(lambda X: X[:, 0], VARIABLES, {"yield": "max"}, text).function(SPACE.low[None])
    assert not mark.exists()


def check_truth(seed):
    rng = random.Random(seed)
    text, truth = constraint(rng, ["yield"])
    designs = [design(rng) for _ in range(40)]
    X = SPACE.from_columns({name: [d[name] for d in designs] for name in VARIABLES}).astype(float)
    expected = [bool(truth(d | {"yield": d["a"] + 1})) for d in designs]
    assert (Region(SPACE, text, ["yield"]).excess(X, X[:, :1] + 1) <= 0).all(1).tolist() == expected, text
    for make in (sz.Problem, sz.Problem.from_numpy):
        values = make(lambda X: X[:, :1] + 1, VARIABLES, {"yield": "max"}, text).function(X)
        assert ((values.G <= 0).all(1) & (values.H == 0).all(1)).tolist() == expected, text


def test_random_constraints_are_true_where_python_says_so():
    for seed in range(80):
        check_truth(seed)


def test_random_constraints_are_met_by_projection():
    moved = possible = 0
    for seed in range(40):
        rng = random.Random(seed)
        text, truth = constraint(rng, depth=2)
        if any(truth(design(rng)) for _ in range(200)):
            region = Region(SPACE, text)
            columns = SPACE.columns(SPACE.decode(region.sample(20, np.random.default_rng(seed))))
            designs = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
            assert designs and all(map(truth, designs)), text
            moved += len(designs)
            possible += 20
    assert moved > 0.95 * possible > 500


def test_an_or_has_the_gradient_of_the_branch_that_can_still_hold():
    region = Region(SPACE, "not stirred or yield >= 90", ["yield"])
    X = torch.from_numpy(SPACE.decode(np.array([[0.0] * 8, [1.0] * 8])))
    Y = torch.tensor([[50.0], [50.0]], dtype=torch.float64, requires_grad=True)
    G = region.on_outcomes(X, Y, torch)
    G.sum().backward()
    assert G.tolist() == [[40], [-1]] and Y.grad.tolist() == [[-1], [0]]
