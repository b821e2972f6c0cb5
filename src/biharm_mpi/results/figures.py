"""The figure of a result: curves in 1D, maps in 2D and slices in 3D. Sizes are in inches.

Drawing is collective where reading the `ResultFile` is, as it is for the view of a solution.
"""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..data.grid import AXES, Array
from ..data.text import printable
from ..errors import InputError
from ..report import Extremes
from .formats.contents import GEOGRAPHIC_NAMES, ResultFile
from .shading import shading_for
from .sketch import beam_ends, extend_past_edge, sketch_beam, sketch_plate
from .streamlines import between_nodes, draw_streamlines

# These limits are matters of appearance: they keep a figure legible at its size.
MOST_INTERVALS = 1024  # A plane is thinned to so many along an axis, which is more than a panel has pixels.
MOST_MODES = {1: 12, 2: 12, 3: 4}  # This goes by the dimension. In 3D each mode takes a row of three panels.
MOST_ELONGATION = 5  # A longer box is not drawn to scale.
CHANNEL_ASPECT = 0.4  # A flow in a box that is flatter than this gets a wider picture, so that its streamlines show.
CHANNEL_WIDTH = 11
TITLE_WIDTH = 64  # A longer title is wrapped.
MOST_NAME_LENGTH = 160  # A longer name of a problem is cut, so that the title leaves room for the picture.
LEGEND_COLUMNS = 4
PLAIN_POWERS = (-3, 4)  # Ticks beyond these powers of ten get a common factor.

# The few values around a singular point would take up the whole scale, so it spans only these percentiles there.
SINGULAR_PERCENTILES = (0.5, 99.5)
MOST_OVER_SMOOTHED = 2  # Nor does it reach further than this multiple of any median of nine neighbouring nodes.
# Without a report, a field whose name starts so counts as singular if its other values span less than this share.
MAY_BE_SINGULAR = ("moment", "shear", "stress", "von_mises")
LEAST_BULK_SHARE = 0.5
# A title shows an extreme below this share of the larger one as 0. On a held edge, u is zero only up to such noise.
NOISE_SHARE = 1e-7

MIN_MARKER = "v"
MAX_MARKER = "^"
MARKER_STYLE = {"c": "white", "edgecolors": "black", "zorder": 3}


class Panel(NamedTuple):
    """A field to draw."""

    name: str
    title: str = ""
    """Without a title, the panel is headed by the field's extremes."""
    limits: tuple[float, float] | None = None
    """The ends of the scale, where they are not those of the field itself."""

    def scale_values(self, planes: Sequence[Array]) -> Sequence[Array]:
        """Return the values that the scale must span, in a picture of these planes."""
        return planes if self.limits is None else [np.array(self.limits)]


class Plane(NamedTuple):
    """A field on a plane of the grid."""

    directions: list[int]
    """The axis that runs across the picture, and the one that runs up."""
    coordinates: list[Array]
    values: Array
    is_thinned: bool
    """Whether nodes were left out, so that the extremes of `values` are only approximate."""


