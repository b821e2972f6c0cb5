"""The tables and keys of a problem file, and how they become the arguments of a problem's class."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..data.grid import AXES, Box
from ..data.parser import number
from ..data.tables import File
from ..errors import InputError, unknown
from ..shapes.figures import Circle, Ellipse, Figure, Polygon, Rectangle
from .boundary import Condition, condition_type
from .equation import Problem
from .flow import Flow
from .flow_conditions import FlowCondition, NoSlip, flow_condition_type, read_flow_condition
from .inputs import read_parameters
from .load_cases import LoadCase
from .loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment
from .phase_field import PhaseField
from .plate import Plate
from .supports import LineSupport, PointSupport, Support
from .time import Time

Table = dict[str, Any]
"""A TOML table, whose values are not checked yet."""

FORMAT = 1
"""The version of the format that this release reads."""

KEYS = {
    "domain": [*AXES, "grid"],
    "equation": ["type", "alpha", "beta", "gamma", "f", "exact", "point_loads", "patch_loads"],
    "plate": [
        "rigidity",
        "young",
        "poisson",
        "thickness",
        "tension",
        "foundation",
        "load",
        "point_loads",
        "patch_loads",
        "line_loads",
        "point_moments",
        "expansion",
        "temperature_difference",
        "density",
        "gravity",
        "compression",
        "supports",
        "lift_off",
        "in_plane",
        "large_deflection",
    ],
    "phase_field": ["energy", "kappa", "mobility"],
    "time": ["initial", "noise", "seed", "end", "every", "save", "tolerance"],
    "flow": ["viscosity", "density", "force"],
    "boundary": ["default", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"],
    "solver": ["closure"],
}
"""The keys that each section may have."""
TOP_LEVEL_KEYS = [*KEYS, "parameters", "title", "format", "outline", "holes", "load_cases", "combinations"]
LOAD_CASE_KEYS = [
    "load",
    "point_loads",
    "line_loads",
    "patch_loads",
    "point_moments",
    "gravity",
    "temperature_difference",
]
"""The keys of [plate] that a load case may have too."""
KINDS = ("equation", "plate", "phase_field", "flow")
"""The tables that say what kind of problem a file states."""
LIST_KEYS = ("point_loads", "patch_loads", "line_loads", "point_moments", "supports")
"""The keys of [equation] and [plate] that hold a list of tables. Each of the others is one argument."""
TENSOR_KEYS = ("plate.tension", "plate.compression", "flow.force")
"""The keys that may hold a table of components."""
FILE_KEYS = ["file", "dataset", "axes", "scale", "missing", "coordinates", "select"]

SIMPLE_FIGURES: dict[str, tuple[type[Figure], list[str]]] = {
    "rectangle": (Rectangle, ["x", "y"]),
    "circle": (Circle, ["centre", "radius"]),
    "ellipse": (Ellipse, ["centre", "radii"]),
}
"""The class and the keys of each figure that is given by a few numbers."""
FIGURE_KINDS = ["polygon", "file", *SIMPLE_FIGURES]
FIGURE_KEYS = [*FIGURE_KINDS, "edges", "coordinates", "layer"]


def require_table(value: Any, where: str, keys: Collection[str] | None = None, required: Iterable[str] = ()) -> Table:
    """Return `value`, which must be a table that has all `required` keys, and none but `keys` if those are given."""
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table of keys and values")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key in {where}:", key, keys)
    for key in required:
        if key not in value:
            raise InputError(f"{where} lacks {key!r}")
    return value


def _require_section(value: Any, where: str, keys: Collection[str]) -> Table:
    """Return a section of the file, or its top level. For a key of another section, the error says where it belongs."""
    stray_keys = [key for key in require_table(value, where) if key not in keys]
    if stray_keys:
        for section, section_keys in KEYS.items():
            if stray_keys[0] in section_keys:
                raise InputError(f"the key {stray_keys[0]!r} belongs in [{section}], not in {where}")
    return require_table(value, where, keys)


def _as_list(value: Any) -> list[Any]:
    """Return a list as it is, and anything else as a list of one."""
    return value if isinstance(value, list) else [value]


class Document:
    """The content of one problem file, with its keys in lower case. Paths in it are relative to `folder`."""

    def __init__(self, content: Table, folder: Path) -> None:
        version = number(content.get("format", FORMAT), "format")
        if version != FORMAT:
            raise InputError(f"the file has format {version:g}; this release reads format {FORMAT}")
        self.content = _require_section(content, "the file", TOP_LEVEL_KEYS)
        self.sections = {name: _require_section(content.get(name, {}), f"[{name}]", KEYS[name]) for name in KEYS}
        self.parameters = read_parameters(require_table(content.get("parameters", {}), "[parameters]"))
        self.folder = folder

    def problem(self, name: str) -> Problem:
        """Return the problem or the plate that the file states."""
        shared = {**self._domain_arguments(), **self.sections["solver"], "parameters": self.parameters, "name": name}
        tables = [f"[{kind}]" for kind in KINDS if kind in self.content]
        if not tables:
            raise InputError(f"the file needs one of the tables {', '.join(f'[{kind}]' for kind in KINDS)}")
        if len(tables) > 1:
            raise InputError(f"the file needs one of the tables {tables[0]} and {tables[1]}, and not both")
        if "plate" in self.content:
            if "time" in self.content:
                raise InputError("a plate in motion cannot be solved, so [plate] takes no [time]")
            return Plate(**shared, **self._plate_arguments())
        if "load_cases" in self.content or "combinations" in self.content:
            raise InputError(f"only a plate has load cases and combinations, and the file has {tables[0]}")
        if "flow" in self.content:
            return Flow(**shared, **self._plain_arguments("flow"), time=self._time())
        if "phase_field" in self.content:
            return self._phase_field(shared)
        return Problem(**shared, **self._equation_arguments(), time=self._time())

    def _time(self) -> Time | None:
        if "time" not in self.content:
            return None
        require_table(self.sections["time"], "[time]", required=["end"])
        return Time(**self._plain_arguments("time"))

    def _phase_field(self, shared: Table) -> PhaseField:
        require_table(self.sections["phase_field"], "[phase_field]", required=["energy", "kappa"])
        time = self._time()
        if time is None:
            raise InputError("a phase field needs the table [time], with initial and end")
        if "outline" in shared or shared["holes"]:
            raise InputError("shapes cannot be solved in time: a phase field needs a box without an outline or holes")
        arguments = {key: value for key, value in shared.items() if key not in ("holes", "closure")}
        return PhaseField(**arguments, **self._plain_arguments("phase_field"), time=time)

    def _domain_arguments(self) -> Table:
        """Return the arguments that state the box, the shape, the faces and the grid."""
        domain = self.sections["domain"]
        has_box = any(axis in domain for axis in AXES)
        if has_box:
            require_table(domain, "[domain]", required=["x"])
        if "outline" in self.content and "boundary" in self.content:
            raise InputError("[outline] takes the place of [boundary]: give its conditions as its edges")

        arguments: Table = {}
        faces = self.sections["boundary"]
        if faces:
            arguments["boundary"] = {face: self._condition(value, face) for face, value in faces.items()}
        if has_box:
            arguments["box"] = Box(**self._extents(domain))
        if "outline" in self.content:
            outline = _require_section(self.content["outline"], "[outline]", FIGURE_KEYS)
            arguments["outline"] = self._figure(outline, "[outline]")
        holes = _as_list(self.content.get("holes", []))
        arguments["holes"] = [self._figure(hole, f"hole{index}") for index, hole in enumerate(holes)]
        arguments["grid"] = self._grid(domain.get("grid"))
        return arguments

    def _plate_arguments(self) -> Table:
        section = self.sections["plate"]
        arguments = self._plain_arguments("plate")
        if "supports" in section:
            arguments["supports"] = [self._support(item) for item in _as_list(section["supports"])]
        loads = self._loads(section, "plate", point_key="force", patch_key="pressure")
        if loads:
            arguments["load"] = [arguments.get("load", 0.0), *loads]
        cases = require_table(self.content.get("load_cases", {}), "[load_cases]")
        arguments["load_cases"] = {name: self._load_case(case, f"load_cases.{name}") for name, case in cases.items()}
        arguments["combinations"] = self.content.get("combinations")
        return arguments

    def _load_case(self, value: Any, section: str) -> LoadCase:
        table = _require_section(value, f"[{section}]", LOAD_CASE_KEYS)
        arguments = {key: self._input(table[key], f"{section}.{key}") for key in table if key not in LIST_KEYS}
        loads = self._loads(table, section, point_key="force", patch_key="pressure")
        if loads:
            arguments["load"] = [arguments.get("load", 0.0), *loads]
        return LoadCase(**arguments)

    def _equation_arguments(self) -> Table:
        arguments = self._plain_arguments("equation")
        arguments["equation"] = arguments.pop("type", "biharmonic")
        loads = self._loads(self.sections["equation"], "equation", point_key="weight", patch_key="value")
        if loads:
            arguments["f"] = [arguments.get("f", 0.0), *loads]
        return arguments

    def _plain_arguments(self, section: str) -> Table:
        """Return the keys of [equation] or [plate] that are each one argument."""
        items = self.sections[section].items()
        return {key: self._input(value, f"{section}.{key}") for key, value in items if key not in LIST_KEYS}

    def _loads(self, table: Table, section: str, point_key: str, patch_key: str) -> list[Load]:
        """Return a section's point, patch and line loads. The two keys are its words for their magnitudes."""
        loads: list[Load] = []
        for item in _as_list(table.get("point_loads", [])):
            keys = ["at", point_key]
            require_table(item, f"a point load of [{section}]", keys, required=keys)
            place = self._numbers(_as_list(item["at"]), "at")
            loads.append(PointLoad(place, self._numbers(item[point_key], point_key)))
        for item in _as_list(table.get("patch_loads", [])):
            require_table(item, f"a patch load of [{section}]", [*AXES, patch_key], required=[patch_key])
            loads.append(PatchLoad(self._numbers(item[patch_key], patch_key), **self._extents(item)))
        for item in _as_list(table.get("line_loads", [])):
            keys = ["from", "to", "force"]
            require_table(item, "a line load", keys, required=keys)
            loads.append(LineLoad(*self._numbers_under(item, keys)))
        for item in _as_list(table.get("point_moments", [])):
            require_table(item, "a point moment", ["at", "x", "y"], required=["at"])
            if len(item) == 1:
                raise InputError("a point moment needs x, or y, or both")
            loads.append(PointMoment(self._numbers(_as_list(item["at"]), "at"), **self._extents(item)))
        return loads

    def _support(self, value: Any) -> Support:
        is_line = isinstance(value, dict) and ("from" in value or "to" in value)
        if is_line:
            keys = ["from", "to", "stiffness"]
            table = require_table(value, "a line support", keys, required=["from", "to"])
            return LineSupport(*self._numbers_under(table, keys))
        keys = ["at", "stiffness", "size"]
        table = require_table(value, "a support", keys, required=["at"])
        return PointSupport(*self._numbers_under(table, keys))

    def _figure(self, value: Any, where: str) -> Figure:
        """Return the outline or a hole."""
        table = require_table(value, where, FIGURE_KEYS)
        kinds = [key for key in table if key in FIGURE_KINDS]
        if len(kinds) != 1:
            raise InputError(f"{where} needs exactly one of {', '.join(FIGURE_KINDS)}")
        [kind] = kinds
        edges = self._edges(table.get("edges"), where)

        coordinates = table.get("coordinates")
        if kind == "file":
            return Polygon(self._path(table["file"], where), edges, coordinates, table.get("layer"))
        if "layer" in table:
            raise InputError(f"{where}: only a DXF file has layers")
        if kind == "polygon":
            vertices = [self._numbers(vertex, f"a vertex of {where}") for vertex in _as_list(table["polygon"])]
            return Polygon(vertices, edges, coordinates)
        if coordinates is not None:
            raise InputError(f"{where}: only a polygon or a file takes coordinates")
        figure_type, keys = SIMPLE_FIGURES[kind]
        sizes = require_table(table[kind], f"the {kind} of {where}", keys, required=keys)
        arguments = {key: self._numbers(sizes[key], f"{key} of {where}") for key in keys}
        return figure_type(**arguments, edges=edges)

    def _edges(self, value: Any, where: str) -> list[Any] | None:
        """Return the conditions of a figure's edges. Words stay words, so that many edges share one condition."""
        if value is None:
            return None
        edges = []
        for index, item in enumerate(_as_list(value)):
            if isinstance(item, dict):
                edges.append(self._condition(item, f"{where}.{index}"))
            else:
                edges.append(item)
        return edges

    def _flow_condition(self, value: Any, face: str) -> FlowCondition:
        if not isinstance(value, dict):
            return read_flow_condition(str(value), face)
        require_table(value, f"boundary.{face}", required=["type"])
        has_velocity = flow_condition_type(value["type"]) is NoSlip
        require_table(value, f"the {value['type']} face {face}", ["type", "velocity"] if has_velocity else ["type"])
        if "velocity" not in value:
            return read_flow_condition(value["type"], face)
        return NoSlip(value["velocity"])

    def _condition(self, value: Any, face: str) -> Condition | FlowCondition:
        """Return the condition of a face or an edge, from the name of a type, or a table with a type and data."""
        if "flow" in self.content:
            return self._flow_condition(value, face)
        if not isinstance(value, dict):
            return condition_type(value)()
        require_table(value, f"boundary.{face}", required=["type"])
        kind = condition_type(value["type"])
        data_keys = [item.name for item in fields(kind)]
        require_table(value, f"the {kind.__name__.lower()} face {face}", ["type", *data_keys])
        data = {key: self._input(item, f"{face}.{key}") for key, item in value.items() if key != "type"}
        return kind(**data)

    def _input(self, value: Any, dotted_key: str) -> Any:
        """Return a datum as Python would be given it. A table stands for a `File`, or for a tensor's components."""
        if not isinstance(value, dict):
            return value
        if dotted_key in TENSOR_KEYS and "file" not in value:
            return {key: self._input(item, f"{dotted_key}.{key}") for key, item in value.items()}
        require_table(value, dotted_key, FILE_KEYS, required=["file"])
        options = {key: item for key, item in value.items() if key != "file"}
        if "select" in options:
            indices = require_table(options["select"], f"select of {dotted_key}")
            options["select"] = {axis: number(index, axis, self.parameters) for axis, index in indices.items()}
        return File(self._path(value["file"], dotted_key), **options)

    def _path(self, name: Any, where: str) -> Path:
        # A control character is what TOML makes of a backslash in a path such as "data\new.csv".
        if not isinstance(name, str) or re.search("[\0-\x1f]", name):
            raise InputError(f"{where}: file must be a path in quotes, written with /; got {name!r}")
        return self.folder / os.path.expanduser(name)

    def _numbers(self, value: Any, name: str) -> Any:
        """Return a number or a list of numbers, each of which may be an expression in the parameters."""
        if isinstance(value, list):
            return [number(item, name, self.parameters) for item in value]
        return number(value, name, self.parameters)

    def _numbers_under(self, table: Table, keys: list[str]) -> list[Any]:
        """Return the numbers under each of the keys in turn, with None for a key that is missing."""
        return [self._numbers(table[key], key) if key in table else None for key in keys]

    def _extents(self, table: Table) -> Table:
        """Return the low and the high coordinate along each axis that a table names."""
        return {axis: self._numbers(table[axis], axis) for axis in AXES if axis in table}

    def _grid(self, grid: Any) -> Any:
        """Return the size of the grid. Text such as "96x64" stays as it is, and any other text is an expression."""
        if grid is None:
            return None
        if isinstance(grid, str) and re.fullmatch(r"[\dxX× ]+", grid):
            return grid
        return self._numbers(grid, "grid")
