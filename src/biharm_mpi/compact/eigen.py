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
from ..parallel.layout import Volume
from ..parallel.memory import require_memory
from ..parallel.sampling import Sampler, sampler_of
from ..problem.statement import Statement
from .methods.method import Start
from .space.coefficients import SampledCoefficients
from .space.space import check_grid
from .system import System


def lowest_modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
    """Collective."""
    unknowns = math.prod(n - 1 + ends.count(End.MIRROR) for n, ends in zip(grid.intervals, grid.ends, strict=True))
    require_count(count, unknowns)
    check_grid(grid, statement.clamped, statement.equation, settings.closure)
    shifted, shift = _stiffened(statement, sampler_of(grid, settings.comm, settings.processes), buckling)

    with ExitStack() as cleanup:
        system = System(shifted, grid, settings, cleanup)
        layout = system.space.layout
        require_memory(settings.comm, 8 * system.cost.block * (5 * count + 32))
        for name in ("u", "v"):
            system.boundary.prepare(name)

        def respond(x: Array, fields: list[str]) -> dict[str, Field]:
            volume = Volume(layout)
            volume.nodes[...] = x.reshape(volume.nodes.shape) * (1 if buckling else -1)
            return system.invert(volume, fields, Start())[0]

        def image(x: Array) -> Array:
            if buckling:
                return (respond(x, ["u", "v"])["v"].values * system.coefficients.inverse_alpha.factor).ravel()
            return respond(x, ["u"])["u"].values.ravel()

        with settings.watch.phase("solve"):
            size = math.prod(shape_of(layout.nodes))
            found = largest_eigenpairs(settings.comm, settings.options, size, unknowns, image, count)
        warnings = length_warnings(grid, *system.coefficients.extremes) + long_box_warnings(shifted, grid)
        warnings += jump_warnings(statement, system.coefficients.jumps)
        return [
            Mode(float(1 / value - shift), system.answer(respond(vector, ["u", "v"]), found.outcome, warnings))
            for value, vector in zip(found.values, found.vectors, strict=True)
        ]


def _stiffened(statement: Statement, sample: Sampler, buckling: bool) -> tuple[Statement, float]:
    """The problem without data, and with λ shifted so that all of it is positive: then the lowest is the smallest.

    A foundation crowds the eigenvalues together far from zero, and is shifted away for that reason.
    """
    sampled = SampledCoefficients(statement, sample)
    alpha, soft = 1 / sampled.inverse_alpha.least, sampled.softest
    slowest = (math.pi / 2 / max(high - low for low, high in statement.box.bounds)) ** 2  # no −Δ on the box is lower
    compression, softness = -min(sampled.c.least, 0) * alpha, -min(sampled.gamma.least, 0)
    if buckling:
        shift = compression + softness / slowest
        if (constant := sampled.constant) is not None and constant.gamma > 0:  # no λ is below β + 2√(αγ)
            shift = -constant.alpha * constant.c - 1.9 * math.sqrt(constant.alpha * constant.gamma)
        return replace(statement.without_data(), beta=statement.beta + Constant(shift)), shift
    shift = -sampled.gamma.least + alpha * min(soft.c, 0) ** 2 / 2 + (0 if sample.grid.faces() else alpha * slowest**2)
    return replace(statement.without_data(), gamma=statement.gamma + Constant(shift)), shift
