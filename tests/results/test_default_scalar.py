"""What VTK shows first."""

from helpers import SQUARE
from vtkmodules.vtkIOHDF import vtkHDFReader

from biharm_mpi import Problem, solve


def test_the_first_field_is_the_active_scalar(here):
    solve(Problem(SQUARE, f=1), 8).write("u.vtkhdf", ["v", "u"])
    reader = vtkHDFReader()
    reader.SetFileName("u.vtkhdf")
    reader.Update()
    assert reader.GetOutputDataObject(0).GetPointData().GetScalars().GetName() == "v"
