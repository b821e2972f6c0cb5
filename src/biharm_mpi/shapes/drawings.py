"""GeoJSON and WKT files, and Shapely's geometries."""

from __future__ import annotations

import json
import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import Array, could_be_degrees
from ..data.text import read_text
from ..errors import InputError

# These limits are well beyond any plate that a grid resolves. They stop a wrong file before it takes minutes to check.
MOST_VERTICES = 100_000
MOST_HOLES = 5000
MOST_BYTES = 1 << 25
MOST_BRACKETS = 2 * MOST_VERTICES  # in GeoJSON, where each ring and each feature adds a few to those of the vertices
MOST_COLLECTIONS = 8
"""The most geometry collections in a WKT file. They can nest, and the parser recurses once for each level."""

# A building or a field in degrees is a speck, far from the origin. A plate in lengths is drawn near its origin, or
# has the large coordinates of a map projection.
LARGEST_SPECK = 0.1  # degrees, which is about 10 km
LEAST_REMOTENESS = 200  # sizes of the drawing between it and the origin

_DEGREES_BY_NAME = re.compile(r"CRS84|(?:EPSG:+|SRID=)4326", re.IGNORECASE)


class Drawing(NamedTuple):
    """The content of a file."""

    geometry: Any
    system: str
    """What the file says of its coordinates, which may be nothing."""


def read_drawing(path: str | os.PathLike[str], is_unit_known: bool = False) -> Any:
    """Return the Shapely geometry in a file. Unless its unit is known, it is refused if it seems to be in degrees."""
    drawing = _parse(path)
    _check_vertex_count(drawing.geometry)
    if is_unit_known:
        return drawing.geometry
    if _DEGREES_BY_NAME.search(drawing.system):
        finding = "are degrees"
    elif _is_remote_speck(drawing.geometry):
        finding = "look like degrees of longitude and latitude, since it is tiny and far from the origin"
    else:
        return drawing.geometry
    command = shlex.join(["ogr2ogr", "-t_srs", "PROJECTION", "projected.geojson", str(path)])
    raise InputError(
        f'{path}: its coordinates {finding}. Give it coordinates = "degrees", or "m" if they are lengths after all. '
        f"Or project it first: {command}"
    )


def _is_remote_speck(geometry: Any) -> bool:
    import shapely

    parts = [part for part in _parts_of(geometry) if _encloses_area(part)]
    if not parts:
        return False
    west, south, east, north = shapely.total_bounds(parts)
    size = max(east - west, north - south)
    is_remote = max(abs(west), abs(south)) > LEAST_REMOTENESS * size
    return is_remote and 0 < size < LARGEST_SPECK and could_be_degrees([(west, east), (south, north)])


def _parse(path: str | os.PathLike[str]) -> Drawing:
    """Read a file, whose content tells its format."""
    import shapely

    text = read_text(Path(path), MOST_BYTES).strip()
    _check_size(path, text)
    try:
        with np.errstate(invalid="ignore"):
            if text.startswith("{"):
                content = json.loads(text)
                return Drawing(_from_json(content), system=str(content.get("crs", "")))
            if text.upper().count("GEOMETRYCOLLECTION") > MOST_COLLECTIONS:
                raise ValueError("it has too many collections")
            prefix = re.match(r"(?i)SRID=\d+;", text)  # PostGIS writes this
            system = prefix[0] if prefix else ""
            return Drawing(shapely.from_wkt(text.removeprefix(system)), system)
    except (ValueError, TypeError, LookupError, AttributeError, RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is neither GeoJSON nor WKT with polygons: {str(error)[:120]}") from None


def _check_size(path: str | os.PathLike[str], text: str) -> None:
    """Refuse far too many vertices or pieces before any is made. Each takes a bracket in JSON, and a comma in WKT."""
    if text.startswith("{"):
        is_too_large = text.count("[") + text.count("{") > MOST_BRACKETS
    else:
        is_too_large = text.count(",") > MOST_VERTICES + MOST_HOLES
    if is_too_large:
        raise InputError(
            f"{path} has too many vertices or pieces; the limit is {MOST_VERTICES:,} vertices. "
            "Keep only the plate's outline in it, or simplify it"
        )


def _from_json(item: dict[str, Any]) -> Any:
    """Return the geometry of a GeoJSON object."""
    import shapely.geometry

    if item["type"] == "FeatureCollection":
        located = [feature for feature in item["features"] if feature.get("geometry", feature) is not None]
        return shapely.GeometryCollection([_from_json(feature) for feature in located])
    return shapely.geometry.shape(item)


def rings_of(geometry: Any) -> Iterator[tuple[Array, bool]]:
    """Yield the vertices of each ring, and whether it is an opening.

    A closed line counts as a polygon. Points and open lines beside the polygons are passed over.
    """
    import shapely

    _check_vertex_count(geometry)
    parts = _parts_of(geometry)
    areas = [part for part in parts if _encloses_area(part)]
    if not areas:
        raise InputError(f"a shape must be a polygon or a closed line, but the drawing has a {parts[0].geom_type}")
    for area in areas:
        if area.geom_type == "Polygon":
            yield shapely.get_coordinates(area.exterior), False
            for opening in area.interiors:
                yield shapely.get_coordinates(opening), True
        else:
            yield shapely.get_coordinates(area), False


def _check_vertex_count(geometry: Any) -> None:
    import shapely

    count = shapely.get_num_coordinates(geometry)
    if count > MOST_VERTICES + MOST_HOLES:  # each ring repeats its first vertex
        raise InputError(f"the drawing has {count:,} vertices; the limit is {MOST_VERTICES:,}")
    if count == 0:
        raise InputError("the drawing is empty")


def _parts_of(geometry: Any) -> list[Any]:
    """Return the points, lines and polygons of a geometry that are not empty, however its collections are nested."""
    if hasattr(geometry, "geoms"):
        return [part for member in geometry.geoms for part in _parts_of(member)]
    return [] if geometry.is_empty else [geometry]


def _encloses_area(part: Any) -> bool:
    return part.geom_type == "Polygon" or (part.geom_type != "Point" and part.is_closed)
