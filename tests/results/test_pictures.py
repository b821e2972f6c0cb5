"""Pictures of modes are headed by their frequencies, and a singular peak leaves the rest of a picture visible."""

import numpy as np
import pytest
from helpers import COARSE, LINE, SQUARE, plate

from biharm_mpi import PointLoad, PointSupport, modes, plot, solve

pytestmark = pytest.mark.filterwarnings(COARSE)


def test_a_mode_is_headed_by_its_frequency(cli, here):
    """With D = ρh = 1, a simply supported unit square vibrates at π(m² + n²)/2."""
    expected = [f"frequency {np.pi * squares / 2:.5g}" for squares in (2, 5)]
    square = plate(SQUARE, rigidity=None, young=12, poisson=0, thickness=1, density=1, boundary="navier")
    assert [plot(mode).axes[0].get_title() for mode in modes(square, 48, count=2)] == expected

    lines = "[domain]\nx = [0, 1]\ny = [0, 1]\n[boundary]\ndefault = 'navier'\n"
    (here / "p.toml").write_text(lines + "[plate]\nyoung = 12\npoisson = 0\nthickness = 1\ndensity = 1\n")
    assert cli("modes p.toml --grid 48 --count 2 --output m.nc")[0] == 0
    assert [axes.get_title() for axes in plot("m.nc").axes if axes.get_title()] == expected
    assert plot("m.nc", field="mode_2").axes[0].get_title() == expected[1]


def test_singular_peaks_do_not_take_the_scale(here):
    """Each of nine columns carries about 1/9, so the shear a cell away from one is 16/(9·2π) = 0.28."""
    columns = [PointSupport((x, y)) for x in (0.125, 0.5, 0.875) for y in (0.125, 0.5, 0.875)]
    solution = solve(plate(SQUARE, boundary="free", supports=columns), 16)
    figures = [plot(solution, field="shear_x")]
    for name in ("q.vtkhdf", "q.csv"):
        solution.write(name, ["shear_x"])
        figures.append(plot(name, field="shear_x"))
    assert solution.report["extremes"]["shear_x"]["max"] > 5
    for figure in figures:
        _, colour_bar = figure.axes
        assert 0.1 < max(colour_bar.get_ylim()) < 0.6
        assert colour_bar.get_ylabel() == "shear_x, peaks cut off"
    assert figures[0].axes[0].get_title().endswith("(singular)")


def test_the_title_of_a_beam_has_the_peak_between_its_nodes():
    beam = plate(LINE, load=[PointLoad([0.33], 1)], boundary="navier")
    figure = plot(solve(beam, 16, method="spline"), field="moment_x")
    assert figure.axes[0].get_title(loc="left") == f"min 0, max {0.33 * 0.67:.4g}"
