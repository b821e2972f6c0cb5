"""tests/mpi is collected only with --with-mpi; parallel/test_ranks.py starts it so, under mpiexec."""

import atexit
import os
import shutil
import sys
import tempfile

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests run side by side, so a rank must neither claim a core nor spin on one.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
os.environ.setdefault("OMPI_MCA_hwloc_base_binding_policy", "none")
os.environ.setdefault("PRTE_MCA_hwloc_default_binding_policy", "none")
if "PYTEST_XDIST_WORKER" in os.environ and "OMPI_COMM_WORLD_RANK" not in os.environ:
    # Two starts of Open MPI at once can race to make and remove the same session folder.
    sessions = tempfile.mkdtemp(prefix="mpi-")
    os.environ.update(OMPI_MCA_orte_tmpdir_base=sessions)
    atexit.register(shutil.rmtree, sessions, ignore_errors=True)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    return True if collection_path.name == "mpi" and not config.getoption("--with-mpi") else None


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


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
