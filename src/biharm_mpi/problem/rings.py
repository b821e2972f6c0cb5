"""From the user's figures to rings without repeated vertices, with a name and a condition for each edge."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import Array, Indices
from ..errors import InputError
from ..maps.plane import Plane
from ..shapes.drawings import MOST_HOLES, MOST_VERTICES
from ..shapes.figures import Figure, Polygon
from ..shapes.ring import Ring
from .places import place_rings

SAME_VERTEX = 1e-7
"""Neighbouring vertices are one if they are within this fraction of their ring's size, which is single precision."""


class Sides(NamedTuple):
    """The sides of one ring that have some length."""

    numbers: Indices
    """The number of each side as the user counts them, which goes into its name."""
    conditions: list[Any]
    """The condition of each side, as the user gave it."""


class NamedRings:
    """The rings and the edges of a shape, which are added one figure after another."""

    def __init__(self, plane: Plane) -> None:
        self._plane = plane
        self.rings: list[Ring] = []
        self.ring_names: list[str] = []
        """What messages call each ring."""
        self.edge_names: list[str] = []
        """What reports call each edge. The sides of the outline are numbered through all of its pieces."""
        self.edge_conditions: list[Any] = []
        self.files: list[str | os.PathLike[str]] = []
        self._hole_count = 0
        self._outline_side_count = 0

    def add(self, figure: Figure, title: str, is_hole: bool) -> None:
        """Add the outline or a hole, which messages call `title`. The openings in a drawing become free holes."""
        try:
            rings = place_rings(figure, self._plane)
        except InputError as error:
            raise InputError(f"{title}: {error}") from None
        if isinstance(figure, Polygon) and isinstance(figure.vertices, str | os.PathLike):
            self.files.append(figure.vertices)
        pieces = [ring for ring in rings if not ring.inner]
        openings = [ring for ring in rings if ring.inner]
        if is_hole and openings:
            raise InputError(f"{title} has an opening of its own; give an island as a piece of the outline")

        edges = figure.edges
        if edges is None:
            edges = "free" if is_hole else "clamped"
        distinct = [_distinct_vertices(ring, title) for ring in pieces]
        all_sides = _assign_conditions(edges, pieces, distinct, title)
        for ring, kept, sides in zip(pieces, distinct, all_sides, strict=True):
            self._append(ring.with_sides(kept)._replace(inner=is_hole), sides)

        for ring in openings:
            kept = _distinct_vertices(ring, f"an opening of {title}")
            self._append(ring.with_sides(kept), Sides(kept, ["free"] * len(kept)))

    def _append(self, ring: Ring, sides: Sides) -> None:
        if ring.inner:
            name = f"hole{self._hole_count}"
            self.ring_names.append(name)
            self.edge_names += [f"{name}.{number}" for number in sides.numbers]
            self._hole_count += 1
        else:
            first = self._outline_side_count
            self.ring_names.append("the outline" if first == 0 else f"the piece of the outline from side {first}")
            self.edge_names += [f"outline.{first + number}" for number in sides.numbers]
            self._outline_side_count += int(sides.numbers[-1]) + 1
        self.rings.append(ring)
        self.edge_conditions += sides.conditions

        if len(self.edge_names) > MOST_VERTICES or self._hole_count > MOST_HOLES:
            raise InputError(
                f"the limits are {MOST_VERTICES:,} vertices in all and {MOST_HOLES:,} holes; this plate has more"
            )


def _distinct_vertices(ring: Ring, title: str) -> Indices:
    """Return the indices of the vertices at which a side of some length starts. An ellipse has its one vertex."""
    if ring.radii is not None:
        return np.zeros(1, np.intp)
    following = np.roll(ring.vertices, -1, axis=0)
    side_lengths: Array = np.abs(following - ring.vertices).max(axis=1)
    ring_size = np.ptp(ring.vertices, axis=0).max()
    kept = np.flatnonzero(side_lengths > SAME_VERTEX * ring_size)
    has_bent_side = ring.bends is not None and ring.bends.sweeps[kept].any()
    if len(kept) < (2 if has_bent_side else 3):
        raise InputError(f"{title} needs three different vertices or more; it has {max(len(kept), 1)}")
    return kept


def _assign_conditions(edges: Any, rings: Sequence[Ring], distinct: Sequence[Indices], title: str) -> list[Sides]:
    """Return the sides of each ring. `edges` is one condition for all, or a list that runs through all rings.

    A list may count the sides of no length, or leave them out. Its own length tells which was meant.
    """
    if not isinstance(edges, list | tuple):
        edges = [edges]
    if len(edges) == 1:
        return [Sides(kept, [edges[0]] * len(kept)) for kept in distinct]

    up_to_last_distinct = [int(kept[-1]) + 1 for kept in distinct]
    every_vertex = [len(ring.vertices) for ring in rings]
    without_closing_vertex = [_count_without_closing(ring, kept) for ring, kept in zip(rings, distinct, strict=True)]
    for counts in (up_to_last_distinct, every_vertex, without_closing_vertex):
        if sum(counts) == len(edges):
            return _deal_out(edges, distinct, counts)

    only_distinct = [len(kept) for kept in distinct]
    side_count = sum(only_distinct)
    if side_count == len(edges):
        return _deal_out(edges, [np.arange(count) for count in only_distinct], only_distinct)

    noun = "edges" if side_count > 1 else "edge"
    raise InputError(f"{title} has {side_count} {noun}, but {len(edges)} edge types; give one for each, or one for all")


def _count_without_closing(ring: Ring, kept: Indices) -> int:
    """Return the number of a ring's vertices, not counting a last one that repeats the first."""
    last = len(ring.vertices) - 1
    is_closed_explicitly = kept[-1] < last
    return last if is_closed_explicitly else last + 1


def _deal_out(edges: Sequence[Any], numbers: Sequence[Indices], counts: Sequence[int]) -> list[Sides]:
    """Give each ring the next of `counts` entries of `edges`, of which it keeps those with its `numbers`."""
    all_sides = []
    start = 0
    for ring_numbers, count in zip(numbers, counts, strict=True):
        all_sides.append(Sides(ring_numbers, [edges[start + number] for number in ring_numbers]))
        start += count
    return all_sides
