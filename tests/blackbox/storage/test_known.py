"""`known` from people's tables and from several sources."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jgpso
from jgpso import Choice, Integer, Levels, Real
from jgpso.blackbox.space.description import Description
from jgpso.blackbox.storage import journal
from jgpso.blackbox.storage.known import read_known
from jgpso.blackbox.storage.spreadsheet import csv_bytes
from jgpso.blackbox.storage.tables.numerals import Numerals, Unreadable

BOUNDS = {"heat time": (0, 2000), "solvent": Choice(["éthanol", "water", "水"]), "n": Integer(1, 9)}
SPEC = Description(BOUNDS, {"yield": "max"})
CLEAN = "heat time,solvent,n,yield\n1.5,éthanol,2,45.25\n1200.5,water,3,-1234\n"
ROWS = [[1.5, 0, 2, 45.25], [1200.5, 1, 3, -1234]]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def rows(known, spec=SPEC, defaults=None):
    found = read_known(Description(spec.bounds, spec.objectives, known=known, defaults=defaults))
    return np.hstack([found.xs, found.values])


def workbook(*lines):
    book = openpyxl.Workbook()
    book.active["A1"] = "notes"
    sheet = book.create_sheet("runs")
    for line in lines:
        sheet.append(line)
    book.save(content := io.BytesIO())
    return content.getvalue()


def journal_of(path, spec, xs, values):
    with journal.opened(path, spec) as log:
        log.append(spec.evaluations(np.array(xs, float), np.array(values, float)[:, None]))
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32-be", "cp1252", "mac_roman")),
        CLEAN.replace("\n", "\r").rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", ").replace("é", "e\u0301").replace("-", "\u2212"),
        "sep=;\r\n" + CLEAN.replace(",", ";").replace(".", ","),
        'Screen 4, "final"\n\n,a group\n' + CLEAN.replace("\n1200", "\n,,,\n \nheat time,solvent,n,yield\n1200"),
        'notes;Yield ;N;SOLVENT;Heat_Time\n"a\nb;c";45,25;2,0;éthanol;1,5\n;-1.234;3; water;1.200,5\nend\n',
        CLEAN.replace("1200.5", '"1,200.5"').replace("-1234", '"-1,234"'),
        workbook(["Title"], [], ["N", "yield", "solvent", "heat time"], [2, "45,25", "éthanol", 1.5], [],
                 [3, -1234, "water", 1200.5]),
    ],
    ids=range(14),
)  # fmt: skip
def test_a_table_reads_the_same_however_it_was_saved(content, saved):
    np.testing.assert_array_equal(rows(saved(content)), ROWS)


def test_the_labels_decide_the_code_page(saved):
    assert rows(saved(CLEAN.replace("éthanol", "水").encode("cp932")))[0, 1] == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("45.25", "n/a"), r"table.csv, row 2, column 'yield' \(cell D2\) has 'n/a', which is not a n"),
        (CLEAN.replace("1200.5", "12 mg"), "row 3, column 'heat time'.*'12 mg'"),
        (CLEAN.replace("1200.5", "inf"), "row 3.*not a finite number"),
        (CLEAN.replace("45.25", "1e999"), "too large"),
        (CLEAN.replace(",3,", ",2.5,"), "column 'n'.*not a whole number"),
        (CLEAN.replace("water", ""), "row 3, column 'solvent'.* is empty"),
        (CLEAN.replace("45.25", "45,25"), "row 2 has 5 cells under 4 headings. If 2,45 is"),
        (CLEAN.replace("45.25", '45.25,"5 inch'), "row 2: .* quote"),
        (CLEAN.replace("yield", "yield (%)"), r"lacks \['yield'\]. If 'yield \(%\)' is meant"),
        (CLEAN.replace("yield", "yield,yield"), "'yield' in the columns D and E"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("-1234", "1.234"), "may be 1.234 or 1234; write 1,2340 or"),
        ("1,2,3,4\n", "no row of headings"),
        (b"PK\x03\x04 cut", "is damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (workbook(list(SPEC.space.columns) + SPEC.headings, [1, "water", 2, "=1+1"]), r"D2\) has a formula with no"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_is_named(content, message, saved):
    with pytest.raises(ValueError, match=message):
        rows(saved(content))


def test_fuzz_a_damaged_table_is_read_or_refused_in_one_line(saved):
    rng, outcomes = np.random.default_rng(0), set()
    book = workbook([*SPEC.space.columns, "yield"], [1, "water", 2, 3])
    for sound in [CLEAN.encode(), CLEAN.encode("utf-16")] * 150 + [book] * 20:
        content = bytearray(sound)
        for at in rng.integers(len(content), size=rng.integers(1, 4)):
            content[at : at + rng.integers(3)] = rng.choice(list(b'",;.\n\r\0 -e9\xff'), rng.integers(3)).tolist()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                outcomes.add(len(rows(saved(bytes(content)))))
            except ValueError as error:
                assert "table.csv" in str(error) and "\n" not in str(error)
                outcomes.add("refused")
    assert outcomes >= {2, "refused"}


def test_a_word_in_a_data_frame_is_named():
    table = pd.read_csv(io.StringIO(CLEAN.replace("-1234", "none yet")))
    with pytest.raises(ValueError, match="known, row 1, column 'yield' has 'none yet'"):
        rows(table)


def test_any_number_that_is_written_reads_back_whatever_else_the_table_holds():
    rng = np.random.default_rng(0)
    numbers = [*np.round(rng.normal(0, 50, 200), 3).tolist(), 1e-7, 1.7e308, 2.0**53]
    for writer in (Numerals([], ","), Numerals([], ";")):
        for reader in (Numerals(cells, separator) for cells in ([], ["0,5"], ["1,234.5"]) for separator in ",;\t"):
            assert [reader.read(writer.spelt(number)) for number in numbers] == numbers
    for text in ("1_000", "10²", "1,2,3", "12 34", "5%", "(5)", "1,234,56"):
        with pytest.raises(Unreadable):
            Numerals([], ",").read(text)


LABELS = [
    ["1.10", "1.1", "007", "7", "None", None, "nan", "NA", ""],
    [1, 1.0, "1", "'1", True, "True", "true", 2.5, 9007199254740993, 9007199254740992],
    ["a\r=1+1", "\t=2+2", "=1", "'=1", " =1", " a", "a", 'q"', "a,b;c", "-"],
]


@pytest.mark.parametrize("labels", LABELS)
def test_labels_and_extreme_values_come_back_exactly_from_a_history(labels, saved):
    bounds = {"self": Choice(labels), "=n": Integer(0, 2**53)}
    xs = np.column_stack([np.arange(len(labels)), np.full(len(labels), 2**53 - 1)])
    values = [1.7e308, -1.7e308, np.nan, np.inf, *np.arange(len(labels) - 4) / 3]
    optimizer = jgpso.Optimizer(bounds, algorithm="SPSO")
    optimizer.tell(xs, values)
    table = jgpso.history(result := optimizer.result())
    np.testing.assert_array_equal(rows(saved(csv_bytes(table)), Description(bounds)), np.column_stack([xs, values]))
    for row in range(len(labels)):
        alone = saved(csv_bytes(table.iloc[[row]], labels=result.labels))
        assert rows(alone, Description(bounds))[0, 0] == row
    texts = pd.read_csv(io.BytesIO(csv_bytes(table)), dtype=str, keep_default_na=False)["self"]
    assert len(texts) == len(labels) and not texts.str.match(r"\s*[=+@-]").any()


@pytest.mark.parametrize("form", ["journal", "csv", "frame", "pair"])
def test_rows_with_a_label_that_is_gone_are_set_aside(form, saved, tmp_path):
    table = pd.DataFrame({"v": ["1.10", "1.1", "b", "1.1"], "value": [1, 2, 3, 4]})
    earlier = Description({"v": Choice(["1.10", "1.1", "b"])})
    known = {
        "journal": journal_of(tmp_path / "run", earlier, [[0], [1], [2], [1]], table["value"]),
        "csv": saved(csv_bytes(table)),
        "frame": table,
        "pair": (table[["v"]], [1, 2, 3, 4]),
    }
    with pytest.warns(UserWarning, match=r"2 of 4 rows were set aside.*first is '1\.1'.*did you mean '1\.10'"):
        np.testing.assert_array_equal(rows(known[form], Description({"v": Choice(["b", "1.10"])})), [[1, 1], [0, 3]])


def test_guesses_and_rows_without_results_are_counted(saved):
    with pytest.warns(UserWarning, match="1 of the cells.*'Water'.*read as 'water'"):
        np.testing.assert_array_equal(rows(saved(CLEAN.replace("water", "Water"))), ROWS)
    with pytest.warns(UserWarning, match="no results in 1 of its 4 rows.*row 4"):
        assert np.isnan(rows(saved(CLEAN + "1,water,1,\n1,water,2,Failed\n"))[:, -1]).tolist() == [False, False, True]


def test_a_list_holds_journals_and_tables_unless_it_is_rows_or_a_pair(saved, tmp_path):
    run = journal_of(tmp_path / "journal.jsonl", SPEC, [[7, 2, 1]], [5])
    frame = pd.read_csv(io.StringIO(CLEAN))
    forms = [frame, frame.to_dict("list"), frame.to_dict("records"), str(saved(CLEAN))]
    np.testing.assert_array_equal(rows([run, *forms, tmp_path]), [[7, 2, 1, 5], *ROWS * 4, [7, 2, 1, 5]])
    np.testing.assert_array_equal(rows([frame, frame]), ROWS * 2)
    for released in ((frame, frame), [frame, [45.25, -1234]], [frame, frame[["yield"]]], frame.to_dict("records")):
        np.testing.assert_array_equal(rows(released), ROWS)
    with pytest.raises(ValueError, match=r"known\[2\] must have a column.*lacks \['n'\]"):
        rows([frame, frame, frame.drop(columns="n")])


def test_defaults_fill_what_rows_lack_and_inactive_variables_need_none(saved, tmp_path):
    added = {"depth": Real(0, 5), "salt": Levels([1, 2.5], when={"solvent": ["water"]})}
    spec, defaults = Description(BOUNDS | added, {"yield": "max"}), {"depth": 2, "salt": 2.5}
    run = journal_of(tmp_path / "run", SPEC, np.array(ROWS)[:, :3], np.array(ROWS)[:, 3])
    frame = pd.read_csv(io.StringIO(CLEAN))
    partly = saved(CLEAN.replace("yield", "yield,depth,salt").replace("45.25", "45.25,2,n/a"), "partly.csv")
    for known in (run, saved(CLEAN), partly, frame, (frame, frame["yield"]), frame.assign(depth=[2, np.nan])):
        np.testing.assert_array_equal(rows(known, spec, defaults)[:, 3:5], [[2, np.nan], [2, 2.5]])
    for given, message in [
        ({"salt": 1}, r"other variables.*default for each of \['depth'\]"),
        ({"depth": 1}, "line 3, column 'salt' is empty"),
        ({"dept": 1}, "defaults has 'dept'.*did you mean 'depth'"),
        ({"depth": "deep"}, "'deep' for variable 'depth'"),
        ({"solvent": "oil"}, "defaults has 'oil'"),
    ]:
        with pytest.raises(ValueError, match=message):
            rows(run, spec, given)


def test_a_journal_of_a_choice_of_numbers_serves_levels(tmp_path):
    run = journal_of(tmp_path / "run", Description({"batch": Choice([64, 8])}), [[0], [1]], [1, 2])
    np.testing.assert_array_equal(rows(run, Description({"batch": Levels([8, 16, 64])})), [[64, 1], [8, 2]])
