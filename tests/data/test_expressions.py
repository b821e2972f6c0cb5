"""Expressions: what they mean, and that no text can run code or run for long."""

import math
import time

import numpy as np
import pytest
from helpers import CUBE, SQUARE
from hypothesis import given, settings
from hypothesis import strategies as st

from biharm_mpi import InputError, Problem
from biharm_mpi.data.evaluate import Evaluator
from biharm_mpi.data.parser import number, parse

X, Y, Z = np.ix_(np.linspace(0.1, 1, 4), np.linspace(-1, 2, 3), np.linspace(0.3, 0.7, 5))


def evaluated(text):
    out = np.empty((4, 3, 5))
    Evaluator(parse(text, "f", 3), 3)((X, Y, Z), out)
    return out


def _grown(smaller):
    """Pairs of a text and its values, built side by side."""
    unary = {"sin({})": np.sin, "-({})": np.negative, "abs({})": np.abs, "({})^2": np.square, "atan({})": np.arctan}
    binary = {
        "({}) + ({})": np.add,
        "({}) - ({})": np.subtract,
        "({}) * ({})": np.multiply,
        "({}) / (2 + cos({}))": lambda a, b: a / (2 + np.cos(b)),
        "max({}, {})": np.maximum,
    }

    def apply(table):
        return lambda form, *parts: (form.format(*(p[0] for p in parts)), table[form](*(p[1] for p in parts)))

    return st.builds(apply(unary), st.sampled_from(list(unary)), smaller) | st.builds(
        apply(binary), st.sampled_from(list(binary)), smaller, smaller
    )


LEAVES = st.sampled_from([("x", X), ("y", Y), ("z", Z), ("pi", np.pi), ("2", 2.0), ("0.25", 0.25), ("1d-1", 0.1)])


@given(st.recursive(LEAVES, _grown, max_leaves=8))
@settings(max_examples=200)
def test_expressions_mean_what_numpy_computes(pair):
    assert evaluated(pair[0]) == pytest.approx(np.broadcast_to(pair[1], (4, 3, 5)), rel=1e-9, abs=1e-9)


TOKENS = [
    *"xy01()+-*/^,.<[]'_ ",
    "9e99",
    "**",
    "sin(",
    "log(",
    "sqrt(",
    "exp(",
    "min(",
    "step(",
    "tan(",
    "atan2(",
    "π",
    "j",
]


@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join) | st.text(max_size=12))
@settings(max_examples=1500)
def test_any_text_is_either_evaluated_or_refused(text):
    try:
        assert evaluated(text).shape == (4, 3, 5)
    except InputError as error:
        assert str(error).startswith("f = ")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("1/2", 0.5),
        ("1d-4", 1e-4),
        ("1.5D+2", 150),
        ("−3 × 2", -6),
        ("2π", 2 * math.pi),
        ("SIN(Pi/2)", 1),
        ("3²", 9),
        ("ln(e)", 1),
        ("(1 < 2) + step(0)", 1.5),
        ("+".join(["1"] * 900), 900),
    ],
)
def test_numbers_as_people_write_them(text, value):
    assert number(text, "k") == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9**9", "power of"),
        ("(" * 10000 + "1" + ")" * 10000, "characters"),
        ("(" * 1000 + "1" + ")" * 1000, "nested"),
        ("-" * 3000 + "x", "nested"),
        ("x" + "^x" * 1500, "nested"),
        ("((x^999)^999)^999", "power of"),
        ("exp(exp(exp(9)))", "finite"),
        ("x/0", "finite"),
        ("sqrt(-1)", "finite real"),
        ("1e999", "finite"),
        ("__import__('os').system('true')", "no meaning"),
        ("x.real", "only numbers"),
        ("open(x)", "unknown function"),
        ("sinn(x)", "did you mean 'sin'"),
        ("2x", r"products with \*"),
        ("1,5", "decimals with a point"),
        ("E*x", "unknown name 'E'"),
        ("z", "unknown name 'z'"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause_and_are_quick(text, message):
    start = time.process_time()
    with pytest.raises(InputError, match=message):
        Problem(SQUARE, f=text)
    assert time.process_time() - start < 5  # any of these, if attempted, would never end


def test_an_exact_solution_that_cannot_be_differentiated_is_refused():
    with pytest.raises(InputError, match="kink"):
        Problem(SQUARE, exact="abs(x - 0.5)")
    with pytest.raises(InputError, match="too intricate"):
        Problem(CUBE, exact="sin(x*y*" * 14 + "z" + ")" * 14, equation="triharmonic")
