"""py-pde, on cells, by differences of second order or by FFT, with the explicit steppers that Numba compiles."""

from typing import NamedTuple

import numpy as np
import pde
from spinodal import KAPPA, MOBILITY, SIDE, TIMES, bulk_energy, free_energy, initial

VERSION = pde.__version__


class Setting(NamedTuple):
    cells: int
    scheme: str
    adaptive: bool = False
    spectral: bool = False
    """Whether the Laplacian is taken by FFT, which needs the package rocket-fft."""


SETTINGS = [
    Setting(80, "euler"),
    Setting(100, "euler"),
    Setting(100, "euler", adaptive=True),
    Setting(100, "runge-kutta"),
    Setting(160, "euler"),
    Setting(200, "euler"),
    Setting(80, "euler", spectral=True),
    Setting(96, "euler", spectral=True),
]


STABLE_RANGE = {"euler": 2, "runge-kutta": 2.78}  # of each scheme, on the negative real axis
STEEPEST_CURVATURE = 1.8  # a little above the e″ of either phase


def stable_step(setting):
    """Return the longest step that the scheme bears. Accuracy never asks for a shorter one."""
    along_one_axis = np.pi**2 if setting.spectral else 4
    largest = 2 * along_one_axis * (setting.cells / SIDE) ** 2  # eigenvalue of −Δ
    return STABLE_RANGE[setting.scheme] / (MOBILITY * largest * (KAPPA * largest + STEEPEST_CURVATURE))


def start(setting):
    """Set the problem up and compile it, and return an iterator over its energies at `TIMES`."""
    pde.config["backend.numba.use_spectral"] = setting.spectral
    grid = pde.CartesianGrid([(0, SIDE)] * 2, setting.cells, periodic=True)
    w = pde.ScalarField(grid, initial(*np.moveaxis(grid.cell_coords, -1, 0)) - 0.5)  # u − 1/2
    equation = pde.PDE({"w": f"laplace(w*({20 * MOBILITY}*w*w - {0.8 * MOBILITY}) - {MOBILITY * KAPPA}*laplace(w))"})
    solver = pde.solvers.base.SolverBase.from_name(setting.scheme, equation, backend="numba", adaptive=setting.adaptive)
    step = stable_step(setting)
    stepper = solver.make_stepper(w, step)
    stepper(w.copy(), 0.0, step)
    return energies(stepper, w, free_energy if setting.spectral else energy_by_differences)


def energies(stepper, w, energy):
    reached = 0.0
    for time in TIMES:
        reached = stepper(w, reached, float(time))
        yield energy(w.data + 0.5)


def energy_by_differences(u):
    """Return the energy that the differences dissipate."""
    spacing = SIDE / len(u)
    slopes = [(np.roll(u, 1, axis) - u) / spacing for axis in (0, 1)]
    density = bulk_energy(u) + KAPPA / 2 * sum(slope**2 for slope in slopes)
    return float(SIDE**2 * density.mean())
