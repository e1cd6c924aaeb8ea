import pytest

from tests.sheet.samples import CLEAN, PROBLEM, held, suggest


@pytest.fixture
def sheet(tmp_path):
    return tmp_path / "sheet.csv"


@pytest.fixture
def book(tmp_path):
    return tmp_path / "sheet.xlsx"


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The points that are awaited when six rows have been added to the four experiments."""
    (path := tmp_path_factory.mktemp("clean") / "sheet.csv").write_text(CLEAN, encoding="utf-8")
    said = suggest(PROBLEM, path, 6)
    assert said.startswith("3 rows done, 1 of them failed, and 1 awaited. Best yield: 63.5, in row 4.\nAdded 6 rows")
    return held(path).awaited
