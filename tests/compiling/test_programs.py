import functools
import gc
import os
import shutil
import subprocess
import sys
import threading
import types
from pathlib import Path
from unittest import mock

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import jgpso
from jgpso.algorithms import protocol, table
from jgpso.support.compiling import background, garbage, options, program, store, variant
from jgpso.support.compiling.background import start as start_in_background
from jgpso.support.compiling.program import Program
from jgpso.swarm import moves

SWARM = jgpso.algorithm("SPSO", particles=3)


def forget():
    """As `jax.clear_caches`, but NumPy's functions need not be traced and compiled again."""
    program._context.clear_cache()


@pytest.fixture
def design(entries, compilations):
    """An algorithm's first points as a new process would get them, and whether that took a compilation."""

    def first_points(algorithm=SWARM, dim=2):
        forget()
        with compilations() as compiled:
            points = Program(protocol.design)(algorithm, jax.random.key(0), dim)
        return np.asarray(points), "jit(design" in str(compiled)

    return first_points


def test_a_stored_program_is_not_compiled_again_and_gives_what_the_function_gives(design, entries):
    (first, compiled), (second, compiled_again) = design(), design()
    assert compiled
    assert not compiled_again
    assert len(entries()) == 1
    np.testing.assert_array_equal([first, second], [protocol.design(SWARM, jax.random.key(0), 2)] * 2)


def test_a_loaded_programs_results_have_the_types_of_a_compiled_ones(entries):
    """Or a user's `scan` would refuse a state from `init`, in later processes only."""
    found = []
    for _ in range(2):
        forget()
        found.append(jax.typeof(Program(protocol.design)(SWARM, jax.random.key(0), 2)))
    assert found[0] == found[1]


def test_sizes_settings_precision_and_options_each_have_an_entry(design, entries):
    design()
    assert design(dim=3)[0].shape == (3, 3)
    assert design(jgpso.algorithm("SPSO", particles=4))[0].shape == (4, 2)
    with mock.patch.dict(options._ALWAYS, xla_cpu_enable_fast_math=True):
        assert design()[1]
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
        mock.patch("optax.__version__", "99"),
        jax.numpy_rank_promotion("warn"),
    ],
)
def test_an_entry_is_for_one_compiler_and_machine(change, design):
    design()
    with change:
        assert design()[1]
    assert not design()[1]


def traces():
    """Counts how often a program's function is traced."""
    return mock.patch.object(variant.garbage, "collected_rarely", wraps=garbage.collected_rarely)


def test_a_built_in_call_is_loaded_without_tracing_and_its_modules_come_back_whole(entries):
    with traces() as traced:
        for _ in range(2):
            forget()
            assert Program(table.resolve)(SWARM) == SWARM
    assert traced.call_count == 1
    assert len(entries()) == 1


def test_a_call_with_a_users_part_is_traced_again_and_loaded_by_its_text(design):
    class Own(type(SWARM)):
        pass

    with traces() as traced:
        assert design(Own(particles=3))[1]
        assert not design(Own(particles=3))[1]
    assert traced.call_count == 2


def test_a_result_that_cannot_be_stored_is_found_by_tracing(design, monkeypatch):
    monkeypatch.setattr(store, "can_hold", lambda notes: False)
    with traces() as traced:
        assert design()[1]
        assert not design()[1]
    assert traced.call_count == 2


def test_a_users_random_generator_is_users_code(entries):
    def constant(bits):
        impl = jax.extend.random.define_prng_impl(
            key_shape=(1,),
            seed=lambda seed: jnp.zeros(1, "uint32"),
            split=lambda key, shape: jnp.zeros((*shape, 1), "uint32"),
            random_bits=lambda key, width, shape: jnp.full(shape, bits, f"uint{width}"),
            fold_in=lambda key, data: key,
        )
        return jax.random.key(0, impl=impl)

    for key in map(constant, (1, 2**31)):
        np.testing.assert_array_equal(Program(protocol.design)(SWARM, key, 2), protocol.design(SWARM, key, 2))


def made(source):
    names = {"__name__": "jgpso.problems.classic", "jnp": jnp, "np": np, "jax": jax}
    names["KEYS"] = [jax.random.split(jax.random.key(seed), 1000) for seed in (0, 1)]
    names["DATA"] = [jnp.full(1000, value, "float32") for value in (1, 2)]
    exec(source, names)
    return names["f"]


