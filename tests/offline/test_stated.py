"""Steps, targets and descriptors in `propose`."""

import json

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main, overwrite

pytestmark = pytest.mark.filterwarnings("ignore:No design can be trusted")
POLARITY = {f"s{i}": [float(value)] for i, value in enumerate(np.random.default_rng(0).permutation(300) / 299)}


def outcomes(frame):
    polarity = np.array([POLARITY[label][0] for label in frame["solvent"]])
    return frame.assign(ph=4 + 6 * frame["base"], waste=(polarity - 0.5) ** 2 + 0.1 * frame["base"])


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    tried = [label for label, (value,) in POLARITY.items() if abs(value - 0.5) > 0.05]
    return outcomes(pd.DataFrame({"base": rng.random(40), "solvent": rng.choice(tried, 40)}))


@pytest.fixture(scope="module")
def front(table):
    variables = {"base": sz.Real(0, 1, step=0.05), "solvent": sz.Choice(POLARITY)}
    return sz.propose(
        table, {"ph": sz.Target(7), "waste": "min"}, variables, n=12, verbose=False, constraints="ph >= 5"
    )


def test_designs_are_on_the_grid_hit_the_target_and_use_untried_labels(front, table):
    frame = front.to_frame()
    assert list(frame)[:9] == ["base", "solvent", "ph", "ph_distance", "waste", "g1", "ph_std", "waste_std", "risk"]
    assert set(frame["base"]) <= {k / 20 for k in range(4, 21)}
    true = outcomes(frame[["base", "solvent"]])
    assert frame[["ph", "waste"]].to_numpy() == pytest.approx(true[["ph", "waste"]].to_numpy(), abs=0.01)
    assert front.F[:, 0] == pytest.approx(abs(frame["ph"] - 7))
    best = true[true["base"] == 0.5].sort_values("waste").iloc[0]
    assert best["solvent"] not in set(table["solvent"]) and best["waste"] < 0.052
    assert front.table_front[:, 0].min() == abs(table["ph"] - 7).min()


def test_a_saved_model_keeps_steps_targets_and_descriptors_in_format_2(front, tmp_path):
    front.surrogate.save_pretrained(tmp_path / "model")
    assert json.loads((tmp_path / "model/config.json").read_text())["format_version"] == 2
    model, designs = sz.from_pretrained(tmp_path / "model"), front.to_frame()
    assert pytest.approx(front.F, abs=1e-6) == model.predict(designs).F
    assert model.predict(designs, measured=True).F[:, 0] == pytest.approx(designs["ph"])
    with pytest.raises(sz.SpreadZooError, match="Target"):
        sz.propose(model, {"ph": sz.Target(8), "waste": "min"})
    designs.to_csv(tmp_path / "copy.csv", index=False, lineterminator="\r\n")
    assert overwrite.proposals(tmp_path / "copy.csv") is None


def test_format_2_opens_and_predicts_what_it_did(root):
    model = sz.from_pretrained(root / "tests/fixtures/surrogate-v2")
    assert model.predict([[0.5, 4, 0]], measured=True).F[0] == pytest.approx([4, 6.023591], abs=1e-4)
    assert model.checkpoint.objectives.spec == {"minutes": "min", "ph": sz.Target(7)}


def test_the_command(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("runs.csv", index=False)
    pd.DataFrame(POLARITY, index=["polarity"]).T.to_csv("solvents.csv", index_label="name")
    words = "propose runs.csv --target ph=7 --minimize base --variables base solvent -n 8 --out out.csv --quiet"
    assert main([*words.split(), "--range", "base=0:1:0.1", "solvent=@solvents.csv"]) == 0
    found = pd.read_csv("out.csv")
    assert list(found)[:4] == ["base", "solvent", "ph", "ph_distance"]
    assert set(found["base"]) <= {k / 10 for k in range(11)} and found["ph_distance"].min() < 0.01
