"""Chladni's figures: sand on a free brass plate gathers on the lines that stay at rest.

python examples/chladni.py        (about 5 s; writes chladni.png)
"""

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from biharm_mpi import load_problem, modes

shapes = modes(load_problem("free-plate"), count=17)
frequencies = shapes[0].report["frequencies"]
# The first three are rigid motions. Two modes of one frequency mix in any proportion, so those are left out too.
single = [i for i in range(3, 17) if np.isclose(frequencies, frequencies[i], rtol=1e-6).sum() == 1][:6]
fields = [shapes[i].gather() for i in single]

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(6, 4.4), layout="constrained")
    for axes, index, u in zip(figure.subplots(2, 3).flat, single, fields, strict=True):
        axes.imshow(np.exp(-((u.T / 0.07) ** 2)), cmap="copper", interpolation="bicubic", origin="lower")
        axes.set(title=f"{frequencies[index]:.1f} Hz", xticks=[], yticks=[])
    figure.savefig("chladni.png", dpi=110)
    print(f"lowest frequency: {frequencies[3]:.5f} Hz")
