"""A jump in a coefficient or in the load is second order wherever it lies, against closed forms."""

import numpy as np
import pytest
from helpers import COARSE, LINE, SQUARE, relative

from biharm_mpi import AccuracyWarning, Box, PatchLoad, Problem, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
LEFT = {"alpha": 1.0, "beta": 2.0, "gamma": 30.0, "f": -1.0}
RIGHT = {"alpha": 100.0, "beta": 300.0, "gamma": 4000.0, "f": 3.0}


def two_pieces(left, right, place, x):
    """The clamped beam on [0, 1] with constants on each side of `place`, by exponentials of the first-order system."""
    from scipy.linalg import expm

    def flow(data, length):
        """Of (u, u', v, v', 1)."""
        alpha, beta, gamma, f = data.values()
        rates = np.diag([1, 1 / alpha, 1, -f], 1)
        rates[3, 0], rates[3, 2] = -gamma, beta / alpha
        return expm(rates * length)

    def up_to(point):
        return flow(right, max(point - place, 0)) @ flow(left, min(point, place))

    start = np.linalg.solve(up_to(1)[:2, 2:4], -up_to(1)[:2, 4])
    return np.array([up_to(point)[0, 2:] @ [*start, 1] for point in x])


@pytest.mark.parametrize("kind", ["expression", "callable"])
@pytest.mark.parametrize("place", [0.5, 0.4321])
@pytest.mark.parametrize("name", LEFT)
def test_a_jump_is_second_order(name, place, kind):
    low, high = LEFT[name], RIGHT[name]
    forms = {
        "expression": f"{low} + {high - low}*step(x - {place})",
        "callable": lambda x: np.where(x < place, low, high),
    }
    problem = Problem(LINE, **LEFT | {name: forms[kind]})
    exact = two_pieces(LEFT, LEFT | {name: high}, place, np.linspace(0, 1, 9))
    for n in (40, 136, 1000):
        with pytest.warns(AccuracyWarning, match=f"{name} has a jump near"):
            solution = solve(problem, n)
        assert relative(solution.u[:: n // 8], exact) < 15 / n**2


def test_a_jump_across_a_strip_in_two_dimensions():
    problem = Problem(
        SQUARE,
        **LEFT | {"alpha": "1 + 99*(y > 0.4321)"},
        boundary={"default": "symmetry", "ymin": "clamped", "ymax": "clamped"},
    )
    exact = two_pieces(LEFT, LEFT | {"alpha": 100.0}, 0.4321, np.linspace(0, 1, 9))
    for n in (40, 200):
        assert relative(solve(problem, (6, n)).u[3, :: n // 8], exact) < 15 / n**2


def test_a_curved_jump_in_the_load_is_second_order():
    """Navier's series, where the sine coefficients of a disc are Bessel functions."""
    from scipy.special import j1

    m, n = np.ix_(*[np.pi * np.arange(1, 200)] * 2)
    k, (a, b, radius) = np.hypot(m, n), (0.45, 0.52, 0.23)
    load = 8 * np.pi * radius * j1(k * radius) / k * np.sin(m * a) * np.sin(n * b)
    centre = (load / k**4 * np.sin(m / 2) * np.sin(n / 2)).sum()
    problem = Problem(SQUARE, f=f"-((x - {a})^2 + (y - {b})^2 < {radius}^2)", boundary="navier")
    for count in (20, 54, 128):
        assert solve(problem, count).at(0.5, 0.5) == pytest.approx(centre, rel=4 / count**2)


def test_a_stepped_beam_and_a_stepped_floating_strip():
    beam = Problem(LINE, alpha="1 + 99*step(x - 0.5)", f=-1)
    assert solve(beam, 256).at(0.25) == pytest.approx(2.889600556e-4, rel=1e-4)
    alpha, load = "65e9/11.25*(2e3^3 + (40e3^3 - 2e3^3)*step(x - 600e3))", PatchLoad(-1e7, x=(500e3, 700e3))
    strip = Problem(Box((0, 1200e3)), alpha=alpha, gamma=3300 * 9.8, f=load)
    assert solve(strip, 960).at(600e3) == pytest.approx(351.851, rel=1e-4)


@pytest.mark.parametrize(
    "alpha", ["2 + tanh(20*(x - 0.4))", lambda x: 2 + np.tanh(20 * (x - 0.4)), "1 + x*step(x + 1)"]
)
def test_steep_but_smooth_data_are_sampled_at_the_nodes(alpha):
    x = np.linspace(0, 1, 129)
    values = 1 + x if "step" in str(alpha) else 2 + np.tanh(20 * (x - 0.4))
    solution = solve(Problem(LINE, alpha=alpha, f=1), 128)
    assert not solution.report["warnings"]
    assert relative(solution.u, solve(Problem(LINE, alpha=values, f=1), 128).u) < 1e-10


def test_an_array_cannot_place_its_jump_and_says_so():
    with pytest.warns(AccuracyWarning, match="array for alpha has a jump"):
        solve(Problem(LINE, alpha=np.repeat([1.0, 100.0], [30, 35]), f=1), 64)
