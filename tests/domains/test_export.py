"""Exporting and drawing a domain's designs, in Python and with the command. The user's files are never lost."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

FAMILY = sz.get_family("thin-film", 10)
TASK = FAMILY.example
X = np.random.default_rng(0).uniform(0.2, 1.8, (12, 10))
PREDICT = "predict thin-film-dit --task 500 600 660 740 2.2 1.45 1.52 --preferences 6"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def designs_in(folder):
    tables = [pd.read_csv(path) for path in sorted(Path(folder).glob("design-*.csv"))]
    return np.array([table["index"] * table["thickness_nm"] * 4 / 700 for table in tables])


def test_an_array_a_frame_and_a_front_give_their_designs_in_order():
    frame = pd.DataFrame(X, columns=FAMILY.space.names).iloc[:, ::-1].assign(remark=1)
    front = sz.solve(FAMILY.at(TASK), 12, None, steps=1)
    for number, (given, expected) in enumerate([(X, X), (X[0], X[:1]), (frame, X), (front, front.X)]):
        assert len(FAMILY.export(given, TASK, f"new/{number}")) == len(expected)
        np.testing.assert_allclose(designs_in(f"new/{number}"), expected)


def test_an_earlier_export_is_replaced_whole_and_other_files_stay():
    FAMILY.export(X, TASK, "stacks")
    Path("stacks/notes.csv").write_text("mine")
    FAMILY.export(X[3:5], TASK, "stacks")
    np.testing.assert_allclose(designs_in("stacks"), X[3:5])
    assert Path("stacks/notes.csv").read_text() == "mine"


def test_a_copy_has_no_checksum_so_only_the_same_designs_replace_it():
    for path in FAMILY.export(X, TASK, "stacks"):
        content = path.read_bytes()
        path.unlink()
        path.write_bytes(content)
    with pytest.raises(sz.SpreadZooError, match="may hold your own work"):
        FAMILY.export(X[::-1], TASK, "stacks")
    assert len(FAMILY.export(X, TASK, "stacks")) == 12


def test_a_table_of_tasks_may_have_any_wavelengths():
    Path("tasks.csv").write_text(f"{';'.join(TASK)}\n1500;2100;1150;1330;2,2;1,45;1,52\n")
    words = "predict thin-film-dit --tasks tasks.csv --n-var 8 --preferences 3 --out designs.csv"
    assert main(words.split()) == 0
    expected = sz.from_pretrained("thin-film-dit").predict([1500, 2100, 1150, 1330, 2.2, 1.45, 1.52], 3, n_var=8)
    np.testing.assert_allclose(pd.read_csv("designs.csv").iloc[:, -8:], expected)


def test_an_edited_file_is_replaced_only_on_request():
    *_, last = FAMILY.export(X, TASK, "stacks")
    last.write_text(last.read_text() + "1.38,99\n")
    before = {path: path.read_bytes() for path in Path("stacks").iterdir()}
    with pytest.raises(sz.SpreadZooError, match="may hold your own work"):
        FAMILY.export(X[:2], TASK, "stacks")
    assert before == {path: path.read_bytes() for path in Path("stacks").iterdir()}
    assert len(FAMILY.export(X[:2], TASK, "stacks", overwrite=True)) == len(designs_in("stacks"))


@pytest.mark.parametrize(
    "designs, task, folder, message",
    [
        (np.ones((2, 16)), TASK, "out", r"shape \(n, 10\)"),
        (100 * X, TASK, "out", "outside its bounds"),
        (X[:0], TASK, "out", "no designs"),
        (X, [list(TASK.values())] * 2, "out", "one task"),
        (X, TASK, "file", "Cannot write a folder"),
        (X, TASK, "file/inside", "Cannot write a folder"),
        (np.ones((10_000, 10)), TASK, "out", "at most 9,999"),
    ],
)
def test_mistakes_write_nothing(designs, task, folder, message):
    Path("file").write_text("mine")
    with pytest.raises(sz.SpreadZooError, match=message):
        FAMILY.export(designs, task, folder)
    assert [path.name for path in Path().iterdir()] == ["file"]


@pytest.mark.slow
def test_the_command_does_the_whole_job():
    named = " ".join(f"{name}={value}" for name, value in reversed(TASK.items()))
    words = f"predict thin-film-dit --task {named} --n-var 10 --preferences 6 --fixed layer10=0.5"
    assert main(f"{words} --out designs.csv --export stacks --plot filters.svg".split()) == 0
    expected = sz.from_pretrained("thin-film-dit").predict(TASK, 6, n_var=10, fixed={"layer10": 0.5})
    np.testing.assert_allclose(designs_in("stacks"), expected)
    np.testing.assert_allclose(pd.read_csv("designs.csv")[FAMILY.space.names], expected)
    assert "Stacks of 10 layers" in Path("filters.svg").read_text()


@pytest.mark.parametrize(
    "words, message",
    [
        (f"{PREDICT} --export stacks", "--n-var"),
        (f"{PREDICT} --n-var 40", "serves 8 to 32"),
        (f"{PREDICT} --n-var 8 --export stacks --task 400 500 560 600 2.2 1.45 1.52", "single task"),
        (f"{PREDICT.replace('600', '700')} --n-var 8 --export stacks", "overlap"),
        (f"{PREDICT} --n-var 8 --export out.csv", "--export and --out"),
        ("predict uav-ddpm --task 1.2 1.1 --export stacks", "of a domain"),
        ("predict uav-ddpm --task 1.2 1.1 --n-var 5", "serves 12 variables"),
        ("predict airfoil-ddpm --task reynolds=3e5 thickness=0.1", "lacks moment, n_crit"),
    ],
)
def test_the_command_refuses_before_it_writes(words, message, capsys):
    assert main([*words.split(), "--out", "out.csv"]) == 2
    assert message in capsys.readouterr().err and not list(Path().iterdir())


@pytest.mark.parametrize("sizes", [[40], [0, 32], ["eight"], 8])
def test_a_checkpoint_with_impossible_sizes_is_refused(sizes):
    sz.from_pretrained("thin-film-dit").save_pretrained("model")
    config = json.loads(Path("model/config.json").read_text())
    config["training"]["sizes"] = sizes
    Path("model/config.json").write_text(json.dumps(config))
    with pytest.raises(sz.SpreadZooError, match="damaged"):
        sz.from_pretrained("model")


@pytest.mark.parametrize("change", [{"version": 2}, {"name": "os:system"}, {"name": "thin-film"}])
def test_a_checkpoint_of_another_domain_or_version_is_refused(change):
    sz.from_pretrained("airfoil-ddpm").save_pretrained("model")
    config = json.loads(Path("model/config.json").read_text())
    config["training"]["domain"] |= change
    Path("model/config.json").write_text(json.dumps(config))
    with pytest.raises(sz.SpreadZooError, match="its domain"):
        sz.from_pretrained("model")
