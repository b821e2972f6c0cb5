"""Constant coefficients: the whole solve takes place in the modes, between one transform each way."""

from __future__ import annotations

from collections.abc import Sequence

from ...krylov.iteration import Outcome
from ...krylov.options import Options
from ...parallel.layout import Volume
from ..scheme.modes import add_terms
from ..scheme.response import Coefficients
from ..space.boundary import Known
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
        self, load: Volume, known: Known, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        space, schur, x, b = self._space, self._schur, self.krylov.x, self.krylov.b
        count = space.clamped.size

        # With Q = 0, the closure's value is the right-hand side of the Schur system.
        x[:] = 0
        schur.closure(x, known.terms, b, source=load.modes)
        b[:count] += schur.coefficients.alpha * known.closure
        if start.guess is not None:
            x[:count] = space.on_clamped_faces(start.guess)
        outcome = self.krylov.solve(start.guess is not None, schur.subtract, start.tolerance)

        on_faces = space.clamped.terms(x)
        terms = [add_terms(*pair) for pair in zip(known.terms, [*schur.drive(on_faces), {}], strict=False)]
        volumes = {name: Volume(space.layout) for name in fields if name != "u"} | {"u": load}
        for name, volume in volumes.items():
            space.modes.sweep(
                schur.response(name), terms, source=load.modes, weight=space.load_sign, store=volume.modes
            )
            if name == space.unknowns[0]:
                schur.resonant.store_v(x[count:], terms, volume.modes)
                space.faces.put(volume.modes, on_faces)
        schur.resonant.store_u(x[count:], load.modes)
        return volumes, outcome

    def close(self) -> None:
        self.krylov.close()
