"""The way of a nonlinear plate from no load to its whole load, through stable states."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...data.grid import Array
from ...discretisation import Settings
from ...errors import AccuracyWarning, ConvergenceError, InputError
from ...krylov.continuation import Path, follow
from ...krylov.iteration import Outcome, Stalled
from ...krylov.newton import NoRoot, Root
from ...krylov.refinement import ROUNDING_CHANGE, relative_change
from ..equilibrium import Equilibrium, find_equilibrium, foundation_force
from ..nonlinear import STAGE_TOLERANCE, FieldEquations, newton_for_stages, step_weights
from .descent import Descent
from .response import Response

# Newton's tolerance at the whole load. One more step follows, in which the supports and the reactions are settled.
LAST_TOLERANCE = 1e-7
# That step is repeated if it changes u by more than this, since it leaves about the square of its change.
SETTLED_CHANGE = 3e-5
MOST_SETTLING_STEPS = 8
# Each product with a stretched plate's tangent includes a solve for the membrane. On cut cells the rounding of that
# solve has been seen to leave corrections of 3e-7, so those that stall below this are accepted.
ROUNDING_WITH_MEMBRANE = 3e-6
# The tolerance of the linear systems in Newton's method. A tighter one saves no step.
LINEAR_TOLERANCE = 1e-4
# The border of the contact moves by about one flexural length in a step, so a wide raft may need many.
MOST_CONTACT_STEPS = 300

# A compression that buckles the flat plate rises in steps of at most this share, so that no branch is jumped.
LONGEST_BUCKLING_STEP = 0.1
# The load at which the plate loses its stability is found to this share of itself.
CRITICAL_LOAD_SHARE = 0.01
# The search for the next stable state is made at this many times that load, where the old one is clearly unstable.
OVERLOAD = 1.05
# A plate that buckles more often than this is wrinkling, and has many stable states.
MOST_ESCAPES = 6

BUCKLES_WHERE_LIFTED = (
    "the plate has buckled: where it has lifted off the foundation, its compression is above the buckling load, so it "
    "has no stable deflection. With large_deflection the plate is followed beyond buckling"
)


class Loaded(NamedTuple):
    """The plate under its whole load, and the work that it took."""

    state: Equilibrium
    newton_steps: int
    load_steps: int
    warnings: list[AccuracyWarning]


class _Equations(FieldEquations):
    """Equations whose linear systems are solved loosely, unless the user has set their tolerance."""

    linear_tolerance: float | None = None

    def solve(self, b: Array, tolerance: float | None) -> tuple[Array, int]:
        """A tangent may be singular, so a stall is no reason to give up. A limit that the user has set is one."""
        try:
            return super().solve(b, tolerance or self.linear_tolerance)
        except ConvergenceError as error:
            if self.solver.is_steered:
                raise
            raise Stalled(str(error), error.iterations) from None


class Loading:
    """One load on a nonlinear plate. Every call is collective.

    `load` and `given` are slabs, as for `find_equilibrium`. A factor from 0 to 1 multiplies both. The tension acts in
    full from the start, unless `raises_tension` says that the factor multiplies it too.
    """

    def __init__(
        self, response: Response, settings: Settings, load: Array, given: Array | None, raises_tension: bool
    ) -> None:
        self._response = response
        self._system = system = response.system
        self._settings = settings
        self._load = load
        self._given = given
        self._raises_tension = raises_tension
        self._weights = step_weights(system.space, system.quadrature)
        self._newton = newton_for_stages(settings, self._weights)
        if response.lifts_off:  # the steps of a contact need not shrink
            self._newton = replace(self._newton, must_contract=False, max_steps=MOST_CONTACT_STEPS)
        self._unloaded = np.zeros(system.space.numbering.size)

        self._reached = 0.0
        """The largest factor with a stable state so far."""
        self._settlement = self._unloaded
        """The unknowns of the linear plate under `given` alone."""
        self._linear_deflection = self._unloaded
        """The unknowns of the linear plate under `load` alone."""
        self._newton_steps = 0
        self._load_steps = 0
        self._iterations = 0
        self._critical_factors: list[float] = []

    def run(self) -> Loaded:
        """Return the stable equilibrium under the whole load, or raise an error that says how far the load got."""
        x = self._press_on_foundation() if self._response.coupling is None else self._raise_load()
        state = self._settled(self._equations(1.0).slab(x))
        state = state._replace(outcome=Outcome(self._iterations, state.outcome.residual))
        return Loaded(state, self._newton_steps, self._load_steps, self._buckling_warnings())

    def _equations(self, factor: float) -> FieldEquations:
        system = self._system
        springs = system.springs
        prestress = factor if self._raises_tension else 1.0

        def residual(u: Array) -> Array:
            forces = self._response.forces(u, prestress) - factor * self._load
            return springs.add_forces(springs.own_stiffness * (springs.gaps(u) - factor * springs.own_rest), forces)

        tangent = partial(self._response.tangent, prestress=prestress)
        given = 0.0 if self._given is None else factor * self._given
        equations = _Equations(system.space, system.solver, residual, tangent, given)
        if not self._settings.options.any_set("ksp_rtol"):
            equations.linear_tolerance = LINEAR_TOLERANCE
        return equations

    def _descent(self, factor: float) -> Descent:
        return Descent(self._response, self._equations(factor), self._weights)

    def _root(self, factor: float, start: Array) -> Root:
        """Run Newton's method, and count its work."""
        tolerance = LAST_TOLERANCE if factor == 1 else STAGE_TOLERANCE
        try:
            root = self._newton.solve(self._equations(factor), start, tolerance)
        except NoRoot as failure:
            self._newton_steps += failure.steps
            self._iterations += failure.iterations or 0
            raise
        self._newton_steps += root.steps
        self._iterations += root.iterations
        return root

    def _accept(self, factor: float, x: Array) -> bool:
        """Tell whether a root is stable, and if so count it as reached. The solver is left with its tangent."""
        self._equations(factor).linearise(x)
        if self._response.instability() is not None:
            return False
        self._reached = factor
        self._load_steps += 1
        return True

    @property
    def _has_users_limit(self) -> bool:
        """Whether the user has limited Newton's steps, so that a failure must be reported and not got round."""
        return self._settings.options.any_set("snes_max_it")

    # Lift-off alone

    def _press_on_foundation(self) -> Array:
        """The deflection is proportional to the load, so load steps would gain nothing."""
        try:
            x = self._root(1.0, self._unloaded).x
        except NoRoot:
            if self._has_users_limit:
                raise
            rest = self._descent(1.0).to_rest(self._unloaded)
            if rest.x is None and rest.was_unstable:
                raise InputError(BUCKLES_WHERE_LIFTED) from None
            if rest.x is None:
                raise
            x = self._root(1.0, rest.x).x
        if not self._accept(1.0, x):
            raise InputError(BUCKLES_WHERE_LIFTED)
        return x

    # Large deflection

    def _raise_load(self) -> Array:
        self._solve_linear_plate()
        x = self._unloaded
        for escapes in range(MOST_ESCAPES + 1):
            path = self._follow(x)
            if path.is_complete:
                return path.x
            escaped = self._escape(path) if escapes < MOST_ESCAPES else None
            if escaped is None:
                break
            if self._reached == 1:
                return escaped
            x = escaped
        raise ConvergenceError(self._describe_stop(path), self._iterations)

    def _solve_linear_plate(self) -> None:
        """Find the two linear deflections from which the stages are started."""
        system = self._system
        space = system.space
        flat = np.zeros(space.shape)
        system.solver.set_operator(self._response.tangent(flat, 0.0 if self._raises_tension else 1.0))
        self._linear_deflection, _ = system.invert(space.unknowns(self._load), LINEAR_TOLERANCE)
        if self._given is not None or system.springs.has_rest:
            settled = find_equilibrium(system, flat, self._given)
            self._settlement = space.unknowns(settled.u) / space.unknowns(np.ones(space.shape))

    def _follow(self, start: Array) -> Path:
        """Follow the stable state from the factor that has been reached. The path's parameter covers the rest."""
        first = self._reached

        def factor_at(parameter: float) -> float:
            return 1.0 if parameter == 1 else first + parameter * (1 - first)

        def solve_at(parameter: float, last: Array) -> Root:
            self._settings.progress(f"{factor_at(parameter):.1%} of the load")
            return self._root(factor_at(parameter), self._guess(factor_at(parameter), last))

        return follow(
            solve_at,
            start,
            accept=lambda parameter, x: self._accept(factor_at(parameter), x),
            longest_step=LONGEST_BUCKLING_STEP if self._raises_tension or first > 0 else 1.0,
            least_share=CRITICAL_LOAD_SHARE,
        )

    def _guess(self, factor: float, last: Array) -> Array:
        """Keep the shape of the last state, or at first the linear one, and give it the size with the least energy.

        A stretched plate is far stiffer than the linear one, so Newton's method would overshoot from a smaller size.
        """
        shape = last - self._reached * self._settlement
        start = factor * self._settlement + shape
        if self._reached == 0:
            shape = factor * self._linear_deflection
        lowest = self._descent(factor).lowest_along(start, shape)
        return start if lowest is None else lowest

    def _escape(self, path: Path) -> Array | None:
        """Return the stable state into which the plate falls a little beyond the end of a path, if it finds one."""
        if self._reached == 0 or (path.failure is not None and self._has_users_limit):
            return None
        critical = self._reached
        factor = min(OVERLOAD * critical, 1.0)
        self._settings.progress(f"seeking a stable state at {factor:.1%} of the load")
        rest = self._descent(factor).to_rest(path.x + (factor - critical) * self._settlement)
        if rest.was_unstable:
            self._critical_factors.append(critical)
        if rest.x is None:
            return None
        try:
            x = self._root(factor, rest.x).x
        except NoRoot:
            return None
        return x if self._accept(factor, x) else None

    @property
    def _what_rises(self) -> str:
        return "the load and the in-plane forces" if self._raises_tension else "the load"

    def _describe_stop(self, path: Path) -> str:
        reached = f"{self._reached:.1%}"
        if self._critical_factors:
            return (
                f"not converged: the plate buckles or snaps at {self._critical_factors[0]:.1%} of {self._what_rises}, "
                f"and no stable state was found beyond {reached}"
            )
        cause = "the plate is not stable" if path.failure is None else f"Newton's method fails ({path.failure.cause})"
        return f"not converged: the solver reached {reached} of {self._what_rises}, and beyond that {cause}"

    def _buckling_warnings(self) -> list[AccuracyWarning]:
        if not self._critical_factors:
            return []
        shares = " and ".join(f"{factor:.0%}" for factor in self._critical_factors)
        message = (
            f"the plate buckles or snaps at about {shares} of {self._what_rises}. The result is the stable state that "
            "it falls into, but a real plate's imperfections may lead to another, such as the mirror image"
        )
        return [AccuracyWarning(message, kind="buckled")]

    # The last step

    def _settled(self, u: Array) -> Equilibrium:
        """Take Newton's last step as a linear problem. The solver must have the tangent at the slab u.

        The corrections of that problem close the gaps of rigid supports, and balance the reactions.
        """
        system = self._system
        response = self._response
        weights = system.norm_weights
        rounding = ROUNDING_CHANGE if response.coupling is None else ROUNDING_WITH_MEMBRANE
        for _ in range(MOST_SETTLING_STEPS):
            load = self._load + system.plate_forces(u) - response.forces(u, 1.0)
            state = find_equilibrium(system, load, self._given, rounding)
            self._newton_steps += 1
            self._iterations += state.outcome.iterations
            change = relative_change(system.space.comm, weights * (state.u - u), weights * state.u)
            if change <= max(SETTLED_CHANGE, state.outcome.residual):
                return state._replace(foundation_force=foundation_force(system, response.foundation(u), state.u))
            u = state.u
            system.solver.set_operator(response.tangent(u, 1.0))
            if response.instability() is not None:
                raise ConvergenceError("not converged: the plate loses its stability just at the whole load")
        raise ConvergenceError(
            f"not converged: Newton's last step still changes u by {change:.1e}", self._iterations, change
        )
