"""No error may pass through PETSc on its way out of a callback: it would leave the solver unusable.

So an error or a Ctrl-C is held, the callbacks bring the iteration to a quick end, and it is raised after that.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from mpi4py import MPI

from ..errors import ConvergenceError, InputError


@dataclass
class _Call:
    """The outermost call to PETSc. `interrupted` is this rank's own news; a `failure` is known to all."""

    comm: MPI.Comm
    interrupted: bool = False
    failure: BaseException | None = None

    def interrupt(self, *_: object) -> None:
        self.interrupted = True


_calls: list[_Call] = []


@contextmanager
def holding_errors(comm: MPI.Comm) -> Iterator[None]:
    """Around a call to PETSc that calls back. May be nested."""
    call, outermost = _calls[0] if _calls else _Call(comm), not _calls
    with ExitStack() as cleanup:
        in_main = threading.current_thread() is threading.main_thread()
        if outermost and in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            cleanup.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, call.interrupt))
        _calls.append(call)
        cleanup.callback(_calls.pop)
        try:
            yield
        except Exception:  # PETSc may object to what the callbacks gave it after a failure
            if call.failure is None:
                raise
    if call.failure is not None:
        raise call.failure from None
    if outermost and call.interrupted:
        raise KeyboardInterrupt


def must_stop(comm: MPI.Comm) -> bool:
    """Whether a callback has failed, or any rank has been interrupted. Collective."""
    if not _calls:
        return False
    call = _calls[0]
    if call.failure is None and comm == call.comm and comm.allreduce(call.interrupted, op=MPI.LOR):
        call.failure = KeyboardInterrupt()
    return call.failure is not None


def attempt(action: Callable[[], object]) -> bool:
    """Run the body of a callback, unless one has failed. The result says whether it ran to its end."""
    if _calls and _calls[0].failure is not None:
        return False
    try:
        action()
    except BaseException as error:
        if not _calls:
            raise
        call = _calls[0]
        # Other errors may be this rank's alone, and the other ranks would wait for it.
        if not (call.comm.size == 1 or error is call.failure or isinstance(error, InputError | ConvergenceError)):
            raise
        call.failure = error
        return False
    return True
