"""The memory that a run may use, and the guard that holds it to that."""

import json
import re
import resource

import pytest
from helpers import CUBE, SQUARE, python

from biharm_mpi import InputError, Problem, Solver, load_problem, modes, solve
from biharm_mpi.krylov import iteration
from biharm_mpi.parallel import memory


@pytest.mark.parametrize(
    ("membership", "folder", "files"),
    [
        ("0::/job/step", "job", {"memory.max": 5000, "memory.current": 1500, "memory.stat": "inactive_file 500"}),
        (
            "4:memory:/job/step",
            "memory/job/step",
            {"memory.limit_in_bytes": 5000, "memory.usage_in_bytes": 1000, "memory.stat": "rss 1000"},
        ),
    ],
)
def test_available_memory_respects_cgroup_limits(tmp_path, membership, folder, files):
    contents = {f"sys/fs/cgroup/{folder}/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/meminfo": "MemAvailable: 9 kB", "proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory.available_bytes(tmp_path) == 4000


def test_a_run_that_cannot_fit_is_refused_before_it_allocates(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**30)
    before = memory.peak_bytes()
    with pytest.raises(InputError, match=r"1\.00 GiB is available") as caught:
        solve(load_problem("clamped-cube"), 1024)
    assert 1 < float(re.search(r"needs about (\S+) GiB", str(caught.value))[1]) * 2**30 / (8 * 1025**3) < 1.5  # fields
    assert memory.peak_bytes() - before < 2**27


def test_memory_that_an_earlier_solve_freed_counts_as_available():
    script = """
from pathlib import Path
from biharm_mpi import load_problem, solve
from biharm_mpi.parallel import memory
def resident():
    return memory._read_bytes(Path("/proc/self/status"), "VmRSS")
solve(load_problem("clamped-cube"), 16)
limit = resident() + 400 * 2**20
memory.available_bytes = lambda: limit - resident()
print(*(solve(load_problem("clamped-cube"), 256, fields=["u"]).report["iterations"] for _ in range(2)))
"""
    run = python("-c", script)
    assert run.returncode == 0, run.stderr
    assert len(set(run.stdout.split())) == 1


def test_a_limit_on_the_address_space_is_respected(cli):
    solve(load_problem("clamped-cube"), 8)
    before = resource.getrlimit(resource.RLIMIT_AS)
    with open("/proc/self/statm") as sizes:
        limit = int(sizes.read().split()[0]) * resource.getpagesize() + 2**29
    resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
    try:
        refused, planned = cli("solve clamped-cube --grid 512"), cli("plan clamped-cube --grid 512")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert refused[0] == 2 and re.search(r"ulimit -v leaves (4\d|5[01])\d MiB", refused[2])
    assert "does not fit under the present ulimit -v" in planned[1]


def test_gmres_stops_before_its_vectors_outgrow_the_memory(monkeypatch):
    monkeypatch.setattr(iteration, "LEAST_CHECKED_BYTES", 0)
    with Solver(Problem(CUBE, f="1 + x*y", boundary="clamped"), 16) as solver:
        with monkeypatch.context() as short:
            short.setattr(memory, "available_bytes", lambda: 1000)
            with pytest.raises(InputError, match=r"after 10 iterations.* -ksp_gmres_restart 10"):
                solver.solve()
        assert solver.solve().report["iterations"] > 10


def test_slepcs_basis_is_not_one_vector_too_long_for_petscs_integers(capfd):
    modes(Problem(SQUARE), 16, count=1, options={"eps_view": None})
    assert re.search(r"BV Object.*\s+type: vecs", capfd.readouterr().out)


@pytest.mark.parametrize(
    ("problem", "grid"),
    [
        ("Plate(square, rigidity=1, load=1, tension=-20, boundary='clamped')", 3072),
        ("Problem(cube, beta=-400, f='exp(-99*(x - 0.4)^2) * exp(y + 2*z)', boundary='clamped')", 96),
        ("Problem(square, alpha='exp(5*x*y)', gamma=100, f=1, boundary='clamped')", 512),
        ("Problem(square, alpha='1 + 1e3*(x > 0.37)*(y < 0.61)', gamma=1e6, f=1, boundary='clamped')", 256),
    ],
    ids=["buckling", "indefinite", "contrast", "assembled"],
)
def test_the_memory_of_a_hard_problem_is_predicted(problem, grid):
    script = f"""
from biharm_mpi import Box, Plate, Problem, solve
from biharm_mpi.compact.prediction import predict_bytes
from biharm_mpi.compact.space.cost import Cost
from biharm_mpi.parallel.memory import peak_bytes
square, cube = Box((0, 1), (0, 1)), Box((0, 1), (0, 1), (0, 1))
problem = {problem}
solve(Problem(square, f="x"), 8)
before = peak_bytes()
solve(problem, {grid}, fields=["u"])
used, grid = peak_bytes() - before, problem.statement.grid({grid})
print([predict_bytes(Cost(problem.statement, grid.shape, (1,) * (grid.ndim - 1)), grid, "high")[0], used])
"""
    run = python("-c", script)
    assert run.returncode == 0, run.stderr
    predicted, used = json.loads(run.stdout)
    assert predicted == pytest.approx(used, rel=0.25)


@pytest.mark.parametrize(
    ("ranks", "holes", "grid"), [(1, "[]", 400), (2, "[]", 400), (1, "[Circle((0.5, 0.5), 0.1)]", 256)]
)
def test_the_memory_of_the_splines_is_predicted(ranks, holes, grid):
    script = f"""
from biharm_mpi import Box, Circle, Plate, solve
from biharm_mpi.parallel.memory import peak_bytes
from biharm_mpi.solver.choice import choose_method
plate = Plate(Box((0, 1), (0, 1)), rigidity="1 + x", load=1, foundation=100, boundary="free", holes={holes})
solve(plate, 8)
before, (kind, settings) = peak_bytes(), choose_method(plate)
solve(plate, {grid}, fields=["u"])
print(kind.memory(plate.statement, plate.statement.grid({grid}), settings) / (peak_bytes() - before))
"""
    run = python("-c", script, ranks=ranks)
    assert run.returncode == 0, run.stderr
    assert [float(word) for word in run.stdout.split()] == pytest.approx([1] * ranks, rel=0.25)
