"""From whatever the user passes for a function to `Data`."""

import inspect
import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeGuard

import numpy as np

from ..data.functions import ZERO, Constant, Data, Function, symbolic
from ..data.grid import AXES, Box, Face, could_be_degrees
from ..data.parser import FUNCTIONS, number, parse
from ..data.tables import File, Table
from ..errors import AccuracyWarning, InputError
from ..maps.degrees import mixed_units_message, on_plane
from ..maps.distortion import projection_warning
from ..maps.formats import FileTable, is_labelled
from ..maps.map import Map
from ..maps.plane import LENGTHS, LocalPlane, Plane
from ..maps.projections import agree, name_of
from ..maps.raster import Raster
from .given_maps import GivenMap, open_map
from .loads import Load
from .places import place_expression, place_function, place_item

Input = float | str | Callable[..., Any] | np.ndarray | File | os.PathLike | Load | Sequence[Any]
"""A number, an expression, a function of the coordinates, values at the nodes, a map, a load, or loads to add."""

PROJECTION_TOLERANCE = 0.1
"""Two projections count as one if they agree to this fraction of a cell, a shift that a map hardly resolves."""

_DATA_FILE_ENDING = re.compile(r"\.(npy|csv|txt|dat|h5|hdf5|nc4?|grd|tiff?|asc|xyz)$", re.IGNORECASE)


def read_parameters(parameters: Mapping[str, float | str] | None) -> dict[str, float]:
    """Return the value of each named number. Each may be an expression in those before it."""
    values: dict[str, float] = {}
    if not parameters:
        return values
    for name, value in parameters.items():
        if not str(name).isidentifier() or name in (*AXES, "pi", *FUNCTIONS):
            raise InputError(f"{name!r} cannot name a parameter; use a word that is not a coordinate, pi or a function")
        values[name] = number(value, f"the parameter {name}", values)
    return values


