"""The time from a stated plate to an answer of given accuracy, on one core, beside NGSolve.

    python benchmarks/plates/against_ngsolve.py [--peer-python PATH]

Each solver tries all of its settings. Those that meet the target are timed again, and the fastest counts. That favours
a solver with many settings, since the error at one point can be small by luck.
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

TARGETS = {  # the reference value, and the relative error allowed
    "cantilever": (0.12907463, 1e-7),
    "flexure": (270.00594, 3e-5),
    "disk": (1 / 64, 1e-8),
    "hole": (0.003234169936, 1e-6),
    "L": (418.97529285, 1e-5),
}


def timed(run, settings):
    start = time.perf_counter()
    value = run(*settings)
    return time.perf_counter() - start, value


def measure(solver):
    module, best = importlib.import_module(f"with_{solver}"), {}
    warnings.simplefilter("ignore")
    for case, (run, choices) in module.CASES.items():
        (expected, tolerance), met = TARGETS[case], []
        run(*choices[0])
        for settings in choices:
            seconds, value = timed(run, settings)
            if (error := abs(value / expected - 1)) <= tolerance:
                met.append((seconds, settings, error))
        again = [(median(timed(run, item)[0] for _ in range(7)), item, error) for _, item, error in sorted(met)[:3]]
        best[case] = min(again, default=(float("nan"), (), float("nan")))
    return {"version": module.VERSION, **best}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--peer-python", default=sys.executable, help="the interpreter that has NGSolve and SciPy")
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        print(json.dumps(measure(arguments.worker)))
        return
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    ours, theirs = (
        json.loads(
            subprocess.check_output([python, __file__, "--worker", name], env=os.environ | threads).splitlines()[-1]
        )
        for python, name in ((sys.executable, "biharm_mpi"), (arguments.peer_python, "ngsolve"))
    )
    print(f"| case | error | biharm_mpi | grid | NGSolve {theirs['version']} | order, size, levels | ratio |")
    print("|---|---|---|---|---|---|---|")
    for case, (_, tolerance) in TARGETS.items():
        cells = [f"{1e3 * found[case][0]:.0f} ms | {', '.join(map(str, found[case][1]))}" for found in (ours, theirs)]
        print(f"| {case} | {tolerance:.0e} | {' | '.join(cells)} | {ours[case][0] / theirs[case][0]:.2f} |")


if __name__ == "__main__":
    main()
