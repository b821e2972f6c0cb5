"""The paper's Algorithm 1: GMRES on Q, each product solving for V and then U at the nodes.

It is the cross-check of the fast method, and the baseline of the benchmark. One thing differs from the printed form.
A product is not R(Q) − R(0) but R(Q) with all other data zero, which is the same without the cancellation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.grid import Array, Face
from ...errors import InputError, SingularError
from ...krylov.iteration import Outcome
from ...krylov.options import Options
from ...parallel.field import Field
from ...parallel.profiling import event
from ...parallel.volume import Volume
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Coefficients
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .helmholtz import PREFIX, AssembledHelmholtz, SpectralHelmholtz
from .method import Start
from .schur import Schur

TOO_NEAR = 1e-5  # the nearness to a false resonance at which this method would lose too many digits


class Reference:
    """Every call is collective."""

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
        self._times_c = {
            face: space.faces.scaling(face.axis, space.faces.at_nodes(coefficients.beta, face) / alpha)
            for face, alpha in self._alpha.items()
        }
        self._work = space.new_volume()
        self._helmholtz: SpectralHelmholtz | AssembledHelmholtz
        if options.value(PREFIX + "pc_type") is None:
            self._helmholtz = SpectralHelmholtz(space, c, typical.c, options)
        else:
            self._helmholtz = AssembledHelmholtz(space, c, options)
        try:
            self.krylov = schur.krylov(options, "", tolerance, self._product, is_exact=False)
        except BaseException:
            self._helmholtz.close()
            raise

    def _on_each_face(self, q: Array) -> dict[Face, Array]:
        """Return the transform of each clamped face, from a vector like Q."""
        clamped = self._space.clamped
        on_faces: dict[Face, Array] = {}
        for axis, stack in clamped.to_faces(q).items():
            on_faces.update(zip(clamped.on_axis(axis), stack, strict=True))
        return on_faces

    def _terms_of_q(self, q: Array) -> FaceTerms:
        """Return the terms of M(cV) − LV on the clamped faces."""
        space = self._space
        c = self._coefficients.c
        terms: FaceTerms = {}
        for face, v in self._on_each_face(q).items():
            cv = c.mean * v if c.values is None else self._times_c[face](v[None])[0]
            terms = add_terms(terms, space.modes.from_face(face, cv / 12 - space.modes.coupling(face.axis) * v))
        return terms

    def _solve_in_turn(
        self, q: Array, source: Array | None, boundary: Sequence[FaceTerms], fields: Sequence[str] = ()
    ) -> dict[str, Volume]:
        """Solve each second-order equation, and leave the transform of U in `_work`. Return copies of `fields`."""
        space, work = self._space, self._work
        copies = {}
        self._helmholtz.solve(source, add_terms(boundary[0], self._terms_of_q(q)), work)
        for level, name in enumerate(space.unknowns[:-1]):
            space.faces.put(work.modes, space.clamped.terms(q) if level == 0 else {})
            if name in fields:
                copies[name] = space.new_volume()
                copies[name].modes[...] = work.modes
            work.backward()
            work.nodes[...] *= self._coefficients.inverse_alpha.factor
            work.forward()
            terms = add_terms(boundary[level + 1], space.faces.take(work.modes, space.clamped.faces, 1 / 12))
            space.modes.sweep(POISSON, [terms], source=work.modes, store=work.modes)
        space.faces.put(work.modes, {})
        return copies

    def _closure(self, of_data: Array | None = None) -> Array:
        """Return α·closure(U), from the layers of nodes behind each clamped face, with the data's part if given."""
        space = self._space
        self._work.backward()
        u = Field(space.comm, space.grid, space.layout.nodes, self._work.nodes)
        given = {} if of_data is None else self._on_each_face(of_data)
        values = {}
        for face, alpha in self._alpha.items():
            weights = enumerate(space.closure.nodes[1:], start=1)
            layers = [weight * space.faces.at_nodes(u, face, depth=depth) for depth, weight in weights]
            derivative = np.sum(layers, axis=0) / space.grid.spacing[face.axis] ** space.closure.order
            values[face] = space.faces.to_modes(alpha * derivative, [face.axis])
            if face in given:
                values[face] = values[face] + space.faces.scaling(face.axis, alpha)(given[face][None])[0]
        return space.clamped.from_faces(values)

    def _product(self, q: Array, out: Array) -> None:
        with event("SchurProduct"):
            self._solve_in_turn(q, None, [{}] * len(self._space.unknowns))
            out[:] = q - self._closure()

    @property
    def preconditioner(self) -> str:
        return str(self.krylov.ksp.pc.getType())

    def solve(
        self, load: Volume, boundary: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """See `Method.solve`."""
        q = self.krylov.x
        outcome = Outcome()
        with self.krylov.options.applied():
            if self._space.clamped.faces:
                q[:] = 0
                self._solve_in_turn(q, load.modes, boundary.terms)
                self.krylov.b[:] = self._closure(boundary.closure)
                if start.guess is not None:
                    q[:] = self._space.on_clamped_faces(start.guess)
                outcome = self.krylov.solve(start.guess is not None, tolerance=start.tolerance)
            volumes = self._solve_in_turn(q, load.modes, boundary.terms, fields)
        load.modes[...] = self._work.modes
        return volumes | {"u": load}, outcome

    def close(self) -> None:
        self.krylov.close()
        self._helmholtz.close()
