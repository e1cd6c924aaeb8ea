"""Minimise expensive black-box functions with a particle swarm that a Gaussian process directs."""

from jgpso import problems
from jgpso.algorithms.base import Algorithm
from jgpso.algorithms.table import algorithm, algorithm_names
from jgpso.loop import Runs, State, build, run
from jgpso.problems import Problem

__all__ = ["Algorithm", "Problem", "Runs", "State", "algorithm", "algorithm_names", "build", "problems", "run"]
