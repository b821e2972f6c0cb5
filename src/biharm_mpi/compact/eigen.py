"""Vibration modes and buckling loads, from the eigenvalues of the solve itself.

With A = Δ(αΔ·) − βΔ + γ, vibration is Au = λu and buckling is Au = −λΔu. Both become a standard problem for 1/λ:
the map takes x to A⁻¹x, or for buckling to −ΔA⁻¹x, whose eigenvectors are the modes' Laplacians.
"""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import replace

from ..checks.resolution import length_warnings, long_box_warnings
from ..checks.steps import jump_warnings
from ..data.functions import Constant
from ..data.grid import Array, End, Grid, shape_of
from ..discretisation import Mode, Settings
from ..krylov.eigen import largest_eigenpairs, require_count
from ..parallel.field import Field
from ..parallel.memory import require_memory
from ..parallel.sampling import sampler_of
from ..problem.statement import Statement
from .methods.method import Start
from .space.coefficients import SampledCoefficients
from .space.space import check_grid
from .system import System

VOLUMES_FOR_EACH_MODE = 5  # SLEPc's basis, the eigenvector, and the mode's u and v
VOLUMES_OF_THE_EIGENSOLVER = 32
SHARE_OF_LOWER_BOUND = 0.95  # a shift stops this short of the least possible eigenvalue, so that none is near zero


def lowest_modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
    """Return the modes from the lowest up, for a unit mass or compression. Collective."""
    unknowns = math.prod(n - 1 + ends.count(End.MIRROR) for n, ends in zip(grid.intervals, grid.ends, strict=True))
    require_count(count, unknowns)
    check_grid(grid, statement.clamped, statement.equation, settings.closure)
    sampled = SampledCoefficients(statement, sampler_of(grid, settings.comm, settings.processes))
    if buckling:
        shift = _buckling_shift(sampled, grid)
        shifted = replace(statement.without_data(), beta=statement.beta + Constant(shift))
    else:
        shift = _vibration_shift(sampled, grid)
        shifted = replace(statement.without_data(), gamma=statement.gamma + Constant(shift))
    del sampled  # the system samples its own

    with ExitStack() as cleanup:
        system = System(shifted, grid, settings, cleanup)
        volumes = VOLUMES_FOR_EACH_MODE * count + VOLUMES_OF_THE_EIGENSOLVER
        require_memory(settings.comm, 8 * system.cost.block * volumes)
        for name in ("u", "v"):
            system.boundary.prepare(name)

        def respond(x: Array, fields: list[str]) -> dict[str, Field]:
            load = system.space.new_volume()
            load.nodes[...] = x.reshape(load.nodes.shape) * (1 if buckling else -1)
            solved, _ = system.invert(load, fields, Start())
            return solved

        def image(x: Array) -> Array:
            if buckling:
                v = respond(x, ["u", "v"])["v"]
                return (v.values * system.coefficients.inverse_alpha.factor).ravel()
            return respond(x, ["u"])["u"].values.ravel()

        with settings.watch.phase("solve"):
            size = math.prod(shape_of(system.space.layout.nodes))
            found = largest_eigenpairs(settings.comm, settings.options, size, unknowns, image, count)
        warnings = length_warnings(grid, *system.coefficients.extremes) + long_box_warnings(shifted, grid)
        warnings += jump_warnings(statement, system.coefficients.jumps)
        modes = []
        for value, vector in zip(found.values, found.vectors, strict=True):
            shape = system.answer(respond(vector, ["u", "v"]), found.outcome, warnings)
            modes.append(Mode(float(1 / value - shift), shape))
        return modes


# A shift makes every λ positive, so that the lowest is also the smallest. A foundation crowds the eigenvalues together
# far from zero, and is shifted away for that reason.


def _buckling_shift(sampled: SampledCoefficients, grid: Grid) -> float:
    """Return what is added to β."""
    constant = sampled.constant
    if constant is not None and constant.gamma > 0:  # no λ is below β + 2√(αγ)
        beta = constant.alpha * constant.c
        return -beta - 2 * SHARE_OF_LOWER_BOUND * math.sqrt(constant.alpha * constant.gamma)
    compression = -min(sampled.c.least, 0) / sampled.inverse_alpha.least
    negative_foundation = -min(sampled.gamma.least, 0)
    return compression + negative_foundation / _least_eigenvalue(grid)


def _vibration_shift(sampled: SampledCoefficients, grid: Grid) -> float:
    """Return what is added to γ."""
    largest_alpha = 1 / sampled.inverse_alpha.least
    against_compression = largest_alpha * min(sampled.softest.c, 0) ** 2 / 2
    shift = against_compression - sampled.gamma.least
    if not grid.faces():  # the constant is a mode
        shift += largest_alpha * _least_eigenvalue(grid) ** 2
    return shift


def _least_eigenvalue(grid: Grid) -> float:
    """Return a bound on the positive eigenvalues of −Δ: that of a quarter wave along the longest side."""
    return (math.pi / 2 / max(high - low for low, high in grid.box.bounds)) ** 2
