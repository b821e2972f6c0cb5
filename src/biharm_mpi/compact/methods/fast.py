"""Constant coefficients: the whole solve takes place in the modes, between one transform each way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.grid import Array
from ...krylov.iteration import Outcome
from ...krylov.options import Options
from ...parallel.collective import norm
from ...parallel.layout import Volume
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import Coefficients
from ..space.boundary import BoundaryTerms
from ..space.space import Space
from .method import Start
from .schur import Schur


class Fast:
    name = "fast"

    def __init__(self, space: Space, coefficients: Coefficients, options: Options, tolerance: float) -> None:
        self._space = space
        self._schur = Schur(space, coefficients)
        self.krylov = self._schur.krylov(options, "", tolerance)

    @property
    def preconditioner(self) -> str:
        return str(self.krylov.ksp.pc.getType())

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        space, schur, x, b = self._space, self._schur, self.krylov.x, self.krylov.b
        count = space.clamped.size

        # With Q = 0, the closure's value is the right-hand side of the Schur system.
        x[:] = 0
        schur.closure(x, known.terms, b, source=load.modes)
        b[:count] += schur.coefficients.alpha * known.closure
        if start.guess is not None:
            x[:count] = space.on_clamped_faces(start.guess)
        volumes = {name: Volume(space.layout) for name in fields if name != "u"} | {"u": load}
        stored = False

        def store_and_check(x: Array, b: Array) -> None:
            """The pass that stores u gathers its closure too. That is the residual, unless large data drown it."""
            nonlocal stored
            left, stored = np.empty_like(b), True
            space.clamped.total(self._store(x, known, volumes, space.clamped.axes), left, schur.coefficients.alpha)
            left += schur.coefficients.alpha * known.closure - x
            tolerance = start.tolerance or self.krylov.ksp.getTolerances()[0]
            if norm(space.comm, left) <= 10 * tolerance * norm(space.comm, b):
                b[:] = left
            else:
                schur.subtract(x, b)

        at_once = len(space.clamped.axes) > 1 and not space.comm.allreduce(schur.resonant.count)
        check = store_and_check if at_once else schur.subtract
        outcome = self.krylov.solve(start.guess is not None, check, start.tolerance)
        if not stored:
            self._store(x, known, volumes)
        return volumes, outcome

    def _store(
        self, x: Array, known: BoundaryTerms, volumes: dict[str, Volume], gather: Sequence[int] = ()
    ) -> FaceTerms:
        """The transforms of the fields. u comes last, since its volume holds f until then."""
        space, schur, load, count = self._space, self._schur, volumes["u"].modes, self._space.clamped.size
        on_faces = space.clamped.terms(x)
        terms = [add_terms(*pair) for pair in zip(known.terms, [*schur.drive(on_faces), {}], strict=False)]
        for name, volume in volumes.items():
            response, axes = schur.response(name), gather if name == "u" else ()
            sums = space.modes.sweep(
                response, terms, source=load, weight=space.load_sign, store=volume.modes, gather=axes
            )
            if name == space.unknowns[0]:
                schur.resonant.store_v(x[count:], terms, volume.modes)
                space.faces.put(volume.modes, on_faces)
        schur.resonant.store_u(x[count:], load)
        return sums

    def close(self) -> None:
        self.krylov.close()
