"""One spline under SNES, with its load raised in stages."""

from contextlib import ExitStack

import numpy as np
import pytest
from mpi4py import MPI

from biharm_mpi import Circle, Plate
from biharm_mpi.discretisation import Settings
from biharm_mpi.krylov.continuation import follow
from biharm_mpi.krylov.options import Options
from biharm_mpi.parallel.profiling import Stopwatch
from biharm_mpi.splines.forms import combined
from biharm_mpi.splines.loads import work_of
from biharm_mpi.splines.nonlinear import FieldEquations, newton_for_stages, step_weights
from biharm_mpi.splines.space.field import spline_of
from biharm_mpi.splines.system import SplineSystem


@pytest.mark.parametrize("options", [{}, {"snes_linesearch_type": "bt"}])
def test_a_disk_on_a_cubic_foundation(options):
    disk = Plate(outline=Circle((0, 0), 1, "clamped"), rigidity=1, load="256 + (4*(1 - x**2 - y**2)**2)**3")
    comm = MPI.COMM_WORLD
    settings = Settings(comm, "spline", "high", Options(options), None, lambda _: None, Stopwatch(comm), 4)
    with ExitStack() as cleanup:
        system = SplineSystem(disk.statement, disk.statement.grid(8), settings, cleanup)
        space, quadrature, springs = system.space, system.quadrature, system.springs
        load = work_of(system.statement.f, system).slab
        newton = newton_for_stages(settings, step_weights(space, quadrature))

        def operator(u):
            return system.operator(system.energy.mass(combined(lambda w: 3 * w**2, quadrature.evaluate(u))))

        def solve_at(share, guess):
            def forces(u):
                soil = quadrature.integrals([w**3 for w in quadrature.evaluate(u)])
                plate = quadrature.apply(system.energy.form, u)
                return springs.add_forces(springs.own_stiffness * springs.gaps(u), plate + soil - share * load)

            return newton.solve(FieldEquations(space, system.solver, forces, operator), guess)

        path = follow(solve_at, np.zeros(space.numbering.size), first_step=0.5)
        u = spline_of(space, space.slab(path.x)).interpolate(space.sample, [np.array([0.0, 0.5]), np.zeros(1)])
    assert path.is_complete and path.stages == 2
    assert u.ravel() == pytest.approx([4, 2.25], rel=1e-6)
