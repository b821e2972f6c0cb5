"""Whatever goes wrong on whichever rank, the job ends and an earlier result stays whole."""

import os
import subprocess

import pytest
from helpers import command, program, python

SOLVE = "solve uniform-load --grid 256 --output result.vtkhdf"
SABOTAGE = """
import os, resource, signal, sys
from mpi4py import MPI
from biharm_mpi.cli.main import main
from biharm_mpi.results.writer import ResultWriter

original = ResultWriter.{method}

def sabotaged(*arguments):
    if MPI.COMM_WORLD.rank == {rank}:
        {fault}
    return original(*arguments)

ResultWriter.{method} = sabotaged
sys.exit(main(sys.argv[1:]))
"""
NO_ROOM = "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))"


@pytest.fixture
def earlier(cli, here):
    assert cli("solve uniform-load --grid 8 --output result.vtkhdf")[0] == 0
    return (here / "result.vtkhdf").read_bytes()


@pytest.mark.parametrize(
    ("method", "rank", "fault", "message", "tidy"),
    [
        ("_store", 1, "raise ZeroDivisionError('on one rank')", "on one rank", False),
        ("_store", 1, "os.kill(os.getpid(), signal.SIGKILL)", "", False),
        ("_store", 0, "os.kill(os.getpid(), signal.SIGTERM)", "", True),
        ("_lay_out", 0, NO_ROOM, "earlier file is untouched", True),
        ("_store", 1, NO_ROOM, "", False),
    ],
)
def test_a_fault_during_the_write(here, earlier, method, rank, fault, message, tidy):
    run = python("-c", SABOTAGE.format(method=method, rank=rank, fault=fault), *SOLVE.split(), ranks=2, seconds=90)
    assert run.returncode not in (0, 124)
    assert message in run.stderr
    assert (here / "result.vtkhdf").read_bytes() == earlier
    assert not tidy or [path.name for path in here.iterdir()] == ["result.vtkhdf"]


def test_a_disk_that_is_too_small_is_found_before_the_solve(here):
    mount = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=256k none small && "$@"',
        "sh",
    ]
    (here / "small").mkdir()
    if subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mount")
    line = command("-m", "biharm_mpi", "solve", "uniform-load", "--grid", "256", "--output", "small/u.vtkhdf", ranks=1)
    root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    run = subprocess.run([*mount, *line], capture_output=True, text=True, env=os.environ | root)
    assert run.returncode == 2
    assert "it needs 528,392 bytes" in run.stderr


def test_bad_input_gets_one_message_from_the_whole_job(here):
    run = program("solve uniform-load --set plate.load=1/(y-1)", ranks=3)
    assert run.returncode == 2
    assert run.stderr.count("load must be finite") == 1
    assert "Traceback" not in run.stderr


def test_the_wrong_launcher_is_detected(here):
    run = program("cases", env={"PMI_SIZE": "4"})
    assert run.returncode == 2
    assert "launcher started 4 processes" in run.stderr
