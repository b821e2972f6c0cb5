"""A foundation that can push but not pull. Its pressure is k·max(u, 0), and the plate lifts off where u is negative.

The energy is still convex. It has a minimum unless the load can do work on a rigid motion that only lifts the plate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.grid import Array, describe_point
from ..errors import InputError
from .forms import Values, combined
from .rigid import FreePiece, free_pieces, scaled_coordinates
from .space.field import spline_of
from .space.space import SplineSpace
from .system import SplineSystem

# A load that resists tipping with less than this share of its size does so only by rounding.
LEAST_RESISTANCE = 1e-10
# A motion is at rest at the points where it lifts by less than this share of its mean.
AT_REST = 1e-6
# The area in contact is measured on about so many parts along each axis, which gives it to about four digits.
LATTICE_PARTS = 256
LEAST_PARTS_OF_A_CELL = 2


def pressed_foundation(system: SplineSystem, u: Array) -> Values:
    """Return the foundation's stiffness where the plate touches it, and zero where the plate has lifted."""
    deflection = system.quadrature.evaluate(u)
    return combined(lambda k, w: np.where(w >= 0, k, 0.0), system.energy.foundation, deflection)


class Footing(NamedTuple):
    """A piece of the plate that only the foundation holds against some rigid motion."""

    piece: FreePiece
    corners: Array
    """The corners of the convex hull of its foundation, as rows (1, x, y) in the coordinates of rigid.py."""


def footings_of(system: SplineSystem) -> list[Footing]:
    """Return the pieces that a load could tip over or lift. Collective."""
    space = system.space
    quadrature = system.quadrature
    energy = system.energy
    coordinates = [quadrature.on_plate(quadrature.evaluate(slab)) for slab in _unit_motions(space)[1:]]
    footings = []
    for piece in free_pieces(system.statement, space, quadrature, system.springs, energy.tension, foundation=0.0):
        on_piece = quadrature.evaluate(piece.splines[space.rows].astype(float))
        is_borne = quadrature.on_plate(combined(lambda k, marks: (k > 0) & (marks > 0.5), energy.foundation, on_piece))
        own_corners = _hull(np.stack(coordinates, axis=1)[is_borne], space.ndim)
        corners = _hull(np.concatenate(space.comm.allgather(own_corners)), space.ndim)
        footings.append(Footing(piece, np.column_stack([np.ones(len(corners)), corners])))
    return footings


def _unit_motions(space: SplineSpace) -> Array:
    """Return the slabs of 1, x and y, in the coordinates of rigid.py."""
    x, y = scaled_coordinates(space)
    return np.array([np.ones(space.shape), *np.meshgrid(x[space.rows], y, indexing="ij")])


def _hull(points: Array, ndim: int) -> Array:
    """Return those of the points that span their convex hull."""
    from scipy.spatial import ConvexHull, QhullError

    if len(points) == 0:
        return points
    if ndim == 2:
        try:
            return np.asarray(points[ConvexHull(points).vertices])
        except QhullError:
            pass  # the points lie on one line
    return points[np.lexsort(points.T)[[0, -1]]]


def refuse_tipping(system: SplineSystem, footings: list[Footing], load: Array) -> None:
    """Refuse a load that would tip a footing over, or lift it off altogether. `load` is a slab. Collective."""
    from scipy.optimize import linprog

    space = system.space
    for footing in footings:
        piece = footing.piece
        own_load = load * piece.splines[space.rows]
        own_sums = [*np.tensordot(_unit_motions(space), own_load), np.abs(own_load).sum()]
        *resultant, size = space.comm.allreduce(np.array(own_sums))
        if size == 0:
            continue
        # Among the motions that press on no corner, and lift them by 1 on average, find that with the most work.
        sinking = footing.corners @ piece.motions.T
        work = piece.motions @ resultant / size
        best = linprog(-work, sinking, np.zeros(len(sinking)), [sinking.mean(axis=0)], [-1], bounds=(None, None))
        is_tipped = best.success and -best.fun > -LEAST_RESISTANCE
        if space.comm.bcast(is_tipped):
            pivots = footing.corners[sinking @ best.x > -AT_REST]
            notable = np.where(np.abs(resultant) > LEAST_RESISTANCE * size, resultant, 0)
            raise InputError(_describe_tipping(space, piece, notable, pivots))


