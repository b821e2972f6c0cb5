"""Strong scaling: one problem on more and more ranks, with the time, memory and traffic of each run.

    python examples/scaling_study.py --grid 256 --ranks 1 2 4 8
    python examples/scaling_study.py --grid 1024 --ranks 64 128 256 --launcher "srun --mpi=pmix -n"

Start it as one process, inside an allocation if on a cluster. Times mean something only with a core for each rank.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("problem", nargs="?", default="clamped-cube")
parser.add_argument("--grid", default="128")
parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
parser.add_argument("--launcher", default="mpiexec -n", help="what comes before the number of ranks")
arguments = parser.parse_args()

print(
    "| ranks | process grid | solve, s | speed-up | MiB a rank "
    "| transposes: MiB, messages | faces: MiB, messages | max abs u |"
)
print("|---" * 8 + "|")
first = None
for ranks in arguments.ranks:
    path = Path(f"scaling-{ranks}.json")
    solve = ["-m", "biharm_mpi", "solve", arguments.problem, "--grid", arguments.grid, "--report", str(path)]
    subprocess.run(
        [*shlex.split(arguments.launcher), str(ranks), sys.executable, *solve], check=True, stdout=subprocess.DEVNULL
    )
    report = json.loads(path.read_text())
    seconds, sent = report["seconds"]["solve"], report["traffic"]
    first = first or seconds
    cells = [
        ranks,
        "×".join(map(str, report["processes"])),
        f"{seconds:.2f}",
        f"{first / seconds:.2f}",
        f"{report['peak_memory_bytes'] / ranks / 2**20:.0f}",
        *(f"{sent[f'{kind}_bytes'] / 2**20:.1f}, {sent[f'{kind}_messages']}" for kind in ("transpose", "face")),
        f"{report['max_abs_u']:.13g}",
    ]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
