"""Tables, profiles, meshes and slices in time give the same values as a clean map, and a refusal names its cause."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest
import rasterio
import xarray
from helpers import SQUARE, plate
from maps.mapfiles import BOX, HILL, X, Y, columns, labelled, netcdf, nodes, raster, text

from biharm_mpi import Box, File, InputError, load_problem, solve
from biharm_mpi.problem.inputs import Reader, default_domain

X_MESH, Y_MESH = np.meshgrid(X, Y, indexing="ij")
PROFILE = HILL[:, 10]


def table(values=HILL, **more):
    return pandas.DataFrame({"y": Y_MESH.ravel(), "x": X_MESH.ravel(), "ice": values.ravel(), **more})


def saved(frame, **options):
    frame.to_csv("map.csv", **{"index": False} | options)
    return File("map.csv")


def meshes(x=X_MESH, y=Y_MESH, **more):
    arrays = {"x": x, "y": y, "ice": HILL, **more}
    return xarray.Dataset({name: (("nj", "ni"), values.T) for name, values in arrays.items()})


def history():
    return xarray.concat([labelled() * factor for factor in (3, 2, 1, 4)], pandas.Index([5, 6, 7, 8], name="Time"))


def long_history():
    return saved(pandas.concat([table(HILL * factor, year=year) for factor, year in [(4, 30), (1, 20), (2, 10)]]))


FORMS = {
    "no header": lambda: columns(header=False),
    "no header, decimal commas": lambda: columns("map.txt", header=False, sep=";", decimal=","),
    "a column of text": lambda: saved(table(source="radar")),
    "text first, with marks": lambda: saved(table(a='site "A", #3', b="long note").iloc[:, ::-1], index=True),
    "text and decimal commas": lambda: saved(table(date="1.2.2020"), sep=";", decimal=","),
    "text between blanks": lambda: saved(table(source="two words"), sep=" "),
    "a name that is not ASCII": lambda: replace(saved(table(2 * HILL, Höhe=HILL.ravel())), dataset="Höhe"),
    "a row of units": lambda: text(table(source="a").to_csv(index=False).replace("\n", "\nm,m,m,\n", 1), "map.csv"),
    "meshes": lambda: netcdf(meshes()),
    "meshes beside degrees": lambda: netcdf(
        meshes(lon=X_MESH / 1e5, lat=Y_MESH / 1e5)[["lon", "lat", "x", "y", "ice"]]
    ),
    "meshes in a DataArray": lambda: meshes().set_coords(["x", "y"])["ice"],
    "a time": lambda: replace(netcdf(history()), select={"time": 2}),
    "a time from the end": lambda: replace(netcdf(history().T, format="NETCDF3_CLASSIC"), select={"Time": -2}),
    "a time in columns": lambda: replace(long_history(), select={"year": 1}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_map(here, form):
    value, read = FORMS[form](), Reader(BOX, {})
    assert default_domain([value]) == (BOX, (30, 20))
    assert np.array_equal(nodes(value, read=read), HILL)
    assert not read.warnings


@pytest.mark.parametrize("options", [{}, {"na_rep": "NA"}, {"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_an_empty_cell_is_a_gap(here, options):
    is_gap = (X[1] > X_MESH) | (HILL > 900)
    file = saved(table(np.where(is_gap, np.nan, HILL)), **options)
    assert np.array_equal(nodes(replace(file, missing=7)), np.where(is_gap, 7, HILL))
    with pytest.raises(InputError, match=f"has {is_gap.sum()} missing values"):
        nodes(file)


@pytest.mark.parametrize(("header", "unit"), [("x,height\n", 1), ("x,y\n", 1), ("Distance (km),h\n", 1e3), ("", 1)])
def test_a_profile_loads_a_beam(here, header, unit):
    file = text(header + "".join(f"{x / unit},{value}\n" for x, value in zip(X, PROFILE, strict=True)), "line.csv")
    beam = Box(BOX.x)
    assert default_domain([file]) == (beam, (30,))
    assert np.array_equal(nodes(file, beam, [30]), PROFILE)


@pytest.mark.parametrize(
    "content",
    [
        "1,5\n3,25\n7,0\n",  # one column with decimal commas
        "0,0.5\n1,0.7\n2,0.1\n",  # a column that counts the rows
        "0 0 5\n0 1 6\n1 0 7\n1 1 8\n",  # indices
        "x0,x1,x2\n1,2,3\n4,5,6\n7,8,9\n",
        "1 2 3\n4 5 6\n7 8 9\n",
    ],
)
def test_numbers_that_may_be_no_coordinates_are_not_taken_as_such(here, content):
    assert default_domain([text(content, "grid.csv")]) is None


def test_columns_of_unknown_names_draw_a_warning(here):
    read = Reader(BOX, {})
    assert np.array_equal(nodes(columns(labels=("a", "b", "c")), read=read), HILL)
    assert [warning.kind for warning in read.warnings] == ["map-axes"]


def test_a_problem_file_selects_by_a_parameter(here):
    netcdf(history())
    lines = "[parameters]\nk = 0\n[plate]\nrigidity = 1\nload = { file = 'map.nc', select = { Time = 'k' } }"
    Path("plate.toml").write_text(lines)
    assert np.array_equal(nodes(load_problem("plate.toml", {"k": 3}).statement.f), -4 * HILL)


FAULTS = {
    "cannot read absent.nc.*No such file": lambda: File("absent.nc"),
    "cannot read .*Is a directory": lambda: File("."),
    "archive or a spreadsheet": lambda: text("PK\x03\x04", "map.xlsx"),
    "line 2, column 2: 'two'": lambda: text("1,2,3\n1,two,3\n", "map.csv"),
    r"map.csv holds values of the shape \(2, 4\) without coordinates": lambda: text("1,2,3,4\n1,2,3,4\n", "map.csv"),
    "turned or curved": lambda: netcdf(meshes(x=X_MESH + 0.1 * Y_MESH, y=Y_MESH - 0.1 * X_MESH)),
    "line 3, column 3: 'thick'": lambda: text("x,y,h,by\n0,0,1,a\n0,1,thick,b\n", "map.csv"),
    "line 3, column 1: no value": lambda: text("x,y,h\n0,0,\n,1,2\n", "map.csv"),
    "line 2, column 1: 'NA'": lambda: text("x,y,h,by\nNA,0,1,a\n0,1,2,b\n", "map.csv"),
    "2 columns of values": lambda: text('x,y,h,age\n0,0,"1,234.5",3\n0,1,"2,234.5",4\n', "map.csv"),
    "line 3: 4 cells under 3 names": lambda: text("x,y,h\n0,0,\n0,1,2,5\n", "map.csv"),
    "4 entries along Time.*select = { Time = 0 }": lambda: netcdf(history()),
    "index from 0 to 3.*got 7": lambda: replace(netcdf(history()), select={"time": 7}),
    "index from 0 to 3.*got 1.5": lambda: replace(netcdf(history()), select={"time": 1.5}),
    "unknown axis to select.*'step'": lambda: replace(netcdf(history()), select={"step": 0}),
    "no named axes": lambda: replace(raster(), select={"time": 0}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_map_that_cannot_give_the_domain_is_named_with_its_cause(here, message):
    with pytest.raises(InputError, match=message):
        plate(load=FAULTS[message]())


def test_a_map_that_cannot_give_the_grid_is_named(here):
    with pytest.raises(InputError, match="there is no file absent"):
        solve(plate(SQUARE, load=File("absent.nc")))


def test_a_suggested_command_quotes_the_name_of_the_file(here):
    name = "Ann's map $(1).tif"
    with pytest.raises(InputError) as refusal:
        nodes(raster(name=name, transform=rasterio.Affine(1e4, 1e3, 0, 1e3, -1e4, 0)))
    command = str(refusal.value).partition("with: ")[2]
    assert shlex.split(command) == ["gdalwarp", name, "straight.tif"]
