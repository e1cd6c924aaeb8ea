"""Variables of each kind, and users' points in each of their forms."""

import collections
import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jgpso
from jgpso import Choice, Integer, Real
from jgpso.blackbox.space import points
from jgpso.blackbox.space.box import Space
from jgpso.blackbox.storage.spreadsheet import csv_bytes

SWARM = jgpso.algorithm("SPSO", particles=8)
LOOKALIKES = [1, 1.0, "1", True, None, "=A1"]
NAMED = {"a": (0, 1), "b": (0, 10), "c": (0, 100)}


def typed(labels):
    return [(type(label), label) for label in labels]


def test_labels_keep_their_types_in_f_params_history_and_the_journal(tmp_path):
    got, bounds = [], {"label": Choice(LOOKALIKES), "width": Integer(16, 4096, log=True), "x": (0, 1)}

    def f(label, width, x):
        got.append(label)
        assert type(width) is int
        return x + (label is not True)

    def run(x0=None, **changed):
        return jgpso.minimize(f, bounds | changed, 48, algorithm=SWARM, x0=x0, checkpoint=tmp_path / "journal")

    result = run(x0={"label": 1, "width": 16, "x": 0})
    assert result.params["label"] is True and result.x[0] == 3 and set(typed(got)) == set(typed(LOOKALIKES))
    lines = (tmp_path / "journal").read_text().splitlines()[1:]
    assert typed(jgpso.history(result)["label"]) == typed(json.loads(line)["x"][0] for line in lines) == typed(got)
    shuffled = run(label=Choice(LOOKALIKES[::-1]))
    assert len(got) == 48 and shuffled.params["label"] is True and shuffled.x[0] == 2
    with pytest.raises(ValueError, match="from other bounds"):
        run(label=Choice([1, 2.0, "1", True, None, "=A1"]))


@pytest.mark.parametrize(
    "labels", [["cg", None, "=A1", "-x"], [1, 2, None], [0.5, 2], [True, False, "auto"], ["1", "2"]]
)
def test_labels_are_recognised_after_a_csv_file(labels):
    table = pd.read_csv(io.BytesIO(csv_bytes(pd.DataFrame({"label": pd.Series(labels, dtype=object), "x": 0.5}))))
    space = Space({"x": (0, 1), "label": Choice(labels)})
    assert points.read(space, "xs", table)[:, 1].tolist() == list(range(len(labels)))


def test_in_a_vector_a_label_is_its_index_and_labels_alone_end_when_all_are_known():
    bounds = [Choice(["a", "b", "c"]), Choice([None, 2.5]), Choice(["only"]), Choice(["x", "y"])]
    result = jgpso.minimize(lambda x: abs(x - [2, 1, 0, 0]).sum(), bounds, 50, algorithm=SWARM)
    assert result.x.tolist() == [2, 1, 0, 0] and result.nfev == 12 and "Every point" in result.message


def test_params_gives_labels_and_python_integers():
    optimizer = jgpso.Optimizer({"solver": Choice(["cg", None]), "n": Integer(1, 9), "x": (0, 1)})
    (first, second) = optimizer.params([[1, 4, 0.5], [0, 9, 1]])
    assert typed(first.values()) == typed([None, 4, 0.5]) and second == {"solver": "cg", "n": 9, "x": 1}
    with pytest.raises(ValueError, match=r"xs has 'gmres' for variable 'solver', whose labels are \['cg', None\]"):
        optimizer.tell({"solver": "gmres", "n": 1, "x": 0}, 1)
    with pytest.raises(ValueError, match="in a vector a label is its index"):
        optimizer.tell([2, 1, 0], 1)


def test_whatever_is_by_name_has_labels_also_without_named_bounds():
    bounds = [Choice([2, 0, 1]), (0, 1)]
    optimizer = jgpso.Optimizer(bounds)
    optimizer.tell(optimizer.params([[0, 0.5], [1, 0.5]]), [7, 8])
    table = jgpso.history(optimizer.result())
    assert optimizer.result().xs[:, 0].tolist() == [0, 1] and table["x0"].tolist() == [2, 0]
    assert jgpso.Optimizer(bounds, known=table).result().x.tolist() == [0, 0.5]


