"""Load cases and their combinations. Nothing here is collective.

What the plate itself is given acts once, without a factor, in every case and in every combination.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from ..data.functions import Data
from ..data.parser import number
from ..errors import InputError, unknown
from ..report import ENVELOPES
from .inputs import Input

LONGEST_NAME = 60
NOT_IN_NAMES = '/\\,@"'  # a name becomes part of the names of fields, in HDF5, NetCDF and CSV


@dataclass(frozen=True, eq=False)
class LoadCase:
    """Loads that act together, and that a combination multiplies by one factor.

    Give it by name in the `load_cases` of a `Plate`. Creating it is not collective.

    Parameters
    ----------
    load
        A pressure, or a point, line or patch load, or a point moment, or a list of such terms, as for `Plate`.
    gravity
        The acceleration with which the plate's own weight is added to this case.
    temperature_difference
        A datum, as for `Plate`.

    Examples
    --------
    >>> beam = Plate(
    ...     Box(x=(0, 1)),
    ...     rigidity=1,
    ...     load_cases={"dead": LoadCase(load=384), "live": LoadCase(load=768)},
    ...     combinations={"ultimate": {"dead": 1.35, "live": 1.5}},
    ... )
    >>> {name: round(solution.at(0.5), 6) for name, solution in solve(beam, 8).cases.items()}
    {'dead': 1.0, 'live': 2.0, 'ultimate': 4.35}
    """

    load: Input = 0.0
    gravity: float | str = 0.0
    temperature_difference: Input = 0.0


Factors = Mapping[str, float]
"""The factor on each load case of a combination."""


@dataclass(frozen=True)
class LoadCases:
    """The cases and the combinations of a plate, as the solvers see them."""

    right_hand_sides: Mapping[str, Data]
    """The f of each case, and then that of each combination."""
    combinations: Mapping[str, Factors]
    all_loads: Data
    """A right-hand side with all loads of all cases. It is never solved for, but the method and the knots suit it."""
    has_own_loads: bool
    """Whether the plate itself has loads, which are part of each right-hand side."""

    def title(self, name: str) -> str:
        """Return the words for a case or a combination in a message."""
        return f"the combination {name}" if name in self.combinations else f"the load case {name}"

    def is_combined(self, name: str) -> bool:
        """Tell whether this is a case that is part of some combination."""
        return any(factors.get(name) for factors in self.combinations.values())


def given_cases(load_cases: Any) -> dict[str, LoadCase]:
    """Return the cases that the user gave, each as a `LoadCase` or as a dictionary of its arguments."""
    cases = {}
    keys = [item.name for item in fields(LoadCase)]
    for name, case in _by_name(load_cases, "load_cases").items():
        if not isinstance(case, LoadCase | Mapping):
            raise InputError(f"the load case {name} must be a LoadCase(...); got {case!r:.60}")
        if isinstance(case, Mapping):
            for key in case:
                if key not in keys:
                    raise unknown(f"key in the load case {name}:", key, keys)
            case = LoadCase(**case)
        cases[name] = case
    return cases


def read_load_cases(
    own: LoadCase,
    own_f: Data,
    cases: Mapping[str, LoadCase],
    combinations: Any,
    parameters: Mapping[str, float],
    read_load: Callable[[LoadCase, str], Data],
) -> LoadCases | None:
    """Return a plate's cases and combinations, if it has any.

    `own` has the plate's own loads, and `own_f` is their right-hand side. `read_load` returns the load of a named case.
    """
    given_combinations = _by_name(combinations, "combinations")
    if not cases:
        if given_combinations:
            raise InputError("combinations need load_cases to combine")
        return None
    factors = {name: _read_factors(name, given, cases, parameters) for name, given in given_combinations.items()}

    loads = {}
    for name, case in cases.items():
        try:
            loads[name] = read_load(case, name)
        except InputError as error:
            raise InputError(f"in the load case {name}: {error}") from None
    _refuse_double_weight(own, cases, factors, parameters)

    def right_hand_side(of_cases: Factors) -> Data:
        return sum((loads[name] * -factor for name, factor in of_cases.items()), own_f)

    alone = {name: {name: 1.0} for name in cases}
    right_hand_sides = {name: right_hand_side(of_cases) for name, of_cases in (alone | factors).items()}
    # With irrational factors, opposite cases such as summer and winter do not cancel.
    unrelated = {name: math.sqrt(math.pi + index) for index, name in enumerate(cases)}
    return LoadCases(right_hand_sides, factors, right_hand_side(unrelated), has_own_loads=own_f.constant != 0)


def _by_name(value: Any, key: str) -> Mapping[str, Any]:
    """Return a table of cases or of combinations, once its names are seen to suit every format of result file."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table by name; got {value!r:.60}")
    for name in value:
        is_text = isinstance(name, str) and name.isprintable() and name == name.strip()
        if not is_text or not 0 < len(name) <= LONGEST_NAME or set(name) & set(NOT_IN_NAMES):
            raise InputError(
                f"{name!r:.80} cannot be a name in {key}: a name has up to {LONGEST_NAME} characters, no space at "
                f"either end, and none of {' '.join(NOT_IN_NAMES)}"
            )
        if name in ENVELOPES:
            raise InputError(f"{name!r} cannot be a name in {key}, since result files use it for the envelope")
    return value


def _read_factors(name: str, given: Any, cases: Mapping[str, LoadCase], parameters: Mapping[str, float]) -> Factors:
    if name in cases:
        raise InputError(f"{name!r} names both a load case and a combination; rename one")
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"the combination {name} must give load cases their factors, as in {{ own = 1.35 }}")
    for case in given:
        if case not in cases:
            raise unknown(f"load case in the combination {name}:", case, cases)
    return {case: number(factor, f"the factor of {case} in {name}", parameters) for case, factor in given.items()}


def _refuse_double_weight(
    own: LoadCase, cases: Mapping[str, LoadCase], combinations: Mapping[str, Factors], parameters: Mapping[str, float]
) -> None:
    def has_weight(case: LoadCase) -> bool:
        return number(case.gravity, "gravity", parameters) != 0

    with_weight = [name for name, case in cases.items() if has_weight(case)]
    if with_weight and has_weight(own):
        raise InputError(
            f"both the plate and the load case {with_weight[0]} have gravity, so the plate's weight would count "
            "twice. Keep it in the case, where combinations can give it a factor"
        )
    for name, factors in combinations.items():
        counted = [case for case in with_weight if factors.get(case)]
        if len(counted) > 1:
            raise InputError(
                f"the combination {name} would count the plate's weight twice, since both {counted[0]} and "
                f"{counted[1]} have gravity. Keep it in one case, and give that the whole factor"
            )