def draw(
    file: ResultFile,
    field: str | None = None,
    streamlines: bool = False,
    at: Sequence[float] | None = None,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Return the figure of one field, or of the modes in a file of modes. The arguments are those of `plot`.

    `limits` are the ends of a scale that several figures share.
    """
    ndim = len(file.coordinates)
    if streamlines and ndim != 2:
        raise InputError("streamlines need a 2D result")
    if at is not None and ndim != 3:
        raise InputError("slices through a point need a 3D result")
    panels = [panel._replace(limits=limits) for panel in _panels(file, field)]
    if ndim == 1:
        figure = _curves(file, panels)
    elif ndim == 2:
        figure = _maps(file, panels, streamlines)
    else:
        figure = _slices(file, panels, at)
    figure.suptitle(_figure_title(file), parse_math=False)
    return figure


def shown_range(file: ResultFile, name: str, at: Sequence[float] | None) -> tuple[float, float]:
    """Return the least and the largest value that the scale of a field's figure spans."""
    if len(file.coordinates) == 3:
        node = _default_node(file) if at is None else _nearest_node(file, at)
        values = np.concatenate([plane.values.ravel() for plane in _read_slices(file, name, node)])
    elif len(file.coordinates) == 2:
        values = _read_plane(file, name, {}).values
        if _is_singular(file, name, values):
            values = _without_peaks(values)
    else:
        values = file.read(name)
    return float(np.nanmin(values)), float(np.nanmax(values))


@contextmanager
def missing_glyphs_ignored() -> Iterator[None]:
    """A title may be in a script that the font lacks. Matplotlib then draws boxes, and would warn of each letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def _panels(file: ResultFile, field: str | None) -> list[Panel]:
    """Return the named field, or else the file's modes, or else its main field."""
    if field:
        return [_panel(file, field.lower())]
    if field is None and "mode_1" in file.names:
        names = [f"mode_{number}" for number in range(1, MOST_MODES[len(file.coordinates)] + 1)]
        return [_panel(file, name) for name in names if name in file.names]
    return [_panel(file, file.main.lower())]


def _panel(file: ResultFile, name: str) -> Panel:
    """Return the panel of a field. That of a mode is headed by its frequency, or else by its eigenvalue."""
    report = file.report
    eigenvalues = report.get("eigenvalues", [])
    index_of_mode = {f"mode_{index + 1}": index for index in range(len(eigenvalues))}
    if "eigenvalue" in report:  # This is one mode, as Python returns it.
        index_of_mode["u"] = eigenvalues.index(report["eigenvalue"])
    elif eigenvalues:
        index_of_mode["u"] = 0

    if name not in index_of_mode:
        is_unlabelled_mode = name.startswith("mode_")  # A CSV file has no report.
        return Panel(name, name.replace("_", " ") if is_unlabelled_mode else "")
    index = index_of_mode[name]
    if "frequencies" in report:
        return Panel(name, f"frequency {report['frequencies'][index]:.5g}")
    return Panel(name, f"λ = {eigenvalues[index]:.7g}")


def name_in_title(file: ResultFile) -> str:
    """Return the title of the problem's file, or else the problem's name. A CSV file has neither."""
    return file.problem.get("document", {}).get("title") or file.report.get("problem", "")


def _figure_title(file: ResultFile) -> str:
    name = name_in_title(file)
    grid = "×".join(map(str, file.layout.intervals)) + " intervals"
    if "case" in file.report:
        grid = f"{printable(file.report['case'])}, {grid}"
    title = wrapped_title(name, f", {grid}") if name else grid
    if "time" in file.report:  # It has its own line, so that the title keeps its height through an animation.
        title += f"\nt = {file.report['time']:.6g}"
    return title


def wrapped_title(name: object, ending: str = "") -> str:
    """Return a problem's name and an ending as a few lines, in characters that every format of picture can hold."""
    text = printable(name)
    if len(text) > MOST_NAME_LENGTH:
        text = text[:MOST_NAME_LENGTH] + "…"
    return textwrap.fill(text + ending, TITLE_WIDTH)


def _curves(file: ResultFile, panels: Sequence[Panel]) -> Figure:
    """Draw the fields of a 1D result on common axes."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    (x,) = file.coordinates
    for panel in panels:
        values = file.read(panel.name)
        axes.plot(x, values, label=panel.title)
    axes.set_xlabel(_axis_label(file, 0))
    axes.grid(alpha=0.3)
    axes.set_title(beam_ends(file.problem), loc="right", fontsize="small")
    if len(panels) == 1:
        (panel,) = panels
        axes.set_ylabel(_field_label(file, panel.name), parse_math=False)
        if panel.limits is not None:
            axes.update_datalim([(x[0], limit) for limit in panel.limits])
        sketch_beam(axes, file.problem, x, values)
        reported = file.report.get("extremes", {}).get(panel.name)
        if panel.title:
            title = panel.title
        elif reported:
            title = _mark_reported_extremes(axes, reported)
        else:
            title = _mark_extremes(axes, [x], values)
        axes.set_title(title, loc="left")
    else:
        axes.set_ylabel("mode shape", parse_math=False)
        sketch_beam(axes, file.problem, x, np.zeros_like(x))
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend()
    return figure


def _maps(file: ResultFile, panels: Sequence[Panel], streamlines: bool) -> Figure:
    """Draw the fields of a 2D result in rows of three, or four of them in a square."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    panel_width = 6 if len(panels) == 1 else 4.2
    if "flow" in file.problem and _aspect_ratio(file, [0, 1]) < CHANNEL_ASPECT:
        panel_width = CHANNEL_WIDTH
    # The map takes 72% of a panel's width, beside its colour bar. Titles and labels take 0.7 inches.
    map_height = 0.72 * panel_width * np.clip(_aspect_ratio(file, [0, 1]), 0.3, 1.3)
    figure = Figure(figsize=(panel_width * columns, (map_height + 0.7) * rows + 0.7), layout="constrained")
    for position, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, position)
        _draw_map(axes, file, panel, streamlines)
    _add_legend_below(figure, axes)  # Every panel has the same sketch, so the last one stands for all.
    return figure