@pytest.mark.parametrize(
    "one, other",
    [
        ("a + b", "a - b"),
        ("a", "b"),
        ("a * (1 + 2**-23)", "a * (1 + 2**-22)"),
        ("(a * (np.arange(10**5) == 50_000)).argmax()", "(a * (np.arange(10**5) == 50_001)).argmax()"),
        tuple(f"jax.random.key_data(KEYS[{n}][a.astype('int32')])" for n in (0, 1)),
        tuple(f"jax.lax.cond(a > 0, lambda: (a * DATA[{n}]).sum(), lambda: a)" for n in (0, 1)),
        ("jnp.asarray(1.0)", "jnp.float32(1.0)"),
        ("jnp.zeros(2, 'uint32')", "jax.random.wrap_key_data(jnp.zeros(2, 'uint32'))"),
        ("(a, 'left')", "(a, 'right')"),
        ("jax.pure_callback(np.sin, a, a)", "jax.pure_callback(np.cos, a, a)"),
        ("jax.experimental.io_callback(np.sin, a, a)", "jax.experimental.io_callback(np.cos, a, a)"),
    ],
)
def test_functions_of_one_name_never_get_each_others_program(one, other, entries):
    a, b = jnp.float32(2), jnp.float32(3)
    for formula in (one, other, one):
        f = made(f"def f(a, b): return {formula}")
        assert repr(Program(f)(a, b)) == repr(f(a, b))
    assert bool(entries()) == ("callback" not in one)


@pytest.mark.slow
def test_a_users_function_and_a_replaced_move_are_stored_as_what_they_do(entries):
    def best(formula):
        forget()
        protocol.ask._cached.clear_cache()
        problem = jgpso.Problem(made(f"def f(x): return {formula}"), [1], [2])
        return float(jgpso.run(SWARM, problem, jax.random.key(0), 30).best_value[0])

    def scaled(*arguments, by, move=moves.MOVES[SWARM.move]):
        return by * move(*arguments)

    assert best("x[0]") == 1
    assert best("-x[0]") == -2
    assert best("x[0]") == 1
    assert len(entries()) == 2
    found = []
    for by in (0.0, 1.0):
        with mock.patch.dict(moves.MOVES, {SWARM.move: functools.partial(scaled, by=by)}):
            found.append(best("x[0]"))
    assert found[0] > found[1] == 1


def test_a_run_on_a_problem_of_ours_is_stored_with_its_devices(entries):
    def best():
        forget()
        return jgpso.run(SWARM, jgpso.problems.ackley(2), jax.random.key(0), 6, 2, devices=2).curve

    first, (entry,) = best(), entries()
    written = entry.stat().st_ino
    assert (best() == first).all()
    assert entry.stat().st_ino == written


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
    assert compiled
    assert (points == usual).all()
    assert not design()[1]


def test_the_least_recently_used_entries_make_room(design, entries, monkeypatch, tmp_path):
    monkeypatch.setenv("JGPSO_CACHE_MB", "1")
    design()
    (used,) = entries()
    older, newer, notes = used.with_name("older"), used.with_name("newer"), tmp_path / "jgpso/jit_f-0-cache"
    for age, file in enumerate([used, notes, older, newer]):
        if file != used:
            file.write_bytes(bytes(600_000))
        os.utime(file, (age, age))
    design()
    design(dim=3)
    assert used.exists()
    assert newer.exists()
    assert notes.exists()
    assert not older.exists()


def test_it_can_be_turned_off(design, tmp_path, monkeypatch):
    monkeypatch.setenv("JGPSO_CACHE_MB", "0")
    assert design()[1]
    assert design()[1]
    assert not list(tmp_path.iterdir())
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


def test_without_a_home_directory_there_is_no_cache(design, monkeypatch):
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setattr(Path, "home", mock.Mock(side_effect=RuntimeError("Could not determine home directory.")))
    assert design()[1]
    assert design()[1]


def test_a_jax_without_its_private_context_has_no_cache_and_one_warning(design, entries, monkeypatch):
    design()
    monkeypatch.setattr(store, "sys", types.SimpleNamespace(modules={"jax._src.config": object()}))
    store._say_it_is_off.cache_clear()
    with pytest.warns(RuntimeWarning, match="cannot store the programs") as said:
        found, compiled = zip(design(), design(), design(dim=3), strict=True)
    assert len(said) == 1
    assert all(compiled)
    assert len(entries()) == 1
    np.testing.assert_array_equal(found[:2], [protocol.design(SWARM, jax.random.key(0), 2)] * 2)


