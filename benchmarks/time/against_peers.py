"""The time for PFHub's benchmark 1a to t = 1000 at a given error in the energy, on one core, beside Dedalus and py-pde.

    python benchmarks/time/against_peers.py [--dedalus PYTHON] [--py-pde PYTHON] [--only SOLVER ...]

Each solver tries all of its settings, and the fastest that meets a target counts. The error is the largest relative
error of the free energy at five times. Times are processor time. They leave out the set-up, which is listed apart and
holds py-pde's compiling. All runs take about six minutes.
"""

import argparse
import importlib
import json
import math
import os
import subprocess
import sys
import time
import warnings
from typing import NamedTuple

SOLVERS = ("biharm_mpi", "dedalus", "py_pde")
# At `spinodal.TIMES`, by biharm_mpi on 384² with a tolerance of 1e-6. The energies on 256² differ by 2e-4 at most.
REFERENCE = (212.9149, 136.9571, 118.7150, 99.4531, 84.8431)
TARGETS = (3e-2, 1e-2, 1e-3)
# A run that meets a target is repeated if it is this short, and its least time counts.
REPEATS = 3
LONGEST_REPEATED_SECONDS = 5


class Trial(NamedTuple):
    setting: str
    error: float
    setup_seconds: float
    seconds: float


def try_setting(solver, setting):
    """Run one setting. It is given up once it has missed all targets."""
    began = time.process_time()
    energies = solver.start(setting)
    ready = time.process_time()
    error = 0.0
    for energy, expected in zip(energies, REFERENCE, strict=True):
        error = max(error, abs(energy / expected - 1)) if math.isfinite(energy) else math.inf
        if error > max(TARGETS):
            break
    return Trial(", ".join(map(str, setting)), error, ready - began, time.process_time() - ready)


def measure(name):
    """Return the version of a solver, and a trial for each of its settings. Each trial is shown as it ends."""
    warnings.simplefilter("ignore")
    solver = importlib.import_module(f"with_{name}")
    trials = []
    for setting in solver.SETTINGS:
        trial = try_setting(solver, setting)
        if trial.error <= max(TARGETS) and trial.setup_seconds + trial.seconds < LONGEST_REPEATED_SECONDS:
            repeats = [try_setting(solver, setting) for _ in range(REPEATS - 1)]
            trial = min([trial, *repeats], key=lambda repeat: repeat.seconds)
        times = f"{trial.seconds:.2f} s after a set-up of {trial.setup_seconds:.2f} s"
        print(f"{name} ({trial.setting}): error {trial.error:.2%}, {times}", file=sys.stderr)
        trials.append(trial)
    return solver.VERSION, trials


def measure_in_process(name, python):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    printed = subprocess.check_output([python, __file__, "--worker", name], env=os.environ | threads)
    version, trials = json.loads(printed.splitlines()[-1])
    return version, [Trial(*trial) for trial in trials]


def best_cell(trials, target):
    met = [trial for trial in trials if trial.error <= target]
    if not met:
        return "not reached"
    best = min(met, key=lambda trial: trial.seconds)
    return f"{best.seconds:.2f} s ({best.setting})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dedalus", default=sys.executable, help="the interpreter that has Dedalus")
    parser.add_argument("--py-pde", default=sys.executable, help="the interpreter that has py-pde and rocket-fft")
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=SOLVERS, help="the solvers to run")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        print(json.dumps(measure(arguments.worker)))
        return

    pythons = {"biharm_mpi": sys.executable, "dedalus": arguments.dedalus, "py_pde": arguments.py_pde}
    results = {name: measure_in_process(name, pythons[name]) for name in arguments.only}
    print("| error |", " | ".join(f"{name} {version}" for name, (version, _) in results.items()), "|")
    print("|---" * (len(results) + 1) + "|")
    for target in TARGETS:
        print(f"| {target:.1%} |", " | ".join(best_cell(trials, target) for _, trials in results.values()), "|")


if __name__ == "__main__":
    main()
