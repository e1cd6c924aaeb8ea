"""A worker's copy of f, which lasts from call to call. Workers import this file, so it imports nothing heavy.

A fresh copy for each call would also reset every random generator that f holds, and each call would draw the same.
"""

import collections
import gc
import hashlib
import os
import pickle
import platform
import random
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_MOST_RUNS = 4  # an executor outlives a run, and may serve several at once


class Version(NamedTuple):
    run: str
    digest: bytes  # of the caller's f and args. If the caller changes them, a worker takes the new ones.
    watched: bool  # whether the caller wants to hear of draws


class Draw(NamedTuple):
    """A call drew from this generator, which was in this state."""

    state: bytes
    generator: tuple[str, int, int]  # the host, the process and the object


class Answer(NamedTuple):
    value: Any
    draws: list[Draw]


class Copy:
    def __init__(self, version: Version, shared: tuple[Any, ...]) -> None:
        self.version, self._shared = version, shared
        self._generators = _generators() if version.watched else []

    def answer(self, function: Callable[..., Any], *own: Any) -> Answer:
        before = [(generator, _state(generator)) for generator in self._generators]
        value = function(*self._shared, *own)
        used = [(generator, state) for generator, state in before if _state(generator) != state]
        return Answer(value, [Draw(state, (platform.node(), os.getpid(), id(generator))) for generator, state in used])


class Packed(NamedTuple):
    """It arrives as a `Copy`, and is unpacked only by a worker that lacks it."""

    version: Version
    pickled: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, tuple(self)


class _Held(threading.local):
    """Threads share no copy, since f need not be safe for that."""

    def __init__(self) -> None:
        self.by_run: collections.OrderedDict[str, Copy] = collections.OrderedDict()


_held = _Held()


def kept(version: Version, shared: Callable[[], tuple[Any, ...]]) -> Copy:
    """This thread's copy, which is made of `shared()` if it has none of that version."""
    copies = _held.by_run
    if version.run not in copies or copies[version.run].version != version:
        copies[version.run] = Copy(version, shared())
    copies.move_to_end(version.run)
    if len(copies) > _MOST_RUNS:
        copies.popitem(last=False)
    return copies[version.run]


def _unpacked(version: Version, pickled: bytes) -> Copy:
    return kept(version, lambda: pickle.loads(pickled))


def _generators() -> list[Any]:
    """All in the process, since f may reach one through a module as well as through what was sent."""
    kinds = np.random.BitGenerator, random.Random
    return [one for one in gc.get_objects() if issubclass(type(one), kinds) and type(one) is not random.SystemRandom]


def _state(generator: Any) -> bytes:
    state = generator.getstate() if isinstance(generator, random.Random) else generator.state
    return hashlib.blake2b(pickle.dumps(state), digest_size=16).digest()
