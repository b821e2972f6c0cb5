"""From the loose lines and arcs of a drawing to rings. Nothing here is collective.

Chain k has the ends 2k and 2k + 1. Ends that coincide make a *joint*, and in a ring every joint has two ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Indices, describe_point
from ..errors import InputError
from .arcs import Bends
from .drawings import MOST_HOLES, MOST_VERTICES
from .ring import Ring

SAME_POINT = 1e-5
"""Ends within this fraction of the drawing's size coincide. That allows for a file in metres with four decimals."""
WIDEST_SPREAD = 100
"""The drawing's size counts up to this many times its median entity, so that one left far away blurs nothing."""
LEAST_SWEEP = 1e-4
"""A side that turns by fewer radians is straight. Its centre would be so far off that rounding would blur it."""
WIDEST_GAP = 0.1
"""A lone line is a side beside a gap, if another loose end lies within this fraction of its length from its own."""


class Chain(NamedTuple):
    """Sides that follow each other. There is one more point than sides, whose bends are as in `Bends`."""

    points: Array
    middles: Array
    sweeps: Array

    @classmethod
    def straight(cls, points: Array) -> Chain:
        return cls(points, (points[1:] + points[:-1]) / 2, np.zeros(len(points) - 1))

    @property
    def is_line(self) -> bool:
        """Whether it is one straight side."""
        return len(self.sweeps) == 1 and self.sweeps[0] < LEAST_SWEEP

    def backwards(self) -> Chain:
        return Chain(self.points[::-1], self.middles[::-1], self.sweeps[::-1])

    def coincides_with(self, other: Chain, tolerance: float) -> bool:
        """Tell whether another chain is this one drawn again, in either direction."""
        if len(other.sweeps) != len(self.sweeps):
            return False
        for copy in (other, other.backwards()):
            if max(np.abs(copy.points - self.points).max(), np.abs(copy.middles - self.middles).max()) <= tolerance:
                return True
        return False


Outline = Chain | Ring
"""What one entity of a drawing gives."""


def rings_of_outlines(outlines: Sequence[Outline]) -> tuple[list[Ring], int]:
    """Return the rings in the order of their first entities, and the number of lone lines that were passed over.

    A ring starts where its first entity does, and runs the same way. What is drawn twice counts once.
    """
    _check_size(outlines)
    rings = {place: item for place, item in enumerate(outlines) if isinstance(item, Ring)}
    chains = {place: item for place, item in enumerate(outlines) if isinstance(item, Chain) and len(item.sweeps)}
    tolerance = _tolerance(list(chains.values()))

    loose = {}
    for place, chain in chains.items():
        if _size([chain]) <= tolerance:
            continue
        if np.abs(chain.points[-1] - chain.points[0]).max() <= tolerance:
            rings[place] = _closed([chain])
        else:
            loose[place] = chain

    stray_lines = 0
    if loose:
        network = _Network(list(loose.values()), tolerance)
        stray_lines = network.drop_stray_lines()
        network.require_closed()
        places = list(loose)
        rings |= {places[first]: ring for first, ring in network.rings().items()}
    if not rings:
        raise InputError("the drawing has no closed polyline, circle or ellipse, and no lines that form a ring")
    return _without_copies([rings[place] for place in sorted(rings)]), stray_lines


def nested(rings: Sequence[Ring]) -> list[Ring]:
    """Return the rings, of which those that lie inside an odd number of others are marked as openings."""
    import shapely

    from .validity import polygon_of  # it imports Shapely

    if len(rings) > 2 * MOST_HOLES:
        raise InputError(f"the drawing has {len(rings):,} rings; the limit is {MOST_HOLES:,} holes")
    polygons = np.array([polygon_of(ring) for ring in rings])
    areas = shapely.area(polygons)
    # A ring that crosses a larger one is refused later. A point well inside it decides what the message calls it.
    inner, outer = shapely.STRtree(polygons).query(shapely.point_on_surface(polygons), "within")
    depths = np.bincount(inner[areas[outer] > areas[inner]], minlength=len(rings))
    return [ring._replace(inner=bool(depth % 2)) for ring, depth in zip(rings, depths, strict=True)]


def _check_size(outlines: Sequence[Outline]) -> None:
    count = sum(len(item.sweeps) if isinstance(item, Chain) else 1 for item in outlines)
    if count > MOST_VERTICES:
        raise InputError(f"the drawing has {count:,} sides; the limit is {MOST_VERTICES:,}")


def _tolerance(chains: Sequence[Chain]) -> float:
    """Return the distance within which ends coincide."""
    sizes = np.array([_size([chain]) for chain in chains])
    if not sizes.any():
        return 0.0
    median = float(np.median(sizes[sizes > 0]))
    return SAME_POINT * min(_size(chains), WIDEST_SPREAD * median)


def _size(chains: Sequence[Chain]) -> float:
    """Return the longer side of the box around some chains."""
    points = np.concatenate([points for chain in chains for points in (chain.points, chain.middles)])
    return float(np.ptp(points, axis=0).max())


