"""The entry point of `biharm` and of `python -m biharm_mpi`."""

import gc
import io
import sys

from .cli.main import main

# The libraries make some 200,000 objects as they load. Searching those for cycles, on the way in and on the way out,
# would be a fifth of a small run. So the garbage collector waits for this many new objects, and not for its usual 700.
OBJECTS_BETWEEN_COLLECTIONS = 50_000


def start() -> None:
    """Run the command on the command line, and exit with its status."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file name that the terminal cannot show must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = main(sys.argv[1:])
    gc.freeze()  # The collection at exit then skips all objects that exist now.
    sys.exit(status)


if __name__ == "__main__":
    start()
