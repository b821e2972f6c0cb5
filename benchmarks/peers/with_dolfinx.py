"""DOLFINx: C⁰ interior penalty and MUMPS's Cholesky. The size is the number of squares along an edge.

Written for the interface of release 0.5.
"""

from functools import partial

import dolfinx
import numpy as np
import ufl
from cases import Method
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from ufl import avg, div, dot, grad, jump

VERSION = dolfinx.__version__
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
COMPILER = {"cffi_extra_compile_args": ["-O2", "-march=native"]}
SIZES = (2, 4, 6, 8, 10, 12, 16, 20, 24, 32)
# The cell, the penalty in units of degree²/h, and the polynomial degree that a derivative is sure to remove.
SHAPES = {"P": (mesh.CellType.triangle, 3.0, 1), "Q": (mesh.CellType.quadrilateral, 2.0, 0)}
ELEMENTS = (("P", 6), ("Q", 6), ("Q", 8))


def plate(shape: str, degree: int, size: int) -> float:
    cell, weight, lost = SHAPES[shape]
    square = mesh.create_unit_square(MPI.COMM_SELF, size, size, cell)
    space = fem.FunctionSpace(square, ("Lagrange", degree))
    u, v, normal = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(square)
    # As a Constant, the penalty lets every size share one compiled form.
    penalty = fem.Constant(square, weight * degree**2 * size)
    # The cells are affine, so this rule is exact.
    rule = {"quadrature_degree": 2 * (degree - lost)}
    cells, joints, rim = (ufl.Measure(kind, metadata=rule) for kind in ("dx", "dS", "ds"))

    moment_u, moment_v = div(grad(u)), div(grad(v))
    kink_u, kink_v = jump(grad(u), normal), jump(grad(v), normal)
    slope_u, slope_v = dot(grad(u), normal), dot(grad(v), normal)
    bending = (
        moment_u * moment_v * cells
        + (penalty * kink_u * kink_v - avg(moment_u) * kink_v - avg(moment_v) * kink_u) * joints
        + (penalty * slope_u * slope_v - moment_u * slope_v - moment_v * slope_u) * rim
    )

    square.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(square.topology))
    held = fem.dirichletbc(np.float64(0), edge, space)
    solution = LinearProblem(bending, v * cells, [held], petsc_options=DIRECT, jit_params=COMPILER).solve()
    centre = np.linalg.norm(space.tabulate_dof_coordinates() - (0.5, 0.5, 0), axis=1).argmin()
    return solution.x.array[centre]


METHODS = {"plate": [Method(f"{shape}{degree}", SIZES, partial(plate, shape, degree)) for shape, degree in ELEMENTS]}
