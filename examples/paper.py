"""Every table and figure of "A Matrix-free Augmented High Order Compact Solver for Variable-Coefficient Biharmonic
Problems" by Li, Pan, Qian and Wang, with the published values beside ours.

    mpiexec -n 2 python examples/paper.py               (the smaller grids, about 30 s)
    mpiexec -n 2 python examples/paper.py --full        (up to 8192² and 1024³: about 10 minutes and 17 GiB)

The tables are printed, and written with the figures to the folder of --output.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from biharm_mpi import AccuracyWarning, Solver, converge, load_problem, plot, solve

WORLD = MPI.COMM_WORLD
GRIDS_2D, GRIDS_3D = [256, 512, 1024, 2048, 4096], [32, 64, 128, 256, 512]
SLOW, FAST = {"k1": 5, "k2": 1, "k3": 5}, {"k1": 25, "k2": 5, "k3": 25}
ERRORS = [
    ("boundary-layer", {"eps": 1e-4}, [1.72e-5, 1.47e-6, 1.09e-7, 7.41e-9, 4.54e-10]),
    ("boundary-layer", {"eps": 1e-5}, [6.55e-5, 8.17e-6, 8.03e-7, 6.46e-8, 4.65e-9]),
    ("peak", {"q": 10, "p": 0.2}, [5.36e-2, 3.43e-3, 2.17e-4, 1.36e-5, 8.50e-7]),
    ("peak", {"q": 5, "p": 1}, [6.86e-4, 4.35e-5, 2.73e-6, 1.71e-7, 1.07e-8]),
    ("waves", SLOW, [6.68e-6, 4.20e-7, 2.63e-8, 1.65e-9, 1.05e-10]),
    ("waves", FAST, [3.62e-3, 2.84e-4, 1.87e-5, 1.19e-6, 7.45e-8]),
    ("triharmonic", SLOW, [1.57e-6, 9.86e-8, 6.18e-9, 3.86e-10, 2.26e-11]),
    ("triharmonic", FAST, [4.10e-3, 2.67e-4, 1.70e-5, 1.07e-6, 6.71e-8]),
]
SECONDS = [("peak", {"q": 5, "p": 1}, [0.78, 5.78, 44.86, 362.76]), ("waves", FAST, [0.28, 2.30, 19.89, 161.88])]
CAVITY = {1024: "0.1000761035 at y = 0.7646", 2048: "0.1000762526 at y = 0.7651", 4096: "0.1000762526 at y = 0.7651"}


def table(title, header, rows):
    if WORLD.rank == 0:
        lines = [f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]]
        print(text := "\n".join([f"## {title}", "", *lines, ""]), flush=True)
        with (folder / "tables.md").open("a") as file:
            print(text, file=file)


def picture(name, problem, grid, **style):
    solve(problem, grid, fields=["u"]).write(path := folder / f"{name}.vtkhdf")
    if WORLD.rank == 0:
        plot(path, folder / f"{name}.png", **style)
        path.unlink()


def label(case, parameters):
    return f"`{case}` " + ", ".join(f"{name} = {value:g}" for name, value in parameters.items())


def rounded(order):
    return "" if order is None else f"{order:.2f}"


def errors():
    rows = []
    for case, parameters, published in ERRORS:
        grids = (GRIDS_2D if case == "boundary-layer" else GRIDS_3D)[: None if full else 2]
        for row, theirs in zip(converge(load_problem(case, parameters), grids), published, strict=False):
            name = label(case, parameters) if row["order"] is None else ""
            ours = [
                f"{row['error']:.3e}",
                f"{row['error'] / theirs - 1:+.1%}",
                rounded(row["order"]),
                row["iterations"],
            ]
            rows.append([name, row["grid"][0], f"{theirs:.2e}", *ours])
    table("Errors", ["case", "N", "the paper", "ours", "deviation", "order", "iterations"], rows)


def timings():
    rows = []
    for case, parameters, published in SECONDS:
        problem = load_problem(case, parameters | {"equation.alpha": 1, "equation.beta": 0})
        for grid, theirs in zip([128, 256, 512, 1024] if full else [128], published, strict=False):
            report = solve(problem, grid, fields=["u"]).report
            seconds = report["seconds"]
            ours = [*(f"{seconds[phase]:.2f}" for phase in ("solve", "sample", "total")), f"{report['error_u']:.2e}"]
            rows.append([label(case, parameters) if grid == 128 else "", grid, theirs, *ours])
    header = [
        "case, with α = 1, β = 0",
        "N",
        "the paper, s",
        f"our solve on {WORLD.size} ranks, s",
        "sampling, s",
        "in all, s",
        "error",
    ]
    table("Times", header, rows)


def high_wavenumbers():
    studies = [("2d", k, [512, 1024, 2048, 4096, 8192] if full else [256, 512, 1024]) for k in (40, 120)]
    studies += [("3d", k, [64, 128, 256, 512]) for k in (20, 40) if full]
    figure, rows = Figure(figsize=(6.4, 4.4), layout="constrained"), []
    axes = figure.subplots()
    for name, k, grids in studies:
        problem = load_problem(f"high-wavenumber-{name}", {"k": k})
        paper, high = (converge(problem, grids, closure=closure)[1:] for closure in ("paper", "high"))
        for pair in zip(paper, high, strict=True):
            cells = [(f"{row['difference']:.2e}", rounded(row["order"]), row["iterations"]) for row in pair]
            rows.append([f"{name.upper()}, k = {k}" * (pair[0] is paper[0]), pair[0]["grid"][0], *cells[0], *cells[1]])
        (line,) = axes.loglog(grids[1:], [row["difference"] for row in paper], "o-", label=f"{name.upper()}, k = {k}")
        axes.loglog(grids[1:], [row["difference"] for row in high], "x--", color=line.get_color())
    axes.loglog([512, 2048], [1e-3, 1e-3 / 4**4], "k:", label="fourth order")
    axes.set(xlabel="N", ylabel="largest difference from N/2", title="High wavenumbers; dashed: the high closure")
    axes.legend()
    if WORLD.rank == 0:
        figure.savefig(folder / "high-wavenumber-refinement.png", dpi=110)
    columns = [word for name in ("paper", "high") for word in (f"`{name}`: difference from N/2", "order", "iterations")]
    table("High wavenumbers", ["case", "N", *columns], rows)
    picture("high-wavenumber-2d", load_problem("high-wavenumber-2d"), 4096 if full else 512)
    picture("high-wavenumber-3d", load_problem("high-wavenumber-3d"), 64, at=(0.5, 0.5, 0.5))


def cavity():
    rows = []
    for grid in CAVITY if full else [1024]:
        solution = solve(load_problem("cavity"), grid, fields=["u"])
        ours = f"{solution.report['max_abs_u']:.11f} at y = {solution.report['max_abs_at'][1]:.4f}"
        rows.append([grid, CAVITY[grid], ours, f"{solution.at(0.5, 0.5):.10f}", f"{solution.at(0.038, 0.038):.3e}"])
    table("Lid-driven cavity", ["N", "max abs u, the paper", "ours", "u at the centre", "u at (0.038, 0.038)"], rows)
    picture("cavity", load_problem("cavity"), 1024, streamlines=True)


def point_load():
    rows = [["the paper", 0.005612, 0.12577]]
    for grid in [64, 256, 1024, 4096] if full else [64, 256]:
        solution = solve(load_problem("point-load"), grid)
        rows.append([grid, f"{solution.at(0.5, 0.5):.8f}", f"{solution.at(0.5, 1, field='v'):.7f}"])
    table("Point load", ["N", "u at the centre", "v at the middle of an edge"], rows)
    picture("point-load", load_problem("point-load"), 256)


def condition_numbers(problem, grid, one_face):
    """Of the Schur complement, without and with its preconditioner, from products with the shell."""
    with Solver(problem, grid, comm=MPI.COMM_SELF) as solver:
        shell, pmat = solver.ksp.getOperators()
        (x, y), symbol = shell.createVecs(), pmat.getDiagonal().array.copy()

        def times(vector):
            x.array[:] = vector
            shell.mult(x, y)
            return y.array.copy()

        if one_face:  # the matrix is diagonal in the face's sine basis, so one product shows all of it
            return [np.abs(entries).max() / np.abs(entries).min() for entries in (times(1), times(1) / symbol)]
        matrix = np.transpose([times(column) for column in np.eye(x.size)])
    return [np.linalg.cond(matrix), np.linalg.cond(matrix / symbol[:, None])]


def conditioning():
    if WORLD.rank > 0:
        return
    studies = [(f"one face, ε = {eps:g}", {"eps": eps}, GRIDS_2D[: None if full else 3]) for eps in (1e-3, 1e-4, 1e-5)]
    clamped = {"equation.alpha": 1, "equation.beta": 0, "boundary.default": "clamped"}
    studies.append(("four faces, α = 1, β = 0", clamped, [32, 64, 128, 256, 512][: None if full else 3]))
    figure, rows = Figure(figsize=(6.4, 4.4), layout="constrained"), []
    axes = figure.subplots()
    for name, changes, grids in studies:
        problem = load_problem("boundary-layer", changes)
        plain, tamed = np.transpose([condition_numbers(problem, grid, changes is not clamped) for grid in grids])
        (line,) = axes.loglog(1 / np.array(grids), plain, "o-", label=name)
        axes.loglog(1 / np.array(grids), tamed, "x--", color=line.get_color())
        rows.append(
            [name, *(", ".join(f"{value:.4g}" for value in values) for values in (grids, plain, tamed.round(2)))]
        )
    axes.set(xlabel="h", ylabel="condition number", title="The Schur complement; dashed: preconditioned")
    axes.legend()
    figure.savefig(folder / "conditioning.png", dpi=110)
    table("Condition numbers", ["clamped", "N", "plain", "preconditioned"], rows)


def slices():
    picture("peak", load_problem("peak", {"q": 5, "p": 1}), 256 if full else 32)
    picture("waves", load_problem("waves", FAST), 256 if full else 64)


EXPERIMENTS = {
    run.__name__: run for run in (errors, timings, high_wavenumbers, cavity, point_load, conditioning, slices)
}
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--full", action="store_true")
parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
parser.add_argument("--output", type=Path, default=Path("output/paper"))
arguments = parser.parse_args()
full, folder = arguments.full, arguments.output

# The coarsest grids of a study, and the cavity's corners, are known to fall short.
warnings.simplefilter("ignore", AccuracyWarning)
if WORLD.rank == 0:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tables.md").write_text("")
for name in arguments.only:
    EXPERIMENTS[name]()
