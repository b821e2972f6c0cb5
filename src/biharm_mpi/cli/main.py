"""Start MPI and PETSc, run one command, and turn whatever goes wrong into one message and an exit status.

Importing NumPy fixes its thread count, and importing mpi4py's `MPI` starts MPI. So the modules that load either are
imported inside the functions, once the environment is ready.
"""

from __future__ import annotations

import contextlib
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import SimpleNamespace
from typing import TYPE_CHECKING

from ..errors import ConvergenceError, InputError
from .arguments import HELP_AND_VERSION, parse
from .libraries import default_to_one_thread, start_petsc, warn_of_unused_options
from .progress import ERASE_LINE

if TYPE_CHECKING:
    from mpi4py import MPI

# These are the exit statuses.
SUCCESS = 0
FAILURE = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130  # A shell reports 128 plus the number of SIGINT in the same way.

COMMANDS_WITHOUT_PETSC = ("cases", "plot")
# These commands do not share their work among the ranks, so a launcher of the wrong MPI does them no harm.
SERIAL_COMMANDS = ("cases", "plot", "plan")

# After an error, a rank waits so long for the others before it aborts the job. A longer wait would allow for slower
# ranks, and would keep a job that has failed on one rank alive for longer.
GRACE_SECONDS = 20
POLL_SECONDS = 0.002

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


def main(words: Sequence[str]) -> int:
    """Run the command in these words, and return the exit status. Collective over all ranks of the job.

    A failure that may have left other ranks waiting aborts the whole job.
    """
    started = time.perf_counter()
    default_to_one_thread()
    # Otherwise Numba ends the output of each rank with a code that resets the terminal's colours.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    if "SLURM_STEP_ID" in os.environ and _only_prints(words):
        return _run_without_mpi(words)
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    if comm.size > 1:  # Debian's h5py chooses its parallel build under mpiexec, but does not recognise srun.
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    try:
        with warnings.catch_warnings():
            _show_each_warning_once(comm.rank)
            _run_command(words, comm, started)
    except InputError as error:
        return _fail_together(comm, error, BAD_INPUT)
    except ConvergenceError as error:
        return _fail_together(comm, error, NOT_CONVERGED)
    except OSError as error:
        return _fail_together(comm, error, FAILURE)
    except SystemExit as stop:  # So end --help, --version, and a run in time that a signal has stopped.
        return int(stop.code or SUCCESS)
    except KeyboardInterrupt:
        return _abort(comm, INTERRUPTED)
    except MemoryError as error:
        _print_to_stderr(f"error: rank {comm.rank} ran out of memory. {error}".strip())
        return _abort(comm, FAILURE)
    except BaseException:
        _print_to_stderr(f"error on rank {comm.rank}:\n{traceback.format_exc()}")
        return _abort(comm, FAILURE)
    return SUCCESS


def _only_prints(words: Sequence[str]) -> bool:
    if not words:
        return False
    return words[0] == "cases" or not HELP_AND_VERSION.isdisjoint(words)


def _run_without_mpi(words: Sequence[str]) -> int:
    """Run a command that only prints. In a Slurm step that was not made for MPI, starting it would end the process."""
    import mpi4py

    mpi4py.rc.initialize = False
    stand_in_comm = SimpleNamespace(rank=_rank_from_environment(), size=1)
    try:
        _run_command(words, stand_in_comm, time.perf_counter())
    except InputError as error:
        if stand_in_comm.rank == 0:
            _print_to_stderr(f"error: {error}")
        return BAD_INPUT
    except SystemExit as stop:
        return int(stop.code or SUCCESS)
    return SUCCESS


def _rank_from_environment() -> int:
    for name in _RANK_VARIABLES:
        value = os.environ.get(name, "")
        if value.isdigit():
            return int(value)
    return 0


def _run_command(words: Sequence[str], comm: MPI.Comm, started: float) -> None:
    """Parse the words, and call `run` in the command's module. `started` is the time at which the program began."""
    from ..parallel.collective import launcher_mismatch

    help_stream = sys.stdout if comm.rank == 0 else io.StringIO()
    with contextlib.redirect_stdout(help_stream):
        arguments, petsc_words = parse(words)
    arguments.started = started
    command = arguments.command

    if command not in SERIAL_COMMANDS:
        mismatch = launcher_mismatch()
        if mismatch:
            raise InputError(mismatch)
    uses_petsc = command not in COMMANDS_WITHOUT_PETSC
    if uses_petsc:
        start_petsc(petsc_words, comm)
    elif petsc_words:
        raise InputError(f"{command} takes no PETSc options, such as {petsc_words[0]}")
    # Importing the module any earlier would start PETSc without its options.
    import_module(f".{command}", __package__).run(arguments, comm)
    if uses_petsc:
        warn_of_unused_options()


def _show_each_warning_once(rank: int) -> None:
    """Let rank 0 print each distinct warning as one plain line, and the other ranks print none."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if rank == 0 and str(message) not in shown:
            shown.add(str(message))
            erase_progress = ERASE_LINE if sys.stderr.isatty() else ""
            _print_to_stderr(f"{erase_progress}warning: {message}")

    warnings.showwarning = show


def _fail_together(comm: MPI.Comm, error: Exception, status: int) -> int:
    """Print once an error that is meant to be raised on all ranks. If it was not, the job must still end."""
    if not _all_ranks_arrive(comm):
        _print_to_stderr(f"error: {error}")
        return _abort(comm, status)
    if comm.rank == 0:
        _print_to_stderr(f"error: {error}")
    return status


def _all_ranks_arrive(comm: MPI.Comm) -> bool:
    """Wait at a barrier, and return False if the other ranks have not reached it within `GRACE_SECONDS`."""
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + GRACE_SECONDS
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


def _abort(comm: MPI.Comm, status: int) -> int:
    """End all ranks of the job with this status. A single rank just returns it."""
    if comm.size > 1:
        comm.Abort(status)
    return status


def _print_to_stderr(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
