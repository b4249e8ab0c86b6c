"""A study's xlsx sheets."""

import zipfile
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.tables.write import write_table

LABELS = ["=1+1", "+x", "@a", "007", "1-2", "a\x01b", "c\rd", "_x0041_", "_x0001_", "#REF!", "1e5", "水"]
ASK = ["study", "ask", "lab.study", "--out", "monday.xlsx"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {"=cmd": sz.Choice(LABELS), "dose": (0, 1), "dry": sz.Choice([True, False])}
    study = sz.Study(variables, {"yield": "max"}, "lab.study", n_initial=50)
    study.tell({"=cmd": LABELS, "dose": [1 / (7 + i) for i in range(len(LABELS))], "dry": True, "yield": None})
    return study


def edit(change):
    book = openpyxl.load_workbook("monday.xlsx")
    change(book.active)
    book.save("monday.xlsx")


def fill(sheet):
    for row in range(2, sheet.max_row + 1):
        sheet.cell(row, 5, row / 4)


def test_text_stays_text_and_tell_reads_the_sheet_back_exactly(study):
    asked = study.to_frame()
    assert main([*ASK, "--pending"]) == 0
    xml = ElementTree.fromstring(zipfile.ZipFile("monday.xlsx").read("xl/worksheets/sheet1.xml"))
    assert xml.find(".//{*}f") is None
    sheet = openpyxl.load_workbook("monday.xlsx").active
    assert {(cell.data_type, cell.number_format) for cell in sheet["B"]} == {("s", "@")}
    assert [cell.value for cell in sheet["B"][:6]] == ["=cmd", *LABELS[:5]]
    assert [cell.value for cell in sheet["C"][1:]] == asked["dose"].tolist()
    assert sheet.freeze_panes == "A2" and sheet.column_dimensions["C"].width >= 12

    other = sz.Study({"=cmd": sz.Choice(LABELS), "dose": (0, 1)}, {"yield": "max"})
    write_table({"=cmd": LABELS, "dose": asked["dose"].tolist(), "yield": [1.5] * len(LABELS)}, "past.xlsx")
    other.tell("past.xlsx")
    pd.testing.assert_frame_equal(other.to_frame()[["=cmd", "dose"]], asked[["=cmd", "dose"]], check_exact=True)


def test_a_sheet_is_replaced_only_once_its_results_are_told(study, capsys):
    assert main([*ASK, "-n", "3", "--expected"]) == 0
    assert "expected values are empty" in capsys.readouterr().err
    assert main([*ASK, "--pending", "--expected"]) == 0
    edit(fill)
    edit(lambda sheet: sheet.cell(2, 6, 1.25))
    filled = Path("monday.xlsx").read_bytes()
    assert main([*ASK, "--pending"]) == 2 and Path("monday.xlsx").read_bytes() == filled
    assert "Tell them first" in capsys.readouterr().err
    assert main(["study", "tell", "lab.study", "monday.xlsx"]) == 0
    assert capsys.readouterr().err == "15 added.\n"
    assert main(["study", "front", "lab.study", "--out", "monday.xlsx"]) == 0
    assert pd.read_excel("monday.xlsx")["yield"].tolist() == [4]
    assert main(["study", "status", "lab.study", "--out", "monday.xlsx"]) == 0
    assert pd.read_excel("monday.xlsx")["status"].tolist() == ["done"] * 15


@pytest.mark.parametrize(
    "change",
    [
        lambda sheet: sheet.parent.create_sheet("notes").append(["the pump leaked"]),
        lambda sheet: setattr(sheet["A2"], "comment", Comment("the pump leaked", "")),
        lambda sheet: sheet.cell(3, 9, "the pump leaked"),
        lambda sheet: sheet.cell(3, 6, "too hopeful"),
        lambda sheet: sheet.cell(3, 5, "=2*3"),
    ],
)
def test_a_workbook_that_holds_the_users_work_is_not_replaced(study, change):
    assert main([*ASK, "--pending", "--expected"]) == 0
    edit(change)
    edited = Path("monday.xlsx").read_bytes()
    assert main([*ASK, "--pending"]) == 2 and Path("monday.xlsx").read_bytes() == edited
    assert main([*ASK, "--pending", "--overwrite"]) == 0
