"""Functions that Numba compiles, whatever state its cache is in."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Kernels allocate nothing, so they need no reference counts. Those would cost an atomic operation for each row.
OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True, "_nrt": False}

inlined = numba.njit(inline="always")
"""For the helpers of a kernel. Numba's cache notices a change in them only if they are in the kernel's own file."""


class Kernel:
    """A compiled function that does without Numba's cache where that is full, read-only or damaged."""

    def __init__(self, function: Callable[..., None]) -> None:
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
