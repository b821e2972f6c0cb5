"""Time biharm_mpi and other solvers to a given accuracy on one core, and print a Markdown table."""

import argparse
import importlib
import importlib.util
import math
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cases import Method

OURS = "biharm_mpi"
PACKAGES = {OURS: "biharm_mpi", "scikit-fem": "skfem", "shenfun": "shenfun", "DOLFINx": "dolfinx"}
TARGETS = {"plate": (1e-4, 1e-6, 1e-8), "cube": (1e-4, 1e-7)}
THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "DUCC0_NUM_THREADS")
REPEATS = 3


@dataclass(frozen=True)
class Entry:
    """The first size to reach a target; or, with infinite seconds, the size that came nearest."""

    method: str
    size: int
    error: float
    seconds: float


Entries = dict[tuple[str, float], Entry]


def timed(method: "Method", size: int) -> float:
    start = time.perf_counter()
    method.run(size)
    return time.perf_counter() - start


def climb(method: "Method", error_of: Callable[[Any], float], targets: Sequence[float]) -> dict[float, Entry]:
    """Try the sizes in turn until every target is met. The run that finds the error is the warm-up for that size."""
    reached: dict[float, Entry] = {}
    errors: dict[int, float] = {}
    method.run(method.sizes[0])  # loads or compiles the solver's kernels
    for size in method.sizes:
        errors[size] = error = error_of(method.run(size))
        if met := [target for target in targets if target not in reached and error <= target]:
            seconds = median(timed(method, size) for _ in range(REPEATS))
            reached |= dict.fromkeys(met, Entry(method.name, size, error, seconds))
        if len(reached) == len(targets):
            return reached
    nearest = min(errors, key=errors.__getitem__)
    return dict.fromkeys(targets, Entry(method.name, nearest, errors[nearest], math.inf)) | reached


def measure(solver: str) -> tuple[str, Entries]:
    """A solver's version, and its fastest method for each case and target."""
    from cases import cube_error, plate_error

    module = importlib.import_module(f"with_{solver.lower().replace('-', '_')}")
    error_of = {"plate": plate_error, "cube": cube_error}
    entries: Entries = {}
    for case, methods in module.METHODS.items():
        climbs = [climb(method, error_of[case], TARGETS[case]) for method in methods]
        for target in TARGETS[case]:
            entries[case, target] = min((found[target] for found in climbs), key=lambda e: (e.seconds, e.error))
    return module.VERSION, entries


def table(results: dict[str, Entries]) -> list[str]:
    lines = [
        "| Case | Target | Solver | Method | Size | Error | Time (ms) | Time ÷ fastest |",
        "| --- | --- | --- | --- | ---: | ---: | ---: | ---: |",
    ]
    wins = []
    for case, targets in TARGETS.items():
        for target in targets:
            rows = {solver: entries[case, target] for solver, entries in results.items() if (case, target) in entries}
            fastest = min((entry.seconds for entry in rows.values()), default=math.inf)
            for solver, entry in rows.items():
                cost = f"{1e3 * entry.seconds:.1f} | {entry.seconds / fastest:.1f}"
                lines.append(
                    f"| {case} | {target:.0e} | {solver} | {entry.method} | {entry.size} | {entry.error:.1e} "
                    f"| {cost if math.isfinite(entry.seconds) else 'not reached | '} |"
                )
                if OURS in rows and entry.seconds < rows[OURS].seconds:
                    wins.append(f"- {solver} is faster than {OURS} on the {case} at {target:.0e}.")
    if OURS in results and len(results) > 1:
        lines += ["", *(wins or [f"No peer that ran is faster than {OURS} at any target."])]
    return lines


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PACKAGES, default=list(PACKAGES), help="the solvers to run")
    solvers = parser.parse_args().only
    os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))

    results: dict[str, Entries] = {}
    notes, failed = [], False
    for solver in solvers:
        if importlib.util.find_spec(PACKAGES[solver]) is None:
            notes.append(f"- {solver} is not installed, and was left out.")
            continue
        print(f"measuring {solver}", file=sys.stderr)
        # A fresh process, so that no solver inherits another's caches or PETSc options.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                version, results[solver] = pool.submit(measure, solver).result()
                notes.append(f"- {solver} {version}")
            except Exception as error:
                notes.append(f"- {solver} is installed but failed: {error!r}")
                failed = True
    print(*table(results), "", "Solvers:", "", *notes, sep="\n")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
