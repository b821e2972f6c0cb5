"""One Krylov loop on (V, Q) or on Q alone, preconditioned by the solver for constant coefficients.

U = L⁻¹M(V/α) is eliminated. With typical constants c₀ and γ₀, and K = L − c₀M + γ₀ML⁻¹M, the equations are

    K⁻¹ [(L − c₀M) V − M((c − c₀) V − γU) + M f] = 0            (Q − α·closure(U)) / symbol = 0,

both in the units of v. V is kept in the modes; a product takes it to the nodes once, and two fields back.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ...data.evaluate import pieces
from ...data.functions import Data
from ...data.grid import Array, overlap, shape_of, within
from ...krylov.iteration import Krylov, Outcome
from ...krylov.options import Options
from ...krylov.shells import shell_matrix
from ...parallel.collective import norm
from ...parallel.profiling import event
from ...parallel.volume import Volume
from ...problem.edges import parts_of
from ..methods.method import Start
from ..methods.schur import Schur
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Coefficients, Response
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.cost import restart_length
from ..space.space import Space
from .lower import LowerEquation

FLEXIBLE = ("fbcgs", "fbcgsr", "fgmres", "gcr", "fcg", "pipefgmres", "pipegcr", "richardson")
INNER_TOLERANCE = 1e-2  # of the Schur block under a flexible outer method
EXACT_INNER_TOLERANCE = 1e-13  # under any other, which needs the same preconditioner in each step
FIRST_INNER_TOLERANCE = 1e-3  # the first of Richardson's corrections is by far the largest, and may be the only one
MOST_CORRECTIONS = 6  # by Richardson's iteration; a start that needs more is better served by a Krylov method
CREST_FACTOR = 5  # the largest value of a smooth error over its root mean square; for a single mode in 3D it is 2.8
BICGSTAB_VECTORS = 8


class Coupled(ABC):
    """What the two loops share. The vector has `volume_size` entries of V, and then Q. Every call is collective."""

    name = "coupled"
    preconditioner = "transforms"

    def __init__(
        self, space: Space, coefficients: SampledCoefficients, typical: Coefficients, options: Options, volume_size: int
    ) -> None:
        self._space = space
        self._coefficients = coefficients
        self._typical = typical
        self._schur = Schur(space, typical, keep_resonant=False)
        self._lower = LowerEquation(space, coefficients, typical)
        self._v: Volume | None = None
        options.suggest("", ksp_max_it=1000)
        options.suggest_refinement("")
        is_flexible = options.value("ksp_type") in (None, *FLEXIBLE)
        self._inner = self._schur.krylov(options, "schur_", INNER_TOLERANCE if is_flexible else EXACT_INNER_TOLERANCE)
        assert self._inner.scale is not None
        # A face's residual counts as much as that of a volume with the same mean square.
        self._face_scale = self._inner.scale / max(space.grid.intervals) ** 0.5
        try:
            matrix = shell_matrix(space.comm, volume_size + space.clamped.size, self._product)
            self.krylov = Krylov(space.comm, options, "", matrix, self._precondition, lazy=True)
        except BaseException:
            self._inner.close()
            raise

    @abstractmethod
    def _product(self, x: Array, out: Array) -> None: ...

    @abstractmethod
    def _precondition(self, residual: Array, out: Array) -> None:
        """Apply the inverse for the typical constants."""

    @abstractmethod
    def _solve(self, load: Volume, boundary: BoundaryTerms, start: Start, v: Volume | None) -> Outcome:
        """Leave the transform of V/α in `_lower`, and that of V in `v`."""

    def _work_volume(self) -> Volume:
        """Return room for V. During a solve it is the volume that held f."""
        if self._v is None:
            self._v = self._space.new_volume()
        return self._v

    def solve(
        self, load: Volume, boundary: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """See `Method.solve`."""
        v = self._space.new_volume() if "v" in fields else None
        self._v = load
        try:
            outcome = self._solve(load, boundary, start, v)
        finally:
            self._v = None
        self._lower.store_u(boundary, load)
        if v is None:
            return {"u": load}, outcome
        self._lower.mean.complete(v)
        return {"v": v, "u": load}, outcome

    def close(self) -> None:
        self.krylov.close()
        self._inner.close()


def by_transforms(space: Space, coefficients: SampledCoefficients, options: Options, tolerance: float) -> Coupled:
    """Return the loop that suits the coefficients. Collective."""
    typical = coefficients.typical(space.modes)
    options.suggest("", ksp_type="fgmres", ksp_rtol=tolerance, ksp_gmres_restart=200)
    c_is_exact = coefficients.c.values is None and coefficients.c.mean == typical.c
    if c_is_exact and not coefficients.has_gamma:
        return OnFaces(space, coefficients, typical, options, 0)
    options.suggest("", ksp_gmres_restart=restart_length(space.grid.shape))
    if coefficients.mild:  # BiCGSTAB needs few volumes, but can diverge on a hard problem, where GMRES cannot
        options.suggest("", ksp_type="fbcgs")
    return InVolume(space, coefficients, typical, options, math.prod(shape_of(space.layout.modes)))


class OnFaces(Coupled):
    """The loop on Q alone. Where c is constant and γ = 0, the first equation gives V from Q directly."""

    def _expand(self, q: Array, v: Volume, particular: Array | None = None) -> None:
        """Put the transform of V in `v`: that which Q drives, plus the `particular` solution for the data."""
        space = self._space
        on_faces = space.clamped.terms(q)
        space.modes.sweep(self._typical.upper, self._schur.drive(on_faces), store=v.modes)
        if particular is not None:
            v.modes[...] += particular
        space.faces.put(v.modes, on_faces)

    def _product(self, x: Array, out: Array) -> None:
        with event("CoupledProduct"):
            v = self._work_volume()
            self._expand(x, v)
            self._lower.divide(v)
            out[:] = (x - self._lower.closure()) / self._face_scale

    def _precondition(self, residual: Array, out: Array) -> None:
        self._inner.b[:] = residual * self._face_scale
        self._inner.iterate()
        out[:] = self._inner.x

    def _solve(self, load: Volume, boundary: BoundaryTerms, start: Start, v: Volume | None) -> Outcome:
        space, krylov, lower = self._space, self.krylov, self._lower
        space.modes.sweep(self._typical.upper, boundary.terms[:1], source=load.modes, weight=-1, store=load.modes)
        space.faces.put(load.modes, {})
        particular = np.array(load.modes)
        lower.divide(load)
        krylov.b[:] = (lower.closure() + lower.closure_of_data(boundary)) / self._face_scale
        if start.guess is not None:
            krylov.x[:] = space.on_clamped_faces(start.guess)
        outcome = krylov.solve(start.guess is not None, tolerance=start.tolerance)
        self._expand(krylov.x, load, particular)
        if v is not None:
            v.modes[...] = load.modes
        lower.divide(load)
        return outcome


class InVolume(Coupled):
    """The loop on V and Q."""

    _richardson_converges = True
    """Once Richardson's iteration has failed, later loads do not try it again."""

    def _split(self, x: Array) -> tuple[Array, Array]:
        """Return views of the modes of V, and of Q."""
        shape = shape_of(self._space.layout.modes)
        return x[: math.prod(shape)].reshape(shape), x[math.prod(shape) :]

    def _expand(self, x: Array, v: Volume) -> FaceTerms:
        """Put the transform of V in `v`, carrying Q on its faces, and return the face terms of Q."""
        v_modes, q = self._split(x)
        on_faces = self._space.clamped.terms(q)
        v.modes[...] = v_modes
        self._space.faces.put(v.modes, on_faces)
        return on_faces

    def _product(self, x: Array, out: Array) -> None:
        out[:] = 0
        self._add_product(x, out, 1.0)

    def _subtract_product(self, x: Array, out: Array) -> None:
        self._add_product(x, out, -1.0)

    def _add_product(self, x: Array, out: Array, sign: float, v_is_at_nodes: bool = False) -> None:
        """Add ±Ax to `out`. With `v_is_at_nodes`, the work volume already holds V at the nodes."""
        space, lower = self._space, self._lower
        _, q = self._split(x)
        _, out_q = self._split(out)
        with event("CoupledProduct"):
            v = self._work_volume()
            if v_is_at_nodes:
                on_faces = space.clamped.terms(q)
                lower.divide_nodes(v)
            else:
                on_faces = self._expand(x, v)
                lower.divide(v)
            out_q += sign * (q - lower.closure(keep_u=self._coefficients.has_gamma)) / self._face_scale
            self._form_excess(v)
            self._add_upper_equation(x, v, on_faces, out, sign)

    def _form_excess(self, v: Volume) -> None:
        """Replace V at the nodes by the transform of (c − c₀)V − γU."""
        nodes = v.nodes
        c = np.broadcast_to(self._coefficients.c.factor, nodes.shape)
        for piece in pieces(nodes.shape):
            nodes[piece] *= c[piece] - self._typical.c
        if self._coefficients.has_gamma:
            nodes -= self._lower.foundation()
        v.forward()

    def _add_upper_equation(self, x: Array, excess: Volume, on_faces: FaceTerms, out: Array, sign: float) -> None:
        """Add ±K⁻¹[(L − c₀M)V − M·excess] to the part of `out` that belongs to V."""
        space, lower, typical = self._space, self._lower, self._typical
        v_modes, _ = self._split(x)
        out_v, _ = self._split(out)
        if sign > 0:
            out_v += v_modes
        else:
            out_v -= v_modes
        of_q, _ = self._schur.drive(on_faces)
        terms = add_terms(of_q, space.faces.take(excess.modes, space.clamped.faces, 1 / 12))
        of_excess = Response((-sign, 0.0), (0.0, 0.0), typical.determinant)
        space.modes.sweep(of_excess, [terms], source=excess.modes, add=out_v)
        if typical.gamma:  # K⁻¹(L − c₀M) is short of the identity by γ₀μ²/determinant
            lower.w.modes[...] = v_modes  # the kernel takes no array that is locked
            shortfall = Response((0.0, -sign * typical.gamma), (0.0, 0.0), typical.determinant)
            space.modes.sweep(shortfall, source=lower.w.modes, add=out_v)
        lower.mean.add_equation(excess, out_v, sign)

    def _precondition(self, residual: Array, out: Array, tolerance: float | None = None) -> None:
        space = self._space
        residual_v, residual_q = self._split(residual)
        out_v, out_q = self._split(out)
        if out is not residual:
            out_v[...] = residual_v
        if not space.clamped.axes:
            return
        space.clamped.total(space.modes.sweep(POISSON, source=out_v, gather=space.clamped.axes), self._inner.b)
        self._inner.b[:] += residual_q * self._face_scale
        self._inner.iterate(tolerance=tolerance)
        out_q[:] = self._inner.x
        space.modes.sweep(self._typical.upper, self._schur.drive(space.clamped.terms(out_q)), add=out_v)

    def _right_hand_side(self, load: Volume, boundary: BoundaryTerms) -> None:
        space, lower = self._space, self._lower
        b_v, b_q = self._split(self.krylov.b)
        if self._coefficients.has_gamma and boundary.terms[1]:  # the foundation acts on the U that the data drive
            space.modes.sweep(POISSON, [boundary.terms[1]], store=lower.w.modes)
            lower.foundation()
            lower.w.forward()
            load.modes[...] += lower.w.modes
        space.faces.put(b_v, {})
        space.modes.sweep(self._typical.upper, boundary.terms[:1], source=load.modes, weight=-1, store=b_v)
        lower.mean.set_load(load, b_v)
        b_q[:] = lower.closure_of_data(boundary) / self._face_scale

    def _begin_at(self, guess: Data) -> None:
        """Set the unknown from a guess at v. V is also left at the nodes in the work volume, as a product would."""
        space = self._space
        v = self._work_volume()
        x_v, x_q = self._split(self.krylov.x)
        x_q[:] = space.on_clamped_faces(guess)
        space.sample(guess, space.layout.nodes, v.nodes)
        self._clear_given_values(v.nodes)
        w = self._lower.w
        w.nodes[...] = v.nodes
        w.forward()
        x_v[...] = w.modes
        space.faces.put(x_v, {})

    def _clear_given_values(self, nodes: Array) -> None:
        """Set V to zero on Navier faces and on edges, whose values are in the right-hand side."""
        grid = self._space.grid
        own = self._space.layout.nodes
        navier = [face for face in grid.faces() if face not in self._space.clamped.faces]
        for part in parts_of(navier, 1) + parts_of(grid.faces(), 2):
            block = overlap(own, grid.on(own, *part))
            if all(shape_of(block)):
                nodes[within(block, own)] = 0

    def _richardson(self, tolerance: float, allowed_error: float) -> Outcome:
        """Take a few steps of Richardson's iteration after `_begin_at`. It needs one vector, and ends on a check."""
        comm = self._space.comm
        size = norm(comm, self.krylov.b) or 1.0
        first_tolerance = None if self.krylov.options.any_set("schur_") else FIRST_INNER_TOLERANCE

        def steps(b: Array, x: Array) -> Iterator[tuple[float, bool]]:
            """Correct x in place. Before each correction, yield the residual's norm and whether x is good enough."""
            change = np.empty_like(b)
            for step in range(MOST_CORRECTIONS + 1):
                is_first = step == 0
                change[:] = b
                self._add_product(x, change, -1.0, v_is_at_nodes=is_first)
                residual = norm(comm, change)
                is_done = residual <= tolerance * size
                if not is_done:
                    self._precondition(change, change, first_tolerance if is_first else None)
                    if allowed_error and not is_first:
                        is_done = self._change_in_u(change) <= allowed_error
                yield residual, is_done
                x += change

        self._richardson_converges = self.krylov.follow(steps, MOST_CORRECTIONS)
        return Outcome(self.krylov.progress.iterations, self.krylov.progress.residual / size)

    def _change_in_u(self, change: Array) -> float:
        """Estimate the largest change that a change in (V, Q) makes in u. It is smooth, so its mean square tells."""
        space = self._space
        change_in_v, _ = self._split(change)
        u = self._work_volume().modes
        space.modes.sweep(POISSON, source=change_in_v, store=u)
        space.faces.put(u, {})
        mean_square = norm(space.comm, u.ravel()) ** 2 / math.prod(space.grid.intervals)
        return CREST_FACTOR * self._coefficients.inverse_alpha.mean * math.sqrt(mean_square)

    def _krylov_vectors(self) -> int:
        """Return how many vectors the KSP claims at once. GMRES claims any beyond its first 30 pairs as it goes."""
        if self._coefficients.mild or self.krylov.options.any_set("ksp_type"):
            return BICGSTAB_VECTORS
        return 2 * min(restart_length(self._space.grid.shape), 30) + 4

    def _iterate(self, start: Start, wants_v: bool) -> Outcome:
        """Use Richardson's iteration after a near guess, and the KSP's own method otherwise or if that falls short."""
        krylov = self.krylov
        guess = start.guess if self._space.grid.faces() else None
        first = Outcome()
        if guess is not None:
            self._begin_at(guess)
            if start.is_near and self._richardson_converges:
                first = self._richardson(start.tolerance or krylov.ksp.rtol, 0.0 if wants_v else start.allowed_error)
                if self._richardson_converges:
                    return first
        krylov.claim(8 * self._space.layout.capacity * self._krylov_vectors())
        rest = krylov.solve(guess is not None, self._subtract_product, start.tolerance)
        return Outcome(first.iterations + rest.iterations, rest.residual)

    def _solve(self, load: Volume, boundary: BoundaryTerms, start: Start, v: Volume | None) -> Outcome:
        self._right_hand_side(load, boundary)
        outcome = self._iterate(start, wants_v=v is not None)
        # The check of the residual has left the transform of V/α at hand, unless U has overwritten it.
        made_no_product = outcome == Outcome()
        if self._coefficients.has_gamma or made_no_product:
            self._expand(self.krylov.x, load)
            self._lower.divide(load)
        if v is not None:
            self._expand(self.krylov.x, v)
        return outcome
