"""A problem's shape: its region, and the condition on each edge."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Box, Indices
from ..errors import InputError
from ..shapes.drawings import MOST_HOLES, MOST_VERTICES
from ..shapes.figures import Figure, Polygon, Rectangle, Ring, as_figure
from .boundary import Clamped, Condition, Free, Navier, Symmetry, condition_type, given_data
from .inputs import Reader

if TYPE_CHECKING:
    from ..shapes.region import Region

SAME = 1e-7  # of a ring's size: vertices so near are one


class Treatment(NamedTuple):
    """A condition with the data that it was given. `name` is that of the first edge that has it."""

    name: str
    condition: Condition
    data: Mapping[str, Data]


@dataclass(frozen=True)
class Shape:
    """For each of the region's edges, `names` has its name, and `treated` the index of its treatment."""

    region: Region
    names: Sequence[str]
    treated: Indices
    treatments: Sequence[Treatment]

    def are(self, edges: Indices, *kinds: type) -> np.ndarray:
        """Whether each of these edges has one of these types."""
        return np.array([isinstance(item.condition, kinds) for item in self.treatments])[self.treated[edges]]

    def with_data(self, read: Reader) -> Shape:
        def data(name: str, condition: Condition) -> dict[str, Data]:
            given = given_data(condition)
            if {"moment", "laplacian"} <= given.keys():
                raise InputError(f"give moment or laplacian on {name}, not both: each decides the other")
            for key in given.keys() & {"d2udn2", "bilaplacian"}:
                raise InputError(f"{key} on {name} belongs to the triharmonic equation only")
            return {key: read(value, f"{key} on {name}") for key, value in given.items()}

        return replace(self, treatments=[Treatment(*item[:2], data(*item[:2])) for item in self.treatments])

    def without_data(self) -> Shape:
        """Springs stay, and a given Laplacian becomes zero, which on a curve is not the same as no moment."""
        kept = [{key: value * ("stiffness" in key) for key, value in item.data.items()} for item in self.treatments]
        return replace(
            self, treatments=[item._replace(data=data) for item, data in zip(self.treatments, kept, strict=True)]
        )

    @property
    def record(self) -> list[dict[str, Any]]:
        """For result files and plots: each ring, with the type of each of its edges."""
        region = self.region
        types = [type(self.treatments[index].condition).__name__.lower() for index in self.treated]
        first = region.first_edges - region.first_edges[1] * region.in_box
        return [
            {"vertices": ring.vertices.tolist(), "radii": ring.radii, "hole": ring.inner, "edges": types[start:stop]}
            for ring, start, stop in list(zip(region.rings, first, first[1:], strict=False))[region.in_box :]
        ]


class _Gathered:
    """Rings and their edges, one figure after another."""

    def __init__(self) -> None:
        self.rings: list[Ring] = []
        self.titles: list[str] = []
        self.names: list[str] = []
        self.conditions: list[Any] = []
        self.files: list[str | os.PathLike[str]] = []
        self._holes = self._sides = 0

    def add(self, figure: Figure, title: str) -> None:
        try:
            rings = figure.rings()
        except InputError as error:
            raise InputError(f"{title}: {error}") from None
        if isinstance(figure, Polygon) and isinstance(figure.vertices, str | os.PathLike):
            self.files.append(figure.vertices)
        is_hole = title != "the outline"
        if is_hole and any(ring.inner for ring in rings):
            raise InputError(f"{title} has an opening of its own; give an island as a piece of the outline")
        own = [ring for ring in rings if not ring.inner]
        numbers = [_distinct(ring, title) for ring in own]
        default = "free" if is_hole else "clamped"
        assigned = _assigned(default if figure.edges is None else figure.edges, own, numbers, title)
        for ring, kept, (labels, conditions) in zip(own, numbers, assigned, strict=True):
            self._append(ring._replace(vertices=ring.vertices[kept], inner=is_hole), labels, conditions)
        for ring in (ring for ring in rings if ring.inner):
            kept = _distinct(ring, f"an opening of {title}")
            self._append(ring._replace(vertices=ring.vertices[kept]), kept, ["free"] * len(kept))

    def _append(self, ring: Ring, labels: Indices, conditions: Sequence[Any]) -> None:
        name, start = (f"hole{self._holes}", 0) if ring.inner else ("outline", self._sides)
        self.rings.append(ring)
        self.titles.append(
            name if ring.inner else f"the piece of the outline from side {start}" if start else "the outline"
        )
        self.names += [f"{name}.{start + label}" for label in labels]
        self.conditions += conditions
        self._holes, self._sides = self._holes + ring.inner, self._sides + (not ring.inner) * (int(labels[-1]) + 1)
        if len(self.names) > MOST_VERTICES or self._holes > MOST_HOLES:
            raise InputError(
                f"the limits are {MOST_VERTICES:,} vertices in all and {MOST_HOLES:,} holes; this plate has more"
            )


