import copy
import json
import pickle
import re
import shlex
import warnings
from functools import partialmethod

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import torch
from pymoo.indicators.hv import HV

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.constraints.region import Region
from spread_zoo.kinds.dit import DiTProposer
from spread_zoo.offline.data import read_data
from spread_zoo.offline.fitting import fit_surrogate
from spread_zoo.offline.methods.domoo import EnergyModel, ParetoSetModel, by_offline_igd
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.surrogates.tabular.ensemble import Ensemble
from spread_zoo.training import finetune

GOALS = {"cost": "min", "gain": "max"}


def measure(t):
    loss = (t.b - 0.3) ** 2 + (t.c - 0.6) ** 2 + 0.02 * (t.k - 3) ** 2 + 0.2 * (t.kind != "=good")
    return t.assign(cost=t.a + loss, gain=np.sqrt(t.a) - loss)


def rows(n, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((n, 3)).round(3), columns=list("abc"))
    return measure(table.assign(k=rng.integers(1, 6, n), kind=rng.choice(["=good", "bad", "none"], n)))


def volume(table):
    return HV(ref_point=np.array([1.5, 0.5]))(table[list(GOALS)].to_numpy() * [1, -1])


@pytest.fixture(scope="module")
def front():
    return sz.propose(rows(150), GOALS, n=40)


@pytest.fixture
def again(front):
    return lambda **options: sz.propose(front.surrogate, **{"n": 20, "verbose": False, **options})


@pytest.fixture
def short_chain(monkeypatch):
    monkeypatch.setattr("spread_zoo.offline.methods.spread.STEPS", 5)
    monkeypatch.setattr("spread_zoo.offline.methods.spread.TRAINING_STEPS", 20)


@pytest.fixture
def short_domoo(monkeypatch):
    """Every phase still runs. Limits must hold however little the networks have learnt."""
    for name in ("PRETRAINING", "NESTED", "ENERGY_STEPS", "LANGEVIN_STEPS"):
        monkeypatch.setattr(f"spread_zoo.offline.methods.domoo.{name}", 10)
    monkeypatch.setattr(ParetoSetModel, "explore", partialmethod(ParetoSetModel.explore, 10))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "spread", "domoo"])
def test_each_method_beats_the_table_when_its_designs_are_measured(method, again):
    front = again(method=method, n=40)
    frame = front.to_frame()
    assert list(frame)[:10] == ["a", "b", "c", "k", "kind", "cost", "gain", "cost_std", "gain_std", "risk"]
    assert volume(measure(frame)) > 1.03 * volume(rows(150))
    merits = np.column_stack([front.F * [1, -1], *([front.risk] if method == "auto" else [])])
    assert 30 <= len(frame) <= 40 and frame.k.dtype == int and nondominated(merits).all()
    assert np.abs(measure(frame).gain - frame.gain).median() < 0.05


@pytest.mark.slow
def test_intervals_of_a_noisy_table_hold_most_values_and_have_the_size_of_the_noise():
    rng = np.random.default_rng(2)
    table, new = (part.assign(cost=part.cost + rng.normal(0, 0.05, len(part))) for part in (rows(150), rows(1000, 1)))
    F, F_std, _ = fit_surrogate(read_data(sz.read_table(table), GOALS, None, {}), 0).predict(new)
    assert (np.abs(F[:, 0] - new.cost) < 1.645 * F_std[:, 0]).mean() > 0.8
    assert np.median(F_std[:, 0]) < 3 * 0.05  # seeds give 1.2 to 1.9 times the noise


def test_intervals_cover_new_rows_and_risk_rises_off_the_data(front):
    new, model = rows(400, seed=1), front.surrogate
    F, F_std, risk = model.predict(new)
    errors = np.abs(F - new[list(GOALS)].to_numpy())
    assert (errors < 1.645 * F_std).mean() > 0.8 and np.median(F_std) < 1e-3  # the values vary by about 0.3
    far = model.predict(new.assign(b=3))
    assert model.predict(rows(150)).risk.max() < 0.01 < np.median(risk) < 0.5 and far.risk.min() > 0.9
    assert np.median(far.F_std) > 2 * np.median(F_std)


def test_designs_run_from_safe_to_bold_and_their_intervals_hold(front):
    assert front.risk.min() < 0.15 and np.median(front.risk) <= 0.5 and front.risk.max() <= 0.9
    true = measure(front.to_frame())[list(GOALS)].to_numpy()
    assert (np.abs(true - front.F) <= 1.645 * front.F_std).mean() > 0.75
    assert front.beats_table.mean() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "spread", "domoo"])
