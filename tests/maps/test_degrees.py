"""Problems in degrees, against the flexure of a plate under a round hill, with distances that PROJ measures."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio.warp
import shapely
import xarray
from maps.mapfiles import labelled, netcdf, raster, text
from scipy.integrate import quad
from scipy.special import j0

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    File,
    InputError,
    LineLoad,
    PatchLoad,
    Plate,
    PointLoad,
    PointSupport,
    Polygon,
    Problem,
    Solver,
    load_problem,
    load_result,
    plot,
    solve,
)

RIGIDITY, FOUNDATION, WIDTH, PEAK = 5e21, 3e4, 25e3, 1e7
PEAK_SHIFT = 5e-4  # degrees, or 1% of a cell: the plane stretches the north, which draws the peak off its node
FLOATING = {"rigidity": RIGIDITY, "foundation": FOUNDATION, "boundary": "infinite"}
LON, LAT = np.linspace(-21.4, -16.6, 41), np.linspace(64, 66, 41)
SUMMIT = (-19.0, 65.0)
LON_LAT = ("lon", "lat")


def distance(lon, lat, origin=SUMMIT, body="+datum=WGS84"):
    """Return the geodesic distance from the origin."""
    lon, lat = np.broadcast_arrays(lon, lat)
    equidistant = f"+proj=aeqd +lon_0={origin[0]} +lat_0={origin[1]} {body}"
    x, y = rasterio.warp.transform(f"+proj=longlat {body}", equidistant, lon.ravel(), lat.ravel())
    return np.hypot(x, y).reshape(lon.shape)


def hill(radius):
    return PEAK * np.exp(-((radius / WIDTH) ** 2))


def deflection(radius):
    """Return the exact deflection under the hill, by Hankel's transform."""

    def integrand(k):
        load = PEAK * WIDTH**2 / 2 * np.exp(-((k * WIDTH) ** 2) / 4)
        return load / (RIGIDITY * k**4 + FOUNDATION) * j0(k * radius) * k

    return quad(integrand, 0, 12 / WIDTH)[0]


LOAD = hill(distance(LON[:, None], LAT))


def in_degrees(values=LOAD, lon=LON, lat=LAT):
    return labelled(values, lon, lat, LON_LAT)


def columns(lon):
    table = np.stack([*np.meshgrid(lon, LAT, indexing="ij"), LOAD], axis=-1).reshape(-1, 3)
    np.savetxt("map.csv", table, delimiter=",", header="longitude,latitude,q", comments="")
    return File("map.csv")


def bare_grid(unit=1.0, **options):
    """Write the hill as an ESRI grid that says nothing of its unit."""
    return replace(raster(LOAD, LON * unit, LAT * unit, "map.asc", "AAIGrid", crs=None), **options)


