"""tests/mpi is collected only with --with-mpi; test_ranks.py starts it so, under mpiexec."""

import os
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    return True if collection_path.name == "mpi" and not config.getoption("--with-mpi") else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure on one rank would leave the others waiting for ever."""
    report = yield
    if report.failed and item.config.getoption("--with-mpi"):
        from mpi4py import MPI

        print(f"rank {MPI.COMM_WORLD.rank}: {item.nodeid}\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)
    return report


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, capsys):
    """Run the command line in this process, where PETSc's options cannot be given: (status, stdout, stderr)."""
    from biharm_mpi.cli.main import main

    def run(line):
        status = main(line.split() if isinstance(line, str) else line)
        return status, *capsys.readouterr()

    return run
