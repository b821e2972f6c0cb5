"""A closed curve, as the figures and the drawings give it. Nothing here is collective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..data.grid import Array, Indices
from ..report import DxfDrawing
from .arcs import Arcs, Bends, bent_polygon_arcs, ellipse_arcs, in_phase_form, polygon_arcs

LEAST_PHASE = 1e-12  # a smaller phase is the rounding of an ellipse whose axes lie along x and y


class Ring(NamedTuple):
    """A closed curve: a polygon, whose sides may be bent, or an ellipse."""

    vertices: Array
    """The vertices as rows. An ellipse has only its centre here."""
    radii: tuple[float, float] | None = None
    """How far an ellipse reaches from its centre along x and along y."""
    inner: bool = False
    """Whether the ring is an opening, with the plate outside it."""
    phase: float = 0.0
    """An ellipse is (a cos t, b sin(t + phase)) about its centre. It has a phase only if its axes are oblique."""
    bends: Bends | None = None
    """How the sides are bent, if any of them is."""
    drawing: DxfDrawing | None = None
    """What the report says of the DXF file that the ring came from."""

    @classmethod
    def ellipse(cls, centre: Array, major: Array, minor: Array) -> Ring:
        """Return the ellipse with these two half axes, which are vectors."""
        form = in_phase_form(major[None], minor[None])
        reach_x, reach_y = form.span[0].tolist()
        phase = float(form.phase[0] * np.sign(reach_y))
        return cls(centre[None], (reach_x, abs(reach_y)), phase=phase if abs(phase) > LEAST_PHASE else 0.0)

    @property
    def is_polygon(self) -> bool:
        """Whether all sides are straight."""
        return self.radii is None and self.bends is None

    def scaled(self, factor: float) -> Ring:
        """Return the ring with all its coordinates multiplied."""
        radii = None if self.radii is None else (self.radii[0] * factor, self.radii[1] * factor)
        bends = None if self.bends is None else self.bends._replace(middles=self.bends.middles * factor)
        return self._replace(vertices=self.vertices * factor, radii=radii, bends=bends)

    def with_sides(self, kept: Indices) -> Ring:
        """Return the ring with only those sides that start at these vertices."""
        bends = None if self.bends is None else Bends(self.bends.middles[kept], self.bends.sweeps[kept])
        return self._replace(vertices=self.vertices[kept], bends=bends)

    def arcs(self) -> Arcs:
        """Return the arcs, with the plate on their left: anticlockwise around a piece, and clockwise around a hole."""
        anticlockwise = not self.inner
        if self.radii is not None:
            return ellipse_arcs(self.vertices[0].tolist(), self.radii, self.phase, anticlockwise)
        if self.bends is not None:
            return bent_polygon_arcs(self.vertices, self.bends, anticlockwise)
        return polygon_arcs(self.vertices, anticlockwise)

    def inscribed(self, chords_per_arc: int) -> tuple[Array, Indices]:
        """Return the vertices of a polygon that follows the ring, and the edge that each of its sides stands for."""
        if self.is_polygon:
            return self.vertices, np.arange(len(self.vertices))
        arcs = self.arcs()
        t = arcs.limits[:, :1] + np.diff(arcs.limits) * np.arange(chords_per_arc) / chords_per_arc
        points = arcs.at(t)
        points[:, 0] = arcs.ends[:, 0]
        is_vertex = arcs.curved[:, None] | (np.arange(chords_per_arc) == 0)
        return points[is_vertex], np.repeat(arcs.edge, is_vertex.sum(axis=1))
