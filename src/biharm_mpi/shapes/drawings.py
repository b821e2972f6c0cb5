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

MOST_VERTICES = 100_000
MOST_HOLES = 5000
MOST_BYTES = 1 << 25
DEEPEST = 8  # collections within collections


def read_drawing(path: str | os.PathLike[str]) -> Any:
    """A file is known by its content. Its coordinates are taken as lengths."""
    import shapely

    text = read_text(Path(path), MOST_BYTES).strip()
    try:
        with np.errstate(invalid="ignore"):
            if text.startswith("{"):
                return _from_json(json.loads(text))
            if text.upper().count("GEOMETRYCOLLECTION") > DEEPEST:
                raise ValueError("it has too many collections")
            return shapely.from_wkt(re.sub(r"(?i)^SRID=\d+;", "", text))
    except (ValueError, TypeError, LookupError, AttributeError, RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is neither GeoJSON nor WKT with polygons: {str(error)[:120]}") from None


def _from_json(item: dict[str, Any]) -> Any:
    import shapely.geometry

    if re.search(r"CRS84|EPSG:+4326", str(item.get("crs", ""))):
        raise ValueError("its coordinates are degrees; project it first, as with ogr2ogr -t_srs")
    if item["type"] == "FeatureCollection":
        return shapely.GeometryCollection([_from_json(feature) for feature in item["features"]])
    return shapely.geometry.shape(item)


def rings_of(geometry: Any) -> Iterator[tuple[Array, bool]]:
    """The vertices of each ring, and whether it is an opening. A closed line counts as a polygon."""
    import shapely

    if (count := shapely.get_num_coordinates(geometry)) > MOST_VERTICES + MOST_HOLES:
        raise InputError(f"the drawing has {count:,} vertices; the limit is {MOST_VERTICES:,}")
    if not count:
        raise InputError("the drawing is empty")
    if hasattr(geometry, "geoms"):
        yield from (ring for part in geometry.geoms for ring in rings_of(part))
    elif geometry.geom_type == "Polygon":
        yield shapely.get_coordinates(geometry.exterior), False
        yield from ((shapely.get_coordinates(ring), True) for ring in geometry.interiors)
    elif geometry.is_closed:
        yield shapely.get_coordinates(geometry), False
    else:
        raise InputError(f"a shape must be a polygon or a closed line, but the drawing has a {geometry.geom_type}")
