"""Every table and figure of "A Matrix-free Augmented High Order Compact Solver for Variable-Coefficient Biharmonic
Problems" by Li, Pan, Qian and Wang, with the published values beside ours.

    −Δ(αΔu) + βΔu = f   and   Δ³u = f

    mpiexec -n 2 python examples/paper.py               (the smaller grids, about 30 s)
    mpiexec -n 2 python examples/paper.py --full        (up to 8192² and 1024³: about 10 minutes and 17 GiB)

The tables are printed, and written with the figures to the folder of --output.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from biharm_mpi import AccuracyWarning, Solver, converge, load_problem, plot, solve

WORLD = MPI.COMM_WORLD


class Published(NamedTuple):
    """A built-in case with its parameters, and the value that the paper gives on each grid."""

    case: str
    parameters: dict[str, float]
    grids: list[int]
    values: list[float]

    @property
    def label(self):
        settings = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        return f"`{self.case}` {settings}"


GRIDS_2D = [256, 512, 1024, 2048, 4096]
GRIDS_3D = [32, 64, 128, 256, 512]
TIMED_GRIDS = [128, 256, 512, 1024]
LONG_WAVES = {"k1": 5, "k2": 1, "k3": 5}
SHORT_WAVES = {"k1": 25, "k2": 5, "k3": 25}
CONSTANT_COEFFICIENTS = {"equation.alpha": 1, "equation.beta": 0}

PUBLISHED_ERRORS = [
    Published("boundary-layer", {"eps": 1e-4}, GRIDS_2D, [1.72e-5, 1.47e-6, 1.09e-7, 7.41e-9, 4.54e-10]),
    Published("boundary-layer", {"eps": 1e-5}, GRIDS_2D, [6.55e-5, 8.17e-6, 8.03e-7, 6.46e-8, 4.65e-9]),
    Published("peak", {"q": 10, "p": 0.2}, GRIDS_3D, [5.36e-2, 3.43e-3, 2.17e-4, 1.36e-5, 8.50e-7]),
    Published("peak", {"q": 5, "p": 1}, GRIDS_3D, [6.86e-4, 4.35e-5, 2.73e-6, 1.71e-7, 1.07e-8]),
    Published("waves", LONG_WAVES, GRIDS_3D, [6.68e-6, 4.20e-7, 2.63e-8, 1.65e-9, 1.05e-10]),
    Published("waves", SHORT_WAVES, GRIDS_3D, [3.62e-3, 2.84e-4, 1.87e-5, 1.19e-6, 7.45e-8]),
    Published("triharmonic", LONG_WAVES, GRIDS_3D, [1.57e-6, 9.86e-8, 6.18e-9, 3.86e-10, 2.26e-11]),
    Published("triharmonic", SHORT_WAVES, GRIDS_3D, [4.10e-3, 2.67e-4, 1.70e-5, 1.07e-6, 6.71e-8]),
]
PUBLISHED_SECONDS = [
    Published("peak", {"q": 5, "p": 1}, TIMED_GRIDS, [0.78, 5.78, 44.86, 362.76]),
    Published("waves", SHORT_WAVES, TIMED_GRIDS, [0.28, 2.30, 19.89, 161.88]),
]
PUBLISHED_VORTEX = {
    1024: "0.1000761035 at y = 0.7646",
    2048: "0.1000762526 at y = 0.7651",
    4096: "0.1000762526 at y = 0.7651",
}


# Output


def write_table(folder, title, header, rows):
    """Print a Markdown table on rank 0, and append it to tables.md."""
    if WORLD.rank > 0:
        return
    lines = [f"## {title}", ""]
    for row in [header, ["---"] * len(header), *rows]:
        lines.append(f"| {' | '.join(map(str, row))} |")
    text = "\n".join(lines) + "\n"
    print(text, flush=True)
    with (folder / "tables.md").open("a") as file:
        print(text, file=file)


def with_label(label, rows):
    """Return the rows with a new first column, which has the label in the first row and is empty below."""
    first, *others = rows
    return [[label, *first]] + [["", *row] for row in others]


def format_order(order):
    return "" if order is None else f"{order:.2f}"


def format_list(values):
    return ", ".join(f"{value:.4g}" for value in values)


def new_axes():
    return Figure(figsize=(6.4, 4.4), layout="constrained").subplots()


def draw_solution(folder, name, problem, grid, **style):
    """Solve on all ranks, and draw u on rank 0 from a temporary result file."""
    path = folder / f"{name}.vtkhdf"
    solve(problem, grid, fields=["u"]).write(path)
    if WORLD.rank == 0:
        plot(path, folder / f"{name}.png", **style)
        path.unlink()


# The experiments. Each takes the output folder, and whether to run on the paper's full grids.


def errors(folder, full):
    """Tabulate the error of each case with an exact solution, beside the published error."""
    table = []
    for published in PUBLISHED_ERRORS:
        grids = published.grids if full else published.grids[:2]
        study = converge(load_problem(published.case, published.parameters), grids)
        rows = []
        for result, published_error in zip(study, published.values, strict=False):
            deviation = result["error"] / published_error - 1
            rows.append(
                [
                    result["grid"][0],
                    f"{published_error:.2e}",
                    f"{result['error']:.3e}",
                    f"{deviation:+.1%}",
                    format_order(result["order"]),
                    result["iterations"],
                ]
            )
        table += with_label(published.label, rows)
    write_table(folder, "Errors", ["case", "N", "the paper", "ours", "deviation", "order", "iterations"], table)


def timings(folder, full):
    """Tabulate our times with constant coefficients, beside the published times."""
    table = []
    for published in PUBLISHED_SECONDS:
        grids = published.grids if full else published.grids[:1]
        problem = load_problem(published.case, published.parameters | CONSTANT_COEFFICIENTS)
        rows = []
        for grid, published_seconds in zip(grids, published.values, strict=False):
            report = solve(problem, grid, fields=["u"]).report
            our_seconds = [f"{report['seconds'][phase]:.2f}" for phase in ("solve", "sample", "total")]
            rows.append([grid, published_seconds, *our_seconds, f"{report['error_u']:.2e}"])
        table += with_label(published.label, rows)
    header = [
        "case, with α = 1, β = 0",
        "N",
        "the paper, s",
        f"our solve on {WORLD.size} ranks, s",
        "sampling, s",
        "in all, s",
        "error",
    ]
    write_table(folder, "Times", header, table)


def refinement_cells(result):
    return [f"{result['difference']:.2e}", format_order(result["order"]), result["iterations"]]


def compare_closures(axes, dimension, wavenumber, grids):
    """Refine a high-wavenumber case with both closures, draw the differences, and return the table's rows."""
    label = f"{dimension}D, k = {wavenumber}"
    problem = load_problem(f"high-wavenumber-{dimension}d", {"k": wavenumber})
    # The coarsest grid has no grid before it to differ from.
    with_paper = converge(problem, grids, closure="paper")[1:]
    with_high = converge(problem, grids, closure="high")[1:]

    (line,) = axes.loglog(grids[1:], [result["difference"] for result in with_paper], "o-", label=label)
    axes.loglog(grids[1:], [result["difference"] for result in with_high], "x--", color=line.get_color())

    rows = []
    for grid, paper, high in zip(grids[1:], with_paper, with_high, strict=True):
        rows.append([grid, *refinement_cells(paper), *refinement_cells(high)])
    return with_label(label, rows)