def test_each_decade_of_a_logarithmic_integer_has_the_same_share():
    space = Space([Integer(1, 9999, log=True)])
    xs = space.from_unit(np.linspace(0, 1, 20001)[:, None])
    edges = np.array([0.5, 9.5, 99.5, 999.5, 9999.5])
    np.testing.assert_allclose(np.histogram(xs, edges)[0] / len(xs), np.diff(np.log(edges)) / np.log(19999), atol=1e-3)
    np.testing.assert_array_equal(space.from_unit(space.to_unit(xs)), xs)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Choice([]), "from 1 to 1000 labels; got 0"),
        (lambda: Choice(range(1001)), "from 1 to 1000 labels; got 1001"),
        (lambda: Choice(["a", "b", "a"]), "got 'a' more than once"),
        (lambda: Choice("abc"), "must be a list.*got 'abc'"),
        (lambda: Choice({"a", "b"}), "must be a list"),
        (lambda: Choice([(1, 2)]), r"strings, numbers, booleans or None; got \(1, 2\)"),
        (lambda: Choice([np.nan]), "nan"),
        (lambda: Integer(0, 5, log=True), "low must be above 0 on a log scale; got 0"),
        (lambda: Space({"solver": ["cg", "gmres"]}), "use jgpso.Choice"),
        (lambda: Space((np.zeros(3), np.ones(3))), r"scipy\.optimize\.Bounds\(lower, upper\)"),
        (lambda: Space(([0], [1])), r"scipy\.optimize\.Bounds\(lower, upper\)"),
        (lambda: Space(([1, 0], [5, 6])), r"low must not exceed high.*Bounds\(lower, upper\)"),
    ],
)
def test_bad_variables_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_choices_compare_by_type_too():
    assert Choice(np.array([1, 2])) == Choice([1, 2]) != Choice([True, 2])


@pytest.mark.parametrize(
    "bounds", [(np.array([0, 1]), np.array([5, 6])), [np.zeros(2), np.ones(2)], ([0, 1], [5, 6]), [(0, 0), (1, 1)]]
)
def test_two_arrays_that_may_be_lower_and_upper_bounds_get_a_warning(bounds):
    with pytest.warns(UserWarning, match=r"read as two \(low, high\) pairs.*Bounds") as caught:
        assert jgpso.Optimizer(bounds, known=([bounds[0][0], bounds[1][0]], 1)).result().success
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "bounds",
    [[(0, 1), (5, 6)], ((0, 1), (5, 6)), [[0, 1], [5, 6]], np.array([[0, 1], [5, 6]]), (np.array([-1, 1]),) * 2],
)
def test_plain_pairs_get_no_warning(bounds):
    assert Space(bounds).high.tolist() == [bounds[0][1], bounds[1][1]]


SHUFFLED = pd.DataFrame({"c": [0.3], "note": ["text"], "a": [0.1], "b": [0.2]})


@pytest.mark.parametrize(
    "given",
    [
        SHUFFLED,
        SHUFFLED.iloc[0],
        [SHUFFLED.iloc[0]],
        SHUFFLED.to_dict("list"),
        SHUFFLED.to_dict("records"),
        SHUFFLED.to_records(),
        SHUFFLED.to_records()[0],
        list(SHUFFLED.itertuples()),
        collections.namedtuple("Point", "c b a")(0.3, 0.2, 0.1),
        pd.DataFrame([[0.1, 0.2, 0.3]]),
    ],
)
def test_points_are_matched_by_name_and_without_any_of_the_names_by_position(given):
    assert points.read(Space(NAMED), "xs", given).tolist() == [[0.1, 0.2, 0.3]]


