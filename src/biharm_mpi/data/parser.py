"""Text to SymPy, through an allow-list on Python's syntax tree. No text is ever evaluated."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from ..errors import InputError, unknown
from .grid import AXES
from .text import plain_mathematics

MAX_LENGTH = 4000
MAX_NESTING = 32
MAX_EXPONENT = 1000

COORDINATES = sympy.symbols("x y z", real=True)
CONSTANTS = {"pi": math.pi, "e": math.e}

# After a number. One that is a single letter may as well be a parameter that was forgotten, if a * comes before it.
_UNIT = re.compile(
    r"(?<![\w.])[\d.]+(?:[eE][-+]?\d+)?(?:\s*\*\s*(?=\w\w)|\s?)"
    r"((?i:[hkmg]?pa|[km]?nm?|[kcmµμ]?m|m?bar|[kp]si|psf|kips?|lbf?|kg|ft|in|inch))(?![A-Za-z_(])"
)


def _step(argument: sympy.Expr) -> sympy.Expr:
    return sympy.Heaviside(argument, sympy.S.Half)


_UNARY = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign"]
FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], int]] = {name: (getattr(sympy, name), 1) for name in _UNARY} | {
    "abs": (sympy.Abs, 1),
    "ln": (sympy.log, 1),
    "step": (_step, 1),
    "atan2": (sympy.atan2, 2),
    "min": (lambda a, b: sympy.Min(a, b, evaluate=False), 2),
    "max": (lambda a, b: sympy.Max(a, b, evaluate=False), 2),
}


def parse(text: str, name: str, ndim: int = 0, parameters: Mapping[str, float] | None = None) -> sympy.Expr:
    """The expression in `text`, in the first `ndim` coordinates. `name` says what it is for, in messages."""
    try:
        return _Translator(ndim, parameters or {}).translate(_syntax_tree(text), 0)
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(f"{name} = {shown!r}: {_about_units(text, parameters or {}) or error}") from None


def _about_units(text: str, parameters: Mapping[str, float]) -> str | None:
    known = {name.lower() for name in parameters}
    units = [unit for unit in _UNIT.findall(text[:MAX_LENGTH]) if unit.lower() not in known]
    if not units:
        return None
    return (
        f"a number takes no unit, such as {units[0]}. Give all values in one system of units: "
        "in SI, 10 kPa is 10e3, and 5 mm is 5e-3"
    )


def number(value: object, name: str, parameters: Mapping[str, float] | None = None) -> float:
    """A finite number, given as such or as text such as "2*pi"."""
    if isinstance(value, str):
        return float(parse(value, name, 0, parameters))
    try:
        result = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number; got {str(value)[:60]}")
    return result


def _syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters; the limit is {MAX_LENGTH}")
    source = " ".join(plain_mathematics(text).replace("^", "**").split())
    if stray := re.search(r"[^\w\s.,+\-*/()<>=]", source):
        raise InputError(f"the character {stray[0]!r} has no meaning in an expression")
    depth = 0
    for bracket in re.findall(r"[()]", source):
        depth += 1 if bracket == "(" else -1
        if depth > MAX_NESTING:
            raise InputError(f"it is nested more than {MAX_NESTING} deep")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"it is nested more than {MAX_NESTING} deep") from None
    except (SyntaxError, ValueError):
        implied = re.search(r"[\d)] ?[A-Za-z(]|\w \w", source)
        hint = "; write products with *" if implied else "; the brackets do not match" if depth else ""
        raise InputError(f"this is not a valid expression{hint}") from None


class _Translator:
    def __init__(self, ndim: int, parameters: Mapping[str, float]) -> None:
        self.names = {name: sympy.Float(value) for name, value in {**CONSTANTS, **parameters}.items()}
        self.names |= dict(zip(AXES[:ndim], COORDINATES, strict=False))

    def translate(self, node: ast.expr, depth: int) -> sympy.Expr:
        if depth > MAX_NESTING:
            raise InputError(f"it is nested more than {MAX_NESTING} deep")
        try:
            return _checked(self._translate(node, depth + 1))
        except (ZeroDivisionError, OverflowError):
            raise InputError("a part of it is not a finite real number") from None

    def _translate(self, node: ast.expr, depth: int) -> sympy.Expr:
        match node:
            # Every number is a float, so that no power can grow into a huge exact integer.
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return sympy.Float(float(value))
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self.translate(operand, depth) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return sympy.Add(*self._chain(node, ast.Add, ast.Sub, lambda term: -term, depth))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return sympy.Mul(*self._chain(node, ast.Mult, ast.Div, lambda factor: 1 / factor, depth))
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return _power(self.translate(base, depth), self.translate(exponent, depth))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _ORDER for op in ops):
                sides = [self.translate(side, depth) for side in (left, *rest)]
                steps = [_step(_ORDER[type(op)] * (b - a)) for op, a, b in zip(ops, sides, sides[1:], strict=False)]
                return sympy.Mul(*steps)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self.translate(argument, depth) for argument in arguments])
            case ast.Tuple():
                raise InputError("a comma only separates the arguments of a function; write decimals with a point")
        raise InputError("only numbers, names, + - * / ^ < > and calls of known functions are allowed")

    def _chain(self, node: Any, join: type, undo: type, inverse: Callable, depth: int) -> list[sympy.Expr]:
        """The operands of a + b − c + …, which is long but not deep."""
        operands = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, (join, undo)):
            operand = self.translate(node.right, depth)
            operands.append(_checked(inverse(operand)) if isinstance(node.op, undo) else operand)
            node = node.left
        return [*operands, self.translate(node, depth)]

    def _name(self, name: str) -> sympy.Expr:
        if name in self.names:
            return self.names[name]
        # An undefined E is far more likely a forgotten Young's modulus than Euler's number.
        alike = [known for known in self.names if known.lower() == name.lower() and known != "e"]
        if len(alike) == 1:
            return self.names[alike[0]]
        raise unknown("name", name, self.names)

    def _call(self, name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
        if name.lower() not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS)
        function, count = FUNCTIONS[name.lower()]
        if len(arguments) != count:
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}; write decimals with a point")
        try:
            return function(*arguments)
        except (ValueError, TypeError):
            raise InputError(f"an argument of {name} is not a real number") from None


_ORDER = {ast.Lt: 1, ast.LtE: 1, ast.Gt: -1, ast.GtE: -1}


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_Number:
        if abs(exponent) > MAX_EXPONENT:
            raise InputError(f"it has a power of {float(exponent):g}; the limit is {MAX_EXPONENT}")
        if float(2 * exponent).is_integer():
            exponent = sympy.Rational(int(2 * exponent), 2)
    return base**exponent


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """Fold a constant to a float, and refuse what double precision cannot hold."""
    if not expression.free_symbols:
        expression = expression.evalf()
    for part in (expression, *expression.args):
        if not part.free_symbols and not (part.is_extended_real and math.isfinite(float(part))):
            raise InputError("a part of it is not a finite real number")
        if part.is_Pow and part.exp.is_Number and abs(part.exp) > MAX_EXPONENT:
            raise InputError(f"it has a power of {float(part.exp):g}; the limit is {MAX_EXPONENT}")
    return expression