def _draw_map(axes: Any, file: ResultFile, panel: Panel, streamlines: bool) -> None:
    is_flow = "flow" in file.problem
    plane = _read_fine_plane(file, panel.name) if is_flow else _read_plane(file, panel.name, {})
    if is_flow and panel.name == "u":
        streamlines = True
    reported = file.report.get("extremes", {}).get(panel.name)

    is_singular = _is_singular(file, panel.name, plane.values)
    scale_values = _without_peaks(plane.values) if is_singular else plane.values
    shading = shading_for(panel.scale_values([scale_values]), panel.name)

    filled = extend_past_edge(plane.values) if "shape" in file.problem else plane.values
    filled = np.clip(filled, shading.levels[0], shading.levels[-1])
    contours = shading.fill(axes, plane.coordinates, filled, alpha=0.45 if streamlines else 1)
    if streamlines and is_flow:
        u = plane if panel.name == "u" else _read_fine_plane(file, "u")
        draw_streamlines(axes, u.coordinates, u.values, file.layout.intervals)
    elif streamlines:
        _draw_streamlines(axes, plane)

    if panel.title:
        title = panel.title
    elif reported:
        title = _mark_reported_extremes(axes, reported)
    else:
        title = _mark_extremes(axes, plane.coordinates, plane.values, plane.is_thinned)
    _frame(axes, file, plane, title)
    sketch_plate(axes, file.problem, file.coordinates)
    label = _field_label(file, panel.name)
    if is_singular:
        label += ", peaks cut off"
    _add_colour_bar(axes.figure, contours, axes, label)


def _is_singular(file: ResultFile, name: str, values: Array) -> bool:
    reported = file.report.get("extremes", {}).get(name)
    return reported["singular"] if reported else _looks_singular(name, values)


def _without_peaks(values: Array) -> Array:
    """Return the values with the few highest and lowest cut off, unless that leaves a constant.

    On a coarse grid the singular points may be more than those few, so nodes that stand out alone are cut off too.
    """
    from scipy.ndimage import median_filter

    smoothed = median_filter(np.nan_to_num(values), size=3, mode="nearest")
    reach = MOST_OVER_SMOOTHED * np.abs(smoothed).max()
    low, high = np.clip(np.nanpercentile(values, SINGULAR_PERCENTILES), -reach, reach)
    return np.clip(values, low, high) if low < high else values


def _looks_singular(name: str, values: Array) -> bool:
    """Judge a field of which the file has no extremes, as in CSV, by how much of its range its peaks take."""
    if not name.startswith(MAY_BE_SINGULAR) or np.isnan(values).all():
        return False
    bulk = _without_peaks(values)
    bulk_range = np.nanmax(bulk) - np.nanmin(bulk)
    return bool(bulk_range < LEAST_BULK_SHARE * (np.nanmax(values) - np.nanmin(values)))


def _draw_streamlines(axes: Any, plane: Plane) -> None:
    """Draw contour lines whose levels fall off by decades towards zero, on both sides, so that weak eddies show."""
    size = np.abs(np.nan_to_num(plane.values)).max()
    if size == 0:
        return
    positive_levels = size * np.concatenate([np.logspace(-7, -1, 7), np.linspace(0.2, 0.95, 6)])
    all_levels = np.concatenate([-positive_levels[::-1], positive_levels])
    low = np.nanmin(plane.values)
    high = np.nanmax(plane.values)
    levels = [level for level in all_levels if low < level < high]
    axes.contour(*plane.coordinates, plane.values.T, levels=levels, colors="black", linewidths=0.7, linestyles="solid")


