"""Result files, as VTK and as Python read them, and pictures."""

import h5py
import numpy as np
import pytest
from helpers import SQUARE, relative
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

from biharm_mpi import Box, InputError, Plate, Problem, load_result, plot, solve

BOUNDS, GRID, SLOPES = [(0.5, 1), (-2, 3), (10, 12)], (5, 8, 6), [1, 10, 100]


def write_ramp(ndim):
    exact = "+".join(f"{slope}*{axis}" for slope, axis in zip(SLOPES[:ndim], "xyz", strict=False))
    solve(Problem(Box(*BOUNDS[:ndim]), exact=exact), GRID[:ndim]).write("ramp.vtkhdf", ["u", "gradient"])


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_vtk_reads_the_axes_as_they_were_written(here, ndim):
    write_ramp(ndim)
    reader = vtkHDFReader()
    reader.SetFileName("ramp.vtkhdf")
    reader.Update()
    image = reader.GetOutput()
    assert image.GetDimensions() == (*(n + 1 for n in GRID[:ndim]), *(1,) * (3 - ndim))
    assert image.GetBounds()[: 2 * ndim] == pytest.approx(np.ravel(BOUNDS[:ndim]))
    points = np.array([image.GetPoint(index) for index in range(image.GetNumberOfPoints())])
    assert relative(vtk_to_numpy(image.GetPointData().GetArray("u")), points @ SLOPES) < 1e-10


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_results_load_back_with_coordinates(here, ndim):
    write_ramp(ndim)
    result = load_result("ramp.vtkhdf")
    assert relative(result["u"], sum(s * x for s, x in zip(SLOPES, np.ix_(*result.coordinates), strict=False))) < 1e-10
    assert result["dudx"] == pytest.approx(np.ones_like(result["u"]), abs=1e-6)
    assert result.report["grid"] == list(GRID[:ndim])
    assert result.problem["boundary"]["xmin"]["type"] == "clamped"
    assert result.versions["numpy"] == np.__version__


@pytest.mark.parametrize(("ndim", "labels"), [(1, ["xu"]), (2, ["xy", "u"]), (3, ["yz", "xz", "xy", "u"])])
def test_pictures_have_labelled_axes_and_a_colour_bar(here, ndim, labels):
    write_ramp(ndim)
    figure = plot("ramp.vtkhdf", "ramp.png")
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes] == labels
    assert (here / "ramp.png").read_bytes().startswith(b"\x89PNG")


def test_a_3d_picture_reads_only_its_slices(here, monkeypatch):
    write_ramp(3)
    sizes, read = [], h5py.Dataset.__getitem__

    def counted(dataset, index):
        values = read(dataset, index)
        sizes.append(np.size(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    plot("ramp.vtkhdf", at=(0.7, 0, 11))
    assert sorted(size for size in sizes if size > 1) == [6 * 7, 6 * 9, 9 * 7]


def test_files_that_are_not_results_are_refused(here):
    solve(Plate(SQUARE, rigidity=1, load=1), 8).write("plate.vtkhdf")
    (here / "cut.vtkhdf").write_bytes((here / "plate.vtkhdf").read_bytes()[:900])
    h5py.File("other.h5", "w").close()
    for name, message in [("cut.vtkhdf", "not a whole HDF5"), ("other.h5", "not a result"), ("none", "no file")]:
        with pytest.raises(InputError, match=message):
            load_result(name)
    with pytest.raises(InputError, match="unknown field"):
        plot("plate.vtkhdf", field="v")
    with h5py.File("plate.vtkhdf", "r+") as file:
        file["biharm_mpi"].attrs["format_version"] = 2
    with pytest.raises(InputError, match="format 2"):
        load_result("plate.vtkhdf")
