"""NGSolve, by Taylor–Hood elements of high order with static condensation and UMFPACK.

The Jacobian is written out, and its factor is kept once the steps are small. The cavity's Reynolds number is raised at
a low order, on squares that crowd towards the walls and are refined geometrically towards the ends of the lid. The
cylinder has triangles that are curved to the method's order.
"""

import itertools

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve.meshes import MakeStructured2DMesh

VERSION = ng.__version__
ng.ngsglobals.msg_level = 0
ng.SetNumThreads(1)

VISCOSITY = 1e-3
# These are relative sizes of Newton's last step.
STAGE_TOLERANCE = 0.1  # at a Reynolds number that only leads to another
LAST_TOLERANCE = 1e-4
KEEP_FACTOR_BELOW = 0.05
DIVERGED = 10


class Flow:
    """Continuous velocities of an order, and continuous pressures of one order less."""

    def __init__(self, mesh, order, walls, is_closed):
        self.space = ng.VectorH1(mesh, order=order, dirichlet=walls) * ng.H1(mesh, order=order - 1)
        self.state = ng.GridFunction(self.space)
        self.velocity = w = self.state.components[0]
        self.density = rho = ng.Parameter(0)
        (u, p), (v, q) = self.space.TnT()
        stokes = VISCOSITY * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - ng.div(u) * q - ng.div(v) * p
        if is_closed:  # this fixes the constant in the pressure
            stokes -= 1e-9 * p * q
        self.jacobian = ng.BilinearForm(self.space, condense=True)
        self.jacobian += (stokes + rho * (ng.Grad(u) * w + ng.Grad(w) * u) * v).Compile() * ng.dx
        self.form = ng.BilinearForm(self.space, nonassemble=True)
        self.form += (stokes + rho * (ng.Grad(u) * u) * v).Compile() * ng.dx

    def residual(self):
        forces = self.state.vec.CreateVector()
        self.form.Apply(self.state.vec, forces)
        return forces

    def inverse_jacobian(self):
        jacobian = self.jacobian.Assemble()
        factor = jacobian.mat.Inverse(self.space.FreeDofs(True), inverse="umfpack")
        one = ng.IdentityMatrix(self.space.ndof)
        condensed = (one + jacobian.harmonic_extension) @ factor @ (one + jacobian.harmonic_extension_trans)
        return condensed + jacobian.inner_solve

    def newton(self, density, tolerance):
        self.density.Set(density)
        state = self.state.vec
        step = state.CreateVector()
        velocities = self.space.Range(0)
        change = 1.0
        for _ in range(20):
            if change > KEEP_FACTOR_BELOW:
                inverse = self.inverse_jacobian()
            step.data = inverse * self.residual()
            state.data -= step
            change = ng.Norm(step[velocities]) / ng.Norm(state[velocities])
            if density == 0 or not tolerance < change < DIVERGED:
                return


def cavity_mesh(cells, crowding, levels):
    def crowded(s):
        return s - crowding * np.sin(2 * np.pi * s) / (2 * np.pi)

    mesh = MakeStructured2DMesh(nx=cells, ny=cells, mapping=lambda x, y: (crowded(x), crowded(y)))
    for point in mesh.ngmesh.Points():
        x, y, _ = np.round(point.p, 9)
        if x in (0, 1) and y == 1:
            point.singular = 1.0
    mesh.RefineHP(levels, factor=0.25)
    return mesh


def cavity_flow(mesh, order):
    """The ends of the lid are at rest, or the side walls would leak."""
    flow = Flow(mesh, order, ".*", is_closed=True)
    flow.velocity.Set((1, 0), definedon=mesh.Boundaries("top"))
    for vertex in mesh.vertices:
        if round(vertex.point[0], 12) in (0, 1):
            flow.velocity.vec[vertex.nr] = 0
    return flow


def cavity(order, crowding, levels, cells):
    """Return the stream function at the vortex's centre, which is the flux between that point and the floor."""
    mesh = cavity_mesh(cells, crowding, levels)
    coarse = cavity_flow(mesh, 3)
    for density in (0, 0.4, 1):
        coarse.newton(density, STAGE_TOLERANCE)
    flow = cavity_flow(mesh, order)
    guess = ng.GridFunction(flow.space)
    guess.components[0].Set(coarse.velocity)
    flow.state.vec.data += ng.Projector(flow.space.FreeDofs(), True) * guess.vec
    flow.newton(1, LAST_TOLERANCE)
    y = (np.arange(1000) + 0.5) / 1000 * 0.5652
    return 0.5652 * flow.velocity(mesh(np.full_like(y, 0.5308), y))[:, 0].mean()


def cylinder(order, size, edges_on_cylinder):
    """Return the drag coefficient, from the residual of a test velocity that is (1, 0) on the cylinder."""
    channel = occ.Rectangle(2.2, 0.41).Face()
    channel.edges.name = "wall"
    channel.edges.Min(occ.X).name = "inlet"
    channel.edges.Max(occ.X).name = "outlet"
    disk = occ.Circle((0.2, 0.2), 0.05).Face()
    disk.edges.name = "cylinder"
    disk.edges.maxh = 0.1 * np.pi / edges_on_cylinder
    mesh = ng.Mesh(occ.OCCGeometry(channel - disk, dim=2).GenerateMesh(maxh=size, grading=0.7, curvaturesafety=0.5))
    mesh.Curve(order)

    flow = Flow(mesh, order, "wall|inlet|cylinder", is_closed=False)
    flow.velocity.Set((1.2 * ng.y * (0.41 - ng.y) / 0.41**2, 0), definedon=mesh.Boundaries("inlet"))
    flow.newton(0, LAST_TOLERANCE)
    flow.newton(1, LAST_TOLERANCE)
    test = ng.GridFunction(flow.space)
    test.components[0].Set((1, 0), definedon=mesh.Boundaries("cylinder"))
    return -500 * ng.InnerProduct(flow.residual(), test.vec)


CASES = {  # the function, its leading settings, and the last one from coarse to fine
    "cavity": (cavity, list(itertools.product((6, 7, 8, 9), (0.5, 0.7), (2, 3))), (4, 5, 6, 7, 8, 9)),
    "cylinder": (cylinder, list(itertools.product((4, 5, 6, 7), (0.41, 0.2, 0.14))), (6, 8, 10, 12, 16, 20, 24)),
}
