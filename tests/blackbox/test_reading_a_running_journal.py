"""On Windows a lock bars readers too, so there it must not be on the journal."""

from pathlib import Path

import portalocker
import pytest

import jgpso
from jgpso.blackbox.storage import files


def test_where_locks_bar_readers_only_a_second_writer_is_locked_out(tmp_path, monkeypatch):
    path, counts, read_bytes = tmp_path / "journal", [], Path.read_bytes

    def read_unless_locked(path):
        with path.open("rb") as file:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        return read_bytes(path)

    def run(callback):
        jgpso.minimize(sum, [(0, 1)], 3, algorithm="random", checkpoint=path, callback=callback)

    def look(result):
        counts.append(jgpso.load(path).nfev)
        with pytest.raises(ValueError, match="in use by another run"):
            run(None)

    monkeypatch.setattr(files, "_LOCKS_BAR_READERS", True)
    monkeypatch.setattr(Path, "read_bytes", read_unless_locked)
    run(look)
    assert counts[-1] == 3
