"""What has gone wrong for users of similar solvers. Those that need several ranks are in mpi/test_agreement.py."""

import gc
import re
import tracemalloc

import numpy as np
import pytest
from helpers import CUBE, LINE, SQUARE, program, read_json, relative

from biharm_mpi import AccuracyWarning, Box, Clamped, Navier, Plate, PointLoad, Problem, Solver, converge, solve


@pytest.mark.parametrize("scale", [1, 1e6, 1e-6])
@pytest.mark.parametrize("alpha", [1, "1 + x/s"])
def test_slope_data_on_a_shifted_and_scaled_box(scale, alpha):
    u = "x^2*y"
    slopes = {"xmin": "-2*x*y", "xmax": "2*x*y", "ymin": "-x^2", "ymax": "x^2"}
    box = Box((0.5 * scale, scale), (-2 * scale, 3 * scale))
    boundary = {face: Clamped(u, slope) for face, slope in slopes.items()}
    solution = solve(Problem(box, alpha=alpha, boundary=boundary, parameters={"s": scale}), (12, 17))
    x, y = solution.coordinates
    assert relative(solution.u, x**2 * y) < 1e-10


def test_nonzero_data_on_faces_that_meet():
    assert solve(Problem(CUBE, exact="x*y*z"), 7).report["error_u"] < 1e-11
    assert 3.8 < converge(Problem(CUBE, exact="exp(x)*sin(2*y)*cos(z)"), [16, 32], closure="paper")[-1]["order"] < 4.2
    assert 3.8 < converge(Problem(CUBE, exact="exp(x)*sin(2*y)*cos(z)"), [64, 128])[-1]["order"] < 4.4


def test_mirroring_and_swapping_axes_commute_with_solving():
    def plate(x, y, at, load, grid, **faces):
        return solve(Plate(Box(x, y), rigidity=1, load=[load, PointLoad(at)], boundary=faces), grid).u

    c, n, s = "clamped", "navier", "symmetry"
    base = plate((0, 1), (0, 2), (0.31, 1.4), "x + y^2", (14, 19), xmin=c, xmax=n, ymin=s, ymax=c)
    mirrored = plate((0, 1), (0, 2), (0.69, 0.6), "1 - x + (2 - y)^2", (14, 19), xmin=n, xmax=c, ymin=c, ymax=s)
    swapped = plate((0, 2), (0, 1), (1.4, 0.31), "y + x^2", (19, 14), ymin=c, ymax=n, xmin=s, xmax=c)
    assert relative(mirrored[::-1, ::-1], base) < 1e-10
    assert relative(swapped.T, base) < 1e-10


def test_a_positive_load_deflects_positively():
    assert solve(Plate(SQUARE, young=2e11, thickness=0.01, load=1e3), 16).u[1:-1, 1:-1].min() > 0


@pytest.mark.parametrize("options", ["-ksp_max_it 1", "-ksp_type preonly"])
def test_an_unconverged_solve_exits_with_3_and_no_result(here, options):
    run = program(f"solve clamped-cube --grid 16 --output u.vtkhdf --report r.json {options}", ranks=2)
    assert run.returncode == 3
    assert run.stderr.count("not converged") == 1
    assert [path.name for path in here.iterdir()] == ["r.json"]
    assert read_json("r.json")["converged"] is False


@pytest.mark.parametrize(
    ("top", "message"),
    [
        (Clamped(u="x"), r"xmax and ymax disagree at their corner \(x = 1, y = 1\): u differs by 1"),
        (Navier(laplacian="1 - x"), r"xmin and ymax .* \(x = 0, y = 1\): the Laplacian differs by 1"),
    ],
)
def test_data_that_disagree_at_a_corner_are_named(top, message):
    with pytest.warns(AccuracyWarning) as caught:
        solve(Problem(SQUARE, boundary={"default": "navier", "ymax": top}), 16)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": 1e-6, "beta": 1}, "boundary layer: it is 0.001 wide"),
        ({"gamma": 4e12}, "boundary layer: it is 0.001 wide"),
        ({"beta": -(50**2)}, "wavelength of 0.126"),
        ({"f": "sin(64*pi*x)"}, "wavelength of 0.0312"),
    ],
)
def test_unresolved_scales_draw_a_warning(keywords, message):
    with pytest.warns(AccuracyWarning) as caught:
        report = solve(Problem(LINE, **{"f": 1} | keywords), 32).report
    assert message in str(caught[0].message)
    assert message in report["warnings"][0]


@pytest.mark.parametrize("settings", [{}, {"alpha": "1 + x"}, {"alpha": "1 + x", "beta": "y"}])
def test_a_second_solve_is_not_corrupted_by_the_first(settings):
    with Solver(Problem(SQUARE, boundary=Clamped(u=1), **settings), 96) as solver:
        first = solver.solve(f="x")
        kept = first.u.copy()
        second, third = solver.solve(f="900*y"), solver.solve(f="x")
        assert np.array_equal(first.u, kept)
        assert np.array_equal(third.u, kept)
        assert relative(second.u, kept) > 0.1
        assert third.report["seconds"]["setup"] == 0

        gc.disable()  # nothing may wait for the collector of cycles
        tracemalloc.start()
        for _ in range(10):
            solver.solve(f=1)
        grown = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        gc.enable()
    assert grown < 2 * kept.nbytes
