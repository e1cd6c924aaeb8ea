import functools
import os
import shutil
import subprocess
import sys
import threading
import types
from pathlib import Path
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgpso
from jgpso.algorithms import protocol, table
from jgpso.algorithms.paper import plain
from jgpso.support import draw
from jgpso.support.compiling import background, compilation_cache, identity
from jgpso.support.compiling.background import start as start_in_background
from jgpso.support.compiling.program import Program

SWARM = jgpso.algorithm("SPSO", particles=3)


@pytest.fixture
def entries(tmp_path, monkeypatch):
    """Lists an empty cache of this test's own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return lambda: sorted(tmp_path.glob("jgpso/programs/*"))


@pytest.fixture
def design(entries, compilations):
    """An algorithm's first points as a new process would get them, and whether that took a compilation."""

    def first_points(algorithm=SWARM, dim=2, brief=False):
        jax.clear_caches()
        with compilations() as compiled:
            points = Program(protocol.design, brief)(algorithm, jax.random.key(0), dim)
        return np.asarray(points), "jit(design" in str(compiled)

    return first_points


def test_a_stored_program_is_not_compiled_again_and_gives_what_the_function_gives(design, entries):
    (first, compiled), (second, compiled_again) = design(), design()
    assert compiled and not compiled_again and len(entries()) == 1
    np.testing.assert_array_equal([first, second], [protocol.design(SWARM, jax.random.key(0), 2)] * 2)


def test_sizes_settings_precision_and_options_each_have_an_entry(design, entries):
    design()
    assert design(dim=3)[0].shape == (3, 3)
    assert design(jgpso.algorithm("SPSO", particles=4))[0].shape == (4, 2)
    assert design(brief=True)[1]
    with jax.enable_x64(True):
        assert design()[0].dtype == np.float64
    with jax.threefry_partitionable(False):
        np.testing.assert_array_equal(design()[0], protocol.design(SWARM, jax.random.key(0), 2))
    assert len(entries()) == 6


@pytest.mark.parametrize(
    "change",
    [
        mock.patch.object(jax, "__version__", "99"),
        mock.patch.dict(os.environ, XLA_FLAGS="--xla_cpu_enable_fast_math=true"),
        mock.patch("platform.machine", lambda: "abacus"),
        mock.patch("jgpso.gp.fit._LONGEST_STEP", 3.0),
    ],
)
def test_the_name_follows_what_surrounds_a_program(change):
    before = identity.name(b"")
    with change:
        assert identity.name(b"") != before
    assert identity.name(b"") == before


def test_every_part_of_jgpso_may_be_loaded_and_every_algorithm_has_a_name():
    for public in jgpso.__all__:
        getattr(jgpso, public)
    described = [identity.description(jax.tree.structure(jgpso.algorithm(name))) for name in jgpso.algorithm_names()]
    assert len({identity.name(one) for one in described}) == len(set(described)) > 10


def test_a_module_in_a_result_comes_back_whole(entries):
    for _ in range(2):
        jax.clear_caches()
        assert Program(table.resolve)(SWARM) == SWARM
    assert len(entries()) == 1


class Cornered(plain.Swarm):
    corner = 0.0

    def design(self, key, dim):
        return jnp.full((1, dim), self.corner)


def test_a_users_class_or_function_is_never_stored(design, entries, monkeypatch):
    for corner in (0.0, 1.0):
        monkeypatch.setattr(Cornered, "corner", corner)
        np.testing.assert_array_equal(design(Cornered())[0], [[corner, corner]])
    problem = jgpso.Problem(lambda x: x @ x, [1], [2])
    assert 1 <= jgpso.run(SWARM, problem, jax.random.key(0), 3).best_value[0] <= 4
    assert not entries()


@pytest.mark.parametrize("module", ["mine", "wave"])
@pytest.mark.parametrize(
    "wrap", [lambda f: f, functools.cache, functools.partial, jax.jit, jax.custom_jvp, eqx.filter_jit]
)
def test_no_wrapper_or_file_name_hides_a_users_function(module, wrap, monkeypatch):
    monkeypatch.setitem(sys.modules, module, own := types.ModuleType(module))
    exec("def f(x): return x @ x", vars(own))
    own.f = wrap(own.f)
    with pytest.raises(identity.Unnamed):
        identity.description(jax.tree.flatten(own.f))


def test_a_run_on_a_problem_of_ours_is_stored_with_its_devices(entries):
    def best():
        jax.clear_caches()
        return jgpso.run(SWARM, jgpso.problems.ackley(2), jax.random.key(0), 6, 2, devices=2).curve

    first, (entry,) = best(), entries()
    written = entry.stat().st_ino
    assert (best() == first).all() and entry.stat().st_ino == written


