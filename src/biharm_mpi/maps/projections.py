"""Projections, held as WKT, and the units of coordinates."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.grid import Array
from ..errors import InputError
from .ellipsoid import ellipsoid_of
from .raster import library

_METRES = re.compile(r"(?P<kilo>k|kilo)?(m|meters?|metres?)", re.IGNORECASE)
_NO_UNIT = ("", "1", "none", "unknown")
_UNIT_OF_SIZE = {"1": "m", "1000": "km"}  # WKT gives the size of a unit in metres

_SIZE_OF_GRAD = "0.0157"  # how a grad's size in radians starts; some French systems count in it, and not in degrees

# The longitudes and latitudes of maps that state no system of their own.
WGS84_WKT = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)

MAX_NAME_LENGTH = 80  # characters of a projection's name that a message repeats

# The attributes that may state a projection, with the most trusted first.
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "crs", "epsg_code", "proj4", "proj4text", "proj4_params")
_EPSG_CODE = re.compile(r"(?:\+init=)?(?:epsg:)?(\d{4,6})", re.IGNORECASE)
# A parameter of a PROJ string with its value, unless it is one that names a file.
_PLAIN_PARAMETER = re.compile(r"\+(?!init|\w*grids|file)(\w+)(?:=([-+\w.]+))?")
_NAMES_A_FILE = re.compile(r"grids=(?!@null\s)|PARAMETERFILE|\+init|\+file", re.IGNORECASE)

# PROJ's words for the projections and the parameters of a CF grid mapping.
_CF_PROJECTIONS = {
    "albers_conical_equal_area": "aea",
    "azimuthal_equidistant": "aeqd",
    "lambert_azimuthal_equal_area": "laea",
    "lambert_conformal_conic": "lcc",
    "latitude_longitude": "longlat",
    "mercator": "merc",
    "polar_stereographic": "stere",
    "stereographic": "stere",
    "transverse_mercator": "tmerc",
}
_CF_PARAMETERS = {
    "latitude_of_projection_origin": "lat_0",
    "longitude_of_projection_origin": "lon_0",
    "longitude_of_central_meridian": "lon_0",
    "straight_vertical_longitude_from_pole": "lon_0",
    "scale_factor_at_central_meridian": "k_0",
    "scale_factor_at_projection_origin": "k_0",
    "false_easting": "x_0",
    "false_northing": "y_0",
    "earth_radius": "R",
    "semi_major_axis": "a",
    "semi_minor_axis": "b",
    "inverse_flattening": "rf",
}


class Conversion(NamedTuple):
    """The factor for some coordinates, and the unit that they then have: "m", "degrees", another word, or None."""

    factor: float
    unit: str | None


def read_units(word: object, crs: str | None = None) -> Conversion:
    """Return the conversion for coordinates in the unit that `word` names, or else in the unit of the projection."""
    text = str(word).strip() if word else ""
    if text.lower() in _NO_UNIT and crs is not None:
        text = _unit_of_projection(crs)
    if text.lower() in _NO_UNIT:
        return Conversion(1.0, None)
    if metres := _METRES.fullmatch(text):
        return Conversion(1e3 if metres["kilo"] else 1.0, "m")
    if text.lower().startswith(("deg", "°")):
        return Conversion(1.0, "degrees")
    return Conversion(1.0, text)


def is_geographic(crs: str) -> bool:
    """Return whether a WKT states longitudes and latitudes, alone or together with heights."""
    has_geographic_part = re.search(r"\bGEO(GCS|GCRS|DCRS)\s*\[", crs)
    has_projection = re.search(r"\bPROJ(CS|CRS)\s*\[", crs)
    return bool(has_geographic_part and not has_projection)


def _unit_of_projection(crs: str) -> str:
    """Return the unit of a projection's coordinates, which is the last one in its WKT, or an empty string."""
    units = re.findall(r'UNIT\s*\[\s*"([^"]*)"\s*,\s*([\d.]+)', crs)
    if is_geographic(crs):
        return "grads" if any(size.startswith(_SIZE_OF_GRAD) for _, size in units) else "degrees"
    if not units:
        return ""
    name, size = units[-1]
    size = re.sub(r"\.0*$", "", size)
    return _UNIT_OF_SIZE.get(size, name)


def from_attributes(attributes: Mapping[str, Any], source: str) -> str | None:
    """Return the WKT of the projection that these attributes state, or None if they state none that PROJ knows."""
    texts = [str(attributes[key]).strip() for key in _CRS_ATTRIBUTES if key in attributes]
    for text in texts:
        if is_wkt(text):
            return text

    # Only codes and plain parameters reach PROJ, which would open any file or address that it was given.
    code = _epsg_code(texts)
    parameters = _proj_parameters(texts)
    if parameters is None:
        parameters = _cf_parameters(attributes)
    if code is None and not parameters:
        return None

    rasterio = library("rasterio", f"the projection of {source}")
    try:
        with rasterio.Env():
            if code is not None:
                return rasterio.CRS.from_epsg(code).to_wkt()
            return rasterio.CRS.from_dict(parameters).to_wkt()
    except ValueError:
        return None


