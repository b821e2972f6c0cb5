"""DXF drawings, which ezdxf reads. Their curves stay exact. Nothing here is collective."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..data.grid import Array, describe_point
from ..errors import InputError, unknown
from ..report import DxfDrawing
from .chains import Chain, Outline, nested, rings_of_outlines
from .drawings import MOST_BYTES, MOST_VERTICES
from .ring import Ring

CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "LWPOLYLINE", "POLYLINE")
"""The entities that outlines are made of."""
UNREADABLE = {"SPLINE": "a spline", "REGION": "a region"}
"""The entities that may well be part of an outline, so that it would be wrong to pass them over."""
UNITS = {1: "in", 2: "ft", 3: "miles", 4: "mm", 5: "cm", 6: "m", 7: "km", 10: "yd", 12: "nm", 13: "µm", 14: "dm"}
"""The units of length, by the codes of the header's $INSUNITS."""

SNIFFED_BYTES = 2048  # at the start of a file, which leaves room for comments before its first section
DEEPEST_BLOCK = 16  # levels of blocks within blocks; only a block that holds itself has more
MOST_ENTITIES = 10 * MOST_VERTICES  # once all blocks are expanded
LEAST_UPRIGHT = 1 - 1e-9  # the z of an entity's normal, below which it does not lie in the plane of x and y
WHOLE_TURN = 2 * math.pi - 1e-6  # an arc that sweeps more is closed, since files round their angles


def is_dxf(path: str | os.PathLike[str]) -> bool:
    """Tell whether a file is named as a drawing from CAD, or starts like one."""
    if Path(path).suffix.lower() in (".dxf", ".dwg"):
        return True
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as stream:
        start = stream.read(SNIFFED_BYTES)
    return start.startswith(b"AutoCAD Binary DXF") or start.split()[:2] == [b"0", b"SECTION"]


def read_dxf(path: str | os.PathLike[str], layer: str | Sequence[str] | None) -> list[Ring]:
    """Return the rings on the chosen layers, or on all that are shown. One that lies in a piece is an opening."""
    document = _open(path)
    try:
        entities = _on_layers(document, layer)
        curves = [(entity, name) for entity, name in entities if _is_curve(entity)]
        _refuse_unreadable(entities)
        rings, stray_lines = rings_of_outlines([_outline_of(entity) for entity, _ in curves])
    except InputError as error:
        raise InputError(f"{path}: {error}{_advice_on_layers(document, layer)}") from None

    passed_over = Counter(entity.dxftype() for entity, _ in entities if not _is_curve(entity))
    passed_over += Counter(LINE=stray_lines)
    rings = nested(rings)
    openings = sum(ring.inner for ring in rings)
    drawing = DxfDrawing(
        file=Path(path).name,
        unit=UNITS.get(document.header.get("$INSUNITS", 0)) if document.loaded_dxfversion > "AC1009" else None,
        layers=sorted({name for _, name in curves}),
        pieces=len(rings) - openings,
        openings=openings,
        passed_over=dict(sorted(passed_over.items())),
    )
    return [ring._replace(drawing=drawing) for ring in rings]


def _open(path: str | os.PathLike[str]) -> Any:
    if Path(path).suffix.lower() == ".dwg":
        raise InputError(f"{path} is a DWG file, which cannot be read; save the drawing as DXF")
    try:
        import ezdxf.filemanagement
    except ImportError as error:
        raise InputError(
            f"a DXF drawing needs the package ezdxf ({error}); run scripts/setup, or install the dxf extra: "
            "pip install '.[dxf]' in the checkout"
        ) from None
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    if os.path.getsize(path) > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES >> 20} MiB, the limit for this kind of file")
    try:
        return ezdxf.filemanagement.readfile(path)
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise InputError(f"{path} cannot be read as DXF: {str(error)[:120] or 'it ends too early'}") from None


