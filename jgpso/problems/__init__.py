"""Benchmark problems: the CEC2013 suite and four classic functions."""

from jgpso.problems.cec import cec2013
from jgpso.problems.classic import ackley, griewank, rastrigin, rosenbrock
from jgpso.problems.problem import Problem

__all__ = ["Problem", "ackley", "cec2013", "griewank", "rastrigin", "rosenbrock"]