ACROSS_DATE_LINE = (LON + 199 + 180) % 360 - 180
FORMS = {
    "netcdf": (lambda: netcdf(in_degrees()), -19),
    "north first": (lambda: netcdf(in_degrees()[::-1]), -19),
    "0 to 360": (lambda: netcdf(in_degrees(lon=(LON + 360).astype("f4"))), 341),
    "date line": (lambda: netcdf(in_degrees(lon=ACROSS_DATE_LINE)), 180),
    "date line, sorted": (lambda: columns(ACROSS_DATE_LINE), 180),
    "geotiff": (lambda: raster(LOAD, LON, LAT, crs="EPSG:4326"), -19),
    "with heights": (lambda: raster(LOAD, LON, LAT, "map.asc", "AAIGrid", crs="EPSG:4326+5773"), -19),
    "stated": (lambda: bare_grid(coordinates="degrees"), -19),
    "data array": (in_degrees, -19),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_regional_map_in_degrees_gives_the_deflection_on_the_ellipsoid(here, form):
    write, longitude = FORMS[form]
    solution = solve(Plate(load=write(), **FLOATING))
    assert solution.report["max_abs_at"] == pytest.approx([longitude, 65], abs=PEAK_SHIFT)
    assert solution.report["max_abs_u"] == pytest.approx(deflection(0), rel=3e-4)
    assert solution.report["total_load"] == pytest.approx(np.pi * WIDTH**2 * PEAK, rel=3e-4)
    for turns in (0, -360):
        assert solution.at(longitude + 0.7 + turns, 65) == pytest.approx(deflection(distance(-18.3, 65)), rel=1e-3)
    # So far north the plane is stretched by 1.1%, of which the deflection feels a part.
    assert solution.at(longitude, 65.3) == pytest.approx(deflection(distance(-19, 65.3)), rel=3e-3)


def test_the_ellipsoid_is_that_of_the_map(here):
    mars = "+R=3396190"
    load = hill(distance(2 * LON[:, None] + 19, 2 * LAT - 120, (-19, 10), mars))
    solution = solve(Plate(load=raster(load, 2 * LON + 19, 2 * LAT - 120, crs=f"+proj=longlat {mars}"), **FLOATING))
    assert solution.at(-19, 10) == pytest.approx(deflection(0), rel=1e-3)


@pytest.mark.parametrize("longitudes", [np.arange(0, 360, 0.125), np.linspace(0, 360, 2881)])
def test_a_regional_domain_is_cut_from_a_global_map_across_its_seam(here, longitudes):
    from_summit = (longitudes - 0.25 + 180) % 360 - 180
    load = hill(distance(np.clip(from_summit, -5, 5)[:, None] - 19, LAT))
    plate = Plate(Box((-2, 2.5), (64, 66)), load=netcdf(in_degrees(load, longitudes)), **FLOATING)
    solution = solve(plate)
    assert plate.box == Box((-2, 2.5), (64, 66)) and plate.grid == (36, 40)
    assert solution.report["max_abs_at"] == pytest.approx([0.25, 65], abs=PEAK_SHIFT)
    assert solution.report["max_abs_u"] == pytest.approx(deflection(0), rel=3e-4)


def test_maps_share_one_plane_whatever_their_longitudes_and_extents(here):
    lon, lat = np.linspace(330, 350, 11), np.linspace(50, 70, 11)
    rigidity = netcdf(in_degrees(RIGIDITY * (1 + 0.01 * (lon[:, None] - 341) + 0.02 * (lat - 65)), lon, lat))
    by_map, by_text, by_function = (
        solve(Plate(load=in_degrees(), rigidity=value, foundation=FOUNDATION, boundary="symmetry")).u
        for value in (
            rigidity,
            f"{RIGIDITY} * (1 + 0.01*(x + 19) + 0.02*(y - 65))",
            lambda x, y: RIGIDITY * (1 + 0.01 * (x + 19) + 0.02 * (y - 65)),
        )
    )
    assert by_map == pytest.approx(by_text, abs=1e-6) and by_map == pytest.approx(by_function, abs=1e-6)


def test_degrees_and_lengths_do_not_mix(here):
    projected = raster()
    for load, rigidity in [(in_degrees(), projected), (projected, netcdf(in_degrees()))]:
        with pytest.raises(InputError, match=r"is in degrees, but map.tif is in lengths"):
            Plate(load=load, rigidity=rigidity)
    with pytest.raises(InputError, match="domain must be in degrees too"):
        Plate(Box((0, 2e5), (0, 2e5)), load=netcdf(in_degrees()), rigidity=1)
    with pytest.raises(InputError, match="a radius is in metres"):
        Plate(outline=Circle(SUMMIT, 0.5), load=in_degrees(), rigidity=1)
    with pytest.raises(InputError, match="give a profile its distances in metres"):
        Plate(load=in_degrees().isel(lat=3), rigidity=1)
    with pytest.raises(InputError, match="outside the box"):
        Plate(load=[in_degrees(), PatchLoad(1, x=(100, 200))], rigidity=1)
    with Solver(Plate(load=projected, rigidity=1), 8) as solver, pytest.raises(InputError, match="one plane"):
        solver.solve(load=in_degrees())


def test_an_array_at_the_nodes_of_another_box_is_not_placed_by_its_degrees():
    box, smooth = Box((0, 1), (0, 1)), np.ones_like(LOAD)
    with pytest.warns(AccuracyWarning, match="taken as values at the nodes"):
        solution = solve(Problem(box, f=in_degrees(smooth).T), 40)
    assert solution.u == pytest.approx(solve(Problem(box, f=1), 40).u, abs=1e-12)


def test_loads_and_supports_are_placed_in_degrees_and_measured_in_metres():
    loads = [
        in_degrees(0 * LOAD),
        PointLoad((341.5, 65), 1e15),
        LineLoad((-20, 64.8), (-20, 65.2), 1e10),
        PatchLoad(1e6, x=(-19.5, -19), y=(64.9, 65.1)),
    ]
    plate = Plate(load=loads, supports=[PointSupport((-18, 65.5))], holes=Circle((-20, 65.6), 2e4), **FLOATING)
    solution = solve(plate, 16, fields=["u"])
    line_length = distance(-20, 65.2, (-20, 64.8))
    patch_area = distance(-19, 65, (-19.5, 65)) * distance(-19, 65.1, (-19, 64.9))
    assert solution.report["total_load"] == pytest.approx(1e15 + 1e10 * line_length + 1e6 * patch_area, rel=1e-5)
    assert abs(solution.at(-18, 65.5)) < 1e-6 * solution.report["max_abs_u"]
    assert distance(-20, 65.42, (-20, 65.6)) > 2e4 > distance(-20, 65.43, (-20, 65.6))
    solution.at(-20, 65.42)
    with pytest.raises(InputError, match=r"x = -20, y = 65.43 lies in hole0"):
        solution.at(-20, 65.43)
    with pytest.raises(InputError, match=r"\(-19.0, 70.0\) is outside the box, where y is in \[64, 66\]"):
        solution.at(-19, 70)


def test_a_message_from_the_solver_gives_its_place_in_degrees():
    load = LOAD.copy()
    load[20, 30] = np.nan
    with pytest.raises(InputError, match=r"x = -19, y = 65.5"):
        solve(Plate(load=in_degrees(load), **FLOATING))


@pytest.mark.parametrize("ending", [".nc", ".tif", ".csv", ".vtkhdf"])
def test_a_result_is_written_and_read_in_degrees(here, ending):
    solution = solve(Plate(load=in_degrees(), **FLOATING))
    solution.write("u" + ending)
    result = load_result("u" + ending)
    assert result.units == "degrees"
    for found in (result.coordinates, [np.ravel(nodes) for nodes in solution.coordinates]):
        assert np.concatenate(found) == pytest.approx(np.concatenate([LON, LAT]), abs=1e-11)
    assert result.at(341, 65) == pytest.approx(deflection(0), rel=3e-4)
    if ending != ".vtkhdf":
        assert np.ravel(Plate(load=File("u" + ending), **FLOATING).statement.box.bounds) == pytest.approx(
            np.ravel(solution.problem.statement.box.bounds)
        )
    if ending == ".tif":
        with rasterio.open("u.tif") as image:
            assert image.crs.to_epsg() == 4326 and next(image.sample([SUMMIT]))[0] == solution.at(*SUMMIT)
    if ending == ".nc":
        with xarray.open_dataset("u.nc") as dataset:
            assert (dataset.x.units, dataset.y.units) == ("degrees_east", "degrees_north")


def test_a_picture_has_degrees_on_its_axes_and_the_shape_of_the_ground():
    solution = solve(Plate(load=[in_degrees(), PointLoad((-20, 65), 1)], **FLOATING))
    axes = plot(solution).axes[0]
    assert axes.get_xlabel() == "longitude (degrees)" and axes.get_xlim() == (-21.4, -16.6)
    assert axes.get_box_aspect() == pytest.approx(distance(-19, 66) / distance(-16.6, 65), rel=0.005)
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[-20, 65]]]