def high_wavenumbers(folder, full):
    """Tabulate and draw the convergence of both closures, for loads with many waves."""
    axes = new_axes()
    table = []
    grids_2d = [512, 1024, 2048, 4096, 8192] if full else [256, 512, 1024]
    for wavenumber in (40, 120):
        table += compare_closures(axes, 2, wavenumber, grids_2d)
    if full:
        for wavenumber in (20, 40):
            table += compare_closures(axes, 3, wavenumber, [64, 128, 256, 512])

    axes.loglog([512, 2048], [1e-3, 1e-3 / 4**4], "k:", label="fourth order")
    axes.set(xlabel="N", ylabel="largest difference from N/2", title="High wavenumbers; dashed: the high closure")
    axes.legend()
    if WORLD.rank == 0:
        axes.figure.savefig(folder / "high-wavenumber-refinement.png", dpi=110)

    header = ["case", "N"]
    for closure in ("paper", "high"):
        header += [f"`{closure}`: difference from N/2", "order", "iterations"]
    write_table(folder, "High wavenumbers", header, table)
    draw_solution(folder, "high-wavenumber-2d", load_problem("high-wavenumber-2d"), 4096 if full else 512)
    draw_solution(folder, "high-wavenumber-3d", load_problem("high-wavenumber-3d"), 64, at=(0.5, 0.5, 0.5))


def cavity(folder, full):
    """Tabulate the main vortex and the corner eddy of the lid-driven cavity, and draw its streamlines."""
    grids = list(PUBLISHED_VORTEX) if full else [1024]
    table = []
    for grid in grids:
        solution = solve(load_problem("cavity"), grid, fields=["u"])
        y = np.linspace(0, 1, grid + 1)  # the paper gives the largest value at a node
        centre_line = np.abs(solution.at(0.5, y))
        vortex = f"{centre_line.max():.11f} at y = {y[centre_line.argmax()]:.4f}"
        centre = solution.at(0.5, 0.5)
        corner_eddy = solution.at(0.038, 0.038)
        table.append([grid, PUBLISHED_VORTEX[grid], vortex, f"{centre:.10f}", f"{corner_eddy:.3e}"])
    header = ["N", "max abs u, the paper", "ours", "u at the centre", "u at (0.038, 0.038)"]
    write_table(folder, "Lid-driven cavity", header, table)
    draw_solution(folder, "cavity", load_problem("cavity"), 1024, streamlines=True)


