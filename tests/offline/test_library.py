import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:No design can be trusted")
POLARITY = {"hexane": 0.0, "ether": 0.3, "acetone": 0.6, "ethanol": 0.8, "water": 1.0}
SOLVENTS = sz.Choice({label: [value] for label, value in POLARITY.items()})


def measured(designs):
    miss = (designs["solvent"].map(POLARITY) - 0.6) ** 2
    return designs.assign(loss=miss + (designs["heat"] / 100 - 0.8) ** 2, cost=miss + designs["heat"] / 100)


@pytest.fixture(scope="module")
def table():
    """Whole degrees up to 70, and never the best solvent."""
    tried = [label for label in POLARITY if label != "acetone"]
    return measured(pd.DataFrame({"heat": np.random.default_rng(0).integers(20, 71, 32), "solvent": tried * 8}))


@pytest.fixture(scope="module")
def library(table):
    rng = np.random.default_rng(1)
    new = pd.DataFrame({"heat": rng.uniform(20, 80, 300), "solvent": rng.choice(list(POLARITY), 300)})
    rows = pd.concat([new, table[["heat", "solvent"]].drop_duplicates()], ignore_index=True)
    return rows.assign(code=rows.index, loss=-5.0)


@pytest.fixture(scope="module")
def front(table, library):
    variables = {"heat": None, "solvent": SOLVENTS}
    return sz.propose(table, {"loss": "min", "cost": "min"}, variables, 12, candidates=library, verbose=False)


def test_the_best_rows_may_lie_past_the_tables_range_and_have_a_label_that_it_lacks(front, library):
    frame = front.to_frame()
    rows = library.loc[frame["code"]]
    assert list(frame)[:8] == ["heat", "solvent", "loss", "cost", "loss_std", "cost_std", "risk", "code"]
    assert frame[["heat", "solvent"]].to_numpy().tolist() == rows[["heat", "solvent"]].to_numpy().tolist()
    assert len(frame) == 12 and frame["code"].max() < 300 and frame["heat"].max() > 70
    assert (frame["solvent"] == "acetone").mean() > 0.7
    assert np.abs(front.F - measured(rows)[["loss", "cost"]].to_numpy()).max() < 0.05


def test_limits_choose_among_the_rows(front, library):
    options = {"candidates": library, "verbose": False}
    found = sz.propose(front.surrogate, fixed={"solvent": "ether"}, constraints="cost <= 0.6", max_risk=0.2, **options)
    assert set(library.loc[found.outputs["code"], "solvent"]) == {"ether"}
    assert found.F[:, 1].max() <= 0.6 and found.risk.max() <= 0.2
    assert (sz.propose(front.surrogate, constraints="heat >= 75", **options).X[:, 0] >= 75).all()
    with pytest.raises(sz.SpreadZooError, match="no row with a risk of at most"):
        sz.propose(front.surrogate, max_risk=1e-12, **options)
    with pytest.warns(UserWarning, match="no row that the table lacks"):
        sz.propose(front.surrogate, candidates=library[300:], verbose=False)


def test_the_command_leaves_out_a_label_that_the_model_cannot_read(front, library, tmp_path, capsys):
    front.surrogate.save_pretrained(tmp_path / "model")
    library.replace({"solvent": {"acetone": "oil"}}).to_csv(tmp_path / "library.csv", index=False)
    files = ["--model", tmp_path / "model", "--candidates", tmp_path / "library.csv", "--out", tmp_path / "best.csv"]
    assert main(["propose", "--quiet", *map(str, files)]) == 0
    assert f"{(library['solvent'] == 'acetone').sum()} with an unknown label" in capsys.readouterr().err
    best = pd.read_csv(tmp_path / "best.csv")
    assert best["solvent"].tolist() == library.loc[best["code"], "solvent"].tolist()
