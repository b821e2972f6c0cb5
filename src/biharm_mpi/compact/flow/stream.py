"""The stream function as a result. Its velocity on a wall without slip is the wall's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...data.functions import Data, Difference, Sample
from ...data.grid import Array, Block, Face, overlap, shape_of, within
from ...parallel.field import Field
from .faces import FlowFaces


def stream_function(stream: Field, faces: FlowFaces, free_slopes: Array) -> Data:
    """Return u, from P at the nodes. Not collective."""
    data = faces.with_slopes(free_slopes)
    wall_slopes = {face: given["dudn"] * face.outward for face, given in data.items() if "dudn" in given}
    values = _BetweenWalls(stream.comm, stream.grid, stream.block, stream.values, wall_slopes=wall_slopes)
    return values + faces.ramp(free_slopes)


@dataclass(eq=False)
class _BetweenWalls(Field):
    """A field whose slope across some faces is known. One-sided differences would overshoot beside a lid's corners."""

    wall_slopes: Mapping[Face, Data] = field(default_factory=dict)

    def derivative(self, axis: int, order: int = 1) -> Data:
        if order > 1:
            return super().derivative(axis, order)
        return _Slope(self, axis, order, {face: data for face, data in self.wall_slopes.items() if face.axis == axis})


@dataclass(eq=False)
class _Slope(Difference):
    known: Mapping[Face, Data]

    def collect(self, sample: Sample, block: Block, out: Array) -> None:
        super().collect(sample, block, out)
        for face, data in self.known.items():
            on_face = overlap(block, sample.grid.on(block, face))
            values = sample(data, on_face)
            if all(shape_of(on_face)):
                out[within(on_face, block)] = values
