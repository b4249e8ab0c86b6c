"""Read realistic laboratory sheets. Each file in sheets/ holds the same 24 experiments in a different layout."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.styles import Font

import spread_zoo as sz
from spread_zoo.offline.data import read_data

SHEETS = Path(__file__).parent / "sheets"
GOALS = {"yield": "max", "cost": "min"}
CLEAN = pd.read_csv(SHEETS / "dates.csv").drop(columns="date")
LINES = CLEAN.to_csv(index=False).splitlines()


def understood(table, goals=GOALS, **options):
    table = sz.read_table(table, **options)
    return read_data(table, goals, None, {}), " ".join(table.notes)


@pytest.fixture
def file(tmp_path):
    def write(content):
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else "\n".join(content)
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return tmp_path / "t.csv"

    return write


def assert_clean(data, further=()):
    assert sorted(data.space.names) == sorted(["temp", "time", *further])
    np.testing.assert_array_equal(data.X[:, [data.space.names.index(n) for n in ("temp", "time")]], CLEAN.iloc[:, :2])
    np.testing.assert_array_equal(data.F, CLEAN[list(GOALS)] * [-1, 1])


@pytest.mark.parametrize(
    "name, further, said",
    [
        ("exposure.csv", ["exposure"], ""),
        ("nitric-oxide.csv", ["NO"], ""),
        ("units-in-cells.csv", [], "'11.6h' was read as 11.6"),
        ("weight-percent.csv", [], "'11.6 wt%' was read as 11.6"),
        ("plus-minus-setting.csv", [], "'55.8 ± 0.4' was read as 55.8"),
        ("plus-minus-result.csv", [], "'66.8 ± 0.4' was read as 66.8"),
        ("grams.csv", [], "'66.8g' was read as 66.8"),
        ("xlsx/merged-labels.xlsx", ["cat"], "Merged cells"),
        ("sparse-notes.csv", [], "notes holds names or notes"),
        ("xlsx/remark-beside.xlsx", [], "'best:'"),
        ("min-max-rows.csv", [], "('Min', 'Max'): rows 26, 27"),
        ("mean-sd-rows.csv", [], "keep_rows=[26, 27]"),
        ("xlsx/merged-header.xlsx", [], "rows 1, 2"),
        ("xlsx/merged-header-tall.xlsx", ["ph"], "rows 1, 2"),
        ("grouped-header.csv", [], "rows 1, 2"),
        ("dates.csv", [], "date holds dates"),
        ("xlsx/dates.xlsx", [], "Date holds dates"),
        ("notes.csv", [], "notes holds names or notes"),
        ("entry-numbers.csv", [], "Entry numbers the rows"),
        ("replicate-columns.csv", [], "yield 3 is a further measurement"),
        ("deviation-column.csv", [], "yield SD is the error of yield"),
    ],
)
def test_each_layout_gives_the_clean_data_and_a_note(name, further, said):
    data, notes = understood(SHEETS / name)
    assert_clean(data, further)
    assert said in notes and bool(said) == bool(notes)


def test_limits_and_durations_are_numbers():
    data, notes = understood(SHEETS / "below-detection.csv")
    assert data.F[3, 0] == -0.1 and "'<0.1' was read as 0.1" in notes
    assert understood(SHEETS / "xlsx/durations.xlsx")[0].X[0, 1] == pytest.approx(11 + 35 / 60)
    assert understood(SHEETS / "xlsx/durations.xlsx", units={"time": "min"})[0].X[0, 1] == 695


@pytest.mark.parametrize(
    "name, cell, column, unit, value",
    [("stray-minutes", "30 min", "time", "h", 0.5), ("stray-thousands", "1.2 k", "cost", "1", 1200)],
)
def test_a_stray_unit_raises_until_the_columns_unit_is_given(name, cell, column, unit, value):
    with pytest.raises(sz.SpreadZooError, match=f"row 7, column '{column}': '{cell}'.*units="):
        understood(SHEETS / f"{name}.csv")
    assert sz.read_table(SHEETS / f"{name}.csv", units={column: unit}).numbers(column)[5] == value


@pytest.mark.parametrize(
    "cells, values",
    [
        ("5mg|7 mg|0", [5, 7, 0]),
        ("5 mol %|7mol%|8 mol%", [5, 7, 8]),
        ("25°C|30 ° C|40 degC", [25, 30, 40]),
        ("1 h|2 hours|3hr", [1, 2, 3]),
        ("1h30|2 h 15 min|0:45", [1.5, 2.25, 0.75]),
        ("5 +/- 1|6±0.2|7 (0.3)", [5, 6, 7]),
        ("≤ 0.1|>99|~5|ca. 7|8*", [0.1, 99, 5, 7, 8]),
        ("5 mL/min|6 ml/min|7.5mL/min", [5, 6, 7.5]),
        ("1.5×10⁻³|2 x 10^2|3E2", [0.0015, 200, 300]),
        ("$5|6|7", [5, 6, 7]),
        ("5 ± 1 g|6 g ± 1 g|(7 ± 1) g", [5, 6, 7]),
    ],
)
def test_spellings_of_a_quantity(cells, values):
    table = sz.read_table({"x": cells.split("|")})
    assert table.holds_numbers("x") and table.numbers("x").tolist() == values


@pytest.mark.parametrize("cells", ["5 g|6 g|700 mg", "1|2|3M", "30 min|45 min|60 min|2", "5|6|70 °F", "20%|30%|62"])
def test_cells_that_may_differ_in_unit_raise(cells):
    with pytest.raises(sz.SpreadZooError, match=f"'{cells.split('|')[-1]}'"):
        sz.read_table({"x": cells.split("|")}).numbers("x")


def test_the_unit_in_the_header_is_used():
    assert sz.read_table({"t (min)": ["5", "6", "7 min"]}).numbers("t").tolist() == [5, 6, 7]
    assert sz.read_table({"t (min)": ["1:30", "2:00"]}).numbers("t").tolist() == [1.5, 2]
    assert sz.read_table({"y (%)": ["85%", "62"]}).numbers("y").tolist() == [85, 62]
    with pytest.raises(sz.SpreadZooError, match="not in h"):
        sz.read_table({"t (h)": ["5 min", "6 min"]}).numbers("t")


@pytest.mark.parametrize(
    "labels",
    [
        "Na|K|Nd",
        "c1ccccc1|C1CCCCC1|CCO",
        "Co|CO|Ni",
        "1a|2a|3b",
        "316L|304L",
        "1:10|1:20|1:50",
        "mM|mm",
        "max|mean|sum",
    ],
)
def test_similar_labels_are_not_merged_or_read_as_numbers(labels, file):
    labels = labels.split("|")
    data, _ = understood(file(CLEAN.assign(kind=labels * (24 // len(labels)))[["kind", *CLEAN]]))
    assert_clean(data, ["kind"])
    assert data.space.variables["kind"].options == tuple(sorted(labels))


@pytest.mark.parametrize("labels", ["Water|water|WATER", "NaOH|naoh|NAOH", "UV|uv|UV", "Cat 1|CAT 1|cat 1"])
def test_spellings_of_one_word_are_one_label(labels):
    with pytest.warns(UserWarning, match="one label"):
        assert len(sz.read_table({"x": labels.split("|")}).labels("x")) == 1


def test_booleans_stay_booleans():
    frame = CLEAN.assign(stirred=[True, False] * 12)
    assert understood(frame)[0].space.variables["stirred"] == sz.Choice([False, True])
    assert sz.read_table(frame).to_frame().equals(frame)


@pytest.mark.parametrize(
    "name, values, is_variable",
    [
        ("index", np.linspace(1.3, 1.6, 24), True),
        ("batch size", [16, 32, 64] * 8, True),
        ("Reynolds number", np.arange(24) ** 2 * 100, True),
        ("NO", np.arange(24) * 7 % 31, True),
        ("sample", ["steel", "brass"] * 12, True),
        ("catalyst id", ["C1", "C2"] * 12, True),
        ("Se", np.linspace(0, 1, 24) ** 2, True),
        ("s_t", np.linspace(0, 1, 24) ** 2, True),
        ("cost 2", np.cos(np.arange(24)), True),
        ("Versuchsreihe", range(301, 325), False),
        ("Run order", np.arange(24) * 7 % 24, False),
        ("Sample ID", [f"S-{i}" for i in range(24)], False),
        ("replicate", [1, 2, 3] * 8, False),
        ("when", ["01.03.2026", "2 Mar 2026", "3/4/26"] * 8, False),
        ("day", [20260301, 20260302] * 12, False),
        ("start", [f"{9 + i // 4}:{i % 4 * 15:02}" for i in range(24)], False),
        ("Operator", ["AB", "CD"] * 12, False),
        ("Comments", ["ok", "redo"] * 12, False),
        ("yield_std", np.linspace(0, 1, 24) ** 2, False),
        ("yield_stddev", np.linspace(0, 1, 24) ** 2, False),
        ("SD (cost)", np.linspace(0, 1, 24) ** 2, False),
        ("yield_rep2", CLEAN["yield"] + np.cos(np.arange(24)), False),
    ],
)
def test_a_columns_role_follows_from_its_values_and_name(name, values, is_variable, file):
    path = file(CLEAN.assign(**{name: list(values)}))
    data, notes = understood(path)
    assert_clean(data, [name] if is_variable else [])
    assert (f"{name} " in notes and "variables=" in notes) != is_variable


@pytest.mark.parametrize(
    "row, place",
    [
        ("Subtotal,60,500,170", 9),
        ("Total batch 1,60,500,170", 9),
        ("Average,6.9,55.0,19.9", 25),
        ("Std. Dev.,3,15,7", 25),
        ("MAX:,11.7,84.8,29.58", 25),
        ("Mean (n=24),6.9,55.0,19.9", 1),
        (",".join(map(str, CLEAN.mean().round(2))), 25),
        (",".join(map(str, CLEAN.sum().round(2))), 25),
        ("Second day,,,", 13),
        ("# the pump was changed, and so on", 13),
        ("Humidity:,40,,", 25),
        (LINES[0], 13),
    ],
)
def test_summaries_and_remarks_are_set_aside_with_a_note(row, place, file):
    data, notes = understood(file([*LINES[:place], row, *LINES[place:]]))
    assert_clean(data)
    assert f"row {place + 1}" in notes


def test_options_override_the_guesses(file):
    table = sz.read_table(SHEETS / "min-max-rows.csv", keep_rows=[27], skip_rows=[2, 3])
    assert table.rows.tolist() == [*range(4, 26), 27]
    assert sz.read_table(file(["id,400,500", "a,1,2", "b,3,4"]), header=1).names == ["id", "400", "500"]
    with pytest.raises(sz.SpreadZooError, match=r"no header.*names="):
        sz.read_table(file(LINES[1:]))
    for lines in (LINES[1:], ["a,b,c,d", *LINES[1:]]):
        assert_clean(understood(file(lines), names=list(CLEAN))[0])


def test_a_second_table_with_other_columns_raises(file):
    with pytest.raises(sz.SpreadZooError, match="row 14: 'time' seems to begin another table"):
        sz.read_table(file([*LINES[:13], "time,temp,cost,yield", *LINES[13:]]))


def test_a_frame_may_have_summary_rows_and_multiindex_columns():
    frame = CLEAN.copy()
    frame.loc["mean"], frame.loc["max"] = CLEAN.mean(), CLEAN.max()
    assert_clean(understood(frame)[0])
    frame.columns = pd.MultiIndex.from_arrays([["input", "input", "output", "output"], list(CLEAN)])
    assert_clean(understood(frame)[0])


def test_a_table_prints_what_was_understood():
    text = str(sz.read_table(SHEETS / "min-max-rows.csv"))
    assert "24 rows" in text and "numbers from 21.9 to 88.7" in text and "numbers the rows" in text and "'Max'" in text
    assert "unclear: row 7" in str(sz.read_table(SHEETS / "stray-minutes.csv"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No design can be trusted")
def test_a_quiet_proposal_still_warns_of_what_it_set_aside():
    with pytest.warns(UserWarning, match="'Min', 'Max'"):
        front = sz.propose(SHEETS / "min-max-rows.csv", GOALS, n=4, verbose=False)
    with pytest.warns(UserWarning, match="'11.6h'"):
        assert len(front.surrogate.predict(SHEETS / "units-in-cells.csv").F) == 24


@pytest.mark.parametrize(
    "name, goals, names, rows, variables",
    [
        ("aniline-coupling.csv", ["yld"], None, 96, 5),
        ("suzuki-coupling.csv", ["ton", "yld"], None, 96, 4),
        ("building-energy.csv", ["Y1", "Y2"], None, 768, 8),
        ("lipid-particles.xlsx", ["Drug_loading", "Particle_diameter"], None, 128, 11),
        ("redoxmers.csv", ["a", "b", "c"], ["r1", "r3", "r4", "r5", "a", "b", "c"], 1408, 4),
    ],
)
def test_real_tables_work_as_they_are(name, goals, names, rows, variables, shared):
    data, _ = understood(shared / "tables" / name, dict.fromkeys(goals, "min"), names=names)
    assert data.X.shape == (rows, variables)


def laboratory_habits(columns, clean, chance, rng):
    """Write some cells as a laboratory would, and return the options that say what they stand for."""
    meanings = {"replace": {}, "fill_down": []}
    if chance():
        mark = rng.choice(['"', "〃", "ditto", ""])
        columns["kind"] = clean["kind"].mask(clean["kind"] == clean["kind"].shift(), str(mark)).tolist()
        meanings["fill_down"] += [] if mark else ["kind"]
    for name in [name for name in clean.select_dtypes(float) if columns[name] == clean[name].tolist()]:
        row = int(rng.integers(1, len(clean) - 1))
        if chance():
            columns[name][row] = f"{clean[name][row]}{rng.choice(['[a]', 'ᵇ', '¹', '*', ' (13)'])}"
        elif chance():
            columns[name][row] = word = str(rng.choice(["rt", "trace", "o/n", "", "-999"]))
            meanings["replace"][name] = {word: clean[name][row]}
    return meanings


def random_layout(clean, rng):
    """Return the rows of a sheet that holds this table, with random units, summaries and habits, and its options."""

    def chance():
        return rng.random() < 0.4

    columns = {name: clean[name].tolist() for name in clean}
    n = len(clean)
    for name in clean.select_dtypes(float):
        if chance():
            form = rng.choice(["{} g", "{}h", "{} wt%", "{} ± 0.4", "{}°C", "${}", "{} +/- 1 mL"])
            columns[name] = [form.format(value) for value in columns[name]]
        elif chance():
            columns[name][rng.integers(n)] = None
            columns[name] = [
                f"<{v}" if cell is None else cell for v, cell in zip(clean[name], columns[name], strict=True)
            ]
    meanings = laboratory_habits(columns, clean, chance, rng)
    extras = {
        "ELN page": (1044 + rng.integers(1, 5, n).cumsum()).tolist(),
        "valid": ["yes"] * n,
        "Date": [f"2026-03-{1 + i // 5:02}" for i in range(n)],
        "Notes": rng.choice(["", "", "ok", "2 phases"], n).tolist(),
        "yield SD": rng.random(n).round(2).tolist(),
        "yield 1": (clean["yield"] + rng.normal(size=n)).round(1).tolist(),
    }
    for name, values in extras.items():
        if chance():
            columns = {name: values} | columns if name == "Date" else columns | {name: values}
    if chance():
        columns = {str(rng.choice(["Entry", "No.", "run", ""])): list(range(101, 101 + n))} | columns
    header, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=True)]

    def summary(label, statistic, part):
        return [label] + [
            round(float(part[c].agg(statistic)), 2) if c in part and c != "kind" else "" for c in header[1:]
        ]

    if chance():
        rows.insert(8, summary("Subtotal", "sum", clean[:8]))
    if chance():
        rows.insert(0, [">80" if name == "yield" else "<8" if name == "cost" else "" for name in header])
    if chance():
        rows += [[]] * chance() + [summary(*pair, clean) for pair in (("Mean", "mean"), ("SD", "std"), ("Max", "max"))]
    if chance():
        rows += [[], ["Measured at room temperature"]]
    if chance():
        rows[2] = [*rows[2], "", "best:", 88]
    above = [["Trials, second series"], ["Operator:", "AB"], []] if chance() else []
    if chance():
        above.append(["Results" if c == "yield" else "Inputs" if c == "x0" else "" for c in header])
    below = [["mm" if c.startswith("x") else "%" if c == "yield" else "" for c in header]] if chance() else []
    indent = [""] * chance()
    return [indent + row for row in (*above, header, *below, *rows)], meanings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_a_table_reads_the_same_in_any_random_layout(seed, tmp_path):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(12, 40))
    clean = pd.DataFrame({f"x{j}": rng.uniform(1, 99, n).round(1) for j in range(rng.integers(2, 5))})
    clean.insert(int(rng.integers(2)), "kind", np.resize(["Na", "Na", "Co", "CO", "CO"], n))
    clean = clean.assign(**{name: rng.uniform(1, 99, n).round(2) for name in GOALS})
    (rows, meanings), path = random_layout(clean, rng), tmp_path / "sheet"
    if seed % 3:
        delimiter = rng.choice([",", ";", "\t"])
        if delimiter == ";":
            rows = [[c if c == "No." else str(c).replace(".", ",") for c in row] for row in rows]
        csv.writer(text := io.StringIO(), delimiter=str(delimiter)).writerows(rows)
        path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    else:
        book = Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        last = max(i for i, row in enumerate(rows, 1) if "Co" in row)
        book.active.insert_rows(last)  # a row that does not count
        for j, cell in enumerate(rows[last - 1], 1):
            book.active.cell(last, j, cell).font = Font(strike=seed % 2 == 0)
        book.active.row_dimensions[last].hidden = seed % 2 == 1
        book.save(path)
    table = sz.read_table(path, **meanings)
    assert read_data(table, GOALS, None, {}).space.names == [name for name in clean if name not in GOALS]
    pd.testing.assert_frame_equal(table.to_frame()[list(clean)], clean)