def _add_legend_below(figure: Figure, axes: Any) -> None:
    """Put the legend of `axes` at the foot of the figure, and keep the panels clear of it."""
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    legend_height = 0.25 * math.ceil(len(handles) / LEGEND_COLUMNS)
    share = legend_height / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    figure.legend(
        handles, labels, loc="lower center", ncol=LEGEND_COLUMNS, frameon=False, fontsize="small", columnspacing=1
    )


def _slices(file: ResultFile, panels: Sequence[Panel], at: Sequence[float] | None) -> Figure:
    """Draw each field of a 3D result as a row of three slices, which share a scale."""
    node = _default_node(file) if at is None else _nearest_node(file, at)
    figure = Figure(figsize=(12, 3.6 * len(panels) + 0.3), layout="constrained")
    rows = figure.subplots(len(panels), 3, squeeze=False)
    for row, panel in zip(rows, panels, strict=True):
        planes = _read_slices(file, panel.name, node)
        shading = shading_for(panel.scale_values([plane.values for plane in planes]), panel.name)
        for normal, plane in enumerate(planes):
            axes = row[normal]
            contours = shading.fill(axes, plane.coordinates, plane.values)
            position = file.coordinates[normal][node[normal]]
            extremes = _mark_extremes(axes, plane.coordinates, plane.values, plane.is_thinned)
            _frame(axes, file, plane, f"{AXES[normal]} = {position:.4g}\n{extremes}")
        _add_colour_bar(figure, contours, row, f"{panel.name}  {panel.title}".strip())
    return figure


def _read_slices(file: ResultFile, name: str, node: Sequence[int]) -> list[Plane]:
    """Return the planes through a node that are normal to x, y and z."""
    return [_read_plane(file, name, {normal: node[normal]}) for normal in range(3)]


