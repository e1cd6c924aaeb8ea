"""New rows in a workbook. openpyxl's full reader, which the writer does not use, tells what it holds afterwards."""

import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from openpyxl.formatting.rule import CellIsRule
from openpyxl.styles import Font
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.filters import AutoFilter
from openpyxl.worksheet.table import Table, TableColumn, TableFormula

from jgpso import Choice
from tests.sheet.samples import (
    BOUNDS,
    DONE,
    HEADINGS,
    PROBLEM,
    WORKSHEET,
    edited,
    held,
    pack,
    parts,
    result,
    suggest,
    workbook,
)

PLAIN = PROBLEM | {"bounds": BOUNDS | {"solvent": Choice(["éther", "water"])}}  # no label needs a style of its own
TABLE, MAIN = "xl/tables/table1.xml", "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
ASIDE = "1 of \\d+ rows were set aside, as totals"


def listed(sheet, cells, totals=0, **calculated):
    """Make the range one of Excel's tables."""
    names = [cell.value for cell in sheet[cells][0]]
    table = Table(displayName="runs", ref=cells, totalsRowCount=totals or None)
    table.tableColumns = [TableColumn(id=i, name=name) for i, name in enumerate(names, 1)]
    table.autoFilter = AutoFilter(ref=re.sub(r"\d+$", lambda last: str(int(last[0]) - totals), cells))
    for name, formula in calculated.items():
        table.tableColumns[names.index(name)].calculatedColumnFormula = TableFormula(attr_text=formula)
    sheet.add_table(table)


def changed(before, after):
    assert list(after) == list(before)
    return {name for name in before if before[name] != after[name]}


def test_a_workbook_keeps_its_other_cells_and_sheets_and_its_table_grows(book, expected):
    made = workbook([["Screen 4"], [*HEADINGS, "twice"], *DONE])
    for row in range(3, 20):
        made.active[f"E{row}"] = f"=2*D{row}"
    made.active["D3"].font = Font(bold=True)
    listed(made.active, "A2:E6")
    made.create_sheet("notes", 0).append(["pasted", 0.25])
    made.save(book)
    edited(book, ">0.25<", ">0.30000000000000004<")
    suggest(PROBLEM, book, 6)
    notes, runs = openpyxl.load_workbook(book)
    assert list(notes.values) == [("pasted", 0.1 + 0.2)]
    assert runs["D3"].font.bold
    assert runs["E19"].value == "=2*D19"
    assert [list(row[:4]) for row in runs.values][2:6] == DONE
    assert runs.tables["runs"].ref == "A2:E12"
    assert isinstance(runs["C7"].value, float)
    assert runs["B8"].value == "=1+1"
    assert runs["B8"].quotePrefix
    assert not runs["B10"].quotePrefix
    np.testing.assert_array_equal(held(book).awaited, expected)


@pytest.mark.parametrize("suffix", [".xlsx", ".xlsm"])
def test_only_the_worksheet_changes_and_it_keeps_all_that_it_had(suffix, book):
    made, book = workbook(), book.with_suffix(suffix)
    (chart := BarChart()).add_data(Reference(made.active, 4, 2, 4, 4))
    made.active.add_chart(chart)
    made.active["D2"].comment = Comment("cloudy", "me", height=300, width=400)
    made.save(book)
    kept = [
        "<f>127/2</f><v>63.5</v>",
        '<c r="E5" t="inlineStr"><is><r><t>a&#13;</t></r><r><t xml:space="preserve"> </t></r></is></c>',
        '<extLst><ext uri="{0}" xmlns:new="urn:new" xmlns:unused="urn:u"><new:thing a="1&#10;2" /></ext></extLst>',
    ]
    edited(book, "<v>63.5</v>", kept[0])
    edited(book, "</row></sheetData>", f"{kept[1]}</row></sheetData>")
    edited(book, "</worksheet>", f"{kept[2]}</worksheet>")
    unknown = ("customXml/item1.xml", "docMetadata/LabelInfo.xml", "xl/metadata.xml", "xl/vbaProject.bin")
    pack(book, before := parts(book) | dict.fromkeys(unknown, b"\xff<"))
    assert "Added 6 rows" in suggest(PLAIN, book, 6)
    assert changed(before, parts(book)) == {WORKSHEET}
    for text in kept:
        assert text in parts(book)[WORKSHEET].decode()
    assert len(held(book, PLAIN).awaited) == 7


