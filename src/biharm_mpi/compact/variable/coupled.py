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
from ...parallel.layout import Volume
from ...parallel.profiling import event
from ...problem.edges import parts_of
from ..methods.method import Start
from ..methods.schur import Schur
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Coefficients, Response
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .lower import Lower

FLEXIBLE = ("fbcgs", "fbcgsr", "fgmres", "gcr", "fcg", "pipefgmres", "pipegcr", "richardson")
INNER = 1e-2  # the tolerance of the Schur block under a flexible outer method
CORRECTIONS = 6
CREST = 5  # the largest value of a smooth error over its root mean square; for a single mode in 3D it is 2.8


def restart_length(shape: Sequence[int]) -> int:
    """GMRES keeps two volumes for each step, so on large grids it restarts early."""
    return max(15, min(200, 2**27 // math.prod(shape)))


class Coupled(ABC):
    """What the two loops share. The vector has `volume_size` entries of V, and then Q."""

    name, preconditioner = "coupled", "transforms"

    def __init__(
        self, space: Space, coefficients: SampledCoefficients, typical: Coefficients, options: Options, volume_size: int
    ) -> None:
        self._space, self._coefficients, self._typical = space, coefficients, typical
        self._schur, self._lower = Schur(space, typical, keep_resonant=False), Lower(space, coefficients, typical)
        self._v: Volume | None = None
        options.suggest("", ksp_max_it=1000)
        options.suggest_refinement("")
        flexible = options.value("ksp_type") in (None, *FLEXIBLE)
        self._inner = self._schur.krylov(options, "schur_", INNER if flexible else 1e-13)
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
        """The inverse for the typical constants."""

    @abstractmethod
    def _solve(self, load: Volume, known: BoundaryTerms, start: Start, v: Volume | None) -> Outcome:
        """Leave the transform of V/α in `_lower`, and that of V in `v`."""

    def _work(self) -> Volume:
        """During a solve it is the volume that held f."""
        self._v = self._v or Volume(self._space.layout)
        return self._v

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        self._v, volumes = load, {"v": Volume(self._space.layout)} if "v" in fields else {}
        try:
            outcome = self._solve(load, known, start, volumes.get("v"))
        finally:
            self._v = None
        self._lower.store_u(known, load)
        if "v" in volumes:
            self._lower.mean.complete(volumes["v"])
        return volumes | {"u": load}, outcome

    def close(self) -> None:
        self.krylov.close()
        self._inner.close()


def by_transforms(space: Space, coefficients: SampledCoefficients, options: Options, tolerance: float) -> Coupled:
    typical = coefficients.typical(space.modes)
    options.suggest("", ksp_type="fgmres", ksp_rtol=tolerance, ksp_gmres_restart=200)
    if coefficients.c.values is None and coefficients.c.mean == typical.c and not coefficients.has_gamma:
        return OnFaces(space, coefficients, typical, options, 0)
    options.suggest("", ksp_gmres_restart=restart_length(space.grid.shape))
    if coefficients.mild:  # BiCGSTAB needs few volumes, but can diverge on a hard problem, where GMRES cannot
        options.suggest("", ksp_type="fbcgs")
    return InVolume(space, coefficients, typical, options, math.prod(shape_of(space.layout.modes)))


class OnFaces(Coupled):
    """Where c is constant and γ = 0, the first equation gives V from Q directly."""

    def _expand(self, q: Array, v: Volume, rest: Array | None = None) -> Volume:
        """The transform of V from Q, with `rest` added."""
        space, on_faces = self._space, self._space.clamped.terms(q)
        space.modes.sweep(self._typical.upper, self._schur.drive(on_faces), store=v.modes)
        if rest is not None:
            v.modes[...] += rest
        space.faces.put(v.modes, on_faces)
        return v

    def _product(self, x: Array, out: Array) -> None:
        with event("CoupledProduct"):
            self._lower.divide(self._expand(x, self._work()))
            out[:] = (x - self._lower.closure()) / self._face_scale

    def _precondition(self, residual: Array, out: Array) -> None:
        self._inner.b[:] = residual * self._face_scale
        self._inner.iterate()
        out[:] = self._inner.x

    def _solve(self, load: Volume, known: BoundaryTerms, start: Start, v: Volume | None) -> Outcome:
        space, krylov = self._space, self.krylov
        space.modes.sweep(self._typical.upper, known.terms[:1], source=load.modes, weight=-1, store=load.modes)
        space.faces.put(load.modes, {})
        rest = np.array(load.modes)
        self._lower.divide(load)
        krylov.b[:] = (self._lower.closure() + self._lower.closure_of_data(known)) / self._face_scale
        if start.guess is not None:
            krylov.x[:] = space.on_clamped_faces(start.guess)
        outcome = krylov.solve(start.guess is not None, tolerance=start.tolerance)
        self._expand(krylov.x, load, rest)
        if v is not None:
            v.modes[...] = load.modes
        self._lower.divide(load)
        return outcome


class InVolume(Coupled):
    _corrections_work = True

    def _split(self, x: Array) -> tuple[Array, Array]:
        shape = shape_of(self._space.layout.modes)
        return x[: math.prod(shape)].reshape(shape), x[math.prod(shape) :]

    def _expand(self, x: Array, v: Volume) -> FaceTerms:
        """The transform of V, carrying Q on its faces. The result is the face terms of Q."""
        v_modes, q = self._split(x)
        on_faces = self._space.clamped.terms(q)
        v.modes[...] = v_modes
        self._space.faces.put(v.modes, on_faces)
        return on_faces

    def _product(self, x: Array, out: Array, subtract: bool = False, at_nodes: bool = False) -> None:
        """With `at_nodes`, the work volume already holds V at the nodes."""
        with event("CoupledProduct"):
            space, lower, typical, v = self._space, self._lower, self._typical, self._work()
            has_gamma, sign = self._coefficients.has_gamma, -1.0 if subtract else 1.0
            (v_modes, q), (out_v, out_q) = self._split(x), self._split(out)
            drive = self._schur.drive(space.clamped.terms(q) if at_nodes else self._expand(x, v))
            (lower.divide_nodes if at_nodes else lower.divide)(v)
            out_q[:] = (out_q if subtract else 0) + sign * (q - lower.closure(keep_u=has_gamma)) / self._face_scale

            nodes, c = v.nodes, np.broadcast_to(self._coefficients.c.factor, v.nodes.shape)
            for piece in pieces(nodes.shape):
                nodes[piece] *= c[piece] - typical.c
            if has_gamma:
                nodes -= lower.foundation()
            v.forward()
            terms = add_terms(drive[0], space.faces.take(v.modes, space.clamped.faces, 1 / 12))
            if subtract:
                out_v -= v_modes
            else:
                out_v[...] = v_modes
            space.modes.sweep(
                Response((-sign, 0.0), (0.0, 0.0), typical.determinant), [terms], source=v.modes, add=out_v
            )
            if typical.gamma:  # K⁻¹(L − c₀M) is short of the identity by γ₀μ²/determinant
                lower.w.modes[...] = v_modes  # the kernel takes no array that is locked
                v_part = Response((0.0, -sign * typical.gamma), (0.0, 0.0), typical.determinant)
                space.modes.sweep(v_part, source=lower.w.modes, add=out_v)
            lower.mean.add_equation(v, out_v, sign)

    def _precondition(self, residual: Array, out: Array, tolerance: float | None = None) -> None:
        space, (residual_v, residual_q), (out_v, out_q) = self._space, self._split(residual), self._split(out)
        if out is not residual:
            out_v[...] = residual_v
        if not space.clamped.axes:
            return
        space.clamped.total(space.modes.sweep(POISSON, source=out_v, gather=space.clamped.axes), self._inner.b)
        self._inner.b[:] += residual_q * self._face_scale
        self._inner.iterate(tolerance=tolerance)
        out_q[:] = self._inner.x
        space.modes.sweep(self._typical.upper, self._schur.drive(space.clamped.terms(out_q)), add=out_v)

    def _right_hand_side(self, load: Volume, known: BoundaryTerms) -> None:
        space, lower, (b_v, b_q) = self._space, self._lower, self._split(self.krylov.b)
        if self._coefficients.has_gamma and known.terms[1]:
            space.modes.sweep(POISSON, [known.terms[1]], store=lower.w.modes)
            lower.foundation()
            lower.w.forward()
            load.modes[...] += lower.w.modes
        space.faces.put(b_v, {})
        space.modes.sweep(self._typical.upper, known.terms[:1], source=load.modes, weight=-1, store=b_v)
        lower.mean.set_load(load, b_v)
        b_q[:] = lower.closure_of_data(known) / self._face_scale

    def _begin_at(self, guess: Data) -> None:
        """Also leaves V at the nodes in the work volume, as a product would."""
        space, v, w, (x_v, x_q) = self._space, self._work(), self._lower.w, self._split(self.krylov.x)
        grid, own = space.grid, space.layout.nodes
        x_q[:] = space.on_clamped_faces(guess)
        space.sample(guess, own, v.nodes)
        for part in parts_of(grid.faces(), 1) + parts_of(grid.faces(), 2):
            block = overlap(own, grid.on(own, *part))
            if (part[1:] or part[0] not in space.clamped.faces) and all(shape_of(block)):
                v.nodes[within(block, own)] = 0
        w.nodes[...] = v.nodes
        w.forward()
        x_v[...] = w.modes
        space.faces.put(x_v, {})

    def _correct(self, tolerance: float, slack: float) -> Outcome:
        """A few steps of Richardson's iteration after `_begin_at`. It needs one work vector, and ends on a check."""
        comm, size = self._space.comm, norm(self._space.comm, self.krylov.b) or 1.0
        # The first correction is by far the largest, and may be the only one.
        first = None if self.krylov.options.any_set("schur_") else INNER / 10

        def steps(b: Array, x: Array) -> Iterator[tuple[float, bool]]:
            change = np.empty_like(b)
            for step in range(CORRECTIONS + 1):
                change[:] = b
                self._product(x, change, subtract=True, at_nodes=not step)
                left = norm(comm, change)
                if not (done := left <= tolerance * size):
                    self._precondition(change, change, None if step else first)
                yield left, done or bool(step and slack and self._change_in_u(change) <= slack)
                x += change

        self._corrections_work = self.krylov.follow(steps, CORRECTIONS)
        return Outcome(self.krylov.progress.iterations, self.krylov.progress.residual / size)

    def _change_in_u(self, change: Array) -> float:
        """About the largest that a change in (V, Q) would make. It is smooth, so its mean square tells."""
        space, u = self._space, self._work().modes
        space.modes.sweep(POISSON, source=self._split(change)[0], store=u)
        space.faces.put(u, {})
        mean_square = norm(space.comm, u.ravel()) ** 2 / math.prod(space.grid.intervals)
        return CREST * self._coefficients.inverse_alpha.mean * math.sqrt(mean_square)

    def _solve(self, load: Volume, known: BoundaryTerms, start: Start, v: Volume | None) -> Outcome:
        krylov, warm = self.krylov, start.guess is not None and bool(self._space.grid.faces())
        self._right_hand_side(load, known)
        if start.guess is not None and warm:
            self._begin_at(start.guess)
        outcome, quick = Outcome(), warm and start.near and self._corrections_work
        if quick:
            outcome = self._correct(start.tolerance or krylov.ksp.getTolerances()[0], start.slack * (v is None))
        if not (quick and self._corrections_work):
            lean = self._coefficients.mild or krylov.options.any_set("ksp_type")
            vectors = 8 if lean else 2 * min(restart_length(self._space.grid.shape), 30) + 4
            krylov.claim(8 * self._space.layout.capacity * vectors)
            rest = krylov.solve(warm, lambda x, b: self._product(x, b, subtract=True), start.tolerance)
            outcome = Outcome(outcome.iterations + rest.iterations, rest.residual)
        # Unless U has overwritten it, the check of the residual has left the transform of V/α at hand.
        if self._coefficients.has_gamma or outcome == Outcome():
            self._expand(krylov.x, load)
            self._lower.divide(load)
        if v is not None:
            self._expand(krylov.x, v)
        return outcome
