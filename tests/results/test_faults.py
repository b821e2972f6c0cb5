"""Whatever goes wrong on whichever rank, the job ends and an earlier result stays whole."""

import os
import shutil
import subprocess

import pytest
from helpers import command, program, python, relative

from biharm_mpi import load_problem, load_result, solve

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
NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
int flock(int file, int how) { errno = ENOLCK; return -1; }
int fcntl(int file, int what, void *how) {
    if (what == 6 || what == 7) return flock(file, 0);  /* F_SETLK and F_SETLKW */
    return ((int (*)(int, int, ...)) dlsym(RTLD_NEXT, "fcntl"))(file, what, how);
}
int fcntl64(int file, int what, void *how) { return fcntl(file, what, how); }
"""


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
        ("fill", 1, "os.fsync = lambda _: os.close(-1)", "earlier file is untouched", True),
    ],
)
def test_a_fault_during_the_write(here, earlier, method, rank, fault, message, tidy):
    run = python("-c", SABOTAGE.format(method=method, rank=rank, fault=fault), *SOLVE.split(), ranks=2, seconds=90)
    assert run.returncode not in (0, 124)
    assert message in run.stderr
    assert (here / "result.vtkhdf").read_bytes() == earlier
    assert not tidy or [path.name for path in here.iterdir()] == ["result.vtkhdf"]


def mounted(kind, line):
    """The command `line`, for which alone the folder disk is a new file system."""
    os.makedirs("disk", exist_ok=True)
    mount = ["unshare", "--map-root-user", "--mount", "sh", "-c", f'mount -t {kind} none disk && "$@"', "sh"]
    if subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mount")
    root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return subprocess.run([*mount, *line], capture_output=True, text=True, env=os.environ | root)


def test_a_disk_that_is_too_small_is_found_before_the_solve(here):
    line = command("-m", "biharm_mpi", "solve", "uniform-load", "--grid", "256", "--output", "disk/u.vtkhdf", ranks=1)
    run = mounted("tmpfs -o size=256k", line)
    assert run.returncode == 2
    assert "it needs 528,392 bytes" in run.stderr


def test_a_file_system_without_fallocate_or_a_count_of_its_space(here):
    line = command("-m", "biharm_mpi", "solve", "uniform-load", "--grid", "32", "--output", "disk/u.vtkhdf", ranks=2)
    run = mounted("ramfs", ["sh", "-c", '"$@" && cp disk/u.vtkhdf .', "sh", *line])
    assert run.returncode == 0, run.stderr
    assert relative(load_result("u.vtkhdf")["u"], solve(load_problem("uniform-load"), 32).u) < 1e-9


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
def test_a_file_system_without_locks(here):
    (here / "refuse.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "refuse.so", "refuse.c"], check=True)
    env = {"LD_PRELOAD": str(here / "refuse.so"), "OMPI_MCA_fs_ufs_lock_algorithm": "3"}  # lock as on NFS
    run = program("solve uniform-load --grid 32 --output u.vtkhdf", ranks=2, env=env)
    assert run.returncode == 0, run.stderr
    assert relative(load_result("u.vtkhdf")["u"], solve(load_problem("uniform-load"), 32).u) < 1e-9


def test_a_folder_that_the_ranks_do_not_share_is_found_before_the_solve(here):
    """To each process, /proc/self/cwd is its own working folder."""
    script = """
import os
from mpi4py import MPI
from biharm_mpi import InputError, load_problem, solve
from biharm_mpi.cli.main import main
os.mkdir(f"node{MPI.COMM_WORLD.rank}")
os.chdir(f"node{MPI.COMM_WORLD.rank}")
os.path.realpath = str
print(main("solve uniform-load --set plate.load=1/(y-1) --output /proc/self/cwd/u.vtkhdf".split()))
print(main(["doctor", "/proc/self/cwd"]))
try:
    solve(load_problem("uniform-load"), 8).write("/proc/self/cwd/u.vtkhdf")
except InputError as error:
    print(error)
"""
    run = python("-c", script, ranks=2, seconds=60)
    assert run.stdout.splitlines().count("2") == 4, run.stderr
    assert run.stderr.count("that all nodes share") == run.stdout.count("that all nodes share") == 2
    assert not list(here.glob("node*/*"))


def test_bad_input_gets_one_message_from_the_whole_job(here):
    run = program("solve uniform-load --set plate.load=1/(y-1)", ranks=3)
    assert run.returncode == 2
    assert run.stderr.count("load must be finite") == 1
    assert "Traceback" not in run.stderr


def test_the_wrong_launcher_is_detected(here):
    run = program("solve uniform-load", env={"PMI_SIZE": "4"})
    assert run.returncode == 2
    assert "launcher started 4 processes" in run.stderr