@pytest.mark.filterwarnings("ignore:No design can be trusted")  # the methods are cut short, and the cap is tight
def test_max_risk_caps_the_risk(method, again, front, short_chain, short_domoo):
    capped = again(method=method, max_risk=0.05)
    assert len(capped) > 1 and capped.risk.max() <= 0.05 < front.risk.max()


def test_limits_off_the_data_still_give_designs_unless_the_risk_is_capped(again):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        far = again(fixed={"b": 2})
    assert len(far) > 5 and far.risk.min() > 0.9
    with pytest.raises(sz.SpreadZooError, match="The safest has"):
        again(fixed={"b": 2}, max_risk=0.5)


def test_each_objective_gets_the_model_that_predicts_it_best(monkeypatch):
    """Real networks and a process tie on the kinked objective. These mock networks fit it, and miss the other."""

    def held_out(network, inputs, folds):
        return network.processes.targets[folds.ravel()] + torch.tensor([1, 0])

    monkeypatch.setattr("spread_zoo.offline.networks.train", lambda *arguments: None)
    monkeypatch.setattr("spread_zoo.offline.networks.held_out", held_out)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((200, 3)), columns=list("abc"))
    table = table.assign(smooth=(table.a - 0.4) ** 2 + table.b * table.c, kinked=np.abs(table - 0.5).max(axis=1))
    data = read_data(sz.read_table(table), {"smooth": "min", "kinked": "min"}, None, {})
    smooth, kinked = fit_surrogate(data, 0).errors
    assert smooth["Model"] == "Gaussian process" and smooth["R²"] > 0.999
    assert kinked["Model"] == "networks"
    monkeypatch.setattr("spread_zoo.offline.selection.GOOD_ENOUGH", np.inf)  # the process alone
    assert kinked["Mean error"] < 0.5 * fit_surrogate(data, 0).errors[1]["Mean error"]


def test_a_large_table_has_networks_that_cannot_explode_and_is_saved(monkeypatch, tmp_path):
    monkeypatch.setattr("spread_zoo.offline.fitting.MAX_GP_ROWS", 30)
    monkeypatch.setattr("spread_zoo.offline.networks.MIN_STEPS", 100)
    table = rows(40).assign(cost=lambda t: np.exp(3 * t.a), gain=lambda t: 99 * t.b)
    fit_surrogate(read_data(sz.read_table(table), GOALS, list("abc"), {}), 0).save_pretrained(tmp_path / "model")
    model = sz.from_pretrained(tmp_path / "model")
    F = model.predict(pd.concat([table.assign(a=end, b=end) for end in (-30, 30)])).F
    assert model.errors[0]["Model"] == "networks" and F.min() > 0 and F.max() < 100


def test_a_value_that_many_rows_share_is_read_as_it_was_in_training():
    network = Ensemble(1, 1, 2, rows=1, knots=5)
    exact = torch.tensor([[0.7]], dtype=torch.float64)  # float32 rounds it down
    network.knots[:] = torch.tensor([0, 0.7, 0.7, 0.7, 1])
    assert network.knot_positions(exact) == network.knot_positions(exact.float()) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No design can be trusted")  # the limits rule out the table's best rows
@pytest.mark.parametrize("method", ["auto", "spread", "domoo"])
def test_designs_keep_to_the_users_limits(method, again, short_chain, short_domoo):
    frame = again(
        method=method,
        bounds={"A": (0.2, 0.7), "kind": ["bad", "None"]},
        fixed={"k": 2},
        constraints=["a + b + c == 1.2", "gain >= 0.2"],
    ).to_frame()
    assert frame.a.between(0.2, 0.7).all() and set(frame.k) == {2} and set(frame.kind) <= {"bad", "none"}
    assert np.allclose(frame.a + frame.b + frame.c, 1.2, atol=1e-8) and frame.gain.min() >= 0.2 and len(frame) > 5


