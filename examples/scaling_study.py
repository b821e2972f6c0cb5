"""Strong scaling: one problem on more and more ranks, with the time, memory and traffic of each run.

    python examples/scaling_study.py --grid 256 --ranks 1 2 4 8
    python examples/scaling_study.py --grid 1024 --ranks 64 128 256 --launcher "srun --mpi=pmix -n"

Start this script as one process, and on a cluster inside an allocation. The times mean something only if each rank
has a core of its own.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

MEBIBYTE = 2**20
COLUMNS = [
    "ranks",
    "process grid",
    "solve, s",
    "speed-up",
    "MiB a rank",
    "transposes: MiB, messages",
    "faces: MiB, messages",
    "max abs u",
]


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problem", nargs="?", default="clamped-cube")
    parser.add_argument("--grid", default="128")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--launcher", default="mpiexec -n", help="what comes before the number of ranks")
    return parser.parse_args()


def run_solve(arguments, ranks):
    """Solve the problem in a job of this many ranks, and return the job's report."""
    report_path = Path(f"scaling-{ranks}.json")
    launcher = [*shlex.split(arguments.launcher), str(ranks)]
    solver = [sys.executable, "-m", "biharm_mpi", "solve", arguments.problem]
    options = ["--grid", arguments.grid, "--report", str(report_path)]
    subprocess.run(launcher + solver + options, check=True, stdout=subprocess.DEVNULL)
    return json.loads(report_path.read_text())


def table_cells(report, baseline):
    """Return the cells of one row. The speed-up is measured against the report `baseline`."""
    seconds = report["seconds"]["solve"]
    traffic = report["traffic"]
    return [
        str(report["ranks"]),
        "×".join(map(str, report["processes"])),
        f"{seconds:.2f}",
        f"{baseline['seconds']['solve'] / seconds:.2f}",
        f"{report['peak_memory_bytes'] / report['ranks'] / MEBIBYTE:.0f}",
        f"{traffic['transpose_bytes'] / MEBIBYTE:.1f}, {traffic['transpose_messages']}",
        f"{traffic['face_bytes'] / MEBIBYTE:.1f}, {traffic['face_messages']}",
        f"{report['max_abs_u']:.13g}",
    ]


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    arguments = parse_arguments()
    print_row(COLUMNS)
    print("|---" * len(COLUMNS) + "|")
    reports = []
    for ranks in arguments.ranks:
        reports.append(run_solve(arguments, ranks))
        print_row(table_cells(reports[-1], baseline=reports[0]))


if __name__ == "__main__":
    main()
