"""Set up the libraries for a command: their thread counts, and PETSc with its options.

Both must be settled before the libraries load, so this module imports them only inside its functions.
"""

from __future__ import annotations

import itertools
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

THREAD_COUNT_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
# PETSc reads the options that start like this only as it finishes, so they look unused until then.
_READ_AT_EXIT = ("options_", "log_", "malloc", "memory_view", "objects_dump", "citations", "get_total_flops", "mpidump")


def default_to_one_thread() -> None:
    """Give each rank one thread, since the ranks fill the cores already, unless the user has set a thread count."""
    if not any(name in os.environ for name in THREAD_COUNT_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_COUNT_VARIABLES, "1"))


def start_petsc(words: Sequence[str], comm: MPI.Comm) -> None:
    """Initialise PETSc with these words of the command line. Collective."""
    import petsc4py

    from ..parallel.collective import on_root

    on_root(comm, lambda: _require_options_files(words))
    try:
        petsc4py.init([sys.argv[0], *words])
    except RuntimeError:
        raise InputError(f"PETSc could not start with the options {' '.join(words)}") from None
    finally:  # PETSc's own handler would report a reader that has gone, such as `head`, as a crash.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def _require_options_files(words: Sequence[str]) -> None:
    """Refuse an -options_file that cannot be read, whether it is on the command line or in PETSC_OPTIONS."""
    given = [*os.environ.get("PETSC_OPTIONS", "").split(), *words]
    for option, value in itertools.zip_longest(given, given[1:], fillvalue=""):
        if option == "-options_file" and not (os.path.isfile(value) and os.access(value, os.R_OK)):
            raise InputError(f"cannot read the options file {value!r}")


def warn_of_unused_options() -> None:
    """Issue a warning for each of PETSc's options that nothing has read."""
    from petsc4py import PETSc

    from ..krylov.options import was_used

    for name in PETSc.Options().getAll():
        if not was_used(name) and not name.startswith(_READ_AT_EXIT):
            warnings.warn(f"PETSc did not use the option -{name}; is it misspelt, or for another solver?", stacklevel=1)
