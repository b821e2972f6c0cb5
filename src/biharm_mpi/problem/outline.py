"""A problem's shape: its region, and the condition on each edge."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..data.functions import ZERO, Data
from ..data.grid import Box, Indices
from ..errors import InputError
from ..maps.plane import Plane
from ..report import DxfDrawing
from ..shapes.drawings import MOST_HOLES
from ..shapes.figures import Rectangle, as_figure
from .boundary import (
    SPRINGS,
    Clamped,
    Condition,
    Free,
    Navier,
    Symmetry,
    condition_type,
    given_data,
    refuse_moment_with_laplacian,
    type_name,
)
from .inputs import Reader
from .rings import NamedRings

if TYPE_CHECKING:
    from ..shapes.region import Region


class Treatment(NamedTuple):
    """A condition that one edge or several share, with the data that it was given."""

    name: str
    """The name of the first edge that has the condition."""
    condition: Condition
    data: Mapping[str, Data]


@dataclass(frozen=True)
class Shape:
    """A region with a condition on each of its edges."""

    region: Region
    names: Sequence[str]
    """The name of each edge, such as "outline.2" or "hole0.0"."""
    treated: Indices
    """For each edge, the index of its treatment."""
    treatments: Sequence[Treatment]

    @property
    def drawings(self) -> list[DxfDrawing]:
        """What the report says of each DXF file that the shape came from."""
        by_identity = {id(ring.drawing): ring.drawing for ring in self.region.rings if ring.drawing is not None}
        return list(by_identity.values())

    def are(self, edges: Indices, *kinds: type) -> np.ndarray:
        """Return whether each of these edges has a condition of one of these types."""
        matches = np.array([isinstance(treatment.condition, kinds) for treatment in self.treatments])
        return matches[self.treated[edges]]

    def with_data(self, read: Reader) -> Shape:
        """Return the same shape, with the data of its conditions read."""
        treatments = [treatment._replace(data=_read_data(treatment, read)) for treatment in self.treatments]
        return replace(self, treatments=treatments)

    def without_data(self) -> Shape:
        """Return the same shape, with zero for each datum that is not a spring.

        A given Laplacian becomes zero and is not dropped, since on a curve Δu = 0 is not the same as no moment.
        """
        treatments = []
        for treatment in self.treatments:
            data = {key: value if key in SPRINGS else ZERO for key, value in treatment.data.items()}
            treatments.append(treatment._replace(data=data))
        return replace(self, treatments=treatments)

    def record(self, plane: Plane) -> list[dict[str, Any]]:
        """Return each ring in the user's coordinates, with the type of each edge, for result files and plots."""
        edge_types = [type_name(self.treatments[index].condition) for index in self.treated]
        records = []
        start = 0
        for ring in self.region.edge_rings:
            stop = start + len(ring.vertices)
            record = {
                "vertices": plane.stated(ring.vertices).tolist(),
                "radii": None if ring.radii is None else tuple(plane.stated(ring.radii).tolist()),
                "hole": ring.inner,
                "edges": edge_types[start:stop],
            }
            if ring.phase:
                record["phase"] = ring.phase
            if ring.bends is not None:
                record["bends"] = {"middles": ring.bends.middles.tolist(), "sweeps": ring.bends.sweeps.tolist()}
            records.append(record)
            start = stop
        return records


def read_shape(
    box: Box | None, outline: Any, holes: Sequence[Any], plane: Plane
) -> tuple[Shape | None, list[str | os.PathLike[str]]]:
    """Return the shape, if there is an outline or a hole, and the files that it came from.

    The box is on the plane already. The data of the shape's edges are not read yet, since their reader needs the box,
    which may come from the shape.
    """
    if outline is None and not holes:
        return None, []
    from ..shapes.region import Region  # Shapely is imported only for a problem with a shape

    if len(holes) > MOST_HOLES:
        raise InputError(f"there are {len(holes):,} holes; the limit is {MOST_HOLES:,}")
    is_planar = outline is not None if box is None else box.ndim == 2
    if not is_planar:
        raise InputError("outlines and holes need a 2D domain, and holes an outline or a box with x and y")

    named = NamedRings(plane)
    if outline is not None:
        named.add(as_figure(outline), "the outline", is_hole=False)
    for index, hole in enumerate(holes):
        named.add(as_figure(hole), f"hole{index}", is_hole=True)

    if outline is None:
        assert box is not None
        box_rings = Rectangle(*box.bounds).rings()
        region = Region([*box_rings, *named.rings], ["the box", *named.ring_names], in_box=True)
    else:
        region = Region(named.rings, named.ring_names, in_box=False)
    treated, treatments = _group_edges(named.edge_conditions, named.edge_names)
    return Shape(region, named.edge_names, treated, treatments), named.files


def list_of_holes(holes: Any) -> list[Any]:
    """Return the holes as a list, whether none, one or several were given."""
    if holes is None:
        return []
    if isinstance(holes, list | tuple):
        return list(holes)
    return [holes]


def _group_edges(conditions: Sequence[Any], names: Sequence[str]) -> tuple[Indices, list[Treatment]]:
    """Return the index of each edge's treatment, and the treatments, still without data.

    Edges share a treatment if they were given the same word or the very same object, so that the data of thousands of
    edges are read and sampled once.
    """
    keys = [condition if isinstance(condition, str) else id(condition) for condition in conditions]
    # Going backwards leaves each key with its first edge.
    first_edges = {keys[edge]: edge for edge in reversed(range(len(keys)))}

    treatments: list[Treatment] = []
    index_of_key = {}
    for key, edge in first_edges.items():
        index_of_key[key] = len(treatments)
        treatments.append(Treatment(names[edge], _read_condition(conditions[edge], names[edge]), data={}))
    return np.array([index_of_key[key] for key in keys]), treatments


def _read_condition(value: Any, edge_name: str) -> Condition:
    """Return the condition that was given for an edge, as an object or by the name of its type."""
    try:
        condition = condition_type(value)() if isinstance(value, str) else value
    except InputError as error:
        raise InputError(f"{edge_name}: {error}") from None
    if not isinstance(condition, Clamped | Navier | Free | Symmetry):
        raise InputError(f"the edge {edge_name} must be clamped, simply supported, symmetric or free")
    return condition


def _read_data(treatment: Treatment, read: Reader) -> dict[str, Data]:
    refuse_moment_with_laplacian(treatment.condition, treatment.name)
    given = given_data(treatment.condition)
    for key in ("d2udn2", "bilaplacian"):
        if key in given:
            raise InputError(f"{key} on {treatment.name} belongs to the triharmonic equation only")
    return {key: read(value, f"{key} on {treatment.name}") for key, value in given.items()}