def test_new_rows_of_a_table_are_as_if_typed(book):
    made = workbook([[*HEADINGS, "rate"], *DONE])
    for row in range(2, 6):
        made.active[f"C{row}"].number_format = made.active[f"D{row}"].number_format = "0.00"
        made.active[f"E{row}"] = f"=D{row}/runs[[#This Row],[hours]]"
    made.active["C5"].font = Font(bold=True)
    listed(made.active, "A1:E5", rate="D2/runs[[#This Row],[hours]]")
    made.active.add_data_validation(DataValidation("list", '"éther,water"', sqref="B2:B5 H2"))
    made.active.conditional_formatting.add("D2:D5", CellIsRule("greaterThan", ["50"]))
    made.save(book)
    edited(book, "D2/runs[[#This Row],[hours]]</f><v />", "D2/runs[[#This Row],[hours]]</f><v>27.5</v>")
    before = parts(book)
    for _ in range(2):
        suggest(PLAIN, book, 3)
    assert changed(before, parts(book)) == {WORKSHEET, TABLE}
    runs = openpyxl.load_workbook(book).active
    assert {cell.number_format for row in runs["C6:D11"] for cell in row} == {"0.00"}
    assert not runs["C6"].font.bold
    assert runs["E11"].value == "=D11/runs[[#This Row],[hours]]"
    assert runs.tables["runs"].ref == runs.tables["runs"].autoFilter.ref == "A1:E11"
    assert runs.data_validations.dataValidation[0].sqref == "B2:B11 H2"
    assert [each.sqref for each in runs.conditional_formatting] == ["D2:D11"]
    assert openpyxl.load_workbook(book, data_only=True).active["E2"].value == 27.5
    assert openpyxl.load_workbook(book, read_only=True).active.calculate_dimension() == "A1:E11"


def test_a_table_that_states_no_formula_continues_the_one_that_is_filled_down(book):
    made = workbook([[*HEADINGS, "twice", "sums"], *DONE])
    made.active["E4"], made.active["E5"], made.active["F4"], made.active["F5"] = "=2*C4", "=2*C5", "=1+2", "=3+4"
    listed(made.active, "A1:F5")
    made.save(book)
    edited(book, "<f>2*C4</f>", '<f t="shared" ref="E4:E5" si="0">2*C4</f>')
    edited(book, "<f>2*C5</f>", '<f t="shared" si="0"/>')
    suggest(PROBLEM, book, 2)
    assert [cell.value for cell in openpyxl.load_workbook(book).active[7][4:]] == ["=2*C7", None]


def test_a_total_row_moves_down_with_all_that_refers_to_it(book, expected):
    made = workbook([[*HEADINGS, "share"], *DONE, ["Total", None, "=SUM(C2:C5)", "=SUBTOTAL(104,runs[yield])"]])
    made.active.title = "Ann's"
    made.active["E2"], made.active["E3"], made.active["A8"] = "=C2/C$6", "=C3/C$6", '=LOG10(D6)&"D6"&other!D6'
    made.active.merge_cells("A8:C8")
    listed(made.active, "A1:E6", totals=1)
    made.create_sheet("other").append(["='Ann''s'!D6+D6", "=SUM('Ann''s'!D2:D5)"])
    made.defined_names["best"] = DefinedName("best", attr_text="'Ann''s'!$D$6")
    made.save(book)
    edited(book, "<f>C2/C$6</f>", '<f t="shared" ref="E2:E3" si="0">C2/C$6</f>')
    edited(book, "<f>C3/C$6</f>", '<f t="shared" si="0"/>')
    edited(book, "D6</f><v />", "D6</f><v></v>")
    edited(book, '<c r="A8">', '<c r="A8" t="str">')
    link = '<Relationship Id="chain" Type="x/calcChain" Target="calcChain.xml"/></Relationships>'
    edited(book, "</Relationships>", link, "xl/_rels/workbook.xml.rels")
    chain = f'<calcChain xmlns="{MAIN}"><c r="E2" i="1"/><c r="D6"/><c r="D6" i="2"/></calcChain>'
    pack(book, parts(book) | {"xl/calcChain.xml": chain})
    with pytest.warns(UserWarning, match=ASIDE):
        suggest(PROBLEM, book, 6)
        np.testing.assert_array_equal(held(book).awaited, expected)
    runs, other = after = openpyxl.load_workbook(book)
    assert [cell.value for cell in runs[12]] == ["Total", None, "=SUM(C2:C11)", "=SUBTOTAL(104,runs[yield])", None]
    assert (runs.tables["runs"].ref, runs.tables["runs"].autoFilter.ref) == ("A1:E12", "A1:E11")
    assert runs["E3"].value == "=C3/C$12"
    assert runs["A14"].value == '=LOG10(D12)&"D6"&other!D6'
    assert runs.merged_cells == "A14:C14"
    assert list(other.values) == [("='Ann''s'!D12+D6", "=SUM('Ann''s'!D2:D5)")]
    assert after.defined_names["best"].value == "'Ann''s'!$D$12"
    assert [link.get("r") for link in ElementTree.fromstring(parts(book)["xl/calcChain.xml"])] == ["E2", "D12", "D6"]


