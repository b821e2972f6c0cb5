"""Where the solver can see that the grid is too coarse for the problem."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy
from mpi4py import MPI

from ..data.evaluate import subexpressions
from ..data.functions import Data, Formula, leaves
from ..data.grid import AXES, End, Face, Grid
from ..data.parser import COORDINATES
from ..errors import AccuracyWarning
from ..parallel.field import Field, slabs
from ..parallel.measures import largest_size
from ..parallel.sampling import Sampler
from ..problem.loads import Load
from ..problem.statement import Statement

POINTS_PER_WAVE = 6
POINTS_PER_WIDTH = 8
COARSE = 0.7  # the spacing, in widths of a layer, at which the deflection under a point load is 2% off
KINK = 0.03  # the share of waves of two intervals in u there; a smooth wave of six intervals shows half as much


def _roots(c: Sequence[float], g: Sequence[float]) -> np.ndarray:
    """The equation's own lengths come from the roots of r⁴ − c r² + g: real parts decay, imaginary ones oscillate."""
    return np.concatenate([np.sqrt(np.roots([1, -first, second]).astype(complex)) for first in c for second in g])


def _spacing_at_faces(grid: Grid) -> float:
    return max((grid.spacing[face.axis] for face in grid.faces()), default=0.0)


def length_warnings(grid: Grid, c: Sequence[float], g: Sequence[float]) -> list[AccuracyWarning]:
    """Layers at clamped and Navier faces, and waves. `c` has the extremes of β/α, and `g` those of γ/α."""
    roots, across, messages = _roots(c, g), _spacing_at_faces(grid), []
    if (decay := roots.real.max()) * across > 1:
        messages.append(
            AccuracyWarning(
                f"the grid does not resolve the boundary layer: it is {1 / decay:.3g} wide, and the spacing is {across:.3g}",
                kind="unresolved",
            )
        )
    wavenumber = np.abs(roots.imag[roots.real < 0.5 * np.abs(roots.imag)]).max(initial=0)
    return messages + _too_short("the equation's", wavenumber, max(grid.spacing))


def inner_layer_warnings(sample: Sampler, u: Field, c: Sequence[float], g: Sequence[float]) -> list[AccuracyWarning]:
    """Layers away from those faces, which form only where a load or a coefficient changes abruptly. Collective.

    A smooth load needs no fine grid however stiff the foundation, so the solution decides: a layer that the grid
    misses leaves a kink, and a sixth difference measures that.
    """
    grid, decay = sample.grid, _roots(c, g).real.max()
    if decay * _spacing_at_faces(grid) > 1:  # `length_warnings` has said so
        return []
    for axis, h in sorted(enumerate(grid.spacing), key=lambda item: -item[1]):
        if decay * h < COARSE:
            break
        sixth = u.derivative(axis, 6)
        largest = max(np.abs(sample(sixth, slab)).max(initial=0) for slab in slabs(sample.comm, u.block, 0))
        if sample.comm.allreduce(largest, op=MPI.MAX) * (h / 2) ** 6 > KINK * largest_size(u).value:
            return [
                AccuracyWarning(
                    f"the grid does not resolve the layer around a concentrated load or a step: it is {1 / decay:.3g} "
                    f"wide, and the spacing in {AXES[axis]} is {h:.3g}. Make the spacing half that width or less",
                    kind="unresolved",
                )
            ]
    return []


def _is_derived(statement: Statement) -> bool:
    return statement.exact is not None and statement.exact.derives


def long_box_warnings(statement: Statement, grid: Grid) -> list[AccuracyWarning]:
    """The end of a long box is felt over about its width, unless boundary data are made to fit the interior."""
    if _is_derived(statement) or any(
        item.constant is None for on in statement.face_data.values() for item in on.values()
    ):
        return []
    for across in {face.axis for face in grid.faces()}:
        width = grid.spacing[across] * grid.intervals[across] * (2 if End.MIRROR in grid.ends[across] else 1)
        for axis in {face.axis for face in grid.faces()}:
            if (h := grid.spacing[axis]) > max(width / POINTS_PER_WIDTH, 3 * grid.spacing[across]):
                return [
                    AccuracyWarning(
                        f"the grid does not resolve the ends of this long box: its spacing in {AXES[axis]} is {h:.3g}, "
                        f"and its width in {AXES[across]} is {width:.3g}. Give {AXES[axis]} more intervals",
                        kind="unresolved",
                    )
                ]
    return []


def load_warnings(grid: Grid, clamped: Sequence[Face], f: Data) -> list[AccuracyWarning]:
    """Point and patch loads that the closure of a clamped face cannot see properly."""
    return [
        AccuracyWarning(
            f"the grid does not resolve a load that lies within two intervals of the clamped face {face.name}: "
            "its effect is small, but may be wrong by as much as its own size",
            kind="unresolved",
        )
        for load in leaves(f)
        if isinstance(load, Load)
        for face in clamped
        if 0 < np.abs(load.span(grid, face.axis) - face.side * grid.intervals[face.axis]).max() < 2
    ][:1]


def wave_warnings(statement: Statement, grid: Grid, f: Data) -> list[AccuracyWarning]:
    """Plane waves that are written out in expressions."""
    on_faces = [] if _is_derived(statement) else [item for on in statement.face_data.values() for item in on.values()]
    data = [f, statement.alpha, statement.beta, *on_faces]
    messages = []
    for formula in (formula for item in data for formula in leaves(item) if isinstance(formula, Formula)):
        phases = [node.args[0] for node in subexpressions(formula.expression) if node.func in (sympy.sin, sympy.cos)]
        for axis, h in enumerate(grid.spacing):
            slopes = [phase.diff(COORDINATES[axis]) for phase in phases if not phase.atoms(sympy.Function)]
            wavenumber = max((abs(float(slope)) for slope in slopes if slope.is_Number), default=0.0)
            messages += _too_short(f"{formula.name}, which has in {AXES[axis]} a", wavenumber, h)
    return messages[:1]


def _too_short(whose: str, wavenumber: float, spacing: float) -> list[AccuracyWarning]:
    if wavenumber * spacing * POINTS_PER_WAVE <= 2 * math.pi:
        return []
    wavelength = 2 * math.pi / wavenumber
    return [
        AccuracyWarning(
            f"the grid does not resolve {whose} wavelength of {wavelength:.3g}: it has {wavelength / spacing:.1f} "
            f"intervals to a wave, and needs {POINTS_PER_WAVE} at the very least",
            kind="unresolved",
        )
    ]
