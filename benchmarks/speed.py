"""Speed and memory, each as a ratio within one run. Run nothing else meanwhile.

    python benchmarks/speed.py            clamped-cube at 256³ on 2 ranks, in floors
    python benchmarks/speed.py all        every row (10 minutes, 17 GiB of memory and 9 GB of disk)

A floor is one forward and one backward transform of the grid by ducc0. A field is 8 bytes for each node.
"""

import argparse
import importlib.metadata
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

Row = tuple[str, str, str]
"""What is measured, the result, and the figures behind the result."""

DEPENDENCIES = "import numpy, numba, sympy, ducc0, h5py, mpi4py.MPI, mpi4py_fft; from petsc4py import PETSc"
CONSTANT_WAVES = "waves --set equation.alpha=1 --set equation.beta=0 --set k1=25 --set k2=5 --set k3=25"
curves: dict[str, dict[int, float]] = {}


def launch(*words: object, ranks: int = 2) -> tuple[str, float]:
    """The output and the wall time of a Python process under mpiexec."""
    line = ["timeout", "1800", "mpiexec", "-n", str(ranks), sys.executable, *map(str, words)]
    start = time.perf_counter()
    run = subprocess.run(line, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    if run.returncode:
        sys.exit(f"{' '.join(line)} failed:\n{run.stderr}")
    seconds = time.perf_counter() - start
    # Where colorama is installed, Numba resets the colours of the terminal that mpiexec gives each rank.
    return run.stdout.replace("\x1b[0m", ""), seconds


def timed(size: int, *cases: str, repeats: int = 5) -> dict[str, float]:
    worker = Path(__file__).with_name("worker.py")
    seconds = json.loads(launch(worker, size, *cases, "--repeats", repeats)[0])
    if "square" not in cases:
        for case in {"floor", "one-face", "cube"} & seconds.keys():
            curves.setdefault(case, {}).setdefault(size, seconds[case] / (size + 1) ** 3)
    return seconds


def reported(arguments: str) -> tuple[dict, float]:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        words = arguments.format(folder=folder).split()
        _, wall = launch("-m", "biharm_mpi", "solve", *words, "--report", f"{folder}/report.json")
        return json.loads(Path(folder, "report.json").read_text()), wall


def fields(report: dict) -> float:
    return report["peak_memory_bytes"] / (8 * math.prod(n + 1 for n in report["grid"]))


def floors(what: str, seconds: dict[str, float], case: str) -> Row:
    ratio = seconds[case] / seconds["floor"]
    return what, f"{ratio:.2f} floors", f"{seconds[case]:.2f} s / {seconds['floor']:.2f} s"


def times(what: str, slow: float, fast: float) -> Row:
    return what, f"{slow / fast:.2f}×", f"{slow:.2f} s / {fast:.2f} s"


def first() -> Iterator[Row]:
    yield floors("all faces clamped, 256³", timed(256, "cube", "one-face", repeats=9), "cube")


def mkl_seconds(size: int) -> float | None:
    try:
        importlib.metadata.version("mkl")
    except importlib.metadata.PackageNotFoundError:
        return None
    line = [sys.executable, str(Path(__file__).with_name("mkl_poisson.py")), str(size)]
    return float(subprocess.run(line, capture_output=True, check=True).stdout)


def cube() -> Iterator[Row]:
    yield floors("all faces clamped, 400³", timed(400, "cube"), "cube")
    seconds = timed(512, "cube", "one-face", "cube:pass", repeats=9)
    yield floors("one clamped face, 512³", seconds, "one-face")
    yield floors("all faces clamped, 512³", seconds, "cube")
    yield floors("one pass through memory, 512³", seconds, "cube:pass")
    mkl = mkl_seconds(512)
    if mkl is not None:
        yield times("all faces clamped against MKL's Poisson solver, 512³", seconds["cube"], mkl)
    seconds["whole"] = median(reported("clamped-cube --grid 512")[1] for _ in range(5))
    yield floors("the whole process, `clamped-cube`, 512³", seconds, "whole")


def further() -> Iterator[Row]:
    for size in (64, 256, 1024):
        seconds = json.loads(launch(Path(__file__).with_name("worker.py"), size, "further", ranks=1)[0])
        for case in ("problem", "plate"):
            detail = f"{1e3 * seconds[case]:.2f} ms / {1e3 * seconds['floor']:.3f} ms"
            ratio = seconds[case] / seconds["floor"]
            yield f"a further solve on one rank, as a {case}, {size}²", f"{ratio:.2f} floors", detail


def constant() -> Iterator[Row]:
    seconds = timed(512, "cube", "cube-gamma", "cube-negative-gamma", "cube:serial", repeats=3)
    yield times("γ = 500 against γ = 0, 512³", seconds["cube-gamma"], seconds["cube"])
    yield times("γ = −500 against γ = 0, 512³", seconds["cube-negative-gamma"], seconds["cube"])
    yield times("2 ranks against 1, 512³", seconds["cube:serial"], seconds["cube"])
    yield floors("all edges clamped, 8192²", timed(8192, "square"), "square")


def baselines() -> Iterator[Row]:
    seconds = timed(512, "one-face", "stock", repeats=3)
    yield times("the floor against a stock `PFFT` round trip, 512³", seconds["stock"], seconds["floor"])
    seconds = timed(256, "cube", "cube:reference", repeats=3)
    yield times("fast against reference, all clamped, 256³", seconds["cube:reference"], seconds["cube"])


def variable() -> Iterator[Row]:
    seconds = timed(256, "variable", "variable-clamped", "peak:sample", repeats=9)
    yield floors("variable coefficients, one clamped face, 256³", seconds, "variable")
    yield floors("variable coefficients, all faces clamped, 256³", seconds, "variable-clamped")
    seconds["whole"] = median(reported("waves --grid 256 --set boundary.default=clamped")[1] for _ in range(3))
    yield floors("the whole process for that", seconds, "whole")
    report, wall = reported("waves --grid 512 --set boundary.default=clamped")
    detail = f"solve {report['seconds']['solve']:.0f} s, in all {wall:.0f} s"
    yield "their memory, all faces clamped, 512³", f"{fields(report):.1f} fields", detail
    yield floors("sampling the load of `peak`, 256³", seconds, "peak:sample")


def rough() -> Iterator[Row]:
    smooth, patches = "10^(2+2*sin(6*x)*cos(5*y))", "1+2999*(sin(9*x)*sin(11*y+1)>0.2)"
    for name, ndim, size, alpha, gamma in [
        ("a smooth contrast of 1e4", 2, 256, smooth, 0),
        ("the same on a foundation", 2, 256, smooth, 1e7),
        ("the same on a foundation", 2, 1024, smooth, 1e7),
        ("the same on a foundation", 3, 64, smooth.replace("cos(5*y)", "cos(5*y)*cos(2*z)"), 1e7),
        ("patches of contrast 3000, on a foundation", 2, 256, patches, 1e7),
        ("a thin band of contrast 5e8, on a foundation", 2, 256, "1+5e8*(abs(x-0.5)>0.04)", 1e9),
    ]:
        with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
            box = "".join(f"{axis} = [0, 1]\n" for axis in "xyz"[:ndim])
            print(f'[domain]\n{box}[equation]\nalpha = "{alpha}"\ngamma = {gamma}\nf = 1', file=file, flush=True)
            report, wall = reported(f"{file.name} --grid {size}")
        steps = f"`{report['preconditioner']}`, steps: {report['iterations']}"
        yield f"{name}, {size}{'²³'[ndim - 2]}", steps, f"solve {report['seconds']['solve']:.1f} s, in all {wall:.1f} s"


def extrapolation() -> Iterator[Row]:
    for size in (256, 512):
        seconds = timed(size, "cube:whole", "cube:extrapolate", repeats=3)
        what = f"`--extrapolate` against a plain run, with set-up, {size}³"
        yield times(what, seconds["cube:extrapolate"], seconds["cube:whole"])


def billion() -> Iterator[Row]:
    for name, problem in [("`waves`, α = 1, β = 0", CONSTANT_WAVES), ("`clamped-cube`", "clamped-cube")]:
        half, _ = reported(f"{problem} --grid 512")
        report, wall = reported(f"{problem} --grid 1024 --output {{folder}}/u.vtkhdf")
        order, seconds = math.log2(half["error_u"] / report["error_u"]), report["seconds"]
        detail = f"solve {seconds['solve']:.0f} s, write {seconds['write']:.0f} s, in all {wall:.0f} s"
        yield f"{name}, 1024³, with output", f"{fields(report):.2f} fields", detail
        yield "its order from 512³", f"{order:.2f}", f"errors {half['error_u']:.2e}, {report['error_u']:.2e}"


def growth() -> Iterator[Row]:
    small, large = timed(256, "cube", "one-face"), timed(1024, "cube", "one-face", repeats=1)
    for case, name in [("one-face", "one face"), ("cube", "all faces")]:
        before, after = 1e9 * small[case] / 257**3, 1e9 * large[case] / 1025**3
        yield (
            f"cost for a node, 1024³ against 256³, {name}",
            f"{after / before:.2f}×",
            f"{after:.0f} ns / {before:.0f} ns",
        )


def start_up() -> Iterator[Row]:
    pairs = [
        (launch("-m", "biharm_mpi", "solve", "uniform-load", "--grid", 64)[1], launch("-c", DEPENDENCIES)[1])
        for _ in range(7)
    ]
    solving, importing = map(median, zip(*pairs, strict=True))
    yield times("a whole 64² run against importing the dependencies", solving, importing)


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for case, label in [("cube", "all faces clamped"), ("one-face", "one face clamped"), ("floor", "the floor")]:
        sizes = sorted(curves.get(case, {}))
        axes.plot([f"{size}³" for size in sizes], [1e9 * curves[case][size] for size in sizes], "o-", label=label)
    axes.set(xlabel="grid", ylabel="nanoseconds for each node", ylim=(0, None), title="Solve time on 2 ranks")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    every = first, cube, further, constant, baselines, variable, rough, extrapolation, billion, growth, start_up
    groups = {group.__name__: group for group in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", default="first", choices=["all", *groups])
    parser.add_argument("--plot", type=Path, help="draw the time for each node against the grid")
    arguments = parser.parse_args()
    chosen = [arguments.groups] if isinstance(arguments.groups, str) else arguments.groups
    print("| on 2 ranks | measured | from |\n|---|---|---|")
    for name in groups if "all" in chosen else chosen:
        for row in groups[name]():
            print(f"| {' | '.join(row)} |", flush=True)
    if arguments.plot:
        draw(arguments.plot)


if __name__ == "__main__":
    main()
