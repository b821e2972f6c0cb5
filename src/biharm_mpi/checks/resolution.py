"""Where the solver can see that the grid is too coarse for the problem."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy

from ..data.evaluate import subexpressions
from ..data.functions import Data, Formula, leaves
from ..data.grid import AXES, End, Face, Grid
from ..data.parser import COORDINATES
from ..errors import AccuracyWarning
from ..parallel.collective import largest
from ..parallel.field import Field
from ..parallel.measures import largest_size
from ..parallel.sampling import Sampler
from ..problem.loads import Load
from ..problem.statement import Statement

# The values are empirical, and trade false alarms against silent errors.
POINTS_PER_WAVE = 6
POINTS_PER_WIDTH = 8  # along a long box, over a length that equals its width
ELONGATED_CELL = 3  # the ratio of spacings from which a box counts as long
LASTING_WAVE = 0.5  # a root is a wave if its rate of decay is below this part of its wavenumber
COARSE_FOR_LAYER = 0.7  # the spacing, in widths of a layer, at which the deflection under a point load is 2% off
KINK_SHARE = 0.03  # the share of waves of two intervals in u there; a smooth wave of six intervals shows half as much


def _characteristic_roots(c: Sequence[float], g: Sequence[float]) -> np.ndarray:
    """Return roots of r⁴ − c r² + g for every pair of values. Real parts decay, and imaginary ones oscillate."""
    squares = [np.roots([1, -tension, foundation]) for tension, foundation in itertools.product(c, g)]
    return np.sqrt(np.concatenate(squares).astype(complex))


@lru_cache(16)
def _fastest_decay(c: tuple[float, ...], g: tuple[float, ...]) -> float:
    return float(_characteristic_roots(c, g).real.max())


def _spacing_at_faces(grid: Grid) -> float:
    """Return the largest spacing across a clamped or a Navier face."""
    return max((grid.spacing[face.axis] for face in grid.faces()), default=0.0)


def length_warnings(grid: Grid, c: Sequence[float], g: Sequence[float]) -> list[AccuracyWarning]:
    """Warn of layers at clamped and Navier faces, and of waves. `c` has the extremes of β/α, and `g` those of γ/α."""
    roots = _characteristic_roots(c, g)
    decay_rate = roots.real.max()
    spacing = _spacing_at_faces(grid)
    found = []
    if decay_rate * spacing > 1:
        message = (
            f"the grid does not resolve the boundary layer: it is {1 / decay_rate:.3g} wide, "
            f"and the spacing is {spacing:.3g}"
        )
        found.append(AccuracyWarning(message, kind="unresolved"))
    wavenumbers = np.abs(roots.imag)
    is_wave = roots.real < LASTING_WAVE * wavenumbers
    return found + _short_wave_warnings("the equation's", wavenumbers[is_wave].max(initial=0), max(grid.spacing))


def inner_layer_warnings(sample: Sampler, u: Field, c: Sequence[float], g: Sequence[float]) -> list[AccuracyWarning]:
    """Warn of layers away from the faces, which form only where a load or a coefficient changes abruptly. Collective.

    A smooth load needs no fine grid however stiff the foundation, so the solution decides: a layer that the grid
    misses leaves a kink, and a sixth difference measures that.
    """
    grid = sample.grid
    decay_rate = _fastest_decay(tuple(c), tuple(g))
    if decay_rate * _spacing_at_faces(grid) > 1:  # `length_warnings` has said so
        return []
    for axis in sorted(range(grid.ndim), key=lambda axis: -grid.spacing[axis]):
        spacing = grid.spacing[axis]
        if decay_rate * spacing < COARSE_FOR_LAYER:
            break
        if _shortest_wave_amplitude(sample, u, axis) > KINK_SHARE * largest_size(u).value:
            message = (
                f"the grid does not resolve the layer around a concentrated load or a step: it is {1 / decay_rate:.3g} "
                f"wide, and the spacing in {AXES[axis]} is {spacing:.3g}. Make the spacing half that width or less"
            )
            return [AccuracyWarning(message, kind="unresolved")]
    return []


def _shortest_wave_amplitude(sample: Sampler, u: Field, axis: int) -> float:
    """Measure the waves of two intervals, whose sixth difference is (2/h)⁶ times their amplitude. Collective."""
    sixth = u.derivative(axis, 6)
    own = max(np.abs(sample(sixth, slab)).max(initial=0) for slab in sample.slabs)
    return float(largest(sample.comm, own) * (sample.grid.spacing[axis] / 2) ** 6)


def _has_derived_data(statement: Statement) -> bool:
    """Tell whether the boundary data are derived from an exact solution."""
    return statement.exact is not None and statement.exact.derives


def _face_data(statement: Statement) -> list[Data]:
    return [data for on_face in statement.face_data.values() for data in on_face.values()]


def long_box_warnings(statement: Statement, grid: Grid) -> list[AccuracyWarning]:
    """Warn if the cells along a long box are too long for its ends, which are felt over about its width.

    Boundary data that vary may have been made to fit the interior, so they draw no warning.
    """
    if _has_derived_data(statement) or any(data.constant is None for data in _face_data(statement)):
        return []
    held_axes = sorted({face.axis for face in grid.faces()})
    for across, along in itertools.product(held_axes, repeat=2):
        width = grid.spacing[across] * grid.intervals[across]
        if End.MIRROR in grid.ends[across]:
            width *= 2
        spacing = grid.spacing[along]
        if spacing > max(width / POINTS_PER_WIDTH, ELONGATED_CELL * grid.spacing[across]):
            message = (
                f"the grid does not resolve the ends of this long box: its spacing in {AXES[along]} is {spacing:.3g}, "
                f"and its width in {AXES[across]} is {width:.3g}. Give {AXES[along]} more intervals"
            )
            return [AccuracyWarning(message, kind="unresolved")]
    return []


def load_warnings(grid: Grid, clamped: Sequence[Face], f: Data) -> list[AccuracyWarning]:
    """Warn of the first point or patch load that the closure of a clamped face cannot see properly."""
    loads = [leaf for leaf in leaves(f) if isinstance(leaf, Load)]
    for load, face in itertools.product(loads, clamped):
        face_node = face.side * grid.intervals[face.axis]
        intervals_away = np.abs(load.span(grid, face.axis) - face_node).max()
        if 0 < intervals_away < 2:
            message = (
                f"the grid does not resolve a load that lies within two intervals of the clamped face {face.name}: "
                "its effect is small, but may be wrong by as much as its own size"
            )
            return [AccuracyWarning(message, kind="unresolved")]
    return []


def wave_warnings(statement: Statement, grid: Grid, f: Data) -> list[AccuracyWarning]:
    """Warn of the first plane wave that is written out in an expression, and is too short for the grid."""
    data = [f, statement.alpha, statement.beta]
    if not _has_derived_data(statement):
        data += _face_data(statement)
    formulas = [leaf for item in data for leaf in leaves(item) if isinstance(leaf, Formula)]
    for formula in formulas:
        for axis, spacing in enumerate(grid.spacing):
            whose = f"{formula.name}, which has in {AXES[axis]} a"
            found = _short_wave_warnings(whose, _largest_wavenumber(formula.expression, axis), spacing)
            if found:
                return found
    return []


def _phases(expression: sympy.Expr) -> list[sympy.Expr]:
    """Return the arguments of the sines and cosines, without those that call a function themselves."""
    arguments = [node.args[0] for node in subexpressions(expression) if node.func in (sympy.sin, sympy.cos)]
    return [argument for argument in arguments if not argument.atoms(sympy.Function)]


@lru_cache(256)
def _largest_wavenumber(expression: sympy.Expr, axis: int) -> float:
    slopes = [phase.diff(COORDINATES[axis]) for phase in _phases(expression)]
    return max((abs(float(slope)) for slope in slopes if slope.is_Number), default=0.0)


def _short_wave_warnings(whose: str, wavenumber: float, spacing: float) -> list[AccuracyWarning]:
    if wavenumber * spacing * POINTS_PER_WAVE <= 2 * math.pi:
        return []
    wavelength = 2 * math.pi / wavenumber
    message = (
        f"the grid does not resolve {whose} wavelength of {wavelength:.3g}: it has {wavelength / spacing:.1f} "
        f"intervals to a wave, and needs {POINTS_PER_WAVE} at the very least"
    )
    return [AccuracyWarning(message, kind="unresolved")]
