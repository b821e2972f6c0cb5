"""From whatever the user passes for a function to `Data`."""

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.functions import ZERO, Constant, Data, Function, symbolic
from ..data.grid import AXES, Box, Face
from ..data.parser import FUNCTIONS, number, parse
from ..data.tables import File, Table
from ..errors import AccuracyWarning, InputError
from ..maps.formats import FileTable, is_labelled, raster_in
from ..maps.map import Map, degrees_message
from ..maps.projections import agree, name_of
from ..maps.raster import Raster
from .loads import Load

Input = float | str | Callable[..., Any] | np.ndarray | File | os.PathLike | Load | Sequence[Any]
"""A number, an expression, a function of the coordinates, values at the nodes, a map, a load, or loads to add."""


def read_parameters(parameters: Mapping[str, float | str] | None) -> dict[str, float]:
    """Named numbers. Each may be an expression in those before it."""
    values: dict[str, float] = {}
    for name, value in (parameters or {}).items():
        if not str(name).isidentifier() or name in (*AXES, "pi", *FUNCTIONS):
            raise InputError(f"{name!r} cannot name a parameter; use a word that is not a coordinate, pi or a function")
        values[name] = number(value, f"the parameter {name}", values)
    return values


@dataclass(frozen=True)
class Reader:
    """Reads inputs in the setting of one problem."""

    box: Box
    parameters: Mapping[str, float]
    files: set[str | os.PathLike[str]] = field(default_factory=set)
    """The files that the inputs so far have named."""
    maps: list[Map] = field(default_factory=list)
    """The maps among them. Of those with one name, as the loads of a time loop, the first and the last are kept."""
    warnings: list[AccuracyWarning] = field(default_factory=list)
    """Doubts about them. Those that depend on the grid are added when the data are sampled."""

    def __call__(self, value: Input | Data, name: str, face: Face | None = None, loads: bool = False) -> Data:
        ndim = self.box.ndim
        if isinstance(value, Load):
            if not loads:
                raise InputError(f"{name} cannot be a point or patch load; only the right-hand side can")
            value.require_inside(self.box)
        if isinstance(value, Data):
            return value
        if isinstance(value, str):
            if re.search(r"\.(npy|csv|txt|dat|h5|hdf5|nc4?|grd|tiff?|asc|xyz)$", value, re.IGNORECASE):
                raise InputError(
                    f'{name} = "{value}" is read as an expression; for a file write {{ file = "{value}" }}'
                )
            return symbolic(parse(value, name, ndim, self.parameters), ndim, name)
        if isinstance(value, File | os.PathLike):
            return self._file(value if isinstance(value, File) else File(value), name, face, loads)
        if (raster := raster_in(value)) is not None:
            return self._map(raster, name, face, is_load=loads)
        if is_labelled(value) and [str(item).lower() for item in getattr(value, "dims", ())][:2] == ["y", "x"]:
            self._warn(
                AccuracyWarning(
                    f"{name} has the dimensions y, x but no coordinates, so its first index is taken as x. "
                    "Give it coordinates, or transpose it",
                    kind="map-axes",
                )
            )
        if callable(value):
            _check_argument_order(value, name)
            return Function(value, name)
        if _is_sum(value):
            assert isinstance(value, Sequence)
            names = [name, *(f"term {place + 1} of {name}" for place in range(1, len(value)))]
            return sum((self(term, each, face, loads) for term, each in zip(value, names, strict=True)), ZERO)
        if isinstance(value, list | tuple) and any(isinstance(term, str) for term in value):
            raise InputError(
                f"{name} is a list with text in it, but a list holds one plain number for each node; to add up its "
                f'terms, write one expression: "{" + ".join(map(str, value))[:200]}"'
            )
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value * 1.0, np.nan)
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(f"the rows of {name} differ in length") from None
        return Table(array, ndim, face, name) if array.ndim else Constant(number(value, name))

    def _file(self, file: File, name: str, face: Face | None, loads: bool) -> Data:
        self.files.add(file.path)
        scale, missing = number(file.scale, f"the scale of {name}", self.parameters), file.missing
        if isinstance(missing, str) and missing.strip().lower() == "nearest":
            missing = "nearest"
        elif missing is not None:
            try:
                missing = number(missing, "missing", self.parameters)
            except InputError:
                raise InputError(f'{name}: missing must be a finite number or "nearest"; got {missing!r}') from None
        if (raster := raster_in(file)) is None:
            return FileTable(file, self.box.ndim, face, name, scale, missing)
        return self._map(raster, name, face, file.axes is not None, scale=scale, missing=missing, is_load=loads)

    def _map(self, raster: Raster, name: str, face: Face | None, has_axes: bool = False, **options: Any) -> Map:
        every = range(self.box.ndim)
        along = tuple(axis for axis in every if face is None or axis != face.axis or len(raster.lines) == len(every))
        if len(raster.lines) != len(along):
            raise InputError(
                f"{name} needs a map with {len(along)} dimension{'s' * (len(along) != 1)}, but {raster.source} has the "
                f"shape {raster.shape}" + ("; select one slice of it" if len(raster.lines) > len(along) else "")
            )
        found = Map(raster, self.box, along, name, warn=self._warn, **options)
        # Values at the nodes may come with any coordinates. Whether these are such depends on the grid.
        found.or_nodal = has_axes or (raster.is_plain and found.objection is not None)
        if found.objection and not found.or_nodal:
            raise InputError(found.objection)
        for doubt in raster.doubts:
            self._warn(AccuracyWarning(f"{name}: {doubt}", kind="map-axes"))
        if raster.units not in (None, "m", "degrees"):
            self._warn(
                AccuracyWarning(
                    f"{name}: the coordinates of {raster.source} are in {raster.units}, and are taken as they stand",
                    kind="map-units",
                )
            )
        self._require_one_projection(found)
        later = [other for other in self.maps if other.name == name][1:]
        self.maps[:] = [*(other for other in self.maps if other not in later), found]
        return found

    def _require_one_projection(self, new: Map) -> None:
        for old in self.maps:
            if new.crs is None or old.crs is None or len(new.lines) != 2:
                continue
            if not agree(old.crs, new.crs, new.bounds, 0.1 * min(np.diff(line).min() for line in new.lines)):
                message = (
                    f"the maps are in different projections: {old.raster.source} for {old.name} is in "
                    f"{name_of(old.crs)}, and {new.raster.source} for {new.name} in {name_of(new.crs)}. Project one "
                    f"like the other: gdalwarp -t_srs PROJECTION -r cubic {new.raster.source} projected.tif"
                )
                if not (old.or_nodal and new.or_nodal):
                    raise InputError(message)
                self._warn(AccuracyWarning(message, kind="map-placement"))

    def _warn(self, warning: AccuracyWarning) -> None:
        if str(warning) not in map(str, self.warnings):
            self.warnings.append(warning)


def default_domain(inputs: Sequence[Any]) -> tuple[Box, tuple[int, ...]] | None:
    """The box and the intervals whose nodes are the samples of the first map among inputs as the user gives them."""
    for value in inputs:
        if _is_sum(value) and (domain := default_domain(value)):
            return domain
        if (raster := raster_in(value)) is not None:
            if raster.units == "degrees":
                raise InputError(degrees_message(raster))
            return Box(*((line[0], line[-1]) for line in raster.lines)), tuple(count - 1 for count in raster.shape)
    return None


def _is_sum(value: object) -> bool:
    """Whether it is a list of terms, and not of values at the nodes."""
    return isinstance(value, list | tuple) and any(
        isinstance(term, Load | File | os.PathLike) or callable(term) or (is_labelled(term) and np.ndim(term) > 1)
        for term in value
    )


def _check_argument_order(function: Callable[..., Any], name: str) -> None:
    try:
        names = [word for word in inspect.signature(function).parameters if word in tuple(AXES)]
    except (TypeError, ValueError):  # a compiled function need not have a signature
        return
    if names != sorted(names):
        raise InputError(
            f"the function for {name} takes ({', '.join(names)}), but is given coordinates in the order x, y, z"
        )
