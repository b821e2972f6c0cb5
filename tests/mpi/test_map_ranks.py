"""Maps in and out, on several ranks."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import BOXES, COARSE, relative
from maps.mapfiles import BOX, hill, labelled, netcdf, raster
from mpi.reference import solve_serially
from mpi4py import MPI

from biharm_mpi import InputError, Plate, Problem, load_result, plot, solve
from biharm_mpi.maps import geotiff
from biharm_mpi.maps.netcdf import Variable
from biharm_mpi.parallel.collective import on_root
from biharm_mpi.results import export
from biharm_mpi.results.formats.views import SolvedView

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]
WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
X, Y = np.linspace(*BOX.x, 41), np.linspace(*BOX.y, 241)
VALUES = hill(X[:, None], Y) + 50 * np.random.default_rng(0).random((41, 241)) ** 9


@pytest.fixture
def folder(tmp_path):
    return WORLD.bcast(tmp_path)


@pytest.mark.parametrize("grid", [(40, 240), (25, 150), (50, 300)])
def test_each_rank_reads_its_window_and_the_answer_is_the_serial_one(folder, monkeypatch, grid):
    load = on_root(WORLD, lambda: raster(VALUES, X, Y, folder / "q.tif"))
    foundation = on_root(WORLD, lambda: netcdf(labelled(VALUES, X, Y), folder / "k.nc"))
    sizes = {"tif": [], "nc": []}
    convert, read = geotiff.as_floats, Variable.__getitem__
    monkeypatch.setattr(geotiff, "as_floats", lambda v, name: sizes["tif"].append(v.size) or convert(v, name))
    monkeypatch.setattr(Variable, "__getitem__", lambda *a: sizes["nc"].append(read(*a).size) or read(*a))
    plate = Plate(BOX, rigidity=1e22, load=load, foundation=foundation)
    solution = solve(plate, grid)
    assert all(0 < max(found) <= 41 * (241 / WORLD.size + 45) for found in sizes.values())
    assert relative(solution.gather(), solve_serially(plate, grid).u) < 1e-7


def test_a_gap_that_one_rank_meets_is_raised_or_filled_on_all(folder):
    values = VALUES.copy()
    values[7:9, 230] = np.nan
    file = on_root(WORLD, lambda: raster(values, X, Y, folder / "q.tif"))
    with pytest.raises(InputError, match="2 missing values"):
        solve(Plate(BOX, rigidity=1e22, load=file), (40, 240))
    plate = Plate(BOX, rigidity=1e22, load=replace(file, missing="nearest"))
    solution = solve(plate, (40, 240))
    assert relative(solution.gather(), solve_serially(plate, (40, 240)).u) < 1e-10
    with pytest.raises(InputError, match="2 missing values"):
        plate.statement.read(file, "k").interpolate(solution.state.sample, [X, Y if WORLD.rank == 1 else Y[:0]])


def test_a_map_that_only_one_rank_can_see_is_an_error_on_all(folder):
    file = on_root(WORLD, lambda: raster(VALUES, X, Y, folder / "q.tif"))
    with pytest.raises(InputError, match="cannot read"):
        solve(Plate(BOX, rigidity=1e22, load=file if WORLD.rank == 0 else folder / "absent.tif"), (40, 240))


@pytest.mark.parametrize(("ndim", "ending"), [(1, "nc"), (2, "nc"), (3, "nc"), (2, "tif"), (3, "csv")])
def test_slabs_make_the_serial_file(folder, monkeypatch, ndim, ending):
    monkeypatch.setattr(export, "VALUES_PER_SLAB", 100)
    problem = Problem(BOXES[ndim], f="exp(x)", boundary={"default": "clamped", "xmin": "navier"}, grid=9)
    solve(problem).write(folder / f"u.{ending}", "u,gradient")
    alone = solve(problem, comm=ALONE)
    for name, values in load_result(folder / f"u.{ending}").fields.items():
        assert relative(values, alone.local(name)) < 1e-8


def test_a_write_that_fails_on_rank_0_fails_on_all(folder, monkeypatch):
    def fail(path, layout, slabs, records):
        path.touch()
        next(slabs)
        raise OSError("the disk is full")

    monkeypatch.setattr(export, "VALUES_PER_SLAB", 20)
    monkeypatch.setitem(export.FORMATS, ".nc", export.Format(fail, None))
    with pytest.raises(OSError, match="untouched: the disk is full"):
        solve(Problem(BOXES[2], f=1), 9).write(folder / "u.nc")
    assert not list(folder.iterdir())


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_points_and_pictures_are_the_serial_ones(ndim):
    problem, points = Problem(BOXES[ndim], f="-exp(x)", grid=9), np.random.default_rng(0).random((200, ndim))
    solution, alone = solve(problem), solve(problem, comm=ALONE)
    assert relative(solution.at(points, field="dudx"), alone.at(points, field="dudx")) < 1e-8
    index = (slice(None, None, 2), slice(None, None, 4), 3)[:ndim]
    view = SolvedView(solution.state, {"dudx": solution.state.field("dudx")}, solution.report)
    assert relative(view.read("dudx", index), alone.local("dudx")[index]) < 1e-8
    if ndim == 2:
        assert plot(solution).axes[0].get_title().endswith(f"max {alone.report['extremes']['u']['max']:.4g}")
