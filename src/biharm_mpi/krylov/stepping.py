"""Steps in time under PETSc's TS, for a system B·ẋ = R(t, x) with a shell Jacobian. B is constant, and mostly 1.

The scheme decides what TS is given:

| schemes                     | implicit function  | right-hand side    |
|-----------------------------|--------------------|--------------------|
| implicit, as BDF by default | B·ẋ − R            |                    |
| IMEX                        | ẋ − B⁻¹R_linear    | B⁻¹(R − R_linear)  |
| explicit                    |                    | B⁻¹R               |

The residual of a stiff equation says little about the error. So the KSP is preconditioned from the left, and Newton's
method stops by the preconditioned residual, which is in the units of x.
"""

from __future__ import annotations

import bisect
import ctypes
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..errors import ConvergenceError, InputError
from .callbacks import attempt, holding_errors, must_stop
from .iteration import NO_ABSOLUTE_TOLERANCE
from .options import Options
from .shells import make_shell, release, shell_matrix

EXPLICIT_SCHEMES = ("euler", "rk", "ssp", "glee")
IMEX_SCHEMES = ("arkimex",)
THETA_SCHEMES = ("beuler", "cn", "theta", "alpha")
"""These can adapt their steps, but do so only when asked."""
IMPLICIT_SCHEMES = ("bdf", "rosw", "dirk", *THETA_SCHEMES)
STEP_OPTIONS = ("ts_dt", "ts_time_step")  # PETSc has renamed the first

DEFAULT_ORDER = 3  # of BDF; higher orders take many more steps near an equilibrium, for want of stability

# Newton's method ends once it has lowered the error of its start by the first factor, and the rest is within the second
# share of a step's tolerance. The first guards the slow motions, whose error the preconditioner understates.
NEWTON_REDUCTION = 3e-3
NEWTON_SHARE = 0.1
# A start that is within this share of the tolerance needs no such reduction.
NEGLIGIBLE_SHARE = 1e-4
NEWTON_STEPS = 8
KRYLOV_TOLERANCE = 3e-2
KRYLOV_STEPS = 300
# Fixed steps, and schemes that do not correct a linear solve, have no tolerance to hide an error in.
FIXED_NEWTON_REDUCTION = 1e-9
FIXED_NEWTON_STEPS = 30
TIGHT_KRYLOV_TOLERANCE = 1e-5
ROUNDING = 1e-14  # the relative error of a state that no iteration lowers
STALLED_ROUNDING = 1e-10  # the one that an iteration may stall at, where a function is differentiated numerically

# The basis of GMRES would be most of the memory of a large run. BiCGSTAB has none, and takes a seventh more products.
MOST_ENTRIES_FOR_GMRES = 2**22
RESTART = 40
VECTORS_BESIDE_BASIS = 4  # of GMRES
VECTORS_OF_BICGSTAB = 6
VECTORS_BESIDE_KSP = 19  # those of BDF, of SNES and of the stepper

METHODS_WITH_OUR_TEST = (None, "newtonls", "newtontr")  # the values of -snes_type that take full linear solves in turn

# A state that decays is followed relative to its own size, down to this share of the largest size that it has had.
LEAST_SHARE_OF_PEAK = 1e-10
# A state that is forced, or starts from zero, is followed down to this share of what its forcing can add in a step.
LEAST_SHARE_OF_RESPONSE = 1e-6
FORCING_SAMPLES = 25  # the times at which the forcing is looked at for that
LEAST_TOLERANCE = 1e-80  # for a state that is zero; an error over it must not overflow when it is squared
NEGLIGIBLE_RATE = 1e-120  # counts as zero, as in the far tail of a pulse, since the norms of a KSP would underflow
BLOWN_UP_SIZE = 1e50
HUGE_RATE = 1e60  # stands in for an explicit rate that is not finite, so that TS rejects the step and raises nothing

