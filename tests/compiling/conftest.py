import weakref

import jax
import pytest

from jgpso.support.compiling import fingerprint


@pytest.fixture(autouse=True)
def _as_if_never_patched(monkeypatch):
    monkeypatch.setattr(fingerprint, "_first_seen", weakref.WeakKeyDictionary())
    monkeypatch.setattr(fingerprint, "_patched", set())


@pytest.fixture
def entries(tmp_path, monkeypatch):
    """Lists an empty cache of this test's own, which is in use as it is for someone without JAX's."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JGPSO_CACHE_MB", raising=False)
    jax.jit(lambda: 0)()  # JAX decides on its cache at its first compilation, and other tests want it
    usual = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    yield lambda: sorted(tmp_path.glob("jgpso/programs/*"))
    jax.config.update("jax_compilation_cache_dir", usual)
