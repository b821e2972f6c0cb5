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
from ..errors import InputError
from .loads import Load

Input = float | str | Callable[..., Any] | np.ndarray | File | os.PathLike | Load | Sequence[Any]
"""A number, an expression, a function of the coordinates, values at the nodes, a load, or a list of loads to add."""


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

    def __call__(self, value: Input | Data, name: str, face: Face | None = None, loads: bool = False) -> Data:
        ndim = self.box.ndim
        if isinstance(value, Load):
            if not loads:
                raise InputError(f"{name} cannot be a point or patch load; only the right-hand side can")
            value.require_inside(self.box)
        if isinstance(value, Data):
            return value
        if isinstance(value, str):
            if re.search(r"\.(npy|csv|txt|dat|h5|hdf5)$", value, re.IGNORECASE):
                raise InputError(
                    f'{name} = "{value}" is read as an expression; for a file write {{ file = "{value}" }}'
                )
            return symbolic(parse(value, name, ndim, self.parameters), ndim, name)
        if isinstance(value, File | os.PathLike):
            file = value if isinstance(value, File) else File(value)
            self.files.add(file.path)
            return Table(file, ndim, face, name)
        if callable(value):
            _check_argument_order(value, name)
            return Function(value, name)
        if isinstance(value, list | tuple) and any(isinstance(term, Load) for term in value):
            return sum((self(term, name, face, loads) for term in value), ZERO)
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value * 1.0, np.nan)
        try:
            array = np.asarray(value)
        except ValueError:
            raise InputError(f"the rows of {name} differ in length") from None
        return Table(array, ndim, face, name) if array.ndim else Constant(number(value, name))


def _check_argument_order(function: Callable[..., Any], name: str) -> None:
    try:
        names = [word for word in inspect.signature(function).parameters if word in tuple(AXES)]
    except (TypeError, ValueError):  # a compiled function need not have a signature
        return
    if names != sorted(names):
        raise InputError(
            f"the function for {name} takes ({', '.join(names)}), but is given coordinates in the order x, y, z"
        )
