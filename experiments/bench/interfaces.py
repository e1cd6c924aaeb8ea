"""The cost of `minimize` and of studies."""

import tempfile
import time
from collections.abc import Iterator

import jax
import numpy as np

import jgpso
from experiments.bench.timing import Row, in_new_process, in_turns, peak_gib, ratio, seconds, spread

BOX = [(-5, 5)] * 10


def rastrigin(x: np.ndarray) -> float:
    return float(np.sum(x**2 - 10 * np.cos(2 * np.pi * (x - 1))))


def overhead() -> Iterator[Row]:
    first_calls, compiled = [], []
    started = time.perf_counter()
    jgpso.minimize(lambda x: first_calls.append(time.perf_counter()) or rastrigin(x), BOX, 1000)
    detail = f"the whole first call of 1000 evaluations takes {time.perf_counter() - started:.1f} s"
    yield Row("minimize: from the call to the first point", f"{first_calls[0] - started:.1f} s", "< 5 s", detail)
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
    times = in_turns(
        *(lambda budget=budget: jgpso.minimize(rastrigin, BOX, budget, seed=1) for budget in (1000, 10_000))
    )
    count = sum(event.endswith("backend_compile_duration") for event in compiled)
    yield Row("minimize: compilations in later calls", str(count), "0", "another seed and budget")
    for budget, taken in zip((1000, 10_000), times, strict=True):
        yield Row(
            f"minimize: time an evaluation, budget {budget}",
            spread(taken / budget * 1e3, " ms"),
            "< 2 ms",
            "f included",
        )


def workers() -> Iterator[Row]:
    algorithm = jgpso.algorithm("adaptive", particles=8)
    jgpso.minimize(rastrigin, BOX, 160, algorithm=algorithm)

    def run(count: int) -> None:
        jgpso.minimize(lambda x: time.sleep(0.5) or x @ x, BOX, 160, algorithm=algorithm, workers=count)

    slow, fast = in_turns(lambda: run(1), lambda: run(8), trials=1)
    yield ratio("minimize: eight workers against one, 160 sleeps of 0.5 s", "≥ 6×", slow, fast, "; start-up included")


def study_cost(sweep: int) -> tuple[float, float]:
    def run(weights: int) -> None:
        with tempfile.TemporaryDirectory() as out:
            algorithms = [{"name": "SPSO", "omega": np.linspace(0.1, 0.7, weights).tolist()}]
            jgpso.run_study({"algorithms": algorithms, "problems": ["ackley", "griewank", "rastrigin"]}, out)

    run(1)  # compiles
    return seconds(lambda: run(sweep)), peak_gib()


def studies() -> Iterator[Row]:
    script = "from experiments.bench import interfaces; print(*interfaces.study_cost({}))"
    (slow, large), (fast, small) = (map(float, in_new_process("-c", script.format(n)).split()) for n in (80, 8))
    memory = f"; peak memory {large:.2f} and {small:.2f} GiB"
    yield ratio("a study of 240 cells against one of 24", "about 10×", np.array([slow]), np.array([fast]), memory)
