"""The errors and the warning that the package raises. The solver raises each on all ranks together."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The problem, the data or an option cannot be used. The command line exits with 2."""


class ShortOfMemory(InputError):
    """The run would not fit."""


class ConvergenceError(RuntimeError):
    """The iteration did not reach its tolerance. The command line exits with 3."""

    def __init__(self, message: str, iterations: int | None = None, residual: float | None = None) -> None:
        super().__init__(message)
        self.iterations, self.residual = iterations, residual


class SingularError(ConvergenceError):
    """The problem has no unique solution: it has a null space, or sits on a resonance."""


class UnheldError(InputError, SingularError):
    """A plate that can move freely. That is bad input, and a singular problem too."""


class AccuracyWarning(UserWarning):
    """The solve went through, but its result may be less accurate than fourth order suggests."""


def unknown(kind: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a word that is not among `choices`, with the nearest one as a suggestion."""
    choices = list(choices)
    nearest = get_close_matches(str(word).lower(), choices, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {str(word)[:60]!r}{hint} (known: {', '.join(choices) or 'none'})")


def choose(kind: str, word: object, choices: Collection[str]) -> str:
    """One of `choices`, written in any letter case."""
    if str(word).strip().lower() not in choices:
        raise unknown(kind, word, choices)
    return str(word).strip().lower()
