"""Where a problem lives: its box, its shape and its faces, from what was given of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..data.grid import AXES, Box, Face, GridSize, read_intervals
from ..errors import InputError
from .boundary import Boundary, Condition, by_face
from .inputs import Reader, default_domain, read_parameters
from .outline import Shape, read_shape


class Domain(NamedTuple):
    """With an outline the box has no conditions. `grid` is the one that was given, or else a map's."""

    read: Reader
    conditions: dict[Face, Condition]
    shape: Shape | None
    grid: GridSize | None


def read_domain(
    box: Box | None,
    boundary: Boundary,
    outline: Any,
    holes: Any,
    grid: GridSize | None,
    parameters: Mapping[str, float | str] | None,
    inputs: Sequence[Any],
) -> Domain:
    """The box defaults to the outline's bounds, or else to the samples of the first map among `inputs`."""
    if not isinstance(box, Box | None):
        raise InputError(
            f"box must be a Box, such as Box(x=(0, 1), y=(0, 1)); got {box!r:.80}. A shape goes in outline="
        )
    if outline is not None and boundary != "clamped":
        raise InputError("an outline takes the place of the boundary: give its conditions as its edges")
    values = read_parameters(parameters)
    mapped = default_domain(inputs) if box is None and outline is None else None
    if mapped is not None:
        box, grid = mapped[0], mapped[1] if grid is None else grid
    shape, files = read_shape(box, outline, holes)
    if shape is not None:
        box = _around(shape, box)
    if box is None:
        raise InputError(
            "the domain is not given: it needs a box with x, or an outline, or a map. A file is a map only if it is "
            "NetCDF with a coordinate variable for each axis, GeoTIFF, ESRI ASCII, or columns x y z"
        )
    read = Reader(box, values, set(files))
    conditions = by_face(boundary, box.ndim) if outline is None else {}
    return Domain(read, conditions, shape and shape.with_data(read), grid)


def _around(shape: Shape, box: Box | None) -> Box:
    region = shape.region
    for name, (low, high), (start, stop) in zip(AXES, region.bounds, box.bounds if box else (), strict=False):
        if low < start - 100 * region.hair or high > stop + 100 * region.hair:
            raise InputError(
                f"the outline has {name} in [{low:.10g}, {high:.10g}], beyond the domain's "
                f"[{start:.10g}, {stop:.10g}]; leave x and y out, and the outline gives them"
            )
    return box or Box(*region.bounds)


def own_grid(domain: Domain) -> tuple[int, ...] | None:
    """Once all inputs are read. Without a grid, the cells are as wide as the load's map's, or the first map's."""
    box, maps = domain.read.box, [item for item in domain.read.maps if len(item.lines) == domain.read.box.ndim]
    if domain.grid is not None or not maps:
        return None if domain.grid is None else read_intervals(domain.grid, box.ndim)
    lines = max(maps, key=lambda item: item.is_load).lines
    if any(item.objection for item in maps):
        return tuple(len(line) - 1 for line in lines)
    shares = [(high - low) / (line[-1] - line[0]) for (low, high), line in zip(box.bounds, lines, strict=True)]
    return tuple(max(4, round(share * (len(line) - 1))) for share, line in zip(shares, lines, strict=True))