def _epsg_code(texts: Sequence[str]) -> int | None:
    for text in texts:
        if code := _EPSG_CODE.fullmatch(text):
            return int(code[1])
    return None


def _proj_parameters(texts: Sequence[str]) -> dict[str, Any] | None:
    """Return the plain parameters of the first PROJ string among the texts. One without a value is a flag."""
    for text in texts:
        if "+proj=" in text:
            return {key: value if value else True for key, value in _PLAIN_PARAMETER.findall(text)}
    return None


def is_wkt(text: str) -> bool:
    """Return whether a text starts as the well-known text of a projection does."""
    return bool(re.match(r"[A-Z_]+\s*\[", text))


def _cf_parameters(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return PROJ's parameters for a CF grid mapping, or none if its projection is not known."""
    projection = _CF_PROJECTIONS.get(str(attributes.get("grid_mapping_name")))
    if projection is None:
        return {}
    stated = {key: np.ravel(attributes[name])[0] for name, key in _CF_PARAMETERS.items() if name in attributes}
    is_conic = projection in ("aea", "lcc")
    parallel_keys = ("lat_1", "lat_2") if is_conic else ("lat_ts",)
    parallels = np.ravel(attributes.get("standard_parallel", []))
    stated.update(zip(parallel_keys, parallels, strict=False))
    numbers = {key: float(value) for key, value in stated.items() if isinstance(value, np.number)}

    parameters: dict[str, Any] = {"proj": projection}
    states_size_of_earth = "R" in numbers or "a" in numbers
    if not states_size_of_earth:
        parameters["datum"] = "WGS84"
    return parameters | numbers


def name_of(crs: str) -> str:
    """Return what messages call a projection: its own name, or else its method."""
    name = re.search(r'"([^"]*)"', crs)
    if name and name[1].lower() not in ("unknown", "unnamed", ""):
        return name[1][:MAX_NAME_LENGTH]
    method = re.search(r'(?:PROJECTION|METHOD)\["([^"]*)"', crs)
    if method:
        return f"an unnamed {method[1][:MAX_NAME_LENGTH]}"
    return "an unnamed projection"


def agree(first: str, second: str, bounds: Sequence[tuple[float, float]], tolerance: float) -> bool:
    """Return whether two projections put the corners of a rectangle at the same places, to within `tolerance`.

    One projection has many spellings, so their texts cannot decide. The bounds and the tolerance are in metres.
    """
    if first == second:
        return True
    purpose = "comparing the maps' projections"
    rasterio = library("rasterio", purpose)
    warp = library("rasterio.warp", purpose)
    corners = np.reshape(np.meshgrid(*bounds), (2, -1))
    try:
        with rasterio.Env():
            first_system = rasterio.CRS.from_wkt(first)
            second_system = rasterio.CRS.from_wkt(second)
            if first_system == second_system:
                return True
            if _NAMES_A_FILE.search(first + second):  # PROJ would open it to transform the corners
                return False
            x, y = corners / read_units(None, first).factor
            transformed = warp.transform(first_system, second_system, x, y)
    except Exception:  # GDAL's errors have no public base class
        return False
    in_metres = np.multiply(transformed, read_units(None, second).factor)
    return bool(np.abs(in_metres - corners).max() <= tolerance)


def to_degrees(crs: str, points: Array) -> Array | None:
    """Return the longitudes and latitudes of points in metres, or None if they cannot be found.

    Both arrays have the coordinates along their last axis. The angles are on the projection's own ellipsoid, so PROJ
    needs no grid of datum shifts.
    """
    if _NAMES_A_FILE.search(crs):
        return None
    try:
        warp = library("rasterio.warp", "the scale of a projection")
    except InputError:
        return None
    rasterio = library("rasterio", "the scale of a projection")
    ellipsoid = ellipsoid_of(crs)
    x, y = points.reshape(-1, 2).T / read_units(None, crs).factor
    try:
        with rasterio.Env():
            geographic = rasterio.CRS.from_dict(proj="longlat", a=ellipsoid.radius, f=ellipsoid.flattening)
            degrees = np.transpose(warp.transform(rasterio.CRS.from_wkt(crs), geographic, x, y))
    except Exception:  # GDAL's errors have no public base class
        return None
    return degrees.reshape(points.shape) if np.isfinite(degrees).all() else None
