"""Variable coefficients: one Krylov loop on (V, Q), preconditioned by the solver for constant coefficients.

U = L⁻¹M(V/α) is eliminated. With typical constants c₀ and γ₀, and K = L − c₀M + γ₀ML⁻¹M, the equations are

    K⁻¹ [(L − c₀M) V − M((c − c₀) V − γU) + M f] = 0            (Q − α·closure(U)) / symbol = 0,

both in the units of v. V is kept in the modes; a product takes it to the nodes once, and two fields back.
Where c is constant and γ = 0, the first equation gives V from Q directly, and only Q is iterated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..parallel.layout import Volume
from ..parallel.memory import require_memory
from ..parallel.profiling import event
from ..problem.data import Data
from ..problem.grid import Array, shape_of
from ..scheme.modes import FaceTerms, add_terms
from ..scheme.response import POISSON, Response
from .boundary import Known
from .coefficients import SampledCoefficients
from .cost import restart_length
from .discretisation import Discretisation
from .krylov import Krylov, Outcome, shell_matrix
from .mean_mode import MeanMode
from .method import on_clamped_faces
from .options import Options
from .schur import Schur

FLEXIBLE = ("fbcgs", "fbcgsr", "fgmres", "gcr", "fcg", "pipefgmres", "pipegcr", "richardson")
INNER = 1e-2  # the tolerance of the Schur block under a flexible outer method


class Coupled:
    name = "coupled"

    def __init__(
        self, discretisation: Discretisation, coefficients: SampledCoefficients, options: Options, tolerance: float
    ) -> None:
        self._d = d = discretisation
        self._coefficients, self._typical = coefficients, coefficients.typical()
        self._schur = Schur(d, self._typical, keep_resonant=False)
        if coefficients.c.values is not None:
            coefficients.c.values[...] -= self._typical.c  # in place: nothing else reads the values
        self._excess = coefficients.c.mean - self._typical.c if coefficients.c.values is None else coefficients.c.values
        self._iterates_v = coefficients.has_gamma or isinstance(self._excess, np.ndarray) or self._excess != 0
        self._volume_size = int(np.prod(shape_of(d.layout.modes))) * self._iterates_v
        self._mean = None if d.grid.faces() else MeanMode(d, coefficients, self._typical)
        self._alpha_on_faces = {
            axis: np.concatenate(
                [d.faces.at_nodes(d.problem._alpha, f) for f in d.clamped.faces if f.axis == axis], axis
            )
            for axis in d.clamped.axes
            if coefficients.inverse_alpha.values is not None
        }
        self._v: Volume | None = None
        self._w = Volume(d.layout)

        if (chosen := options.value("pc_type")) not in (None, "none", "python"):
            raise InputError(
                f"-pc_type {chosen} needs an assembled matrix, and with variable coefficients the outer system has "
                f"none; choose the preconditioner of its Schur block with -{options.prefix}schur_pc_type {chosen}"
            )
        # BiCGSTAB needs few volume vectors, but can diverge on a hard problem, where GMRES cannot.
        lean = self._iterates_v and coefficients.mild
        restart = restart_length(self._iterates_v, d.grid.shape)
        if self._iterates_v and not lean and options.value("ksp_type") is None:
            require_memory(d.comm, 8 * d.layout.capacity * (2 * min(restart, 30) + 6))
        options.suggest("", ksp_type="fbcgs" if lean else "fgmres", ksp_rtol=tolerance, ksp_max_it=1000)
        options.suggest("", ksp_gmres_restart=restart)
        options.suggest_refinement("")
        flexible = options.value("ksp_type") in (None, *FLEXIBLE)
        self._inner = self._schur.krylov(options, "schur_", INNER if flexible else 1e-13)
        assert self._inner.scale is not None
        # A face's residual counts as much as that of a volume with the same mean square.
        self._face_scale = self._inner.scale / max(d.grid.intervals) ** 0.5
        try:
            matrix = shell_matrix(d.comm, self._volume_size + d.clamped.size, self._product)
            self.krylov = Krylov(d.comm, options, "", matrix, self._precondition)
        except BaseException:
            self._inner.close()
            raise

    def _split(self, x: Array) -> tuple[Array, Array]:
        v = x[: self._volume_size]
        return (v.reshape(shape_of(self._d.layout.modes)) if self._iterates_v else v), x[self._volume_size :]

    def _expand(self, x: Array) -> tuple[Volume, list[FaceTerms]]:
        """V in the modes, carrying Q on its faces, and the face terms of Q."""
        d, (v_modes, q) = self._d, self._split(x)
        self._v = v = self._v or Volume(d.layout)
        on_faces = d.clamped.terms(q)
        drive = self._schur.drive(on_faces)
        if self._iterates_v:
            v.modes[...] = v_modes
        else:
            d.modes.sweep(self._typical.upper, drive, store=v.modes)
        d.faces.put(v.modes, on_faces)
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
        return self._d.faces.take(w.modes, self._d.clamped.faces, 1 / 12)

    def _times_alpha(self, sums: FaceTerms, known: Array | float = 0.0) -> Array:
        """α·closure(U) from the ranks' parts of the sum over interior nodes."""
        d, closure = self._d, np.empty(self._d.clamped.size)
        d.clamped.total(sums, closure)
        closure += known
        if not self._alpha_on_faces:
            return np.divide(closure, self._coefficients.inverse_alpha.mean)
        stacks = d.clamped.to_faces(closure)
        scaled = {axis: d.faces.scaled(stacks[axis], axis, alpha) for axis, alpha in self._alpha_on_faces.items()}
        sides = d.clamped.sides
        return d.clamped.from_faces({f: scaled[f.axis][sides[f.axis].index(f.side)] for f in d.clamped.faces})

    def _foundation(self) -> Array:
        """γU at the nodes, from the transform of U in `_w`."""
        u = self._w
        self._d.faces.put(u.modes, {})
        if self._mean is not None:
            self._mean.put_back(u)
        u.backward()
        return np.multiply(u.nodes, self._coefficients.gamma.factor, out=u.nodes)

    def _product(self, x: Array, out: Array, subtract: bool = False) -> None:
        with event("CoupledProduct"):
            d, has_gamma, sign = self._d, self._coefficients.has_gamma, -1.0 if subtract else 1.0
            (v_modes, q), (out_v, out_q) = self._split(x), self._split(out)
            v, drive = self._expand(x)
            w_terms = self._divide(v)
            u = self._w.modes if has_gamma else None
            sums = d.modes.sweep(POISSON, [w_terms], source=self._w.modes, store=u, gather=d.clamped.axes)
            out_q[:] = (out_q if subtract else 0) + sign * (q - self._times_alpha(sums)) / self._face_scale
            if not self._iterates_v:
                return

            v.nodes[...] *= self._excess
            if has_gamma:
                v.nodes[...] -= self._foundation()
            v.forward()
            terms = add_terms(drive[0], d.faces.take(v.modes, d.clamped.faces, 1 / 12))
            if subtract:
                out_v -= v_modes
            else:
                out_v[...] = v_modes
            determinant = self._typical.determinant
            d.modes.sweep(Response((-sign, 0.0), (0.0, 0.0), determinant), [terms], source=v.modes, add=out_v)
            if self._typical.gamma:  # K⁻¹(L − c₀M) is short of the identity by γ₀μ²/determinant
                v_part = Response((0.0, -sign * self._typical.gamma), (0.0, 0.0), determinant)
                d.modes.sweep(v_part, source=np.array(v_modes), add=out_v)
            if self._mean is not None:
                self._mean.add_equation(v, out_v, sign)

    def _precondition(self, residual: Array, out: Array) -> None:
        """The inverse for the typical constants, by block elimination."""
        d, (residual_v, residual_q), (out_v, out_q) = self._d, self._split(residual), self._split(out)
        out_v[...] = residual_v
        if not d.clamped.axes:
            return
        b = self._inner.b
        b[:] = 0
        if self._iterates_v:
            d.clamped.total(d.modes.sweep(POISSON, source=out_v, gather=d.clamped.axes), b)
        b += residual_q * self._face_scale
        self._inner.iterate()
        out_q[:] = self._inner.x
        if self._iterates_v:
            d.modes.sweep(self._typical.upper, self._schur.drive(d.clamped.terms(out_q)), add=out_v)

    def _right_hand_side(self, load: Volume, known: Known) -> Array | None:
        """Fill in b. If V is not iterated, return the transform of its part that does not depend on Q."""
        d, (b_v, b_q), w = self._d, self._split(self.krylov.b), self._w
        if self._coefficients.has_gamma and known.terms[1]:
            d.modes.sweep(POISSON, [known.terms[1]], store=w.modes)
            self._foundation()
            w.forward()
            load.modes[...] += w.modes
        fixed_v = b_v if self._iterates_v else np.zeros_like(load.modes)
        d.faces.put(fixed_v, {})
        d.modes.sweep(self._typical.upper, known.terms[:1], source=load.modes, weight=-1, store=fixed_v)
        if self._mean is not None:
            self._mean.set_load(load, b_v)
        if not self._iterates_v:
            load.modes[...] = fixed_v
            self._divide(load)
        source = None if self._iterates_v else w.modes
        sums = d.modes.sweep(POISSON, [known.terms[1]], source=source, gather=d.clamped.axes)
        b_q[:] = self._times_alpha(sums, known.closure) / self._face_scale
        return None if self._iterates_v else fixed_v

    def solve(
        self, load: Volume, known: Known, fields: Sequence[str], guess: Data | None
    ) -> tuple[dict[str, Volume], Outcome]:
        d, x = self._d, self.krylov.x
        fixed_v = self._right_hand_side(load, known)
        self._v = load  # f is no longer needed
        warm = guess is not None and self._mean is None
        if guess is not None and warm:
            x_v, x_q = self._split(x)
            x_q[:] = on_clamped_faces(d, guess)
            if self._iterates_v:
                d.sample(guess, d.layout.nodes, load.nodes)
                load.forward()
                x_v[...] = load.modes
                d.faces.put(x_v, {})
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
                    volumes["v"] = Volume(d.layout)
                    volumes["v"].nodes[...] = v.nodes
                    volumes["v"].forward()
            terms = add_terms(d.faces.take(self._w.modes, d.clamped.faces, 1 / 12), known.terms[1])
            d.modes.sweep(POISSON, [terms], source=self._w.modes, store=load.modes)
            if self._mean is not None:
                self._mean.put_back(load)
        finally:
            self._v = None
        return volumes, outcome

    def close(self) -> None:
        self.krylov.close()
        self._inner.close()
