"""Scale, gaps, coverage and projections."""

from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from helpers import COARSE, relative
from maps.mapfiles import (
    BOX,
    GRID,
    HILL,
    UTM,
    X,
    Y,
    esri,
    hill,
    labelled,
    netcdf,
    nodes,
    raster,
    sampler,
    text,
)

from biharm_mpi import AccuracyWarning, Box, File, InputError, Navier, Plate, PointLoad, Problem, Solver, solve
from biharm_mpi.problem.inputs import Reader, default_domain

GAPS = np.zeros(HILL.shape, bool)
GAPS[3:5, 7] = GAPS[20, 2] = True


def unwritten():
    """NetCDF's default fill value, with no attribute that says so."""
    with netCDF4.Dataset("map.nc", "w") as file:
        for name, line in (("x", X), ("y", Y)):
            file.createVariable(name, "f8", file.createDimension(name, len(line)))[:] = line
        file.createVariable("z", "f8", ("x", "y"))[:] = np.ma.array(HILL, mask=GAPS)
    return File("map.nc")


def absent_lines():
    np.savetxt("map.xyz", np.stack([*np.meshgrid(X, Y, indexing="ij"), HILL], axis=-1)[~GAPS])
    return File("map.xyz")


@pytest.mark.parametrize(
    "write",
    [
        unwritten,
        absent_lines,
        lambda: netcdf(labelled(np.where(GAPS, np.nan, HILL)), encoding={"z": {"_FillValue": -1.0}}),
        lambda: raster(np.where(GAPS, -1, HILL), nodata=-1),
        lambda: raster(np.where(GAPS, -3.4e38, HILL)),
        lambda: text(esri(values=np.where(GAPS, -9999, HILL))),
        lambda: raster(np.where(GAPS, 0, HILL), name="map.asc", driver="AAIGrid", nodata=0),
    ],
)
def test_gaps_are_counted_or_filled_before_the_scale(here, write):
    file = write()
    with pytest.raises(InputError, match="3 missing values in the domain, the first at x = 130000, y = 20000"):
        nodes(file)
    assert relative(nodes(replace(file, missing=7, scale="2*g")), 20 * np.where(GAPS, 7, HILL)) < 1e-14
    assert relative(nodes(file, Box((150e3, 290e3), BOX.y), (14, 20)), HILL[5:20]) < 1e-14


def test_the_nearest_value_is_the_nearest_in_length_and_in_any_window(here):
    values = np.random.default_rng(0).random((31, 121))
    values[4:29, 10:115] = np.nan
    y, sample = np.linspace(*BOX.y, 121), sampler(BOX, (30, 120))
    data = Reader(BOX, {})(replace(netcdf(labelled(values, y=y)), missing="Nearest"), "load")
    whole = sample(data, sample.own)
    places = np.stack(np.meshgrid(X, y, indexing="ij"), axis=-1)
    distances = np.linalg.norm(places[:, :, None] - places[~np.isnan(values)], axis=-1)
    taken = np.where(whole[:, :, None] == values[~np.isnan(values)], distances, np.inf)
    assert taken.min(axis=-1) == pytest.approx(distances.min(axis=-1))
    for block in [(slice(0, 31), slice(start, start + 11)) for start in range(0, 111, 11)]:
        assert np.array_equal(sample(data, block), whole[block])


def test_an_array_in_a_file_takes_scale_and_missing_too(here):
    np.save("line.npy", [1, 2, np.nan, np.nan, 5])
    line = Box((0, 1))
    assert nodes(File("line.npy", scale=2, missing=0), line, [4]).tolist() == [2, 4, 0, 0, 10]
    assert nodes(File("line.npy", missing="nearest"), line, [4]).tolist() == [1, 2, 2, 5, 5]
    with pytest.raises(InputError, match='number or "nearest"'):
        nodes(File("line.npy", missing="mean"), line, [4])


def test_a_map_must_cover_the_domain_to_within_half_a_cell(here):
    file, wider = netcdf(), Box((95e3, 405e3), (-55e3, 155e3))
    exact = hill(np.linspace(*wider.x, 32)[:, None], np.linspace(*wider.y, 22))
    assert relative(nodes(file, wider, (31, 21)), exact) < 2e-3
    with pytest.raises(InputError, match=r"x in \[100000, 400000\].*the domain has x in \[100000, 405500\]"):
        nodes(file, Box((100e3, 405.5e3), BOX.y))


def test_with_axes_a_map_of_the_grids_shape_is_at_the_nodes(here):
    file, box = replace(netcdf(labelled()[::-1]), dataset="z", axes="yx"), Box((0, 3), (0, 2))
    read = Reader(box, {})
    assert np.array_equal(nodes(file, box, read=read), HILL)
    assert len(read.warnings) == 1 and "is not the domain's" in str(read.warnings[0])
    with pytest.raises(InputError, match="does not cover"):
        nodes(file, box, (60, 40))
    inner, read = Box((150e3, 290e3), BOX.y), Reader(Box((150e3, 290e3), BOX.y), {})
    assert np.array_equal(nodes(file, inner, (14, 20), read=read), HILL[5:20]) and not read.warnings


