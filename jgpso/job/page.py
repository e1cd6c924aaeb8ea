"""`jgpso report` for evaluations: those of a job's folder, a journal or a sheet."""

from pathlib import Path
from typing import Any

import jgpso
from jgpso.blackbox.storage import records
from jgpso.blackbox.storage.files import make_folder
from jgpso.job import store


def is_for(path: Path) -> bool:
    """Any other folder may be a study's."""
    return store.is_job(path) or path.is_file() or (not path.exists() and path.suffix.lower() in (".jsonl", ".csv"))


def has_journal(path: Path) -> bool:
    return store.is_job(path) or (path.is_file() and path.stat().st_size > 0 and records.is_journal(path))


def load(path: Path) -> Any:
    if path.is_dir():
        store.check(path)
    elif not records.is_journal(path):
        raise ValueError(f"{path} is no journal. For a sheet, name its job file, as in --job job.toml")
    return jgpso.load(path)


def write(result: Any, source: Path, out: Path | None) -> Path:
    """In a job's folder or beside a file, unless `out` names a page or a folder. Returns where."""
    is_page = out is not None and out.suffix.lower() in (".html", ".htm") and not out.is_dir()
    path = out if out and is_page else (out or (source if source.is_dir() else source.parent)) / store.PAGE
    make_folder(path.parent)
    jgpso.explain(result).save(path)
    return path
