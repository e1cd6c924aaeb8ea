"""What the page says. These results have too few points for a model, so nothing is compiled."""

import re

import numpy as np
import pytest

import jgpso


@pytest.fixture
def page_of(tmp_path):
    return lambda result: jgpso.explain(result).save(tmp_path / "page.html").read_text()


def rows_in(page, section):
    body = re.search(rf'id="{section}".*?<tbody>(.*?)</tbody>', page, re.DOTALL)[1]
    return [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in body.strip().splitlines()]


@pytest.mark.parametrize(("value", "is_known"), [(0, True), (9, False)])
def test_it_says_when_the_best_point_is_a_known_one(result_at, page_of, value, is_known):
    page = page_of(result_at([[0.2], [0.4]], [1, 2], known=([[0.7]], [value])))
    assert ("Best point, a known one" in page) == is_known
    assert "2 evaluations of 1 variable, and 1 known point." in page
    assert [row[0] for row in rows_in(page, "evaluations")] == ["k1", "1", "2"]


def test_a_result_that_lacks_its_known_best_point_has_a_page(result_at, page_of):
    result = result_at([[0.2]], [[1, 0]], known=([[0.7]], [[0, 0]]), outcome_constraints=1)
    del result["known"]
    assert "Best point, a known one" in page_of(result)


def test_the_front_has_a_table_with_the_rows_of_its_sheet(result_at, page_of):
    result = result_at([[0.1], [0.2], [0.3]], [[4, 1, -7], [5, 5, -8], [1, 2, -9]], objectives=2, outcome_constraints=1)
    result.rows = [2, 5, 6]
    assert rows_in(page_of(result), "front") == [["6", "1", "2", "-9", "0.3"], ["2", "4", "1", "-7", "0.1"]]


def test_it_says_which_limits_are_met_and_breaks_names_at_underscores(result_at, page_of):
    limits = {"top_speed": (None, 5), "mass": (3, None), "remark": (None, None)}
    page = page_of(result_at([[0.1], [0.2]], [[1, 4, 2, 7], [1, 9, 0, np.nan]], outcome_constraints=limits))
    assert "at most 5: met" in page
    assert "at least 3: not met" in page
    assert "only recorded" in page
    assert "<dt>top_<wbr>speed</dt>" in page
    assert [row[1] for row in rows_in(page, "evaluations")] == ["infeasible", "infeasible"]