@pytest.mark.parametrize(("at", "moved"), [(6, 12), (8, 12), (20, 20)])
def test_new_rows_go_above_a_sum_and_use_the_room_that_there_is(at, moved, book):
    made = workbook()
    made.active[f"D{at}"] = "=MAX(D2:D5)"
    made.save(book)
    edited(book, "</f><v />", "</f><v>63.5</v>")
    with pytest.warns(UserWarning, match=ASIDE):
        suggest(PROBLEM, book, 6)
    runs = openpyxl.load_workbook(book).active
    assert [cell.row for cell in runs["A"] if cell.value] == list(range(1, 12))
    assert runs[f"D{moved}"].value == "=MAX(D2:D11)"


def test_new_rows_stay_in_their_table_and_what_is_below_it_makes_way(book):
    made = workbook([[*HEADINGS, "note"], *DONE, [], [None] * 4 + ["signed"]])
    made.active["G1"], made.active["G5"] = "beside", "the table"
    listed(made.active, "A1:E5")
    made.save(book)
    suggest(PROBLEM, book, 3)
    runs = openpyxl.load_workbook(book).active
    assert runs.tables["runs"].ref == "A1:E8"
    assert [cell.row for cell in runs["A"] if cell.value] == list(range(1, 9))
    assert runs["E9"].value == "signed"
    assert runs["G5"].value == "the table"


def test_rows_go_to_a_file_beside_a_workbook_whose_totals_cannot_move(book, expected):
    made = workbook([[None, *row] for row in (HEADINGS, *DONE, ["Total", None, None, 104.75])])
    made.active["E6"].comment = Comment("of two", "me")
    made.save(book)
    before = book.read_bytes()
    for name in ("sheet-new-rows.xlsx", "sheet-new-rows-2.xlsx"):
        with pytest.warns(UserWarning, match=ASIDE):
            said = suggest(PROBLEM, book, 6)
        assert "since the note in E6 cannot be moved" in said
        assert name in said
        assert book.read_bytes() == before
        np.testing.assert_array_equal(held(book.with_name(name)).awaited, expected[1:])
        assert openpyxl.load_workbook(book.with_name(name)).active["B1"].value == "heat"


def test_a_calculated_result_is_awaited(book):
    made = workbook([[*HEADINGS, "grams"], [20, "water", 1, 50, 0.5]])
    listed(made.active, "A1:E2", **{"yield": "100*E2"})
    made.save(book)
    with pytest.warns(UserWarning, match=r"2 of the new results have a formula.*cell D3"):
        suggest(PROBLEM, book, 2)
    assert openpyxl.load_workbook(book).active["D4"].value == "=100*E4"
    assert len(held(book).awaited) == 2


@pytest.mark.parametrize("number_format", ["h:mm", "yyyy-mm-dd", "[h]:mm:ss", "0%"])
@pytest.mark.parametrize("whole_column", [False, True])
def test_rows_read_back_however_the_empty_cells_were_formatted(number_format, whole_column, book, expected):
    made = workbook()
    if whole_column:
        made.active.column_dimensions["C"].number_format = number_format
    else:
        for cell in (cell for row in made.active["A6:D9"] for cell in row):
            cell.number_format = number_format
    made.save(book)
    suggest(PROBLEM, book, 6)
    np.testing.assert_array_equal(held(book).awaited, expected)


@pytest.mark.parametrize("stored", ["<v>{}</v>", ""])
def test_truth_values_as_libreoffice_saves_them_are_constants(stored, book):
    problem = PROBLEM | {"bounds": {"stir": Choice([True, False]), "heat": (0, 1)}}
    workbook([["stir", "heat", "yield"], [True, 0.25, 1], [False, 0.25, 2]]).save(book)
    edited(book, 't="b"><v>1</v>', 't="b"><f>TRUE()</f>' + stored.format(1))
    edited(book, 't="b"><v>0</v>', 't="b"><f>FALSE()</f>' + stored.format(0))
    assert "Added 2 rows" in suggest(problem, book, 2)
    assert result(problem, book).params == {"stir": False, "heat": 0.25}


def test_a_worksheet_with_prefixes_and_without_addresses_is_written(book, expected):
    workbook().save(book)
    xml = re.sub(r' r="\w+"', "", parts(book)[WORKSHEET].decode()).replace("xmlns=", "xmlns:x=")
    pack(book, parts(book) | {WORKSHEET: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml)})
    suggest(PROBLEM, book, 6)
    np.testing.assert_array_equal(held(book).awaited, expected)


def test_an_empty_workbook_gets_its_headings(book):
    workbook([]).save(book)
    suggest(PROBLEM, book, 2)
    headings, *rows = openpyxl.load_workbook(book).active.values
    assert list(headings) == HEADINGS
    assert len(rows) == 2