# A step of this share of the time is accepted whatever its error, which gets a run past a jump in its data.
LEAST_STEP = 1e-13
MOST_LEAST_STEPS = 30  # in a row; no jump needs as many, so the solution is singular
MOST_REJECTIONS = 40  # of one step; each divides it by up to ten
FIRST_STEP_AT_REST = 1e-9  # as a share of the span, where the start gives no scale of time
HORIZON_AT_REST = 1e-6  # the step over which the response of such a start is estimated, as a share of the span
SAME_TIME = 1e-9  # a landmark within this share of another stop would leave a sliver of a step
LANDING_STRETCH = 1.01  # a step may grow by this factor to land on a time, so that no sliver is left

_Reason = PETSc.SNES.ConvergedReason


class Mass(Protocol):
    """The constant matrix B in front of the time derivative. Both methods are collective."""

    def apply(self, x: Array, out: Array) -> None: ...

    def solve(self, b: Array, out: Array) -> None:
        """Write B⁻¹b into `out`, which may be `b`. Only explicit and IMEX schemes need it."""


class Dynamics(Protocol):
    """A system B·ẋ = R(t, x). Arrays hold this rank's `size` entries, and every method is collective.

    The entries are orthonormal, so that their root mean square is that of the function which they stand for. Inputs
    must not be changed. R has a linear part, which holds all that is stiff, and which IMEX schemes take implicitly.
    """

    size: int

    @property
    def mass(self) -> Mass | None:
        """B, or None if it is the identity."""

    def rate(self, time: float, x: Array, out: Array, linear_only: bool = False) -> None:
        """Write R(t, x), or its linear part. Outside R's domain some entry is not finite, on any one rank."""

    def linearise(self, shift: float, linear_only: bool = False) -> None:
        """Make `product` and `precondition` those of shift·B − ∂R/∂x, where `rate` was last evaluated."""

    def product(self, x: Array, out: Array) -> None: ...

    def precondition(self, residual: Array, out: Array) -> None:
        """Apply an approximate inverse of `product`, which is linear in the residual."""

    def magnitude(self, x: Array) -> float:
        """Return the root mean square against which the error of a step counts."""


class StepFailure(ConvergenceError):
    """No step could be taken. The stepper still has the last good state, which is that at `time`."""

    def __init__(self, time: float, cause: str) -> None:
        super().__init__(f"the run ended at t = {time:.10g}: {cause}")
        self.time = time


class Span(NamedTuple):
    """Where a stepper starts and ends, and how it chooses its steps."""

    start: float
    end: float
    tolerance: float
    first_step: float | None = None
    longest_step: float = math.inf
    """It is finite if R depends on the time."""
    landmarks: Sequence[float] = ()
    """Times in order, at which R changes suddenly. Steps that adapt land on each, and so cannot miss the change."""


