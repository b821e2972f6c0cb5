"""Every format gives the same values at the same places."""

import sys
from dataclasses import replace
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from helpers import relative
from maps.mapfiles import BOX, HILL, X, Y, columns, esri, labelled, netcdf, nodes, old_gmt, raster, text

from biharm_mpi import File, InputError
from biharm_mpi.problem.inputs import Reader, default_domain

PACKED = {"z": {"dtype": "int16", "scale_factor": 0.02, "add_offset": 500.0, "_FillValue": -32768}}


def by_attributes():
    array = labelled(names=("b", "a"))
    array.b.attrs["standard_name"], array.a.attrs["axis"] = "projection_x_coordinate", "Y"
    return netcdf(array)


def undecoded():
    return xarray.load_dataarray(netcdf(encoding=PACKED).path, mask_and_scale=False)


def among_others():
    dataset = labelled().to_dataset().assign(other=labelled() * 2)
    return replace(netcdf(dataset, group="inner"), dataset="inner/z")


FORMS = {
    "netcdf4": netcdf,
    "netcdf3": lambda: netcdf(format="NETCDF3_CLASSIC"),
    "netcdf3 by scipy": lambda: netcdf(name="map.grd", engine="scipy"),
    "north up": lambda: netcdf(labelled()[::-1]),
    "x first, falling": lambda: netcdf(labelled().T[::-1]),
    "packed": lambda: netcdf(encoding=PACKED),
    "km": lambda: netcdf(labelled(x=X / 1e3, y=Y / 1e3, names=("Easting", "Northing"), units="km")),
    "by attributes": by_attributes,
    "one time": lambda: netcdf(labelled().expand_dims(time=[0.0]), format="NETCDF3_64BIT", unlimited_dims=["time"]),
    "among others": among_others,
    "old gmt": old_gmt,
    "geotiff": lambda: raster(compress="deflate", tiled=True),
    "geotiff south up": lambda: raster(north_up=False, name="map.dat"),
    "geotiff packed": lambda: raster(np.round((HILL - 50) * 50).astype("u2"), scaling=(0.02, 50)),
    "geotiff in km": lambda: raster(x=X / 1e3, y=Y / 1e3, crs="+proj=utm +zone=33 +datum=WGS84 +units=km"),
    "esri by gdal": lambda: raster(name="map.asc", driver="AAIGrid"),
    "esri centres": lambda: text(esri("XLLCENTER 1e5\nYLLCENTER -5e4\nCELLSIZE 1e4"), "map.txt"),
    "esri from windows": lambda: text(esri().replace(".", ","), encoding="utf-16", newline="\r\n"),
    "xyz": lambda: columns("map.xyz", header=False, sep=" "),
    "csv y first": lambda: columns(labels=("X", "Y", "height"), order=(2, 1, 0), index=True),
    "csv in km": lambda: columns(labels=("Easting (km)", "Northing (km)", "h"), unit=1e3, sep=";", decimal=","),
    "path": lambda: Path(netcdf().path),
    "xarray": lambda: labelled()[::-1],
    "xarray undecoded": undecoded,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_map_is_placed_by_its_own_coordinates(here, form):
    value, read = FORMS[form](), Reader(BOX, {})
    assert relative(nodes(value, read=read), HILL) < 2e-5
    assert default_domain([1.0, "x", HILL, value, labelled(x=2 * X)]) == (BOX, (30, 20))
    assert not read.warnings


@pytest.mark.parametrize("form", ["netcdf4", "geotiff", "esri by gdal"])
def test_axes_cannot_overrule_the_coordinates(here, form):
    assert relative(nodes(replace(FORMS[form](), axes="xy")), HILL) < 2e-5


def test_coordinates_in_single_precision_are_evenly_spaced(here):
    x = (8e6 + 30.3 * np.arange(31)).astype("f4")
    box, intervals = default_domain([netcdf(labelled(x=x))])
    assert relative(nodes(File("map.nc"), box, intervals, loads=True), HILL) < 1e-14


def test_a_netcdf_file_without_coordinates_is_at_the_nodes_but_unpacked(here):
    file = netcdf(xarray.DataArray(HILL, name="z"), encoding=PACKED)
    assert default_domain([file]) is None
    assert relative(nodes(file), HILL) < 2e-5
    with pytest.raises(InputError, match="has the shape"):
        nodes(file, intervals=(15, 10))


def test_a_grid_under_a_title_that_names_x_and_y_stays_a_grid(here):
    np.savetxt("grid.txt", HILL, header="x, y")
    assert np.array_equal(nodes(File("grid.txt")), HILL)


def test_unknown_dimensions_follow_axes_or_get_a_warning(here):
    assert np.array_equal(nodes(replace(netcdf(labelled(names=("a", "b"))), axes="yx")), HILL)
    read = Reader(BOX, {})
    assert np.array_equal(nodes(labelled(names=("a", "b")).T, read=read), HILL)
    assert "(a, b)" in str(read.warnings[0])


def cut(file, size):
    Path(file.path).write_bytes(Path(file.path).read_bytes()[:size])
    return file


def huge_netcdf():
    with netCDF4.Dataset("huge.nc", "w") as file:
        for name in "xy":
            file.createVariable(name, "f8", file.createDimension(name, 2_000_000_000), chunksizes=[64])
        file.createVariable("z", "f4", ("y", "x"), chunksizes=(64, 64))
    return File("huge.nc")


def huge_geotiff():
    options = {"transform": rasterio.Affine.scale(2, -2), "sparse_ok": True, "blockysize": 1000}
    rasterio.open("huge.tif", "w", "GTiff", 100_000, 100_000, 1, dtype="uint8", **options).close()
    return File("huge.tif")


def linked():
    file = netcdf()
    with h5py.File("map.nc", "r+") as opened:
        opened["more"] = h5py.ExternalLink("other.h5", "/z")
    return file


def virtual():
    raster()
    source = "<SimpleSource><SourceFilename>map.tif</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Float64" band="1">{source}</VRTRasterBand>'
    return text(f'<VRTDataset rasterXSize="31" rasterYSize="21">{band}</VRTDataset>', "virtual.tif")


FAULTS = {
    "has 2 datasets.*z, other": lambda: netcdf(labelled().to_dataset().assign(other=labelled())),
    "unknown dataset.*'h'": lambda: replace(netcdf(), dataset="h"),
    "unknown band": lambda: replace(raster(), dataset=2),
    "select one slice": lambda: netcdf(labelled().expand_dims(time=[0.0, 1.0])),
    "pick one of them": lambda: labelled().to_dataset(),
    "rise or fall": lambda: labelled(x=np.roll(X, 1)),
    "more values than it holds": lambda: cut(netcdf(format="NETCDF3_CLASSIC"), -8),
    "cannot read map.nc": lambda: cut(netcdf(), 3000),
    "not a whole GeoTIFF": lambda: cut(raster(), 3000),
    "rotated": lambda: raster(transform=rasterio.Affine(1e4, 1e3, 0, 1e3, -1e4, 0)),
    "declares 2,000,000,000 x": huge_netcdf,
    "declares 100,000 x 100,000": huge_geotiff,
    "declares 3,100,000,000 x 21 values, but holds 651": lambda: text(esri().replace("31", "3100000000", 1)),
    "lacks cellsize": lambda: text(esri("xllcorner 0\nyllcorner 0")),
    "refers to other files": linked,
    "no rows of numbers": virtual,
    "not on a rectangular lattice": lambda: text("0 0 1\n1 2 1\n2 1 1\n", "map.xyz"),
    "different values for x = 0, y = 1": lambda: text("0 0 1\n0 1 1\n1 0 1\n1 1 1\n0 1 2\n", "map.xyz"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(here, message):
    with pytest.raises(InputError, match=message):
        nodes(FAULTS[message]())


@pytest.mark.parametrize(("write", "package"), [(netcdf, "netCDF4"), (raster, "rasterio")])
def test_a_missing_library_is_named_with_the_extra(here, monkeypatch, write, package):
    file = write()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"needs the package {package}.*\[maps\]"):
        nodes(file)
