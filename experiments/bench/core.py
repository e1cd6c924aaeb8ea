"""The speed of `run`. Unless a row says otherwise: D = 10, 1000 evaluations, float64, after compilation."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from scipy import stats

import jgpso
from experiments.bench import references
from experiments.bench.timing import Row, in_turns, peak_gib, ratio, seconds
from experiments.peers.optimisers import PEERS
from experiments.peers.suites import plain
from jgpso import loop
from jgpso.problems import cec2013, rastrigin
from jgpso.study.outside import Outside
from jgpso.study.python_runs import one_run
from jgpso.support.compiling.program import Program

SEEDS = {"A3": 21, "adaptive": 1}  # the same in most groups, which then share their programs
UNRESTED = jgpso.algorithm("A3", fit_every=1)


def ready(algorithm: Any, problem: jgpso.Problem, repeats: int, budget: int = 1000, **where: Any) -> Callable[[], Any]:
    return loop.compiled_run(algorithm, problem, jax.random.key(0), budget, repeats, **where)


def recipe() -> Iterator[Row]:
    for problem, name in ((cec2013(10), "f10"), (cec2013(14), "f14")):
        f = jax.jit(jax.vmap(lambda u, problem=problem: problem(problem.from_unit(u))))
        f(np.zeros((50, 10)))
        ours = ready("A3", problem, SEEDS["A3"])
        before = in_turns(ours)
        slow = seconds(lambda f=f: references.scikit_learn_a3(f, 10, 1000, seed=0))
        fast = np.append(before, in_turns(ours)) / SEEDS["A3"]
        yield ratio(f"A3 against the paper's recipe in scikit-learn, {name}", slow, fast)


def plain_tinygp() -> Iterator[Row]:
    theirs = ready(jgpso.algorithm("A3", surrogate=references.PlainTinygp()), cec2013(10), 4, batch_size=4)
    slow, fast = in_turns(theirs, ready(UNRESTED, cec2013(10), SEEDS["A3"])) / [[4], [SEEDS["A3"]]]
    yield ratio("A3 with fit_every=1 against plain tinygp autodiff, f10", slow, fast)


def lq_cma_es() -> Iterator[Row]:
    peer = Outside(PEERS["lq-CMA-ES"].search)

    def turn(number: int) -> np.ndarray:
        task, ours = plain.cec2013(number, 10, 1000).task, ready("adaptive", cec2013(number), SEEDS["adaptive"])
        one_run(peer, task, 20, 1)  # imports and compiles
        return in_turns(lambda: one_run(peer, task, 1000, 1), ours, trials=1)

    slow, fast = np.hstack([turn(number) for number in (2, 6, 10, 14, 18, 22, 26)])
    yield ratio("adaptive against lq-CMA-ES, seven functions", slow, fast)


def evosax() -> Iterator[Row]:
    theirs = references.evosax_pso(rastrigin(), 50, 1000, 51)
    theirs()
    bare = references.f_alone(rastrigin(), 50, 1000, 51)
    bare()
    slow, fast, least = in_turns(theirs, ready("SPSO", rastrigin(), 51), bare, trials=101)
    yield ratio("SPSO against evosax's PSO, Rastrigin, 51 seeds", slow, fast)
    yield ratio("the same evaluations of f alone against evosax's PSO", slow, least, "; the limit for any swarm")


def batch_sizes() -> Iterator[Row]:
    for name, problem, repeats in (("SPSO", rastrigin(), 51), ("A3", cec2013(10), SEEDS["A3"])):
        slow, fast = in_turns(*(ready(name, problem, repeats, batch_size=n) for n in (repeats, 1)), trials=5)
        yield ratio(f"{name}: batch_size=1 against all {repeats} seeds at once", slow, fast)


def cores() -> Iterator[Row]:
    jax.config.update("jax_num_cpu_devices", 2)
    both = (ready("A3", cec2013(10), 50, devices=count) for count in (1, min(2, jax.device_count())))
    one, two = in_turns(*both, trials=5, clock=time.perf_counter)
    memory = f" by the clock; the process's peak memory is {peak_gib():.2f} GiB"
    yield ratio("two devices against one, A3, f10, 50 seeds", one, two, memory)


def scaling() -> Iterator[Row]:
    for name, seeds in SEEDS.items():
        sizes = (seeds, 1000), (10 * seeds, 1000), (seeds, 10_000)
        base, *larger = (ready(name, cec2013(10), *size) for size in sizes)
        # The short run is repeated, so that all three last alike and meet the same disturbances.
        tenfold, *longer = in_turns(lambda base=base: [base() for _ in range(10)], *larger, trials=2)
        used = [program(name, *size).memory_analysis() for size in sizes]
        for what, times, memory in zip(("seeds", "budget"), longer, used[1:], strict=True):
            working = (memory.temp_size_in_bytes - used[0].temp_size_in_bytes) / 1024
            results = (memory.output_size_in_bytes - used[0].output_size_in_bytes) / 1024
            grown = f"; working memory {working:+.0f} KiB, results {results:+.0f} KiB"
            yield ratio(f"{name} at ten times the {what}, f10", times, tenfold / 10, grown)


def errors() -> Iterator[Row]:
    def medians(algorithm: Any, numbers: np.ndarray) -> np.ndarray:
        runs = [ready(algorithm, cec2013(n), SEEDS["A3"])() for n in numbers]
        return np.array([np.median(r.best_value) - cec2013(n).optimum for r, n in zip(runs, numbers, strict=True)])

    def compared(what: str, ratios: np.ndarray) -> Row:
        detail = f"{len(ratios)} functions, {SEEDS['A3']} seeds; each from {ratios.min():.2f} to {ratios.max():.2f}"
        return Row(f"A3's median error, {what}: geometric mean", f"{stats.gmean(ratios):.2f}×", detail)

    numbers = np.arange(1, 29)
    usual, fitting = medians("A3", numbers), ~np.isin(numbers, (3, 7, 20, 28))  # these overflow in float32
    yield compared("with resting fits over fit_every=1", usual / medians(UNRESTED, numbers))
    with jax.enable_x64(False):
        yield compared("float32 over float64", medians("A3", numbers[fitting]) / usual[fitting])


def program(name: str, repeats: int, budget: int) -> Any:
    arguments = loop._arguments(name, cec2013(10), jax.random.key(0), budget, repeats)
    return Program(loop._run).compile(*arguments)
