import os

# The tests' programs are small, so compiling them is what takes the time. Subprocesses inherit these.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("MPLBACKEND", "Agg")

import contextlib

import jax
import pytest


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """The command line's compilation cache stays out of the home folder."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module", autouse=True)
def _release_compiled_code():
    """Each compiled program holds hundreds of memory maps, of which a process may have only so many."""
    yield
    jax.clear_caches()


@pytest.fixture
def compilations():
    """A context manager that lists what XLA compiles inside it."""

    @contextlib.contextmanager
    def watch():
        seen = []

        def listener(event, seconds, **details):
            if event.endswith("backend_compile_duration"):
                seen.append(details.get("fun_name"))

        jax.monitoring.register_event_duration_secs_listener(listener)
        try:
            yield seen
        finally:
            jax.monitoring.unregister_event_duration_listener(listener)

    return watch
