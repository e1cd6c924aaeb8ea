"""What a study file can spell. Nothing here runs."""

import sys

import pytest

import jgpso
from jgpso.study import file

PARTS = """
import jgpso
from tinygp import kernels

class Own(type(jgpso.algorithm("SPSO"))):
    stride: float = 0.5

def kernel(scale=1.0):
    return kernels.ExpSquared(scale)
"""


def study(algorithms="SPSO", problems="ackley"):
    return file.read({"algorithms": algorithms, "problems": problems, "dim": 4})


def test_settings_nest_and_sweep_at_any_depth():
    entry = {"name": "Islands", "swarms": 2, "BASE": {"name": ["a3", "B"], "Particles": [5, 10], "omega": 0.3}}
    found = study(entry).contenders
    assert [each.label for each in found] == [
        f"islands swarms=2 base=(omega=0.3) base.name={name} base.particles={n}"
        for name in ("A3", "B")
        for n in (5, 10)
    ]
    assert found[1].algorithm == jgpso.algorithm(
        "islands", swarms=2, base=jgpso.algorithm("A3", particles=10, omega=0.3)
    )
    assert found[1].swept == {"base.name": "A3", "base.particles": 10}
    assert found[1].settings["base"] == {"name": "A3", "particles": 10, "omega": 0.3}


def test_names_and_tables_sweep_as_numbers_do():
    bases = ["spso2011", {"name": "A3", "particles": [5, 8]}]
    found = study(
        [{"name": "islands", "label": "ring", "base": bases}, {"name": ["OPSO", "B"], "particles": 9}]
    ).contenders
    swept = ["SPSO2011", "A3(particles=5)", "A3(particles=8)"]
    assert [each.label for each in found] == [*(f"ring base={s}" for s in swept), "OPSO particles=9", "B particles=9"]
    assert [each.swept["base"] for each in found[:3]] == swept
    assert [each.algorithm.base.particles for each in found[:3]] == [50, 5, 8]


def test_a_users_objects_stand_at_any_depth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PARTS)
    bases = [
        "mine:Own",
        {"name": "mine:Own", "stride": 2},
        {"name": "A3", "kernel": {"name": "mine:kernel", "scale": 3.0}},
    ]
    *wrapped, own = study([{"name": "islands", "base": bases}, "mine:Own"]).contenders
    plain, changed, directed = (each.algorithm.base for each in wrapped)
    assert (plain.stride, changed.stride, directed.kernel.scale) == (0.5, 2, 3)
    assert own.chosen == ["stride"]  # the user's default is the user's choice; those that it inherits are not


