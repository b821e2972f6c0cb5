"""shenfun: spectral Galerkin in Shen's biharmonic basis. The size is the number of quadrature points along an edge.

Its banded biharmonic solver needs all axes but one to be periodic. With every side clamped it offers SolverGeneric2ND
and Solver3D, which factor the sum of Kronecker products with SuperLU.
"""

from functools import partial

import numpy as np
import shenfun
import sympy
from cases import XYZ, Field, Method, cube_load
from shenfun import div, grad, inner, la

VERSION = shenfun.__version__
CUBE_LOAD = sympy.lambdify(XYZ, cube_load(), cse=True)
FAMILIES = ("Legendre", "Chebyshev")


def clamped_space(family: str, size: int, ndim: int) -> shenfun.TensorProductSpace:
    axes = [shenfun.FunctionSpace(size, family, bc=(0, 0, 0, 0), domain=(0, 1)) for _ in range(ndim)]
    return shenfun.TensorProductSpace(shenfun.comm, axes)


def solve(space: shenfun.TensorProductSpace, load: shenfun.Array) -> shenfun.Function:
    u, v = shenfun.TrialFunction(space), shenfun.TestFunction(space)
    matrices = inner(v, div(grad(div(grad(u)))))
    solver = la.SolverGeneric2ND(matrices) if space.dimensions == 2 else la.Solver3D(matrices)
    return solver(inner(v, load), shenfun.Function(space))


def plate(family: str, size: int) -> float:
    space = clamped_space(family, size, 2)
    deflection = solve(space, shenfun.Array(space, val=1)).eval(np.full((2, 1), 0.5))[0]
    space.destroy()
    return deflection


def cube(family: str, size: int) -> Field:
    space = clamped_space(family, size, 3)
    points, load = space.local_mesh(), shenfun.Array(space)
    load[...] = CUBE_LOAD(*points)
    values = np.array(solve(space, load).backward())
    space.destroy()
    return points, values


METHODS = {
    "plate": [Method(family, range(9, 49, 2), partial(plate, family)) for family in FAMILIES],
    "cube": [Method(family, range(9, 31), partial(cube, family)) for family in FAMILIES],
}
