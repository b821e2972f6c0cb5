"""Constant coefficients: the whole solve takes place in the modes, between one transform each way."""

from __future__ import annotations

from collections.abc import Sequence

from ..parallel.layout import Volume
from ..problem.data import Data
from ..scheme.modes import add_terms
from ..scheme.response import Coefficients
from .boundary import Known
from .discretisation import Discretisation
from .krylov import Outcome
from .method import on_clamped_faces
from .options import Options
from .schur import Schur


class Fast:
    name = "fast"

    def __init__(
        self, discretisation: Discretisation, coefficients: Coefficients, options: Options, tolerance: float
    ) -> None:
        self._d = discretisation
        self._schur = Schur(discretisation, coefficients)
        self.krylov = self._schur.krylov(options, "", tolerance)

    def solve(
        self, load: Volume, known: Known, fields: Sequence[str], guess: Data | None
    ) -> tuple[dict[str, Volume], Outcome]:
        d, schur, x, b = self._d, self._schur, self.krylov.x, self.krylov.b
        count = d.clamped.size

        # With Q = 0, the closure's value is the right-hand side of the Schur system.
        x[:] = 0
        schur.closure(x, known.terms, b, source=load.modes)
        b[:count] += schur.coefficients.alpha * known.closure
        if guess is not None:
            x[:count] = on_clamped_faces(d, guess)
        outcome = self.krylov.solve(guess is not None, schur.subtract)

        on_faces = d.clamped.terms(x)
        terms = [add_terms(*pair) for pair in zip(known.terms, [*schur.drive(on_faces), {}], strict=False)]
        volumes = {name: Volume(d.layout) for name in fields if name != "u"} | {"u": load}
        for name, volume in volumes.items():
            d.modes.sweep(schur.response(name), terms, source=load.modes, weight=d.load_sign, store=volume.modes)
            if name == d.levels[0]:
                schur.resonant.store_v(x[count:], terms, volume.modes)
                d.faces.put(volume.modes, on_faces)
        schur.resonant.store_u(x[count:], load.modes)
        return volumes, outcome

    def close(self) -> None:
        self.krylov.close()
