"""Pictures of flows show the eddies that there are, however weak, and no others."""

import numpy as np
import pytest
from helpers import SQUARE
from matplotlib.quiver import Quiver

from biharm_mpi import Circle, Flow, NoSlip, Polygon, load_problem, plot, solve
from biharm_mpi.results import streamlines

LID = NoSlip(velocity={"x": 1})


@pytest.fixture
def centres(monkeypatch):
    """The values of u at the centres of the eddies in the last picture, from the weakest on."""
    found = []
    find_eddies = streamlines.find_eddies

    def watched(*arguments):
        eddies = find_eddies(*arguments)
        found[:] = sorted((eddy.centre for eddy in eddies), key=abs)
        return eddies

    monkeypatch.setattr(streamlines, "find_eddies", watched)
    return found


def legend_of(figure):
    return {text.get_text() for text in figure.legends[0].texts}


def test_the_cavity_has_three_eddies_from_a_solution_and_from_any_file(centres, here):
    """The values are Botella and Peyret's. Without the velocity, a file gives the weakest to a few per cent."""
    solution = solve(load_problem("driven-cavity"), 24)
    solution.write("all.vtkhdf", ["speed", "u", "velocity"])
    solution.write("u.vtkhdf")
    for result, field, tolerance in (
        (solution, "speed", 2e-3),
        ("all.vtkhdf", "speed", 5e-3),
        ("u.vtkhdf", None, 5e-2),
    ):
        centres.clear()
        figure = plot(result, field=field, streamlines=field is not None)
        assert centres == pytest.approx([2.3345e-4, 1.7297e-3, -0.1189366], rel=tolerance)
    assert legend_of(figure) == {"wall", "moving wall"}


def test_the_eddies_in_a_wedge_weaken_as_moffatt_found(centres):
    """Along the axis u goes like the real part of r^(λ + 1), where sin 2λα + λ sin 2α = 0."""
    from scipy.optimize import newton

    angle = 2 * np.arctan(0.25)
    exponent = newton(lambda power: np.sin(power * angle) + power * np.sin(angle), (4.2 + 2.2j) / angle)
    ratio = -np.exp(np.pi * (exponent.real + 1) / exponent.imag)
    wedge = Polygon([[0, 0], [0.25, 1], [-0.25, 1]], edges=["wall", LID, "wall"])
    plot(solve(Flow(outline=wedge, viscosity=1), (20, 40)))
    assert len(centres) == 3 and centres[1] / centres[0] == pytest.approx(ratio, rel=0.01)


def test_a_channel_has_no_eddies_and_its_arrows_point_downstream(centres):
    inflow = NoSlip(velocity={"x": "y*(1 - y)"})
    channel = Flow(SQUARE, viscosity=1, boundary={"xmin": inflow, "xmax": "outflow"}, holes=[Circle((0.5, 0.5), 0.1)])
    figure = plot(solve(channel, 8, degree=3))
    (arrows,) = (item for item in figure.axes[0].collections if isinstance(item, Quiver))
    assert centres == [] and len(arrows.U) == 16 and arrows.U.min() > 0
    assert legend_of(figure) == {"wall", "given flow", "outflow"}