def _on_layers(document: Any, layer: str | Sequence[str] | None) -> list[tuple[Any, str]]:
    """Return the entities of the chosen layers, each with the name of its layer. Letter case does not matter."""
    if layer is None:
        return _shown(document)
    chosen = [layer] if isinstance(layer, str) else layer
    if not isinstance(chosen, list | tuple) or not all(isinstance(name, str) for name in chosen):
        raise InputError(f"layer must be a name in quotes, or a list of names; got {layer!r}")

    wanted = {name.lower() for name in chosen}
    entities = _all_entities(document, frozen=set())
    used = {name.lower(): name for _, name in entities}
    for name in chosen:
        if name.lower() not in used:
            raise unknown("layer", name, sorted(used.values()))
    return [(entity, name) for entity, name in entities if name.lower() in wanted]


def _shown(document: Any) -> list[tuple[Any, str]]:
    """Return what CAD shows. A frozen layer hides the whole of a block on it, and one that is off only its own part."""
    frozen = {layer.dxf.name.lower() for layer in document.layers if layer.is_frozen()}
    off = {layer.dxf.name.lower() for layer in document.layers if layer.is_off()}
    return [(entity, name) for entity, name in _all_entities(document, frozen) if name.lower() not in off]


def _all_entities(document: Any, frozen: set[str]) -> list[tuple[Any, str]]:
    entities = list(islice(_expanded(document.modelspace(), "0", frozen, depth=0), MOST_ENTITIES + 1))
    if len(entities) > MOST_ENTITIES:
        raise InputError(f"the drawing has more than {MOST_ENTITIES:,} entities; keep only the plate in it")
    return entities


def _expanded(entities: Iterable[Any], outer_layer: str, frozen: set[str], depth: int) -> Iterator[tuple[Any, str]]:
    """Yield each entity with its layer, and for a block its content. There layer 0 stands for the block's own.

    Invisible entities are left out. A dynamic block keeps its other states as such.
    """
    if depth > DEEPEST_BLOCK:
        raise InputError("a block of the drawing holds itself")
    for entity in entities:
        layer = _attribute(entity, "layer", "0")
        if layer == "0":
            layer = outer_layer
        if layer.lower() in frozen or _attribute(entity, "invisible", 0):
            continue
        if entity.dxftype() != "INSERT" or _is_external(entity):
            yield entity, layer
            continue
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _expanded(copy.virtual_entities(), layer, frozen, depth + 1)


def _attribute(entity: Any, name: str, default: Any) -> Any:
    """An entity of a kind that ezdxf does not know has no attributes."""
    return entity.dxf.get(name, default) if entity.dxf.is_supported(name) else default


def _is_external(reference: Any) -> bool:
    """Tell whether the content of a block is in another file."""
    definition = reference.block()
    if definition is None:
        raise InputError(f"the drawing uses the block {reference.dxf.name!r}, but does not define it")
    return bool(definition.block.is_xref or definition.block.is_xref_overlay)


def _advice_on_layers(document: Any, layer: str | Sequence[str] | None) -> str:
    """Return a sentence that names the layers, if there are several and none has been chosen."""
    names = sorted({entity.dxf.layer for entity in document.modelspace() if entity.dxf.is_supported("layer")})
    if layer is not None or len(names) < 2:
        return ""
    return f". If the plate is on some of the layers only, name them as its layer; the drawing has {', '.join(names)}"


def _is_curve(entity: Any) -> bool:
    if entity.dxftype() == "POLYLINE":  # which may also be a mesh
        return bool(entity.is_2d_polyline or entity.is_3d_polyline)
    return entity.dxftype() in CURVES


def _refuse_unreadable(entities: Sequence[tuple[Any, str]]) -> None:
    for entity, layer in entities:
        kind = entity.dxftype()
        if kind == "INSERT":
            raise InputError(
                f"the layer {layer} has the external reference {entity.dxf.name}, whose content is not in this file. "
                "Bind it to the drawing, or move it to another layer"
            )
        if kind == "POLYLINE" and entity.dxf.flags & entity.SPLINE_FIT_VERTICES_ADDED:
            kind = "SPLINE"
        if kind in UNREADABLE:
            raise InputError(
                f"the layer {layer} has {UNREADABLE[kind]}{_place_of(entity)}, which cannot be an edge. "
                "Convert it to lines and arcs, or move it to another layer"
            )


