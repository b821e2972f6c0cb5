"""A glass pane under wind, by linear theory and with large deflection.

    D Δ²u − ∇·(N∇u) = q,   where the in-plane forces N come from the stretching ½ ∇u ∇uᵀ

    python examples/glass_pane.py        (about 6 s; writes glass_pane.png)

The pane rests in a frame in which it can slide. It deflects by several times its thickness, so its middle stretches,
its rim is compressed, and it is far stiffer than linear theory says. The largest stress moves to the corners.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from biharm_mpi import AccuracyWarning, Box, Plate, Solver, solve

GRID = (24, 16)
PRESSURES = np.array([250, 500, 1000, 1500, 2000])
SURFACES = ("stress_1", "stress_top_1")  # glass breaks under tension, on whichever surface has more
glass = {"young": 70e9, "poisson": 0.22, "thickness": 0.004, "boundary": "simply-supported", "in_plane": "free"}
frame = Box(x=(0, 1.5), y=(0, 1))

with warnings.catch_warnings():
    warnings.simplefilter("ignore", AccuracyWarning)  # the linear pane warns that its deflection is large
    linear = solve(Plate(frame, load=PRESSURES[-1], **glass), GRID, fields=["principal"])

with Solver(Plate(frame, large_deflection=True, **glass), GRID) as solver:
    deflections = [solver.solve(load=pressure).report["max_abs_u"] for pressure in PRESSURES[:-1]]
    stretched = solver.solve(load=PRESSURES[-1], fields=["principal"])
deflections.append(stretched.report["max_abs_u"])

x, y = np.meshgrid(np.linspace(0, 1.5, 61), np.linspace(0, 1, 41))
panes = {"linear": linear, "large deflection": stretched}
stresses = {}
for name, pane in panes.items():
    stresses[name] = np.maximum(*(pane.at(x, y, field=field) for field in SURFACES)) / 1e6

if MPI.COMM_WORLD.rank == 0:
    for name, pane in panes.items():
        print(f"{name}, centre in mm: {1e3 * pane.report['max_abs_u']:.2f}")
        largest = max(pane.report["extremes"][field]["max"] for field in SURFACES)
        print(f"{name}, largest stress in MPa: {largest / 1e6:.1f}")

    figure = Figure(figsize=(11, 2.9), layout="constrained")
    curve, *maps = figure.subplots(1, 3, width_ratios=[0.8, 1, 1])
    curve.plot([0, 1e3 * linear.report["max_abs_u"]], [0, PRESSURES[-1] / 1e3], "--", label="linear")
    curve.plot(1e3 * np.array([0, *deflections]), np.array([0, *PRESSURES]) / 1e3, "o-", label="large deflection")
    curve.set(xlabel="deflection in mm", ylabel="wind pressure in kPa")
    curve.legend()
    for axes, (name, stress) in zip(maps, stresses.items(), strict=True):
        filled = axes.contourf(x, y, stress, levels=np.arange(0, 61, 4), extend="min")
        axes.set(title=f"{name}, at 2 kPa", aspect="equal")
    figure.colorbar(filled, ax=maps, label="largest principal stress in MPa")
    figure.savefig("glass_pane.png", dpi=100)