def _closed(chains: Sequence[Chain]) -> Ring:
    """Return the ring of chains that follow each other. Where an arc meets a straight side, the latter's end counts."""
    starts = np.concatenate([chain.points[:-1] for chain in chains])
    stops = np.concatenate([chain.points[1:] for chain in chains])
    middles = np.concatenate([chain.middles for chain in chains])
    sweeps = np.concatenate([chain.sweeps for chain in chains])
    is_bent = (sweeps >= LEAST_SWEEP) & (starts != stops).any(axis=1)
    if not is_bent.any():
        if len(starts) < 3:
            raise InputError(f"the lines from {describe_point(starts[0])} run back on themselves, and enclose nothing")
        return Ring(starts)
    follows_straight_side = is_bent & ~np.roll(is_bent, 1)
    vertices = np.where(follows_straight_side[:, None], np.roll(stops, 1, axis=0), starts)
    return Ring(vertices, bends=Bends(middles, np.where(is_bent, sweeps, 0)))


def _without_copies(rings: Sequence[Ring]) -> list[Ring]:
    distinct = {}
    for ring in rings:
        middles = b"" if ring.bends is None else ring.bends.middles.tobytes()
        distinct[ring.vertices.tobytes(), middles, ring.radii, ring.phase] = ring
    return list(distinct.values())


class _Network:
    """Open chains, and the joints at which they meet."""

    def __init__(self, chains: Sequence[Chain], tolerance: float) -> None:
        self._chains = chains
        self._ends = np.concatenate([chain.points[[0, -1]] for chain in chains])
        self._joint = _joints_of(self._ends, tolerance)
        self._is_used = np.ones(len(chains), bool)
        self._drop_copies(tolerance)

    def _drop_copies(self, tolerance: float) -> None:
        between_joints: dict[tuple[int, ...], list[Chain]] = {}
        for index, joints in enumerate(np.sort(self._joint.reshape(-1, 2)).tolist()):
            chain = self._chains[index]
            earlier = between_joints.setdefault(tuple(joints), [])
            if any(chain.coincides_with(other, tolerance) for other in earlier):
                self._is_used[index] = False
            else:
                earlier.append(chain)

    def _meeting(self) -> Indices:
        """Return for each end the number of ends at its joint, or 0 if its chain is not used."""
        is_used = np.repeat(self._is_used, 2)
        counts = np.bincount(self._joint[is_used], minlength=len(self._joint))
        return np.where(is_used, counts[self._joint], 0)

    def _nearest_loose_ends(self) -> tuple[Indices, Array, Indices]:
        """Return the loose ends, and for each the distance to the nearest other one, and which that is."""
        from scipy.spatial import KDTree

        loose = np.flatnonzero(self._meeting() == 1)
        if len(loose) < 2:
            return loose, np.full(len(loose), np.inf), loose
        distances, neighbours = KDTree(self._ends[loose]).query(self._ends[loose], k=2)
        return loose, distances[:, 1], loose[neighbours[:, 1]]

    def drop_stray_lines(self) -> int:
        """Pass over single lines that continue no other, such as axes and centre marks. Return their number."""
        lengths = np.linalg.norm(self._ends[1::2] - self._ends[::2], axis=1)
        loose, gaps, _ = self._nearest_loose_ends()
        continues = self._meeting() == 2
        continues[loose] = gaps < WIDEST_GAP * lengths[loose // 2]
        is_line = np.array([chain.is_line for chain in self._chains])
        is_stray = is_line & ~continues.reshape(-1, 2).any(axis=1) & np.isin(np.arange(len(is_line)), loose // 2)
        self._is_used &= ~is_stray
        return int(is_stray.sum())

    def require_closed(self) -> None:
        """Refuse the narrowest gap, and any joint at which a ring could go on in several ways."""
        loose, gaps, neighbours = self._nearest_loose_ends()
        if len(loose) > 1:
            narrowest = gaps.argmin()
            here, there = (describe_point(self._ends[ends[narrowest]]) for ends in (loose, neighbours))
            raise InputError(f"a ring has a gap of {gaps[narrowest]:.3g} between {here} and {there}; close it")
        if len(loose):
            place = describe_point(self._ends[loose[0]])
            raise InputError(f"a line ends at {place}, where it leaves a gap in its ring")
        meeting = self._meeting()
        if meeting.max() > 2:
            place = describe_point(self._ends[meeting.argmax()])
            raise InputError(f"{meeting.max()} lines meet at {place}, but in a ring each line meets just one other")

    def rings(self) -> dict[int, Ring]:
        """Return each ring by the index of its first chain. Every joint must have two ends."""
        used_ends = np.flatnonzero(np.repeat(self._is_used, 2))
        first, second = used_ends[np.argsort(self._joint[used_ends], kind="stable")].reshape(-1, 2).T
        partner = np.zeros(len(self._ends), np.intp)
        partner[first] = second
        partner[second] = first

        rings = {}
        is_left = self._is_used.copy()
        for start in np.flatnonzero(self._is_used).tolist():
            walked = []
            end = 2 * start
            while is_left[end // 2]:
                index, is_reversed = divmod(end, 2)
                is_left[index] = False
                walked.append(self._chains[index].backwards() if is_reversed else self._chains[index])
                end = partner[2 * index + 1 - is_reversed]
            if walked:
                rings[start] = _closed(walked)
        return rings


def _joints_of(ends: Array, tolerance: float) -> Indices:
    """Return a number for each end, which those that coincide share."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    places, place_of_end = np.unique(ends, axis=0, return_inverse=True)
    pairs = KDTree(places).query_pairs(tolerance, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(places), len(places)))
    _, joints = connected_components(links, directed=False)
    return np.asarray(joints[place_of_end.ravel()])