def test_other_names_are_read_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="xs has none of the names in bounds; its 3 columns are read by position"):
        assert points.read(Space(NAMED), "xs", pd.Series([0.1, 0.2, 0.3], ["C", "B", "A"])).tolist() == [
            [0.1, 0.2, 0.3]
        ]


def test_x0_known_and_tell_all_match_by_name():
    optimizer = jgpso.Optimizer(NAMED, algorithm=SWARM, x0=SHUFFLED.iloc[0] * 2, known=(SHUFFLED, [1]))
    assert optimizer.result().x.tolist() == [0.1, 0.2, 0.3] and optimizer.ask()[0].tolist() == [0.2, 0.4, 0.6]
    optimizer.tell(pd.DataFrame({"b": [2], "c": [3], "a": [1]}), pd.Series([0]))
    assert optimizer.result().params == {"a": 1, "b": 2, "c": 3}


@pytest.mark.parametrize("given", [SHUFFLED[["c", "a"]].assign(z=0), pd.Series({"a": 0, "b": 0, "C": 0}), {"a": 0}])
def test_points_with_only_some_of_the_names_are_refused(given):
    with pytest.raises(ValueError, match=r"x0 must have the names that bounds has.*it lacks"):
        jgpso.Optimizer(NAMED, x0=given)


def test_a_users_own_headings_mean_nothing_without_named_bounds():
    table = pd.DataFrame({"x1": [0.1], "x2": [0.2]})
    assert points.read(Space([(0, 1)] * 2), "xs", table).tolist() == [[0.1, 0.2]]


@pytest.mark.parametrize(
    ("variable", "given", "taken"),
    [
        ((0, np.pi), 3.141593, np.pi),
        ((0, np.pi), 3.142, np.pi),
        ((0, 0.1), np.float32(0.1), 0.1),
        ((0, 0.3), 0.1 + 0.2, 0.3),
        ((0.3, 0.3), 0.1 + 0.2, 0.3),
        ((1000, 1000.2), np.float32(1000.2), 1000.2),
        (Real(1e-8, 1, log=True), np.float32(1e-8), 1e-8),
    ],
)
def test_rounding_past_a_bound_is_accepted(variable, given, taken):
    optimizer = jgpso.Optimizer([variable], x0=[given])
    optimizer.tell([given], 1)
    assert optimizer.result().x.tolist() == [taken]


@pytest.mark.parametrize(
    ("variable", "given"),
    [
        ((0, np.pi), 3.15),
        ((0, 0.6), 1),
        (Real(1e-8, 1, log=True), 0),
        (Real(1e-8, 1, log=True), 1e-9),
        ((0, 1), np.nan),
    ],
)
def test_more_than_rounding_is_refused(variable, given):
    with pytest.raises(ValueError, match=r"x0 has .* for variable 0"):
        jgpso.Optimizer([variable], x0=[given])


def test_scipys_bounds_get_no_warning():
    assert Space(optimize.Bounds([0, 1], [5, 6])).high.tolist() == [5, 6]


def test_a_label_that_a_csv_file_has_made_a_number_is_found_or_refused_but_never_mistaken():
    space = Space({"version": Choice(["007", "1.10", "1.1", "2.50"])})
    assert points.read(space, "xs", pd.read_csv(io.StringIO("version\n007\n2.50"))).ravel().tolist() == [0, 3]
    with pytest.raises(ValueError, match=r"xs has 1\.1 for variable 'version'"):
        points.read(space, "xs", pd.read_csv(io.StringIO("version\n1.10")))


def test_a_label_with_a_nul_stays_itself(tmp_path):
    bounds = {"label": Choice(["a", "a\0", "a\0b"])}
    for _ in range(2):  # the second run replays the journal
        result = jgpso.minimize(lambda label: -len(label), bounds, algorithm=SWARM, checkpoint=tmp_path / "journal")
        assert result.params == {"label": "a\0b"} and sorted(jgpso.history(result)["label"]) == ["a", "a\0", "a\0b"]
