"""Dedalus, in Fourier modes with its IMEX schemes. They do not adapt, so the step is short at first, and then long."""

import logging
from typing import NamedTuple

import dedalus
import dedalus.public as d3
import numpy as np
from spinodal import KAPPA, MOBILITY, SIDE, TIMES, free_energy, initial_at_nodes

VERSION = dedalus.__version__
logging.disable(logging.INFO)


class Setting(NamedTuple):
    modes: int
    scheme: str
    early_step: float
    """Until the first of `TIMES`, by which the phases have separated."""
    step: float
    stabiliser: float
    """This multiple of MΔu is taken implicitly, and subtracted from the explicit terms. e″ is 1.6 in either phase."""
    dealias: float = 1


SETTINGS = [
    Setting(48, "SBDF2", 0.5, 2, 1.2, dealias=1.5),
    Setting(64, "SBDF2", 0.5, 2, 1.2, dealias=1.5),
    Setting(64, "SBDF2", 0.5, 2, 1.2),
    Setting(64, "SBDF2", 0.5, 4, 1.2),
    Setting(64, "RK222", 1, 4, 1.0),
    Setting(80, "SBDF2", 0.1, 1, 1.2, dealias=1.5),
    Setting(80, "SBDF2", 0.2, 1, 1.2),
    Setting(96, "SBDF2", 0.2, 1, 1.2),
    Setting(96, "SBDF2", 0.2, 1.33, 1.2),
    Setting(96, "SBDF2", 0.2, 2, 1.2),
    Setting(96, "SBDF3", 0.25, 1, 1.6),
    Setting(96, "RK222", 0.25, 1, 1.0),
    Setting(96, "RK443", 0.25, 2, 1.0),
    Setting(128, "SBDF2", 0.05, 0.5, 1.0),
    Setting(128, "SBDF2", 0.05, 1, 1.2),
    Setting(160, "SBDF2", 0.1, 0.5, 1.0),
    Setting(160, "SBDF2", 0.1, 1, 1.2),
    Setting(160, "SBDF2", 0.1, 0.67, 1.0),
    Setting(144, "SBDF2", 0.05, 0.67, 1.0),
    Setting(112, "SBDF2", 0.025, 0.67, 1.0),
]


def start(setting):
    """Set the problem up, and return an iterator over its energies at `TIMES`."""
    coordinates = d3.CartesianCoordinates("x", "y")
    distributor = d3.Distributor(coordinates, dtype=np.float64)
    bases = [d3.RealFourier(coordinates[name], setting.modes, (0, SIDE), dealias=setting.dealias) for name in "xy"]
    w = distributor.Field(name="w", bases=bases)  # u − 1/2, in which e′ = 20w³ − 0.8w needs the fewest products
    w["g"] = initial_at_nodes(setting.modes) - 0.5
    names = {"w": w, "M": MOBILITY, "kappa": KAPPA, "S": setting.stabiliser, "cubic": cubic(setting.stabiliser)}
    problem = d3.IVP([w], namespace=names)
    problem.add_equation("dt(w) + M*kappa*lap(lap(w)) - M*S*lap(w) = lap(cubic(w))")
    # One sparse system for all modes spares a loop in Python over the wavenumbers along x.
    solver = problem.build_solver(getattr(d3, setting.scheme), matrix_coupling=[True, True])
    return energies(solver, w, setting)


def cubic(stabiliser):
    """Return the explicit part of Mμ as one operation on the grid, which is faster than a tree of Dedalus's own."""

    def on_grid(values, out):
        np.multiply(100 * values * values - MOBILITY * (0.8 + stabiliser), values, out=out)

    return lambda w: d3.UnaryGridFunction(on_grid, w)


def energies(solver, w, setting):
    for time in TIMES:
        span = time - solver.sim_time
        count = round(span / (setting.early_step if time == TIMES[0] else setting.step))
        for _ in range(count):
            solver.step(span / count)
        w.change_scales(1)
        yield free_energy(w["g"] + 0.5)
