"""Signs of life from a long run: one line that is rewritten on a terminal, and plain flushed lines in a log."""

from __future__ import annotations

import sys
import threading
import time
from typing import TextIO

# A run that ends within the first time prints nothing. After that a terminal's clock is kept ticking, and a log
# gets a line only now and then, so that it stays short.
QUIET_SECONDS = 3.0
TERMINAL_PERIOD_SECONDS = 0.5
LOG_PERIOD_SECONDS = 5.0
LOG_PERIOD_SHARE = 0.02  # of the time so far, once that is longer, so that a day gives some hundred lines

ERASE_LINE = "\r\033[K"


class Progress:
    """A context that shows the current step of a run. Call it with a few words on each step. Not collective.

    A thread does the printing, so that a single long step is shown too. It prints to `stream`, which is standard error
    by default, and only if `enabled` is true.
    """

    def __init__(self, enabled: bool, stream: TextIO | None = None) -> None:
        self._enabled = enabled
        self._stream = sys.stderr if stream is None else stream
        self._is_terminal = self._stream.isatty()
        self._started = time.monotonic()
        self._step = ""
        self._shown_step = ""
        self._printing = threading.Lock()
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._show_until_finished, daemon=True)

    def __call__(self, step: str) -> None:
        self._step = step

    def __enter__(self) -> Progress:
        if self._enabled:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._enabled:
            self._thread.join()
        self.clear()

    def clear(self) -> None:
        """Make room on a terminal for other output."""
        with self._printing:
            if self._is_terminal and self._shown_step:
                print(ERASE_LINE, end="", file=self._stream, flush=True)
                self._shown_step = ""

    def _show_until_finished(self) -> None:
        period = TERMINAL_PERIOD_SECONDS if self._is_terminal else LOG_PERIOD_SECONDS
        delay = QUIET_SECONDS
        while not self._finished.wait(delay):
            self._show(self._step)
            delay = period
            if not self._is_terminal:
                delay = max(period, LOG_PERIOD_SHARE * (time.monotonic() - self._started))

    def _show(self, step: str) -> None:
        line = f"[{time.monotonic() - self._started:5.0f} s] {step}"
        with self._printing:
            if self._is_terminal:
                print(ERASE_LINE + line, end="", file=self._stream, flush=True)
            elif step != self._shown_step:
                print(line, file=self._stream, flush=True)
            self._shown_step = step