@dataclass(frozen=True)
class Reader:
    """The reader of one problem's inputs, which remembers their files, maps and warnings. It is not collective."""

    box: Box
    parameters: Mapping[str, float]
    files: set[str | os.PathLike[str]] = field(default_factory=set)
    """The files that the inputs so far have named."""
    maps: list[Map] = field(default_factory=list)
    """The maps among the inputs. Of those with one name, as the loads of a time loop, the first and last are kept."""
    warnings: list[AccuracyWarning] = field(default_factory=list)
    """The warnings about the inputs. Those that depend on the grid are added when the data are sampled."""
    plane: Plane = LENGTHS
    """The plane that `box` lies on. The reader puts each input on it, from the coordinates that the user stated."""
    opened: list[GivenMap] = field(default_factory=list)
    """The maps that were opened to find the domain, and have not been read since."""
    has_stated_unit: bool = False
    """Whether the user stated the unit of an outline or a hole."""

    def __call__(self, value: Input | Data, name: str, face: Face | None = None, loads: bool = False) -> Data:
        """Return an input as data on the box, or on `face` if that is given.

        `name` stands for the input in messages. `loads` says that it is a right-hand side, which may hold point, line
        and patch loads.
        """
        with self.plane.in_messages():
            return self._read(value, name, face, loads)

    def _read(self, value: Input | Data, name: str, face: Face | None, loads: bool) -> Data:
        if isinstance(value, Load):
            if not loads:
                raise InputError(f"{name} cannot be a point, line or patch load; only the right-hand side can")
            value = place_item(value, self.plane)
            value.require_inside(self.box)
        if isinstance(value, Data):
            return value
        if isinstance(value, str):
            return self._read_expression(value, name)
        if isinstance(value, File):
            return self._read_file(value, name, face, loads)
        if isinstance(value, os.PathLike):
            return self._read_file(File(value), name, face, loads)
        given = self._open_map(value)
        if given is not None:
            return self._read_map(given, name, face, loads)
        self._warn_if_transposed(value, name)
        if callable(value):
            _check_argument_order(value, name)
            return Function(place_function(value, self.plane), name)
        if _is_sum(value):
            return self._read_sum(value, name, face, loads)
        return self._read_numbers(value, name, face)

    def _read_expression(self, text: str, name: str) -> Data:
        if _DATA_FILE_ENDING.search(text):
            raise InputError(f'{name} = "{text}" is read as an expression; for a file write {{ file = "{text}" }}')
        expression = parse(text, name, self.box.ndim, self.parameters)
        return symbolic(place_expression(expression, self.plane), self.box.ndim, name)

    def _read_sum(self, terms: Sequence[Any], name: str, face: Face | None, loads: bool) -> Data:
        total = ZERO
        for place, term in enumerate(terms, start=1):
            term_name = name if place == 1 else f"term {place} of {name}"
            total = total + self(term, term_name, face, loads)
        return total

    def _read_numbers(self, value: Any, name: str, face: Face | None) -> Data:
        """Read a single number, or an array of values at the nodes."""
        if isinstance(value, list | tuple) and any(isinstance(term, str) for term in value):
            as_one_expression = " + ".join(map(str, value))
            raise InputError(
                f"{name} is a list with text in it, but a list holds one plain number for each node; to add up its "
                f'terms, write one expression: "{as_one_expression[:200]}"'
            )
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value * 1.0, np.nan)  # the product makes floats of integers, which have no NaN
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(f"the rows of {name} differ in length") from None
        if array.ndim == 0:
            return Constant(number(value, name))
        return Table(array, self.box.ndim, face, name)

    def _read_file(self, file: File, name: str, face: Face | None, is_load: bool) -> Data:
        """Read a file as a map if it has coordinates, and otherwise as values at the nodes."""
        self.files.add(file.path)
        scale = number(file.scale, f"the scale of {name}", self.parameters)
        missing = self._read_missing(file.missing, name)
        given = self._open_map(file)
        if given is not None:
            return self._read_map(given, name, face, is_load, scale=scale, missing=missing)
        if file.coordinates is not None and os.path.isfile(file.path):
            raise InputError(f"{name}: coordinates is the unit of a map's coordinates, but {file.path} has none")
        return FileTable(file, self.box.ndim, face, name, scale, missing)

    def _open_map(self, value: Any) -> GivenMap | None:
        """Return an input as a map if it is one. One that has just been opened is not opened again."""
        for index, given in enumerate(self.opened):
            if given.value is value:
                return self.opened.pop(index)
        return open_map(value)

    def _read_missing(self, missing: float | str | None, name: str) -> float | str | None:
        """Return what fills the gaps in a file: a number, "nearest", or None if gaps are refused."""
        if missing is None:
            return None
        if isinstance(missing, str) and missing.strip().lower() == "nearest":
            return "nearest"
        try:
            return number(missing, "missing", self.parameters)
        except InputError:
            raise InputError(f'{name}: missing must be a finite number or "nearest"; got {missing!r}') from None

    def _read_map(
        self,
        given: GivenMap,
        name: str,
        face: Face | None,
        is_load: bool,
        *,
        scale: float = 1.0,
        missing: float | str | None = None,
    ) -> Map:
        """Place a map on the box."""
        raster = given.raster
        axes = self._axes_of_map(raster, name, face)
        unit_conflict = self._unit_conflict(raster)
        if isinstance(self.plane, LocalPlane) and unit_conflict is None:
            raster = on_plane(raster, self.plane, axes)
        new = Map(raster, self.box, axes, name, scale=scale, missing=missing, is_load=is_load, warn=self._warn)
        new.unit_conflict = unit_conflict
        # Values at the nodes may come with any coordinates. Whether these are such depends on the grid.
        new.may_be_nodal = given.has_axes or (raster.may_be_array and new.placement_error is not None)
        if new.placement_error and not new.may_be_nodal:
            raise InputError(new.placement_error)

        for message in raster.axis_warnings:
            self._warn(AccuracyWarning(f"{name}: {message}", kind="map-axes"))
        if raster.units not in (None, "m", "degrees"):
            message = f"{name}: the coordinates of {raster.source} are in {raster.units}, and are taken as they stand"
            self._warn(AccuracyWarning(message, kind="map-units"))
        if not isinstance(self.plane, LocalPlane):
            self._require_one_projection(new)
            self._warn_if_out_of_scale(new)
        self._remember(new)
        return new

    def _unit_conflict(self, raster: Raster) -> str | None:
        """Say why a raster's unit does not suit the problem, if so. One without a unit has that of the domain."""
        if not isinstance(self.plane, LocalPlane):
            return mixed_units_message(raster.source, "the problem") if raster.units == "degrees" else None
        is_too_large = len(raster.lines) == 2 and not could_be_degrees(raster.bounds)
        if raster.units == "degrees" or (raster.units is None and not is_too_large):
            return None
        return mixed_units_message("the problem", raster.source)

    def _warn_if_out_of_scale(self, new: Map) -> None:
        """Warn if a map's projection distorts the domain. All maps share one, so only the first is looked at."""
        if len(new.lines) != 2 or new.placement_error:
            return
        if any(old.crs is not None and not old.placement_error for old in self.maps):
            return
        warning = projection_warning(new.raster, new.bounds)
        if warning is not None:
            self._warn(warning)

    def _axes_of_map(self, raster: Raster, name: str, face: Face | None) -> tuple[int, ...]:
        """Return the box's axis for each of a raster's. The map for a face may cover the box, or that face alone."""
        raster_ndim = len(raster.lines)
        axes = list(range(self.box.ndim))
        if face is not None and raster_ndim != self.box.ndim:
            axes.remove(face.axis)
        if raster_ndim != len(axes):
            noun = "dimension" if len(axes) == 1 else "dimensions"
            message = f"{name} needs a map with {len(axes)} {noun}, but {raster.source} has the shape {raster.shape}"
            if raster_ndim > len(axes):
                message += "; select one slice of it"
            raise InputError(message)
        return tuple(axes)

    def _require_one_projection(self, new: Map) -> None:
        """Refuse a map whose projection differs from an earlier one's. If both may be nodal values, only warn."""
        for old in self.maps:
            if new.crs is None or old.crs is None or len(new.lines) != 2:
                continue
            narrowest_cell = min(np.diff(line).min() for line in new.lines)
            if agree(old.crs, new.crs, new.bounds, PROJECTION_TOLERANCE * narrowest_cell):
                continue
            message = (
                f"the maps are in different projections: {old.raster.source} for {old.name} is in "
                f"{name_of(old.crs)}, and {new.raster.source} for {new.name} in {name_of(new.crs)}. Project one "
                f"like the other: gdalwarp -t_srs PROJECTION -r cubic {shlex.quote(new.raster.source)} projected.tif"
            )
            if not (old.may_be_nodal and new.may_be_nodal):
                raise InputError(message)
            self._warn(AccuracyWarning(message, kind="map-placement"))

    def _remember(self, new: Map) -> None:
        """Add a map to `maps`, and drop all but the first of the earlier ones with its name."""
        namesakes = [old for old in self.maps if old.name == new.name]
        for superseded in namesakes[1:]:
            self.maps.remove(superseded)
        self.maps.append(new)

    def _warn_if_transposed(self, value: object, name: str) -> None:
        """Warn of a labelled array without coordinates whose dimensions are named y, x."""
        if not is_labelled(value):
            return
        dimensions = [str(dimension).lower() for dimension in getattr(value, "dims", ())]
        if dimensions[:2] == ["y", "x"]:
            message = (
                f"{name} has the dimensions y, x but no coordinates, so its first index is taken as x. "
                "Give it coordinates, or transpose it"
            )
            self._warn(AccuracyWarning(message, kind="map-axes"))

    def _warn(self, warning: AccuracyWarning) -> None:
        """Keep a warning, unless it repeats an earlier one."""
        if all(str(earlier) != str(warning) for earlier in self.warnings):
            self.warnings.append(warning)


