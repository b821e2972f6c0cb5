"""Where a problem lives: its box, its shape and its faces, from what was given of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..data.grid import AXES, Box, Face, GridSize, read_intervals, shown_coordinate
from ..errors import InputError
from ..maps.formats import explain_plain_file
from ..maps.map import Map
from ..shapes.figures import stated_unit
from .boundary import Boundary, Condition, conditions_by_face
from .geography import find_geography
from .inputs import Reader, default_domain, given_files, given_maps, read_parameters
from .outline import Shape, list_of_holes, read_shape

LEAST_MAP_INTERVALS = 4
"""A grid that is taken from a map has at least so many intervals, however few of its cells the box covers."""


class Domain(NamedTuple):
    """The place of a problem, and the reader for the rest of its inputs."""

    read: Reader
    conditions: dict[Face, Condition]
    """The condition on each face of the box. It is empty if there is an outline."""
    shape: Shape | None
    grid: GridSize | None
    """The grid that was given, or else that of the map which gave the box."""

    @property
    def box(self) -> Box:
        return self.read.box


def read_domain(
    box: Box | None,
    boundary: Boundary,
    outline: Any,
    holes: Any,
    grid: GridSize | None,
    parameters: Mapping[str, float | str] | None,
    inputs: Sequence[Any],
) -> Domain:
    """Return the domain that the arguments of a `Problem` or a `Plate` describe.

    The box defaults to the outline's bounds, or else to the samples of the first map among `inputs`. The arguments
    are in the user's coordinates, and the domain is on the problem's plane.
    """
    if not isinstance(box, Box | None):
        raise InputError(
            f"box must be a Box, such as Box(x=(0, 1), y=(0, 1)); got {box!r:.80}. A shape goes in outline="
        )
    if outline is not None and boundary != "clamped":
        raise InputError("an outline takes the place of the boundary: give its conditions as its edges")
    parameter_values = read_parameters(parameters)

    maps = given_maps(inputs)
    holes = list_of_holes(holes)
    plane, warnings = find_geography(box, outline, holes, maps)
    if box is None and outline is None:
        from_map = default_domain(maps)
        if from_map is not None:
            box, map_intervals = from_map
            if grid is None:
                grid = map_intervals

    if box is not None:
        box = plane.place_box(box)
    with plane.in_messages():
        shape, drawing_files = read_shape(box, outline, holes, plane)
        if shape is not None:
            box = _box_around(shape, box)
    if box is None:
        raise InputError(_why_no_domain(inputs))

    read = Reader(
        box,
        parameter_values,
        set(drawing_files),
        warnings=list(warnings),
        plane=plane,
        opened=maps,
        has_stated_unit=any(stated_unit(figure) for figure in [outline, *holes]),
    )
    conditions = conditions_by_face(boundary, box.ndim) if outline is None else {}
    if shape is not None:
        shape = shape.with_data(read)
    return Domain(read, conditions, shape, grid)


def _why_no_domain(inputs: Sequence[Any]) -> str:
    """Return the message for a problem without a box, an outline or a map. A file that cannot be read raises."""
    explanations = [explain_plain_file(file) for file in given_files(inputs)]
    if not explanations:
        return "the domain is not given: it needs a box with x, or an outline, or a map"
    return f"{explanations[0]}. Or give the domain, to take the file as values at the nodes"


def _box_around(shape: Shape, box: Box | None) -> Box:
    """Return the given box, which must contain the shape, or else the shape's bounding box."""
    region = shape.region
    if box is None:
        return Box(*region.bounds)
    tolerance = region.contact_distance
    for axis, ((low, high), (start, stop)) in enumerate(zip(region.bounds, box.bounds, strict=True)):
        if low < start - tolerance or high > stop + tolerance:
            low, high, start, stop = (shown_coordinate(axis, end) for end in (low, high, start, stop))
            raise InputError(
                f"the outline has {AXES[axis]} in [{low:.10g}, {high:.10g}], beyond the domain's "
                f"[{start:.10g}, {stop:.10g}]; leave x and y out, and the outline gives them"
            )
    return box


def default_intervals(domain: Domain) -> tuple[int, ...] | None:
    """Return the problem's own grid, if it has one. All of its inputs must have been read.

    If no grid was given, the cells are as wide as those of the load's map, or else of the first map.
    """
    box = domain.box
    if domain.grid is not None:
        return read_intervals(domain.grid, box.ndim)
    maps = [item for item in domain.read.maps if len(item.lines) == box.ndim]
    if not maps:
        return None
    leading_map = next((item for item in maps if item.is_load), maps[0])
    if any(item.placement_error for item in maps):
        # A map that its coordinates cannot place is usable only as values at the nodes.
        return tuple(len(line) - 1 for line in leading_map.lines)
    return _intervals_like(leading_map, box)


def _intervals_like(source: Map, box: Box) -> tuple[int, ...]:
    """Return the intervals that divide the box into cells as wide as a map's."""
    intervals = []
    for (low, high), line in zip(box.bounds, source.lines, strict=True):
        covered_fraction = (high - low) / (line[-1] - line[0])
        covered_cells = round(covered_fraction * (len(line) - 1))
        intervals.append(max(LEAST_MAP_INTERVALS, covered_cells))
    return tuple(intervals)
