"""What VTK shows first, and what it hides."""

import numpy as np
from helpers import SQUARE
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

from biharm_mpi import Circle, Problem, load_result, solve


def test_the_first_field_is_the_active_scalar(here):
    solve(Problem(SQUARE, f=1), 8).write("u.vtkhdf", ["v", "u"])
    reader = vtkHDFReader()
    reader.SetFileName("u.vtkhdf")
    reader.Update()
    assert reader.GetOutputDataObject(0).GetPointData().GetScalars().GetName() == "v"


def test_only_the_cells_on_a_shape_are_drawn(here):
    solution = solve(Problem(outline=Circle((0, 0), 1), f=1), 16)
    solution.write("u.vtkhdf")
    reader, surface = vtkHDFReader(), vtkGeometryFilter()
    reader.SetFileName("u.vtkhdf")
    surface.SetInputConnection(reader.GetOutputPort())
    surface.Update()
    inside = np.hypot(*solution.coordinates) <= 1
    assert (
        surface.GetOutput().GetNumberOfCells()
        == (inside[1:, 1:] & inside[:-1, 1:] & inside[1:, :-1] & inside[:-1, :-1]).sum()
    )
    assert np.isfinite(vtk_to_numpy(surface.GetOutput().GetPointData().GetArray("u"))).all()
    assert list(load_result("u.vtkhdf").fields) == ["u"]
