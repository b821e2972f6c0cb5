"""The paper's Algorithm 1: GMRES on Q, each product solving for V and then U at the nodes.

It is the cross-check of the fast method, and the baseline of the benchmark. One thing differs from the printed form.
A product is not R(Q) − R(0) but R(Q) with all other data zero, which is the same without the cancellation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.grid import Array
from ...errors import InputError, SingularError
from ...krylov.iteration import Outcome
from ...krylov.options import Options
from ...parallel.field import Field
from ...parallel.layout import Volume
from ...parallel.profiling import event
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Coefficients
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .helmholtz import PREFIX, AssembledHelmholtz, SpectralHelmholtz
from .method import Start
from .schur import Schur

TOO_NEAR = 1e-5


class Reference:
    name = "reference"

    def __init__(self, space: Space, coefficients: SampledCoefficients, options: Options, tolerance: float) -> None:
        if coefficients.has_gamma:
            raise InputError("the reference method is the paper's algorithm, which has no gamma; use the fast method")
        self._space = space
        self._coefficients = coefficients
        c = coefficients.c
        typical = Coefficients(c=c.mean) if c.values is None else coefficients.typical(space.modes)
        schur = Schur(space, typical, keep_resonant=False)
        if c.values is None and schur.nearness.min(initial=1) < TOO_NEAR:
            raise SingularError(
                "-beta/alpha is an eigenvalue of the Laplacian on this box, or nearly, and the reference method's "
                "v-equation is singular there; the fast method has no such limit"
            )
        self._alpha = {face: space.faces.at_nodes(coefficients.alpha, face) for face in space.clamped.faces}
        self._c = {f: space.faces.at_nodes(coefficients.beta, f) / alpha for f, alpha in self._alpha.items()}
        self._work = Volume(space.layout)
        self._helmholtz = (
            SpectralHelmholtz(space, c, typical.c, options)
            if options.value(PREFIX + "pc_type") is None
            else AssembledHelmholtz(space, c, options)
        )
        try:
            self.krylov = schur.krylov(options, "", tolerance, product=self._product)
        except BaseException:
            self._helmholtz.close()
            raise

    def _terms_of_q(self, q: Array) -> FaceTerms:
        """The terms of M(cV) − LV on the clamped faces."""
        space, c = self._space, self._coefficients.c
        terms: FaceTerms = {}
        for axis, stack in space.clamped.to_faces(q).items():
            for face, values in zip([face for face in space.clamped.faces if face.axis == axis], stack, strict=True):
                times_c = (
                    c.mean * values if c.values is None else space.faces.scaled(values[None], axis, self._c[face])[0]
                )
                terms = add_terms(
                    terms, space.modes.from_face(face, times_c / 12 - space.modes.coupling(axis) * values)
                )
        return terms

    def _solve_in_turn(
        self, q: Array, source: Array | None, known: Sequence[FaceTerms], fields: Sequence[str] = ()
    ) -> dict[str, Volume]:
        """Solve each second-order equation, leaving the transform of U in `_work`; return copies of `fields`."""
        space, work, kept = self._space, self._work, {}
        self._helmholtz.solve(source, add_terms(known[0], self._terms_of_q(q)), work)
        for level, name in enumerate(space.unknowns[:-1]):
            space.faces.put(work.modes, space.clamped.terms(q) if level == 0 else {})
            if name in fields:
                kept[name] = Volume(space.layout)
                kept[name].modes[...] = work.modes
            work.backward()
            work.nodes[...] *= self._coefficients.inverse_alpha.factor
            work.forward()
            terms = add_terms(known[level + 1], space.faces.take(work.modes, space.clamped.faces, 1 / 12))
            space.modes.sweep(POISSON, [terms], source=work.modes, store=work.modes)
        return kept

    def _closure(self, known: Array | None = None) -> Array:
        """α·closure(U), from the layers of nodes behind each clamped face."""
        space, values = self._space, {}
        self._work.backward()
        u = Field(space.comm, space.grid, space.layout.nodes, self._work.nodes)
        stacks = None if known is None else space.clamped.to_faces(known)
        for face, alpha in self._alpha.items():
            layers = [w * space.faces.at_nodes(u, face, depth=k) for k, w in enumerate(space.closure.nodes) if k]
            total = np.sum(layers, axis=0) / space.grid.spacing[face.axis] ** space.closure.order
            values[face] = space.faces.to_modes(alpha * total, [face.axis])
            if stacks is not None:
                given = stacks[face.axis][space.clamped.sides[face.axis].index(face.side)]
                values[face] = values[face] + space.faces.scaled(given[None], face.axis, alpha)[0]
        return space.clamped.from_faces(values)

    def _product(self, q: Array, out: Array) -> None:
        with event("SchurProduct"):
            self._solve_in_turn(q, None, [{}] * len(self._space.unknowns))
            out[:] = q - self._closure()

    @property
    def preconditioner(self) -> str:
        return str(self.krylov.ksp.pc.getType())

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        q, outcome = self.krylov.x, Outcome()
        with self.krylov.options.applied():
            if self._space.clamped.faces:
                q[:] = 0
                self._solve_in_turn(q, load.modes, known.terms)
                self.krylov.b[:] = self._closure(known.closure)
                if start.guess is not None:
                    q[:] = self._space.on_clamped_faces(start.guess)
                outcome = self.krylov.solve(start.guess is not None, tolerance=start.tolerance)
            volumes = self._solve_in_turn(q, load.modes, known.terms, fields)
        load.modes[...] = self._work.modes
        return volumes | {"u": load}, outcome

    def close(self) -> None:
        self.krylov.close()
        self._helmholtz.close()
