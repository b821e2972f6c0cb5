"""One slice of a file that has further axes, such as time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..data.parser import number
from ..data.tables import File
from ..errors import InputError, unknown

_NAME_OF_TIME = re.compile(r"t|(\w+_)?time(_\w+|s|step)?|step|date|year|month|day|age|epoch", re.IGNORECASE)


def selected_indices(file: File, lengths: Mapping[str, int]) -> dict[str, int]:
    """Return the index that `select` gives along each axis that it names. `lengths` has the axes that it may name."""
    indices = {}
    for name, given in selected_axes(file, list(lengths)).items():
        length = lengths[name]
        index = number(given, f"the index of {name} in select")
        if not index.is_integer() or not -length <= index < length:
            raise InputError(
                f"{file.path} has {length} entries along {name}, so select takes an index from 0 to {length - 1}, "
                f"and not a coordinate; got {index:g}"
            )
        indices[name] = int(index) % length
    return indices


def selected_axes(file: File, names: list[str]) -> dict[str, Any]:
    """Return `select` with its keys as the file spells them, since a problem file changes their case."""
    if file.select is None:
        return {}
    if not isinstance(file.select, Mapping):
        raise InputError(f"select must give an index for each further axis, as in {{ time = 3 }}; got {file.select!r}")
    by_plain_name = {_plain(name): name for name in names}
    selected = {}
    for key, index in file.select.items():
        name = key if key in names else by_plain_name.get(_plain(key))
        if name is None:
            raise unknown(f"axis to select in {file.path}:", key, names)
        selected[name] = index
    return selected


def _plain(name: object) -> str:
    return str(name).lower().replace("-", "_").replace("center", "centre")


def refuse_selection(file: File) -> None:
    """Refuse `select` for a file whose axes have no names."""
    if file.select:
        raise InputError(
            f"{file.path} has no named axes to select from: select is for NetCDF and for columns under a header. "
            "A band of a GeoTIFF is chosen with dataset"
        )


def is_time(name: str, attributes: Mapping[str, Any]) -> bool:
    """Return whether a dimension is time, by its name or by the CF attributes of its coordinate."""
    if _NAME_OF_TIME.fullmatch(name):
        return True
    return attributes.get("axis") == "T" or " since " in str(attributes.get("units"))


def slice_message(source: object, name: str, length: int) -> str:
    """Return the message that asks for one slice along an axis."""
    return (
        f"{source} has {length} entries along {name}; select one slice of it by its index, as with "
        f"select = {{ {name} = 0 }}"
    )