@pytest.mark.filterwarnings(COARSE)
def test_the_coarser_grids_of_a_solve_see_such_a_map_at_the_same_place(here):
    x, y, box = np.linspace(*BOX.x, 65), np.linspace(*BOX.y, 65), Box((0, 3), (0, 2))
    file = replace(netcdf(labelled(hill(x[:, None], y), x, y)), axes="yx")
    found, expected = (solve(Problem(box, f=f), 64, extrapolate=True).u for f in (file, hill(x[:, None], y)))
    assert relative(found, expected) < 1e-7


def mapped(**attributes):
    return netcdf(labelled().assign_attrs(grid_mapping="crs").to_dataset().assign(crs=((), 0, attributes)))


def by_parameters(meridian):
    return mapped(
        grid_mapping_name="transverse_mercator",
        longitude_of_central_meridian=meridian,
        scale_factor_at_central_meridian=0.9996,
        false_easting=5e5,
    )


@pytest.mark.parametrize(
    ("write", "same"),
    [
        (lambda: raster(name="map.asc", driver="AAIGrid"), True),
        (lambda: mapped(crs_wkt=rasterio.CRS.from_string(UTM).to_wkt(version="WKT2_2019")), True),
        (lambda: by_parameters(15.0), True),
        (lambda: by_parameters(21.0), False),
        (lambda: mapped(epsg_code="EPSG:32634"), False),
        (lambda: raster(name="other.tif", crs="EPSG:3857"), False),
    ],
)
def test_maps_must_share_their_projection_however_it_is_spelt(here, write, same):
    read = Reader(BOX, {})
    read(raster(), "thickness")
    if same:
        assert read(write(), "load").crs is not None
    else:
        with pytest.raises(InputError, match=r"different projections.*UTM zone 33N.*gdalwarp"):
            read(write(), "load")


def test_coordinates_in_feet_get_a_warning(here):
    read = Reader(BOX, {})
    read(raster(crs="EPSG:2263"), "load")
    assert "US survey foot" in str(read.warnings[0])


def test_a_time_loop_does_not_keep_its_loads():
    read = Reader(BOX, {})
    kept = [read(labelled(), name) for name in ("thickness", "load", "load", "load")]
    assert read.maps == [kept[0], kept[1], kept[3]]


def test_a_file_that_becomes_a_map_later_is_not_misread(here):
    data = Reader(BOX, {})(File("map.asc", axes="yx"), "load")
    text(esri())
    with pytest.raises(InputError, match="is a map now"):
        nodes(data)


def test_lists_are_added_up_or_explained(here):
    assert relative(nodes([netcdf(), 1e3, "x", labelled()], loads=True), 2 * HILL + 1e3 + X[:, None]) < 1e-14
    assert default_domain([[1.0, PointLoad((2e5, 0)), File("map.nc")]]) == (BOX, GRID)
    with pytest.raises(InputError, match=r'write one expression: "1000.0 \+ x\*1e3"'):
        Plate(BOX, rigidity=1, load=[1e3, "x*1e3"])


@pytest.mark.filterwarnings(COARSE)
def test_maps_serve_a_line_a_face_and_a_volume():
    def array(function, **lines):
        return xarray.DataArray(function(*np.ix_(*lines.values())), lines, list(lines))

    line = np.linspace(-0.1, 1.1, 12)
    for maps, formulas, box in [
        ({"f": array(lambda x: x**3, x=line)}, {"f": "x^3"}, Box((0, 1))),
        (
            {
                "alpha": array(lambda z, y, x: 2 + x * y**2 + z / 2, z=line, y=line[::-1], x=line),
                "boundary": {"default": "navier", "ymax": Navier(u=array(lambda z, x: x + z**2, z=line, x=line))},
            },
            {"alpha": "2 + x*y^2 + z/2", "boundary": {"default": "navier", "ymax": Navier(u="x + z^2")}},
            Box((0, 1), (0, 1), (0, 1)),
        ),
    ]:
        assert relative(solve(Problem(box, **maps), 12).u, solve(Problem(box, **formulas), 12).u) < 1e-9


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("method", [None, "spline"])
def test_a_doubt_about_a_map_reaches_the_report_and_accuracy_may_refine_its_grid(method):
    x = xarray.DataArray(np.linspace(0, 1, 42), dims="x", attrs={"units": "furlong"})
    load = xarray.DataArray(np.sin(np.pi * x.values), {"x": x}, "x")
    solution = solve(Plate(rigidity=1, load=load, boundary="navier"), accuracy=1e-6, method=method)
    assert any("furlong" in message for message in solution.report["warnings"])
    assert solution.at(0.5) == pytest.approx(np.pi**-4, rel=1e-6)


def test_a_time_loop_keeps_the_first_projection_and_odd_arrays_are_not_misread():
    x = np.linspace(0, 1, 9)
    plain = xarray.DataArray(np.ones((9, 9)), {"x": x, "y": x}, ("x", "y"))
    placed = plain.assign_attrs(crs=rasterio.crs.CRS.from_epsg(32633).to_wkt())
    with Solver(Plate(rigidity=1, load=placed)) as solver:
        for _ in range(3):
            assert "33N" in solver.solve(load=plain).state.layout(["u"]).crs
        assert len(solver.problem.statement.read.maps) == 2
        with pytest.raises(InputError, match="missing"):
            solver.solve(load=plain.where(plain.x < 0.5, -9999).assign_attrs(nodata=-9999))
        with pytest.warns(AccuracyWarning, match="dimensions y, x but no coordinates"):
            solver.solve(load=xarray.DataArray(np.ones((9, 9)), dims=("y", "x")))
