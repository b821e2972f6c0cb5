"""Runs tests/mpi under mpiexec, and what only many ranks can show."""

import re

import pytest
from helpers import ROOT, program, python, read_json, relative

from biharm_mpi import load_problem, load_result, solve


@pytest.mark.timeout(420)
@pytest.mark.parametrize("ranks", [2, 3, 4, 6])
def test_mpi_suite(ranks):
    words = ["-m", "pytest", "--with-mpi", "-q", "--color=no", "-p", "no:cacheprovider", "tests/mpi"]
    run = python(*words, ranks=ranks, seconds=400, cwd=ROOT)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-6000:]
    counts = re.findall(r"(\d+) passed", run.stdout)
    assert len(counts) == ranks and int(counts[0]) > 40 and "skipped" not in run.stdout


def test_sixteen_ranks_give_the_serial_answer(here):
    run = program("solve clamped-cube --grid 12 --processes 2x8 --output u.vtkhdf --report r.json", ranks=16)
    assert run.returncode == 0, run.stderr
    assert read_json("r.json")["processes"] == [2, 8]
    assert relative(load_result("u.vtkhdf")["u"], solve(load_problem("clamped-cube"), 12).u) < 1e-10
