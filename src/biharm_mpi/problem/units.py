"""Coordinates that are degrees or km, although nothing says so: the plate is then tiny against its flexural length.

The check needs only the statement, so it comes before any solve. It is not collective.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from ..data.functions import Data, Operation, Pointwise, sources
from ..data.grid import Array, Box, could_be_degrees
from ..errors import AccuracyWarning, InputError
from ..maps.map import Map
from ..maps.plane import LocalPlane
from ..maps.raster import Raster
from .statement import Statement

# Only the lithosphere and thick ice have a flexural length of a kilometre or more. A footing or a slab has a few
# metres, and may well be smaller than that, whereas no problem in a unit of its own has such a length by chance.
GEOPHYSICAL_LENGTH = 1e3
LARGEST_EXTENT = 1e4  # No plane stands for more kilometres than this, so a larger extent is a length in metres.

# These are shares of the flexural length. So small a plate hardly bends at all.
DOUBTFUL_SIZE = 0.1
ABSURD_SIZE = 0.01

SAMPLED_SHARES = (0.25, 0.5, 0.75)  # of the way along the box's diagonal, where the flexural length is taken


def check_unit_of_coordinates(statement: Statement) -> None:
    """Refuse a plate whose coordinates cannot be metres, and warn at once if they hardly can."""
    size = max(high - low for low, high in statement.box.bounds)
    rasters = [item.raster for item in statement.read.maps if not item.placement_error]
    if size > LARGEST_EXTENT or statement.gamma.constant == 0 or _is_unit_certain(statement, rasters):
        return
    if not rasters and not _floats(statement):
        return
    flexural_length = _flexural_length(statement)
    if flexural_length < GEOPHYSICAL_LENGTH or size >= _least_plausible_size(rasters) * flexural_length:
        return

    may_be_degrees = statement.box.ndim == 2 and could_be_degrees(statement.box.bounds)
    message = (
        f"the plate is only {size:.4g} across, but its flexural length (4D/k)^(1/4) is {flexural_length:.0f}, "
        f"so its coordinates look like {'degrees or km' if may_be_degrees else 'km'}. {_cure(rasters, may_be_degrees)}"
    )
    if size < ABSURD_SIZE * flexural_length and _are_files_without_unit(rasters):
        raise InputError(message)
    statement.read.warnings.append(AccuracyWarning(message, kind="unit-of-coordinates"))  # for each solve's report
    warnings.warn(AccuracyWarning(message, kind="unit-of-coordinates"), stacklevel=3)


def _is_unit_certain(statement: Statement, rasters: Sequence[Raster]) -> bool:
    """Return whether the user or a projection tells the domain's unit. Beside a map in km, it may be km by a slip."""
    if statement.read.has_stated_unit or isinstance(statement.plane, LocalPlane):
        return True
    return any(raster.stored_unit == 1 and (raster.is_unit_stated or raster.crs) for raster in rasters)


def _least_plausible_size(rasters: Sequence[Raster]) -> float:
    """Return the share of the flexural length below which to doubt the unit. A map marked as metres is trusted more."""
    is_marked_as_metres = any(raster.units and raster.stored_unit == 1 for raster in rasters)
    return ABSURD_SIZE if is_marked_as_metres else DOUBTFUL_SIZE


def _are_files_without_unit(rasters: Sequence[Raster]) -> bool:
    return bool(rasters) and all(raster.is_file and raster.units is None for raster in rasters)


def _cure(rasters: Sequence[Raster], may_be_degrees: bool) -> str:
    if not rasters:
        return "They are taken as they stand, so give the domain in the unit of the other data"
    raster = rasters[0]
    if raster.stored_unit != 1:
        return f"The kilometres of {raster.source} have become metres, so give the domain in metres too"
    choices = '"degrees", "km" or "m"' if may_be_degrees else '"km" or "m"'
    finding = "does not say" if raster.units is None else f"has them marked as {raster.units}"
    setting = "it coordinates" if raster.is_file else "its coordinates the attribute units"
    return f"{raster.source} {finding}. To settle it, give {setting} = {choices}"


def _floats(statement: Statement) -> bool:
    """Return whether nothing but its foundation holds a plate."""
    if statement.held or (statement.plate is not None and statement.plate.supports):
        return False
    treatments = () if statement.shape is None else statement.shape.treatments
    return not any(treatment.condition.holds_value for treatment in treatments)


def _flexural_length(statement: Statement) -> float:
    """Return the median of (4D/k)^¼ at a few places, or 0 if the data do not tell it without a grid."""
    lengths = []
    for share in SAMPLED_SHARES:
        rigidity = _value_on_diagonal(statement.alpha, statement.box, share)
        foundation = _value_on_diagonal(statement.gamma, statement.box, share)
        if rigidity > 0 and foundation > 0:
            lengths.append((4 * rigidity / foundation) ** 0.25)
    return float(np.median(lengths)) if lengths else 0.0


def _value_on_diagonal(data: Data, box: Box, share: float) -> float:
    """Return the value at a point of the box's diagonal, or NaN if there is none to be had."""
    if not all(isinstance(leaf, Pointwise | Map) for leaf in sources(data)):
        return np.nan
    point = [np.array([low + share * (high - low)]) for low, high in box.bounds]

    def values(data: Data, out: Array | None = None) -> Array:
        if out is None:
            out = np.empty((1,) * box.ndim)
        if isinstance(data, Operation):
            data.operate(values, out)
        elif isinstance(data, Pointwise):
            data.evaluate(np.ix_(*point), out)
        elif isinstance(data, Map):
            data.tabulate(point, out)
        return out

    try:
        with np.errstate(all="ignore"):
            return values(data).item()
    except InputError:  # The solver reports a gap or a faulty function, on all ranks together.
        return np.nan
