"""Any number of ranks gives the answer of one."""

from functools import partial

import numpy as np
import pytest
from assembled import draw
from helpers import COARSE, CUBE, SQUARE, relative
from mpi.reference import once, solve_serially
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw, newDistArray

from biharm_mpi import Box, Plate, PointLoad, Problem, converge, load_problem, modes, solve
from biharm_mpi.compact.scheme.basis import bases_of
from biharm_mpi.compact.space.cost import Cost
from biharm_mpi.parallel.field import Field
from biharm_mpi.parallel.layout import Layout
from biharm_mpi.parallel.volume import Volume, VolumeTransform

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]
WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF


def agree(problem, grid=None, fields=("u", "v"), at=None, **settings):
    shared = solve(problem, grid, **settings)
    alone = solve_serially(problem, grid, keep=fields, at=at, method=settings.get("method", "fast"))
    for name in fields:
        assert relative(shared.gather(name), alone.fields[name]) < 1e-10
    assert shared.report["max_abs_at"] == alone.report["max_abs_at"]
    return shared, alone


def seeded_problem(seed, extended=False):
    return Problem(**once(lambda: draw(seed, extended, least=5).arguments()))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("extended", [False, True])
def test_seeded_problems(seed, extended):
    agree(seeded_problem(seed, extended))


@pytest.mark.parametrize("seed", range(6))
def test_seeded_problems_by_the_reference_method(seed):
    agree(seeded_problem(seed), method="reference")


def test_odd_prime_and_indivisible_grids():
    agree(load_problem("clamped-cube"), (21, 22, 97))


def test_a_transpose_in_place_in_several_rounds(monkeypatch):
    monkeypatch.setattr("biharm_mpi.parallel.volume.MESSAGE", 12)
    for grid in [(22, 6, 9), (22, 9, 6)]:
        agree(load_problem("waves"), grid, processes=(1, WORLD.size))


