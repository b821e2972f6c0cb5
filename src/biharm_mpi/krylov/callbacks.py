"""Errors and interrupts inside PETSc's callbacks.

An exception that passes through PETSc on its way out of a callback leaves the solver unusable. So an error or a Ctrl-C
is held, the callbacks bring the iteration to a quick end, and the error is raised once PETSc has returned.
"""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

from ..errors import ConvergenceError, InputError
from ..parallel.collective import largest

# The ranks ask each other about a Ctrl-C only now and then, since each time is a collective call.
SECONDS_BETWEEN_POLLS = 1.0  # a user hardly notices so long a delay
MOST_CHECKS_PER_POLL = 16  # steps may suddenly become slower, as when a preconditioner changes


@dataclass
class _Call:
    """The state of the outermost call to PETSc, which all calls inside it share."""

    comm: MPI.Comm
    interrupted: bool = False
    """Whether this rank has had a Ctrl-C. The other ranks may not know of it yet."""
    failure: BaseException | None = None
    """The error to raise once PETSc has returned. All ranks have one, or none has."""
    checks: int = 0
    """The calls of `must_stop` since the last poll."""
    checks_per_poll: int = 1
    polled_at: float = field(default_factory=time.perf_counter)

    def poll(self) -> None:
        """See whether any rank has been interrupted, and agree on when to look again. Collective."""
        now = time.perf_counter()
        any_interrupted, seconds = largest(self.comm, [self.interrupted, now - self.polled_at]).tolist()
        if any_interrupted:
            self.failure = KeyboardInterrupt()
        seconds_per_check = max(seconds / self.checks, SECONDS_BETWEEN_POLLS / MOST_CHECKS_PER_POLL)
        self.checks_per_poll = int(SECONDS_BETWEEN_POLLS / seconds_per_check)
        self.checks = 0
        self.polled_at = now

    def interrupt(self, *_: object) -> None:
        self.interrupted = True

    def is_on_all_ranks(self, error: BaseException) -> bool:
        """Return whether every rank is sure to have raised this error too."""
        return self.comm.size == 1 or error is self.failure or isinstance(error, InputError | ConvergenceError)


_calls: list[_Call] = []
"""The outermost call, once for each level of nesting. It is empty while PETSc is not running."""


@contextmanager
def holding_errors(comm: MPI.Comm) -> Iterator[None]:
    """Hold the errors of the callbacks in a call to PETSc, and raise them after it. Such calls may be nested."""
    is_outermost = not _calls
    call = _Call(comm) if is_outermost else _calls[0]
    with ExitStack() as cleanup:
        if is_outermost and _may_handle_interrupts():
            usual_handler = signal.signal(signal.SIGINT, call.interrupt)
            cleanup.callback(signal.signal, signal.SIGINT, usual_handler)
        _calls.append(call)
        cleanup.callback(_calls.pop)
        try:
            yield
        except Exception:
            # After a failure, PETSc may object to what the callbacks gave it. The failure is the error that matters.
            if call.failure is None:
                raise
        if is_outermost and call.checks and call.failure is None:
            call.poll()
    if call.failure is not None:
        raise call.failure from None
    if is_outermost and call.interrupted:
        raise KeyboardInterrupt


def _may_handle_interrupts() -> bool:
    """Only the main thread can set a signal handler, and one that the user has set must stay."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    return in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def must_stop(comm: MPI.Comm) -> bool:
    """Return whether a callback has failed, or the ranks have learnt that one was interrupted. Collective."""
    if not _calls:
        return False
    call = _calls[0]
    if call.failure is None and comm == call.comm:
        call.checks += 1
        if call.checks >= call.checks_per_poll or (comm.size == 1 and call.interrupted):
            call.poll()
    return call.failure is not None


def attempt(action: Callable[[], object]) -> bool:
    """Run the body of a callback, unless an earlier one has failed. Return whether it ran to its end."""
    if _calls and _calls[0].failure is not None:
        return False
    try:
        action()
    except BaseException as error:
        # An error of this rank alone cannot be held, because the other ranks would wait for this one.
        if not _calls or not _calls[0].is_on_all_ranks(error):
            raise
        _calls[0].failure = error
        return False
    return True
