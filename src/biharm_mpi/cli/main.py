"""Start MPI and PETSc, run one command, and turn whatever goes wrong into one message and an exit status."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from ..errors import ConvergenceError, InputError
from .arguments import parse

THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_READ_AT_EXIT = ("options_", "log_", "malloc", "memory_view", "objects_dump", "citations", "get_total_flops", "mpidump")
_RANK_NAMES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
GRACE_SECONDS = 20


def main(words: Sequence[str]) -> int:
    started = time.perf_counter()
    if not any(name in os.environ for name in THREAD_COUNTS):  # before NumPy loads: the ranks fill the cores already
        os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
    if "SLURM_STEP_ID" in os.environ and (list(words[:1]) == ["cases"] or {"-h", "--help", "--version"} & set(words)):
        return _run_without_mpi(words)
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    if comm.size > 1:  # Debian's h5py chooses its parallel build under mpiexec, but does not recognise srun
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    try:
        with warnings.catch_warnings():
            _show_warnings_once(comm.rank == 0)
            _run(words, comm, started)
    except (InputError, ConvergenceError, OSError) as error:
        status = 2 if isinstance(error, InputError) else 3 if isinstance(error, ConvergenceError) else 1
        everyone = _all_arrive(comm)
        if comm.rank == 0 or not everyone:
            print(f"error: {error}", file=sys.stderr, flush=True)
        return status if everyone else _abort(comm, status)
    except SystemExit as stop:  # --help
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return _abort(comm, 130)
    except MemoryError as error:
        print(f"error: rank {comm.rank} ran out of memory. {error}".strip(), file=sys.stderr, flush=True)
        return _abort(comm, 1)
    except BaseException:
        print(f"error on rank {comm.rank}:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
        return _abort(comm, 1)
    return 0


def _run_without_mpi(words: Sequence[str]) -> int:
    """For what only prints. In a Slurm step that was not made for it, MPI would end the process as it starts."""
    import mpi4py

    mpi4py.rc.initialize = False
    rank = int(next((os.environ[name] for name in _RANK_NAMES if os.environ.get(name, "").isdigit()), 0))
    try:
        _run(words, SimpleNamespace(rank=rank, size=1), time.perf_counter())
    except InputError as error:
        if rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        return 2
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _run(words: Sequence[str], comm: Any, started: float) -> None:
    from ..parallel.collective import launcher_mismatch

    with contextlib.redirect_stdout(sys.stdout if comm.rank == 0 else io.StringIO()):
        arguments, petsc_words = parse(words)
    arguments.started = started
    if arguments.command not in ("cases", "plot", "plan") and (mismatch := launcher_mismatch()):
        raise InputError(mismatch)
    uses_petsc = arguments.command not in ("cases", "plot")
    if uses_petsc:
        _start_petsc(petsc_words, comm)
    elif petsc_words:
        raise InputError(f"{arguments.command} takes no PETSc options, such as {petsc_words[0]}")
    import_module(f".{arguments.command}", __package__).run(arguments, comm)
    if uses_petsc:
        _warn_of_unused_options()


def _start_petsc(words: list[str], comm: Any) -> None:
    import petsc4py

    from ..parallel.collective import on_root

    def check_files() -> None:
        given = [*os.environ.get("PETSC_OPTIONS", "").split(), *words, ""]
        for option, value in itertools.pairwise(given):
            if option == "-options_file" and not (os.path.isfile(value) and os.access(value, os.R_OK)):
                raise InputError(f"cannot read the options file {value!r}")

    on_root(comm, check_files)
    try:
        petsc4py.init([sys.argv[0], *words])
    except RuntimeError:
        raise InputError(f"PETSc could not start with the options {' '.join(words)}") from None
    finally:  # PETSc would report a reader that has gone, such as `head`, as a crash
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def _warn_of_unused_options() -> None:
    from petsc4py import PETSc

    from ..krylov.options import was_used

    for name in PETSc.Options().getAll():
        if not was_used(name) and not name.startswith(_READ_AT_EXIT):
            warnings.warn(f"PETSc did not use the option -{name}; is it misspelt, or for another solver?", stacklevel=1)


def _show_warnings_once(speak: bool) -> None:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if speak and str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    warnings.showwarning = show


def _all_arrive(comm: Any) -> bool:
    """These errors are meant to be raised on all ranks together. If one was not, the job must still end."""
    request, deadline = comm.Ibarrier(), time.monotonic() + GRACE_SECONDS
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _abort(comm: Any, status: int) -> int:
    if comm.size > 1:
        comm.Abort(status)
    return status
