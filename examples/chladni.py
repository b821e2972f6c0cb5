"""Chladni's figures: sand on a vibrating brass plate gathers on the lines that stay at rest.

    D Δ²u = ρt ω² u,   with all edges free

    python examples/chladni.py        (about 5 s; writes chladni.png)

The plate is the built-in case `free-plate`.
"""

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from biharm_mpi import load_problem, modes

MODE_COUNT = 17
RIGID_MOTIONS = 3  # the first modes of a free plate, whose frequency is zero
SAND_AMPLITUDE = 0.07  # sand is drawn where a mode is below about this share of its largest value

shapes = modes(load_problem("free-plate"), count=MODE_COUNT)
frequencies = shapes[0].report["frequencies"]


def is_simple(index):
    """Return whether no other mode has this mode's frequency. Two modes of one frequency mix in any proportion."""
    return np.count_nonzero(np.isclose(frequencies, frequencies[index], rtol=1e-6)) == 1


simple_modes = [index for index in range(RIGID_MOTIONS, MODE_COUNT) if is_simple(index)]
shown_modes = simple_modes[:6]
deflections = [shapes[index].gather() for index in shown_modes]

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(6, 4.4), layout="constrained")
    for axes, index, u in zip(figure.subplots(2, 3).flat, shown_modes, deflections, strict=True):
        sand = np.exp(-((u.T / SAND_AMPLITUDE) ** 2))
        axes.imshow(sand, cmap="copper", interpolation="bicubic", origin="lower")
        axes.set(title=f"{frequencies[index]:.1f} Hz", xticks=[], yticks=[])
    figure.savefig("chladni.png", dpi=110)
    print(f"lowest frequency: {frequencies[RIGID_MOTIONS]:.5f} Hz")
