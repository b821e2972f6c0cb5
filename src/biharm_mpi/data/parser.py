"""Text to SymPy, through an allow-list on Python's syntax tree. No text is ever evaluated."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import sympy

from ..errors import InputError, unknown
from .grid import AXES
from .text import plain_mathematics

# These limits are beyond what a person writes, and bound the time and the recursion that a text can cost SymPy.
MAX_LENGTH = 4000  # characters
MAX_NESTING = 32
MAX_EXPONENT = 1000

MAX_QUOTED = 60  # characters of the input that a message repeats

COORDINATES = sympy.symbols("x y z", real=True)
CONSTANTS = {"pi": math.pi, "e": math.e}

# A unit after a number. A single letter after a * is not taken for one: it may be a parameter that was forgotten.
_UNIT = re.compile(
    r"(?<![\w.])[\d.]+(?:[eE][-+]?\d+)?(?:\s*\*\s*(?=\w\w)|\s?)"
    r"((?i:[hkmg]?pa|[km]?nm?|[kcmµμ]?m|m?bar|[kp]si|psf|kips?|lbf?|kg|ft|in|inch))(?![A-Za-z_(])"
)

# A number or a closing bracket before a name or an opening bracket, or two words side by side.
_IMPLIED_PRODUCT = re.compile(r"[\d)] ?[A-Za-z(]|\w \w")

# The sign that right − left has where a comparison holds.
_COMPARISON_SIGNS: dict[type[ast.cmpop], int] = {ast.Lt: 1, ast.LtE: 1, ast.Gt: -1, ast.GtE: -1}

_WHERE_ALLOWED = {
    "t": "it may stand for the time in f, exact and boundary data, if the problem has a [time] table",
    "u": "it may stand for the solution in the f of a problem, and in a phase field's energy and mobility",
}

_TOO_DEEP = f"it is nested more than {MAX_NESTING} deep"
_NOT_FINITE = "a part of it is not a finite real number"


class KnownFunction(NamedTuple):
    """A function that an expression may call: what builds it in SymPy, and how many arguments it takes."""

    build: Callable[..., sympy.Expr]
    argument_count: int


def _step(argument: sympy.Expr) -> sympy.Expr:
    return sympy.Heaviside(argument, sympy.S.Half)


FUNCTIONS = {
    "sin": KnownFunction(sympy.sin, 1),
    "cos": KnownFunction(sympy.cos, 1),
    "tan": KnownFunction(sympy.tan, 1),
    "asin": KnownFunction(sympy.asin, 1),
    "acos": KnownFunction(sympy.acos, 1),
    "atan": KnownFunction(sympy.atan, 1),
    "sinh": KnownFunction(sympy.sinh, 1),
    "cosh": KnownFunction(sympy.cosh, 1),
    "tanh": KnownFunction(sympy.tanh, 1),
    "exp": KnownFunction(sympy.exp, 1),
    "log": KnownFunction(sympy.log, 1),
    "sqrt": KnownFunction(sympy.sqrt, 1),
    "sign": KnownFunction(sympy.sign, 1),
    "abs": KnownFunction(sympy.Abs, 1),
    "ln": KnownFunction(sympy.log, 1),
    "step": KnownFunction(_step, 1),
    "atan2": KnownFunction(sympy.atan2, 2),
    "min": KnownFunction(lambda a, b: sympy.Min(a, b, evaluate=False), 2),
    "max": KnownFunction(lambda a, b: sympy.Max(a, b, evaluate=False), 2),
}


def parse(
    text: str,
    name: str,
    ndim: int = 0,
    parameters: Mapping[str, float] | None = None,
    variables: Mapping[str, sympy.Symbol] | None = None,
) -> sympy.Expr:
    """Return the expression in `text`, in the first `ndim` coordinates and any further `variables`.

    `name` says what it is for, in messages.
    """
    if parameters is None:
        parameters = {}
    try:
        return _Translator(ndim, parameters, variables or {}).translate(_syntax_tree(text), depth=0)
    except InputError as error:
        reason = str(error)
        if unit := _unit_in(text, parameters):
            reason = (
                f"a number takes no unit, such as {unit}. Give all values in one system of units: "
                "in SI, 10 kPa is 10e3, and 5 mm is 5e-3"
            )
        shown = text if len(text) <= MAX_QUOTED else text[: MAX_QUOTED - 3] + "..."
        raise InputError(f"{name} = {shown!r}: {reason}") from None


def _unit_in(text: str, parameters: Mapping[str, float]) -> str | None:
    """Return the first unit that follows a number in `text`, and is not the name of a parameter."""
    names = {name.lower() for name in parameters}
    for unit in _UNIT.findall(text[:MAX_LENGTH]):
        if unit.lower() not in names:
            return unit
    return None


def number(value: object, name: str, parameters: Mapping[str, float] | None = None) -> float:
    """Return a finite number that is given as such, or as text such as "2*pi"."""
    if isinstance(value, str):
        return float(parse(value, name, 0, parameters))
    try:
        result = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number; got {str(value)[:MAX_QUOTED]}")
    return result


def _syntax_tree(text: str) -> ast.expr:
    """Return Python's syntax tree of the text, after checking its length, its characters and its nesting."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters; the limit is {MAX_LENGTH}")
    source = " ".join(plain_mathematics(text).replace("^", "**").split())
    if stray := re.search(r"[^\w\s.,+\-*/()<>=]", source):
        raise InputError(f"the character {stray[0]!r} has no meaning in an expression")
    depth = 0
    for bracket in re.findall(r"[()]", source):
        depth += 1 if bracket == "(" else -1
        if depth > MAX_NESTING:
            raise InputError(_TOO_DEEP)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    except (SyntaxError, ValueError):
        message = "this is not a valid expression"
        if _IMPLIED_PRODUCT.search(source):
            message += "; write products with *"
        elif depth != 0:
            message += "; the brackets do not match"
        raise InputError(message) from None


