"""The nodal equations as a sparse matrix, solved by any of PETSc's preconditioners and judged by the change in u."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...data.grid import Array
from ...krylov.iteration import Krylov, Outcome
from ...krylov.multigrid import install_levels, wanted_levels
from ...krylov.options import Options
from ...krylov.preconditioners import suggest_direct
from ...krylov.refinement import refine
from ...parallel.profiling import event
from ...parallel.volume import Volume
from ..methods.method import Start
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .levels import transfers
from .nodal import NodalEquations

# GMRES claims its vectors only as it needs them, so a long restart costs a quick solve nothing, and saves a slow one.
GMRES_RESTART = 200
MAX_ITERATIONS = 2000

# A vector has V and U side by side at each node.
V_ENTRIES = slice(0, None, 2)
U_ENTRIES = slice(1, None, 2)


class Assembled:
    """The method that assembles the equations in (V, U). Every call is collective.

    `preconditioner` is one of PETSc's types, such as "lu" or "mg". `tolerance` bounds the relative change in u.
    """

    name = "coupled"

    def __init__(
        self, space: Space, coefficients: SampledCoefficients, options: Options, tolerance: float, preconditioner: str
    ) -> None:
        self._space = space
        self.preconditioner = preconditioner
        options.suggest(
            "", ksp_type="gmres", ksp_rtol=tolerance, ksp_max_it=MAX_ITERATIONS, ksp_gmres_restart=GMRES_RESTART
        )
        options.suggest_refinement("")
        _suggest_preconditioner(options, preconditioner, space.comm, space.grid.ndim)
        levels = wanted_levels(options)
        self._equations = NodalEquations(space, coefficients)

        def prepare(pc: PETSc.PC) -> None:
            if preconditioner == "mg":
                install_levels(pc, transfers(space, self._equations.numbering, levels))

        try:
            with event("Assembly"):
                matrix = self._equations.matrix()
            self.krylov = Krylov(space.comm, options, "", matrix, None, prepare=prepare)
        except BaseException:
            self._equations.close()
            raise

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """Solve as any `Method` does. A guess would save little, and is not used."""
        equations = self._equations
        second = self._space.new_volume()
        self._put_right_hand_sides(known, load, second)
        b = equations.vector(load.nodes, second.nodes, self._closure_at_nodes(known))
        x = np.zeros_like(b)
        outcome = refine(self.krylov, x, partial(equations.residual, b), U_ENTRIES, start.tolerance)

        # The fields take the place of the right-hand sides.
        volumes = {}
        if "v" in fields:
            second.nodes[...] = x[V_ENTRIES].reshape(second.nodes.shape) * equations.unit
            volumes["v"] = second
        load.nodes[...] = x[U_ENTRIES].reshape(load.nodes.shape)
        volumes["u"] = load
        for volume in volumes.values():
            volume.forward()
        return volumes, outcome

    def _put_right_hand_sides(self, known: BoundaryTerms, load: Volume, second: Volume) -> None:
        """Turn the transform of f in `load` into the first equation's right-hand side at the nodes.

        `second` gets the second equation's right-hand side.
        """
        space = self._space
        modes = space.modes
        load.modes[modes.index] = modes.right_hand_side(known.terms[0], load.modes, space.load_sign)
        second.modes[modes.index] = modes.right_hand_side(known.terms[1])
        space.faces.put(load.modes, {})
        load.backward()
        second.backward()

    def _closure_at_nodes(self, known: BoundaryTerms) -> Array:
        """Return the known part of the closure on the clamped faces. Its units are not f's, so it is kept apart."""
        closure = self._space.new_volume()
        self._space.faces.put(closure.modes, self._space.clamped.terms(known.closure))
        closure.backward()
        return closure.nodes

    def close(self) -> None:
        self.krylov.close()
        self._equations.close()


def _suggest_preconditioner(options: Options, preconditioner: str, comm: MPI.Comm, ndim: int) -> None:
    """Suggest the defaults under which a preconditioner suits a system of two fields."""
    if preconditioner == "lu":
        suggest_direct(options, "", comm)
    elif preconditioner == "mg":
        options.suggest("", pc_mg_galerkin="both")
        # The smoother is incomplete LU, since symmetric Gauss–Seidel is unstable beside a clamped face.
        fill_levels = 1 if ndim < 3 else 0
        options.suggest("mg_levels_", ksp_type="richardson", ksp_max_it=2, pc_type="bjacobi")
        options.suggest("mg_levels_sub_", pc_type="ilu", pc_factor_levels=fill_levels)
        suggest_direct(options, "mg_coarse_", comm)
    elif preconditioner in ("asm", "gasm", "bjacobi"):
        suggest_direct(options, "sub_", MPI.COMM_SELF)
    elif preconditioner == "fieldsplit":
        suggest_direct(options, "fieldsplit_0_", comm)
        suggest_direct(options, "fieldsplit_1_", comm)
