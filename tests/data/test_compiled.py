"""Compiled expressions give the values and the errors of NumPy's evaluation."""

import numpy as np
import pytest
from helpers import BOXES, CUBE

from biharm_mpi import InputError, Problem, load_problem, solve
from biharm_mpi.data import compiled, evaluate
from biharm_mpi.data.evaluate import Evaluator, evaluate_at
from biharm_mpi.data.functions import expression_of

TEXTS = [
    "exp(x*y*z + z) * (x + z)^3 - (y - z)^-2",
    "sqrt(x - y*z) * (z + x) + 1/(x - z)",
    "log(x*z - y) / (1 + (x*y + z)^6)^4",
    "abs(x - y*z)^1.5 * step(x + y - z) + max(x*z, y) * (x + z*y)",
    "(1e200*(x + y*z))^2 - 1e300*(x + z)^2 * (y + z)",
    "atan2(x - z, y*z - 0.25) * (z + y*x)",
    "exp(x) * (sin(z) * y + cos(z) * (x + z*y^2)) * z + x",
]


def values(expression, shape, monkeypatch, threshold):
    monkeypatch.setattr(evaluate, "WORTH_COMPILING", threshold)
    out = np.empty(shape)
    Evaluator(expression, len(shape))(np.ix_(*(np.linspace(0, 1, n) for n in shape)), out)
    return out


@pytest.fixture
def loops(monkeypatch):
    """The results of the compiled loops that have run."""
    results, call = [], compiled.Loop.__call__
    monkeypatch.setattr(compiled.Loop, "__call__", lambda *given: results.append(call(*given)) or results[-1])
    return results


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("shape", [(5, 9, 17), (3, 70, 513), (9, 5, 7), (9, 33), (32_771,)])
def test_values_infinities_and_nans_are_the_same(monkeypatch, text, shape):
    for name, other in [("y", "(1 - x^2)"), ("z", "(x^3 / 2)")][len(shape) - 1 :]:
        text = text.replace(name, other)
    expression = expression_of(Problem(BOXES[len(shape)], f=text).statement.f)
    plain, fused = (values(expression, shape, monkeypatch, threshold) for threshold in (np.inf, 0))
    scattered = evaluate_at(expression, np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"))
    np.testing.assert_allclose(fused, plain, rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(fused, scattered, rtol=1e-12, atol=1e-13)


def test_the_load_of_peak_is_compiled_and_keeps_its_values(monkeypatch, loops):
    expression = expression_of(load_problem("peak").statement.f)
    plain = values(expression, (17, 12, 21), monkeypatch, np.inf)
    assert not loops
    assert np.abs(values(expression, (17, 12, 21), monkeypatch, 0) - plain).max() < 1e-14 * np.abs(plain).max()
    assert loops


@pytest.mark.parametrize("text", TEXTS[:3] + TEXTS[4:5])
def test_errors_are_the_same(monkeypatch, loops, text):
    messages = []
    for threshold in (np.inf, 0):
        monkeypatch.setattr(evaluate, "WORTH_COMPILING", threshold)
        with pytest.raises(InputError, match="must be finite") as error:
            solve(Problem(CUBE, f=text), 8)
        messages.append(str(error.value))
    assert loops and messages[0] == messages[1]