class _Translator:
    """Turns the nodes of a syntax tree that are allowed into SymPy, and refuses all others."""

    def __init__(self, ndim: int, parameters: Mapping[str, float], variables: Mapping[str, sympy.Symbol]) -> None:
        self.variables = variables
        self.names = {name: sympy.Float(value) for name, value in {**CONSTANTS, **parameters}.items()}
        self.names |= dict(zip(AXES[:ndim], COORDINATES, strict=False))

    def translate(self, node: ast.expr, depth: int) -> sympy.Expr:
        """Return the checked expression of a node that lies `depth` levels down in the tree."""
        if depth > MAX_NESTING:
            raise InputError(_TOO_DEEP)
        try:
            return _checked(self._translate(node, depth + 1))
        except (ZeroDivisionError, OverflowError):
            raise InputError(_NOT_FINITE) from None

    def _translate(self, node: ast.expr, depth: int) -> sympy.Expr:
        match node:
            # Every number is a float, so that no power can grow into a huge exact integer.
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return sympy.Float(float(value))
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.translate(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.translate(operand, depth) * -1
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return sympy.Add(*self._chain(node, ast.Add, ast.Sub, lambda term: -term, depth))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return sympy.Mul(*self._chain(node, ast.Mult, ast.Div, lambda factor: 1 / factor, depth))
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return _power(self.translate(base, depth), self.translate(exponent, depth))
            case ast.Compare(ops=operators) if all(type(operator) in _COMPARISON_SIGNS for operator in operators):
                return self._comparison(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, [self.translate(argument, depth) for argument in arguments])
            case ast.Tuple():
                raise InputError("a comma only separates the arguments of a function; write decimals with a point")
        raise InputError("only numbers, names, + - * / ^ < > and calls of known functions are allowed")

    def _comparison(self, node: ast.Compare, depth: int) -> sympy.Expr:
        """Return a < b < … as a product of steps, which is 1 where all comparisons hold."""
        sides = [self.translate(side, depth) for side in (node.left, *node.comparators)]
        steps = []
        for operator, left, right in zip(node.ops, sides[:-1], sides[1:], strict=True):
            steps.append(_step(_COMPARISON_SIGNS[type(operator)] * (right - left)))
        return sympy.Mul(*steps)

    def _chain(
        self,
        node: ast.expr,
        operator: type[ast.operator],
        inverse_operator: type[ast.operator],
        invert: Callable[[sympy.Expr], sympy.Expr],
        depth: int,
    ) -> list[sympy.Expr]:
        """Return the operands of a + b − c + … or of a · b / c · …, with those after − or / inverted.

        Python's tree nests such a chain to the left. It is walked in a loop, so that its length is not taken for depth.
        """
        operands = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, (operator, inverse_operator)):
            operand = self.translate(node.right, depth)
            if isinstance(node.op, inverse_operator):
                operand = _checked(invert(operand))
            operands.append(operand)
            node = node.left
        return [*operands, self.translate(node, depth)]

    def _name(self, name: str) -> sympy.Expr:
        """Return what a name stands for. Its letter case matters only where two names differ by nothing else."""
        if name in self.variables:  # only in this case, since T and U are far more likely forgotten parameters
            return self.variables[name]
        if name in self.names:
            return self.names[name]
        # An undefined E is far more likely a forgotten Young's modulus than Euler's number.
        alike = [known for known in self.names if known.lower() == name.lower() and known != "e"]
        if len(alike) == 1:
            return self.names[alike[0]]
        if name in _WHERE_ALLOWED:
            raise InputError(f"unknown name {name!r}; {_WHERE_ALLOWED[name]}")
        raise unknown("name", name, [*self.names, *self.variables])

    def _call(self, name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
        if name.lower() not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS)
        function = FUNCTIONS[name.lower()]
        if len(arguments) != function.argument_count:
            noun = "argument" if function.argument_count == 1 else "arguments"
            raise InputError(f"{name} takes {function.argument_count} {noun}; write decimals with a point")
        try:
            return function.build(*arguments)
        except (ValueError, TypeError):
            raise InputError(f"an argument of {name} is not a real number") from None


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Return a power. A whole or half exponent becomes exact, so that SymPy knows polynomials and square roots."""
    if exponent.is_Number:
        _check_exponent(exponent)
        if float(2 * exponent).is_integer():
            exponent = sympy.Rational(int(2 * exponent), 2)
    return base**exponent


def _check_exponent(exponent: sympy.Expr) -> None:
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"it has a power of {float(exponent):g}; the limit is {MAX_EXPONENT}")


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """Fold a constant to a float, and refuse what double precision cannot hold."""
    if not expression.free_symbols:
        expression = expression.evalf()
    for part in (expression, *expression.args):
        if not part.free_symbols and not (part.is_extended_real and math.isfinite(float(part))):
            raise InputError(_NOT_FINITE)
        if part.is_Pow and part.exp.is_Number:
            _check_exponent(part.exp)
    return expression