def test_a_tall_domain_is_warned_of_with_the_size_of_its_distortion():
    tall = in_degrees(np.ones_like(LOAD), lat=np.linspace(60, 70, 41))
    plate = Plate(load=tall, rigidity=1e26, foundation=FOUNDATION, boundary="symmetry")
    with pytest.warns(AccuracyWarning) as caught:
        report = solve(plate).report
    stretch = distance(-18.99, 65) / distance(-18.99, 70, (-19, 70)) - 1
    assert report["warning_kinds"] == ["map-distortion"] and f"{stretch:.1%}" in str(caught[0].message)


@pytest.mark.parametrize(
    ("lon", "lat", "centre"),
    [
        ((-180, 180), (-90, 90), "+lon_0=0 +lat_0=0"),
        ((0, 359), (-90, -60), "+lon_0=179.5 +lat_0=-90"),
        ((300, 320), (80, 89), "+lon_0=-50 +lat_0=84.5"),
    ],
)
def test_a_polar_or_global_map_is_refused_with_the_command_that_projects_it(here, lon, lat, centre):
    name = "Bo's ice; 2.nc"
    with pytest.raises(InputError, match="project it first: ") as caught:
        Plate(load=netcdf(in_degrees(LOAD, np.linspace(*lon, 41), np.linspace(*lat, 41)), name), **FLOATING)
    words = shlex.split(str(caught.value).partition("project it first: ")[2])
    assert words[0] == "gdalwarp" and words[-2] == name and f"+proj=laea {centre} +datum=WGS84" in words