def test_only_seen_values(again):
    frame = again(seen_only=["a", "b"]).to_frame()
    assert [frame[name].isin(rows(150)[name]).all() for name in "abc"] == [True, True, False]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"objectives": {"cots": "min"}}, "Did you mean 'cost'"),
        ({"objectives": ["cost"]}, "must name columns"),
        ({"variables": ["a", "A"]}, "named twice"),
        ({"variables": ["a", "cost", "gain"]}, "nothing to predict"),
        ({"bounds": {"cost": (0, 1)}}, "use a constraint"),
        ({"max_risk": 50}, "max_risk must be"),
        ({"max_risk": "low"}, "max_risk must be"),
        ({"method": "domo"}, "Did you mean 'domoo'"),
        ({"fixed": {"kind": "best"}}, "label of 'kind'"),
        ({"bounds": {"k": (1.2, 1.8)}}, "whole numbers"),
        ({"bounds": {"a": sz.Integer(0, 1)}, "seen_only": ["a"]}, "no value of 'a'"),
        ({"constraints": "a + b >= 5"}, "No design within"),
        ({"constraints": "kind >= 1"}, "holds labels"),
        ({"n": 10**6}, "limit"),
        ({"table": rows(5)}, "5 complete rows"),
        ({"table": sz.from_pretrained("re21")}, "is a sampler"),
    ],
)
def test_invalid_arguments_get_a_clear_error(options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.propose(**{"table": rows(30), "objectives": GOALS, **options})


def test_a_surrogate_is_no_sampler(front):
    for call in (lambda m: sz.solve("re21", model=m), lambda m: finetune(m, "re21")):
        with pytest.raises(sz.SpreadZooError, match="pass it to `propose`"):
            call(front.surrogate)


@pytest.mark.slow
def test_missing_values_and_a_useless_surrogate_cause_warnings(capsys):
    table = rows(80).assign(gain=np.random.default_rng(1).normal(size=80), run=range(80))
    table.loc[[3, 7], "b"] = np.nan
    with pytest.warns(UserWarning) as caught:
        sz.propose(table, GOALS, n=8)
    gaps, weak = (str(warning.message) for warning in caught[:2])
    assert "2 of 80 rows lack a value" in gaps and "rows 3, 7" in gaps and "say little about 'gain'" in weak
    printed = capsys.readouterr().err
    assert "whole numbers from 1 to 5" in printed and "run numbers the rows" in printed and "R²" in printed


def test_it_says_when_nothing_beats_the_table():
    table = pd.DataFrame([(a, b) for a in range(5) for b in range(5)], columns=["a", "b"])
    table = table.assign(cost=table.a + table.b**2, gain=table.a - table.b)
    with pytest.warns(UserWarning, match="No design can be trusted to beat the table"):
        front = sz.propose(table, GOALS, n=8, verbose=False)
    assert not front.beats_table.any() and set(front.to_frame().b) == {0}


def test_a_setting_may_be_an_objective(tmp_path):
    minutes, heat = np.random.default_rng(0).uniform([5, 20], [60, 90], (40, 2)).round().T
    table = pd.DataFrame({"minutes": minutes, "heat": heat, "yield": 100 * (1 - np.exp(-minutes * heat / 2000))})
    table.to_csv(path := tmp_path / "t.csv", index=False)
    words = "--maximize yield --minimize minutes --variables minutes heat --constraint 'minutes <= 30' --max-risk 0.7"
    assert run(f"propose {path} {words} -n 8 --out {tmp_path}/out.csv --plot {tmp_path}/out.html") == 0
    designs = pd.read_csv(tmp_path / "out.csv")
    assert list(designs)[:3] == ["minutes", "heat", "yield"] and not designs.minutes_std.any()
    assert designs.minutes.nunique() > 4 and designs.minutes.max() <= 30 and not (designs.minutes % 1).any()
    assert designs.heat.median() > 80 and designs.risk.max() <= 0.7


@pytest.mark.slow
def test_a_saved_model_proposes_the_same_and_its_card_runs(front, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    front.surrogate.save_pretrained("model")
    np.testing.assert_array_equal(sz.propose(sz.from_pretrained("model"), n=40).F, front.F)
    card, scope = (tmp_path / "model/README.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", card, re.S)[1], scope)
    assert len(scope["front"]) > 10 and "holds 150 of the table's rows" in card


def test_format_1_opens_and_predicts_what_it_did(root):
    folder = root / "tests/fixtures/surrogate-v1"
    expected = json.loads((folder / "expected.json").read_text())
    prediction = sz.from_pretrained(folder).predict(expected.pop("X"))
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(prediction, name), values, atol=1e-4)


def test_the_oldest_kind_of_surrogate_is_saved_as_it_was_loaded(root, tmp_path):
    folder = root / "tests/fixtures/surrogate-v1"
    X = json.loads((folder / "expected.json").read_text())["X"]
    model = sz.from_pretrained(folder)
    pickle.loads(pickle.dumps(model)).save_pretrained(tmp_path / "copy")
    old, new = (safetensors.numpy.load_file(place / "model.safetensors") for place in (folder, tmp_path / "copy"))
    np.testing.assert_equal(new, old)
    saved = sz.from_pretrained(tmp_path / "copy")
    assert saved.config["kind"] == "surrogate"
    np.testing.assert_equal(saved.predict(X), model.predict(X))


