"""From the user's expressions and functions to laws, where they hold the time or the solution."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from ..data.functions import ZERO, Data, symbolic
from ..data.grid import AXES, Face
from ..data.laws import SLOPES, STATE, SYMBOLS, Law, NumericLaw, SymbolicLaw, Timed
from ..data.parser import parse
from ..errors import InputError
from .inputs import Input, Reader
from .tracing import traced

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


class RightHandSide(NamedTuple):
    """f, as the sum of the terms that depend on the place alone, and of the others."""

    fixed: Data
    varying: Law | None


@dataclass(frozen=True)
class LawReader:
    """The reader of the inputs that may hold more than the coordinates. It leaves all others to `read`."""

    read: Reader
    in_time: bool
    duration: float = 1.0

    def datum(self, value: Input | Data, name: str, face: Face | None = None) -> Data:
        """Return an input as data, which may change in time if the problem does."""
        law = self.law(value, name, ["t"] if self.in_time else [])
        return self.read(value, name, face) if law is None else Timed(law)

    def right_hand_side(self, f: Input) -> RightHandSide:
        """Read f, which may be a list of terms."""
        variables = ["u", *SLOPES[: self.read.box.ndim], "laplacian"]
        if self.in_time:
            variables.append("t")
        terms = f if isinstance(f, list | tuple) else [f]
        laws = [self.law(term, "f", variables) for term in terms]
        if all(law is None for law in laws):
            return RightHandSide(self.read(f, "f", loads=True), None)

        fixed = ZERO
        varying: list[Law] = []
        for term, law in zip(terms, laws, strict=True):
            if law is None:
                fixed = fixed + self.read(term, "f", loads=True)
            elif isinstance(law, SymbolicLaw):
                of_place, rest = law.expression.as_independent(*(SYMBOLS[name] for name in variables), as_Add=True)
                fixed = fixed + symbolic(of_place, self.read.box.ndim, "f")
                varying.append(SymbolicLaw(rest, "f"))
            else:
                varying.append(law)
        return RightHandSide(fixed, sum(varying[1:], varying[0]))

    def of_u(self, value: Input, name: str) -> Law:
        """Read a number, or an expression or a function that may hold u and the coordinates."""
        law = self.law(value, name, ["u"])
        if law is not None:
            return law
        coordinates = list(AXES[: self.read.box.ndim])
        if callable(value) and (law := self._function(value, name, coordinates)) is not None:
            return law
        if isinstance(value, str):
            return SymbolicLaw(parse(value, name, self.read.box.ndim, self.read.parameters), name)
        constant = None if callable(value) else self.read(value, name).constant
        if constant is None:
            known = ", ".join(["u", *coordinates])
            raise InputError(f"{name} must be a number, an expression, or a function with arguments among {known}")
        return SymbolicLaw(sympy.Float(constant), name)

    def law(self, value: object, name: str, variables: Collection[str]) -> Law | None:
        """Return the law that an input states, or None if it holds none of `variables`."""
        if isinstance(value, str):
            return self._expression(value, name, variables)
        if callable(value):
            return self._function(value, name, variables)
        return None

    def _expression(self, text: str, name: str, variables: Collection[str]) -> Law | None:
        words = set(_NAME.findall(text))
        used = [variable for variable in variables if variable in words and not self._is_parameter(variable, words)]
        if not used:
            return None
        symbols = {variable: SYMBOLS[variable] for variable in used}
        expression = parse(text, name, self.read.box.ndim, self.read.parameters, symbols)
        return SymbolicLaw(expression, name)

    def _is_parameter(self, variable: str, words: Collection[str]) -> bool:
        """Return whether a parameter has taken this name, in an expression with these words.

        In a steady problem it may differ in letter case, as any name may, unless the expression has both spellings.
        """
        parameters = self.read.parameters
        if variable in parameters:
            return True
        if self.in_time:
            return False
        return any(other.lower() == variable and other not in words for other in parameters)

    def _function(self, function: Callable[..., Any], name: str, variables: Collection[str]) -> Law | None:
        """Return the law of a function whose arguments are named after the coordinates and the variables."""
        try:
            arguments = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):  # a compiled function need not have a signature
            return None
        known = {*AXES[: self.read.box.ndim], *variables}
        named = [item for item in arguments if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY)]
        required = {item.name for item in named if item.default is item.empty}
        # In a steady problem, an argument with a default is the caller's way to bind a value.
        taken = required | {item.name for item in named if self.in_time and item.name in known}
        if not required <= known or taken.isdisjoint(variables):
            return None
        law = NumericLaw(function, frozenset(taken), name, self.duration)
        return traced(law, self.read.box) or law


def holds_state(law: Law | None) -> bool:
    """Return whether there is a law, and it depends on the solution."""
    return law is not None and not law.variables.isdisjoint(STATE)
