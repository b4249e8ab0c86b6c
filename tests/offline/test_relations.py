import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.offline.data import read_data
from spread_zoo.offline.relations.discovery import discover
from spread_zoo.offline.scope import Scope, table_region

GOALS = {"purity": "max", "cost": "min"}
SMILES = {"water": "O", "ethanol": "CCO", "acetone": "CC(C)=O"}


def mixtures(n=60):
    rng = np.random.default_rng(0)
    a, b, _ = (100 * rng.dirichlet([4, 4, 4], n)).round(1).T
    table = pd.DataFrame({"a": a, "b": b, "c": (100 - a - b).round(1), "heat": 5 * rng.integers(4, 20, n)})
    table["liquid"] = rng.choice(list(SMILES), n)
    table["smiles"] = table.liquid.map(SMILES)
    return table.assign(purity=table.a + table.heat / 4, cost=table.b + table.a / 5 + table.heat / 10)


def data_of(table):
    return read_data(sz.read_table(table.assign(y=np.arange(len(table)) % 7)), {"y": "min"}, list(table), {})


def texts(table):
    data = data_of(table)
    return {relation.name: relation.text for relation in discover(data.space, data.X)}


def projected(table, fixed=None, constraints=None):
    """Random designs, moved into the table's region."""
    data = data_of(table)
    scope = Scope(data.space, data.X, [], {}, fixed or {}, False, constraints)
    region = table_region(scope, data.X, discover(data.space, data.X))
    X = region.space.decode(region.project(np.random.default_rng(1).random((200, len(data.space)))))
    X = X[~region.violations(X).any(1)]
    assert len(X) > 100
    return pd.DataFrame(scope.space.columns(X))


def uniform(n, names, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).uniform(1, 9, (n, len(names))), columns=list(names))


@pytest.fixture(scope="module")
def front():
    return sz.propose(mixtures(), GOALS, n=16, verbose=False)


def test_designs_keep_to_what_the_rows_obey_and_predictions_to_their_limits(front):
    designs = front.to_frame()
    np.testing.assert_allclose(designs.a + designs.b + designs.c, 100, atol=1e-9)
    assert (designs[["a", "b", "c"]] == designs[["a", "b", "c"]].round(1)).all(axis=None)
    assert len(designs) == 16 and not (designs.heat % 5).any()
    assert designs.smiles.tolist() == designs.liquid.map(SMILES).tolist()
    assert {"sum:c: a + b + c = 100", "limits:purity: purity is at least 0 and at most 100"} <= set(front.relations)
    F = front.surrogate.predict(pd.concat([mixtures().assign(heat=heat) for heat in (-2000, 2000)])).F
    assert 0 < F.min() < 1 and 99 < F.max() < 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "lift, gone",
    [
        ("sum:c", {"sum:c"}),
        (["step"], {"step:a", "step:b", "step:c", "step:heat"}),
        (["Smiles", "purity"], {"together:liquid", "limits:purity"}),
    ],
)
def test_a_relation_is_lifted_by_name_kind_or_column(front, lift, gone):
    lifted = sz.propose(front.surrogate, n=16, lift=lift, verbose=False)
    assert {text.split(": ")[0] for text in set(front.relations) - set(lifted.relations)} == gone
    designs, hot = lifted.to_frame(), mixtures().assign(heat=500)
    assert np.allclose(designs.a + designs.b + designs.c, 100) == ("sum:c" not in gone)
    assert (designs.heat % 5).any() == ("step:heat" in gone) or designs.heat.isin([20, 95]).all()
    assert (lifted.surrogate.predict(hot).F[:, 0].max() > 100) == ("limits:purity" in gone)
    assert front.surrogate.predict(hot).F[:, 0].max() < 100


