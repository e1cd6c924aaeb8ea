"""What a sheet holds: evaluations, and points that are awaited."""

from pathlib import Path
from typing import Any

import numpy as np

from jgpso.blackbox.engine.misfits import warn_of_misfits
from jgpso.blackbox.space.description import Description
from jgpso.blackbox.storage.tables import files
from jgpso.blackbox.storage.tables.reader import Reader
from jgpso.sheet.cells import Cells, Layout
from jgpso.sheet.text import TextSheet

MOST_ROWS, MOST_BYTES = 10_000, 10_000_000

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}


class Rows:
    """`content` is None for a file that is yet to be made. `numbers` are the rows of `done`, as a person sees them."""

    def __init__(self, path: Path, problem: Description, may_be_new: bool) -> None:
        if problem.residuals:
            raise ValueError("a sheet holds no residuals; leave out residuals = true, and enter their sum of squares")
        reader, source, suffix = Reader(problem), str(path), path.suffix.lower()
        wanted = reader.wanted._replace(most_rows=MOST_ROWS, most_bytes=MOST_BYTES)
        self.content = None if may_be_new and not path.exists() else files.content_of(path, source, wanted)
        if not self.content and suffix not in (".xlsx", *_SEPARATORS):
            raise ValueError(f"a new sheet's name must end in .csv, .tsv or .xlsx; got {path}")
        content = self.content or b""
        if files.is_workbook(content, source) if content else suffix == ".xlsx":
            from jgpso.sheet.workbook import WorkbookSheet  # openpyxl is slow to load

            self.sheet: Any = WorkbookSheet(content, source, wanted)
        else:
            self.sheet = TextSheet(content, source, wanted, _SEPARATORS.get(suffix, ","))
        table = self.sheet.table
        (values, empty), (xs, kept) = reader.values(table), reader.points(table, retyped=True)
        self.done, self.awaited = problem.evaluations(xs[kept & ~empty], values[kept & ~empty]), xs[kept & empty]
        self.numbers: list[int] = np.array(list(table.rows), int)[kept & ~empty].tolist()
        assert table.header is not None
        last = max(reader.experiments(table), default=reader.units(table) or table.header.number)
        self.layout = Layout(last, problem.space.columns, reader.percents(table))
        self.cells = Cells(problem.space, reader.numerals(table), self.layout.percents, self.sheet.is_typed)
        warn_of_misfits(problem, self.done, source)