def point_load(folder, full):
    """Tabulate and draw the deflection of a clamped plate under a central point load."""
    grids = [64, 256, 1024, 4096] if full else [64, 256]
    table = [["the paper", 0.005612, 0.12577]]
    for grid in grids:
        solution = solve(load_problem("point-load"), grid)
        table.append([grid, f"{solution.at(0.5, 0.5):.8f}", f"{solution.at(0.5, 1, field='v'):.7f}"])
    write_table(folder, "Point load", ["N", "u at the centre", "v at the middle of an edge"], table)
    draw_solution(folder, "point-load", load_problem("point-load"), 256)


def diagonal_condition_number(diagonal):
    return np.abs(diagonal).max() / np.abs(diagonal).min()


def condition_numbers(problem, grid, is_diagonal):
    """Return the condition number of the Schur complement, without its preconditioner and with it."""
    with Solver(problem, grid, comm=MPI.COMM_SELF) as solver:
        shell, pmat = solver.ksp.getOperators()
        x, y = shell.createVecs()
        preconditioner = pmat.getDiagonal().array.copy()

        def multiply(vector):
            x.array[:] = vector
            shell.mult(x, y)
            return y.array.copy()

        if is_diagonal:  # one product shows the whole matrix
            diagonal = multiply(np.ones(x.size))
            return diagonal_condition_number(diagonal), diagonal_condition_number(diagonal / preconditioner)
        matrix = np.transpose([multiply(column) for column in np.eye(x.size)])
    return np.linalg.cond(matrix), np.linalg.cond(matrix / preconditioner[:, None])


def compare_conditioning(axes, label, overrides, grids, is_diagonal):
    """Draw the condition numbers of one variant of `boundary-layer` against h, and return the table's row."""
    problem = load_problem("boundary-layer", overrides)
    plain, preconditioned = np.transpose([condition_numbers(problem, grid, is_diagonal) for grid in grids])
    spacings = 1 / np.array(grids)
    (line,) = axes.loglog(spacings, plain, "o-", label=label)
    axes.loglog(spacings, preconditioned, "x--", color=line.get_color())
    return [label, format_list(grids), format_list(plain), format_list(preconditioned.round(2))]


def conditioning(folder, full):
    """Tabulate and draw the condition number of the Schur complement. Only rank 0 takes part."""
    if WORLD.rank > 0:
        return
    axes = new_axes()
    table = []

    # With one clamped face, the Schur complement is diagonal in that face's sine basis.
    grids = GRIDS_2D if full else GRIDS_2D[:3]
    for eps in (1e-3, 1e-4, 1e-5):
        table.append(compare_conditioning(axes, f"one face, ε = {eps:g}", {"eps": eps}, grids, is_diagonal=True))

    grids = [32, 64, 128, 256, 512] if full else [32, 64, 128]
    all_clamped = CONSTANT_COEFFICIENTS | {"boundary.default": "clamped"}
    table.append(compare_conditioning(axes, "four faces, α = 1, β = 0", all_clamped, grids, is_diagonal=False))

    axes.set(xlabel="h", ylabel="condition number", title="The Schur complement; dashed: preconditioned")
    axes.legend()
    axes.figure.savefig(folder / "conditioning.png", dpi=110)
    write_table(folder, "Condition numbers", ["clamped", "N", "plain", "preconditioned"], table)


def slices(folder, full):
    """Draw slices through the two 3D solutions with variable coefficients."""
    draw_solution(folder, "peak", load_problem("peak", {"q": 5, "p": 1}), 256 if full else 32)
    draw_solution(folder, "waves", load_problem("waves", SHORT_WAVES), 256 if full else 64)


EXPERIMENTS = {
    "errors": errors,
    "timings": timings,
    "high_wavenumbers": high_wavenumbers,
    "cavity": cavity,
    "point_load": point_load,
    "conditioning": conditioning,
    "slices": slices,
}


def main():
    """Run the experiments that the command line chooses."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--output", type=Path, default=Path("output/paper"))
    arguments = parser.parse_args()

    # The coarsest grids of a study, and the cavity's corners, are known to fall short.
    warnings.simplefilter("ignore", AccuracyWarning)
    if WORLD.rank == 0:
        arguments.output.mkdir(parents=True, exist_ok=True)
        (arguments.output / "tables.md").write_text("")
    for name in arguments.only:
        EXPERIMENTS[name](arguments.output, arguments.full)


if __name__ == "__main__":
    main()
