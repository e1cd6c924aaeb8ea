"""Inserting rows and lengthening ranges, with whatever refers to them."""

import re
from collections.abc import Callable
from xml.etree.ElementTree import Element

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.formula.translate import Translator, TranslatorError

from jgpso.blackbox.storage.tables.archive import name_of, named
from jgpso.blackbox.storage.tables.workbook import LAST_ROW
from jgpso.sheet.cells import NoRoom
from jgpso.sheet.xlsx.grid import Grid, address, formula_of

Change = Callable[[int, int], tuple[int, int]]  # of a range's first and last row

_RANGE = re.compile(r"(\$?[A-Z]{0,3}\$?)(\d+)(?::(\$?[A-Z]{0,3}\$?)(\d+))?")
_FORMULAS = ("f", "formula", "formula1", "formula2", "definedName", "calculatedColumnFormula", "totalsRowFormula")
_MAY_REFER = re.compile(r".*/(worksheets|charts|tables)/[^/]*\.xml|.*/pivotCacheDefinition[^/]*\.xml")
_FIXED = {"comments": "note", "threadedComment": "comment", "pivotTable": "pivot table"}


def insert_rows(grid: Grid, at: int, count: int) -> None:
    """Above row `at`, as a spreadsheet does it."""

    def moved(first: int, last: int) -> tuple[int, int]:
        return min(first + count * (first >= at), LAST_ROW), min(last + count * (last >= at), LAST_ROW)

    archive = grid.archive
    _check_movable(grid, at, moved)
    _unshare(grid)
    grid.insert(at, count)
    for element in (element for tree in (grid.root, *grid.tables) for element in tree.iter()):
        if name_of(element) != "selection":
            _change_ranges(element, moved)
    for tree in map(archive.tree, [archive.main, *filter(_MAY_REFER.fullmatch, archive.parts)]):
        for formula in named(tree, *_FORMULAS):
            _change_formula(formula, moved, grid.title, is_local=tree in (grid.root, *grid.tables))
        for source in (source for source in named(tree, "worksheetSource") if source.get("sheet") == grid.title):
            _change_ranges(source, moved)
    sheet_id = None
    for link in (link for chain in archive.trees(archive.main, "calcChain") for link in named(chain, "c")):
        if (sheet_id := link.get("i", sheet_id)) == grid.sheet_id:  # without one, it is the last link's
            link.set("r", _changed(link.attrib["r"], moved))


def lengthen(grid: Grid, header: int, new: range, tables: list[Element]) -> None:
    """The tables, and the filters, rules and totals that reach down to the `new` rows, take them in."""

    def longer(first: int, last: int) -> tuple[int, int]:
        reaches = first <= new.start and last >= max(new.start - 1, header + 1)
        return first, max(last, new[-1]) if reaches else last

    def from_header(first: int, last: int) -> tuple[int, int]:
        return first, max(last, new[-1]) if first == header and last >= new.start - 1 else last

    for table in tables:
        table.attrib.pop("insertRow", None)  # which marks it as empty
    for element in (element for tree in (grid.root, *tables) for element in named(tree, "table", "autoFilter")):
        _change_ranges(element, from_header)
    for rule in named(grid.root, "dataValidation", "conditionalFormatting", "ignoredError"):
        for element in (rule, *named(rule, "sqref")):
            _change_ranges(element, longer)


def lengthen_totals(grid: Grid, totals: int, new: range) -> None:
    """A sum that reaches down to the `new` rows takes them in, if it stands in row `totals` or below."""

    def longer(first: int, last: int) -> tuple[int, int]:
        return first, new[-1] if first <= new.start <= last + 1 <= new[-1] else last

    for cell in (cell for number, cells in grid.cells.items() if number >= totals for cell in cells.values()):
        if (formula := formula_of(cell)) is not None:
            _change_formula(formula, longer, grid.title, is_local=True, cells_too=False)


def formulas(grid: Grid) -> dict[tuple[int, int], str]:
    """By row and column. The file spells out a shared formula only in its first cell."""
    found = {
        (number, column): formula
        for number, cells in grid.cells.items()
        for column, cell in cells.items()
        if (formula := formula_of(cell)) is not None
    }
    origins = {f.get("si"): (f.text, address(*at)) for at, f in found.items() if f.text and f.get("t") == "shared"}
    return {
        at: formula.text or translated(*origins[formula.get("si")], address(*at))
        for at, formula in found.items()
        if formula.text or formula.get("si") in origins
    }


def translated(formula: str, origin: str, destination: str) -> str:
    """As if it were copied from one cell to the other."""
    try:
        return Translator(f"={formula}", origin).translate_formula(destination).removeprefix("=")
    except (TokenizerError, TranslatorError, IndexError):
        raise NoRoom(f"the formula ={formula} cannot be copied") from None


def _check_movable(grid: Grid, at: int, moved: Change) -> None:
    for kind, what in _FIXED.items():
        for element in (element for tree in grid.archive.trees(grid.part, kind) for element in tree.iter()):
            if (place := element.get("ref", "")) != _changed(place, moved):
                raise NoRoom(f"the {what} in {place} cannot be moved down")
    for formula in (formula for formula in named(grid.root, "f") if formula.get("t") in ("array", "dataTable")):
        found = _RANGE.fullmatch(formula.get("ref", ""))
        if found and int(found[2]) < at <= int(found[4] or 0):
            raise NoRoom(f"the array formula in {found[0]} cannot be split")


def _unshare(grid: Grid) -> None:
    """Cells that share a formula need no longer have the same one when some of them move."""
    for (number, column), text in formulas(grid).items():
        formula = formula_of(grid.at(number, column))
        if formula is not None and formula.get("t") == "shared":
            formula.text = text
            formula.attrib = {key: value for key, value in formula.items() if key not in ("t", "si", "ref")}


def _change_ranges(element: Element, change: Change) -> None:
    for key in element.attrib.keys() & {"ref", "sqref", "r1", "r2"}:
        element.set(key, _changed(element.attrib[key], change))
    if name_of(element) == "sqref":
        element.text = _changed(element.text or "", change)


def _change_formula(formula: Element, change: Change, title: str, is_local: bool, cells_too: bool = True) -> None:
    """Its references to the worksheet `title`, which a formula that `is_local` need not name."""
    if not formula.text or not (is_local or "!" in formula.text):
        return
    try:
        tokens = Tokenizer(f"={formula.text}").items
    except (TokenizerError, IndexError):
        raise NoRoom(f"the formula ={formula.text} cannot be adjusted") from None
    before = [token.value for token in tokens]
    for token in (token for token in tokens if token.subtype == Token.RANGE):
        sheet, mark, cells = token.value.rpartition("!")
        is_ours = sheet.casefold() in (title.casefold(), "'" + title.casefold().replace("'", "''") + "'")
        if (is_ours or (is_local and not sheet)) and (cells_too or ":" in cells):
            token.value = sheet + mark + _changed(cells, change)
    if (after := [token.value for token in tokens]) != before:
        formula.text = "".join(after)


def _changed(ranges: str, change: Change) -> str:
    """`ranges` has spaces between them. A name, or a range of whole columns, stays as it is."""

    def one(text: str) -> str:
        if not (found := _RANGE.fullmatch(text)):
            return text
        first, last = change(int(found[2]), int(found[4] or found[2]))
        end = found[1] if found[3] is None else found[3]
        return f"{found[1]}{first}" + f":{end}{last}" * (first != last or found[3] is not None)

    return " ".join(map(one, ranges.split(" ")))