def given_maps(inputs: Sequence[Any]) -> list[GivenMap]:
    """Return the maps among the user's inputs, also those in a list of terms or in a table of components."""
    maps = []
    for value in inputs:
        if isinstance(value, GivenMap):
            maps.append(value)
        elif isinstance(value, Mapping):
            maps += given_maps(list(value.values()))
        elif _is_sum(value):
            maps += given_maps(value)
        elif given := open_map(value):
            maps.append(given)
    return maps


def given_files(inputs: Sequence[Any]) -> list[File]:
    """Return the files among the user's inputs, also those in a list of terms or in a table of components."""
    files = []
    for value in inputs:
        if isinstance(value, File):
            files.append(value)
        elif isinstance(value, os.PathLike):
            files.append(File(value))
        elif isinstance(value, Mapping):
            files += given_files(list(value.values()))
        elif _is_sum(value):
            files += given_files(value)
    return files


def default_domain(inputs: Sequence[Any]) -> tuple[Box, tuple[int, ...]] | None:
    """Return the box and the intervals whose nodes are the samples of the first map, or None if there is no map.

    The inputs are as the user gave them, or are maps that have been opened. The box is in the map's coordinates.
    """
    maps = given_maps(inputs)
    if not maps:
        return None
    raster = maps[0].raster
    return Box(*raster.bounds), tuple(count - 1 for count in raster.shape)


def _is_sum(value: object) -> TypeGuard[Sequence[Any]]:
    """Return whether an input is a list of terms to add, and not a list of values at the nodes."""
    return isinstance(value, list | tuple) and any(_is_term(item) for item in value)


def _is_term(item: Any) -> bool:
    """Return whether an item of a list can be neither a value at a node nor a row of such values."""
    if isinstance(item, Load | File | os.PathLike) or callable(item):
        return True
    return is_labelled(item) and np.ndim(item) > 1


def _check_argument_order(function: Callable[..., Any], name: str) -> None:
    """Refuse a function such as `lambda y, x: …`, whose arguments would be swapped without notice."""
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):  # a compiled function need not have a signature
        return
    coordinates = [argument for argument in arguments if argument in tuple(AXES)]
    if coordinates != sorted(coordinates):
        raise InputError(
            f"the function for {name} takes ({', '.join(coordinates)}), but is given coordinates in the order x, y, z"
        )
