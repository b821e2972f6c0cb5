"""The time from a stated flow to an answer of given accuracy, on one core, beside NGSolve.

    python benchmarks/flows/against_ngsolve.py [--peer-python PATH]

Each solver tries all of its settings, and the fastest that meets the target counts. One number can be accurate
by luck, so there is a second figure: that of the fastest setting whose next finer mesh or grid meets the target too.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import time
import warnings
from statistics import median
from typing import NamedTuple

TARGETS = {  # the reference value, and the relative error allowed
    "cavity": (-0.1189366, 1e-5),
    "cylinder": (5.579535, 1e-4),
}
RULES = ("any setting", "the next finer one too")
FINALISTS = 2  # the quickest settings under each rule, which are timed again
REPEATS = 7


class Trial(NamedTuple):
    seconds: float
    settings: tuple
    error: float


def trial(case, run, settings):
    expected, _ = TARGETS[case]
    start = time.perf_counter()
    value = run(*settings)
    return Trial(time.perf_counter() - start, settings, abs(value / expected - 1))


def search(case, run, choices, sizes):
    """Return the trials that count under each rule. Refinement ends once two sizes in a row have met the target."""
    _, tolerance = TARGETS[case]
    met, confirmed = [], []
    for choice in choices:
        last = None
        for size in sizes:
            found = trial(case, run, (*choice, size))
            if not found.error <= tolerance:
                last = None
                continue
            if last is not None:
                confirmed.append(last)
                break
            met.append(found)
            last = found
    return met, confirmed


def fastest(case, run, trials):
    again = []
    for item in sorted(trials)[:FINALISTS]:
        seconds = median(trial(case, run, item.settings).seconds for _ in range(REPEATS))
        again.append(item._replace(seconds=seconds))
    return min(again, default=Trial(float("nan"), (), float("nan")))


def measure(solver):
    module = importlib.import_module(f"with_{solver}")
    warnings.simplefilter("ignore")
    best = {"version": module.VERSION}
    for case, (run, choices, sizes) in module.CASES.items():
        run(*choices[0], sizes[0])  # the first call imports
        best[case] = [fastest(case, run, trials) for trials in search(case, run, choices, sizes)]
    return best


def measure_in(python, solver):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    printed = subprocess.check_output([python, __file__, "--worker", solver], env=os.environ | threads)
    return json.loads(printed.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--peer-python", default=sys.executable, help="the interpreter that has NGSolve")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        print(json.dumps(measure(arguments.worker)))
        return
    ours = measure_in(sys.executable, "biharm_mpi")
    theirs = measure_in(arguments.peer_python, "ngsolve")
    print(f"| case | met by | biharm_mpi | settings | error | NGSolve {theirs['version']} | settings | error | ratio |")
    print("|---|---|---|---|---|---|---|---|---|")
    for case in TARGETS:
        for index, rule in enumerate(RULES):
            pair = [Trial(*found[case][index]) for found in (ours, theirs)]
            cells = [f"{1e3 * item.seconds:.0f} ms | {item.settings} | {item.error:.0e}" for item in pair]
            print(f"| {case} | {rule} | {' | '.join(cells)} | {pair[0].seconds / pair[1].seconds:.2f} |")


if __name__ == "__main__":
    main()
