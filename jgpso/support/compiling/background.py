"""Compiling while the caller has other things to do."""

import contextlib
import threading
from collections.abc import Iterator


def start(steps: Iterator[object]) -> None:
    """Take the steps in a thread. It is no daemon, because XLA aborts a process that ends while it compiles."""

    def work() -> None:
        with contextlib.suppress(Exception):  # whoever needs the program will meet the same error
            for _ in steps:
                if not threading.main_thread().is_alive():
                    break

    with contextlib.suppress(RuntimeError):  # no more threads can be started
        threading.Thread(target=work, name="jgpso-compiler").start()
