"""The environment of the tests, their order, and the choice that `--quick` makes.

tests/mpi is collected only with --with-mpi; parallel/test_ranks.py starts it so, under mpiexec.
"""

import atexit
import gc
import os
import shutil
import sys
import tempfile
from collections import defaultdict

import pytest

# With this many tests from each file, `--quick` takes about a minute on two cores.
QUICK_TESTS_PER_FILE = 4

ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # There are more ranks than cores, so a rank must neither claim a core nor spin on one.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    # All ranks are on this machine. A search for network adapters, and a daemon beside a single process, would add
    # a third of a second to each start. Other MPIs ignore these names.
    "OMPI_MCA_pml": "^ucx,cm",
    "OMPI_MCA_ess_singleton_isolated": "1",
}
for name, value in ENVIRONMENT.items():
    os.environ.setdefault(name, value)

if "PYTEST_XDIST_WORKER" in os.environ and "OMPI_COMM_WORLD_RANK" not in os.environ:
    # Two starts of Open MPI at once can race to make and remove the same session folder.
    sessions = tempfile.mkdtemp(prefix="mpi-")
    os.environ.update(OMPI_MCA_orte_tmpdir_base=sessions)
    atexit.register(shutil.rmtree, sessions, ignore_errors=True)

# As in the `biharm` command: the default of 700 spends a twentieth of the time on searching the libraries for cycles.
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run a few tests from each file")


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: with --quick, run this test instead of the first ones in its file")
    if not config.getoption("--with-mpi"):  # No rank needs Hypothesis, which is slow to import.
        from hypothesis import settings

        settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
        settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    return True if collection_path.name == "mpi" and not config.getoption("--with-mpi") else None


def quick_choice(items):
    """Return, from each file, the tests that are marked `quick`, or else the first case of each of its first tests."""
    files = defaultdict(list)
    for item in items:
        files[item.path].append(item)
    chosen = []
    for tests in files.values():
        marked = [item for item in tests if item.get_closest_marker("quick")]
        if marked:
            chosen += marked
            continue
        first_cases = {}
        for item in tests:
            first_cases.setdefault(item.originalname, item)
        chosen += list(first_cases.values())[:QUICK_TESTS_PER_FILE]
    return chosen


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        chosen = quick_choice(items)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = chosen
    # The longest tests have timeouts of their own. They go first, so that no worker is left with one at the end.
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


def keep_to_own_cores(worker, workers):
    """Confine this worker, and the ranks that it starts, to its share of the cores.

    A rank of Open MPI that waits for a message yields its core. That helps only if the sender is queued on the same
    core; otherwise the rank spins, and takes time from the other workers. Other MPIs may spin without yielding, and
    would be slower on fewer cores.
    """
    from mpi4py import MPI

    if MPI.get_vendor()[0] != "Open MPI" or not hasattr(os, "sched_setaffinity"):
        return
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) >= workers:
        os.sched_setaffinity(0, cores[worker % workers :: workers])  # A worker that replaces another has a new number.


def pytest_collection_finish(session):
    gc.freeze()  # What has been imported by now stays to the end, and need not be searched for cycles again.
    worker = getattr(session.config, "workerinput", None)
    if worker is not None:
        keep_to_own_cores(int(worker["workerid"].removeprefix("gw")), worker["workercount"])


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
