"""The nodal equations as a sparse matrix, solved by any of PETSc's preconditioners and judged by the change in u."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...krylov.iteration import Krylov, Outcome
from ...krylov.options import Options
from ...krylov.preconditioners import install_levels, suggest_direct, wanted_levels
from ...krylov.refinement import refine
from ...parallel.layout import Volume
from ...parallel.profiling import event
from ..methods.method import Start
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .levels import transfers
from .nodal import NodalEquations


class Assembled:
    """`kind` is the preconditioner, "lu" or "mg", unless the options name another."""

    name = "coupled"

    def __init__(
        self, space: Space, coefficients: SampledCoefficients, options: Options, tolerance: float, kind: str
    ) -> None:
        self._space, comm = space, space.comm
        self.preconditioner = kind = options.value("pc_type") or kind
        options.suggest("", ksp_type="gmres", ksp_rtol=tolerance, ksp_max_it=2000, ksp_gmres_restart=200)
        options.suggest_refinement("")
        _suggest(options, kind, comm, space.grid.ndim)
        levels = wanted_levels(options)
        self._equations = equations = NodalEquations(space, coefficients)

        def prepare(pc: PETSc.PC) -> None:
            if kind == "mg":
                install_levels(pc, transfers(space, equations.numbering, levels))

        try:
            with event("Assembly"):
                matrix = equations.matrix()
            self.krylov = Krylov(comm, options, "", matrix, None, prepare=prepare)
        except BaseException:
            equations.close()
            raise

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """A guess would save little, and is not used."""
        space, equations, other = self._space, self._equations, Volume(self._space.layout)
        load.modes[space.modes.index] = space.modes.right_hand_side(known.terms[0], load.modes, space.load_sign)
        other.modes[space.modes.index] = space.modes.right_hand_side(known.terms[1])
        space.faces.put(load.modes, space.clamped.terms(known.closure))
        load.backward()
        other.backward()
        b = equations.vector(load.nodes, other.nodes)
        x = np.zeros_like(b)
        outcome = refine(self.krylov, x, partial(equations.residual, b), slice(1, None, 2), start.tolerance)
        other.nodes[...] = x[::2].reshape(other.nodes.shape) * equations.unit
        load.nodes[...] = x[1::2].reshape(load.nodes.shape)
        volumes = {name: volume for name, volume in (("v", other), ("u", load)) if name == "u" or name in fields}
        for volume in volumes.values():
            volume.forward()
        return volumes, outcome

    def close(self) -> None:
        self.krylov.close()
        self._equations.close()


def _suggest(options: Options, kind: str, comm: MPI.Comm, ndim: int) -> None:
    """Defaults under which each preconditioner suits a system of two fields."""
    if kind == "lu":
        suggest_direct(options, "", comm)
    elif kind == "mg":
        options.suggest("", pc_mg_galerkin="both")
        # Symmetric Gauss–Seidel is unstable beside a clamped face.
        options.suggest("mg_levels_", ksp_type="richardson", ksp_max_it=2, pc_type="bjacobi", sub_pc_type="ilu")
        options.suggest("mg_levels_", sub_pc_factor_levels=int(ndim < 3))
        suggest_direct(options, "mg_coarse_", comm)
    elif kind in ("asm", "gasm", "bjacobi"):
        suggest_direct(options, "sub_", MPI.COMM_SELF)
    elif kind == "fieldsplit":
        for split in ("0", "1"):
            suggest_direct(options, f"fieldsplit_{split}_", comm)
