"""The default algorithm. `algorithm.py` has its step, and docs/adaptive.md describes it."""

from jgpso.algorithms.adaptive.algorithm import Adaptive as Adaptive  # where pickles of release 0.2 look for it
