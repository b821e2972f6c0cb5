"""The knots that a shape needs: graded towards its singular corners, and close enough to tell apart the two sides of
a hole or a notch. Each knot is a line across the whole plate, so their number is limited.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...checks.wedges import WEAK_CORNER, hinged_joins, imitated_curve, wedges_of
from ...data.grid import Array, Grid, Indices, describe_point
from ...errors import AccuracyWarning
from ...problem.outline import Shape
from ...shapes.arcs import runs
from .refinement import Refinement, refined, room_for_knots

if TYPE_CHECKING:
    from ...shapes.region import Region

# Grading towards corners. The values are empirical: narrower cells cost unknowns, and digits in the factorisation.
FINEST_GRADED_CELL = 2.0**-17  # of the plate's size
CORNER_TARGET = 1e-8  # the relative error that a corner may leave
TARGET_DOUBLINGS = 28  # that are tried if the knots do not fit; the last target exceeds 1, and so asks for little
HARMONIC_FACTOR = 1e4  # the constant in the error of a harmonic corner, beside its higher order
HALVING_SLACK = 0.01  # of a halving, so that rounding does not add one

# Where an edge runs smoothly into an arc. The values are empirical.
JOIN_CELL = 1 / 8  # of the arc's radius
JOIN_ORDER = 4  # with which that width is eased, if the knots do not fit
ON_KNOT = 1e-4  # of the arc's radius

# Warnings about corners. The values are empirical, and trade false alarms against silent errors.
CAPPED_EXCESS = 4  # a corner is capped if it leaves this many times the error that full grading would
MANY_CAPPED = 50  # capped corners draw a warning, whatever each leaves
CAPPED_ERROR = 1e-4  # so does one capped corner that leaves this error
UNRESOLVABLE_ERROR = 3e-3  # and any corner that leaves this one

# Gaps.
WIDEST_GAP = 13  # cells; no spline bridges a wider gap
DIAGONAL = 0.99  # a gap is refined along its longer extent, and along both if their ratio is above this
MANY_RAYS = 1000  # above this, short rays are cast first, since long ones meet many holes
RAY_DIVISORS = (64, 8, 1)  # of the widest gap, for the lengths of those rays


class Grading:
    """The singular corners and the gaps of a shape.

    Cells of width w at a corner leave a relative error of about factor·(w/size)^order. The order is twice Williams's
    exponent, and two more at a harmonic corner, where cut/obtuse.py treats the leading term.
    """

    def __init__(self, shape: Shape, poisson: float, grid: Grid) -> None:
        region = shape.region
        self._size = region.size
        self._grid = grid
        self._curve_warnings = imitated_curve(shape, poisson)
        self._wedges = wedges = wedges_of(shape, poisson)
        self._orders = 2 * np.where(wedges.harmonic, wedges.exponents + 1, wedges.exponents)
        self._factors = wedges.strengths * np.where(wedges.harmonic, HARMONIC_FACTOR, 1)
        is_join = region.corners.curvature_jumps > 0
        self._joins = region.corners.points[is_join]
        self._join_radii = 1 / region.corners.curvature_jumps[is_join]
        runs_along = np.abs(region.corners.tangents[is_join]).argmax(axis=1)
        self._needs_line = hinged_joins(shape)[is_join, None] & (runs_along[:, None] == [0, 1])
        """For each join and axis, whether the join needs a knot line across which the curvature may jump."""
        self._gaps = _find_gaps(region, max(grid.spacing))
        rings = region.rings[1:] if region.in_box else region.rings
        self._outlines = [ring for ring in rings if not ring.inner]

    def pieces(self, axis: int) -> list[Refinement]:
        """Ask for four cells across each piece of the plate, in case it is a small part of the box."""
        needs = []
        for ring in self._outlines:
            x = (ring.vertices if ring.bends is None else ring.arcs().ends[:, 0])[:, axis]
            middle = (x.min() + x.max()) / 2
            radius = np.ptp(x) / 2 if ring.radii is None else ring.radii[axis]
            needs.append(Refinement(middle - radius, middle + radius, radius / 2))
        return needs

    def curvature_jumps(self, axis: int) -> list[float]:
        """Return the lines across which u's curvature must be free to jump, or it could not follow a hinged edge."""
        return list(self._joins[self._needs_line[:, axis], axis].tolist())

    def _halvings(self, axis: int, target: float) -> Indices:
        """Return for each corner and join how often the cells must be halved to bring its error down to `target`."""
        at_corners = np.log2(target / self._factors) / self._orders
        at_joins = np.log2(JOIN_CELL * self._join_radii / self._size) + np.log2(target / CORNER_TARGET) / JOIN_ORDER
        log_wanted = np.maximum(np.append(at_corners, at_joins), np.log2(FINEST_GRADED_CELL))
        log_spacing = np.log2(self._grid.spacing[axis] / self._size)
        return np.maximum(np.ceil(log_spacing - log_wanted - HALVING_SLACK), 0).astype(np.intp)

    def corners(self, axis: int) -> tuple[Array, Indices]:
        """Return the coordinates towards which cells are halved, and how often. The target is eased until they fit."""
        places = np.append(self._wedges.points[:, axis], self._joins[:, axis])
        # Corners whose coordinates agree to within the finest cell share their knots.
        rounded = np.round(places / (FINEST_GRADED_CELL * self._size))
        _, first, group = np.unique(rounded, return_index=True, return_inverse=True)
        for target in CORNER_TARGET * 2.0 ** np.arange(TARGET_DOUBLINGS):
            depths = np.zeros(len(first), np.intp)
            np.maximum.at(depths, group, self._halvings(axis, target))
            added_knots = 2 * depths.sum() + np.count_nonzero(depths)  # two for each halving, and one on the corner
            if added_knots <= room_for_knots(self._grid, axis):
                break
        is_graded = depths > 0
        return places[first][is_graded], depths[is_graded]

    def across_gaps(self, axis: int, breaks: Array, degree: int) -> Array:
        """Halve cells until no spline reaches across a gap. The narrowest gaps are given up if they must be."""
        extents = np.abs(self._gaps[:, 1] - self._gaps[:, 0])
        is_along_axis = extents[:, axis] >= DIAGONAL * extents[:, 1 - axis]
        intervals = np.sort(self._gaps[is_along_axis, :, axis])
        cell_widths = np.diff(intervals) / (degree + 2)  # a spline covers degree + 1 cells
        needs = np.hstack([intervals, cell_widths])
        return refined(breaks, needs, FINEST_GRADED_CELL * self._size, room_for_knots(self._grid, axis))

    def errors(self, breaks: Sequence[Array]) -> Array:
        """Estimate the relative error that each corner leaves on these knots."""
        widths = []
        for knots, x in zip(breaks, self._wedges.points.T, strict=True):
            cells = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
            widths.append(np.diff(knots)[cells])
        return np.asarray(self._factors * (np.maximum(*widths) / self._size) ** self._orders)

    def warnings(self, breaks: Sequence[Array], degree: int) -> list[AccuracyWarning]:
        """Return warnings for what these knots do not resolve. Corners that imitate a curve draw only that warning."""
        gap_warnings = self._gap_warnings(breaks, degree)
        if self._curve_warnings:
            return self._curve_warnings + gap_warnings
        return gap_warnings + self._corner_warnings(breaks) + self._join_warnings(breaks)

    def _join_warnings(self, breaks: Sequence[Array]) -> list[AccuracyWarning]:
        """Warn of the first join of a hinged edge that has no knot line."""
        for axis, knots in enumerate(breaks):
            chosen = np.flatnonzero(self._needs_line[:, axis])
            distances = np.abs(self._joins[chosen, axis, None] - knots).min(axis=1)
            missed = chosen[distances > ON_KNOT * self._join_radii[chosen]]
            if len(missed):
                message = (
                    f"the end of the simply supported arc at {describe_point(self._joins[missed[0]])} has no knot "
                    "line, since it is too near another or one of too many, so the plate is too stiff there. "
                    "Compare with a finer grid"
                )
                return [AccuracyWarning(message, kind="singular-corner")]
        return []

    def _gap_warnings(self, breaks: Sequence[Array], degree: int) -> list[AccuracyWarning]:
        """Warn of the narrowest gap that splines reach across."""
        knots_crossed = [np.ptp(np.searchsorted(breaks[axis], self._gaps[:, :, axis]), axis=1) for axis in (0, 1)]
        bridged = self._gaps[np.maximum(*knots_crossed) < degree]
        if not len(bridged):
            return []
        lengths = np.linalg.norm(bridged[:, 1] - bridged[:, 0], axis=1)
        start, end = bridged[lengths.argmin()]
        message = (
            f"the grid does not resolve the hole or notch at {describe_point((start + end) / 2)}, which is "
            f"{lengths.min():.3g} wide: its sides are tied together, so the plate is too stiff there. Refine the grid"
        )
        return [AccuracyWarning(message, kind="unresolved")]

    def _corner_warnings(self, breaks: Sequence[Array]) -> list[AccuracyWarning]:
        """Warn if the room for knots ran out, or if even full grading leaves a large error."""
        errors = self.errors(breaks)
        if not len(errors):
            return []
        worst = describe_point(self._wedges.points[errors.argmax()])
        fully_graded = np.maximum(CORNER_TARGET, self._factors * FINEST_GRADED_CELL**self._orders)
        is_capped = (errors > CAPPED_EXCESS * fully_graded) & (self._wedges.strengths > WEAK_CORNER)
        if is_capped.sum() >= MANY_CAPPED or errors[is_capped].max(initial=0) > CAPPED_ERROR:
            message = (
                f"the grading is capped: {is_capped.sum()} singular corners are too many to refine them all in full, "
                f"so the solution converges slowly. The worst is at {worst}. Compare with a finer grid"
            )
        elif errors.max() > UNRESOLVABLE_ERROR:
            message = (
                f"the corner at {worst} is so singular that no grid resolves it; the error may reach {errors.max():.1%}"
            )
        else:
            return []
        return [AccuracyWarning(message, kind="singular-corner")]