def _place_of(entity: Any) -> str:
    if entity.dxftype() != "SPLINE":
        return ""
    points = [*entity.fit_points, *entity.control_points]
    return f" at {describe_point(_in_plane(points[:1])[0])}" if points else ""


def _outline_of(entity: Any) -> Outline:
    """Return an entity in the drawing's own x and y: as a ring if it is a whole ellipse, and otherwise as a chain."""
    kind = entity.dxftype()
    if kind == "LINE":
        return Chain.straight(_in_plane([entity.dxf.start, entity.dxf.end]))
    if kind == "POLYLINE" and entity.is_3d_polyline:
        return _polyline(_in_plane(entity.points()), np.zeros(len(entity)), entity.is_closed)

    from ezdxf.math import OCS, Vec3

    normal = Vec3(entity.dxf.extrusion).normalize()
    if abs(normal.z) < LEAST_UPRIGHT:
        raise InputError(f"an entity {kind} on the layer {entity.dxf.layer} does not lie in the plane of x and y")
    handedness = math.copysign(1, normal.z)  # a mirrored entity is seen from below
    if kind == "ELLIPSE":
        centre, major, minor = _in_plane([entity.dxf.center, entity.dxf.major_axis, entity.minor_axis])
        return _elliptic(centre, major, minor, entity.dxf.start_param, entity.dxf.end_param)

    system = OCS(normal)
    if kind in ("CIRCLE", "ARC"):
        centre, x_axis, y_axis = _in_plane([system.to_wcs(entity.dxf.center), system.ux, system.uy])
        angles = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 360)
        return _elliptic(centre, entity.dxf.radius * x_axis, entity.dxf.radius * y_axis, *np.radians(angles))
    if kind == "LWPOLYLINE":
        points = entity.vertices_in_wcs()
        bulges = [bulge for (bulge,) in entity.get_points("b")]
    else:
        points = system.points_to_wcs(entity.points())
        bulges = [vertex.dxf.bulge for vertex in entity.vertices]
    return _polyline(_in_plane(points), handedness * np.array(bulges, float), entity.is_closed)


def _in_plane(points: Iterable[Any]) -> Array:
    """Return the x and the y of some points, as rows."""
    rows = np.array([(point[0], point[1]) for point in points], float).reshape(-1, 2)
    if not np.isfinite(rows).all():
        raise InputError("the drawing has a coordinate that is not finite")
    return rows


def _polyline(points: Array, bulges: Array, is_closed: bool) -> Chain:
    """The bulge of a side is the tangent of a quarter of its angle, and is positive if it turns anticlockwise."""
    if is_closed:
        points = np.concatenate([points, points[:1]])
    chords = np.diff(points, axis=0)
    bulges = bulges[: len(chords)]
    to_the_right = chords[:, ::-1] * [1, -1]
    middles = points[:-1] + (chords + bulges[:, None] * to_the_right) / 2
    return Chain(points, middles, sweeps=4 * np.arctan(np.abs(bulges)))


def _elliptic(centre: Array, major: Array, minor: Array, start: float, stop: float) -> Outline:
    """Return the curve centre + major·cos s + minor·sin s, as s rises from `start` to `stop` or a turn further."""
    sweep = (stop - start) % (2 * math.pi)
    is_whole = sweep > WHOLE_TURN or (sweep < 2 * math.pi - WHOLE_TURN and abs(stop - start) > math.pi)
    if is_whole and major.any() and minor.any():
        return Ring.ellipse(centre, major, minor)
    s = start + sweep * np.array([[0], [0.5], [1]])
    first, middle, last = centre + major * np.cos(s) + minor * np.sin(s)
    return Chain(np.array([first, last]), middle[None], sweeps=np.array([sweep]))