class Stepper:
    """A TS that owns the state. Every method is collective.

    `steps`, `rejected_steps`, `newton_steps` and `iterations` count the work since the stepper was made.
    """

    def __init__(self, comm: MPI.Comm, options: Options, dynamics: Dynamics, x: Array, span: Span) -> None:
        self._comm = comm
        self._options = options
        self._dynamics = dynamics
        self._span = span
        self.scheme = _chosen_scheme(options)
        self.steps = self.rejected_steps = self.newton_steps = self.iterations = 0
        self._is_imex = self.scheme in IMEX_SCHEMES and not options.any_set("ts_arkimex_fully_implicit")
        self._solves_with_mass = self.scheme not in IMPLICIT_SCHEMES
        self._entries = comm.allreduce(dynamics.size)
        self._work = np.zeros(dynamics.size)
        self._least_size = 0.0
        self._least_steps = 0
        self._has_left_domain = False
        self._is_near_edge = False
        with ExitStack() as cleanup, options.applied(), np.errstate(all="ignore"):
            self._create(x, cleanup)
            self._cleanup = cleanup.pop_all()

    # Setting up

    def _create(self, x: Array, cleanup: ExitStack) -> None:
        jacobian = shell_matrix(self._comm, len(x), self._product)
        self._state, residual = jacobian.createVecs()
        self.ts = ts = PETSc.TS().create(self._comm)
        for item in (jacobian, self._state, residual, ts):
            cleanup.callback(item.destroy)
        cleanup.callback(release, jacobian)
        self._state.array[:] = x

        ts.setOptionsPrefix(self._options.prefix or None)
        ts.setType(self.scheme)
        if self.scheme in EXPLICIT_SCHEMES or self._is_imex:
            ts.setRHSFunction(self._on_right_hand_side, residual if self.scheme in EXPLICIT_SCHEMES else None)
        if self.scheme not in EXPLICIT_SCHEMES:
            ts.setIFunction(self._on_residual, residual)
            ts.setIJacobian(self._on_jacobian, jacobian)
            self._snes = ts.getSNES()
            self._ksp = self._snes.getKSP()
            pc = self._ksp.pc
            for item in (self._snes, self._ksp, pc):
                cleanup.callback(item.destroy)
            make_shell(pc, self._precondition)
            cleanup.callback(release, pc)
        ts.setTime(self._span.start)
        ts.setSolution(self._state)

        self._suggest_defaults()
        with self._options.applied():
            ts.setFromOptions()
            ts.setMaxTime(self._span.end)
            ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)  # `step` lands on times by itself
            ts.setErrorIfStepFails(False)
            ts.setUp()
            self._finish_set_up()
            # Asking marks the option as used. It takes effect only in `close`, after the check for misspelt ones.
            self._is_viewed = PETSc.Options(self._options.prefix or None).hasName("ts_view")
        ts.restartStep()
        # BDF accepts no state that is not finite. Any other scheme may, so the state before its step is kept.
        self._previous = None if self.interpolates else np.array(x)

    def _suggest_defaults(self) -> None:
        options = self._options
        if options.any_set("ts_max_time", "ts_init_time", "ts_time_span", "ts_eval_times"):
            raise InputError("the times of a run are those of its [time] table; set time.end or time.save instead")
        has_step = options.any_set(*STEP_OPTIONS)
        if self.scheme in THETA_SCHEMES and not has_step:
            options.suggest("", ts_adapt_type="basic")
        relative = 0 if options.any_set("ts_atol") else self._span.tolerance
        options.suggest("", ts_rtol=relative, ts_atol=0, ts_bdf_order=DEFAULT_ORDER)
        if self.scheme in EXPLICIT_SCHEMES:
            return
        options.require_no_matrix()
        options.require_newton()
        if options.any_set("snes_atol"):  # A step that SNES accepted as it is would leave the state where it was.
            options.suggest("", snes_force_iteration=True)
        options.suggest("", ksp_atol=NO_ABSOLUTE_TOLERANCE, ksp_max_it=KRYLOV_STEPS)
        if _prefers_bicgstab(options, self._entries):
            options.suggest("", ksp_type="bcgs")
        else:
            options.suggest("", ksp_gmres_restart=RESTART)
        if options.value("snes_type") in (None, "newtonls") and self.scheme != "rosw":
            options.suggest("", snes_linesearch_type="basic")

    def _finish_set_up(self) -> None:
        """Make the choices that depend on whether the steps adapt, which only TS knows."""
        ts, options = self.ts, self._options
        self.is_adaptive = _adapts(ts)
        self._relative_tolerance, self._absolute_tolerance = ts.getTolerances()
        self._least_step, longest_step = ts.getStepLimits()
        self._longest_step = longest_step
        if self.is_adaptive and not options.any_set("ts_adapt_dt_max"):
            self._longest_step = max(self._span.longest_step, 2 * self._least_step)
        if not options.any_set("ts_max_reject", "ts_max_step_rejections"):
            ts.setMaxStepRejections(MOST_REJECTIONS)
        if not options.any_set("ts_max_snes_failures"):
            ts.setMaxSNESFailures(-1 if self.is_adaptive else 1)
        if self.scheme not in EXPLICIT_SCHEMES:
            self._set_up_newton()

        is_step_given = options.any_set(*STEP_OPTIONS)
        if not self.is_adaptive and not is_step_given:
            raise InputError(f"with these options {self.scheme} does not adapt its steps, so give one with -ts_dt")
        if self.is_adaptive and self._span.first_step is not None:
            ts.setTimeStep(self._span.first_step)
        elif not is_step_given:
            ts.setTimeStep(self._first_step())
        elif self.is_adaptive and self.scheme in THETA_SCHEMES:  # These accept their first step whatever its error.
            ts.setTimeStep(min(ts.getTimeStep(), self._first_step()))
        if not 0 < ts.getTimeStep() < math.inf:
            raise InputError(f"-ts_dt must be positive; got {ts.getTimeStep():g}")
        self._first_step_size = ts.getTimeStep()
        if self.is_adaptive:
            self._least_size = LEAST_SHARE_OF_RESPONSE * self._response_to_forcing()

    def _response_to_forcing(self) -> float:
        """Return the size that the state could gain in one long step, where its own size may be no guide to that."""
        span = self._span
        if span.longest_step < math.inf:
            step = span.longest_step
            times = np.linspace(span.start, span.end, FORCING_SAMPLES).tolist()
            times += span.landmarks[:FORCING_SAMPLES]
        elif self._dynamics.magnitude(self.x) == 0:
            step = HORIZON_AT_REST * (span.end - span.start)
            times = [span.start]
        else:
            return 0.0
        sizes = [0.0]
        rate = np.empty_like(self._work)
        for time in times:
            self._dynamics.rate(time, self.x, rate)
            if NEGLIGIBLE_RATE < self._root_mean_square(rate) < math.inf:
                self._dynamics.linearise(1 / step, linear_only=True)
                self._dynamics.precondition(rate, self._work)
                sizes.append(self._root_mean_square(self._work))
        return max(sizes)

    def _set_up_newton(self) -> None:
        snes, options = self._snes, self._options
        self._krylov_atol = self._ksp.atol
        corrects_solves = self.is_adaptive and snes.getType() != "ksponly"
        if not options.any_set("ksp_rtol"):
            self._ksp.setTolerances(rtol=KRYLOV_TOLERANCE if corrects_solves else TIGHT_KRYLOV_TOLERANCE)
        # Without our Jacobian the preconditioner never learns the step, so PETSc's own test and limits must serve.
        if options.value("snes_type") not in METHODS_WITH_OUR_TEST or options.value("snes_mf") is not None:
            return
        if not options.any_set("snes_max_it"):
            snes.setTolerances(max_it=NEWTON_STEPS if self.is_adaptive else FIXED_NEWTON_STEPS)
        has_own_test = options.any_set("snes_rtol", "snes_atol", "snes_stol", "snes_convergence_test")
        if snes.getType() != "ksponly" and not has_own_test:
            snes.setConvergenceTest(self._on_newton_step)

    def _first_step(self) -> float:
        """Return a step in which the state changes by so little that a scheme of first order meets the tolerance."""
        span = self._span
        self._explicit_rate(span.start, self.x, self._work)
        speed = self._root_mean_square(self._work)
        size = self._dynamics.magnitude(self.x)
        at_rest = FIRST_STEP_AT_REST * (span.end - span.start)
        if not (size > 0 and 0 < speed < math.inf):
            return at_rest
        return min(math.sqrt(span.tolerance) * size / speed, math.sqrt(span.tolerance) * (span.end - span.start)) / 4

    # Stepping

    @property
    def time(self) -> float:
        return float(self.ts.getTime())

    @property
    def step_size(self) -> float:
        """The size of the next step."""
        return float(self.ts.getTimeStep())

    @property
    def x(self) -> Array:
        """This rank's entries of the state, as a view that must not be changed."""
        return self._state.array_r

    @property
    def interpolates(self) -> bool:
        """Whether `state_at` serves any time in the last step. If not, steps must land on the times that are needed.

        Once a trial step has left R's domain, the state is so near its edge that an interpolated one might too.
        """
        return self.scheme == "bdf" and not self._is_near_edge

    @property
    def allowed_error(self) -> float:
        """The root mean square error that the last step was allowed."""
        return float(self.ts.getTolerances()[1])

    def state_at(self, time: float) -> Array:
        """Return the state at a time within the last step. It is a view, which the next call or step overwrites."""
        if time == self.time:
            return self.x
        work = PETSc.Vec().createWithArray(self._work, size=self._state.getSizes(), comm=self._comm)
        self.ts.interpolate(time, work)
        work.destroy()
        return self._work

    def step(self, limit: float) -> None:
        """Take one step, which does not go beyond the time `limit`, or raise `StepFailure`."""
        ts = self.ts
        start = self.time
        wanted = min(self.step_size, self._longest_step)
        if self.steps >= ts.getMaxSteps():
            raise StepFailure(start, f"it has taken the {self.steps} steps that -ts_max_steps allows")
        limit = self._next_stop(limit)
        is_landing = start + LANDING_STRETCH * wanted >= limit
        ts.setTimeStep(limit - start if is_landing else wanted)
        least_step = LEAST_STEP * max(start, self._first_step_size)
        ts.setStepLimits(max(least_step, self._least_step), max(self._longest_step, 2 * least_step))
        self._set_tolerance()
        if self._previous is not None:
            self._previous[:] = self.x
        self._has_left_domain = False

        with self._options.applied(), holding_errors(self._comm), np.errstate(all="ignore"):
            if self.steps == 0:
                ts.monitor(0, start, self._state)
            ts.step()
        self._count_work()
        self._is_near_edge |= self._has_left_domain
        self._require_sound_step(start, least_step)
        self.steps += 1

        if is_landing and math.isclose(self.time, limit, rel_tol=1e-14):
            ts.setTime(limit)
            self._resume_after_landing(wanted, taken=limit - start)
        with self._options.applied(), holding_errors(self._comm):
            ts.monitor(self.steps, self.time, self._state)

    def _resume_after_landing(self, wanted: float, taken: float) -> None:
        """Go back to the step that was cut short for the landing alone. BDF would not bear so sudden a change."""
        if not self.is_adaptive:
            self.ts.setTimeStep(wanted)
        elif self.scheme != "bdf" and self.step_size >= taken:
            self.ts.setTimeStep(max(wanted, self.step_size))

    def _next_stop(self, limit: float) -> float:
        """Return the next landmark if it lies before `limit`, and otherwise `limit`."""
        landmarks = self._span.landmarks
        index = bisect.bisect_right(landmarks, self.time * (1 + SAME_TIME))
        if self.is_adaptive and index < len(landmarks) and landmarks[index] < limit * (1 - SAME_TIME):
            return landmarks[index]
        return limit

    def _set_tolerance(self) -> None:
        """Measure the error against the size of the whole state. TS would measure each entry against itself."""
        size = self._dynamics.magnitude(self.x)
        self._least_size = max(self._least_size, LEAST_SHARE_OF_PEAK * size)
        size = max(size, self._least_size)
        rounding = ROUNDING * self._root_mean_square(self.x)
        allowed = self._absolute_tolerance + self._relative_tolerance * size
        self.ts.setTolerances(rtol=0.0, atol=max(allowed, rounding, LEAST_TOLERANCE))
        if self.scheme not in EXPLICIT_SCHEMES:
            # With a larger -ksp_atol, the KSP would not make the corrections that Newton's method waits for.
            negligible = NEGLIGIBLE_SHARE * allowed if self.is_adaptive else rounding
            self._ksp.setTolerances(atol=min(self._krylov_atol, negligible * math.sqrt(self._entries) / 2))

    def _count_work(self) -> None:
        self.rejected_steps = self.ts.getStepRejections()
        self.newton_steps = self.ts.getSNESIterations()
        self.iterations = self.ts.getKSPIterations()

    def _require_sound_step(self, start: float, least_step: float) -> None:
        """Raise `StepFailure` if the step from the time `start` has failed, with the last good state restored."""
        if self.ts.getConvergedReason() < 0:
            cause = self._cause_of_failure()
        elif not self._root_mean_square(self.x) < BLOWN_UP_SIZE or (self._has_left_domain and not self.is_adaptive):
            cause = "the solution has blown up"
            if not self.is_adaptive:
                cause += ", or the fixed step is too long for the scheme to be stable"
        else:
            is_least = self.is_adaptive and self.time - start <= 2 * least_step
            self._least_steps = self._least_steps + 1 if is_least else 0
            if self._least_steps < MOST_LEAST_STEPS:
                return
            cause = f"the step has fallen to {self.time - start:.1e}, so the solution blows up or becomes singular"
        if self._previous is not None:
            self._state.array[:] = self._previous
            self.ts.setTime(start)
        raise StepFailure(self.time, cause)

    def _cause_of_failure(self) -> str:
        if self._has_left_domain:
            cause = "the solution reaches a pole, leaves the range in which the equation is defined, or blows up"
        elif self.scheme not in EXPLICIT_SCHEMES and self._snes.getConvergedReason() < 0:
            names = {value: name for name, value in vars(_Reason).items() if name.startswith("DIVERGED")}
            cause = f"Newton's method fails ({names.get(self._snes.getConvergedReason(), 'it diverges')})"
        else:
            cause = "no step meets the tolerance"
        if self.is_adaptive:
            return f"{cause}, however short the step"
        return f"{cause}; the fixed step may be too long"

    def _root_mean_square(self, values: Array) -> float:
        total = np.array(np.vdot(values, values))
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return math.sqrt(total / self._entries)

    def record(self) -> dict[str, Any]:
        """Return the scheme and all options that were given, for a result file. This call is not collective."""
        return {"ts_type": self.scheme, "petsc": self._options.given | PETSc.Options().getAll()}

    def close(self) -> None:
        if self._is_viewed:
            with self._options.applied():
                self.ts.viewFromOptions("-ts_view")
        self._cleanup.close()

    # The system, in the form that the scheme needs

    def _explicit_rate(self, time: float, x: Array, out: Array, linear_only: bool = False) -> None:
        self._dynamics.rate(time, x, out, linear_only)
        if self._dynamics.mass is not None and NEGLIGIBLE_RATE < self._root_mean_square(out) < math.inf:
            self._dynamics.mass.solve(out, out)

    def _right_hand_side(self, time: float, x: Array, out: Array) -> None:
        self._explicit_rate(time, x, out)
        if self._is_imex:
            self._explicit_rate(time, x, self._work, linear_only=True)
            out -= self._work
        if not self._root_mean_square(out) < HUGE_RATE:
            self._has_left_domain = True
            out[:] = HUGE_RATE

    def _residual(self, time: float, x: Array, x_dot: Array, out: Array) -> None:
        mass = self._dynamics.mass
        if mass is None or self._solves_with_mass:
            self._explicit_rate(time, x, out, self._is_imex)
            np.subtract(x_dot, out, out=out)
        else:
            self._dynamics.rate(time, x, out)
            mass.apply(x_dot, self._work)
            np.subtract(self._work, out, out=out)
        size = self._root_mean_square(out)
        if not math.isfinite(size):
            self._has_left_domain = True
            out[:] = math.inf
        elif size <= NEGLIGIBLE_RATE:
            out[:] = 0

    def _product(self, x: Array, out: Array) -> None:
        self._dynamics.product(x, out)
        if self._dynamics.mass is not None and self._solves_with_mass:
            self._dynamics.mass.solve(out, out)

    def _precondition(self, residual: Array, out: Array) -> None:
        if self._dynamics.mass is not None and self._solves_with_mass:
            weighted = np.empty_like(residual)
            self._dynamics.mass.apply(residual, weighted)
            residual = weighted
        self._dynamics.precondition(residual, out)

    def _newton_verdict(self, snes: PETSc.SNES, step: int) -> int:
        """Decide by the preconditioned residual whether Newton's method has converged.

        It always takes one step, unless the residual is zero. The KSP of that step measures the error of the start.
        """
        residual, _ = snes.getFunction()
        if step == 0:
            return int(_Reason.CONVERGED_FNORM_ABS if residual.norm() == 0 else _Reason.CONVERGED_ITERATING)
        self._precondition(residual.array_r, self._work)
        error = self._root_mean_square(self._work)
        if step == 1:
            self._first_change = self._root_mean_square(snes.getSolutionUpdate().array_r)
            self._last_error = self._first_change
            self._size_of_iterate = self._root_mean_square(snes.getSolution().array_r)
        has_stalled = error > self._last_error / 2
        has_grown = not error < 2 * self._last_error
        self._last_error = error

        is_at_rounding = has_stalled and error <= STALLED_ROUNDING * self._size_of_iterate
        if error <= self._enough() or is_at_rounding:
            return int(_Reason.CONVERGED_FNORM_RELATIVE)
        if has_grown and self.is_adaptive:
            return int(_Reason.DIVERGED_DTOL)
        return int(_Reason.DIVERGED_MAX_IT if step >= snes.max_it else _Reason.CONVERGED_ITERATING)

    def _enough(self) -> float:
        """Return the error at which Newton's method may stop."""
        tightest = max(FIXED_NEWTON_REDUCTION * self._first_change, ROUNDING * self._size_of_iterate)
        if not self.is_adaptive:
            return tightest
        allowed = self.allowed_error
        reduced = min(NEWTON_REDUCTION * self._first_change, NEWTON_SHARE * allowed)
        return max(reduced, NEGLIGIBLE_SHARE * allowed, tightest)

    # PETSc's callbacks

    def _on_right_hand_side(self, _: PETSc.TS, time: float, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._evaluate(lambda: self._right_hand_side(time, x.array_r, out.array_w), out)

    def _on_residual(self, _: PETSc.TS, time: float, x: PETSc.Vec, x_dot: PETSc.Vec, out: PETSc.Vec) -> None:
        self._evaluate(lambda: self._residual(time, x.array_r, x_dot.array_r, out.array_w), out)

    def _evaluate(self, action: Callable[[], None], out: PETSc.Vec) -> None:
        """After an error or an interrupt, a function of zero lets the step end at once."""
        if must_stop(self._comm) or not attempt(action):
            out.set(0.0)

    def _on_jacobian(self, *arguments: Any) -> None:
        *_, shift, jacobian, pmat = arguments
        attempt(lambda: self._dynamics.linearise(shift, self._is_imex))
        pmat.assemble()
        if jacobian != pmat:
            jacobian.assemble()

    def _on_newton_step(self, snes: PETSc.SNES, step: int, _: tuple[float, float, float]) -> int:
        verdicts = []
        attempt(lambda: verdicts.append(self._newton_verdict(snes, step)))
        return verdicts[0] if verdicts else int(_Reason.CONVERGED_ITS)


def _chosen_scheme(options: Options) -> str:
    scheme = options.value("ts_type") or "bdf"
    known = (*IMPLICIT_SCHEMES, *IMEX_SCHEMES, *EXPLICIT_SCHEMES)
    if scheme not in known:
        raise InputError(f"-ts_type {scheme} cannot run these problems; choose one of {', '.join(known)}")
    return scheme


def _adapts(ts: PETSc.TS) -> bool:
    """Return whether a TS adapts its steps. petsc4py does not wrap these two functions, but is linked to them."""
    library = ctypes.CDLL(PETSc.__file__)
    adapt = ctypes.c_void_p()
    name = ctypes.c_char_p()
    library.TSGetAdapt(ctypes.c_void_p(ts.handle), ctypes.byref(adapt))
    library.TSAdaptGetType(adapt, ctypes.byref(name))
    return name.value != b"none"


def _prefers_bicgstab(options: Options, entries: int) -> bool:
    return entries > MOST_ENTRIES_FOR_GMRES and not options.any_set("ksp_type", "ksp_gmres_")


def vectors_of_run(options: Options, entries: int) -> int:
    """Return about how many vectors a stepper holds, for a state with so many entries over all ranks."""
    if _prefers_bicgstab(options, entries) or options.value("ksp_type") == "bcgs":
        return VECTORS_BESIDE_KSP + VECTORS_OF_BICGSTAB
    given = options.value("ksp_gmres_restart") or ""
    restart = int(given) if given.isdigit() else RESTART
    return VECTORS_BESIDE_KSP + VECTORS_BESIDE_BASIS + restart
