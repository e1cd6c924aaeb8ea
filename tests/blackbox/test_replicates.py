"""Points that were evaluated more than once by a person's own choice, with `noise` and without."""

import csv
import pickle

import numpy as np
import pytest

import jgpso
from tests.sheet.samples import result, suggest

PROBLEM = {"bounds": {"heat": (20, 80)}, "objectives": {"yield": "max"}, "algorithm": "random"}
YIELDS = {20: 1, 30: 10, 40: 39, 50: 77, 60: 90, 70: 52}
TRIPLICATES = [(heat, mean + error) for heat, mean in YIELDS.items() for error in (-0.4, 0.1, 0.3)]
DIFFERING = [(30, 88), (30, 41), (30, 45), (60, 78), (60, 80), (60, 79)]


@pytest.fixture
def sheet(tmp_path):
    def saved(rows, headings=("heat", "yield")):
        with (path := tmp_path / "sheet.csv").open("w", newline="") as file:
            csv.writer(file).writerows([headings, *rows])
        return path

    return saved


@pytest.mark.parametrize("budget", [18, 19, 20, 40])
@pytest.mark.parametrize("order", [1, -1])
def test_a_noisy_sheets_best_is_the_models_wherever_the_budget_ends(budget, order, sheet):
    found = result(PROBLEM | {"noise": True, "budget": budget}, sheet(TRIPLICATES[::order]))
    assert found.params == {"heat": 60}
    assert found.fun == pytest.approx(90, abs=0.5)
    assert found.funs.tolist() == [value for _, value in TRIPLICATES[::order]]


def test_a_repeated_control_does_not_draw_the_last_experiments(sheet):
    path = sheet([*TRIPLICATES, (20, 0.8), (20, 1.2), (20, 0.9), (20, 1.05)])
    said = suggest(PROBLEM | {"noise": True, "budget": 24}, path, 2)
    assert "in row 14." in said
    assert path.read_text().split()[-2:] == ["60,", "60,"]


def test_repeats_that_differ_in_a_sheet_without_noise_get_a_warning(sheet):
    with pytest.warns(UserWarning, match="repeats differ at 2 of 2 points: yield was .*set noise") as caught:
        suggest(PROBLEM, sheet(DIFFERING), 1)
    assert len(caught) == 1


def test_so_do_known_ones():
    with pytest.warns(UserWarning, match="at 2 of 2 points: yield was 88 and 45 at {'heat': 30.0}.*set noise"):
        jgpso.Optimizer(**PROBLEM, known=tuple(np.transpose(DIFFERING)))


def test_so_do_told_ones_but_only_once_also_across_a_pickle():
    optimizer = jgpso.Optimizer(**PROBLEM)
    optimizer.tell([30], [88])
    with pytest.warns(UserWarning, match="repeats differ at 1 of 1 points: yield was 88 and 41"):
        optimizer.tell([30], [41])
    pickle.loads(pickle.dumps(optimizer)).tell([30], [45])


def test_rounding_failures_and_recorded_outputs_are_no_difference():
    optimizer = jgpso.Optimizer(**PROBLEM, outcome_constraints={"seconds": (None, None)})
    optimizer.tell([30] * 3, [[np.pi, 5], [np.float32(np.pi), 9], [np.nan, 7]])
    assert optimizer.result().fun == pytest.approx(np.pi)


def test_suggest_names_the_rows_of_a_front(sheet):
    problem = PROBLEM | {"objectives": {"yield": "max", "cost": "min"}}
    path = sheet([(70, 90, 9), (30, 10, 8), (40, 20, 1), (50, 50, 4)], ("heat", "yield", "cost"))
    assert "The front has 3 points, in rows 2, 4 and 5." in suggest(problem, path, 0)
    said = suggest(problem | {"known": ([[75]], [[95, 5]])}, path, 0)
    assert "The front has 3 points, in rows 4 and 5, and 1 among the known points." in said
