"""The journal's file: however it was saved again or damaged, no value is lost."""

import errno
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import portalocker
import pytest

import jgpso
from jgpso import Choice, Integer, Levels, Real
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space.description import Description
from jgpso.blackbox.storage import journal, records

DATA = Path(__file__).parents[1] / "data"
BOUNDS = {"x": (0, 1), "label": Choice(['a}"', "é", 1, 1.0, True, None]), "width": Integer(1, 99, log=True)}
OUTPUTS = {"objectives": {"gain": "max", "cost": "min"}, "outcome_constraints": {"load": (None, 2)}}
XS = np.column_stack([np.arange(6) / 7, np.arange(6), np.arange(1, 7)])
VALUES = np.array([[1.5, 2, 3], [np.nan] * 3, [-1e-300, 5, np.inf], [7, 8, 9], [0.1, 0.2, 0.3], [10, 11, 125]])
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def opened(path, bounds=BOUNDS, outputs=OUTPUTS):
    return journal.opened(path, Description(bounds, **outputs))


def one(x, values, error=None):
    return Evaluations.of(np.array([x], float), np.array([values], float), errors=[error])


@pytest.fixture
def lines(path):
    with opened(path) as log:
        for x, values in zip(XS, VALUES, strict=True):
            log.append(one(x, values, 'KeyError: {"x": 1}' if np.isnan(values[0]) else None))
    return path.read_text().splitlines()


def held_and_extended(path):
    """The rows that the file holds. It must hold one more after appending."""
    with opened(path) as log:
        rows = np.hstack([log.held.xs, log.held.values])
        log.append(one(XS[3], VALUES[0]))
    with opened(path) as log:
        np.testing.assert_array_equal(np.hstack([log.held.xs, log.held.values]), [*rows, [*XS[3], *VALUES[0]]])
    return rows


def saved_again(lines, rng):
    """The lines as some editor or JSON tool might write them, with their separator and encoding."""
    styles = [{}, {"separators": (",", ":")}, {"sort_keys": True, "ensure_ascii": False}, {"indent": 2}]
    style, end = styles[rng.integers(len(styles))], str(rng.choice(["\n", "\r", "\r\n", "\n\n", " "]))
    texts = [json.dumps(json.loads(line), **style).replace("\n", end) for line in lines]
    return [end * rng.integers(2) + texts[0], *texts[1:]], end, str(rng.choice(ENCODINGS))


def test_a_journal_resumes_however_it_was_saved_again(path, lines):
    rng = np.random.default_rng(0)
    for _ in range(80):
        order = rng.permutation(6)
        texts, end, encoding = saved_again([lines[0], *(lines[1 + i] for i in order)], rng)
        path.write_bytes(content := (end.join(texts) + end * rng.integers(2)).encode(encoding))
        np.testing.assert_array_equal(held_and_extended(path), np.hstack([XS, VALUES])[order])
        assert path.read_bytes().startswith(content)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*1 unfinished line")
