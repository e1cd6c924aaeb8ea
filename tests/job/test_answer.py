"""Reading what a program printed."""

import json
import math
import random
import tracemalloc

import numpy as np
import pytest

from jgpso.job import answer


@pytest.fixture
def read(tmp_path):
    def from_bytes(content, names=("value",)):
        (path := tmp_path / "stdout.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return answer.read(path, names)

    return from_bytes


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("step 1\n7\n  1.5D+03 \n\n \n", 1500),
        ("-.5d-1", -0.05),
        ("0.15-102", 0.15e-102),
        ("+3.", 3),
        ("−2", -2),
        ("10%\r99%\r4\r\n", 4),
        ("\x1b[32m2.5\x1b[0m\n\x1b[0m", 2.5),
        (b"\xff\xfe\xfd binary\n6\n", 6),
        (b"\0\1\2\n6\n", 6),
        ("1e999", math.inf),
        ("-nan(ind)", math.nan),
        ("NaN", math.nan),
        ('{"note": "1.5D+03 \\" nan", "value": 1.5D+03, "more": [1, {"a": -nan}]}', 1500),
        ('{"value": null}', math.nan),
        ('{"value": "2.5"}', 2.5),
    ],
)
def test_a_number_is_read_as_programs_print_it(printed, value, read):
    np.testing.assert_array_equal(read(printed), [value])


@pytest.mark.parametrize(
    ("printed", "said"),
    [
        (" \n", "printed nothing"),
        ("1.5\ndone\n", "printed 'done' last"),
        ("1,5", "neither a number"),
        ("1 2", "neither a number"),
        ("1_000", "neither a number"),
        ("2024-101", "neither a number"),
        ("*******", "neither a number"),
        ('{\n"a": 1, "b": 2\n}', "JSON object on one line"),
        ('{"a": ' * 100_000, "neither a number"),
        ("x" + "0" * 3 * answer.LONGEST_LINE + "1", "a last line of more than 1 MB"),
        ("[1, 2]", "needs residuals = true"),
        ("9" * 500_000 + "x", "neither a number"),
        ("3", "not a JSON object with 'a', 'b'"),
        ('{"a": 1, "B": 2}', "lacks 'b'"),
        ('{"a": 1, "b": [2]}', "whose 'b' is not a number"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_named_and_never_guessed(printed, said, read):
    with pytest.raises(answer.Unreadable, match=said):
        read(printed, ["a", "b"])


def test_memory_stays_flat_however_much_is_printed(tmp_path):
    with (path := tmp_path / "stdout.txt").open("wb") as file:
        file.write(b"log\n")
        file.seek(2**30)  # a hole, which takes no room
        file.write(b"\n42\n" + b" \n" * 3 * answer.LONGEST_LINE)
    tracemalloc.start()
    try:
        assert answer.read(path, ["value"]) == [42] and answer.ending(path) == "42"
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_fuzz_any_number_comes_back_exactly_from_any_output(read):
    rng, names = random.Random(0), ["größe", "b"]
    for _ in range(500):
        values = [rng.choice([-1, 1]) * 10 ** rng.uniform(-200, 200) for _ in names]
        texts = [rng.choice([repr(v), f"{v:.17E}".replace("E", rng.choice("DdQe")), f"{v:+30.17e}"]) for v in values]
        members = [f'"{name}":{text}' for name, text in zip(names, texts, strict=True)] + ['"x": "}{,1d3"']
        is_object, line_end = rng.random() < 0.5, rng.choice(["\n", "\r\n", "\r"])
        line = f"{{{', '.join(rng.sample(members, 3))}}}" if is_object else texts[0]
        log = [rng.choice(["12.5", "é = 3", '{"b": 0}', "", "nan"]) for _ in range(rng.randrange(4))]
        text = line_end.join(["start", *log, line, *[" "] * rng.randrange(3)])
        content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"]))
        assert read(content, names if is_object else ["value"]) == values[: 1 + is_object], content


def test_fuzz_damaged_output_is_read_or_refused_and_nothing_else(read, tmp_path):
    rng, refused = random.Random(1), 0
    for _ in range(1500):
        text = rng.choice(['log\n{"value": -1.5D+03, "s": "a\\"b"}\n', "2.5e-3\n"])
        content = bytearray(text.encode(rng.choice(["utf-8", "utf-16", "utf-32"])))
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(content) + 1)
            damage = rng.choice([rng.randbytes(rng.randrange(3)), b'"', b"\\", b"9" * 5000])
            content[at : at + rng.randrange(3)] = damage
        try:
            assert [type(value) for value in read(bytes(content))] == [float]
        except answer.Unreadable as error:
            refused += 1
            assert str(error).isprintable() and len(str(error)) < 400
        assert answer.ending(tmp_path / "stdout.txt").isprintable()
    assert 100 < refused < 1400


@pytest.mark.parametrize(
    ("printed", "residuals"),
    [
        ("[1, -2.5]", [1, -2.5]),
        ("log\r\n[[1.5D+03, .5], [null, -nan]]\r\n", [[1500, 0.5], [math.nan, math.nan]]),
        ("nan", math.nan),
        *((text, None) for text in ("3.5", "[]", '["a"]', "[[1], [2, 3]]", '{"value": [1]}', "[1, 2", "[{}]")),
    ],
)
def test_residuals_are_a_json_list_of_any_shape(printed, residuals, tmp_path):
    (path := tmp_path / "stdout.txt").write_text(printed)
    if residuals is None:
        with pytest.raises(answer.Unreadable, match="not a JSON list"):
            answer.read_residuals(path)
    else:
        np.testing.assert_array_equal(answer.read_residuals(path), np.array(residuals, float), strict=True)


def test_sixteen_megabytes_of_residuals_come_back_exactly(tmp_path):
    some = np.random.default_rng(0).normal(size=1000)
    text = json.dumps(some.tolist())[1:-1] + ", "
    copies = 2**24 // len(text)
    (path := tmp_path / "stdout.txt").write_text(f"{'log' * 2**23}\n[{(text * copies)[:-2]}]\n")
    np.testing.assert_array_equal(answer.read_residuals(path), np.tile(some, copies))
