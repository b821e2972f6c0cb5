"""The Schur complement for constant coefficients, in the faces' modes.

    S Q = Q − α·closure(U(Q)),

where U(Q) solves the two second-order equations with v = Q on the clamped faces and all other data zero. A product
takes no volume array, no transform and no transpose: it is a `Coupling`, or else one pass over the modes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...data.grid import Array
from ...krylov.iteration import Krylov
from ...krylov.options import Options
from ...krylov.shells import Linear, diagonal_matrix, make_shell, shell_matrix
from ...parallel.profiling import event
from ...parallel.volume import Passage, Volume
from ..scheme import resonance
from ..scheme.coupling import Coupling, coupling_of
from ..scheme.fourier import FaceTerms
from ..scheme.response import Coefficients, Response
from ..space.cost import MOMENTS_RESTART, SCHUR_RESTART
from ..space.space import Space

LONG_RESTART_IN_2D = 300
SHORT_RESTART = 34  # PETSc claims Krylov vectors ten at a time, and a definite problem is done in 30 steps
MOST_STEPS = 2400  # three cycles at the longest restart
MOST_SWEPT_MODES_IN_2D = 2**16  # a pass over so few takes less time than the many small steps of a `Coupling`

# With a softening, an entry of the symbol can pass through zero. It is kept above this share of its size without one.
LEAST_SYMBOL = 0.02
LEAST_SYMBOL_IF_EXACT = 1e-9  # where the symbol is all of S, so that a bound would spoil the inverse


class Schur:
    """The unknown x is Q followed by the amplitudes of the resonant modes. Every method is collective."""

    def __init__(self, space: Space, coefficients: Coefficients, keep_resonant: bool = True) -> None:
        self._space = space
        self.coefficients = coefficients
        survey = resonance.survey(space.modes, coefficients)
        self.nearness = survey.nearness
        """The nearness of the resonant modes of all ranks."""
        if coefficients.softening:  # or else there are none
            self.nearness = np.concatenate(space.comm.allgather(survey.nearness))
        self._cut_off = resonance.cut_off(self.nearness) if keep_resonant else 0.0
        kept = survey.places[:, survey.nearness < self._cut_off]
        self.resonant = resonance.ResonantModes(space.modes, coefficients, kept)
        self.has_resonant_modes = bool((self.nearness < self._cut_off).any())
        """Whether any rank has one."""
        self.size = space.clamped.size + self.resonant.count
        self._entry = {axis: coefficients.c / 12 - space.modes.coupling(axis) for axis in space.clamped.axes}
        self._response_of_u = self.response("u")
        self._coupling: Coupling | None = None
        if space.grid.ndim == 3 or math.prod(space.modes.shape) > MOST_SWEPT_MODES_IN_2D:
            self._coupling = coupling_of(space.modes, coefficients, self._response_of_u, space.clamped.axes)

    def split(self, x: Array) -> tuple[Array, Array]:
        """Return views of Q and of the resonant modes' amplitudes. This call is not collective."""
        return x[: self._space.clamped.size], x[self._space.clamped.size :]

    def response(self, name: str) -> Response:
        """Return how the field of this name follows from the right-hand sides, resonant modes apart."""
        level = self._space.unknowns.index(name)
        of_pair = self.coefficients.upper if level == 0 else self.coefficients.lower
        return of_pair._replace(third_equation=level == 2, cut_off=self._cut_off)

    def drive(self, on_faces: FaceTerms) -> list[FaceTerms]:
        """Return the face terms r₀ and r₁ of Q, which are −(ℓ/h² − c/12) Q and Q/12α."""
        upper = {axis: self._entry[axis] * term for axis, term in on_faces.items()}
        lower = {axis: term * (1 / (12 * self.coefficients.alpha)) for axis, term in on_faces.items()}
        return [upper, lower]

    def closure_of_load(self, load: Volume, arrive: Passage, terms: Sequence[FaceTerms], out: Array) -> None:
        """Write α·closure(U) for x = 0 to `out`, and for the resonant modes minus their residual.

        The sums are gathered as `arrive` brings the load into the modes.
        """
        space = self._space
        if not space.clamped.axes:
            arrive(load, None)
            self._total(np.zeros(self.size), {}, terms, out, load.modes)
            return
        sweep = space.modes.prepare_sweep(
            self._response_of_u, terms, source=load.modes, weight=space.load_sign, gather=space.clamped.axes
        )
        arrive(load, sweep.visit)
        self._total(np.zeros(self.size), sweep.sums, terms, out, load.modes)

    def _total(self, x: Array, sums: FaceTerms, terms: Sequence[FaceTerms], out: Array, source: Array | None) -> None:
        """Complete α·closure(U) from this rank's sums over the regular modes."""
        if self.resonant.count:
            _, amplitudes = self.split(x)
            _, out_resonant = self.split(out)
            self.resonant.add_to_closure(amplitudes, sums)
            out_resonant[:] = -self.resonant.residual(amplitudes, terms, source, self._space.load_sign)
        self._space.clamped.total(sums, out, self.coefficients.alpha)

    def product(self, x: Array, out: Array) -> None:
        with event("SchurProduct"):
            self._apply(x, out, self._space.clamped.axes, self._coupling)

    def subtract(self, x: Array, b: Array) -> None:
        """Take S·x from b, by a pass over all modes: a check that does not rest on the interpolation."""
        image = np.empty_like(b)
        self._apply(x, image, self._space.clamped.axes, None)
        b -= image

    def _apply(self, x: Array, out: Array, axes: Sequence[int], coupling: Coupling | None) -> None:
        """Apply the block of S that couples the faces of these axes. The rest of `out` is left as it is."""
        space = self._space
        on_faces = space.clamped.terms(x, axes)
        needs_terms = coupling is None or self.resonant.count > 0
        terms = self.drive(on_faces) if needs_terms else []
        sums = space.modes.sweep(self._response_of_u, terms, gather=axes) if coupling is None else coupling(on_faces)
        self._total(x, sums, terms, out, None)
        _, out_resonant = self.split(out)
        out_resonant *= -1
        for axis in axes:
            part = space.clamped.parts[axis]
            np.subtract(x[part], out[part], out=out[part])

    def symbol(self) -> Array:
        """Return the diagonal of S: each axis's coupling to itself, which is all of S if only one axis is clamped."""
        space = self._space
        ones = np.zeros(self.size)
        ones[: space.clamped.size] = 1
        diagonal = np.empty(self.size)
        for axis in space.clamped.axes:
            self._apply(ones, diagonal, [axis], self._coupling)
        of_q, of_resonant = self.split(diagonal)
        of_resonant[:] = 1
        if self.coefficients.softening:
            # An entry passes through zero where the problem clamped on that axis alone resonates.
            is_exact = len(space.clamped.axes) == 1 and not self._cut_off
            least = Schur(space, Coefficients()).symbol() * (LEAST_SYMBOL_IF_EXACT if is_exact else LEAST_SYMBOL)
            of_q[:] = np.copysign(np.maximum(np.abs(of_q), least), of_q)
        return diagonal

    def krylov(
        self,
        options: Options,
        prefix: str,
        tolerance: float,
        product: Linear | None = None,
        is_exact: bool = True,
        precondition: Linear | None = None,
    ) -> Krylov:
        """Return GMRES with the symbol as Pmat.

        `product` stands in for that of S, exactly or approximately. `precondition` takes the place of the division by
        the symbol.
        """
        space = self._space
        restart = SCHUR_RESTART if space.grid.ndim == 3 else LONG_RESTART_IN_2D
        takes_many_steps = len(space.unknowns) == 3 or self.coefficients.softening > 0
        if takes_many_steps:
            options.suggest_refinement(prefix)
        elif precondition is not None:
            restart = MOMENTS_RESTART
        elif is_exact and not options.value(prefix + "pc_type"):
            restart = SHORT_RESTART
        options.suggest(prefix, ksp_type="gmres", ksp_rtol=tolerance, ksp_gmres_restart=restart, ksp_max_it=MOST_STEPS)
        prepare = None
        if precondition is None:
            options.suggest(prefix, pc_type="jacobi")
        else:
            options.suggest(prefix, ksp_type="fgmres")  # GMRES would apply the preconditioner once more
            prepare = partial(make_shell, action=precondition)
        symbol = self.symbol()
        matrix = shell_matrix(space.comm, self.size, product or self.product)
        pmat = diagonal_matrix(space.comm, symbol)
        return Krylov(space.comm, options, prefix, matrix, pmat, scale=symbol, prepare=prepare)
