"""Ctrl-C and SIGTERM. Neither raises an exception, which could strike between a value and its record."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from jgpso.job.messages import say

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stop(threading.Event):
    """Set once a signal has come."""

    signal = 0

    @property
    def is_shutdown(self) -> bool:
        """Whether the programs may have had the signal too. Ctrl-C never reaches their sessions."""
        return self.signal == signal.SIGTERM


@contextlib.contextmanager
def noted() -> Iterator[Stop]:
    """A thread hears the signals, since Python would not run a handler while JAX compiles."""
    stop, (reader, writer) = Stop(), socket.socketpair()

    def listen() -> None:
        while heard := reader.recv(1):
            if heard[0] in _SIGNALS and not stop.is_set():
                stop.signal = heard[0]
                stop.set()

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    with reader, contextlib.ExitStack() as undo:
        undo.callback(listener.join)
        undo.enter_context(writer).setblocking(False)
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
