"""Every format of a workbook that bears on a cell's meaning is used or named."""

import zipfile

import numpy as np
import pytest
from openpyxl import Workbook
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill

import spread_zoo as sz


def raised(text):
    return TextBlock(InlineFont(vertAlign="superscript"), text)


@pytest.fixture
def sheet():
    sheet = Workbook().active
    for row in [["heat", "base", "yield"], *([20 + i * i, "KOH", 40.5 + i] for i in range(9))]:
        sheet.append(row)
    return sheet


@pytest.fixture
def read(sheet, tmp_path):
    def read(edit=lambda name, part: part, **options):
        sheet.parent.save(tmp_path / "plain.xlsx")
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, edit(name, old.read(name)))
        table = sz.read_table(tmp_path / "t.xlsx", **options)
        return table.to_frame(), " ".join(table.notes)

    return read


def test_a_struck_out_cell_is_empty_and_a_correction_beside_struck_out_text_counts(sheet, read):
    sheet["C3"].font = Font(strike=True)
    sheet["C4"] = CellRichText(TextBlock(InlineFont(strike=True), "24.5"), " 42.5")
    frame, notes = read()
    np.testing.assert_array_equal(frame["yield"][:3], [40.5, np.nan, 42.5])
    assert "struck out in rows 3, 4" in notes and read(keep_rows=[3])[0]["yield"][1] == 41.5


def test_hidden_rows_are_set_aside_unless_a_filter_hides_them(sheet, read):
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["B"].hidden = True
    frame, notes = read()
    assert 21 not in set(frame.heat) and "hidden: row 3" in notes and "Column 2 is hidden" in notes
    assert len(read(keep_rows=[3])[0]) == 9
    sheet.auto_filter.ref = "A1:C10"
    sheet.auto_filter.add_filter_column(0, ["20"])
    frame, notes = read()
    assert len(frame) == 9 and "A filter hides row 3" in notes


def test_a_rare_colour_or_a_comment_is_named_and_banding_is_not(sheet, read):
    for row in range(1, 11, 2):
        sheet.cell(row, 1).fill = PatternFill("solid", "DDDDDD")
    sheet["A4"].font = Font(name="Arial", color="FF000000")
    assert read()[1] == ""
    sheet["C4"].font, sheet["C8"].comment = Font(color="FFFF0000"), Comment("wrong flask", "lab")
    assert "marks rows 4, 8" in read()[1]


def test_superscripts_in_shared_strings_as_a_spreadsheet_program_saves_them(sheet, read):
    runs = b'<si><r><t>45</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>2</t></r></si>'
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"

    def edit(name, part):
        if name == "docProps/app.xml":  # this part has no use here, so it can hold the strings
            return b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">' + runs + b"</sst>"
        part = part.replace(b"application/vnd.openxmlformats-officedocument.extended-properties+xml", kind.encode())
        return part.replace(b'<c r="C2" t="n"><v>40.5</v>', b'<c r="C2" t="s"><v>0</v>')

    frame, notes = read(edit)
    assert frame["yield"][0] == 45 and "'45²' was read as 45" in notes


def test_a_superscript_in_a_name_or_a_formula_stays_part_of_it(sheet, read):
    sheet["A1"] = CellRichText("area (m", raised("2"), ")")
    sheet["B2"], sheet["C2"] = CellRichText("Ca", raised("2+")), CellRichText("45", raised("a,b"))
    assert read()[0].loc[0].to_dict() == {"area (m2)": 20, "base": "Ca2+", "yield": 45}


@pytest.mark.parametrize("first, others, expected", [(b"0", b"0", np.nan), (b"0", b"7", 0), (b"", b"", np.nan)])
def test_formulas_count_only_with_saved_values(first, others, expected, sheet, read):
    def edit(name, part):
        part = part.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
        return part.replace(b"<v></v>", b"<v>%s</v>" % first, 1).replace(b"<v></v>", b"<v>%s</v>" % others)

    sheet["C2"], sheet["C3"] = "=A2-20", "=A3/3"
    frame, notes = read(edit)
    np.testing.assert_equal(frame["yield"][0], expected)
    assert ("rows 2, 3 have no saved values" in notes) == np.isnan(expected)
