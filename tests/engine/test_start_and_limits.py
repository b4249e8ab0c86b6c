"""A start that is larger than the budget, the reference point, and the limits on size."""

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.tables import layout

LINE = sz.Problem.from_numpy(lambda X: (X[:, 0] + X[:, 1], 1 - X[:, 0] + X[:, 1]), [(0, 1)] * 2, 2)
START = np.column_stack([np.linspace(0, 1, 200), np.full(200, 0.1)])


def test_a_start_past_the_budget_is_thinned_evenly_and_leaves_room_to_search():
    with pytest.warns(UserWarning, match="start has 200 designs.*thinned evenly to 14"):
        front = sz.solve(LINE, start=START, max_evals=40)
    given = front.history().query("x2 == 0.1").x1[:14]
    np.testing.assert_allclose(given, np.linspace(0, 1, 14), atol=0.005)
    assert front.n_evals == 40 and front.X[:, 1].min() < 0.1


def test_an_optimizer_thins_its_start_too():
    with pytest.warns(UserWarning, match="thinned evenly"):
        X = sz.Optimizer([(0, 1)] * 2, 2, start=START, max_evals=30, model=None).ask(10)
    np.testing.assert_allclose(X[:, 0], np.linspace(0, 1, 10), atol=0.005)


def test_a_start_that_a_state_already_holds_takes_none_of_the_budget(tmp_path):
    sz.solve(LINE, start=START, max_evals=200, state=tmp_path / "state", model=None, effort="low")
    front = sz.solve(LINE, start=START, max_evals=220, state=tmp_path / "state", model=None, effort="low")
    assert front.n_evals == 220


@pytest.mark.parametrize("n, outside", [(20, False), (150, True)])
def test_designs_outside_the_reference_point_only_fill_up_the_front(n, outside):
    front = sz.solve(LINE, n, None, start=START, max_evals=200, ref_point=[0.5, 1.0])
    inside = (front.F < [0.5, 1.0]).all(1)
    assert len(front) == n and inside.sum() == min(n, 60) and inside.all() != outside


def test_an_ask_past_the_limit_is_refused():
    optimizer = sz.Optimizer([(0, 1)] * 10_000, 2)
    with pytest.raises(sz.SpreadZooError, match="past the limit of 50,000,000"):
        optimizer.ask(20_000)


@pytest.mark.parametrize("row", ["1,2", '"a b",2'])
def test_a_file_with_too_many_rows_is_refused_before_they_are_read(row, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_store_rows", None)
    (tmp_path / "long.csv").write_text("a,b\n" + f"{row}\n" * 2_000_001)
    with pytest.raises(sz.SpreadZooError, match="limit of 2,000,000 rows"):
        sz.read_table(tmp_path / "long.csv")


def test_blank_lines_and_line_breaks_within_cells_are_no_rows(tmp_path, monkeypatch):
    for module in ("layout", "files"):
        monkeypatch.setattr(f"spread_zoo.tables.{module}.MAX_ROWS", 300)
    (tmp_path / "long.csv").write_text("a,b,note\n" + '1,2,"two\nlines"\n\n , ,""\n' * 300)
    assert len(sz.read_table(tmp_path / "long.csv")) == 300


def test_a_frame_with_too_many_columns_is_refused():
    with pytest.raises(sz.SpreadZooError, match="2,001 columns, past the limit"):
        sz.read_table(pd.DataFrame(np.ones((3, 2001))).add_prefix("c"))


def test_a_study_says_at_once_that_it_will_stop_at_its_limit(monkeypatch):
    monkeypatch.setattr("spread_zoo.study.running.MAX_RESULTS", 4)
    with pytest.warns(UserWarning, match="max_evals is 20,001.*stops after 4"):
        assert (
            sz.Study([(0, 1)], 2).optimize(lambda x1: (x1, -x1), 20_001, callback=lambda f: f.n_evals > 9).n_evals == 4
        )


def test_a_sheet_with_too_many_rows_for_a_study_is_refused_before_they_are_all_read(tmp_path, capsys):
    (tmp_path / "long.csv").write_text("x1,f1\n" + "0.5,2\n" * 40_000 + '1,"' + "never closed,,,\n" * 3)
    study = sz.Study([(0, 1)], 1, tmp_path / "lab.study")
    with pytest.raises(sz.SpreadZooError, match="limit of 20,000 rows"):
        study.tell(tmp_path / "long.csv")
    assert main(["study", "tell", str(tmp_path / "lab.study"), str(tmp_path / "long.csv")]) == 2
    assert "limit of 20,000 rows" in capsys.readouterr().err


def test_a_noisy_run_keeps_its_final_repeats_beside_a_start():
    with pytest.warns(UserWarning, match="thinned"):
        history = sz.solve(LINE, start=START, max_evals=40, noise=True, model=None, effort="low").history()
    assert history.duplicated(["x1", "x2"])[-8:].all()
