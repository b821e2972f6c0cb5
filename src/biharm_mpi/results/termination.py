"""SIGTERM, with which a batch system ends a job.

By default the signal ends Python at once, and no `finally` clause runs. `on_sigterm` installs and restores a handler,
and leaves the response to its caller. `remove_and_terminate` is the response of those that write a file.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

STOPPED = 128 + signal.SIGTERM
"""The exit status of a run that has saved its state and stopped. A shell reports the same for a plain SIGTERM."""


def on_sigterm(respond: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `respond` if SIGTERM arrives inside this context. Not collective.

    If `respond` returns, the process goes on. The context does nothing if the signal has a handler already, such as
    the program's own or that of an enclosing context, or outside the main thread, where Python allows no handler.
    """
    return _on_signal(signal.SIGTERM, respond)


@contextmanager
def on_stop_signals(respond: Callable[[], None]) -> Iterator[None]:
    """As `on_sigterm`, and for SIGUSR1 too. Launchers pass that signal on, and do not follow it with SIGKILL."""
    with on_sigterm(respond), _on_signal(signal.SIGUSR1, respond):
        yield


@contextmanager
def _on_signal(number: signal.Signals, respond: Callable[[], None]) -> Iterator[None]:
    is_main_thread = threading.current_thread() is threading.main_thread()
    has_handler = signal.getsignal(number) != signal.SIG_DFL
    if has_handler or not is_main_thread:
        yield
        return
    signal.signal(number, lambda _number, _frame: respond())
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL)


def terminate() -> None:
    """End this process by SIGTERM, so that its parent sees the same status as without a handler."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.kill(os.getpid(), signal.SIGTERM)


def remove_and_terminate(path: Path) -> None:
    """Remove a file that is not yet whole, and end this process."""
    path.unlink(missing_ok=True)
    terminate()
