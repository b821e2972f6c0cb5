"""The two problems, and what a solver's module hands to the driver."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

Array = NDArray[np.float64]
Field = tuple[Sequence[Array], Array]  # x, y, z shaped to broadcast, and u there

CENTRE_DEFLECTION = 1.265319087e-3
CUBE_FILE = Path(__file__).resolve().parents[2] / "src/biharm_mpi/problem/cases/clamped-cube.toml"
XYZ = sympy.symbols("x y z")


@dataclass(frozen=True)
class Method:
    """One way to solve a case. All of `run` is timed; it returns the plate's centre deflection, or the cube's Field."""

    name: str
    sizes: Sequence[int]
    run: Callable[[int], Any]


@cache
def cube_solution() -> sympy.Expr:
    return sympy.sympify(tomllib.loads(CUBE_FILE.read_text())["equation"]["exact"])


@cache
def cube_load() -> sympy.Expr:
    """Δ²u of the cube's exact solution."""
    load = cube_solution()
    for _ in range(2):
        load = sum(load.diff(axis, 2) for axis in XYZ)
    return load


def plate_error(deflection: float) -> float:
    return abs(float(deflection) / CENTRE_DEFLECTION - 1)


def cube_error(field: Field) -> float:
    points, values = field
    return float(np.abs(values - sympy.lambdify(XYZ, cube_solution())(*points)).max())