def _find_gaps(region: Region, spacing: float) -> Array:
    """Return the short segments that leave the plate at a right angle and enter it again, as (gap, end, axis)."""
    if region.is_convex:
        return np.zeros((0, 2, 2))
    points, normals = _ray_origins(region, spacing)
    distances = np.full(len(points), np.inf)
    divisors = RAY_DIVISORS if len(points) > MANY_RAYS else (1,)
    for divisor in divisors:
        pending = ~np.isfinite(distances)
        distances[pending] = region.clearance(points[pending], normals[pending], WIDEST_GAP * spacing / divisor)
    hit = np.isfinite(distances)
    far_ends = points[hit] + distances[hit, None] * normals[hit]
    return np.stack([points[hit], far_ends], axis=1)


def _ray_origins(region: Region, spacing: float) -> tuple[Array, Array]:
    """Return points on the boundary about one spacing apart, and the outward normals there."""
    arcs = region.arcs
    counts = np.ceil(np.linalg.norm(arcs.chords, axis=1) / spacing).astype(np.intp)
    arc, step = runs(np.zeros_like(counts), counts)
    fractions = (step + 0.5) / counts[arc]
    t = arcs.limits[arc, :1] + np.diff(arcs.limits)[arc] * fractions[:, None]
    return arcs[arc].at(t)[:, 0], arcs[arc].normal(t)[:, 0]
