"""The knots that a shape needs: graded towards its singular corners, and close enough to tell apart the two sides of
a hole or a notch. Each knot is a line across the whole plate, so their number is limited.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...checks.wedges import FAINT, imitated_curve, wedges_of
from ...data.grid import Array, Grid, describe_point
from ...errors import AccuracyWarning
from ...problem.outline import Shape
from ...shapes.arcs import runs

if TYPE_CHECKING:
    from ...shapes.region import Region

FINEST = 2.0**-17  # of the plate's size
AIM = 1e-8  # the error that a corner may leave
NOTABLE = 1e-3  # and that which draws a warning
MANY = 50  # corners
WIDENING = 0.5  # of the cells beside a gap, for each unit of distance from it
REACH = 13  # cells: no spline bridges a wider gap


class Grading:
    """`gaps` has the two ends of each short way that leaves the plate at a right angle, and enters it again."""

    def __init__(self, shape: Shape, poisson: float, grid: Grid) -> None:
        self._size, self._grid, self._curve = shape.region.size, grid, imitated_curve(shape, poisson)
        self.wedges, self.gaps = wedges_of(shape, poisson), _gaps(shape.region, max(grid.spacing))
        self._outer = [ring for ring in shape.region.rings[shape.region.in_box :] if not ring.inner]
        self._orders = 2 * (self.wedges.exponents + self.wedges.harmonic)
        self._factors = self.wedges.strengths * np.where(self.wedges.harmonic, 1e4, 1)
        """Cells of width w leave a relative error of about factor·(w/size)^order."""

    def pieces(self, axis: int) -> list[tuple[float, float, float]]:
        """The extent of each, with a width of cell that suits it, in case it is a small part of the box."""
        ends = [np.ptp(ring.vertices[:, axis]) / 2 if ring.radii is None else ring.radii[axis] for ring in self._outer]
        middles = [(ring.vertices[:, axis].min() + ring.vertices[:, axis].max()) / 2 for ring in self._outer]
        return [(middle - half, middle + half, half / 2) for middle, half in zip(middles, ends, strict=True)]

    def _halvings(self, axis: int, aim: float) -> np.ndarray:
        wanted = np.maximum(np.log2(aim / self._factors) / self._orders, np.log2(FINEST))
        return np.maximum(np.ceil(np.log2(self._grid.spacing[axis] / self._size) - wanted - 0.01), 0).astype(np.intp)

    def corners(self, axis: int) -> tuple[Array, np.ndarray]:
        """The coordinates towards which cells are halved, and how often. The aim is lowered until they fit."""
        places = self.wedges.points[:, axis]
        _, first, index = np.unique(np.round(places / (FINEST * self._size)), return_index=True, return_inverse=True)
        for aim in AIM * 2.0 ** np.arange(28):
            depths = np.zeros(len(first), np.intp)
            np.maximum.at(depths, index, self._halvings(axis, aim))
            if 2 * depths.sum() + np.count_nonzero(depths) <= room_for_knots(self._grid, axis):
                break
        return places[first][depths > 0], depths[depths > 0]

    def across_gaps(self, axis: int, breaks: Array, degree: int) -> Array:
        """With cells halved until no spline reaches across a gap. The narrowest gaps are given up if they must be."""
        lengths = np.abs(self.gaps[:, 1] - self.gaps[:, 0])
        ends = np.sort(self.gaps[lengths[:, axis] >= 0.99 * lengths[:, 1 - axis], :, axis])
        needs = np.hstack([ends, np.diff(ends) / (degree + 2)])
        return refined(breaks, needs, FINEST * self._size, room_for_knots(self._grid, axis))

    def errors(self, breaks: Sequence[Array]) -> Array:
        """What each corner leaves on these knots, roughly."""
        widths = [
            np.diff(lines)[np.clip(np.searchsorted(lines, x) - 1, 0, len(lines) - 2)]
            for lines, x in zip(breaks, self.wedges.points.T, strict=True)
        ]
        return np.asarray(self._factors * (np.maximum(*widths) / self._size) ** self._orders)

    def doubts(self, breaks: Sequence[Array], degree: int) -> list[AccuracyWarning]:
        found, errors = list(self._curve), self.errors(breaks)
        crossed = [np.ptp(np.searchsorted(lines, self.gaps[:, :, a]), axis=1) for a, lines in enumerate(breaks)]
        if len(bridged := self.gaps[np.maximum(*crossed) < degree]):
            start, end = bridged[np.linalg.norm(bridged[:, 1] - bridged[:, 0], axis=1).argmin()]
            found.append(
                AccuracyWarning(
                    f"the grid does not resolve the hole or notch at {describe_point((start + end) / 2)}, which is "
                    f"{np.linalg.norm(end - start):.3g} wide: its sides are tied together, so the plate is too stiff "
                    "there. Refine the grid",
                    kind="unresolved",
                )
            )
        if not len(errors) or self._curve:
            return found
        worst = describe_point(self.wedges.points[errors.argmax()])
        is_capped = errors > 4 * np.maximum(AIM, self._factors * FINEST**self._orders)
        is_capped &= self.wedges.strengths > FAINT
        if is_capped.sum() >= MANY or errors[is_capped].max(initial=0) > NOTABLE / 10:
            found.append(
                AccuracyWarning(
                    f"the grading is capped: {is_capped.sum()} singular corners are too many to refine them all in full, "
                    f"so the solution converges slowly. The worst is at {worst}. Compare with a finer grid",
                    kind="singular-corner",
                )
            )
        elif errors.max() > 3 * NOTABLE:
            found.append(
                AccuracyWarning(
                    f"the corner at {worst} is so singular that no grid resolves it; the error may reach {errors.max():.1%}",
                    kind="singular-corner",
                )
            )
        return found


def _gaps(region: Region, h: float) -> Array:
    arcs = region.arcs
    if len(region.rings) == 1 and (region.corners.angles < np.pi + 1e-9).all():
        return np.zeros((0, 2, 2))
    counts = np.ceil(np.linalg.norm(arcs.chords, axis=1) / h).astype(np.intp)
    arc, step = runs(0 * counts, counts)
    t = arcs.limits[arc, :1] + np.diff(arcs.limits)[arc] * ((step + 0.5) / counts[arc])[:, None]
    points, normals = arcs[arc].at(t)[:, 0], arcs[arc].normal(t)[:, 0]
    distances, near = np.full(len(points), np.inf), np.zeros(len(points), bool)
    for reach in REACH * h / np.array([64, 8, 1] if len(points) > 1000 else [1]):  # long rays meet many holes
        distances[~near] = region.clearance(points[~near], normals[~near], reach)
        near = np.isfinite(distances)
    return np.stack([points[near], points[near] + distances[near, None] * normals[near]], axis=1)


def room_for_knots(grid: Grid, axis: int) -> int:
    """How many each kind of refinement may add."""
    return max(grid.intervals[axis] // 4, 96)


def refined(breaks: Array, needs: Array, finest: float, room: int) -> Array:
    """Each row of `needs` has an interval, and a width for its cells. The narrowest are given up until all fit."""
    least = max(finest, needs[:, 2].min(initial=np.inf))
    while len(kept := needs[needs[:, 2] >= least]):
        if (finer := _halved(breaks, kept[:, :2], kept[:, 2], len(breaks) + room)) is not None:
            return finer
        least *= 2
    return breaks


def _halved(breaks: Array, intervals: Array, wanted: Array, most: int) -> Array | None:
    """Until each interval has cells of its `wanted` width, and they widen gently around it. None past `most` knots."""
    while len(breaks) <= most:
        first, last = np.clip(
            np.searchsorted(breaks, intervals.T + np.array([[1e-3], [-1e-3]]) * wanted) - 1, 0, len(breaks) - 2
        )
        interval, cell = runs(first, last + 1)
        allowed, slope = np.full(len(breaks) - 1, np.inf), WIDENING * (breaks[1:] + breaks[:-1]) / 2
        np.minimum.at(allowed, cell, wanted[interval])
        ahead = np.minimum.accumulate((allowed + slope)[::-1])[::-1] - slope
        wide = np.diff(breaks) > 1.01 * np.minimum(ahead, np.minimum.accumulate(allowed - slope) + slope)
        if not wide.any():
            return breaks
        breaks = np.union1d(breaks, (breaks[1:] + breaks[:-1])[wide] / 2)
    return None
