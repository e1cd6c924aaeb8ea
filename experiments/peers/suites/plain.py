"""Suites with one exact objective, real variables and no constraint."""

import dataclasses

import numpy as np

from experiments.peers.suites import classics, coco, real
from experiments.peers.suites.case import Case, above, fixed_rng, on_cube


def few() -> list[Case]:
    """Ten evaluations a variable. Each bbob function comes once, and each dimension as often among the held-out."""
    functions = [coco.bbob(i + 1, (2, 5, 10)[(i + i // 3) % 3]) for i in range(24)]
    functions += [classics.branin(), classics.goldstein_price(), classics.ackley(5), classics.levy(5)]
    functions += [classics.styblinski_tang(5), classics.trid(10)]
    functions += [classics.branin().among(10), classics.hartmann(3).among(5)]
    functions += [classics.hartmann(6).among(10), classics.rosenbrock(2).among(5)]
    cases = [function.case(max(30, 10 * function.dim)) for function in functions]
    return [*cases, real.case("svr-tuning", 50), real.case("lynx-hare-fit", 50)]


def wide() -> list[Case]:
    """Many variables. The unit of the error is the best of D uniform points, which stand for a first sample."""

    def relative(function: classics.Classic) -> Case:
        sample = fixed_rng("first sample").random((function.dim, function.dim))
        score = above(function.optimum, unit=min(map(function.f, sample)) - function.optimum)
        return dataclasses.replace(function.case(10 * function.dim), score=score, floor=1e-12)

    return [relative(make(dim)) for dim in (30, 50, 100) for make in (classics.sphere, classics.ellipsoid)]


def idle() -> list[Case]:
    """Smooth functions among 50 variables, and then each alone."""
    functions = [classics.hartmann(3), classics.rosenbrock(3), classics.bowl(3)]
    functions += [classics.hartmann(6), classics.trid(6), classics.bowl(6)]
    return [function.among(50).case(300) for function in functions] + [function.case(100) for function in functions]


def cec2013(number: int, dim: int, budget: int) -> Case:
    import jax

    from jgpso import problems

    with jax.enable_x64(True):
        problem = problems.cec2013(number, dim)
        compiled = jax.device_put(problem.f)

    def f(u: np.ndarray) -> float:
        with jax.enable_x64(True):
            return float(compiled(200 * np.asarray(u) - 100))

    return Case(f"cec2013-f{number}", on_cube(f, dim, optimum=problem.optimum), budget, above(problem.optimum))


def clock() -> list[Case]:
    """Every third function of CEC2013."""
    return [cec2013(number, 10, 640) for number in range(1, 29, 3)]
