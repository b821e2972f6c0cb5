"""GeoJSON and WKT files, and Shapely's geometries."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import Array
from ..data.text import read_text
from ..errors import InputError

# These limits are well beyond any plate that a grid resolves. They stop a wrong file before it takes minutes to check.
MOST_VERTICES = 100_000
MOST_HOLES = 5000
MOST_BYTES = 1 << 25
MOST_COLLECTIONS = 8
"""The most geometry collections in a WKT file. They can nest, and the parser recurses once for each level."""


def read_drawing(path: str | os.PathLike[str]) -> Any:
    """Return the Shapely geometry in a file. Its content tells the format, and its coordinates are taken as lengths."""
    import shapely

    text = read_text(Path(path), MOST_BYTES).strip()
    try:
        with np.errstate(invalid="ignore"):
            if text.startswith("{"):
                return _from_json(json.loads(text))
            if text.upper().count("GEOMETRYCOLLECTION") > MOST_COLLECTIONS:
                raise ValueError("it has too many collections")
            without_projection = re.sub(r"(?i)^SRID=\d+;", "", text)  # PostGIS writes this prefix
            return shapely.from_wkt(without_projection)
    except (ValueError, TypeError, LookupError, AttributeError, RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is neither GeoJSON nor WKT with polygons: {str(error)[:120]}") from None


def _from_json(item: dict[str, Any]) -> Any:
    """Return the geometry of a GeoJSON object."""
    import shapely.geometry

    if re.search(r"CRS84|EPSG:+4326", str(item.get("crs", ""))):
        raise ValueError("its coordinates are degrees; project it first, as with ogr2ogr -t_srs")
    if item["type"] == "FeatureCollection":
        return shapely.GeometryCollection([_from_json(feature) for feature in item["features"]])
    return shapely.geometry.shape(item)


def rings_of(geometry: Any) -> Iterator[tuple[Array, bool]]:
    """Yield the vertices of each ring, and whether it is an opening. A closed line counts as a polygon."""
    import shapely

    count = shapely.get_num_coordinates(geometry)
    if count > MOST_VERTICES + MOST_HOLES:  # each ring repeats its first vertex
        raise InputError(f"the drawing has {count:,} vertices; the limit is {MOST_VERTICES:,}")
    if count == 0:
        raise InputError("the drawing is empty")
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from rings_of(part)
    elif geometry.geom_type == "Polygon":
        yield shapely.get_coordinates(geometry.exterior), False
        for opening in geometry.interiors:
            yield shapely.get_coordinates(opening), True
    elif geometry.is_closed:
        yield shapely.get_coordinates(geometry), False
    else:
        raise InputError(f"a shape must be a polygon or a closed line, but the drawing has a {geometry.geom_type}")
