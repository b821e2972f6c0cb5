"""The errors and the warning that the package raises. The solver raises each on all ranks together."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Literal

WarningKind = Literal[
    "unresolved",
    "narrow-feature",
    "jump",
    "cut-off-load",
    "mismatched-data",
    "singular-corner",
    "singular-extreme",
    "imitated-curve",
    "resonance",
    "buckled",
    "thick-plate",
    "large-deflection",
    "large-rotation",
    "unused-tension",
    "yielding-support",
    "forces-through-hole",
    "large-reactions",
    "foundation-pulls",
    "map-axes",
    "map-units",
    "map-placement",
    "map-distortion",
    "unit-of-coordinates",
    "not-extrapolated",
    "accuracy-not-reached",
    "loose-tolerance",
    "energy-rise",
    "other",
]
"""The short names of warnings, which programs may rely on. docs/command-line.md says what each one means."""


class InputError(ValueError):
    """The problem, the data or an option cannot be used.

    It is raised on all ranks together, and the command line exits with status 2.

    Examples
    --------
    >>> try:
    ...     Box(x=(1, 0))
    ... except InputError:
    ...     print("refused")
    refused
    """


class ShortOfMemory(InputError):
    """The run would not fit in memory."""


class ConvergenceError(RuntimeError):
    """The iteration did not reach its tolerance.

    It is raised on all ranks together, and the command line exits with status 3.

    Parameters
    ----------
    message
        What failed, and what may cure it.
    iterations
        The steps that were taken, if they are known. It is kept as an attribute.
    residual
        The relative residual that was reached, if it is known. It is kept as an attribute.

    Examples
    --------
    >>> try:
    ...     solve("clamped-cube", 16, options={"ksp_max_it": 2})
    ... except ConvergenceError as error:
    ...     print(error.iterations)
    2
    """

    def __init__(self, message: str, iterations: int | None = None, residual: float | None = None) -> None:
        super().__init__(message)
        self.iterations = iterations
        self.residual = residual


class SingularError(ConvergenceError):
    """The problem has no unique solution: it has a null space, or it sits on a resonance.

    It is raised on all ranks together, and the command line exits with status 3.

    Parameters
    ----------
    message, iterations, residual
        As for `ConvergenceError`.

    Examples
    --------
    >>> try:
    ...     solve(Problem(Box(x=(0, 1)), f=1, boundary="periodic"), 16)
    ... except SingularError:
    ...     print("any constant can be added to u")
    any constant can be added to u
    """


class UnheldError(SingularError, InputError):
    """A plate can move freely. That is bad input, and a singular problem too."""


class AccuracyWarning(UserWarning):
    """The solve went through, but there is a reason to doubt its result.

    It is issued on all ranks together. The report has the same messages in `warnings`, and their kinds in
    `warning_kinds`.

    Parameters
    ----------
    message
        The doubt, and what may cure it. Its words may change from one release to the next.
    kind
        A short name that a program can rely on, such as "unresolved" or "jump". It is kept as an attribute.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", AccuracyWarning)
    ...     solution = solve(Problem(Box(x=(0, 1)), f="sin(60*x)"), 16)
    >>> caught[0].message.kind
    'unresolved'
    """

    def __init__(self, message: str = "", kind: WarningKind = "other") -> None:
        super().__init__(message)
        self.kind = kind


def unknown(kind: str, word: object, choices: Iterable[str]) -> InputError:
    """Return the error for a word that is not among `choices`, with the nearest choice as a suggestion."""
    choices = list(choices)
    nearest = get_close_matches(str(word).lower(), choices, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {str(word)[:60]!r}{hint} (known: {', '.join(choices) or 'none'})")


def choose(kind: str, word: object, choices: Collection[str]) -> str:
    """Return the one of `choices` that `word` names, in any letter case."""
    choice = str(word).strip().lower()
    if choice not in choices:
        raise unknown(kind, word, choices)
    return choice
