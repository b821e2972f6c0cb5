"""The general equation u_t = −Δ(αΔu) + βΔu − γu − f, as an ordinary differential equation for the modes of u.

The scheme's two equations are solved in turn, with c = β/α:

    M(V/α) = LU,        M U_t = M(cV − γU − f) − LV.

On a clamped face Δu is the closure, an explicit function of U. Both stencils reach the faces, and what they take from
there are the face terms: r₁ in the first equation, and r₀ in the second. On a face u_t is the time derivative of the
data. Constant coefficients act in the modes. All that varies is summed at the nodes, and transformed together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ...checks.resolution import length_warnings
from ...checks.steps import jump_warnings, step_warnings
from ...data.functions import Data
from ...data.grid import Array, End, Grid
from ...discretisation import Answer, Settings
from ...errors import AccuracyWarning
from ...krylov.iteration import Outcome
from ...parallel.collective import together
from ...problem.statement import Statement
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import Response, multiplier
from ..space.coefficients import Coefficient, SampledCoefficients
from ..space.ends import average_jumps, correct_ends
from .faces import FacesNow, MovingFaces
from .inverse import ConstantInverse
from .reaction import Reaction
from .setup import answer_of, open_space, run_bytes
from .spectrum import Spectrum

OVER_MU = Response((0.0, 1.0), (0.0, 0.0), (0.0, 0.0, 1.0))
"""The response r₀/μ."""
LEAST_FIELDS = 4  # k², the transform of f, and two work volumes


class GeneralEquation:
    """See `Evolution`. A steady problem uses it too, with a shift of zero."""

    mass = None

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        self._statement = statement
        self._settings = settings
        with ExitStack() as cleanup:
            self._space = space = open_space(statement, grid, settings, self.memory(statement, grid, settings), cleanup)
            self.sample = space.sample
            self._spectrum = Spectrum(space, exact=_takes_exact_symbol(statement, grid))
            self._inverse = ConstantInverse(space, self._spectrum, settings.options)
            cleanup.callback(self._inverse.close)
            self._coefficients = SampledCoefficients(statement, self.sample)
            self._faces = MovingFaces(statement, space)
            self._u = space.new_volume()
            self._v = space.new_volume()
            self._reaction = self._reaction_of(statement)
            self.set_load(statement.f)
            self._cleanup = cleanup.pop_all()
        self.size = self._spectrum.size
        self.strength = 1.0
        """A factor of f, by which a steady problem is approached."""
        self._shift = 0.0
        self._is_linear_only = False

    def _reaction_of(self, statement: Statement) -> Reaction | None:
        if statement.varying_f is None:
            return None
        is_alpha_constant = self._coefficients.inverse_alpha.values is None
        reaction = Reaction(statement.varying_f, self.sample, has_even_laplacian=is_alpha_constant)
        self._inverse_alpha = self._coefficients.inverse_alpha.factor
        if reaction.needs_laplacian and not is_alpha_constant and self.sample.grid.faces(End.MIRROR):
            # The scheme's own values are amended beside a mirror.
            self._inverse_alpha = 1 / self.sample(self._coefficients.alpha, self.sample.own)
        return reaction

    def set_load(self, f: Data) -> None:
        """Take the terms of f that depend on the place alone, and find the warnings that the data call for."""
        statement, sample, volume = self._statement, self.sample, self._u
        jumps = dict(self._coefficients.jumps)
        if self._reaction is not None and self._reaction.jump is not None:
            jumps["f"] = self._reaction.jump
        self._load: Array | None = None
        if f.constant != 0:
            averaged, jump = average_jumps(sample, f, volume.nodes)
            correct_ends(sample, averaged, volume.nodes, smooth=jump is None)
            if jump is not None:
                jumps["f"] = jump
            volume.forward()
            self._load = np.array(volume.modes).reshape(-1)
            self._add_terms(OVER_MU, [self._faces_of(volume.modes, 1 / 12)], self._load)
            self._spectrum.clear_faces(self._load)
        self.warnings: list[AccuracyWarning] = jump_warnings(statement, jumps)
        if not self._settings.is_auxiliary:
            self.warnings += step_warnings(statement, sample)
        self.is_rough = bool(self.warnings)
        if statement.time is None:
            self.warnings += length_warnings(sample.grid, *self._coefficients.extremes)

    # The state

    def start(self, time: float, u: Array) -> Array:
        """See `Evolution.start`."""
        self._u.nodes[...] = u
        x = self._spectrum.to_state(self._u)
        if self._reaction is not None and self._statement.time is not None:
            terms = self.begin_at(x, time)
            with together(self.sample.comm):
                rule = "f must be finite at the start"
                self.sample.refuse(terms, self.sample.own, lambda values: ~np.isfinite(values), rule)
        return x

    def answer(self, time: float, x: Array, fields: Sequence[str]) -> Answer:
        """See `Evolution.answer`."""
        faces = self._faces.at(time)
        found = {"u": np.array(self._spectrum.to_nodes(x, self._u))}
        if "v" in fields:
            found["v"] = np.array(self._v_at_nodes(x, *self._lower_terms(x, faces)))
        for name, values in found.items():
            faces.impose(name, values)
        answer = answer_of(self._spectrum, self.sample, found, self._settings, Outcome())
        answer.warnings = list(self.warnings)
        answer.rough = self.is_rough
        return answer

    def begin_at(self, x: Array, time: float = 0.0) -> Array:
        """Let later states stay on this one's side of the poles of f. Return a view of the terms at the nodes."""
        assert self._reaction is not None
        self._reaction.forget_sides()
        faces = self._faces.at(time)
        with np.errstate(all="ignore"):
            self._nodal_terms(x, self._lower_terms(x, faces), faces, time)
        return self._u.nodes

    @property
    def missing_gamma(self) -> float:
        """A γ as stiff as the longest wave, if the linear terms alone leave the mean of u free, and otherwise zero."""
        if not self._spectrum.has_mean or self._coefficients.has_gamma:
            return 0.0
        return self._coefficients.lowest_eigenvalue**2 / self._coefficients.inverse_alpha.mean

    def energy(self, time: float, x: Array) -> None:
        """The general equation need not have an energy."""

    def magnitude(self, x: Array) -> float:
        return self._spectrum.magnitude(x)

    def smoothing_rate(self, wavenumber: float) -> float:
        """See `Evolution.smoothing_rate`."""
        return wavenumber**4 / self._coefficients.inverse_alpha.most

    # The equation

    def rate(self, time: float, x: Array, out: Array, linear_only: bool = False) -> None:
        """See `Dynamics.rate`. The linear part is all but the terms of f that vary."""
        self._apply(x, out, self._faces.at(time), time, with_reaction=not linear_only)
        if self._load is not None:
            self._spectrum.combine((-1.0, 0.0, 0.0), out, (-self.strength, 0.0), self._load, out)
        else:
            np.negative(out, out=out)

    def linearise(self, shift: float, linear_only: bool = False) -> None:
        """See `Dynamics.linearise`."""
        self._shift = shift
        self._is_linear_only = linear_only
        coefficients = self._coefficients
        alpha = 1 / math.sqrt(coefficients.inverse_alpha.least * coefficients.inverse_alpha.most)
        beta = alpha * coefficients.c.mean
        gamma = coefficients.gamma.mean
        if self._reaction is not None and not linear_only:
            self._reaction.linearise()
            slopes = self._reaction.slopes
            if "u" in slopes:
                gamma += self.strength * self._spectrum.average(slopes["u"])
            if "laplacian" in slopes:
                beta -= self.strength * self._spectrum.average(slopes["laplacian"])
        self._inverse.set(alpha, beta, self._definite_gamma(alpha, beta, gamma + shift))

    def _definite_gamma(self, alpha: float, beta: float, gamma: float) -> float:
        """Return γ, or else a larger one with which αk⁴ + βk² + γ stays well above zero."""
        least = beta**2 / (4 * alpha) if beta < 0 else 0.0
        margin = max(abs(gamma - least), self._shift / 2)
        if self._shift == 0 and gamma <= least and not self._spectrum.has_mean and beta >= 0:
            return 0.0
        if margin == 0 and (least > 0 or self._spectrum.has_mean):
            margin = alpha * self._coefficients.lowest_eigenvalue**2
        return least + margin

    def product(self, x: Array, out: Array) -> None:
        self._apply(x, out, None, 0.0, with_reaction=not self._is_linear_only, shift=self._shift)

    def precondition(self, residual: Array, out: Array) -> None:
        self._inverse(residual, out)

    def _apply(
        self, x: Array, out: Array, faces: FacesNow | None, time: float, with_reaction: bool, shift: float = 0.0
    ) -> None:
        """Write shift·u + Δ(αΔu) − βΔu + γu + f, without f's fixed terms. With no `faces`, write its linearisation."""
        spectrum, coefficients = self._spectrum, self._coefficients
        lower, on_clamped = self._lower_terms(x, faces)
        upper = {} if faces is None else faces.upper
        c = _constant_part(coefficients.c)
        gamma = shift + _constant_part(coefficients.gamma)
        is_alpha_constant = coefficients.inverse_alpha.values is None
        alpha = 1 / coefficients.inverse_alpha.mean if is_alpha_constant else 0.0
        symbol = (gamma, alpha * c, alpha)

        if self._nodal_terms(x, (lower, on_clamped), faces, time, with_reaction):
            spectrum.transform_and_combine(symbol, x, (1.0, 0.0), self._u, out)
            upper = add_terms(upper, self._faces_of(self._u.modes, -1 / 12))
        else:
            spectrum.multiply(symbol, x, out)

        if is_alpha_constant:
            q = {axis: alpha * term for axis, term in on_clamped.items()}
        else:
            spectrum.transform_and_combine((1.0, 0.0, 0.0), out, (-c, -1.0), self._v, out)
            q = self._space.faces.take(self._v.modes, self._space.clamped.faces, 1.0)
        of_q = {axis: (c / 12 - self._space.modes.coupling(axis)) * term for axis, term in q.items()}
        # With a constant α, V has not been formed, and r₁ reaches the second equation through it.
        response = Response((0.0, -1.0), (-alpha, alpha * c), (0.0, 0.0, 1.0))
        self._add_terms(response, [add_terms(upper, of_q), lower], out)
        spectrum.clear_faces(out)

    def _lower_terms(self, x: Array, faces: FacesNow | None) -> tuple[FaceTerms, FaceTerms]:
        """Return r₁, and the face terms of Δu on the clamped faces, which is the closure."""
        space = self._space
        lower = {} if faces is None else faces.lower
        if not space.clamped.axes:
            return lower, {}
        self._v.modes[...] = x.reshape(self._spectrum.shape)  # the sweep takes no array that is locked
        closure = np.zeros(space.clamped.size)
        sums = space.modes.sweep(multiplier(0, 1), source=self._v.modes, gather=space.clamped.axes)
        space.clamped.total(sums, closure)
        if faces is not None:
            closure += faces.closure
        on_clamped = space.clamped.terms(closure)
        return add_terms(lower, {axis: term / 12 for axis, term in on_clamped.items()}), on_clamped

    def _v_at_nodes(self, x: Array, lower: FaceTerms, on_clamped: FaceTerms) -> Array:
        """Put V in its volume, with Q on the clamped faces, and zero where the data give V."""
        volume = self._v
        self._spectrum.multiply((0.0, -1.0, 0.0), x, volume.modes)
        self._add_terms(Response((0.0, -1.0), (0.0, 0.0), (0.0, 0.0, 1.0)), [lower], volume.modes)
        self._space.faces.put(volume.modes, on_clamped)
        volume.backward()
        return np.divide(volume.nodes, self._coefficients.inverse_alpha.factor, out=volume.nodes)

    def _nodal_terms(
        self,
        x: Array,
        lower_terms: tuple[FaceTerms, FaceTerms],
        faces: FacesNow | None,
        time: float,
        with_reaction: bool = True,
    ) -> bool:
        """Put all that varies of γU − cV + f in the volume of u, and return whether there is any such term.

        If α varies, V is left in its own volume.
        """
        c, gamma = self._coefficients.c.values, self._coefficients.gamma.values
        reaction = self._acting_reaction(is_linearised=faces is None) if with_reaction else None
        needs_laplacian = reaction is not None and reaction.needs_laplacian
        if needs_laplacian or c is not None or self._coefficients.inverse_alpha.values is not None:
            self._v_at_nodes(x, *lower_terms)
        if gamma is not None or (reaction is not None and reaction.needs_u):
            self._spectrum.to_nodes(x, self._u)
        u, v = self._u.nodes, self._v.nodes

        # The data's share of these terms is in r₀, so they are formed before the boundary values are imposed.
        terms = []
        if gamma is not None:
            terms.append(gamma * u)
        if c is not None:
            terms.append(-c * v)
        if reaction is not None:
            self._react(reaction, faces, time)
        elif terms:
            u[...] = 0
        for term in terms:
            u += term
        return reaction is not None or bool(terms)

    def _acting_reaction(self, is_linearised: bool) -> Reaction | None:
        """Return the terms of f that vary, unless they hold no u and so drop out of the linearisation."""
        if self._reaction is None or (is_linearised and not self._reaction.slopes):
            return None
        return self._reaction

    def _react(self, reaction: Reaction, faces: FacesNow | None, time: float) -> None:
        """Replace u in its volume by the terms of f that vary, or with no `faces` by their linearisation."""
        fields = {"u": self._u.nodes}
        if reaction.needs_laplacian:
            fields["laplacian"] = np.array(self._v.nodes)
            if faces is not None:
                faces.impose("v", fields["laplacian"])
            fields["laplacian"] *= self._inverse_alpha
        if faces is None:
            reaction.product(fields, fields["u"])
        else:
            faces.impose("u", fields["u"])
            reaction.evaluate(time, fields, fields["u"])
        if self.strength != 1:
            fields["u"] *= self.strength

    def _faces_of(self, modes: Array, factor: float) -> FaceTerms:
        return self._space.faces.take(modes, self._space.grid.faces(), factor)

    def _add_terms(self, response: Response, terms: Sequence[FaceTerms], out: Array) -> None:
        if any(terms):
            self._space.modes.sweep(response, terms, add=out.reshape(self._spectrum.shape))

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        coefficients = (statement.alpha, statement.beta, statement.gamma)
        fields = LEAST_FIELDS + 2 * sum(item.constant is None for item in coefficients)
        if statement.clamped:
            fields += 1
        if statement.varying_f is not None:
            # Each variable is kept with the law's slope, and all but u need a temporary.
            fields += sum(2 if name == "u" else 3 for name in statement.varying_f.state)
        return run_bytes(grid, settings, fields)


def _takes_exact_symbol(statement: Statement, grid: Grid) -> bool:
    """Return whether the Laplacian's own symbol serves, in place of the compact one.

    A steady problem keeps the compact symbol, whose error extrapolation knows. So does an α that varies in a box with
    mirrors, since its correction there restores fourth order for that symbol alone.
    """
    if statement.time is None or grid.faces():
        return False
    return statement.alpha.constant is not None or not grid.faces(End.MIRROR)


def _constant_part(coefficient: Coefficient) -> float:
    """Return a coefficient if it is constant, and zero if it is applied at the nodes."""
    return float(coefficient.mean) if coefficient.values is None else 0.0
