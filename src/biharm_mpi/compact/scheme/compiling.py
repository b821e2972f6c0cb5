"""Functions that Numba compiles, whatever state its cache is in."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event

# Kernels allocate nothing, so they need no reference counts. Those would cost an atomic operation for each row.
OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True, "_nrt": False}

inlined = numba.njit(inline="always")
"""For a small helper of a kernel, which is compiled anew in each place that calls it."""

part_of_kernel = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""For a larger helper, which is compiled once. Only compiled code can call it."""


@cache
def processor_name() -> str:
    """Return a digest of the kind of processor that Numba compiles for."""
    name = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return _digest(f"{name} {features}".encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:7]


class Kernel:
    """A compiled function that does without Numba's cache where that is full, read-only or damaged.

    Its files in the cache are named after the processor, so that the nodes of a mixed cluster never write to the same
    one. They are also named after the modules beside the function's own, in which Numba would not notice a change.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        neighbours = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        sources = _digest(b"".join(path.read_bytes() for path in neighbours))
        function.__qualname__ += f"_{processor_name()}_{sources}"
        self._uncached = numba.njit(**OPTIONS)(function)
        self.dispatcher = self._uncached
        with suppress(RuntimeError, OSError):  # neither the install folder nor the user's cache can be written
            self.dispatcher = numba.njit(cache=True, **OPTIONS)(function)

    def __call__(self, *arguments: Any) -> None:
        self._despite_cache(lambda: self.dispatcher(*arguments))

    def compile(self, *examples: Any) -> None:
        """Compile the function for arguments of the same types as these, or read it from the cache."""
        signature = tuple(numba.typeof(example) for example in examples)
        self._despite_cache(lambda: self.dispatcher.compile(signature))

    def _despite_cache(self, action: Callable[[], object]) -> None:
        compiled_before = len(self.dispatcher.overloads)
        try:
            action()
        except (OSError, EOFError, pickle.UnpicklingError):
            only_saving_failed = len(self.dispatcher.overloads) > compiled_before
            if not only_saving_failed:
                self.dispatcher = self._uncached
            action()


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self._has_announced = False

    def on_start(self, _: event.Event) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._announce()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` if the body has to compile something, and not if it finds all in the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
