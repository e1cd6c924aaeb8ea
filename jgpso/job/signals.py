"""Ctrl-C and SIGTERM. Neither raises an exception, which could strike between a value and its record."""

import contextlib
import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from jgpso.job.messages import say

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop(threading.Event):
    """Set once a signal has come. Python writes their numbers to the other end of `numbers`."""

    def __init__(self, numbers: socket.socket | None = None) -> None:
        super().__init__()
        self.signal, self._numbers, self._hearing = 0, numbers, threading.Lock()

    def is_shutdown(self) -> bool:
        """Whether the programs may have had the signal too. Ctrl-C never reaches their sessions."""
        self.hear()  # on a busy machine the listening thread may be late
        return self.signal == signal.SIGTERM

    def hear(self) -> bool:
        """Take in the signals that have come. Returns whether more may follow."""
        with self._hearing, contextlib.suppress(BlockingIOError):
            while self._numbers and (heard := self._numbers.recv(1)):
                if heard[0] in _SIGNALS and not self.is_set():
                    self.signal = heard[0]
                    self.set()
            return False
        return True


@contextlib.contextmanager
def noted() -> Iterator[Stop]:
    """A thread hears the signals, since Python would not run a handler while JAX compiles."""
    reader, writer = socket.socketpair()
    for end in (reader, writer):
        end.setblocking(False)
    stop = Stop(reader)

    def listen() -> None:
        while stop.hear():
            select.select([reader], [], [])

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    with reader, contextlib.ExitStack() as undo:
        undo.callback(listener.join)
        undo.enter_context(writer)
        if _may_handle():
            undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
        with _handled_by(lambda *_: None):
            yield stop


def fatal(message: str) -> contextlib.AbstractContextManager[None]:
    """For work that has nothing to lose. Inside an import, a KeyboardInterrupt may be swallowed or crash Python."""

    def leave(number: int, frame: Any) -> None:
        sys.stdout.flush()
        say(message)
        os._exit(128 + number)

    return _handled_by(leave)


@contextlib.contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for number in _SIGNALS if _may_handle() else ():
            undo.callback(signal.signal, number, signal.signal(number, handler))
        yield


def _may_handle() -> bool:
    return threading.current_thread() is threading.main_thread()