def _describe_tipping(space: SplineSpace, piece: FreePiece, resultant: Array, pivots: Array) -> str:
    """`resultant` is the load's work on 1, x and y, and `pivots` are the corners about which the piece turns."""

    def place(point: Array) -> str:
        ends = [(line.breaks[0], line.breaks[-1]) for line in space.lines[: space.ndim]]
        scaled = np.round(point[1:] / point[0], 6)
        return describe_point(
            [(low + high + (high - low) * x) / 2 for (low, high), x in zip(ends, scaled, strict=False)]
        )

    if not resultant.any():
        return f"the load has no resultant that presses {piece.name} on its foundation. Add the plate's weight"
    total = resultant[0]
    can_rise = np.isclose(np.linalg.norm(piece.motions[:, 0]), 1)
    if can_rise and total <= 0:
        return (
            f"the load would lift {piece.name} off its foundation, or tip it over: its total is {total:.4g}, and with "
            "lift_off only a positive load presses on the foundation. Add the plate's weight, or hold it down"
        )
    if len(piece.motions) == space.ndim + 1:
        cause = f"its resultant acts at {place(resultant)}, which is not inside the area that the foundation bears"
    elif len(pivots):
        cause = f"it turns the plate about {place(pivots.mean(axis=0))}, away from the foundation"
    else:
        cause = "it turns the plate about its supports, away from the foundation"
    return f"the load would tip {piece.name} over: {cause}. Add the plate's weight, widen it, or hold it down"


class Contact(NamedTuple):
    share: float
    """The share of the plate's area that presses on the foundation."""
    fills_a_cell: bool
    """Whether any cell is wholly in contact."""


def measure_contact(system: SplineSystem, u: Array) -> Contact:
    """Measure the area in contact on a lattice that divides each cell. Collective.

    A part that the border crosses counts with the positive share of the values at its corners. That is exact for a
    linear u whose border is parallel to a side, and has no bias otherwise.
    """
    space = system.space
    x, y = space.lines
    divisions = [max(LATTICE_PARTS // line.cells, LEAST_PARTS_OF_A_CELL) for line in space.lines]
    if space.ndim == 1:
        divisions[1] = 1
    own_breaks = (x.breaks[space.cells.start : space.cells.stop + 1], y.breaks)
    lattice = [_divided(breaks, parts) for breaks, parts in zip(own_breaks, divisions, strict=True)]
    values = spline_of(space, u).interpolate(space.sample, lattice)
    corners = np.array([values[:-1, :-1], values[1:, :-1], values[:-1, 1:], values[1:, 1:]])

    areas = np.outer(*map(np.diff, lattice)) * np.isfinite(corners).mean(axis=0)
    sizes = np.nansum(np.abs(corners), axis=0)
    pressing = np.divide(np.nansum(np.maximum(corners, 0), axis=0), sizes, out=np.ones_like(sizes), where=sizes > 0)
    by_cell = (len(own_breaks[0]) - 1, divisions[0], y.cells, divisions[1])
    is_whole = (pressing == 1).reshape(by_cell).all(axis=(1, 3)) & (areas > 0).reshape(by_cell).any(axis=(1, 3))

    middles = [(line[1:] + line[:-1]) / 2 for line in lattice]
    pressing[space.values(system.statement.gamma, middles) <= 0] = 0
    own_sums = np.array([(areas * pressing).sum(), areas.sum(), is_whole.sum()])
    in_contact, area, whole_cells = space.comm.allreduce(own_sums)
    return Contact(float(in_contact / area), bool(whole_cells))


def _divided(breaks: Array, parts: int) -> Array:
    positions = np.arange(parts * (len(breaks) - 1) + 1) / parts
    return np.interp(positions, np.arange(len(breaks)), breaks)