def _default_node(file: ResultFile) -> list[int]:
    """Return the node where |u| is largest, with the middle of an axis in place of any index on the boundary."""
    middle = [len(nodes) // 2 for nodes in file.coordinates]
    if "max_abs_at" not in file.report:
        return middle
    node = _nearest_node(file, file.report["max_abs_at"])
    for axis, last in enumerate(file.layout.intervals):
        if node[axis] in (0, last):
            node[axis] = middle[axis]
    return node


def _nearest_node(file: ResultFile, point: Sequence[float]) -> list[int]:
    """Return the indices of the node that is nearest to a point, which may lie at most one cell outside the box."""
    refusal = InputError(f"the slices must meet at a point x,y,z of the box; got {tuple(point)}")
    if len(point) != 3:
        raise refusal
    node = []
    for nodes, coordinate in zip(file.coordinates, point, strict=True):
        distances = np.abs(nodes - coordinate)
        spacing = nodes[1] - nodes[0]
        if distances.min() > spacing:
            raise refusal
        node.append(int(distances.argmin()))
    return node


def _read_plane(file: ResultFile, name: str, fixed: Mapping[int, int]) -> Plane:
    """Read a plane, thinned to what a picture can show. In 3D, `fixed` maps the normal axis to the plane's index."""
    index: list[int | slice] = []
    directions = []
    coordinates = []
    is_thinned = False
    for axis, intervals in enumerate(file.layout.intervals):
        if axis in fixed:
            index.append(fixed[axis])
            continue
        stride = math.ceil(intervals / MOST_INTERVALS)
        if stride > 1:
            is_thinned = True
        index.append(slice(None, None, stride))
        directions.append(axis)
        coordinates.append(file.coordinates[axis][::stride])
    return Plane(directions, coordinates, file.read(name, index), is_thinned)


def _read_fine_plane(file: ResultFile, name: str) -> Plane:
    """Read a field of a 2D result between the nodes too, where that can be done."""
    plane = _read_plane(file, name, {})
    lattice, values = between_nodes(file, name, plane.coordinates, plane.values)
    return plane._replace(coordinates=lattice, values=values)


def _aspect_ratio(file: ResultFile, directions: Sequence[int]) -> float:
    """Return the height of the box over its width, when it is drawn with these axes across and up."""
    across, up = directions
    ratio = float(np.ptp(file.coordinates[up]) / np.ptp(file.coordinates[across]))
    if file.layout.is_in_degrees:  # A degree of longitude shrinks towards the poles.
        middle_latitude = file.coordinates[1].mean()
        ratio /= math.cos(math.radians(middle_latitude))
    return ratio


def _frame(axes: Any, file: ResultFile, plane: Plane, title: str) -> None:
    """Give the panel of a plane its labels, its title and its shape."""
    across, up = plane.directions
    axes.set(xlabel=_axis_label(file, across), ylabel=_axis_label(file, up), title=title)
    axes.ticklabel_format(scilimits=PLAIN_POWERS)
    axes.set_box_aspect(np.clip(_aspect_ratio(file, plane.directions), 1 / MOST_ELONGATION, MOST_ELONGATION))


def _axis_label(file: ResultFile, axis: int) -> str:
    if file.layout.is_in_degrees:
        return f"{GEOGRAPHIC_NAMES[axis]} (degrees)"
    if not file.layout.units:
        return AXES[axis]
    units = file.layout.units.replace("$", r"\$")  # Matplotlib would take a dollar sign as the start of a formula.
    return f"{AXES[axis]} ({units})"


def _field_label(file: ResultFile, name: str) -> str:
    """Return the field's name, with its unit if that is known. Only a plate's deflection is known to be a length."""
    if name == "u" and "plate" in file.problem and file.layout.units in ("m", "degrees"):
        return "u (m)"
    return name


def _add_colour_bar(figure: Figure, contours: Any, axes: Any, label: str) -> None:
    has_even_steps = contours.colors is None
    if has_even_steps:
        bar = figure.colorbar(contours, ax=axes, ticks=MaxNLocator(7), shrink=0.9)
        bar.formatter.set_powerlimits(PLAIN_POWERS)
    else:  # Each sign has a multiple of three steps, so zero and both ends get a tick.
        bar = figure.colorbar(contours, ax=axes, ticks=contours.levels[::3], format="%.3g", shrink=0.9)
    bar.set_label(label, parse_math=False)


def _mark_extremes(axes: Any, coordinates: Sequence[Array], values: Array, is_thinned: bool = False) -> str:
    """Mark the least and the largest value on a curve or a plane, and return a title that gives them."""
    if np.isnan(values).all():
        return "no values"
    qualifier = "≈ " if is_thinned else ""
    parts = []
    for word, find, marker in (("min", np.nanargmin, MIN_MARKER), ("max", np.nanargmax, MAX_MARKER)):
        node = np.unravel_index(find(values), values.shape)
        value = values[node] + 0.0  # Adding zero turns −0 into 0.
        across = coordinates[0][node[0]]
        up = value if values.ndim == 1 else coordinates[1][node[1]]
        axes.scatter(across, up, marker=marker, **MARKER_STYLE)
        parts.append(f"{word} {qualifier}{value:.4g}")
    return ", ".join(parts)


def _mark_reported_extremes(axes: Any, extremes: Extremes) -> str:
    """Mark the report's extremes and return a title that gives them. The report has looked between the nodes too."""
    marks = ((extremes["min_at"], extremes["min"], MIN_MARKER), (extremes["max_at"], extremes["max"], MAX_MARKER))
    for place, value, marker in marks:
        up = value if len(place) == 1 else place[1]
        axes.scatter(place[0], up, marker=marker, clip_on=False, **MARKER_STYLE)
    noise = NOISE_SHARE * max(-extremes["min"], extremes["max"])
    least = extremes["min"] if abs(extremes["min"]) > noise else 0.0
    largest = extremes["max"] if abs(extremes["max"]) > noise else 0.0
    title = f"min {least:.4g}, max {largest:.4g}"
    if extremes["singular"]:
        title += " (singular)"
    return title
