"""Projections, held as WKT, and the units of coordinates."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .raster import library

_METRES = re.compile(r"(?P<kilo>k|kilo)?(m|meters?|metres?)", re.IGNORECASE)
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


def read_units(word: object, crs: str | None = None) -> tuple[float, str | None]:
    """The factor for coordinates in this unit, or else in the projection's, and the unit that they then have."""
    text = str(word or "").strip()
    if text.lower() in ("", "1", "none", "unknown") and crs is not None:
        if re.match(r"\s*GEO(GCS|GCRS|DCRS)", crs):
            return 1.0, "degrees"
        found = re.findall(r'UNIT\s*\[\s*"([^"]*)"\s*,\s*([\d.]+)', crs)
        name, size = found[-1] if found else ("", "")
        text = {"1": "m", "1000": "km"}.get(re.sub(r"\.0*$", "", size), name)
    if metres := _METRES.fullmatch(text):
        return 1e3 if metres["kilo"] else 1.0, "m"
    if text.lower().startswith(("deg", "°")):
        return 1.0, "degrees"
    return 1.0, None if text.lower() in ("", "1", "none", "unknown") else text


def from_attributes(attributes: Mapping[str, Any], source: str) -> str | None:
    """The projection that a CF grid mapping states."""
    keys = ("crs_wkt", "spatial_ref", "esri_pe_string", "crs", "epsg_code", "proj4", "proj4text", "proj4_params")
    texts = [str(attributes[key]).strip() for key in keys if key in attributes]
    if wkt := next((text for text in texts if is_wkt(text)), None):
        return wkt
    # Only codes and plain parameters reach PROJ, which would open any file or address that it was given.
    codes = [found[1] for text in texts if (found := re.fullmatch(r"(?i)(?:\+init=)?(?:epsg:)?(\d{4,6})", text))]
    words = [re.findall(r"\+(?!init|\w*grids|file)(\w+)(?:=([-+\w.]+))?", text) for text in texts if "+proj=" in text]
    parameters = {key: value or True for key, value in words[0]} if words else _cf_parameters(attributes)
    if not codes and not parameters:
        return None
    rasterio = library("rasterio", f"the projection of {source}")
    try:
        with rasterio.Env():
            return (rasterio.CRS.from_epsg(int(codes[0])) if codes else rasterio.CRS.from_dict(parameters)).to_wkt()
    except ValueError:
        return None


def is_wkt(text: str) -> bool:
    return bool(re.match(r"[A-Z_]+\s*\[", text))


def _cf_parameters(attributes: Mapping[str, Any]) -> dict[str, Any]:
    kind = _CF_PROJECTIONS.get(str(attributes.get("grid_mapping_name")))
    if kind is None:
        return {}
    found = {short: np.ravel(attributes[name])[0] for name, short in _CF_PARAMETERS.items() if name in attributes}
    names = ("lat_1", "lat_2") if kind in ("aea", "lcc") else ("lat_ts",)
    found |= dict(zip(names, np.ravel(attributes.get("standard_parallel", [])), strict=False))
    numbers = {key: float(value) for key, value in found.items() if isinstance(value, np.number)}
    return {"proj": kind, **({} if {"R", "a"} & numbers.keys() else {"datum": "WGS84"}), **numbers}


def name_of(crs: str) -> str:
    name = re.search(r'"([^"]*)"', crs)
    if name and name[1].lower() not in ("unknown", "unnamed", ""):
        return name[1][:80]
    method = re.search(r'(?:PROJECTION|METHOD)\["([^"]*)"', crs)
    return f"an unnamed {method[1][:80] if method else 'projection'}"


def agree(first: str, second: str, bounds: Sequence[tuple[float, float]], tolerance: float) -> bool:
    """Whether both put the corners of a rectangle, in metres, at the same places: one projection has many spellings."""
    if first == second:
        return True
    rasterio, warp = (library(name, "comparing the maps' projections") for name in ("rasterio", "rasterio.warp"))
    corners = np.reshape(np.meshgrid(*bounds), (2, -1))
    try:
        with rasterio.Env():
            systems = [rasterio.CRS.from_wkt(text) for text in (first, second)]
            if systems[0] == systems[1]:
                return True
            if re.search(r"(?i)grids=(?!@null\s)|PARAMETERFILE|\+init|\+file", first + second):  # these name files
                return False
            moved = warp.transform(*systems, *(corners / read_units(None, first)[0]))
    except Exception:  # GDAL's errors have no public base class
        return False
    return bool(np.abs(np.multiply(moved, read_units(None, second)[0]) - corners).max() <= tolerance)