def test_the_plot_shows_the_tables_front_too(front):
    F = rows(150)[list(GOALS)].to_numpy()
    axes, colour_bar = front.plot().axes
    proposed, table = (np.asarray(dots.get_offsets()) for dots in axes.collections)
    assert "Predicted" in axes.get_title() and colour_bar.get_ylabel() == "risk"
    bars = axes.lines[0].get_ydata().reshape(2, -1, 3)[1]
    np.testing.assert_allclose(bars[:, :2], front.to_frame()[["gain_low", "gain_high"]])
    assert len(proposed) == len(front) and set(map(tuple, table)) == set(map(tuple, F[nondominated(F * [1, -1])]))


@pytest.mark.slow
def test_domoos_risk_factor_falls_away_from_the_data_and_its_preferences_move(front):
    surrogate, rng = TableSurrogate(front.surrogate, Region(front.space)), np.random.default_rng(0)
    energy = EnergyModel(surrogate, rng)
    data = front.surrogate.features(front.surrogate.network.X[:75]).float()
    negatives = energy.langevin(surrogate, data, rng)
    assert energy.risk_factor(data).mean() > 0.7 > 0.3 > energy.risk_factor(negatives).mean()

    model = ParetoSetModel(surrogate, rng)
    model.pretrain()
    before = model.preferences(32)
    unmoved = copy.deepcopy(model, {id(surrogate): surrogate})
    after = model.nest(before, energy.risk_factor)
    assert (after - before).norm(dim=1).mean() > 0.02 and after.min() > 0 and np.allclose(after.sum(1), 1)
    assert torch.allclose(unmoved.nest(before, lambda features: torch.zeros(len(features))), before, atol=1e-5)
    with torch.no_grad():
        assert model.scalarised(after).mean() < 0.98 * model.scalarised(before).mean()
        assert (model.network(before) - unmoved.network(before)).abs().max() > 0.01


@pytest.mark.filterwarnings("ignore:No design can be trusted")  # the chain is cut short
def test_spread_walks_the_whole_reverse_chain_with_a_network_that_predicts_noise(again, short_chain, monkeypatch):
    walked, predict = [], DiTProposer.predict

    def watched(self, x, t, F):
        walked.append((self.network.predicts_noise, len(x), t))
        return predict(self, x, t, F)

    monkeypatch.setattr(DiTProposer, "predict", watched)
    again(method="spread")
    assert walked == [(True, 20, pytest.approx(t)) for t in (1, 0.8, 0.6, 0.4, 0.2)]


def test_offline_igd_prefers_what_lies_ahead_of_the_tables_front():
    table = np.array([[0.0, 1.0], [0.4, 0.4], [1.0, 0.0]])
    assert sorted(by_offline_igd(np.vstack([table, table - 0.4]), table, 3)) == [3, 4, 5]


def run(command):
    return main(shlex.split(command))


@pytest.mark.slow
def test_the_building_table_keeps_its_twelve_shapes(shared, tmp_path):
    path, out = shared / "tables/building-energy.csv", tmp_path / "out.csv"
    assert run(f"propose {path} --minimize y1 y2 --out {out} --plot {tmp_path}/front.html") == 0
    shape = ["X1", "X2", "X3", "X4", "X5"]
    designs = pd.read_csv(out)
    assert len(designs.merge(pd.read_csv(path)[shape].drop_duplicates())) == len(designs) > 0


@pytest.mark.slow
def test_the_concrete_table_with_its_age_fixed(shared, tmp_path, capsys):
    command = f"propose {shared}/tables/concrete-mixes.csv --minimize GWP --maximize 'Strength (Mean)' -n 20"
    assert run(f"{command} --fix Time=28 --range Water=140:200 --out {tmp_path}/out.csv") == 0
    designs = pd.read_csv(tmp_path / "out.csv")
    assert set(designs.Time) == {28} and designs["Water (kg/m3)"].between(140, 200).all()
    designs = designs.rename(columns=lambda name: name.removesuffix(" (kg/m3)"))
    assert (designs.Cement + designs["Fly Ash"] + designs.Slag - designs.Binder).abs().max() <= 1
    assert (designs.Water / designs.Binder - designs["w/b"]).abs().max() < 0.015
    assert ((designs["Mortar or Concrete"] == "Mortar") == (designs["Coarse Aggregates"] == 0)).all()
    assert designs["Strength (Mean)"].max() < 21_000 and designs.GWP.min() > 0 and designs.risk.median() < 0.6
    assert "80 in 'Strength (Mean)'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words, message",
    [
        ("", "--minimize"),
        ("--minimize cost --fix k", "NAME=VALUE"),
        ("--minimize cost --range a=0:x", "must be numbers"),
        ("--minimize cost --range a=0,1:0,5", "decimal points"),
        ("--minimize cost --out t.csv", "overwrite"),
    ],
)
def test_invalid_flags_get_a_clear_error(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows(20).to_csv("t.csv")
    assert run(f"propose t.csv {words}") == 2 and message in capsys.readouterr().err
