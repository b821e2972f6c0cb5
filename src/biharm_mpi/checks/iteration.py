"""Whether PETSc's options have ended an iteration too early."""

from __future__ import annotations

from ..errors import AccuracyWarning

LOOSE_ERROR = 1e-3  # no default leaves this much, and it shows in the printed digits
# The relative error of u over the relative residual, at most, in a problem that is well conditioned. A residual of 1
# leaves a clamped strip simply supported, which makes its deflection five times as large.
USUAL_MAGNIFICATION = 10


def loose_warnings(residual: float, magnification: float = 1.0, solver: str = "the solver") -> list[AccuracyWarning]:
    """Return a warning if a relative residual, which reaches u so magnified, may leave a visible error."""
    if residual * magnification <= LOOSE_ERROR:
        return []
    message = (
        f"the options stopped {solver} at a relative residual of {residual:.1e}, which may leave a visible error; "
        "tighten their tolerances, or leave them out"
    )
    return [AccuracyWarning(message, kind="loose-tolerance")]
