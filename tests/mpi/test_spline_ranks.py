"""The splines, and infinite faces, give the answer of one rank on any number."""

import numpy as np
import pytest
import shapely
import xarray
from helpers import COARSE, LINE, SQUARE, relative
from mpi.reference import solve_serially
from mpi4py import MPI

from biharm_mpi import (
    Box,
    Circle,
    Clamped,
    Free,
    Infinite,
    InputError,
    LineLoad,
    LineSupport,
    Navier,
    PatchLoad,
    Plate,
    PointLoad,
    PointSupport,
    Polygon,
    Problem,
    load_result,
    modes,
    solve,
)  # fmt: skip
from biharm_mpi.krylov import preconditioners
from biharm_mpi.splines import policy

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]
WORLD = MPI.COMM_WORLD
X = np.linspace(0, 1, 15)
STEPS = xarray.DataArray(1e-3 * (1 + 8 * np.outer(X > 0.3, X < 0.6)) * (X < 0.8)[:, None], {"x": X, "y": X}, ("x", "y"))
KITE = Polygon([[0, 0], [0.4, 0], [0.5, 0.6], [0.1, 0.9]], ["clamped", "free", Navier(u="x*y/50"), Free(force=1)])
TWO = Polygon(shapely.MultiPolygon([shapely.box(0, 0, 0.15, 1), shapely.box(0.85, 0, 1, 1)]), "navier")
PROBLEMS = {
    "everything": Plate(
        SQUARE,
        rigidity="1 + 3*(x > 0.4)",
        tension={"xx": -1, "xy": "y"},
        load=["x", PointLoad((0.7, 0.2)), LineLoad((0, 0), (1, 0.7)), PatchLoad(2, (0.1, 0.33))],
        supports=[PointSupport((1, 1)), PointSupport((0.5, 0.5), size=0.2), LineSupport((0.2, 0), (0.9, 0), 40)],
        boundary={"default": "free", "xmin": Clamped(dudn="y/9"), "ymax": Free(moment="x", stiffness=2)},
    ),
    "periodic": Plate(
        SQUARE, rigidity="2 + y", load="x", boundary={"default": "periodic", "ymin": "navier", "ymax": "symmetry"}
    ),
    "beam": Plate(LINE, rigidity="1 + x", load=PointLoad(0.6), boundary={"xmin": "clamped", "xmax": "free"}),
    "part of the box": Plate(
        SQUARE, outline=KITE, holes=[Circle((0.25, 0.4), 0.1)], rigidity=1 + np.outer(X, X), load=1
    ),
    "two pieces": Plate(outline=TWO, rigidity=1, load="1 + x"),
    "unsymmetric": Problem(outline=Circle((0, 0), 1, "navier"), beta="x", exact="sin(x + y)"),
    "map with no strength": Plate(
        rigidity=STEPS, foundation=1, load=["y", PatchLoad(1, (0.5, 0.9))], boundary=Infinite(load="zero")
    ),
    "endless": Plate(
        SQUARE,
        rigidity=1e-3,
        foundation="1 + y",
        load=np.outer(X, X),
        boundary={"default": Infinite(load="continued"), "xmax": Infinite(load="zero"), "ymin": "clamped"},
    ),
    "endless beam": Plate(LINE, rigidity=1e-3, foundation=1, load="x", boundary=Infinite(load="continued")),
    "weak band under a tide": Plate(
        SQUARE,
        rigidity=np.outer(np.where(abs(X - 0.5) < 0.2, 1e-8, 1e-3), np.ones(len(X))),
        foundation=1,
        load=["x", PatchLoad(1, (0.5, 0.9))],
        boundary={"default": Infinite(load="continued"), "xmin": "clamped"},
    ),
}


def flat(report):
    held = report.get("reactions", {"edges": {}, "supports": []})
    return [*held["edges"].values(), *held["supports"], *(report["extremes"]["u"][key] for key in ("min", "max"))]


@pytest.mark.parametrize("name", PROBLEMS)
def test_solves(name):
    shared = solve(PROBLEMS[name], 14, comm=WORLD, fields=["u", "laplacian"])
    alone = solve_serially(PROBLEMS[name], 14, fields=["u", "laplacian"])
    assert np.array_equal(np.isnan(shared.gather()), np.isnan(alone.u))
    assert relative(np.nan_to_num(shared.gather()), np.nan_to_num(alone.u)) < 1e-8
    assert relative(flat(shared.report), flat(alone.report)) < 1e-7


def test_multigrid_and_a_petsc_without_a_parallel_factorisation(monkeypatch):
    plate = Plate(SQUARE, rigidity="1 + x", load=1, boundary={"default": "free", "xmin": "clamped"})
    expected = solve_serially(plate, 40, degree=3).u
    for module in (preconditioners, policy):
        monkeypatch.setattr(module, "direct_package", lambda comm, _: None if comm.size > 1 else "petsc")
    for options in ({}, {"pc_type": "mg"}):
        assert relative(solve(plate, 40, degree=3, options=options).gather(), expected) < 1e-7


@pytest.mark.parametrize(("supports", "middle"), [([], 1 / 384), ([PointSupport(0.5, stiffness=192)], 1 / 768)])
def test_a_rank_may_have_no_unknowns(supports, middle):
    beam = Plate(LINE, rigidity=1, load=1, supports=supports)
    assert solve(beam, 2, degree=4).at(0.5) == pytest.approx(middle, rel=1e-12)


def test_modes_and_a_result_file(tmp_path):
    shapes = modes(Plate(Box((-1, 3), (-1, 1)), outline=Circle((0, 0), 1), rigidity=1), (24, 12), count=3)
    assert shapes[0].report["eigenvalues"] == pytest.approx([104.3631055588, 452.0045101332, 452.0045101332], rel=1e-6)
    shapes[0].write(path := WORLD.bcast(tmp_path) / "u.vtkhdf")
    assert np.array_equal(load_result(path)["u"], shapes[0].gather(), equal_nan=True)
    WORLD.Barrier()


def test_what_one_rank_finds_wrong_all_raise():
    for words, data in {
        "rigidity must be positive": {"rigidity": "0.97 - x"},
        "must be finite": {"load": "log(x + 0.97)"},
    }.items():
        with pytest.raises(InputError, match=words):
            solve(Plate(outline=Circle((0, 0), 1), **{"rigidity": 1} | data), 12)