def test_coordinates_that_can_only_be_degrees_or_km_are_named_before_the_solve(here):
    thickness = raster(np.full_like(LOAD, 2e4), LON, LAT, "te.tif", crs=None)
    with pytest.raises(InputError, match=r'look like degrees or km. te.tif does not say.*coordinates = "degrees"'):
        Plate(load=bare_grid(), young=65e9, thickness=thickness, foundation=FOUNDATION)
    with pytest.warns(AccuracyWarning, match="look like km"):
        Plate(Box((0, 500), (0, 500)), **FLOATING)
    with pytest.warns(AccuracyWarning, match="give the domain in metres too"):
        in_km = np.linspace(0, 500, 41)
        Plate(Box((0, 500), (0, 500)), load=labelled(LOAD, in_km, in_km, units="km"), **FLOATING)
    with pytest.warns(AccuracyWarning, match="look like degrees or km. map.nc has them marked as m"):
        Plate(load=netcdf(labelled(LOAD, LON, LAT, units="m")), **FLOATING)
    Plate(load=bare_grid(coordinates="m"), **FLOATING)
    Plate(load=bare_grid(unit=1e4), **FLOATING)
    Plate(Box((0, 1), (0, 1)), young=30e9, thickness=1, foundation=5e6, boundary="free")
    Plate(Box((0, 1), (0, 1)), rigidity=1, foundation=1e-8, boundary="free")


def test_a_projection_in_degrees_with_coordinates_in_metres_must_be_settled(here):
    marked = labelled(LOAD, LON, LAT, units="m").assign_attrs(crs="EPSG:4326")
    with pytest.raises(InputError, match="says that its coordinates are degrees, but they are marked as metres"):
        Plate(load=netcdf(marked), **FLOATING)
    solution = solve(Plate(load=File("map.nc", coordinates="degrees"), **FLOATING))
    assert solution.at(*SUMMIT) == pytest.approx(deflection(0), rel=3e-4)


@pytest.mark.parametrize("attributes", [{}, {"units": "km"}, {"units": "m"}])
def test_a_problem_file_states_kilometres(here, attributes):
    line = np.linspace(-100, 100, 41)
    netcdf(labelled(hill(1e3 * np.hypot(line[:, None], line)), line, line, **attributes))
    lines = ["[plate]", f"rigidity = {RIGIDITY}", f"foundation = {FOUNDATION}"]
    lines += ['load = { file = "map.nc", coordinates = "km" }', "[boundary]", 'default = "infinite"']
    text("\n".join(lines), "km.toml")
    assert solve(load_problem("km.toml")).at(3e4, 0) == pytest.approx(deflection(3e4), rel=3e-4)


def test_a_projection_is_warned_of_only_if_it_is_out_of_scale(here):
    def warnings_of(crs, x, y):
        file = raster(LOAD, np.linspace(*x, 41), np.linspace(*y, 41), crs=crs)
        return Plate(load=file, **FLOATING).statement.read.warnings

    (warning,) = warnings_of("EPSG:3857", (-2.12e6, -2.11e6), (9.6e6, 9.61e6))
    assert warning.kind == "map-distortion" and f"{np.cos(np.radians(65)):.2f} m on the ground" in str(warning)
    assert not warnings_of("EPSG:3857", (0, 1e6), (-5e5, 5e5))
    assert not warnings_of("EPSG:3031", (-3333e3, 3333e3), (-3333e3, 3333e3))
    assert not warnings_of("EPSG:32633", (1e5, 9e5), (5e6, 6e6))


def test_a_footprint_in_degrees_is_named_and_then_solved(here):
    roof = shapely.box(11.56, 48.14, 11.5602, 48.1401)
    others = [shapely.Point(11.57, 48.15), shapely.LineString([(11, 48), (12, 49)])]
    geometries = [None, *map(shapely.geometry.mapping, [*others, roof])]
    features = [{"type": "Feature", "properties": {}, "geometry": geometry} for geometry in geometries]
    Path("roof.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.raises(InputError, match="look like degrees"):
        Plate(outline="roof.geojson", rigidity=1)

    solution = solve(Plate(outline=Polygon("roof.geojson", "pinned", "degrees"), rigidity=1, load=1), 16)
    sides = distance(11.5602, 48.14005, (11.56, 48.14005)), distance(11.56, 48.1401, (11.56, 48.14))
    m, n = np.ix_(np.arange(1, 60, 2), np.arange(1, 60, 2))
    navier = 16 / np.pi**6 * ((-1) ** ((m + n) // 2 - 1) / (m * n * ((m / sides[0]) ** 2 + (n / sides[1]) ** 2) ** 2))
    assert solution.at(11.5601, 48.14005) == pytest.approx(navier.sum(), rel=1e-4)
