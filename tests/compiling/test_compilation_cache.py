import os
import subprocess
import sys
from pathlib import Path

from jgpso.cli import main

COMPILE = """
from jgpso.support.compiling import compilation_cache
compilation_cache.use()
import jax
print(jax.jit(lambda x: x + 1)(1))
"""


def test_a_torn_entry_is_rebuilt_and_a_whole_one_is_kept(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)

    def compiled_entry():
        subprocess.run([sys.executable, "-W", "error", "-c", COMPILE], env=environment, check=True)
        (entry,) = tmp_path.glob("jgpso/*-cache")
        return entry

    entry = compiled_entry()
    whole = entry.stat()
    assert compiled_entry().stat().st_mtime_ns == whole.st_mtime_ns
    os.truncate(entry, whole.st_size // 2)
    assert compiled_entry().stat().st_size > whole.st_size * 0.9


def test_without_a_home_directory_there_is_no_cache(monkeypatch, capsys):
    def homeless():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(Path, "home", homeless)
    for name in ("XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    assert main(["--help"]) == 0 and "Usage" in capsys.readouterr().out
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ
