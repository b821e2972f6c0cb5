"""Runs tests/mpi under mpiexec, and what only many ranks can show."""

import re

import pytest
from helpers import ROOT, python, read_json, relative

from biharm_mpi import load_problem, load_result, solve

# Each rank would import every plugin that is installed, so those that it needs are named.
ONLY_NAMED_PLUGINS = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
PLUGINS = ["-p", "pytest_mpi", "-p", "pytest_timeout", "-p", "no:cacheprovider"]

# Starting sixteen ranks takes far longer than these solves, so one job does them all.
# Most of the ranks own no part of the disk.
ON_SIXTEEN_RANKS = """
import gc, json
gc.set_threshold(50_000)
from mpi4py import MPI
from biharm_mpi import Box, Circle, Plate, solve
from biharm_mpi.cli.main import main

assert main("solve clamped-cube --grid 12 --processes 2x8 --output u.vtkhdf --report r.json".split()) == 0

box = Box((0, 4), (0, 1))
plates = {
    "cantilever": Plate(box, rigidity="1 + x", load=1, boundary={"default": "free", "xmin": "clamped"}),
    "disk": Plate(box, rigidity=1, load=1, outline=Circle((0.5, 0.5), 0.5, "navier")),
}
found = {name: solve(plate, (40, 16)).at(0.5, 0.5) for name, plate in plates.items()}
if MPI.COMM_WORLD.rank == 0:
    found["serial cantilever"] = solve(plates["cantilever"], (40, 16), comm=MPI.COMM_SELF).at(0.5, 0.5)
    with open("splines.json", "w") as file:
        json.dump(found, file)
gc.freeze()
"""


@pytest.mark.timeout(620)
@pytest.mark.parametrize("ranks", [6, 4, 3, pytest.param(2, marks=pytest.mark.quick)])
def test_mpi_suite(ranks, pytestconfig):
    words = ["-m", "pytest", *PLUGINS, "--with-mpi", "-q", "--color=no", "tests/mpi"]
    fewest_tests = 100
    if pytestconfig.getoption("--quick"):
        words.append("--quick")
        fewest_tests = 10
    run = python(*words, ranks=ranks, seconds=600, cwd=ROOT, env=ONLY_NAMED_PLUGINS)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-6000:]
    counts = re.findall(r"(\d+) passed", run.stdout)
    assert len(counts) == ranks
    assert int(counts[0]) >= fewest_tests
    assert "skipped" not in run.stdout


@pytest.mark.timeout(320)
def test_sixteen_ranks_give_the_serial_answer(here):
    run = python("-c", ON_SIXTEEN_RANKS, ranks=16, seconds=300)
    assert run.returncode == 0, run.stderr
    assert read_json("r.json")["processes"] == [2, 8]
    assert relative(load_result("u.vtkhdf")["u"], solve(load_problem("clamped-cube"), 12).u) < 1e-10
    splines = read_json("splines.json")
    assert splines["cantilever"] == pytest.approx(splines["serial cantilever"], rel=1e-9)
    assert splines["disk"] == pytest.approx(5.3 / 1.3 / 64 / 16, rel=1e-9)
