"""A load that goes on beyond infinite faces, as it is at each of them.

Such a load has no finite total, and neither has the reaction of an edge that runs on beside it. So the report counts
the load and the reactions in the box.
"""

from __future__ import annotations

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Face
from ..problem.beyond import Bounds, continued_bounds
from ..problem.loads import PatchLoad, split_loads
from .edges import Edge
from .equilibrium import Equilibrium
from .forms import Values, combined
from .loads import with_maps_on_cells
from .space.line import Line
from .system import SplineSystem

# A map is averaged over a cell of this width beside each face, as a share of the last cell, to give its value there.
SLIVER = 1e-4


def work_beyond(f: Data, system: SplineSystem) -> Array:
    """Return the work of the part of the load −f that lies outside the box, as a slab. Collective."""
    space = system.space
    quadrature = system.quadrature
    box = system.statement.box
    pressure, loads = split_loads(f, -1.0)

    # Sampled as a coefficient, the pressure goes on beyond every infinite face.
    breaks = [_with_slivers(line, ends) for line, ends in zip(space.lines, space.bounds, strict=True)]
    everywhere = quadrature.sample(with_maps_on_cells(pressure, breaks, space.degree))
    values = combined(np.multiply, everywhere, _continuation(box.bounds, system))
    for load, factor in loads:
        if isinstance(load, PatchLoad):
            covered = _continuation(load.bounds(box), system)
            values = combined(np.add, values, combined(np.multiply, covered, load.value * factor))

    zero_rigidity = system.energy.zero_rigidity
    if zero_rigidity is not None:
        values = combined(lambda q, marks: np.where(marks, 0, q), values, zero_rigidity)
    return quadrature.integrals(values)


def _with_slivers(line: Line, ends: tuple[float, float]) -> Array:
    """Return the breaks in the box, and one more just inside each end."""
    breaks = np.unique(np.clip(line.breaks, *ends))
    widths = np.diff(breaks)
    return np.union1d(breaks, [breaks[0] + SLIVER * widths[0], breaks[-1] - SLIVER * widths[-1]])


def _continuation(bounds: Bounds, system: SplineSystem) -> Values:
    """Return values that are 1 where a rectangle in the box goes on outside it, and 0 elsewhere."""
    statement = system.statement
    knots = [(line.breaks[0], line.breaks[-1]) for line in system.space.lines]
    extended = continued_bounds(bounds, statement, knots)
    quadrature = system.quadrature
    outside = combined(np.subtract, quadrature.patch(extended), quadrature.patch(bounds))
    if quadrature.cut is not None:
        assert isinstance(outside, list)
        outside.append(np.zeros_like(quadrature.cut.points[0]))  # all cut cells lie in the box
    return outside


def held_in_box(state: Equilibrium, system: SplineSystem) -> Equilibrium:
    """Return the state without the forces that the edges take outside the box."""
    space = system.space
    along_x, along_y = (_shares_inside(line, ends) for line, ends in zip(space.lines, space.bounds, strict=True))
    unbalanced = state.unbalanced * np.outer(along_x[space.rows], along_y)

    is_inside = [np.ones(0, bool)]
    for spring in system.springs.own_parts:
        if isinstance(spring.owner, tuple) and isinstance(spring.owner[0], Face):
            low, high = np.transpose(space.bounds)
            points = Edge(space, spring.owner[0]).points[spring.own]
            is_inside.append(np.all((points >= low) & (points <= high), axis=1))
        else:
            is_inside.append(np.ones(len(spring.stiffness), bool))
    return state._replace(unbalanced=unbalanced, spring_forces=state.spring_forces * np.concatenate(is_inside))


def _shares_inside(line: Line, ends: tuple[float, float]) -> Array:
    """Return the share of each spline's integral that lies between the ends."""
    inside = line.cell_integrals(*ends).sum(axis=0)
    whole = line.cell_integrals(-np.inf, np.inf).sum(axis=0)
    return np.asarray(inside / whole).ravel()
