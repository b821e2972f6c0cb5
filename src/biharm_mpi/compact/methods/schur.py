"""The Schur complement for constant coefficients, in the faces' modes.

    S Q = Q − α·closure(U(Q)),

where U(Q) solves the two second-order equations with v = Q on the clamped faces and all other data zero. A product
takes no volume array, no transform and no transpose: it is a `Coupling`, or else one pass over the modes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.grid import Array
from ...krylov.iteration import Krylov
from ...krylov.options import Options
from ...krylov.shells import Linear, diagonal_matrix, shell_matrix
from ...parallel.profiling import event
from ..scheme import resonance
from ..scheme.coupling import Coupling, coupling_of
from ..scheme.fourier import FaceTerms
from ..scheme.response import Coefficients, Response
from ..space.space import Space


class Schur:
    """The unknown is Q followed by the amplitudes of the resonant modes. Every method is collective."""

    def __init__(self, space: Space, coefficients: Coefficients, keep_resonant: bool = True) -> None:
        self._space = space
        self.coefficients = coefficients
        index, nearness, _ = resonance.survey(space.modes, coefficients)
        self.nearness = np.concatenate(space.comm.allgather(nearness))
        self._cut = resonance.threshold(self.nearness) if keep_resonant else 0.0
        self.resonant = resonance.ResonantModes(space.modes, coefficients, index[:, nearness < self._cut])
        self.size = space.clamped.size + self.resonant.count
        self._entry = {axis: coefficients.c / 12 - space.modes.coupling(axis) for axis in space.clamped.axes}
        self._of_u = self.response("u")
        self._coupling = coupling_of(space.modes, coefficients, self._of_u, space.clamped.axes)

    def response(self, name: str) -> Response:
        """How the field of this name follows from the right-hand sides, resonant modes apart."""
        level = self._space.unknowns.index(name)
        pair = self.coefficients.lower if level else self.coefficients.upper
        return pair._replace(deeper=level == 2, nearness=self._cut)

    def drive(self, on_faces: FaceTerms) -> list[FaceTerms]:
        """The face terms r₀ and r₁ of Q: −(ℓ/h² − c/12) Q and Q/12α."""
        upper = {axis: self._entry[axis] * term for axis, term in on_faces.items()}
        return [upper, {axis: term * (1 / (12 * self.coefficients.alpha)) for axis, term in on_faces.items()}]

    def closure(self, x: Array, terms: Sequence[FaceTerms], out: Array, source: Array | None = None) -> None:
        """α·closure(U), and for the resonant modes minus the residual, where `x` holds their amplitudes."""
        space, axes = self._space, self._space.clamped.axes
        sums = space.modes.sweep(self._of_u, terms, source=source, weight=space.load_sign, gather=axes) if axes else {}
        self._total(x, sums, terms, out, source)

    def _total(self, x: Array, sums: FaceTerms, terms: Sequence[FaceTerms], out: Array, source: Array | None) -> None:
        space, count = self._space, self._space.clamped.size
        if self.resonant.count:
            self.resonant.add_to_closure(x[count:], sums)
            out[count:] = -self.resonant.residual(x[count:], terms, source, space.load_sign)
        space.clamped.total(sums, out, self.coefficients.alpha)

    def product(self, x: Array, out: Array) -> None:
        with event("SchurProduct"):
            self._apply(x, out, self._space.clamped.axes, self._coupling)

    def subtract(self, x: Array, b: Array) -> None:
        """Take S·x from b, by a pass over all modes: a check that does not rest on the interpolation."""
        image = np.empty_like(b)
        self._apply(x, image, self._space.clamped.axes, None)
        b -= image

    def _apply(self, x: Array, out: Array, axes: Sequence[int], coupling: Coupling | None) -> None:
        """The block of S that couples the faces of these axes. The rest of `out` is left as it is."""
        space, on_faces = self._space, self._space.clamped.terms(x, axes)
        terms = self.drive(on_faces) if coupling is None or self.resonant.count else []
        sums = coupling(on_faces) if coupling else space.modes.sweep(self._of_u, terms, gather=axes)
        self._total(x, sums, terms, out, None)
        out[space.clamped.size :] *= -1
        for part in (space.clamped.parts[axis] for axis in axes):
            np.subtract(x[part], out[part], out=out[part])

    def symbol(self) -> Array:
        """The diagonal of S: each axis's coupling to itself, which is all of S if only one axis is clamped."""
        space, diagonal, ones = self._space, np.empty(self.size), np.zeros(self.size)
        ones[: space.clamped.size] = 1
        for axis in space.clamped.axes:
            self._apply(ones, diagonal, [axis], self._coupling)
        diagonal[space.clamped.size :] = 1
        if self.coefficients.softening:
            # An entry passes through zero where the problem clamped on that axis alone resonates.
            exact = len(space.clamped.axes) == 1 and not self._cut
            least = Schur(space, Coefficients()).symbol() * (1e-9 if exact else 0.02)
            head = diagonal[: space.clamped.size]
            head[:] = np.copysign(np.maximum(np.abs(head), least), head)
        return diagonal

    def krylov(self, options: Options, prefix: str, tolerance: float, product: Linear | None = None) -> Krylov:
        """GMRES on the shell, or on another `product` that it approximates, with the assembled symbol as Pmat."""
        comm, symbol = self._space.comm, self.symbol()
        options.suggest(prefix, ksp_type="gmres", pc_type="jacobi", ksp_rtol=tolerance)
        restart = 300 if self._space.grid.ndim < 3 else 800
        if len(self._space.unknowns) == 3 or self.coefficients.softening:
            options.suggest_refinement(prefix)
        elif product is None and not options.value(prefix + "pc_type"):
            restart = 34  # PETSc claims Krylov vectors ten at a time, and this problem is done in 30 steps
        options.suggest(prefix, ksp_gmres_restart=restart, ksp_max_it=2400)
        matrix = shell_matrix(comm, self.size, product or self.product)
        return Krylov(comm, options, prefix, matrix, diagonal_matrix(comm, symbol), scale=symbol)
