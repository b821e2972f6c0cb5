"""The command line as a batch system meets it."""

import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import ROOT, program, read_json

from biharm_mpi import InputError
from biharm_mpi.cli.arguments import parse
from biharm_mpi.cli.doctor import fast_network, network_verdict, optional_library, trial_grid
from biharm_mpi.parallel.partition import can_split

STEP = {"SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
NO_MPI = {"OMPI_MCA_pml": "absent"}  # Open MPI cannot start


def test_doctors_grid_suits_any_number_of_ranks():
    assert all(can_split([n + 1 for n in trial_grid(ranks)], ranks) for ranks in range(1, 2100))
    assert trial_grid(4096) == (64, 64, 64)


def test_doctor_tells_a_library_that_is_absent_from_one_that_does_not_load(here, monkeypatch):
    (here / "clashing.py").write_text("raise TypeError('wrong size')")
    monkeypatch.syspath_prepend(here)
    found = [optional_library(name) for name in ("pytest", "clashing", "no_such_library")]
    assert found == [f"pytest {pytest.__version__}", "clashing does not load (wrong size)", "no_such_library absent"]


def test_doctor_writes_in_the_folder_that_it_is_given(cli, here):
    (here / "scratch").mkdir()
    status, out, _ = cli("doctor scratch")
    assert status == 0 and out.endswith("in scratch\n") and not list((here / "scratch").iterdir())
    status, _, err = cli("doctor absent")
    assert status == 2 and "there is no folder" in err


@pytest.mark.parametrize(
    ("state", "opened", "nodes", "verdict"),
    [
        ("4: ACTIVE", "socket:[1]", 2, "not opened mlx5_0 on every rank, so it falls back to TCP"),
        ("4: ACTIVE", "socket:[1]", 1, "run doctor on two nodes"),
        ("4: ACTIVE", "/dev/infiniband/uverbs0", 2, "has opened the fast adapter mlx5_0"),
        ("1: DOWN", "socket:[1]", 2, "no fast adapter"),
    ],
)
def test_doctor_tells_whether_a_fast_network_is_used(tmp_path, state, opened, nodes, verdict):
    port, files = tmp_path / "sys/class/infiniband/mlx5_0/ports/1", tmp_path / "proc/self/fd"
    port.mkdir(parents=True)
    files.mkdir(parents=True)
    (port / "state").write_text(state)
    (files / "9").symlink_to(opened)
    assert verdict in network_verdict([fast_network(tmp_path)] * 2, nodes)


@pytest.mark.parametrize(("line", "text"), [("cases", "clamped-cube"), ("solve --help", "--grid")])
def test_what_only_prints_works_inside_a_slurm_step(line, text):
    run = program(line, env=STEP | NO_MPI)
    assert run.returncode == 0 and text in run.stdout, run.stderr


def test_a_format_that_rank_0_writes_alone_needs_no_shared_folder(cli, monkeypatch):
    def refuse(*_):
        raise InputError("the ranks do not share it")

    monkeypatch.setattr("biharm_mpi.cli.outputs.require_shared", refuse)
    assert [cli(f"solve uniform-load --grid 8 --output u.{end}")[0] for end in ("nc", "csv", "vtkhdf")] == [0, 0, 2]


def test_the_slurm_example_plans_the_run_that_it_makes(here):
    (here / "bin").mkdir()
    (here / "bin/python").touch(0o755)
    options = "--set k=2 --probe 0.5,0.5 --fields=u,v --extrapolate -pc_type lu -ksp_monitor --processes 2x2"
    env = {"BIHARM_VENV": str(here), "LAUNCH": "echo launch", "SLURM_NTASKS": "4", "RESULT": "scratch/a"}
    line = ["bash", ROOT / "examples/cluster.slurm", *options.split()]
    printed = subprocess.run(line, env=os.environ | env, capture_output=True, text=True, check=True).stdout
    (doctor, _), (plan, petsc), (solve, _) = (parse(row.split()[6:]) for row in printed.splitlines())
    assert doctor.folder == "scratch" and petsc == ["-pc_type", "lu"] and solve.extrapolate and plan.extrapolate
    assert all(getattr(plan, name) == getattr(solve, name) for name in ("grid", "set", "fields", "processes"))


def test_the_long_slurm_job_saves_its_state_and_requeues_itself_at_the_time_limit(here):
    (here / "bin").mkdir()
    for name, script in {"python": f'exec {sys.executable} "$@"', "scontrol": 'echo "$@" > asked'}.items():
        (here / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (here / "bin" / name).chmod(0o755)
    path = f"{here / 'bin'}:{os.environ['PATH']}"
    env = os.environ | {"BIHARM_VENV": str(here), "PATH": path, "SLURM_NTASKS": "1", "SLURM_JOB_ID": "7"}
    line = ["bash", ROOT / "examples/long_run.slurm", "--grid", "32", "-ts_adapt_dt_max", "0.01"]
    with subprocess.Popen(line, env=env) as job:
        while job.poll() is None and not (here / "biharm-7.csv").exists():
            time.sleep(0.05)
        job.send_signal(signal.SIGUSR1)
    assert job.returncode == 143 and (here / "asked").read_text() == "requeue 7\n"
    assert read_json("biharm-7.vtkhdf.series")["files"][-1]["time"] == read_json("biharm-7.json")["time"] < 100