@pytest.mark.slow
def test_the_command_prints_and_lifts_relations(front, tmp_path, capsys):
    front.surrogate.save_pretrained(tmp_path / "model")
    command = shlex.split(f"propose --model {tmp_path}/model -n 4 --lift")
    assert main([*command, "step", "limits:cost"]) == 0
    said = capsys.readouterr().err
    assert "a + b + c = 100" in said and "limits:purity" in said and "steps" not in said and "limits:cost" not in said
    assert main(command) == 0 and "Relations" not in capsys.readouterr().err
    assert main([*command, "sum:cc"]) == 2 and "Did you mean 'sum:c'" in capsys.readouterr().err


@pytest.mark.parametrize("rows, columns", [(10, 2), (12, 20), (30, 8), (50, 45), (400, 12)])
def test_independent_columns_obey_only_their_rounding(rows, columns):
    for seed in range(3):
        table = uniform(rows, [f"x{j}" for j in range(columns)], seed).round(seed)
        assert all(name.startswith("step:") for name in texts(table))


def test_several_weighted_sums_are_found_despite_a_typing_error():
    table = uniform(80, "abcd").round(2)
    table = table.assign(e=(2.5 * table.a - table.b + 32).round(3), f=(table.c + table.d).round(2))
    table.loc[5, "f"] += 3
    assert texts(table)["sum:e"] == "b + e = 2.5 × a + 32"
    assert texts(table)["sum:f"] == "f = c + d (in 99% of the rows)"
    designs = projected(table)
    assert np.allclose(designs.b + designs.e, 2.5 * designs.a + 32) and np.allclose(designs.f, designs.c + designs.d)


def test_shares_that_were_rounded_apart_still_sum():
    table = pd.DataFrame((100 * np.random.default_rng(0).dirichlet([3] * 4, 40)).round(1), columns=list("abcd"))
    assert texts(table)["sum:d"] == "a + b + c + d = 100, nearly"
    assert (projected(table).sum(axis=1) - 100).abs().max() < 0.11


def test_derived_columns_follow_their_sources():
    table = uniform(40, "abcd")
    table = table.assign(ratio=table.a / table.b, area=np.pi * table.a * table.c, ln=np.log(table.d))
    assert texts(table)["product:ratio"] == "ratio = a / b"
    designs = projected(table)
    np.testing.assert_allclose(designs.ratio, designs.a / designs.b, rtol=1e-6)
    np.testing.assert_allclose(designs.area, np.pi * designs.a * designs.c, rtol=1e-6)
    np.testing.assert_allclose(designs.ln, np.log(designs.d))


def test_an_amount_stays_zero_with_the_label_that_never_has_any():
    table = uniform(90, ["dose", "heat"]).assign(additive=["none", "salt", "sugar"] * 30)
    table.loc[table.additive == "none", "dose"] = 0
    designs = projected(table)
    assert ((designs.additive == "none") == (designs.dose == 0)).all() and designs.additive.nunique() == 3


def test_the_users_limits_override_only_the_relations_that_they_conflict_with():
    table = mixtures().drop(columns=list(GOALS))
    with warnings.catch_warnings(action="error"):
        designs = projected(table, {"c": 30, "smiles": "CCO"}, "a >= b")
    assert np.allclose(designs.a + designs.b, 70) and set(designs.liquid) == {"ethanol"} and all(designs.a >= designs.b)
    with pytest.warns(UserWarning, match=r"conflict with these relations.*ignored: a \+ b \+ c = 100\."):
        designs = projected(table, constraints="a + b + c == 90")
    assert np.allclose(designs.a + designs.b + designs.c, 90)
    with pytest.warns(UserWarning, match="goes in steps of 0.1"):
        designs = projected(table, {"c": 30.05})
    assert np.allclose(designs.a + designs.b, 69.95)


def test_a_sum_still_holds_when_the_combinations_are_dropped():
    table = uniform(40, ["heat"]).assign(solid=[72, 96, 108, 120] * 10, liquid=lambda t: 120 - t.solid)
    assert set(projected(table).solid) == {72, 96, 108, 120}
    with pytest.warns(UserWarning, match="only occur in 4 combinations"):
        assert set(projected(table, {"solid": 84}).liquid) == {36}