def _distinct(ring: Ring, title: str) -> Indices:
    """The vertices at which a side of some length starts."""
    if ring.radii is not None:
        return np.zeros(1, np.intp)
    steps: Array = np.abs(np.roll(ring.vertices, -1, axis=0) - ring.vertices).max(axis=1)
    kept = np.flatnonzero(steps > SAME * np.ptp(ring.vertices, axis=0).max())
    if len(kept) < 3:
        raise InputError(f"{title} needs three different vertices or more; it has {len(kept) or 1}")
    return kept


def _assigned(
    edges: Any, rings: Sequence[Ring], kept: Sequence[Indices], title: str
) -> list[tuple[Indices, list[Any]]]:
    """For each ring, the numbers and conditions of its sides. A list may count the sides of no length, or not."""
    if not isinstance(edges, list | tuple) or len(edges) == 1:
        return [(index, [edges[0] if isinstance(edges, list | tuple) else edges] * len(index)) for index in kept]
    countings = [
        (kept, [int(index[-1]) + 1 for index in kept]),
        (kept, [len(ring.vertices) for ring in rings]),
        (
            kept,
            [
                len(ring.vertices) - (index[-1] < len(ring.vertices) - 1)
                for ring, index in zip(rings, kept, strict=True)
            ],
        ),
        ([np.arange(len(index)) for index in kept], [len(index) for index in kept]),
    ]
    for labels, counts in countings:
        if sum(counts) == len(edges):
            starts = np.cumsum([0, *counts])
            return [(own, [edges[start + i] for i in own]) for own, start in zip(labels, starts, strict=False)]
    count = sum(map(len, kept))
    raise InputError(
        f"{title} has {count} edge{'s' * (count > 1)}, but {len(edges)} edge types; give one for each, or one for all"
    )


def _condition(value: Any, name: str) -> Condition:
    try:
        condition = condition_type(value)() if isinstance(value, str) else value
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not isinstance(condition, Clamped | Navier | Free | Symmetry):
        raise InputError(f"the edge {name} must be clamped, simply supported, symmetric or free")
    return condition


def read_shape(box: Box | None, outline: Any, holes: Any) -> tuple[Shape | None, list[str | os.PathLike[str]]]:
    """Without the edges' data yet, and with the files that it came from."""
    holes = list(holes) if isinstance(holes, list | tuple) else [] if holes is None else [holes]
    if outline is None and not holes:
        return None, []
    from ..shapes.region import Region  # Shapely is imported only for a problem with a shape

    if len(holes) > MOST_HOLES:
        raise InputError(f"there are {len(holes):,} holes; the limit is {MOST_HOLES:,}")
    if (box is None and outline is None) or (box is not None and box.ndim != 2):
        raise InputError("outlines and holes need a 2D domain, and holes an outline or a box with x and y")
    found = _Gathered()
    if outline is not None:
        found.add(as_figure(outline), "the outline")
    for index, hole in enumerate(holes):
        found.add(as_figure(hole), f"hole{index}")
    around = Rectangle(*box.bounds).rings() if outline is None and box is not None else []
    region = Region(around + found.rings, ["the box"] * len(around) + found.titles, bool(around))
    keys = [value if isinstance(value, str) else id(value) for value in found.conditions]
    first = {key: index for index, key in reversed(list(enumerate(keys)))}
    treatments = [
        Treatment(found.names[i], _condition(found.conditions[i], found.names[i]), {}) for i in first.values()
    ]
    places = {key: place for place, key in enumerate(first)}
    return Shape(region, found.names, np.array([places[key] for key in keys]), treatments), found.files
