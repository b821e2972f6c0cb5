"""Constant coefficients: the whole solve takes place in the modes, between one transform each way."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...data.grid import Array
from ...krylov.iteration import Krylov, Outcome
from ...krylov.options import Options
from ...parallel.collective import summed
from ...parallel.volume import Passage, Volume
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import Coefficients
from ..space.boundary import BoundaryTerms
from ..space.cost import NODES_TO_FACTOR_AT_ONCE, moments_pay
from ..space.space import Space
from .factored import FactoredSchur, factored_schur
from .method import Start
from .moments import MomentPreconditioner
from .schur import Schur

RESIDUAL_MARGIN = 10  # the factor by which a true residual may lag behind the one that GMRES watches


class Fast:
    """The Schur system for Q, with one pass over the modes before it and one after. Every call is collective."""

    name = "fast"

    def __init__(self, space: Space, coefficients: Coefficients, options: Options, tolerance: float) -> None:
        self._space = space
        self._unshifted = coefficients
        self._tolerance = tolerance
        self._schur = Schur(space, coefficients)
        self._is_steered = options.steer_the_solve
        self._solves = 0
        """The solves with the present coefficients."""
        self._factored: FactoredSchur | None = None
        self._moments: MomentPreconditioner | None = None
        self.krylov = self._new_krylov(options)

    def _new_krylov(self, options: Options) -> Krylov:
        space = self._space
        is_plain = len(space.unknowns) == 2 and not self._schur.coefficients.softening
        would_pay = moments_pay(space.grid.intervals, space.clamped.faces, space.layout.processes)
        self._uses_moments = is_plain and would_pay and not options.any_set("pc_")
        precondition = self._precondition if self._uses_moments else None
        return self._schur.krylov(options.fresh(), "", self._tolerance, self._product, precondition=precondition)

    @property
    def preconditioner(self) -> str:
        name = str(self.krylov.ksp.pc.getType())
        return "moments" if self._uses_moments and name == "python" else name

    @property
    def q(self) -> Array:
        """This rank's entries of Q, as the last solve left them."""
        q, _ = self._schur.split(self.krylov.x)
        return q

    def _product(self, x: Array, out: Array) -> None:
        self._schur.product(x, out)

    def _precondition(self, residual: Array, out: Array) -> None:
        if self._moments is None:
            assert self.krylov.scale is not None
            self._moments = MomentPreconditioner(self._space, self._schur.response("u"), self.krylov.scale)
        self._moments.apply(residual, out)

    def set_shift(self, shift: float) -> None:
        """Solve with γ + shift from now on. Q is kept, and so is the KSP unless the problem nears a resonance."""
        coefficients = self._unshifted._replace(gamma=self._unshifted.gamma + shift)
        if coefficients == self._schur.coefficients:
            return
        self._solves = 0
        self._factored = None
        self._moments = None
        was_resonant = self._schur.has_resonant_modes
        self._schur = Schur(self._space, coefficients)
        if was_resonant or self._schur.has_resonant_modes or (self._uses_moments and coefficients.softening):
            q = self.q.copy()
            options = self.krylov.options
            self.krylov.close()
            self.krylov = self._new_krylov(options)
            self.q[:] = q
            return
        self.krylov.scale = self._schur.symbol()
        diagonal = self.krylov.pmat.createVecLeft()
        diagonal.array[:] = self.krylov.scale
        self.krylov.pmat.setDiagonal(diagonal)
        diagonal.destroy()

    def solve(
        self, load: Volume, boundary: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """See `Method.solve`."""
        return self._solve(load, boundary, fields, start, Volume.stay_in_modes, Volume.stay_in_modes)

    def solve_at_nodes(
        self, load: Volume, boundary: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """Solve as `solve` does, but from a load after `begin_forward`, and return the fields at the nodes.

        Each of the two passes over the modes is then made within a transform, on the planes that are in the cache.
        """
        return self._solve(load, boundary, fields, start, Volume.finish_forward, Volume.backward)

    def _solve(
        self,
        load: Volume,
        boundary: BoundaryTerms,
        fields: Sequence[str],
        start: Start,
        arrive: Passage,
        leave: Passage,
    ) -> tuple[dict[str, Volume], Outcome]:
        space, schur = self._space, self._schur
        self._right_hand_side(load, arrive, boundary)
        has_guess = self._set_guess(start)
        volumes = {name: space.new_volume() for name in fields if name != "u"}
        volumes["u"] = load
        is_stored = False

        def store_and_check(x: Array, b: Array) -> None:
            nonlocal is_stored
            is_stored = True
            sums = self._store(x, boundary, volumes, leave, gather=space.clamped.axes)
            self._residual_from_sums(sums, boundary, x, b, start.tolerance)

        # The pass that stores u also serves as the check of the residual.
        checks_in_passing = not schur.has_resonant_modes
        outcome = self.krylov.solve(
            has_guess, store_and_check if checks_in_passing else schur.subtract, start.tolerance
        )
        if not is_stored:
            self._store(self.krylov.x, boundary, volumes, leave)
        return volumes, outcome

    def _set_guess(self, start: Start) -> bool:
        """Set x of the Schur system once b is known, and return whether it is better than zero."""
        self._solves += 1
        if self._solves == self._solves_until_factoring:
            schur = self._schur
            assert self.krylov.scale is not None
            self._factored = factored_schur(self._space, schur.coefficients, schur.response("u"), self.krylov.scale)
        if self._factored is not None:
            self.krylov.x[:] = self._factored.solve(self.krylov.b)
            return True
        if not start.from_last:
            self.krylov.x[:] = 0
        if start.guess is not None:
            self.q[:] = self._space.on_clamped_faces(start.guess)
        return start.from_last or start.guess is not None

    @property
    def _solves_until_factoring(self) -> int | None:
        """The solve at which S is factored, if any. A user who steers the iteration wants to see its steps."""
        space = self._space
        can_factor = space.grid.ndim == 2 and len(space.clamped.axes) == 2 and not self._schur.coefficients.softening
        if not can_factor or self._is_steered:
            return None
        return 1 if math.prod(space.grid.shape) >= NODES_TO_FACTOR_AT_ONCE else 2

    def _right_hand_side(self, load: Volume, arrive: Passage, boundary: BoundaryTerms) -> None:
        """Set b of the Schur system, which is the closure's value for Q = 0."""
        schur, b = self._schur, self.krylov.b
        schur.closure_of_load(load, arrive, boundary.terms, b)
        b_q, _ = schur.split(b)
        b_q += schur.coefficients.alpha * boundary.closure

    def _residual_from_sums(
        self, sums: FaceTerms, boundary: BoundaryTerms, q: Array, b: Array, tolerance: float | None
    ) -> None:
        """Replace b by the residual α·closure(U) − Q. If large data drown that in rounding, compute b − SQ instead."""
        space = self._space
        alpha = self._schur.coefficients.alpha
        residual = np.empty_like(b)
        space.clamped.total(sums, residual, alpha)
        residual += alpha * boundary.closure - q
        tolerance = tolerance or self.krylov.ksp.rtol
        of_residual, of_b = np.sqrt(summed(space.comm, [residual @ residual, b @ b]))
        if of_residual <= RESIDUAL_MARGIN * tolerance * of_b:
            b[:] = residual
        else:
            self._schur.subtract(q, b)

    def _store(
        self, x: Array, boundary: BoundaryTerms, volumes: dict[str, Volume], leave: Passage, gather: Sequence[int] = ()
    ) -> FaceTerms:
        """Compute the fields as they `leave` the modes, and return the closure's sums of u along the axes `gather`.

        u comes last in `volumes`, since its volume holds f until then.
        """
        space, schur = self._space, self._schur
        load = volumes["u"].modes
        q, amplitudes = schur.split(x)
        on_faces = space.clamped.terms(q)
        drive = schur.drive(on_faces)
        no_terms: FaceTerms = {}
        terms = [add_terms(*pair) for pair in itertools.zip_longest(boundary.terms, drive, fillvalue=no_terms)]
        for name, volume in volumes.items():
            modes = volume.modes
            is_first_unknown = name == space.unknowns[0]
            space.faces.put(modes, on_faces if is_first_unknown else {})
            sweep = space.modes.prepare_sweep(
                schur.response(name),
                terms,
                source=load,
                weight=space.load_sign,
                store=modes,
                gather=gather if name == "u" else (),
            )
            if not schur.resonant.count:
                leave(volume, sweep.visit)
                continue
            volume.stay_in_modes(sweep.visit)
            if is_first_unknown:
                schur.resonant.store_v(amplitudes, terms, modes)
            if name == "u":
                schur.resonant.store_u(amplitudes, modes)
            leave(volume, None)
        return sweep.sums

    def close(self) -> None:
        self.krylov.close()
