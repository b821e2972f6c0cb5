"""Every class of error ends in one message and its exit status, and oversized input is refused early."""

import json
import resource
import sys
import time
import tracemalloc
from pathlib import Path

import pytest
from helpers import SQUARE, plate, program, read_json

from biharm_mpi import Circle, File, InputError, LineLoad, errors
from biharm_mpi.data import csvgrid

DOMAIN = "[domain]\nx = [0, 1]\ny = [0, 1]\ngrid = 8\n"
FLAP = DOMAIN + "[plate]\nload = 1\nrigidity = 1\n[boundary]\ndefault = 'free'\nxmin = 'simply-supported'\n"
RING = DOMAIN + "[equation]\nf = 1\n[boundary]\ndefault = 'periodic'\n"

STATUSES = {
    errors.InputError: 2,
    errors.ShortOfMemory: 2,
    errors.UnheldError: 2,
    errors.ConvergenceError: 3,
    errors.SingularError: 3,
    OSError: 1,
    MemoryError: 1,
}
OPTIONS = {"solve": "--grid 8", "modes": "--grid 8", "converge": "--grids 8,16"}


def test_every_class_of_error_has_a_status():
    classes = [item for item in vars(errors).values() if isinstance(item, type) and issubclass(item, Exception)]
    assert {item for item in classes if not issubclass(item, Warning)} <= STATUSES.keys()


@pytest.mark.parametrize("command", OPTIONS)
@pytest.mark.parametrize("error", STATUSES)
def test_each_error_with_and_without_a_report(cli, monkeypatch, command, error):
    def fail(*_, **__):
        raise error("the cause")

    monkeypatch.setattr(f"biharm_mpi.cli.{command}.{command}", fail)
    for report in ("", "--report r.json"):
        status, _, printed = cli(f"{command} uniform-load {OPTIONS[command]} {report}")
        assert status == STATUSES[error]
        assert printed.startswith("error: ") and printed.endswith("the cause\n") and printed.count("\n") == 1
    if issubclass(error, errors.ConvergenceError):
        known = {"grid": [8, 8], "ranks": 1, "converged": False, "message": "the cause"}
        assert read_json("r.json") == known | {"iterations": None, "residual": None}
    else:
        assert not Path("r.json").exists()


@pytest.mark.parametrize(("content", "status", "message"), [(FLAP, 2, "is not held"), (RING, 3, "singular")])
@pytest.mark.parametrize("line", ["solve p.toml", "solve p.toml --report r.json", "converge p.toml --grids 8,16"])
def test_problems_without_a_unique_solution(cli, content, status, message, line):
    Path("p.toml").write_text(content)
    found, _, printed = cli(line)
    assert found == status and message in printed and "Traceback" not in printed


def test_a_residual_that_is_not_finite_leaves_the_report_valid_json(cli, monkeypatch):
    def fail(*_, **__):
        raise errors.ConvergenceError("the cause", 4, float("nan"))

    monkeypatch.setattr("biharm_mpi.cli.solve.solve", fail)
    assert cli("solve uniform-load --report r.json")[0] == 3
    report = json.loads(Path("r.json").read_text(), parse_constant=pytest.fail)
    assert (report["iterations"], report["residual"]) == (4, None)


def test_a_heavy_expression_is_compiled_in_a_fresh_process(here):
    """Nothing else has initialised LLVM there, since the splines do without Numba's loops."""
    Path("p.toml").write_text(DOMAIN + "[equation]\nexact = 'sin(3*x*y)/(1 + x^2 + y^2)'\n")
    run = program("solve p.toml --method spline --grid 128 --report r.json")
    assert run.returncode == 0, run.stderr
    assert read_json("r.json")["error_u"] < 1e-12


def test_a_negative_latency_is_told_that_zero_will_do(cli):
    assert "--latency must be zero or more" in cli("plan uniform-load --ranks 4 --latency -1")[2]


def test_a_line_load_is_no_coefficient():
    with pytest.raises(InputError, match="foundation cannot be a point, line or patch load"):
        plate(SQUARE, foundation=LineLoad((0, 0), (1, 1)))


@pytest.mark.parametrize(("shift", "message"), [(1e-4, "overlap or touch"), (0, "the first lies inside the second")])
def test_overlapping_holes_are_refused_without_forming_all_pairs(shift, message):
    holes = [Circle((0.4 + shift * index, 0.5), 0.1 + 1e-5 * index) for index in range(1000)]
    start = time.process_time()
    with pytest.raises(InputError, match=message):
        plate(SQUARE, holes=holes)
    assert time.process_time() - start < 3


def peak_bytes_of_refusal(action, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "piece", "end"),
    [("MULTIPOLYGON(", "EMPTY", ")"), ('{"type": "MultiPolygon", "coordinates": [', "[[[0,0],[1,0],[0,1]]]", "]}")],
)
def test_a_drawing_of_a_million_pieces_is_not_parsed(here, start, piece, end):
    Path("shape.txt").write_text(start + ",".join([piece] * 1_000_000) + end)
    assert peak_bytes_of_refusal(lambda: plate(outline="shape.txt"), "too many vertices or pieces") < 1e8


@pytest.mark.parametrize(("cell", "message"), [(b"1,", "a line of more than"), (b"1\n", "more than .* lines")])
def test_an_oversized_text_grid_is_not_loaded(here, cell, message):
    Path("grid.csv").write_bytes(cell * (csvgrid.MAX_LINES + 1))
    assert peak_bytes_of_refusal(lambda: plate(load=File("grid.csv")), message) < 1e6


@pytest.fixture
def limited_memory():
    """Leave this process 4 GiB more, so that a refusal that comes too late cannot fill the machine."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    if limits[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (mapped + (4 << 30), limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, limits)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("command", ["solve", "modes", "plan --ranks 4"])
def test_a_spline_beam_too_long_for_the_memory_is_refused_before_its_knots_are_made(cli, limited_memory, command):
    Path("p.toml").write_text("[domain]\nx = [0, 1]\n[plate]\nload = 1\nrigidity = 1\n")
    status, _, printed = cli(f"{command} p.toml --method spline --grid 2000000000")
    assert status == 2 and "this run needs about" in printed