def test_problems_of_every_kind_have_names():
    problems = ["g06", "ZDT", {"name": "dtlz2", "objectives": [2, 4]}, {"name": "ackley", "noise": 0.5}]
    found = {each.label: each.problem for each in study(problems=problems).subjects}
    assert list(found) == [
        "g06",
        *(f"zdt{n}" for n in "12346"),
        "dtlz2 objectives=2",
        "dtlz2 objectives=4",
        "ackley noise=0.5",
    ]
    assert (found["g06"].dim, found["dtlz2 objectives=4"].kind.objectives) == (2, 4)
    assert found["ackley noise=0.5"].kind.noisy


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"name": "islands", "base": "A4"}, "unknown algorithm 'A4'"),
        ({"name": "islands", "base": {"particles": 3}}, "base must be a name, or a table with one name"),
        ({"name": "islands", "base": {"name": "A3", "particle": 3}}, "unknown setting of A3 'particle'"),
        ({"name": "islands", "base": {"name": "A3", "omega": []}}, "base.omega must not be an empty list"),
        ({"name": "SPSO", "omega": [[1, 2]]}, "omega must not be a list of lists"),
        ({"name": "SPSO", "omega": {"name": "x"}}, "omega must be one number"),
        ({"name": "SPSO", "lable": "x"}, "did you mean label"),
        ({"name": "evosax"}, "evosax needs a strategy"),
        ({"name": "evosax", "strategy": "CMAES"}, "did you mean CMA_ES"),
        ({"name": "A3", "surrogate": "forrest"}, "did you mean forest"),
        ({"name": "A3", "surrogate": {"name": "split", "mean": {"name": "forest", "tree": 3}}}, "did you mean trees"),
    ],
)
def test_a_mistake_at_any_depth_is_named(entry, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study(entry)


def test_each_study_has_its_own_modules_and_leaves_the_programs_alone(tmp_path, monkeypatch):
    for width in (1, 2, 3):
        (folder := tmp_path / str(width)).mkdir()
        (folder / "model_sizes.py").write_text(f"WIDTH = {width}")
        (folder / "model.py").write_text(
            "import jgpso, model_sizes\nbox = jgpso.Problem(sum, [0], [model_sizes.WIDTH])"
        )
        (folder / "study.toml").write_text('algorithms = "SPSO"\nproblems = "model:box"')

    def widths(*folders):
        return [file.read(tmp_path / folder / "study.toml").subjects[0].problem.box[1, 0] for folder in folders]

    assert widths("1", "2", "1") == [1, 2, 1] and "model" not in sys.modules
    monkeypatch.syspath_prepend(tmp_path / "3")
    try:
        import model

        assert widths("1", "3", "2") == [1, 3, 2]
        assert sys.modules["model"] is model and sys.modules["model_sizes"].WIDTH == 3
    finally:
        del sys.modules["model"], sys.modules["model_sizes"]


def test_surrogates_nest_and_sweep_in_any_letter_case():
    split = {"name": "Split", "MEAN": {"name": "forest", "Trees": [4, 8]}, "deviation": "GP"}
    found = study({"name": "guided", "base": ["DE", "cem"], "surrogate": ["RBF", split]}).contenders
    surrogates = ["rbf", *(f"split(mean=forest(trees={n}), deviation=gp)" for n in (4, 8))]
    assert [each.label for each in found] == [
        f"guided base={b} surrogate={s}" for b in ("DE", "CEM") for s in surrogates
    ]
    assert found[-1].algorithm == jgpso.algorithm(
        "guided", base="CEM", surrogate=jgpso.parts.Split(mean=jgpso.parts.Forest(trees=8), deviation="gp")
    )


def test_strategies_of_evosax_sweep_and_nest():
    strategies = {"name": "evosax", "Strategy": ["cma_es", "PSO"], "PARTICLES": 8}
    inner = {"name": "evosax", "strategy": "SNES", "std_init": 0.1}
    first, second, guided = study([strategies, {"name": "guided", "base": inner}]).contenders
    assert [first.label, second.label] == [f"evosax particles=8 strategy={name}" for name in ("CMA_ES", "PSO")]
    assert first.algorithm == jgpso.evosax.Strategy("CMA_ES", particles=8)
    assert guided.algorithm.base == jgpso.evosax.Strategy("SNES", std_init=0.1)


def test_a_cell_records_each_setting_as_it_was_resolved():
    entries = ["adaptive", {"name": "islands", "base": {"name": "A3", "surrogate": "forest"}}, "SPSO"]
    source = {"algorithms": entries, "problems": ["ackley", "g24"], "dim": 4, "budget": 300}
    records = [cell.record() for cell in file.read(source).cells()]
    adaptive, islands, _, _, _, constrained = (record["algorithm_settings"] for record in records)
    sized = jgpso.algorithm("adaptive").sized(4, 300)
    assert (adaptive["memory"], adaptive["initial"]) == (sized.memory, sized.initial) != (None, None)
    assert (islands["base"]["name"], islands["base"]["phi_p"]) == ("A3", 0.75)
    assert islands["base"]["surrogate"]["trees"] == jgpso.parts.Forest().trees
    assert constrained["omega"] == 0.42 and "base" not in constrained  # not those of the wrapper for constraints
    assert records[1]["algorithm_given"] == {"base": {"name": "A3", "surrogate": "forest"}}


def test_a_problem_can_have_its_own_dimensions_and_budgets():
    problems = ["g24", {"name": "ackley", "DIM": [2, 5]}, {"name": "griewank", "budget": 7}]
    cells = file.read({"algorithms": "SPSO", "problems": problems, "dim": 3, "budget_per_variable": 50}).cells()
    sizes = [(cell.subject.label, cell.subject.problem.dim, cell.budget) for cell in cells]
    assert sizes == [("g24", 2, 100), ("ackley", 2, 100), ("ackley", 5, 250), ("griewank", 3, 7)]
    with pytest.raises(ValueError, match="g24 has 2 variables of its own; got dim = 5"):
        study(problems={"name": "g24", "dim": 5})
    with pytest.raises(ValueError, match="give budget or budget_per_variable, not both"):
        file.read({"algorithms": "SPSO", "problems": "g24", "budget": 9, "budget_per_variable": 50})
