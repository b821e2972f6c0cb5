"""NGSolve, by the hybridised Hellan–Herrmann–Johnson method with static condensation and sparse Cholesky.

Elements are curved to the method's order, and refined geometrically towards singular corners.
"""

import itertools

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse.linalg import LinearOperator, eigs

VERSION = ng.__version__
ng.ngsglobals.msg_level = 0
ng.SetNumThreads(1)


def meshed(face, size, order, corners=(), levels=0):
    for vertex in face.vertices:
        vertex.hpref = float((round(vertex.p.x, 9), round(vertex.p.y, 9)) in corners)
    mesh = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=size))
    if levels:
        mesh.RefineHP(levels, factor=0.2)
    else:
        mesh.Curve(order)
    return mesh


def inverse_of(mesh, order, held, clamped, rigidity=1.0, poisson=0.3, foundation=0.0):
    """The space of (moment, deflection, slope), and the solution operator on it."""
    space = (
        ng.HDivDiv(mesh, order=order - 1, discontinuous=True)
        * ng.H1(mesh, order=order, dirichlet=held)
        * ng.NormalFacetFESpace(mesh, order=order - 1, dirichlet=clamped)
    )
    ((sigma, w, slope), (tau, v, test_slope)), n = space.TnT(), ng.specialcf.normal(2)
    compliance = (sigma - poisson / (1 + poisson) * ng.Trace(sigma) * ng.Id(2)) / (rigidity * (1 - poisson))
    inside = ng.InnerProduct(sigma, v.Operator("hesse")) + ng.InnerProduct(tau, w.Operator("hesse") - compliance)
    around = sigma[n, n] * ((test_slope - ng.grad(v)) * n) + tau[n, n] * ((slope - ng.grad(w)) * n)
    form = ng.BilinearForm(space, symmetric=True, condense=True)
    form += (inside + foundation * w * v if foundation else inside) * ng.dx + around * ng.dx(element_boundary=True)
    form.Assemble()
    factor, one = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky"), ng.IdentityMatrix(space.ndof)
    return space, (one + form.harmonic_extension) @ factor @ (one + form.harmonic_extension_trans) + form.inner_solve


def deflection(mesh, space, inverse, load, point, bonus=0):
    found, forces = ng.GridFunction(space), ng.LinearForm(load * space.TestFunction()[1] * ng.dx(bonus_intorder=bonus))
    found.vec.data = inverse * forces.Assemble().vec
    return found.components[1](mesh(*point))


def cantilever(order, size, levels):
    face = occ.Rectangle(1, 1).Face()
    face.edges.Min(occ.X).name = "wall"
    mesh = meshed(face, size, order, [(0, 0), (0, 1)], levels)
    return deflection(mesh, *inverse_of(mesh, order, "wall", "wall"), 1, (1, 0.5))


def flexure(order, size):
    """In units of the side."""
    mesh = meshed(occ.Rectangle(1, 1).Face(), size, 1)
    thickness = 25e3 + 15e3 * ng.sin(2 * np.pi * ng.x) * ng.cos(2 * np.pi * ng.y)
    rigidity = (65e9 * thickness**3 / (12 * (1 - 0.25**2)) / 2e6**4).Compile()
    load = 1e7 * ng.exp(-((ng.x - 0.5) ** 2 + (ng.y - 0.5) ** 2) / (2 * 0.05**2))
    return deflection(mesh, *inverse_of(mesh, order, ".*", ".*", rigidity, 0.25, 3300 * 9.8), load, (0.5, 0.5), 4)


def disk(order, size):
    mesh = meshed(occ.Circle((0, 0), 1).Face(), size, order)
    return deflection(mesh, *inverse_of(mesh, order, ".*", ".*"), 1, (0, 0))


def hole(order, size):
    square, opening = occ.Rectangle(1, 1).Face(), occ.Circle((0.5, 0.5), 0.25).Face()
    square.edges.name = "outer"
    mesh = meshed(square - opening, size, order)
    return deflection(mesh, *inverse_of(mesh, order, "outer", ""), 1, (0.75 + 1e-12, 0.5))


def l_shape(order, size, levels):
    face = occ.MoveTo(-1, -1).Rectangle(2, 2).Face() - occ.MoveTo(0, -1).Rectangle(1, 1).Face()
    space, inverse = inverse_of(meshed(face, size, order, [(0, 0)], levels), order, ".*", ".*")
    (_, w, _), (_, v, _) = space.TnT()
    mass, vector = ng.BilinearForm(w * v * ng.dx, symmetric=True).Assemble().mat, ng.GridFunction(space).vec

    def image(values):
        vector.FV().NumPy()[:] = values
        return (inverse @ mass * vector).Evaluate().FV().NumPy().copy()

    operator = LinearOperator((space.ndof, space.ndof), image, dtype=float)
    return 1 / eigs(operator, 1, v0=np.ones(space.ndof), ncv=8, tol=1e-7)[0][0].real


def grid(*ranges):
    return list(itertools.product(*ranges))


CASES = {
    "cantilever": (cantilever, grid(range(4, 9), (1, 0.5, 0.3), range(2, 6))),
    "flexure": (flexure, grid(range(4, 10), (0.25, 0.2, 0.15, 0.125, 0.1, 0.08, 0.06))),
    "disk": (disk, grid(range(4, 10), (2, 1, 0.7, 0.5, 0.3))),
    "hole": (hole, grid(range(4, 9), (1, 0.5, 0.3, 0.2))),
    "L": (l_shape, grid(range(4, 8), (1, 0.5), range(5, 9))),
}