def test_our_own_transforms_on_every_process_grid(monkeypatch):
    monkeypatch.setattr("biharm_mpi.compact.space.kernels.FEWEST_NODES_FOR_LANES", 0)
    monkeypatch.setattr("biharm_mpi.parallel.volume.MESSAGE", 100)
    problem = Problem(CUBE, f="exp(x - y^2 + z)", boundary={"default": "clamped", "ymin": "symmetry"})
    for rows in [count for count in (1, 2, WORLD.size) if WORLD.size % count == 0]:
        agree(problem, (10, 18, 15), processes=(rows, WORLD.size // rows))


def test_process_grids_by_hand_and_ranks_that_hold_only_a_face():
    for processes in [(1, WORLD.size), (WORLD.size, 1)]:
        assert agree(load_problem("waves"), 5, processes=processes)[0].report["processes"] == list(processes)


def test_variable_coefficients_with_no_fixed_face():
    agree(Problem(SQUARE, f="cos(2*pi*x) + y", alpha="2 + sin(2*pi*y)", gamma="3 + x", boundary="periodic"), 12)


def test_false_resonance():
    agree(Problem(SQUARE, f="exp(x - y^2)", beta=-5 * np.pi**2), 24)


def test_one_sine_mode_has_its_exact_discrete_amplitude():
    grid, mode = np.array([9, 10, 11]), np.array([2, 1, 3])
    a = -4 * grid**2 * np.sin(np.pi * mode / (2 * grid)) ** 2
    lam = a.sum() + sum((grid[i] ** -2.0 + grid[j] ** -2.0) / 12 * a[i] * a[j] for i, j in [(0, 1), (0, 2), (1, 2)])
    mu = 1 + (a / grid**2).sum() / 12
    solution = solve(Problem(CUBE, f="sin(2*pi*x)*sin(pi*y)*sin(3*pi*z)", boundary="navier"), tuple(grid))
    x, y, z = np.ix_(*(np.pi * k * np.linspace(0, 1, n + 1) for k, n in zip(mode, grid, strict=True)))
    assert relative(solution.gather(), -((mu / lam) ** 2) * np.sin(x) * np.sin(y) * np.sin(z)) < 1e-13


def test_probes_and_derived_fields():
    plate = Plate(Box((0, 1), (0, 2)), rigidity=1, load=[1, PointLoad((0.3, 1.01))])
    shared, alone = agree(plate, (12, 9), fields=["dudy", "moment_xy", "moment_y"], at=(0.21, 0.97))
    assert shared.at(0.21, 0.97, field="moment_y") == pytest.approx(alone.probe, rel=1e-10)


@pytest.mark.parametrize("case", ["uniform-load", "peak"])
def test_refinement_with_a_warm_start(case):
    problem = load_problem(case)
    shared = converge(problem, [7, 12], comm=WORLD, warm_start=True)[-1]
    alone = once(lambda: converge(problem, [7, 12], comm=ALONE, warm_start=True)[-1])
    key = "error" if case == "peak" else "difference"
    assert shared[key] == pytest.approx(alone[key], rel=1e-6)


@pytest.mark.parametrize(("box", "grid"), [(Box((0, 1)), 20), (SQUARE, 8)])
def test_modes(box, grid):
    problem = Problem(box, boundary={"default": "navier", "xmin": "clamped"})
    shared = modes(problem, grid, count=2, comm=WORLD)[0].report
    alone = once(lambda: modes(problem, grid, count=2, comm=ALONE)[0].report)
    assert shared["eigenvalues"] == pytest.approx(alone["eigenvalues"], rel=1e-8)


def test_the_transform_is_that_of_mpi4py_fft():
    grid = Problem(CUBE).statement.grid((8, 11, 13))
    values, inside = np.random.default_rng(0).random(grid.shape), (slice(1, -1),) * 3
    layout = Layout(grid, WORLD)
    transform = VolumeTransform(layout, bases_of(grid))
    volume = Volume(transform)
    volume.nodes[...] = values[layout.nodes]
    volume.forward()
    ours = Field(WORLD, grid, layout.modes, volume.modes).fetch(grid.whole)[inside]
    transform.close()
    layout.close()

    sine = partial(fftw.dstn, type=1), partial(fftw.idstn, type=1)
    fft = PFFT(WORLD, ours.shape, dtype=float, transforms={(axis,): sine for axis in range(3)})
    local = newDistArray(fft, False)
    local[...] = values[inside][fft.local_slice(False)]
    assert relative(fft.forward(local) * (8 * 8 * 11 * 13) ** 0.5, ours[fft.local_slice(True)]) < 1e-12
    fft.destroy()


def test_traffic_is_what_plan_counts():
    report = solve(load_problem("clamped-cube"), 23, fields=["u"]).report
    traffic = report["traffic"]
    counted = Cost(load_problem("clamped-cube").statement, (24,) * 3, tuple(report["processes"])).traffic()
    # Besides the two transforms, the two faces normal to x go through the exchange of y and z.
    columns = report["processes"][1]
    assert traffic["transpose_bytes"] == 2 * counted["transpose_bytes"] + 8 * 2 * 24**2 * (columns - 1) // columns**2
    assert traffic["transpose_messages"] == 2 * counted["transpose_messages"] + columns - 1
    # Besides the iterations: the symbol, half a product before, and one that stores u and checks the residual.
    assert traffic["face_messages"] == (report["iterations"] + 2.5) * counted["face_messages"]


def test_the_moments_and_the_factored_schur_complement_take_as_few_steps_on_any_ranks(monkeypatch):
    monkeypatch.setattr("biharm_mpi.compact.space.cost.MOMENTS_FEWEST_ENTRIES", -np.inf)
    monkeypatch.setattr("biharm_mpi.compact.methods.fast.NODES_TO_FACTOR_AT_ONCE", 0)
    faces = {"default": "clamped", "xmax": "navier"}
    for box, grid, steps in [(CUBE, (32, 35, 33), 4), (SQUARE, (50, 41), 0), (SQUARE, (6, 9), 0)]:
        shared, _ = agree(Problem(box, f="exp(x - y^2)", boundary=faces), grid, fields=["u"])
        assert shared.report["iterations"] <= steps


def test_grids_on_which_the_coupling_of_faces_is_interpolated():
    agree(Problem(SQUARE, f="exp(x - y^2)", beta=-5 * np.pi**2), (400, 333))
    agree(Problem(CUBE, f="exp(x - y^2 + z)"), (140, 133, 128), fields=["u"])


@pytest.mark.parametrize("kind", ["periodic", "symmetry"])
def test_moments_and_buckling_with_mirrored_or_wrapped_differences(kind):
    load = ["x + y", PointLoad((0.02, 0.97))]
    plate = Plate(SQUARE, rigidity=1, load=load, foundation=300, tension=-51, boundary=kind)
    shared, alone = agree(plate, (13, 23), fields=["dudy", "moment_x", "moment_xy"], at=(0.99, 0.01))
    assert shared.at(0.99, 0.01, field="moment_xy") == pytest.approx(alone.probe, rel=1e-9)
    assert shared.report["warnings"] == alone.report["warnings"] and "buckled" in shared.report["warnings"][0]


def test_modes_of_a_grid_too_small_for_slepc():
    plate = Plate(SQUARE, rigidity=1)
    shared = modes(plate, 7, count=3, comm=WORLD)[0].report
    alone = once(lambda: modes(plate, 7, count=3, comm=ALONE)[0].report)
    assert shared["eigenvalues"] == pytest.approx(alone["eigenvalues"], rel=1e-9)
