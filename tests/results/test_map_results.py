"""Results as NetCDF, GeoTIFF and CSV, read by the libraries that users read them with."""

import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import rasterio
import xarray
from helpers import python, relative
from maps.mapfiles import BOX, GRID, UTM, X, Y, netcdf, nodes, raster

from biharm_mpi import Box, File, InputError, Plate, Problem, load_result, plot, solve
from biharm_mpi.results import export

BOUNDS, SIZES, SLOPES = [(0.5, 1), (-2, 3), (10, 12)], (5, 8, 6), [1, 10, 100]
ENDINGS = [".nc", ".tif", ".csv"]


def ramp(ndim):
    exact = "+".join(f"{slope}*{axis}" for slope, axis in zip(SLOPES[:ndim], "xyz", strict=False))
    return solve(Problem(Box(*BOUNDS[:ndim]), exact=exact, name="ramp"), SIZES[:ndim])


@pytest.fixture(autouse=True)
def _several_slabs(monkeypatch):
    monkeypatch.setattr(export, "VALUES_PER_SLAB", 40)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_xarray_and_pandas_find_each_value_at_its_coordinates(here, ndim):
    solution, axes = ramp(ndim), "xyz"[:ndim]
    for name in ("u.NC", "u.csv"):
        solution.write(name, ["u", "gradient"])
    dataset = xarray.load_dataset("u.NC", engine="netcdf4")
    for table in (dataset, pandas.read_csv("u.csv"), solution.to_xarray("u,dudx"), load_result("u.NC").to_xarray()):
        exact = sum(slope * table[axis] for slope, axis in zip(SLOPES, axes, strict=False))
        assert abs(table["u"] - exact).max() < 1e-9 and abs(table["dudx"] - 1).max() < 1e-8
        assert table["u"].size == solution.u.size
    assert dataset.u.dims == solution.to_xarray().u.dims == tuple(axes[::-1])
    assert dataset.u.actual_range.tolist() == [solution.u.min(), solution.u.max()]
    assert (dataset.x.axis, dataset.x.actual_range.tolist()) == ("X", [0.5, 1]) and "units" not in dataset.x.attrs


@pytest.mark.parametrize(("unit", "crs"), [(1, UTM), (1e3, "+proj=utm +zone=33 +datum=WGS84 +units=km")])
def test_gdal_finds_the_place_and_the_projection_of_the_input(here, unit, crs):
    solution = solve(Plate(BOX, rigidity=1e20, load=raster(x=X / unit, y=Y / unit, crs=crs)), GRID)
    for name in ("u.tif", "u.nc"):
        solution.write(name)
        assert load_result(name).coordinates[1] == pytest.approx(Y)
        assert relative(nodes(File(name)), solution.u) < 1e-14
    with rasterio.open("u.tif") as image, rasterio.open("map.tif") as given, rasterio.open("u.nc") as other:
        assert image.crs == given.crs == other.crs and image.bounds == given.bounds
        assert other.bounds == pytest.approx(given.bounds)
        for opened in (image, other):
            assert next(opened.sample([(X[4] / unit, Y[15] / unit)]))[0] == solution.u[4, 15]
    solution.write("u.vtkhdf")
    assert rasterio.CRS.from_wkt(load_result("u.vtkhdf").to_xarray().crs.crs_wkt) == given.crs


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_result_is_read_back_under_any_name_with_its_nan(here, ending):
    solution = ramp(2)
    solution.u[:2, 3] = np.nan
    solution.write("u" + ending, ["dudy", "u"])
    result = load_result(Path("u" + ending).rename("renamed.vtkhdf"))
    assert np.array_equal(result["u"], solution.u, equal_nan=True) and list(result.fields) == ["dudy", "u"]
    for found, expected in zip(result.coordinates, solution.coordinates, strict=True):
        assert found == pytest.approx(expected.ravel(), abs=1e-14)
    if ending != ".csv":
        assert result.report == solution.report and result.report["seconds"]["write"] > 0
        assert result.problem["name"] == "ramp" and result.options and result.versions
    assert plot("renamed.vtkhdf").axes[1].get_ylabel() == "dudy"
    assert plot("renamed.vtkhdf", "u.png", field="u", streamlines=True).axes[0].get_title() == "min -19.5, max 31"


def test_a_released_file_named_like_a_map_is_still_read(here):
    ramp(2).write("u.vtkhdf")
    assert load_result(Path("u.vtkhdf").rename("u.nc"))["u"][0, 0] == pytest.approx(-19.5)


def test_other_files_are_not_taken_for_results(here):
    ramp(2).write("u.csv")
    Path("u.csv").write_text("".join(Path("u.csv").read_text().splitlines(keepends=True)[:-1]))
    for name in (netcdf().path, netcdf(name="3.nc", format="NETCDF3_CLASSIC").path, raster().path, "u.csv"):
        with pytest.raises(InputError, match=r"not a (whole )?result"):
            load_result(name)


def test_formats_that_cannot_be_written_are_refused(here, monkeypatch):
    with pytest.raises(InputError, match="holds a 2D result, and this one is 1D"):
        ramp(1).write("u.tif")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match="needs the package netCDF4"):
        export.require_format("u.nc", 2)
    assert not list(here.iterdir())


FAILING = """
import os, resource, signal
from biharm_mpi import Box, Problem, solve
from biharm_mpi.results import output

solution = solve(Problem(Box((0, 1), (0, 1)), f=1), 64)
for name in ("u.nc", "u.tif", "u.csv"):
    solution.write("whole" + name)
    size = os.path.getsize("whole" + name)
    os.remove("whole" + name)
    for limit in (0, size // 2, size - 300):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
        try:
            solution.write(name)
        except OSError as error:
            print(error, flush=True)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
output.slabs_of = lambda *_: os.kill(os.getpid(), signal.SIGTERM)
solution.write("u.nc")
"""


def test_a_failed_or_terminated_write_leaves_the_earlier_file(here):
    for ending in ENDINGS:
        Path("u" + ending).write_text("earlier")
    run = python("-c", FAILING)
    assert run.stdout.count("any earlier file is untouched") == 9, run.stdout + run.stderr
    assert run.returncode in (-15, 143)
    assert [path.read_text() for path in here.iterdir()] == ["earlier"] * 3
