"""Continuation: a parameter rises from 0 to 1, in steps that are as long as Newton's method can take."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..data.grid import Array
from .newton import NoRoot, Root

# A stage that took at most so many of Newton's steps was easy, and the next one is longer by this factor.
EASY_STEPS = 5
GROWTH = 2.0
# A stage that fails is shortened by this factor. While none has succeeded there is no scale yet, so by more.
SHRINKAGE = 0.5
FIRST_SHRINKAGE = 0.3
# The last stage may be longer by this factor, so that no sliver is left for another.
LAST_STRETCH = 1.2
# The path ends once a stage is shorter than this share of the parameter, which so is known to about two digits.
LEAST_SHARE = 5e-3
# Or once it is shorter than this, or once so many stages have been tried.
LEAST_STEP = 1e-9
MAX_STAGES = 200


class Path(NamedTuple):
    """How far a continuation got. The counts include the stages that failed."""

    parameter: float
    """The largest value with an accepted solution. It is exactly 1 if the path is complete."""
    x: Array
    """The solution at that value."""
    stages: int
    """The number of values at which a solution was accepted."""
    steps: int
    iterations: int
    change: float
    """The relative size of the last correction of `x`."""
    failure: NoRoot | None = None
    """Why the last stage of an incomplete path failed. It is None if that stage's solution was rejected."""

    @property
    def is_complete(self) -> bool:
        return self.parameter == 1


def follow(
    solve_at: Callable[[float, Array], Root],
    start: Array,
    *,
    accept: Callable[[float, Array], bool] | None = None,
    first_step: float = 1.0,
    longest_step: float = 1.0,
    extrapolate: bool = False,
    least_share: float = LEAST_SHARE,
) -> Path:
    """Follow the solution `start` from the parameter 0 towards 1. It is collective if the callbacks are.

    `solve_at(parameter, guess)` returns a root, or raises `NoRoot`. `accept(parameter, x)` is called straight after it,
    and may reject the root, as for being unstable. The guess is the last solution, or with `extrapolate` it lies on
    the line through the last two. An incomplete path raises nothing, since only the caller can say what it means.
    """
    path = Path(parameter=0.0, x=start, stages=0, steps=0, iterations=0, change=0.0)
    slope: Array | float = 0.0
    step = min(first_step, longest_step)
    has_just_failed = False
    for _ in range(MAX_STAGES):
        parameter = _next_parameter(path.parameter, step)
        step = parameter - path.parameter
        path, root = _try_stage(path, solve_at, parameter, path.x + step * slope)
        if root is None or (accept is not None and not accept(parameter, root.x)):
            step *= SHRINKAGE if path.stages else FIRST_SHRINKAGE
            has_just_failed = True
            if step < max(LEAST_STEP, least_share * path.parameter):
                break
            continue

        if extrapolate:
            slope = (root.x - path.x) / step
        path = path._replace(parameter=parameter, x=root.x, stages=path.stages + 1, change=root.change)
        if path.is_complete:
            break
        is_first = path.stages == 1
        if root.steps <= EASY_STEPS and (is_first or not has_just_failed):
            step = min(GROWTH * step, longest_step)
        has_just_failed = False
    return path


def _next_parameter(reached: float, step: float) -> float:
    """Return the end of the next stage."""
    if reached + LAST_STRETCH * step >= 1:
        return 1.0
    return reached + step


def _try_stage(
    path: Path, solve_at: Callable[[float, Array], Root], parameter: float, guess: Array
) -> tuple[Path, Root | None]:
    """Return the path with the work of one more stage counted, and the root if one was found."""
    try:
        root = solve_at(parameter, guess)
    except NoRoot as failure:
        iterations = path.iterations + (failure.iterations or 0)
        return path._replace(steps=path.steps + failure.steps, iterations=iterations, failure=failure), None
    return path._replace(
        steps=path.steps + root.steps, iterations=path.iterations + root.iterations, failure=None
    ), root