def test_fuzz_a_journal_keeps_every_intact_value_or_is_refused_unchanged(path, lines, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    rng, refused, cases = np.random.default_rng(1), 0, 2000
    for _ in range(cases):
        texts, end, encoding = saved_again(lines, rng)
        order = rng.permutation(7) if rng.random() < 0.1 else range(7)
        content = bytearray("".join(texts[i] + end for i in order).encode(encoding))
        for _ in range(rng.integers(1, 3)):
            at, length = rng.integers(len(content) + 1), rng.choice([1, 1, 4, 40])
            junk = bytes(rng.choice(list(b'{}[]",:\n\r\0 x\xff'), length).tolist())
            match rng.integers(6):
                case 0 | 1:
                    del content[at:]
                case 2:
                    content[at:] = bytes(len(content) - at)
                case 3:
                    del content[at : at + length]
                case 4:
                    content[at:at] = junk
                case 5:
                    content[at : at + length] = junk
        path.write_bytes(content)
        try:
            with opened(path):
                pass
        except ValueError:
            refused += 1
            assert path.read_bytes() == content
            continue
        rows = held_and_extended(path)
        bare = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(encoding, encoding)
        for text, expected in zip(texts[1:], np.hstack([XS, VALUES]), strict=True):
            if text.encode(bare) in content:
                assert any(np.array_equal(row, expected, equal_nan=True) for row in rows), content
    assert 0.15 < refused / cases < 0.85


def resumed(path):
    with opened(path):
        pass


@pytest.mark.parametrize("write", [resumed, lambda path: journal.remove(path, [0])], ids=["resumed", "rewritten"])
def test_a_torn_line_is_reported_once_and_only_by_whoever_cuts_it_off(write, path, lines):
    with path.open("ab") as file:
        file.write(b'{"x": [0.5')
    assert jgpso.load(path).nfev == len(XS)
    with pytest.warns(UserWarning, match="run.jsonl ended in 1 unfinished line of 10 bytes") as said:
        write(path)
    assert len(said) == 1
    resumed(path)


def test_names_in_another_order_are_matched(path, lines):
    outputs = OUTPUTS | {"objectives": {"cost": "min", "gain": "max"}}
    with opened(path, dict(reversed(BOUNDS.items())), outputs) as log:
        np.testing.assert_array_equal(
            np.hstack([log.held.xs, log.held.values]), np.hstack([XS[:, ::-1], VALUES[:, [1, 0, 2]]])
        )
        log.append(one(XS[0, ::-1], VALUES[0, [1, 0, 2]]))
    assert path.read_text().splitlines() == [*lines, lines[1]]


@pytest.mark.parametrize(
    ("bounds", "outputs", "message"),
    [
        (BOUNDS, {"objectives": 3}, "has other outputs"),
        (BOUNDS, OUTPUTS | {"objectives": {"gain": "min", "cost": "min"}}, "has other outputs"),
        (BOUNDS, OUTPUTS | {"outcome_constraints": {"load": (None, 3)}}, "other outputs.*pass it as known"),
        (BOUNDS | {"width": Integer(1, 99)}, OUTPUTS, r"other bounds: variable 'width' is Integer.*log=True\) in it"),
        (list(BOUNDS.values()), OUTPUTS, "from other bounds"),
    ],
)
def test_a_journal_of_another_problem_is_refused_and_left_as_it_is(bounds, outputs, message, path, lines):
    with pytest.raises(ValueError, match=message), opened(path, bounds, outputs):
        pass
    assert path.read_text().splitlines() == lines


def test_known_takes_a_journal_with_other_bounds_and_limits(path, lines):
    path.write_bytes(content := path.read_bytes()[:-9])
    bounds = BOUNDS | {"x": (0.5, 2), "label": Choice(["new", *BOUNDS["label"].labels])}
    with pytest.warns(UserWarning, match="4 of 5 points in known cannot be the result"):
        result = jgpso.Optimizer(bounds, known=path, objectives={"gain": "max"}).result()
    assert result.params == {"x": 4 / 7, "label": True, "width": 5} and path.read_bytes() == content
    for keywords, message in [
        ({"objectives": {"loss": "min"}}, "has other outputs"),
        ({"bounds": {"x": (0, 1)}}, "has other variables"),
        ({"known": path.parent / "missing"}, "cannot be read"),
        ({"checkpoint": path}, "checkpoint alone resumes"),
    ]:
        with pytest.raises(ValueError, match=message):
            jgpso.minimize(print, **{"bounds": BOUNDS, "known": path, **OUTPUTS} | keywords)


def test_a_plain_problem_is_still_stored_in_version_1(path):
    with opened(path, [(0, 1)], {}) as log:
        log.append(one([0.25], [1.5]))
    assert path.read_text().splitlines() == [
        '{"format": "jgpso-journal", "version": 1, "variables": '
        '[{"name": null, "kind": "real", "low": 0.0, "high": 1.0}]}',
        '{"x": [0.25], "value": 1.5}',
    ]
    assert jgpso.Optimizer([(0, 1)]).__getstate__()["version"] == 1


def test_the_sample_of_version_2_opens_whole(path):
    shutil.copy(DATA / "journal-v2.jsonl", path)
    np.testing.assert_array_equal(held_and_extended(path), np.hstack([XS, VALUES]))


SHAPED = {
    "model": Choice(["svm", "knn"]),
    "kernel": Choice([None, "rbf"], when={"model": ["svm"]}),
    "heat": Real(20, 90, step=2.5),
    "batch": Levels([8, 16, 100], when={"model": ["knn"]}),
}
SHAPED_XS = np.array([[0, 0, 22.5, np.nan], [1, np.nan, 90, 100], [0, 1, 20, np.nan]])
RESIDUALS = [np.array([[0.1, -2e-300], [1 / 3, 4]]), np.full((2, 2), np.nan), np.array([[1.0, 2], [3, -4]])]


def fit(path, bounds=SHAPED):
    return opened(path, bounds, {"residuals": True})


def test_version_3_is_written_as_its_sample_and_opens_whole(path):
    with fit(path) as log:
        log.append(Evaluations.of_residuals(SHAPED_XS, RESIDUALS))
    assert path.read_bytes() == (DATA / "journal-v3.jsonl").read_bytes()
    with fit(path, SHAPED | {"kernel": Choice(["rbf", None], when={"model": "svm"})}) as log:
        np.testing.assert_array_equal(log.held.xs[:, [0, 2, 3]], SHAPED_XS[:, [0, 2, 3]])
        np.testing.assert_array_equal(log.held.xs[:, 1], [1, np.nan, 0])
        np.testing.assert_array_equal(list(log.held.residuals[::2]), RESIDUALS[::2])
        assert log.held.residuals[1] is None and log.held.values[2] == 30


@pytest.mark.parametrize(
    ("bounds", "residuals"),
    [
        (SHAPED | {"kernel": Choice([None, "rbf"])}, True),
        (SHAPED | {"heat": Real(20, 90, step=5)}, True),
        (SHAPED | {"batch": Levels([8, 16, 100], when={"model": ["svm"]})}, True),
        (SHAPED, False),
    ],
)
def test_other_steps_conditions_or_residuals_are_another_problem(bounds, residuals, path):
    shutil.copy(DATA / "journal-v3.jsonl", path)
    with pytest.raises(ValueError, match="pass it as known"), opened(path, bounds, {"residuals": residuals}):
        pass


def test_long_residuals_survive_any_cut_or_hole_in_the_last_line_and_a_changed_digit_is_noticed(path):
    residuals = np.random.default_rng(0).normal(size=(3, 2000))
    with fit(path) as log:
        log.append(Evaluations.of_residuals(SHAPED_XS, residuals))
    content = path.read_bytes()
    assert len(content) < 1.4 * residuals.nbytes
    last = content.rindex(b'{"x"')
    cuts = [content[:end] for end in [*range(last + 1, last + 120, 7), last + 9000, len(content) - 3, len(content) - 2]]
    holes = [content[:at] + bytes(4096) + content[at + 4096 :] for at in (last, last + 4096, len(content) - 4096)]
    for torn in cuts + holes:
        path.write_bytes(torn)
        with pytest.warns(UserWarning, match="1 unfinished line"), fit(path) as log:
            np.testing.assert_array_equal(list(log.held.residuals), residuals[:2])
        assert path.read_bytes() == content[:last]
    at = content.index(b'"residuals": "') + 14 + 8
    for damaged in (content[:at] + b"AA" + content[at + 2 :], content[:at] + bytes(4096) + content[at + 4096 :]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"line 2 of .* is damaged"), fit(path):
            pass


def test_noise_is_recorded_in_any_version_and_may_change(path):
    for noise in (True, 1.0, 1.0, False):
        with journal.opened(path, Description([(0, 1)], noise=noise)) as log:
            log.append(one([0.5], [1]))
        held = records.read(path)
        assert held.settings["noise"] == noise
        assert type(held.settings["noise"]) is type(noise)
        assert held.header["version"] == 1
    assert path.read_text().count("noise") == 3
    journal.remove(path, [3])
    assert records.read(path).settings["noise"] is False


def test_records_can_be_removed(path, lines):
    path.write_bytes("\r\n".join(lines).encode("utf-16"))
    journal.remove(path, [1, 4])
    np.testing.assert_array_equal(held_and_extended(path), np.hstack([XS, VALUES])[[0, 2, 3, 5]])


def test_a_full_disk_names_the_file(path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OSError, match=r"No space.*run\.jsonl"), opened(path):
        pass
    with pytest.raises(OSError, match=r"No space.*run\.jsonl"):
        journal.remove(path, [])


def test_an_optimizer_pickled_in_format_2_goes_on():
    sample = pickle.loads((DATA / "optimizer-v2.pickle").read_bytes())
    optimizer, held = sample["optimizer"], sample["optimizer"].result()
    np.testing.assert_array_equal(np.column_stack([held.xs, held.funs, held.outcomes]), sample["told"])
    np.testing.assert_array_equal(optimizer.ask(), sample["awaited"])
    assert (optimizer.ask(2) @ [1, 0, 0.01] <= 1).all()


def test_a_new_journals_folders_are_synced(tmp_path, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    path = tmp_path / "new" / "newer" / "run.jsonl"
    with opened(path):
        assert synced == {entry.stat().st_ino for entry in (path, *path.parents[:3])}


def test_a_file_system_without_locks_gets_a_warning(path, lines, monkeypatch):
    def refuse(*arguments):
        raise portalocker.LockException(OSError(errno.ENOLCK, "No locks available"))

    monkeypatch.setattr(portalocker, "lock", refuse)
    monkeypatch.setattr(portalocker, "unlock", refuse)
    with pytest.warns(UserWarning, match="cannot be locked.*No locks available"):
        assert len(held_and_extended(path)) == 6


FORKING = """
import os, pathlib, sys
from jgpso.blackbox.storage.files import exclusive
with exclusive(pathlib.Path(sys.argv[1]), ""):
    if not os.fork():
        print("forked", flush=True)
    os.read(0, 1)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_children_do_not_keep_the_lock_after_a_kill(path, lines):
    with subprocess.Popen([sys.executable, "-c", FORKING, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        with pytest.raises(ValueError, match="in use by another run"), opened(path):
            pass
        run.send_signal(signal.SIGKILL)
        run.wait()
        assert len(held_and_extended(path)) == 6  # the child lives until its input is closed
