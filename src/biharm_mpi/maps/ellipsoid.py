"""The figure of the Earth, or of another body whose maps are in degrees."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from ..data.grid import Array

_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_ELLIPSOID_IN_WKT = re.compile(
    rf'(?:SPHEROID|ELLIPSOID)\s*\[\s*"[^"]*"\s*,\s*(?P<radius>{_NUMBER})\s*,\s*(?P<inverse_flattening>{_NUMBER})'
)


class Ellipsoid(NamedTuple):
    """An ellipsoid of revolution. Lengths are in metres, and angles in degrees."""

    radius: float
    """The radius of the equator."""
    flattening: float

    @property
    def eccentricity_squared(self) -> float:
        return self.flattening * (2 - self.flattening)

    def degree_lengths(self, latitude: float) -> Array:
        """Return the lengths of a degree of longitude and of a degree of latitude, at this latitude."""
        angle = math.radians(latitude)
        oblateness_term = 1 - self.eccentricity_squared * math.sin(angle) ** 2
        normal_radius = self.radius / math.sqrt(oblateness_term)
        meridian_radius = normal_radius * (1 - self.eccentricity_squared) / oblateness_term
        return np.radians([normal_radius * math.cos(angle), meridian_radius])

    def in_space(self, longitudes: Array, latitudes: Array) -> Array:
        """Return places on the surface in Cartesian coordinates about the centre, along a new last axis."""
        longitudes = np.radians(longitudes)
        latitudes = np.radians(latitudes)
        normal_radius = self.radius / np.sqrt(1 - self.eccentricity_squared * np.sin(latitudes) ** 2)
        from_axis = normal_radius * np.cos(latitudes)
        above_equator = normal_radius * (1 - self.eccentricity_squared) * np.sin(latitudes)
        return np.stack([from_axis * np.cos(longitudes), from_axis * np.sin(longitudes), above_equator], axis=-1)


WGS84 = Ellipsoid(radius=6378137.0, flattening=1 / 298.257223563)


def ellipsoid_of(crs: str | None) -> Ellipsoid:
    """Return the ellipsoid that a WKT states, or else that of WGS 84."""
    stated = _ELLIPSOID_IN_WKT.search(crs) if crs else None
    if stated is None or float(stated["radius"]) == 0:
        return WGS84
    inverse_flattening = float(stated["inverse_flattening"])
    flattening = 1 / inverse_flattening if inverse_flattening > 1 else 0.0  # A sphere is written with 0.
    return Ellipsoid(float(stated["radius"]), flattening)
