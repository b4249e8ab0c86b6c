import codecs
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import spread_zoo as sz
from spread_zoo.tables import layout
from spread_zoo.tables.write import write_csv

CLEAN = "Größe,kind,yield\n1.5,a,0.25\n2,b,\n1250.75,a,0.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "marked": codecs.BOM_UTF8 + CLEAN.encode(),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows": EUROPEAN.encode("cp1252"),
    "grouped": EUROPEAN.replace("1250", "1.250").encode(),
    "quoted and grouped": CLEAN.replace("1250.75", '"1,250.75"').encode(),
    "declared delimiter": ("sep=;\n" + EUROPEAN).encode(),
    "doubled line ends": CLEAN.replace("\n", ",,\r\r\n").encode(),
    "title": ("Trials of March 2024,,\n\n" + CLEAN).encode(),
    "units": CLEAN.replace("yield\n", "yield\nmm,,g/l\n").encode(),
    "units in the names": CLEAN.replace("Größe", "Größe (mm)").encode(),
    "blank rows and columns": "".join(f",{line}\n,,,\n" for line in CLEAN.splitlines()).encode(),
    "index": pd.read_csv(io.StringIO(CLEAN)).to_csv().encode(),
    "case and spaces": CLEAN.replace("kind,yield", " KIND , Yield ").encode(),
    "NA": CLEAN.replace("b,", "b,#N/A").encode(),
    "percent": CLEAN.replace("0.25", "25%").replace("0.5\n", "50 %\n").encode(),
    "footnote": (CLEAN + "\nMeasured at room temperature\n").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return sz.read_table(tmp_path / "t.csv", **options)

    return read


def assert_is_clean(table):
    np.testing.assert_array_equal(table.numbers("Größe"), [1.5, 2, 1250.75])
    np.testing.assert_array_equal(table.numbers("yield"), [0.25, np.nan, 0.5])
    assert table.texts("kind") == ["a", "b", "a"] and len(table.names) == 3


@pytest.mark.parametrize("way", SAVED)
def test_the_same_data_gives_the_same_table(way, read):
    assert_is_clean(read(SAVED[way]))


def test_a_workbook_and_a_frame_give_the_same_table(tmp_path):
    frame, book = pd.read_csv(io.StringIO(CLEAN)), Workbook()
    book.active.append(["Notes on the trials"])
    sheet = book.create_sheet("Data")
    for row in (["Trials"], [], list(frame), *frame.astype(object).where(frame.notna(), None).values.tolist()):
        sheet.append([None, *row])
    book.save(tmp_path / "one.xlsx")
    assert_is_clean(sz.read_table(tmp_path / "one.xlsx"))
    assert_is_clean(sz.read_table(frame))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(sz.SpreadZooError, match="'Data', 'Data Copy'"):
        sz.read_table(tmp_path / "two.xlsx")
    assert_is_clean(sz.read_table(tmp_path / "two.xlsx", sheet="data"))


@pytest.mark.parametrize(
    "content, message",
    [
        ("a;b\n1,250;1\n2,500;2\n", r"row 2, column 'a': '1,250' could be 1.25 or 1250"),
        ("a,b\n1,1\n\n5 or 6,2\n", r"row 4, column 'a': '5 or 6' is not a number"),
        ("a,b\n5%,1\n7,2\n", r"row 3, column 'a'.*same unit"),
        ("a,b\n1,1\n1,5,2\n", r"row 3, column 3"),
        ("a,a\n1,2\n", "more than one column"),
        ("aa,b\n1,2\n", "Did you mean 'aa'"),
        ("1,2\n3,4\n", "no header"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a CSV"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_unclear_input_raises_with_an_explanation(content, message, read):
    with pytest.raises(sz.SpreadZooError, match=message):
        read(content).numbers("a")


def test_the_decimal_option_resolves_an_ambiguous_number(read):
    assert [read("a;b\n1,250;1\n", decimal=mark).numbers("a")[0] for mark in ",."] == [1.25, 1250]


def test_a_semicolon_in_every_label_is_not_the_delimiter(read):
    assert read("x,label,y\n" + "0.5,a;b,1e+30\n" * 9).texts("label") == ["a;b"] * 9


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(layout, "MAX_ROWS", 2)
    with pytest.raises(sz.SpreadZooError, match="limit of 2 rows"):
        read(CLEAN)


@given(st.lists(st.tuples(st.floats(-1e300, 1e300), st.sampled_from(["=1+1", "-x", 'a,"b"', "é;", "@"])), min_size=1))
def test_a_written_csv_reads_back_exactly(tmp_path_factory, rows):
    path, (numbers, labels) = tmp_path_factory.getbasetemp() / "round.csv", map(list, zip(*rows, strict=True))
    write_csv({"=x": numbers, "label": labels, "y": numbers}, path)
    table = sz.read_table(path)
    assert table.numbers("=x").tolist() == numbers and table.texts("label") == labels


@pytest.mark.parametrize("name, column", [("building-energy", "Y2"), ("concrete-mixes", "Strength (Mean)")])
def test_real_tables_read_as_pandas_reads_them(name, column, shared):
    path = shared / "tables" / f"{name}.csv"
    np.testing.assert_array_equal(sz.read_table(path).numbers(column), pd.read_csv(path).dropna(how="all")[column])


def test_spellings_of_a_label_are_one_label_and_a_stray_byte_spoils_no_other(tmp_path):
    rows = ["kind,y", "Sèvres,1", "Sèvres,2", "sèvres.,3", "\uff33èvres,4", "Sèvres,5"]
    (tmp_path / "t.csv").write_bytes("\n".join(rows).encode() + "\nSèvres,6".encode("cp1252"))
    with pytest.warns(UserWarning, match="a few bytes"):
        table = sz.read_table(tmp_path / "t.csv")
    with pytest.warns(UserWarning, match="one label"):
        assert table.labels("kind") == ["Sèvres"]
    assert table.indices("kind", ["Sèvres"]).tolist() == [0] * 6
