"""Which preconditioner takes variable coefficients, and which takes over when its progress stalls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...discretisation import Settings
from ...errors import ConvergenceError
from ...krylov.iteration import Krylov, Outcome, Patience, Stalled, announce_steps
from ...krylov.options import Options
from ...krylov.preconditioners import direct_package
from ...parallel.layout import Volume
from ...parallel.memory import gibibytes, has_room, require_memory
from ..methods.method import Method, Start
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.cost import assembled_bytes
from ..space.space import Space
from .assembled import Assembled
from .coupled import by_transforms

EXTREME = 1e7  # a contrast at which a small residual of the transform method no longer means a small error
QUICK_LU = {1: math.inf, 2: 100_000, 3: 10_000}  # nodes up to which a factorisation takes a second or two
LARGEST_LU = {1: math.inf, 2: 2e7, 3: 3e5}  # and up to which it takes minutes
IMPATIENT, PATIENT = Patience(after=8, steps=52), Patience(after=60, steps=3000)
CHANGE = 100  # the tolerance of an assembled solve, which is on the change in u, over that on a residual


class Rung(NamedTuple):
    preconditioner: str
    patience: Patience | None


class FallbackSolver:
    """A method made of others. Once it has moved on to the next, it stays there for later loads."""

    name = "coupled"

    def __init__(
        self, space: Space, coefficients: SampledCoefficients, settings: Settings, tolerance: float, definite: bool
    ) -> None:
        self._space, self._coefficients, self._settings = space, coefficients, settings
        self._tolerance, self._definite = tolerance, definite
        self._rungs = self._plan(settings.options)
        self._method = self._set_up()

    @property
    def preconditioner(self) -> str:
        return self._method.preconditioner

    @property
    def krylov(self) -> Krylov:
        return self._method.krylov

    def _needs(self, kind: str) -> int:
        return assembled_bytes(
            self._space.grid.shape, kind, self._space.comm.size, direct_package(self._space.comm, False)
        )

    def _fits(self, kind: str) -> bool:
        space, nodes = self._space, math.prod(self._space.grid.shape)
        if 2 * nodes > np.iinfo(PETSc.IntType).max or (kind == "lu" and nodes > LARGEST_LU[space.grid.ndim]):
            return False
        return has_room(space.comm, self._needs(kind))

    def _plan(self, options: Options) -> list[Rung]:
        chosen, grid = options.value("pc_type"), self._space.grid
        if chosen not in (None, "none", "python"):
            require_memory(self._space.comm, self._needs(chosen))
            return [Rung(chosen, None)]
        if chosen is not None or options.any_set("schur_") or self._coefficients.mild:
            return [Rung("transforms", None)]
        kinds = ["transforms"] * (self._coefficients.contrast < EXTREME)
        if self._definite and math.prod(grid.shape) > QUICK_LU[grid.ndim] and self._fits("mg"):
            kinds.append("mg")
        kinds += ["lu"] * self._fits("lu")
        if not kinds:
            raise ConvergenceError(f"the problem cannot be solved here. {self._cause()}")
        # An indefinite problem may show no progress for long, and then converge.
        last = PATIENT if self._definite and not options.any_set("ksp_max_it") else None
        rungs = [Rung(kind, IMPATIENT) for kind in kinds[:-1]] + [Rung(kinds[-1], last)]
        return rungs + [Rung("transforms", last)] * (kinds == ["transforms", "mg"])

    def _set_up(self) -> Method:
        (kind, patience), options = self._rungs[0], self._settings.options.fresh()
        method: Method
        if kind == "transforms":
            method = by_transforms(self._space, self._coefficients, options, self._tolerance)
        else:
            self._settings.progress(f"assembling for {kind}")
            method = Assembled(self._space, self._coefficients, options, min(CHANGE * self._tolerance, 1e-10), kind)
        method.krylov.patience = patience
        announce_steps(method.krylov.ksp, self._settings.progress)
        return method

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        kept, spent = np.array(load.modes) if len(self._rungs) > 1 else None, 0
        while True:
            try:
                volumes, outcome = self._method.solve(load, known, fields, start)
                return volumes, outcome._replace(iterations=spent + outcome.iterations)
            except Stalled as error:
                spent += error.iterations or 0
                if kept is None or len(self._rungs) == 1:
                    cause = "" if self._settings.options.any_set("pc_", "ksp_type") else f". {self._cause()}"
                    raise ConvergenceError(f"{error}{cause}", spent, error.residual) from None
            self._method.close()
            self._rungs = self._rungs[1:]
            self._method = self._set_up()
            load.modes[...] = kept

    def _cause(self) -> str:
        cause = f"The coefficients have a contrast of {self._coefficients.contrast:.0e}"
        cause += "" if self._definite else ", and the problem is indefinite"
        if self._fits("lu"):
            return f"{cause}; even a direct solver loses all its digits. Bound the coefficients, or leave the resonance"
        return (
            f"{cause}; that needs a direct solver, which would take about {gibibytes(self._needs('lu'))} for each "
            "rank. Use a coarser grid, or more nodes and -pc_type lu"
        )

    def close(self) -> None:
        self._method.close()
