"""Read sheets as laboratories keep them. Most files in cases/ hold the 24 experiments of clean.csv, with one habit."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.offline.data import read_data
from spread_zoo.offline.relations.discovery import discover
from spread_zoo.utils.outliers import far_values

CASES = Path(__file__).parent / "cases"
GOALS = {"yield": "max", "cost": "min"}
CLEAN = pd.read_csv(CASES / "clean.csv")


def understood(source, goals=GOALS, **options):
    """The rows that `propose` would fit, and everything that it would say about them."""
    table = sz.read_table(CASES / source if isinstance(source, str) else source, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = read_data(table, goals, None, {})
    frame = pd.DataFrame(data.space.columns(data.X) | dict(zip(goals, data.objectives.as_given(data.F).T, strict=True)))
    return frame, " ".join([*table.notes, *(str(warning.message) for warning in caught)])


def assert_same(frame, expected):
    frame, expected = (part.sort_values(list(expected)).reset_index(drop=True) for part in (frame, expected))
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, check_like=True)


def with_cell(row, column, cell, frame=CLEAN):
    frame = frame.astype({column: object})
    frame.loc[row, column] = cell
    return frame


@pytest.fixture
def file(tmp_path):
    def write(content):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return tmp_path / "t.csv"

    return write


@pytest.mark.parametrize(
    "name, options, missing, said",
    [
        ("clean.csv", {}, [], ""),
        ("struck-out-row.xlsx", {}, [4], "struck out: row 6. To use them, pass read_table(..., keep_rows=[6])"),
        ("hidden-row.xlsx", {}, [4], "hidden: row 6"),
        ("ditto-marks.csv", {}, [], "was read as the cell above"),
        ("label-once-per-block.csv", {"fill_down": "Solvent"}, [], ""),
        ("sentinel-999.csv", {}, [3, 10], "-999 in rows 5, 12, which was read as a code"),
        ("notebook-number.csv", {}, [], "ELN page numbers the rows"),
        ("validity-flag.csv", {}, [4, 15, 20], "because of 'valid_yield': rows 6, 17, 22"),
        ("footnote-on-label.csv", {"replace": {"solvent": {"THF*": "THF", "Toluene*": "Toluene"}}}, [], ""),
        ("done-and-planned.csv", {}, [], "priority is the same in every row that has a result"),
        ("spec-row.csv", {}, [], "('Target'): row 2"),
        ("isolated-in-brackets.csv", {}, [], "second numbers in brackets: '18.8 (13)' was read as 18.8"),
        ("footnote-letters.csv", {}, [], "footnote marks: '18.8[a]' was read as 18.8"),
        ("footnote-superscript.csv", {}, [], "footnote marks: '18.8ᵃ' was read as 18.8"),
        ("rt-temperature.csv", {"replace": {"temp": {"RT": 25}}}, [], ""),
    ],
)
def test_each_habit_gives_the_clean_rows_and_is_named(name, options, missing, said):
    frame, notes = understood(name, **options)
    assert_same(frame, CLEAN.drop(missing))
    assert said in notes and bool(said) == bool(notes)


@pytest.mark.parametrize(
    "name, column, values",
    [
        ("superscript-power.xlsx", "inoculum (CFU/mL)", {1e3, 1e4, 1e5, 1e6}),
        ("tick-column.csv", "degassed", {"no", "yes"}),
        ("ligand-3g-4g.csv", "substrate", {"1h", "2h", "3h", "4h"}),
        ("ligand-numbers.csv", "ligand", {"3a", "3b", "3d", "3g", "3h"}),
        ("ladder-as-row-numbers.csv", "resin", set(range(40, 64))),
    ],
)
def test_a_further_setting_has_its_values(name, column, values):
    frame, _ = understood(name)
    assert len(frame) == 24 and set(frame[column]) == values


def test_superscripts_ratios_and_spaces():
    assert understood("superscript-footnote.xlsx")[0]["yield"][2] == 45
    frame, notes = understood("dr-result.csv", {"er": "max"})
    assert frame.er[[0, 3]].tolist() == [70 / 30, 91 / 9] and "holds ratios" in notes
    assert_same(understood("spaces.dat")[0], CLEAN.drop(columns="solvent"))


@pytest.mark.parametrize(
    "name, offered",
    [
        ("blank-means-zero.csv", "replace={'additive (wt%)': {'': 0}}"),
        ("sparse-ingredient.csv", "replace={'additive (wt%)': {'': 0}}"),
        ("label-once-per-block.csv", "fill_down=['solvent']"),
        ("footnote-on-label.csv", "replace={'solvent': {'THF*': 'THF'}}"),
    ],
)
def test_the_option_that_a_note_offers_works(name, offered):
    assert offered in understood(name)[1]
    frame, notes = understood(name, **eval(f"dict({offered})"))
    assert len(frame) == 24 and offered not in notes and "solvent" in frame
    assert "additive" not in offered or frame["additive (wt%)"][1] == 0


@pytest.mark.parametrize(
    "name, message",
    [
        ("transposed.csv", "one experiment in each column. Transpose it"),
        ("side-by-side.csv", "two tables side by side"),
        ("formula-no-cache.xlsx", "no saved values. Open the workbook"),
        ("rt-temperature.csv", "replace={'temp': {'rt': NUMBER}}"),
        ("trace-nr.csv", "replace={'yield': {'trace': NUMBER, 'n.r.': NUMBER, 'quant.': NUMBER}}"),
    ],
)
def test_a_refusal_names_the_cause(name, message):
    with pytest.raises(sz.SpreadZooError, match=re.escape(message)):
        understood(name)


@pytest.mark.parametrize("columns", [list(CLEAN), ["temp", "time", "yield", "cost"]])
@pytest.mark.parametrize("names", [[f"F{i}" for i in range(24)], range(1, 25)])
def test_any_transposed_table_is_called_so(columns, names, file):
    with pytest.raises(sz.SpreadZooError, match="Transpose it"):
        understood(file(CLEAN[columns].set_axis(names).T.to_csv(index_label="Run")))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_command_offers_its_own_flags_and_they_work(file, capsys):
    path = file(with_cell(2, "a:b ratio", "r.t.", CLEAN.rename(columns={"temp": "a:b ratio"})))
    command = ["propose", str(path), "--maximize", "yield", "--minimize", "cost", "-n", "3"]
    assert main(command) == 2
    said = capsys.readouterr().err
    flag = shlex.split(re.search(r"pass (--replace .*?NUMBER'?)\.", said)[1].replace("NUMBER", "25"))
    assert "replace=" not in said and main([*command, *flag, "--candidates", str(path), "--skip-rows", "5-7"]) == 0
    assert "from 21 rows" in capsys.readouterr().err
    assert main([*command, "--replace", "temp=25"]) == 2 and "COLUMN:CELL=VALUE" in capsys.readouterr().err


@pytest.mark.parametrize("cell", ["18.8¹", "18.8 [b]", "18.8[a,b]", "18.8(a)", "18.8^a", "18.8ᵇ,ᶜ", "18.8 †", "18.8**"])
def test_spellings_of_a_footnote(cell):
    assert_same(understood(with_cell(2, "yield", cell))[0], CLEAN)


@pytest.mark.parametrize(
    "cells, values",
    [
        ("10³|10^4|2×10⁻²|110²", [1e3, 1e4, 0.02, 110]),
        ("5 m²|6 m²", [5, 6]),
        (">20:1|3.5:1|1:4", [20, 3.5, 0.25]),
        ("60:40|75:25", [1.5, 3]),
        ("1:30|2:15", [1.5, 2.25]),
        ("5|failed: no product|Cancelled (no resin)", [5, np.nan, np.nan]),
        ("5|-9999|7|-999.0", [5, np.nan, 7, np.nan]),
        ("-120|-99|-87|-60", [-120, -99, -87, -60]),
    ],
)
def test_spellings_of_a_number(cells, values):
    np.testing.assert_array_equal(sz.read_table({"run": 1, "x": cells.split("|")}).numbers("x"), values)


@pytest.mark.parametrize(
    "name, good, bad",
    [
        ("Valid?", "yes", "no"),
        ("QC passed", True, False),
        ("exclude", "", "x"),
        ("isOutlier", 0, 1),
        ("cost_ok", "Y", "N"),
        ("Outcome", "success", "failed"),
        ("Use in model", "x", ""),
        ("gültig", "ja", "nein"),
    ],
)
def test_spellings_of_a_flag(name, good, bad, file):
    path = file(CLEAN.assign(**{name: [good] * 22 + [bad] * 2}))
    assert_same(understood(path)[0], CLEAN[:22])
    assert_same(understood(path, keep_rows=[24])[0], CLEAN[:23])


@pytest.mark.parametrize("mark", ["''", "-do-", "Ditto.", '- " -', "同上", ",,"])
def test_spellings_of_a_ditto_mark(mark, file):
    assert_same(understood(file(with_cell(2, "solvent", mark)))[0], CLEAN)


def test_a_header_that_spaces_separate_must_match_its_columns(tmp_path):
    clean = CLEAN.drop(columns="solvent")
    np.savetxt(path := tmp_path / "t.dat", clean, header="temp (C) time conc yield cost")
    assert_same(understood(path)[0], clean.rename(columns={"temp": "temp (C)"}))
    np.savetxt(path, clean, header="oven temp time conc yield cost")
    with pytest.raises(sz.SpreadZooError):
        understood(path)


@pytest.mark.parametrize(
    "name, values, is_variable",
    [
        ("Notebook page", np.repeat([12, 13, 15, 16, 19, 20], 4), False),
        ("wavelength", 500 + np.resize([2, 3, 5], 24).cumsum(), True),
        ("flow", ["↓", "↑"] * 12, True),
        ("validated catalyst", ["yes", "no"] * 12, True),
        ("degassed", ["yes", "", ""] * 8, True),
        ("Notes", ["new bottle", "", "", "cloudy"] + [""] * 20, False),
    ],
)
def test_a_first_column_keeps_its_meaning(name, values, is_variable, file):
    path = file(CLEAN.assign(**{name: values})[[name, *CLEAN]])
    frame, notes = understood(path)
    assert len(frame) == 24 and (name in frame) == is_variable and "above" not in notes


def test_an_option_names_all_the_rows_and_all_the_slips():
    frame = CLEAN.assign(valid=[1] * 10 + [0] * 14)
    assert "keep_rows=[*range(10, 24)]" in understood(frame)[1]
    frame = with_cell(1, "yield", 550, with_cell(2, "yield", 828, with_cell(3, "yield", 455)))
    assert "{'455': None, '550': None, '828': None}" in understood(frame)[1]


def test_one_slip_does_not_cost_a_small_mixture_its_sum():
    frame = pd.read_csv(CASES / "ladder-as-row-numbers.csv").sample(frac=1, random_state=0)[
        ["filler", "resin", "water"]
    ]
    data = read_data(sz.read_table(with_cell(3, "water", 61, frame).assign(y=CLEAN.cost)), {"y": "min"}, None, {})
    assert "filler + resin + water = 100 (in 96% of the rows)" in [r.text for r in discover(data.space, data.X)]


def test_replace_spares_other_labels_and_does_not_chain():
    frame = sz.read_table(
        {"metal": ["Co", "CO", "co."], "x": 1, "y": [550, None, 3]},
        replace={"metal": {"Co": "cobalt"}, "y": {550: None, "": 0}},
    )
    assert frame.texts("metal") == ["cobalt", "CO", "cobalt"]
    np.testing.assert_array_equal(frame.numbers("y"), [np.nan, 0, 3])


def test_tables_side_by_side_are_told_from_inputs_beside_outputs(file):
    with pytest.raises(sz.SpreadZooError, match="side by side"):
        sz.read_table(file("a,b,,a.1,b.1\n1,2,,3,4"))
    assert len(sz.read_table(file("x_1,x_2,,f_1,f_2\n1,2,,3,4")).names) == 4


def test_amounts_under_the_name_of_a_compound_stay_amounts():
    for cells in (["5g", "10g", "20g"], ["1M", "2M", "3M"]):
        assert sz.read_table({"catalyst": cells}).holds_numbers("catalyst")


def test_a_switch_is_no_flag_and_a_flag_may_be_an_objective():
    assert len(understood(CLEAN.assign(use_catalyst=[0, 1] * 12))[0].use_catalyst) == 24
    assert len(understood(CLEAN.assign(success=[0, 1] * 12), {"success": "max"})[0]) == 24


@pytest.mark.parametrize("row", [",,,Spec,80,8", "Wunsch,,,,≥ 80,≤ 8", ",,,Goal,>80,"])
@pytest.mark.parametrize("place", [1, 25])
def test_spellings_of_a_row_of_targets(row, place, file):
    lines = CLEAN.to_csv(index=False).splitlines()
    frame, notes = understood(file("\n".join([*lines[:place], row, *lines[place:]])))
    assert_same(frame, CLEAN)
    assert f"row {place + 1}" in notes


@pytest.mark.parametrize("form", ["# {}", "{}", "   {}  "])
@pytest.mark.parametrize("number", ["%.18e", "%10.3f"])
def test_columns_that_spaces_separate(form, number, tmp_path):
    clean = CLEAN.drop(columns="solvent")
    np.savetxt(tmp_path / "t.dat", clean, number, header=form.format("  ".join(clean)), comments="")
    assert_same(understood(tmp_path / "t.dat")[0], clean)


def test_replace_works_on_frames_on_tables_and_with_decimal_commas(file):
    expected = with_cell(2, "conc", 1.125)
    for source in (CLEAN, sz.read_table(CLEAN), file(CLEAN.to_csv(index=False, sep=";", decimal=","))):
        assert_same(understood(source, replace={"conc": {0.38: 1.125}})[0], expected)
    assert understood("sentinel-999.csv", replace={"yield": {-999: -999}})[0]["yield"].min() == -999
    words = with_cell(5, "temp", "rt", with_cell(5, "time", "o/n", with_cell(5, "yield", "trace")))
    meant = {"temp": {"rt": 25}, "time": {"o/n": 16}, "yield": {"trace": 0}}
    frame, _ = understood(file(words[list(meant)]), {"yield": "max"}, replace=meant)
    assert frame.loc[5].tolist() == [25, 16, 0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"replace": {"rt": 25}}, "replace must be a dict such as"),
        ({"replace": {"temp": {"rt": [25]}}}, "replace must be"),
        ({"replace": {"tempp": {"rt": 25}}}, "Did you mean 'temp'"),
        ({"fill_down": ["solvnet"]}, "Did you mean 'solvent'"),
        ({"fill_down": True}, "list of columns"),
    ],
)
def test_invalid_meanings_get_a_clear_error(options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.propose(CLEAN, GOALS, **options)


def test_a_slip_and_a_doubtful_remark_are_named_but_used():
    frame, notes = understood(with_cell(4, "yield", 550).assign(Notes=["no leak", "flask broke"] + [""] * 22))
    assert frame["yield"][4] == 550 and "550 in row 4, far from its other values, 6.5 to 85.5" in notes
    assert "Notes says 'flask broke': row 1." in notes


def test_far_values_are_found_and_long_tails_are_left_alone():
    rng = np.random.default_rng(0)
    for values in rng.uniform(30, 90, (50, 24)):
        assert not far_values(values).any()
        for slip in (10 * values[0], -999):
            assert np.flatnonzero(far_values(np.append(slip, values[1:]))).tolist() == [0]
    assert np.mean([far_values(values).any() for values in 10 ** rng.uniform(0, 5, (200, 24))]) < 0.05


@pytest.mark.parametrize(
    "name, text",
    [
        ("mixture-rounded.csv", "A + B + C = 1, nearly"),
        ("mixture-one-finer-row.csv", "A + B + C = 1, nearly"),
        ("mixture-as-weighed.csv", "A + B + C = 100, nearly"),
        ("ladder-as-row-numbers.csv", "resin + filler + water = 100"),
    ],
)
def test_a_mixture_keeps_its_sum(name, text):
    data = read_data(sz.read_table(CASES / name), GOALS, None, {})
    assert text in [relation.text.partition(" (")[0] for relation in discover(data.space, data.X)]


@pytest.mark.filterwarnings("ignore:No design can be trusted")
@pytest.mark.parametrize("name, total", [("mixture-as-weighed.csv", 100), ("mixture-one-finer-row.csv", 1)])
def test_the_designs_of_a_weighed_mixture_have_its_exact_total(name, total):
    np.testing.assert_allclose(sz.propose(CASES / name, GOALS, n=6, verbose=False).X.sum(1), total)


def test_values_far_from_zero_get_no_step():
    table = pd.DataFrame({"x": 1e9 + np.random.default_rng(0).random(40), "y": np.arange(40) % 7})
    data = read_data(sz.read_table(table), {"y": "min"}, None, {})
    assert discover(data.space, data.X) == []


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_labels_with_an_apostrophe_or_spaces_are_kept(suffix, tmp_path):
    labels = ["'-a", "-a", " pad "]
    assert set(understood(CLEAN.assign(solvent=labels * 8))[0].solvent) == set(labels)
    study = sz.Study({"kind": sz.Choice(labels)}, {"y": "min"}, path := tmp_path / "s.study")
    assert main(["study", "ask", str(path), "-n", "3", "--out", str(sheet := tmp_path / f"s.{suffix}")]) == 0
    asked = study.to_frame().kind.tolist()
    assert len(study.tell(sheet, replace={"y": {"": 1}}).added) == 3 and study.to_frame().kind.tolist() == asked
