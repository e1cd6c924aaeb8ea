"""A job's folder as a stored format. docs/jobs.md defines it."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from jgpso.blackbox.storage.files import atomic, decode, exclusive, make_folder

FORMAT, VERSION = "jgpso-job", 1
MARK, JOURNAL, EVALUATIONS = "job.json", "journal.jsonl", "evaluations"


@contextlib.contextmanager
def opened(out: Path) -> Iterator[None]:
    """Make the folder or check that it is a job's, and keep other jobs out."""
    try:
        make_folder(out)
    except OSError as error:
        raise ValueError(f"--out {out} cannot be made a folder: {error.strerror}") from error
    with exclusive(out / ".lock", f"{out} is in use by another job"):
        (_check if (out / MARK).exists() else _claim)(out)
        yield


def _check(out: Path) -> None:
    mark = None
    with contextlib.suppress(ValueError):
        mark = json.loads(decode((out / MARK).read_bytes()))
    if not isinstance(mark, dict) or mark.get("format") != FORMAT:
        raise ValueError(f"{out / MARK} is damaged, or is not jgpso's; it was left as it is. Give another --out")
    if mark.get("version") != VERSION:
        raise ValueError(f"{out} has format version {mark.get('version')}; upgrade jgpso to read it")


def _claim(out: Path) -> None:
    """A job empties folders and replaces files, so it takes over none that may be its user's."""
    for name in (EVALUATIONS, JOURNAL, "history.csv", "best.json"):
        if (out / name).exists():
            raise ValueError(f"{out} has no {MARK}, so it is no job's folder, but it holds {name}. Give another --out")
    with atomic(out / MARK) as file:
        file.write(json.dumps({"format": FORMAT, "version": VERSION}).encode() + b"\n")
