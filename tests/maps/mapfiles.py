"""One lopsided hill in every format, written by the libraries that users write them with."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas
import rasterio
import xarray
from mpi4py import MPI

from biharm_mpi import Box, File
from biharm_mpi.data.grid import End, Grid
from biharm_mpi.parallel.sampling import Sampler
from biharm_mpi.problem.inputs import Reader

BOX, GRID = Box((100e3, 400e3), (-50e3, 150e3)), (30, 20)
X, Y = np.linspace(*BOX.x, 31), np.linspace(*BOX.y, 21)
UTM = "EPSG:32633"


def hill(x, y):
    return 100 + 900 * np.exp(-(((x - 220e3) / 60e3) ** 2) - ((y - 80e3) / 45e3) ** 2)


HILL = hill(X[:, None], Y)


def labelled(values=HILL, x=X, y=Y, names=("x", "y"), **attributes):
    """With y first, as maps are."""
    coordinates = {name: (name, line, attributes) for name, line in zip(names, (x, y), strict=True)}
    return xarray.DataArray(values.T, coordinates, names[::-1], "z")


def netcdf(array=None, name="map.nc", **options):
    (labelled() if array is None else array).to_netcdf(name, **options)
    return File(name)


def raster(values=HILL, x=X, y=Y, name="map.tif", driver="GTiff", crs=UTM, north_up=True, scaling=None, **options):
    dx, dy = x[1] - x[0], y[1] - y[0]
    top, step = (y[-1] + dy / 2, -dy) if north_up else (y[0] - dy / 2, dy)
    options.setdefault("transform", rasterio.Affine(dx, 0, x[0] - dx / 2, 0, step, top))
    with rasterio.open(name, "w", driver, len(x), len(y), 1, crs, dtype=values.dtype, **options) as image:
        image.write(values.T[:: -1 if north_up else 1], 1)
        if scaling:
            image.scales, image.offsets = [scaling[0]], [scaling[1]]
    return File(name)


def columns(name="map.csv", labels=("x", "y", "z"), order=(0, 1, 2), unit=1, **options):
    table = np.stack([*np.meshgrid(X / unit, Y / unit, indexing="ij"), HILL], axis=-1).reshape(-1, 3)
    frame = pandas.DataFrame(np.random.default_rng(0).permutation(table), columns=labels)
    frame.iloc[:, list(order)].to_csv(name, **{"index": False} | options)
    return File(name)


def old_gmt():
    with netCDF4.Dataset("old.grd", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("side", 2)
        file.createDimension("xysize", HILL.size)
        for name, values in {"x_range": BOX.x, "y_range": BOX.y, "spacing": (1e4, 1e4), "dimension": (31, 21)}.items():
            file.createVariable(name, "i4" if name == "dimension" else "f8", "side")[:] = values
        file.createVariable("z", "f4", "xysize")[:] = HILL.T[::-1].ravel()
    return File("old.grd")


def text(content, name="map.asc", **options):
    Path(name).write_text(content, **options)
    return File(name)


def esri(header="xllcorner 95000\nyllcorner -55000\ncellsize 10000", values=HILL):
    return f"ncols 31\nnrows 21\n{header}\n" + "\n".join(" ".join(map(str, row)) for row in values.T[::-1]) + "\n"


def sampler(box=BOX, intervals=GRID):
    grid = Grid(box, tuple(intervals), ((End.FIXED, End.FIXED),) * box.ndim)
    return Sampler(grid, MPI.COMM_SELF, grid.whole)


def nodes(value, box=BOX, intervals=GRID, loads=False, read=None):
    sample = sampler(box, intervals)
    return sample((read or Reader(box, {"g": 10}))(value, "load", loads=loads), sample.own)
