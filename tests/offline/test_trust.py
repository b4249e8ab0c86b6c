"""The errors and the intervals that `propose` reports are the true ones, and its batches are worth running."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.offline.data import read_data
from spread_zoo.offline.fitting import fit_surrogate
from spread_zoo.offline.selection import cross_validate

pytestmark = pytest.mark.filterwarnings("ignore:No design can be trusted", "ignore:The variables say little")


def fitted(table, goals):
    return fit_surrogate(read_data(sz.read_table(table), goals, None, {}), 0)


def held_out(model, new, name):
    """The reported error over the true one, and the share of the values within their intervals."""
    F, F_std, _ = model.predict(new)
    errors = np.abs(F[:, 0] - new[name])
    return model.errors[0]["Mean error"] / errors.mean(), (errors <= 1.645 * F_std[:, 0]).mean()


def recipes(n, rng):
    """Each recipe has an offset that no model can learn."""
    table = pd.DataFrame(rng.random((n, 3)), columns=list("abc"))
    return table.assign(y=table.a + rng.normal(0, 0.2, n))


def test_the_repeats_of_a_recipe_are_held_out_together():
    rng = np.random.default_rng(0)
    table = recipes(150, rng).loc[np.arange(150).repeat(8)]
    model = fitted(table.assign(y=table.y + rng.normal(0, 0.01, len(table))).reset_index(drop=True), {"y": "min"})
    ratio, covered = held_out(model, recipes(1000, rng), "y")
    assert 2 / 3 < ratio < 4 / 3 and covered > 0.75 and model.config["training"]["examples"] == 1200


@pytest.mark.parametrize("fixed, together", [([], False), (["age"], True)])
def test_rows_that_differ_only_in_a_fixed_variable_are_held_out_together(fixed, together, monkeypatch):
    def watched(network, features, recipes, order, folds, rng):
        mixes.extend(set(fold // 4) for fold in folds)
        return cross_validate(network, features, recipes, order, folds, rng)

    mixes = []
    monkeypatch.setattr("spread_zoo.offline.fitting.cross_validate", watched)
    table = recipes(15, np.random.default_rng(0)).merge(pd.DataFrame({"age": [1, 7, 14, 28]}), "cross")
    sz.propose(table, {"y": "min"}, ["a", "b", "c", "age"], 2, fixed=dict.fromkeys(fixed, 28), verbose=False)
    assert (sum(map(len, mixes)) == 15) == together


@pytest.mark.slow
def test_the_silver_table_with_whole_recipes_held_out(shared):
    table = pd.read_csv(shared / "tables/silver-nanoparticles.csv")
    parts = table.groupby(list(table)[:-1]).ngroup() % 3
    scores = [held_out(fitted(table[parts != k], {"loss": "min"}), table[parts == k], "loss") for k in range(3)]
    ratio, covered = np.mean(scores, axis=0)
    assert 2 / 3 < ratio < 4 / 3 and 0.8 < covered < 0.97


@pytest.mark.slow
def test_the_perovskites_total_one(shared):
    front = sz.propose(shared / "tables/perovskites.csv", {"Instability index": "min"}, n=6, verbose=False)
    np.testing.assert_allclose(front.X.sum(1), [1] * 6)


@pytest.mark.slow
def test_intervals_hold_for_designs_far_ahead_of_the_table_and_respect_the_limits():
    def true(X):
        g = 1 + 36 * ((X[:, 1:] - centre) ** 2).mean(1)
        return np.column_stack([X[:, 0] + 0.1 * X[:, 1], g * (1 - np.sqrt(X[:, 0] / g))])

    rng, covered = np.random.default_rng(0), []
    for _ in range(3):
        centre, X = rng.uniform(0.15, 0.85, 7), rng.random((500, 8))
        table = pd.DataFrame(np.hstack([X, true(X)]), columns=[*"abcdefgh", "f1", "f2"])
        front = sz.propose(table, {"f1": "min", "f2": "min"}, list("abcdefgh"), n=30, verbose=False)
        frame, F = front.to_frame(), true(front.X)
        covered.append((np.abs(F - front.F) <= 1.645 * front.F_std).mean(0))
        assert frame.f1_low.min() >= 0 and frame.f1.between(frame.f1_low, frame.f1_high).all()
    assert np.mean(covered, axis=0).min() > 0.65  # without the widening near the front, it is about 0.2


def bowl(n):
    table = pd.DataFrame(np.random.default_rng(0).random((n, 3)), columns=list("abc"))
    return table.assign(y=((table - 0.4) ** 2).sum(axis=1))


@pytest.mark.parametrize("large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_one_objective_gets_designs_that_are_good_and_differ(large, monkeypatch):
    if large:
        for module in ("fitting", "surrogate"):
            monkeypatch.setattr(f"spread_zoo.offline.{module}.MAX_GP_ROWS", 30)
        monkeypatch.setattr("spread_zoo.offline.methods.auto.TRAINING_STEPS", 20)
    X = sz.propose(bowl(100), {"y": "min"}, n=6, verbose=False).X
    assert len(X) == 6 and pdist(X, "chebyshev").min() > 0.08
    assert np.median(((X - 0.4) ** 2).sum(1)) < bowl(100).y.quantile(0.25)


def test_the_file_marks_the_designs_that_beat_the_table(tmp_path, capsys):
    table = bowl(60).assign(z=lambda t: t.a + t.b)
    table.to_csv(tmp_path / "t.csv", index=False)
    words = ["--minimize", "y", "z", "-n", "20", "--out", str(tmp_path / "out.csv")]
    assert main(["propose", str(tmp_path / "t.csv"), *words]) == 0
    designs, said = pd.read_csv(tmp_path / "out.csv"), capsys.readouterr().err
    assert f"\n{designs.beats_table.sum()} should beat the table" in said and "a guess from the table's values" in said
    assert designs.beats_table.any() and designs.y.astype(str).str.len().median() < 12


def test_a_design_that_repeats_a_recipe_shows_the_mean_that_was_measured():
    grid = pd.DataFrame([(a, b, noise) for a in range(4) for b in range(4) for noise in (-1, 1)], columns=list("abe"))
    table = grid.assign(cost=10 + grid.a + grid.b**2 + grid.e, gain=5 + grid.a - grid.b).drop(columns="e")
    frame = sz.propose(table, {"cost": "min", "gain": "max"}, n=4, verbose=False).to_frame()
    assert frame.cost_measured.tolist() == (10 + frame.a + frame.b**2).tolist() and not frame.beats_table.any()


def test_a_quantity_that_spans_decades_has_positive_intervals_of_its_own_size():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": np.linspace(0, 1, 40), "b": rng.random(40)})
    table = table.assign(viscosity=10 ** (1 + 4 * table.a + rng.normal(0, 0.1, 40)))
    frame = sz.propose(table, {"viscosity": "min"}, n=4, verbose=False).to_frame()
    assert frame.viscosity_low.min() > 0 and (frame.viscosity_high / frame.viscosity).max() < 10


@pytest.mark.parametrize("n_recipes", [2, 5, 7])
def test_a_table_of_few_recipes_still_gives_designs(n_recipes):
    rng = np.random.default_rng(0)
    table = recipes(n_recipes, rng).loc[np.arange(n_recipes).repeat(6)].reset_index(drop=True)
    table["y"] += rng.normal(0, 0.05, len(table))
    front = sz.propose(table, {"y": "min"}, list("abc"), 2, verbose=False)
    assert len(front) and np.isfinite(front.F_std).all()