@pytest.mark.parametrize("owner, name", [(draw, "uniform"), (plain.Swarm, "design")])
def test_a_patch_neither_reads_nor_spoils_an_entry(owner, name, design):
    usual = design()[0]
    for value in (0.25, 0.75):
        with mock.patch.object(owner, name, lambda *_, value=value: jnp.full(1, value)):
            assert design()[0] == value
    points, compiled = design()
    assert not compiled and (points == usual).all()


def test_nothing_is_stored_once_the_source_is_newer_than_the_process(design, entries, monkeypatch):
    monkeypatch.setattr(jgpso, "_IMPORTED_AT", 0)
    assert design()[1] and not entries()


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit", "another program"])
def test_a_damaged_entry_is_rebuilt(damage, design, entries):
    usual, (entry,) = design()[0], entries()
    whole = entry.read_bytes()
    if damage == "another program":
        design(dim=3)
        next(other for other in entries() if other != entry).replace(entry)
    else:
        flipped = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]
        entry.write_bytes({"empty": b"", "cut": whole[:-9], "one bit": flipped}[damage])
    points, compiled = design()
    assert compiled and (points == usual).all() and not design()[1]


def test_the_least_recently_used_entries_make_room(design, entries, monkeypatch, tmp_path):
    monkeypatch.setenv("JGPSO_CACHE_MB", "1")
    design()
    (used,) = entries()
    older, newer, notes = used.with_name("older"), tmp_path / "jgpso/jit_f-0-cache", tmp_path / "jgpso/notes.txt"
    for age, file in enumerate([used, notes, older, newer]):
        if file != used:
            file.write_bytes(bytes(600_000))
        os.utime(file, (age, age))
    design()
    design(dim=3)
    assert used.exists() and newer.exists() and notes.exists() and not older.exists()


def test_it_can_be_turned_off(design, tmp_path, monkeypatch):
    monkeypatch.setenv("JGPSO_CACHE_MB", "0")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    compilation_cache.use()
    assert design()[1] and design()[1] and not list(tmp_path.iterdir())
    monkeypatch.setenv("JGPSO_CACHE_MB", "lots")
    with pytest.raises(ValueError, match=r"JGPSO_CACHE_MB must be a whole number.*'lots'"):
        design()


def test_a_folder_that_others_can_write_or_nobody_can_make_is_not_used(design, entries, tmp_path):
    design()
    entries()[0].parent.chmod(0o777)
    assert design()[1]
    shutil.rmtree(tmp_path / "jgpso")
    (tmp_path / "jgpso").touch()
    assert design()[1]


@pytest.mark.parametrize("kind, f", [({}, lambda x: x @ x), ({"outcome_constraints": 1}, lambda x: [x @ x, x[0]])])
def test_all_that_follows_the_first_sample_compiles_while_f_runs(kind, f, entries, compilations, monkeypatch):
    monkeypatch.setattr(background, "start", start_in_background)
    jax.clear_caches()

    def slow(x):
        for thread in threading.enumerate():
            if thread.name == "jgpso-compiler":
                thread.join()
        counts.append(len(compiled))
        return f(x)

    counts = []
    with compilations() as compiled:
        jgpso.minimize(slow, [(-1, 1)] * 2, 9, algorithm=SWARM, **kind)
    assert "jit(_ask" in str(compiled) and counts == [len(compiled)] * 9


SCRIPT = """
import jax, jgpso
compiled, settings = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, _, fun_name="", **__: compiled.append(fun_name))
result = jgpso.minimize(lambda x: x @ x, [(-1, 1)] * 2, 12, algorithm=jgpso.algorithm("A3", particles=4, memory=8))
print("jit(_ask" in str(compiled), settings.items() <= jax.config.values.items(), result.xs.tobytes().hex())
"""


def test_a_new_process_starts_from_the_cache_in_silence_until_the_source_changes(entries, tmp_path):
    shutil.copytree(Path(jgpso.__file__).parent, tmp_path / "copy/jgpso")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("TF_", "JAX_COMP"))}

    def process():
        command = [sys.executable, "-W", "error", "-c", SCRIPT]
        done = subprocess.run(command, env=environment, cwd=tmp_path / "copy", capture_output=True, text=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return done.stdout.split()

    first, second = process(), process()
    assert first[:2] == ["True", "True"] and second == ["False", *first[1:]]
    source = tmp_path / "copy/jgpso/swarm/particles.py"
    source.write_text(source.read_text().replace("x.shape) / 200", "x.shape) / 20"))
    assert process()[2] != first[2]
