"""Looking at a solution: its values at points, its description and its pictures."""

from pathlib import Path

import numpy as np
import pytest
from helpers import BOXES, SQUARE, python, relative

from biharm_mpi import Box, InputError, Plate, Problem, load_result, plot, solve
from biharm_mpi.parallel import scattered as scattering
from biharm_mpi.results.plot import refinement_figure, save


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_values_at_arrays_of_points(here, monkeypatch, ndim):
    monkeypatch.setattr(scattering, "TILE_INTERVALS", {ndim: 5})
    monkeypatch.setattr(scattering, "MOST_PRODUCT_VALUES", 30)
    solution = solve(Problem(BOXES[ndim], exact="+".join(["x^3", "2*x*y", "3*z^2"][:ndim])), 8)
    solution.write("u.vtkhdf", "u,dudx")
    points = np.random.default_rng(0).random((4, 10, ndim))
    points[0, :2] = [[0], [1]]
    x, y, z = [*np.moveaxis(points, -1, 0), 0, 0][:3]
    for source in (solution, load_result("u.vtkhdf")):
        assert relative(source.at(points), x**3 + 2 * x * y + 3 * z**2) < 1e-10
        assert relative(source.at(*(x, y, z)[:ndim], field="dudx"), 3 * x**2 + 2 * y) < 1e-9
        assert relative(source.at(x[0], *[0] * (ndim - 1)), x[0] ** 3) < 1e-10
        assert source.at(["1/2", 0, 0][:ndim]) == pytest.approx(0.125) and type(source.at(*points[1, 1])) is float
        assert source.at(points[:0, 0]).shape == (0,)
        for bad, message in [(points + 0.1, "outside the box"), (points * np.nan, "finite")]:
            with pytest.raises(InputError, match=message):
                source.at(bad)


def test_descriptions(here):
    solution = solve(Plate(SQUARE, rigidity=1, load=1, name="lid"), (32, 24))
    assert repr(solution).startswith("<Solution of 'lid' on 32×24 intervals: max |u| = 0.001265")
    solution.write("u.vtkhdf", "u,moment_x")
    assert repr(load_result("u.vtkhdf")) == "<Result of 'lid' on 32×24 intervals, with moment_x, u>"


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_solution_a_result_and_a_file_give_one_picture(here, ndim):
    solution = solve(Problem(BOXES[ndim], f="-1 - x", name=r"$\cost_$ of it"), 16)
    solution.write("u.vtkhdf")
    solution.write("written.png")
    for name, source in [("file", "u.vtkhdf"), ("result", load_result("u.vtkhdf")), ("solution", solution)]:
        plot(source, f"{name}.png")
        assert Path(f"{name}.png").read_bytes() == Path("written.png").read_bytes()


def test_a_forebulge_has_its_own_colours():
    plate = Plate(Box((-9, 9), (-9, 9)), rigidity=1, foundation=4, load="exp(-x^2 - y^2)")
    solution = solve(plate, 96)
    axes = plot(solution).axes[0]
    shaded = axes.collections[0]
    assert -0.03 < solution.u.min() / solution.u.max() < 0
    colours = shaded.to_rgba(shaded.cvalues)
    is_blue = colours[:, 2] > colours[:, 0]
    assert np.array_equal(is_blue, shaded.levels[1:] <= 0) and is_blue.sum() > 4 and colours[0, 0] < 0.5
    assert axes.get_title() == f"min {solution.u.min():.4g}, max {solution.u.max():.4g}"


def test_all_modes_share_a_colour_map(cli):
    assert cli("modes uniform-load --grid 24 --count 2 --output m.nc")[0] == 0
    first, second = (axes.collections[0] for axes in plot("m.nc").axes if axes.get_title())
    assert first.cmap.name == second.cmap.name and first.levels == pytest.approx(second.levels, rel=0.05)


def test_a_title_is_not_taken_for_mathematics(here):
    save(refinement_figure([{"h": 0.1, "error": 1e-3}, {"h": 0.05, "error": 1e-4}], r"$\cost_$"), "e.svg")
    assert r"$\cost_$" in Path("e.svg").read_text()


def test_drawing_a_file_starts_no_mpi_and_loads_no_map_library(here):
    solve(Problem(SQUARE, f=1), 16).write("u.vtkhdf")
    heavy = "{'mpi4py.MPI', 'netCDF4', 'rasterio', 'xarray'}"
    run = python("-c", f"import sys, biharm_mpi; biharm_mpi.plot('u.vtkhdf'); print({heavy} & set(sys.modules))")
    assert run.stdout == "set()\n", run.stderr
