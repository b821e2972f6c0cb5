"""Time Intel MKL's fast Poisson solver on a cube, on all cores, and print the median seconds. speed.py starts it.

The solver is of second order, with u = 0 on all faces. It needs the package `mkl`. Only the solve is timed, on memory
that is already in use, and its answer is checked.
"""

import argparse
import ctypes
import importlib.metadata
import time
from statistics import median

import numpy as np


def load_library() -> ctypes.CDLL:
    files = importlib.metadata.files("mkl") or []
    return ctypes.CDLL(str(next(file for file in files if file.name.startswith("libmkl_rt.so")).locate()))


def real(value: float) -> object:
    return ctypes.byref(ctypes.c_double(value))


def solve_seconds(mkl: ctypes.CDLL, values: np.ndarray) -> float:
    """Replace the right-hand side of −Δu = f on the unit cube by u."""
    intervals = len(values) - 1
    integers = np.zeros(128, np.int32)
    reals = np.zeros(13 * intervals + 100)
    zero_face = np.zeros(values.shape[1:])
    status = ctypes.c_int()
    transforms = [ctypes.c_void_p(), ctypes.c_void_p()]
    handles = [ctypes.byref(transform) for transform in transforms]
    tables = (integers.ctypes, reals.ctypes, ctypes.byref(status))

    bounds = [real(0), real(1)] * 3
    counts = [ctypes.byref(ctypes.c_int(intervals))] * 3
    mkl.D_INIT_HELMHOLTZ_3D(*bounds, *counts, b"DDDDDD", real(0), *tables)
    arguments = (values.ctypes, *[zero_face.ctypes] * 6, *handles, *tables)
    mkl.D_COMMIT_HELMHOLTZ_3D(*arguments)
    start = time.perf_counter()
    mkl.D_HELMHOLTZ_3D(*arguments)
    seconds = time.perf_counter() - start
    mkl.FREE_HELMHOLTZ_3D(*handles, integers.ctypes, ctypes.byref(status))
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    mkl = load_library()
    wave = np.sin(np.linspace(0, np.pi, arguments.size + 1))
    values = np.empty((arguments.size + 1,) * 3)
    times = []
    for _ in range(arguments.repeats):
        np.multiply.outer(3 * np.pi**2 * wave, np.outer(wave, wave), out=values)
        times.append(solve_seconds(mkl, values))
        if abs(values.max() - wave.max() ** 3) > 2 / arguments.size**2:
            raise SystemExit("MKL's answer is wrong")
    print(median(times))


if __name__ == "__main__":
    main()
