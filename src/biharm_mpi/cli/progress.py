"""Signs of life from a long run: one line that is rewritten on a terminal, and plain flushed lines in a log."""

from __future__ import annotations

import sys
import threading
import time
from typing import TextIO

QUIET_SECONDS = 3.0
LOG_EVERY = 5.0


class Progress:
    """Call it with a few words on each step. A thread does the printing, so that a single long step is shown too."""

    def __init__(self, speak: bool, stream: TextIO | None = None) -> None:
        self._stream, self._speak = stream or sys.stderr, speak
        self._terminal, self._started = self._stream.isatty(), time.monotonic()
        self._step, self._shown = "", ""
        self._lock, self._done = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __call__(self, step: str) -> None:
        self._step = step

    def __enter__(self) -> Progress:
        if self._speak:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._speak:
            self._thread.join()
        self.clear()

    def clear(self) -> None:
        """Make room on a terminal for other output."""
        with self._lock:
            if self._terminal and self._shown:
                print("\r\033[K", end="", file=self._stream, flush=True)
                self._shown = ""

    def _watch(self) -> None:
        wait = QUIET_SECONDS
        while not self._done.wait(wait):
            wait, step = 0.5 if self._terminal else LOG_EVERY, self._step
            line = f"[{time.monotonic() - self._started:5.0f} s] {step}"
            with self._lock:
                if self._terminal:
                    print(f"\r\033[K{line}", end="", file=self._stream, flush=True)
                elif step != self._shown:
                    print(line, file=self._stream, flush=True)
                self._shown = step
