"""The memory that a run may use, and the guard that holds it to that."""

import re

import pytest
from helpers import python

from biharm_mpi import InputError, load_problem, solve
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
    return memory._kibibytes(Path("/proc/self/status"), "VmRSS")
solve(load_problem("clamped-cube"), 16)
limit = resident() + 400 * 2**20
memory.available_bytes = lambda: limit - resident()
print(*(solve(load_problem("clamped-cube"), 256, fields=["u"]).report["iterations"] for _ in range(2)))
"""
    run = python("-c", script)
    assert run.returncode == 0, run.stderr
    assert len(set(run.stdout.split())) == 1
