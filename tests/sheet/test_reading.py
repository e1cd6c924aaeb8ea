"""What spreadsheets and people make of a sheet: per cents, merged cells, totals, and labels taken for dates."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from jgpso import Choice
from jgpso.blackbox.storage.known import read_known
from tests.sheet.samples import CLEAN, PROBLEM, SWARM, described, held, result, suggest, workbook

TWO = {"bounds": {"a": (0, 1), "b": (0, 9)}, "objectives": {"yield": "max"}, "algorithm": SWARM}
DEFAULTS = {"a": 0.5, "b": 5}


def as_known(problem, known, defaults=None):
    return read_known(described(problem | {"known": known, "defaults": defaults})[0])


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, sheet, book):
    """Saves lines as a spreadsheet would, into which they were typed."""

    def save(text):
        if request.param == "csv":
            sheet.write_text(text, encoding="utf-8")
            return sheet
        made = workbook([line.split(",") for line in text.splitlines()])
        for cell in (cell for row in made.active for cell in row):
            if cell.value.endswith("%"):
                cell.value, cell.number_format = float(cell.value[:-1] + "e-2"), "0.0%"
            else:
                cell.value = float(cell.value) if cell.value[:1].isdigit() else cell.value or None
        made.save(book)
        return book

    return save


def test_a_per_cent_among_plain_numbers_is_refused(saved):
    path = saved("a,b,yield\n0.1,1,45\n0.2,2,91%\n")
    for read in (lambda: result(TWO, path), lambda: as_known(TWO, path)):
        with pytest.raises(ValueError, match=r"\(cell C3\) has 91%, but row 2 has the plain number '?45"):
            read()


def test_a_column_of_per_cents_is_read_as_shares_with_one_warning(saved):
    with pytest.warns(UserWarning, match=r"\(cell C2\) has 18.3%, which is read as 0.183") as said:
        found = result(TWO, saved("a,b,yield\n0.1,1,18.3%\n0.2,2,0\n0.3,3,failed\n0.4,4,7%\n"))
    assert len(said) == 1
    np.testing.assert_array_equal(found.funs, [0.183, 0, np.nan, 0.07])


def test_new_rows_continue_a_variables_per_cents(saved, tmp_path):
    (plain := tmp_path / "plain.csv").write_text("a,b,yield\n0.125,1,45\n")
    suggest(TWO, plain, 7)
    with pytest.warns(UserWarning, match="has 12.5%, which is read as 0.125"):
        suggest(TWO, path := saved("a,b,yield\n12.5%,1,45\n"), 7)
        np.testing.assert_array_equal(held(path, TWO).awaited, held(plain, TWO).awaited)


def test_a_per_cent_sign_that_is_only_a_unit_changes_nothing(book):
    made = workbook([["a", "b", "yield"], [0.1, 1, 45], [0.2, 2, 91]])
    made.active["C3"].number_format = '0" %"'
    made.save(book)
    assert result(TWO, book).fun == 91


def test_each_row_gets_the_value_of_a_merged_cell(book):
    made = workbook([["a", "b", "yield"], [0.25, 1, 10], [None, 2, 20], [None, 3, 30], [None, 4, 40], [0.75, 9, 50]])
    for cells in ("A2:A4", "A6:A7", "B6:B7", "C6:C7"):
        made.active.merge_cells(cells)
    made.save(book)
    found = as_known(TWO, book, DEFAULTS)
    assert found.xs.tolist() == [[0.25, 1], [0.25, 2], [0.25, 3], [0.5, 4], [0.75, 9]]


@pytest.mark.parametrize("last", ["total,,,90", ",,,90", ",Total,,90", "Mean,0.15,1.5,90", "sum,,,#DIV/0!"])
def test_totals_are_no_experiment_and_new_rows_go_above_them(last, saved):
    path, problem = saved(f"run,a,b,yield\n1,0.1,1,40\n2,0.2,,50\n{last}\n"), TWO | {"defaults": DEFAULTS}
    with pytest.warns(UserWarning, match="1 of 3 rows were set aside, as totals.*row 4"):
        assert "2 rows done, 0 of them failed, and 0 awaited. Best yield: 50, in row 3" in suggest(problem, path, 2)
    with pytest.warns(UserWarning, match="1 of 5 rows were set aside, as totals.*row 6"):
        assert len(held(path, problem).awaited) == 2


@pytest.mark.parametrize("units", ["mol/L,m2 s-1,(%)", "-,,-", ",,g"])
def test_a_row_of_units_is_no_experiment_and_new_rows_go_below_it(units, saved):
    with pytest.warns(UserWarning, match="rows were set aside, as totals or units.*row 2"):
        suggest(TWO, path := saved(f"a,b,yield\n{units}\n"), 2)
        assert list(held(path, TWO).sheet.table.rows) == [2, 3, 4]
        assert len(held(path, TWO).awaited) == 2


@pytest.mark.parametrize("first", ["12 mg,3 h,", "about 0.5,-3 h,", "?,?,failed"])
def test_a_first_row_that_may_be_an_experiment_is_not_taken_for_units(first, sheet):
    sheet.write_text(f"a,b,yield\n{first}\n")
    with pytest.raises(ValueError, match="cell A2"):
        result(TWO, sheet)


def test_a_data_frames_totals_are_no_experiment():
    frame = pd.read_csv(io.StringIO("run,a,b,yield\n1,0.1,1,40\ntotal,,,90\n"))
    with pytest.warns(UserWarning, match="1 of 2 rows were set aside"):
        assert as_known(TWO, frame, DEFAULTS).values.tolist() == [[40]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_bytes_above_and_below_new_rows_stay(encoding, sheet, expected):
    above, below = '"two\r\nlines"\r\n' + CLEAN.replace("\n", "\r\n"), "\r\nTotal,,,104.75,café"
    sheet.write_bytes((above + below).encode(encoding))
    with pytest.warns(UserWarning, match="as totals"):
        suggest(PROBLEM, sheet, 6)
        np.testing.assert_array_equal(held(sheet).awaited, expected)
    text = sheet.read_bytes().decode(encoding)
    assert text.startswith(above)
    assert text.endswith("\r\n" + below)


def test_a_label_or_a_word_that_other_rows_have_marks_no_totals(sheet):
    sheet.write_text("pool,value\nmax,2\nmean,1\n")
    assert result({"bounds": {"pool": Choice(["max", "mean"])}}, sheet).params == {"pool": "mean"}
    sheet.write_text("pool,x,value\nmean,0,2\nmean,1,1\n")
    assert result({"bounds": {"x": (0, 1)}}, sheet).fun == 1


def test_an_output_that_is_only_recorded_may_be_empty(sheet):
    sheet.write_text("a,b,yield,ph\n0.1,1,40,7\n0.2,2,50,\n")
    assert result(TWO | {"outcome_constraints": {"ph": (None, None)}}, sheet).fun == 50


@pytest.mark.parametrize(
    ("cell", "label"),
    [
        *((cell, "1:2") for cell in ("1:02", "01:02:00", "1:02:00 AM", datetime.time(1, 2))),
        *((cell, "25:1") for cell in ("25:01:00", datetime.timedelta(hours=25, minutes=1))),
        *((cell, "1:100") for cell in ("0.111111111", 1 / 9)),
        *((cell, "3-4") for cell in ("4-Mar", "03-Apr", "03/04/2027", datetime.datetime(2027, 3, 4))),
        *((cell, "10-40") for cell in ("Oct-40", datetime.datetime(1940, 10, 1))),
        ("a\nb", "a\r\nb"),
        ("a_x000D_\nc", "a\r\nc "),
    ],
)
def test_a_label_is_recognised_as_a_spreadsheet_saves_it(cell, label, book):
    labels = ["1:1", "1:2", "25:1", "1:100", "3-4", "10-40", "a\r\nb", "a\r\nc "]
    problem = {"bounds": {"ratio": Choice(labels)}}
    workbook([["ratio", "value"], [cell, 1], ["1:01", 2]]).save(book)
    with pytest.warns(UserWarning, match="read as the label that they resemble"):
        assert as_known(problem, book).xs[:, 0].tolist() == [labels.index(label), 0]


def test_a_date_that_two_labels_can_have_become_is_not_guessed(sheet):
    sheet.write_text("ratio,value\n2-Jan,1\n1/2,2\n")
    with pytest.warns(UserWarning, match="1 of 2 rows were set aside, for a label"):
        assert result({"bounds": {"ratio": Choice(["1/2", "2/1"])}}, sheet).fun == 2
