import gc
import sys

from .cli.main import main


def start() -> None:
    """The `biharm` command."""
    # The libraries make some 200,000 objects as they load. Searching those for cycles, on the way in and on the way
    # out, would be a fifth of a small run.
    gc.set_threshold(50_000)
    status = main(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    start()
