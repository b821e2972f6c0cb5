"""Our own line transforms against ducc0's, at every width of vector, and whole solves that use them."""

import itertools

import numpy as np
import pytest
from assembled import draw, solve_directly
from helpers import COARSE, relative

from biharm_mpi import Box, Clamped, Problem, solve
from biharm_mpi.compact.lanes.lengths import is_fast_length, length_notes, nearest_fast_length
from biharm_mpi.compact.lanes.transform import LaneTransform
from biharm_mpi.compact.scheme.basis import Basis, bases_of
from biharm_mpi.compact.space import kernels
from biharm_mpi.data.grid import End
from biharm_mpi.parallel.volume import planes_in_a_batch

FIXED, MIRROR, PERIODIC = End
ENDS = [(FIXED, FIXED), (FIXED, MIRROR), (MIRROR, FIXED), (MIRROR, MIRROR), (PERIODIC, PERIODIC)]
LENGTHS = [n for n in range(2, 130) if is_fast_length(n)] + [375, 400, 512, 2025, 8192]
pytestmark = pytest.mark.filterwarnings(COARSE)


@pytest.fixture
def on_any_grid(monkeypatch):
    monkeypatch.setattr(kernels, "FEWEST_NODES_FOR_LANES", 0)
    monkeypatch.setattr(kernels, "FEWEST_LINES_FOR_LANES", 0)


@pytest.mark.parametrize("width", [4, 2, 8])
def test_all_bases_and_lengths_agree_with_ducc0(width):
    random = np.random.default_rng(width)
    for ends, n in itertools.product(ENDS, LENGTHS):
        basis = Basis(n, 1.0, ends)
        ours = LaneTransform(basis, tuple(range(width)))
        count = random.choice([1, 2 * width - 1, 2 * width, 37])
        shapes = [((n + 1, count), 0), ((2, n + 1, count), 1), ((count, n + 1), 1)]
        for (shape, axis), direction in itertools.product(shapes, ["forward", "backward"]):
            values = random.standard_normal(shape)
            expected = values.copy()
            getattr(basis, direction)(expected, axis)
            elsewhere = np.full(shape, np.nan)
            getattr(ours, direction)(values, axis, out=elsewhere)
            getattr(ours, direction)(values, axis)
            assert relative(values, expected) < 2e-15, (ends, n, shape, direction)
            assert np.array_equal(values, elsewhere)


@pytest.mark.parametrize("width", [4, 2, 8])
def test_nothing_is_touched_beyond_the_array_or_in_an_empty_block(width):
    ours = LaneTransform(Basis(30, 1.0, ENDS[3]), tuple(range(width)))
    for shape, axis in [((31, 0), 0), ((0, 31), 1), ((3, 31, 0), 1), ((0, 31, 5), 1), ((31, 1203), 0), ((19, 31), 1)]:
        size = np.prod(shape)
        memory = np.full(size + 128, np.nan)
        values = memory[64 : 64 + size].reshape(shape)
        values[...] = 1
        ours.forward(values, axis)
        ours.backward(values, axis)
        assert np.allclose(values, 1, rtol=0, atol=1e-14)
        assert np.isnan(memory).sum() == 128


def test_an_array_of_the_wrong_kind_is_refused():
    ours = LaneTransform(Basis(8, 1.0, ENDS[0]))
    for values in (np.zeros((8, 4)), np.zeros((9, 8))[:, ::2]):
        with pytest.raises(ValueError, match="contiguous"):
            ours.forward(values, 0)


def test_small_grids_single_lines_and_awkward_lengths_are_left_to_ducc0():
    def kinds(*intervals):
        box = Box(**dict.fromkeys("xyz"[: len(intervals)], (0, 1)))
        return [type(line) for line in kernels.line_transforms(bases_of(Problem(box).statement.grid(intervals)))]

    assert kinds(64, 64) == [Basis, Basis]
    assert kinds(2**20) == [Basis]
    assert kinds(64, 63, 60) == [LaneTransform, Basis, LaneTransform]
    assert [nearest_fast_length(n) for n in (7, 127, 509, 512, 1021)] == [8, 128, 512, 512, 1024]


@pytest.mark.parametrize("seed", range(24))
def test_a_solve_agrees_with_the_assembled_matrix(seed, on_any_grid, monkeypatch):
    monkeypatch.setattr("biharm_mpi.parallel.volume.MESSAGE", 20)  # several batches
    case = draw(seed, extended=seed % 2)
    u, v = solve_directly(case)
    solution = solve(case.problem())
    assert relative(solution.u, u) < 1e-9
    assert relative(solution.local("v"), v) < 1e-8


@pytest.mark.parametrize("size", [1e-7, 1e7])
@pytest.mark.parametrize(
    ("alpha", "keywords"),
    [
        ("1e9", {}),
        ("1e9", {"method": "reference"}),
        ("1e9", {"method": "reference", "options": {"helmholtz_pc_type": "lu"}}),
        ("1e9*(2 + x/L)", {}),
        ("1e9*(2 + x/L)", {"options": {"pc_type": "lu"}}),
    ],
)
def test_no_digits_are_lost_where_f_v_and_u_differ_greatly_in_size(size, alpha, keywords, request):
    """Lines share their rounding errors, so a face of f must not be left beside the interior of u."""
    problem = Problem(
        Box(x=(0, size), y=(0, size)),
        alpha=alpha,
        f="1e9/L^4*exp(x/L)",
        boundary={"default": "clamped", "ymax": Clamped(dudn="1e-2*sin(pi*x/L)^2/L")},
        parameters={"L": size},
    )
    expected = solve(problem, 20, **keywords)
    request.getfixturevalue("on_any_grid")
    found = solve(problem, 20, **keywords)
    assert relative(found.u, expected.u) < 1e-10
    assert relative(found.gather("v"), expected.gather("v")) < 1e-9


def test_only_a_large_grid_with_an_awkward_length_gets_a_note():
    assert length_notes((512, 400, 375)) == length_notes((127, 127)) == length_notes((2**23 + 1,)) == []
    (note,) = length_notes((509, 400, 127))
    assert "512x400x128" in note


def test_the_note_reaches_the_report(monkeypatch):
    monkeypatch.setattr("biharm_mpi.compact.lanes.lengths.FEWEST_NODES_FOR_A_NOTE", 100)
    assert "notes" not in solve("uniform-load", 30).report
    (note,) = solve("uniform-load", (31, 30)).report["notes"]
    assert "32x30" in note


@pytest.mark.parametrize(("nodes", "rows", "columns"), [(513, 1, 2), (1025, 8, 8), (2049, 16, 32), (4097, 64, 64)])
def test_batches_keep_the_messages_large_on_many_ranks(nodes, rows, columns):
    planes = min(planes_in_a_batch((nodes,) * 3, (rows, columns)), nodes // rows)
    assert planes * (nodes // columns) ** 2 >= 2**15
