"""Variable coefficients: one Krylov loop on (V, Q), preconditioned by the solver for constant coefficients.

U = L⁻¹M(V/α) is eliminated. With typical constants c₀ and γ₀, and K = L − c₀M + γ₀ML⁻¹M, the equations are

    K⁻¹ [(L − c₀M) V − M((c − c₀) V − γU) + M f] = 0            (Q − α·closure(U)) / symbol = 0,

both in the units of v. V is kept in the modes; a product takes it to the nodes once, and two fields back.
Where c is constant and γ = 0, the first equation gives V from Q directly, and only Q is iterated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...data.functions import Data
from ...data.grid import Array, shape_of
from ...errors import InputError
from ...krylov.iteration import Krylov, Outcome
from ...krylov.options import Options
from ...krylov.shells import shell_matrix
from ...parallel.layout import Volume
from ...parallel.memory import require_memory
from ...parallel.profiling import event
from ..scheme.modes import FaceTerms, add_terms
from ..scheme.response import POISSON, Response
from ..space.boundary import Known
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .mean_mode import MeanMode
from .schur import Schur

FLEXIBLE = ("fbcgs", "fbcgsr", "fgmres", "gcr", "fcg", "pipefgmres", "pipegcr", "richardson")
INNER = 1e-2  # the tolerance of the Schur block under a flexible outer method


def restart_length(volume_vectors: bool, shape: Sequence[int]) -> int:
    """GMRES keeps two vectors for each step, so on large volumes it restarts early."""
    return max(15, min(200, 2**27 // math.prod(shape))) if volume_vectors else 200


class Coupled:
    name = "coupled"

    def __init__(self, space: Space, coefficients: SampledCoefficients, options: Options, tolerance: float) -> None:
        self._space = space
        self._coefficients, self._typical = coefficients, coefficients.typical(space.modes)
        self._schur = Schur(space, self._typical, keep_resonant=False)
        if coefficients.c.values is not None:
            coefficients.c.values[...] -= self._typical.c  # in place: nothing else reads the values
        self._excess = coefficients.c.mean - self._typical.c if coefficients.c.values is None else coefficients.c.values
        self._iterates_v = coefficients.has_gamma or isinstance(self._excess, np.ndarray) or self._excess != 0
        self._volume_size = int(np.prod(shape_of(space.layout.modes))) * self._iterates_v
        self._mean = None if space.grid.faces() else MeanMode(space.layout, coefficients, self._typical)
        self._alpha_on_faces = {
            axis: np.concatenate(
                [space.faces.at_nodes(coefficients.alpha, f) for f in space.clamped.faces if f.axis == axis], axis
            )
            for axis in space.clamped.axes
            if coefficients.inverse_alpha.values is not None
        }
        self._v: Volume | None = None
        self._w = Volume(space.layout)

        if (chosen := options.value("pc_type")) not in (None, "none", "python"):
            raise InputError(
                f"-pc_type {chosen} needs an assembled matrix, and with variable coefficients the outer system has "
                f"none; choose the preconditioner of its Schur block with -{options.prefix}schur_pc_type {chosen}"
            )
        # BiCGSTAB needs few volume vectors, but can diverge on a hard problem, where GMRES cannot.
        lean = self._iterates_v and coefficients.mild
        restart = restart_length(self._iterates_v, space.grid.shape)
        if self._iterates_v and not lean and options.value("ksp_type") is None:
            require_memory(space.comm, 8 * space.layout.capacity * (2 * min(restart, 30) + 6))
        options.suggest("", ksp_type="fbcgs" if lean else "fgmres", ksp_rtol=tolerance, ksp_max_it=1000)
        options.suggest("", ksp_gmres_restart=restart)
        options.suggest_refinement("")
        flexible = options.value("ksp_type") in (None, *FLEXIBLE)
        self._inner = self._schur.krylov(options, "schur_", INNER if flexible else 1e-13)
        assert self._inner.scale is not None
        # A face's residual counts as much as that of a volume with the same mean square.
        self._face_scale = self._inner.scale / max(space.grid.intervals) ** 0.5
        try:
            matrix = shell_matrix(space.comm, self._volume_size + space.clamped.size, self._product)
            self.krylov = Krylov(space.comm, options, "", matrix, self._precondition)
        except BaseException:
            self._inner.close()
            raise

    def _split(self, x: Array) -> tuple[Array, Array]:
        v = x[: self._volume_size]
        return (v.reshape(shape_of(self._space.layout.modes)) if self._iterates_v else v), x[self._volume_size :]

    def _expand(self, x: Array) -> tuple[Volume, list[FaceTerms]]:
        """V in the modes, carrying Q on its faces, and the face terms of Q."""
        space, (v_modes, q) = self._space, self._split(x)
        self._v = v = self._v or Volume(space.layout)
        on_faces = space.clamped.terms(q)
        drive = self._schur.drive(on_faces)
        if self._iterates_v:
            v.modes[...] = v_modes
        else:
            space.modes.sweep(self._typical.upper, drive, store=v.modes)
        space.faces.put(v.modes, on_faces)
        return v, drive

    def _divide(self, v: Volume) -> FaceTerms:
        """Put the transform of V/α into `_w`, and return the terms of its faces. V is left at the nodes."""
        w, inverse_alpha = self._w, self._coefficients.inverse_alpha
        if self._mean is not None:
            self._mean.take_out(v)
        if inverse_alpha.values is None:
            np.multiply(v.modes, inverse_alpha.mean, out=w.modes)
            v.backward()
        else:
            v.backward()
            np.multiply(v.nodes, inverse_alpha.values, out=w.nodes)
            w.forward()
        if self._mean is not None:
            self._mean.balance(v, w)
        return self._space.faces.take(w.modes, self._space.clamped.faces, 1 / 12)

    def _times_alpha(self, sums: FaceTerms, known: Array | float = 0.0) -> Array:
        """α·closure(U) from the ranks' parts of the sum over interior nodes."""
        space, closure = self._space, np.empty(self._space.clamped.size)
        space.clamped.total(sums, closure)
        closure += known
        if not self._alpha_on_faces:
            return np.divide(closure, self._coefficients.inverse_alpha.mean)
        stacks = space.clamped.to_faces(closure)
        scaled = {axis: space.faces.scaled(stacks[axis], axis, alpha) for axis, alpha in self._alpha_on_faces.items()}
        sides = space.clamped.sides
        return space.clamped.from_faces({f: scaled[f.axis][sides[f.axis].index(f.side)] for f in space.clamped.faces})

    def _foundation(self) -> Array:
        """γU at the nodes, from the transform of U in `_w`."""
        u = self._w
        self._space.faces.put(u.modes, {})
        if self._mean is not None:
            self._mean.put_back(u)
        u.backward()
        return np.multiply(u.nodes, self._coefficients.gamma.factor, out=u.nodes)

    def _product(self, x: Array, out: Array, subtract: bool = False) -> None:
        with event("CoupledProduct"):
            space, has_gamma, sign = self._space, self._coefficients.has_gamma, -1.0 if subtract else 1.0
            (v_modes, q), (out_v, out_q) = self._split(x), self._split(out)
            v, drive = self._expand(x)
            w_terms = self._divide(v)
            u = self._w.modes if has_gamma else None
            sums = space.modes.sweep(POISSON, [w_terms], source=self._w.modes, store=u, gather=space.clamped.axes)
            out_q[:] = (out_q if subtract else 0) + sign * (q - self._times_alpha(sums)) / self._face_scale
            if not self._iterates_v:
                return

            v.nodes[...] *= self._excess
            if has_gamma:
                v.nodes[...] -= self._foundation()
            v.forward()
            terms = add_terms(drive[0], space.faces.take(v.modes, space.clamped.faces, 1 / 12))
            if subtract:
                out_v -= v_modes
            else:
                out_v[...] = v_modes
            determinant = self._typical.determinant
            space.modes.sweep(Response((-sign, 0.0), (0.0, 0.0), determinant), [terms], source=v.modes, add=out_v)
            if self._typical.gamma:  # K⁻¹(L − c₀M) is short of the identity by γ₀μ²/determinant
                v_part = Response((0.0, -sign * self._typical.gamma), (0.0, 0.0), determinant)
                space.modes.sweep(v_part, source=np.array(v_modes), add=out_v)
            if self._mean is not None:
                self._mean.add_equation(v, out_v, sign)

    def _precondition(self, residual: Array, out: Array) -> None:
        """The inverse for the typical constants, by block elimination."""
        space, (residual_v, residual_q), (out_v, out_q) = self._space, self._split(residual), self._split(out)
        out_v[...] = residual_v
        if not space.clamped.axes:
            return
        b = self._inner.b
        b[:] = 0
        if self._iterates_v:
            space.clamped.total(space.modes.sweep(POISSON, source=out_v, gather=space.clamped.axes), b)
        b += residual_q * self._face_scale
        self._inner.iterate()
        out_q[:] = self._inner.x
        if self._iterates_v:
            space.modes.sweep(self._typical.upper, self._schur.drive(space.clamped.terms(out_q)), add=out_v)

    def _right_hand_side(self, load: Volume, known: Known) -> Array | None:
        """Fill in b. If V is not iterated, return the transform of its part that does not depend on Q."""
        space, (b_v, b_q), w = self._space, self._split(self.krylov.b), self._w
        if self._coefficients.has_gamma and known.terms[1]:
            space.modes.sweep(POISSON, [known.terms[1]], store=w.modes)
            self._foundation()
            w.forward()
            load.modes[...] += w.modes
        fixed_v = b_v if self._iterates_v else np.zeros_like(load.modes)
        space.faces.put(fixed_v, {})
        space.modes.sweep(self._typical.upper, known.terms[:1], source=load.modes, weight=-1, store=fixed_v)
        if self._mean is not None:
            self._mean.set_load(load, b_v)
        if not self._iterates_v:
            load.modes[...] = fixed_v
            self._divide(load)
        source = None if self._iterates_v else w.modes
        sums = space.modes.sweep(POISSON, [known.terms[1]], source=source, gather=space.clamped.axes)
        b_q[:] = self._times_alpha(sums, known.closure) / self._face_scale
        return None if self._iterates_v else fixed_v

    def solve(
        self, load: Volume, known: Known, fields: Sequence[str], guess: Data | None
    ) -> tuple[dict[str, Volume], Outcome]:
        space, x = self._space, self.krylov.x
        fixed_v = self._right_hand_side(load, known)
        self._v = load  # f is no longer needed
        warm = guess is not None and self._mean is None
        if guess is not None and warm:
            x_v, x_q = self._split(x)
            x_q[:] = space.on_clamped_faces(guess)
            if self._iterates_v:
                space.sample(guess, space.layout.nodes, load.nodes)
                load.forward()
                x_v[...] = load.modes
                space.faces.put(x_v, {})
        try:
            outcome = self.krylov.solve(warm, subtract=lambda x, b: self._product(x, b, subtract=True))
            volumes = {"u": load}
            # Unless U has overwritten it, the check of the residual has left the transform of V/α at hand.
            if "v" in fields or fixed_v is not None or self._coefficients.has_gamma or outcome == Outcome():
                v, _ = self._expand(x)
                if fixed_v is not None:
                    v.modes[...] += fixed_v
                self._divide(v)
                if "v" in fields:
                    volumes["v"] = Volume(space.layout)
                    volumes["v"].nodes[...] = v.nodes
                    volumes["v"].forward()
            terms = add_terms(space.faces.take(self._w.modes, space.clamped.faces, 1 / 12), known.terms[1])
            space.modes.sweep(POISSON, [terms], source=self._w.modes, store=load.modes)
            if self._mean is not None:
                self._mean.put_back(load)
        finally:
            self._v = None
        return volumes, outcome

    def close(self) -> None:
        self.krylov.close()
        self._inner.close()
