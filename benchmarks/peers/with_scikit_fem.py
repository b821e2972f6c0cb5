"""scikit-fem: Argyris triangles and SciPy's SuperLU. The size is the number of squares along an edge."""

import numpy as np
import skfem
from cases import Method
from skfem.helpers import dd, ddot

VERSION = skfem.__version__
BENDING = skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v)))
LOAD = skfem.LinearForm(lambda v, _: v)


def plate(size: int) -> float:
    # The element is built from monomials in the global coordinates, which round less on a square about the origin.
    ticks = np.linspace(-0.5, 0.5, size + 1)
    mesh = skfem.MeshTri.init_tensor(ticks, ticks)
    # Order 6 integrates both forms exactly, with fewer points than the default.
    basis = skfem.Basis(mesh, skfem.ElementTriArgyris(), intorder=6)
    # Clamping fixes all but the second derivative across the edge.
    clamped = np.union1d(
        basis.get_dofs(lambda x: np.isclose(abs(x[0]), 0.5)).drop("u_xx").all(),
        basis.get_dofs(lambda x: np.isclose(abs(x[1]), 0.5)).drop("u_yy").all(),
    )
    u = skfem.solve(*skfem.condense(BENDING.assemble(basis), LOAD.assemble(basis), D=clamped))
    return u[basis.nodal_dofs[0, np.hypot(*mesh.p).argmin()]]


METHODS = {"plate": [Method("Argyris", (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48), plate)]}
