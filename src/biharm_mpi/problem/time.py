"""The span of time of a problem, with its start and the times at which it is saved."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from ..data.functions import Data
from ..data.laws import at_time
from ..data.parser import number
from ..data.tables import File
from ..errors import InputError
from ..maps.results import is_netcdf_result
from .inputs import Reader
from .laws import LawReader
from .manufactured import Manufactured
from .statement import Timeline, recorded

DEFAULT_TOLERANCE = 1e-4
# Below the first bound, rounding spoils the estimate of a step's error. Above the second, the estimate means nothing.
TIGHTEST_TOLERANCE = 1e-13
LOOSEST_TOLERANCE = 0.1
MOST_SAVED_TIMES = 100_000  # a larger number is a slip in `every`, which would fill a disk
RESULT_ENDINGS = (".vtkhdf", ".nc", ".nc4")
SAME_TIME = 1e-12  # two times that differ by this share are one, up to rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Time:
    """What makes a problem one in time: its start, its end, and the times at which it is saved.

    A run starts at t = 0, and chooses its own steps. Each number may be an expression in the problem's parameters.
    Creating a `Time` is not collective, and checks nothing: the problem that takes it as `time=` does. Each argument
    is kept as an attribute.

    Parameters
    ----------
    end
        The time at which the run ends.
    initial
        The value of u at t = 0: a datum, as `Problem` describes, a `Solution`, or the path of a result file. It may be
        left out if the problem has an exact solution, or for a flow that starts from rest.
    noise
        Adds to the start a random number between −`noise` and `noise` at each node.
    seed
        A whole number that chooses the noise. The noise depends on it and on the node alone, and not on the ranks.
    every
        The time between saved states. The start and the end are always saved.
    save
        A list of times to save, in place of `every`. Those after the end are left out.
    tolerance
        The error that one step may make, as a share of the size of u.

    Examples
    --------
    A sine wave decays as exp(−t) under u_t = −Δ²u.

    >>> time = Time(initial="sin(x)", end=1, tolerance=1e-7)
    >>> solution = solve(Problem(Box(x=(0, 2 * np.pi)), boundary="periodic", time=time), 16)
    >>> print(f"{solution.report['max_abs_u']:.4f}")
    0.3679
    """

    end: float | str
    initial: Any = None
    noise: float | str = 0.0
    seed: int | str = 0
    every: float | str | None = None
    save: Sequence[float | str] | None = None
    tolerance: float | str = DEFAULT_TOLERANCE


def law_reader(read: Reader, time: Time | None) -> LawReader:
    """Return the reader of the laws of a problem, which is steady if it has no `time`."""
    if time is None:
        return LawReader(read, in_time=False)
    return LawReader(read, in_time=True, duration=_end(time, read))


def _end(time: Time, read: Reader) -> float:
    if not isinstance(time, Time):
        raise InputError(f"time must be a Time, such as Time(initial=0, end=1); got {time!r:.80}")
    end = number(time.end, "time.end", read.parameters)
    if end <= 0:
        raise InputError(f"time.end must be positive, since a run starts at t = 0; got {end:g}")
    return end


def read_time(time: Time, reader: LawReader, exact: Manufactured | None = None) -> Timeline:
    """Check what the user has stated, and return it as the solvers see it."""

    def read(value: object, name: str) -> float:
        return number(value, f"time.{name}", reader.read.parameters)

    end = _end(time, reader.read)
    noise = read(time.noise, "noise")
    if noise < 0:
        raise InputError(f"time.noise cannot be negative; got {noise:g}")
    seed = read(time.seed, "seed")
    if seed < 0 or not seed.is_integer():
        raise InputError(f"time.seed must be a whole number that is not negative; got {time.seed}")
    tolerance = read(time.tolerance, "tolerance")
    if not TIGHTEST_TOLERANCE <= tolerance <= LOOSEST_TOLERANCE:
        raise InputError(f"time.tolerance must lie between {TIGHTEST_TOLERANCE:g} and 0.1; got {tolerance:g}")

    if time.every is not None and time.save is not None:
        raise InputError("give time.every or time.save, not both")
    between: list[float] = []
    if time.every is not None:
        between = _multiples(read(time.every, "every"), end)
    elif time.save is not None:
        listed = time.save if isinstance(time.save, list | tuple | range | np.ndarray) else [time.save]
        between = [read(item, "save") for item in listed]
    return Timeline(_initial(time, reader, exact), noise, int(seed), _saved_times(between, end), tolerance)


def _multiples(every: float, end: float) -> list[float]:
    """Return the multiples of `every` up to the end, without the last digits that make 3 × 0.1 differ from 0.3."""
    if every <= 0:
        raise InputError(f"time.every must be positive; got {every:g}")
    if end / every > MOST_SAVED_TIMES:
        raise InputError(f"time.every = {every:g} would save {end / every:.3g} times; the limit is {MOST_SAVED_TIMES}")
    return [float(f"{count * every:.15g}") for count in range(1, math.floor(end / every) + 1)]


def _saved_times(between: Sequence[float], end: float) -> tuple[float, ...]:
    if min(between, default=0) < 0:
        raise InputError(f"time.save has the time {min(between):g}, but a run starts at t = 0")
    inside = {time for time in between if 0 < time < end * (1 - SAME_TIME)}
    return (0.0, *sorted(inside), end)


def _initial(time: Time, reader: LawReader, exact: Manufactured | None) -> Data:
    if time.initial is None:
        if exact is None:
            raise InputError("time.initial is missing: give u at the start, as in initial = 0")
        return at_time(exact.solution, 0.0)
    if hasattr(time.initial, "report") and hasattr(time.initial, "problem"):
        return _of_solution(time.initial, reader)
    return reader.datum(initial_input(time), "initial")


def initial_input(time: Time | None) -> Any:
    """Return the start as the user gave it, but a result file as a `File` of its u."""
    initial = getattr(time, "initial", None)
    if names_result(initial):
        initial = Path(initial)
    if isinstance(initial, os.PathLike):
        initial = File(initial)
    if isinstance(initial, File) and initial.dataset is None and is_netcdf_result(Path(initial.path)):
        return replace(initial, dataset="u")
    return initial


def names_result(value: object) -> TypeGuard[str]:
    """Return whether a value is a text with the ending of a result file, which no expression has."""
    return isinstance(value, str) and value.lower().endswith(RESULT_ENDINGS)


def _of_solution(solution: Any, reader: LawReader) -> Data:
    """Return the u of an earlier solution, which can be sampled on any grid."""
    if not hasattr(solution, "state"):
        raise InputError("to start from a result file, give its path as initial")
    if solution.problem.statement.box != reader.read.box or solution.problem.statement.shape is not None:
        raise InputError("the solution that is given as initial must cover the same box")
    u: Data = solution.state.u
    if solution.problem.statement.flow is not None:
        u = solution.state.field("u")  # unlike the values at the nodes, it knows how it rises along a periodic axis
    return u


def time_record(time: Time) -> dict[str, Any]:
    """Return what a result file keeps of the times."""
    record = recorded({item.name: getattr(time, item.name) for item in fields(time)})
    if isinstance(time.save, list | tuple | range | np.ndarray):
        record["save"] = [item if isinstance(item, str) else float(item) for item in time.save]
    return record