@pytest.mark.parametrize("private", [{"const_args": []}, {"_device_list": None}])
def test_a_jax_that_hides_a_programs_constants_or_devices_has_no_cache(private, entries):
    store._say_it_is_off.cache_clear()
    with pytest.warns(RuntimeWarning, match="cannot store the programs"):
        assert store.entry_for_text(types.SimpleNamespace(_lowering=types.SimpleNamespace(**private)), "", ()) is None


def test_jaxs_own_cache_serves_instead_and_keeps_its_files(design, entries, tmp_path):
    (theirs := tmp_path / "jit_f-0-cache").write_bytes(b"\x28\xb5\x2f\xfd in Zstandard")
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    design()
    assert theirs.exists()
    assert not entries()


def test_the_collector_is_left_as_it_was_whichever_trace_ends_first(request):
    request.addfinalizer(functools.partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(700)  # a command that another test ran has raised it
    usual, first, second = gc.get_threshold(), garbage.collected_rarely(), garbage.collected_rarely()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert gc.get_threshold()[0] > usual[0]
    second.__exit__(None, None, None)
    assert gc.get_threshold() == usual


def test_an_option_that_xla_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setattr(options, "_ALWAYS", {"xla_no_such_option": 1})
    assert options.known(0) == {"xla_backend_optimization_level": 0}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("limit, most", [("MOST_SHAPES", 3), ("MOST_LINES", 40)])
def test_the_least_recently_used_programs_leave_memory(limit, most, monkeypatch):
    def executable_maps():
        gc.collect()
        return sum(" r-xp 00000000 00:00 " in line for line in Path("/proc/self/maps").read_text().splitlines())

    def f(x):
        traced.append(len(x))
        return jnp.sin(x) + 1

    forget()
    monkeypatch.setattr(program, limit, most)
    traced, maps = [], []
    for size in range(2, 16):
        Program(f)(np.zeros(1)), Program(f)(np.zeros(size))
        if size in (9, 15):
            maps.append(executable_maps())
    Program(f)(np.zeros(2))
    assert 0 < maps[1] <= maps[0]
    assert traced == [*range(1, 16), 2]


@pytest.mark.slow
@pytest.mark.parametrize("route", ["a bound", "a closure"])
def test_a_run_has_a_gradient_outside_jit(route):
    def best(c):
        if route == "a bound":
            problem = jgpso.Problem(lambda x: 3 * x[0], c[None], c[None] + 1)
        else:
            problem = jgpso.Problem(lambda x: x[0] + 3 * c, [0], [1])
        return jgpso.run(SWARM, problem, jax.random.key(0), 3).best_value[0]

    assert jax.grad(best)(jnp.asarray(1.0)) == pytest.approx(3)


@pytest.mark.parametrize("kind, f", [({}, lambda x: x @ x), ({"outcome_constraints": 1}, lambda x: [x @ x, x[0]])])
def test_all_that_follows_the_first_sample_compiles_while_f_runs(kind, f, entries, compilations, monkeypatch):
    monkeypatch.setattr(background, "start", start_in_background)
    forget()

    def slow(x):
        for thread in threading.enumerate():
            if thread.name == "jgpso-compiler":
                thread.join()
        counts.append(len(compiled))
        return f(x)

    counts = []
    with compilations() as compiled:
        jgpso.minimize(slow, [(-1, 1)] * 2, 9, algorithm=SWARM, **kind)
    assert "jit(_ask" in str(compiled)
    assert counts == [len(compiled)] * 9


SCRIPT = """
import jax, jgpso
seen, settings = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, _, fun_name="", **__: seen.append(event + fun_name))
result = jgpso.minimize(lambda x: x @ x, [(-1, 1)] * 2, 12, algorithm=jgpso.algorithm("A3", particles=4, memory=8))
assert ("trace_duration_ask" in str(seen)) == ("compile_durationjit(_ask" in str(seen))
print("compile_durationjit(_ask" in str(seen), settings.items() <= jax.config.values.items(), result.xs.tobytes().hex())
"""


@pytest.mark.slow
def test_a_new_process_starts_from_the_cache_in_silence_and_without_tracing(entries):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("TF_", "JAX_COMP"))}

    def process():
        done = subprocess.run([sys.executable, "-W", "error", "-c", SCRIPT], env=environment, capture_output=True)
        assert done.returncode == 0
        assert not done.stderr, done.stderr
        return done.stdout.decode().split()

    first, second = process(), process()
    assert first[:2] == ["True", "True"]
    assert second == ["False", *first[1:]]
