"""Pictures of results and of refinement studies. Only drawing a solution is collective."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..data.grid import AXES, Array
from ..errors import InputError, unknown
from .formats.contents import ResultFile
from .formats.views import LoadedView
from .reader import Result, open_result
from .safe_files import write_safely
from .sketch import continued, sketch, sketch_beam

if TYPE_CHECKING:
    from .solution import Solution

FAINTEST = 1e-3  # of the largest value: a field whose other sign stays below this has one sign
MOST_POINTS = 1025  # along an axis; a picture shows no more


def plot(
    result: str | os.PathLike[str] | Result | Solution,
    output: str | os.PathLike[str] | None = None,
    *,
    field: str | None = None,
    streamlines: bool = False,
    at: Sequence[float] | None = None,
) -> Figure:
    """Draw a field: a line in 1D, filled contours in 2D, and in 3D three slices through `at`.

    With `streamlines`, a 2D field is drawn as a stream function. A file of modes shows them all, unless one is named.
    For a `Solution` the call is collective: every rank gets the figure, and rank 0 saves it.
    """
    if output is not None:
        picture_format(output)
    if isinstance(result, Result):
        figure = draw(LoadedView(result), field, streamlines, at)
    elif isinstance(result, str | os.PathLike):
        with open_result(result) as file:
            figure = draw(file, field, streamlines, at)
    elif hasattr(result, "state"):
        from ..parallel.collective import on_root

        name, state = (field or "u").strip().lower(), result.state
        figure = draw(state.view({name: state.field(name)}, result.report), name, streamlines, at)
        on_root(state.sample.comm, lambda: None if output is None else save(figure, output))
        return figure
    else:
        raise InputError(f"plot takes the path of a result file, a Result or a Solution; got {type(result).__name__}")
    if output is not None:
        save(figure, output)
    return figure


def draw(
    file: ResultFile, field: str | None = None, streamlines: bool = False, at: Sequence[float] | None = None
) -> Figure:
    report, ndim = file.record("report"), len(file.coordinates)
    if streamlines and ndim != 2:
        raise InputError("streamlines need a 2D result")
    if at is not None and ndim != 3:
        raise InputError("slices through a point need a 3D result")
    titles = {(field or file.main).lower(): ""}
    if field is None and "mode_1" in file.names:
        values = enumerate(report.get("eigenvalues", [])[: 12 if ndim < 3 else 4], start=1)
        titles = {f"mode_{i}": f"λ = {value:.7g}" for i, value in values if f"mode_{i}" in file.names} or titles
    if ndim == 1:
        figure = _lines(file, titles)
    elif ndim == 2:
        figure = _maps(file, titles, streamlines)
    else:
        figure = _slices(file, titles, _nearest_node(file, at, report))
    name = file.record("problem").get("document", {}).get("title") or report.get("problem")
    intervals = "×".join(str(len(line) - 1) for line in file.coordinates) + " intervals"
    figure.suptitle(textwrap.fill(f"{name}, {intervals}" if name else intervals, 64), parse_math=False)
    return figure


def picture_format(output: str | os.PathLike[str]) -> str:
    kind, known = Path(output).suffix.lower().lstrip("."), FigureCanvasBase.get_supported_filetypes()
    if kind not in known:
        raise unknown("picture format", kind, known)
    return kind


def save(figure: Figure, output: str | os.PathLike[str]) -> None:
    kind = picture_format(output)
    write_safely(output, lambda path: figure.savefig(path, format=kind, dpi=110))


def _lines(file: ResultFile, titles: Mapping[str, str]) -> Figure:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, title in titles.items():
        axes.plot(file.coordinates[0], values := file.read(name), label=title)
    axes.set_xlabel(_label(file, 0))
    axes.set_ylabel(_named(file, name) if len(titles) == 1 else "mode shape", parse_math=False)
    axes.grid(alpha=0.3)
    ends = sketch_beam(axes, file.record("problem"), file.coordinates[0], values * (len(titles) == 1))
    axes.set_title(ends, loc="right", fontsize="small")
    if len(titles) == 1:
        axes.set_title(title or _extremes(axes, file.coordinates, values), loc="left")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return figure


def _plane(file: ResultFile, name: str, fixed: Mapping[int, int]) -> tuple[list[int], list[Array], Array]:
    """The axes, coordinates and values of a plane, thinned to what a picture can show."""
    free = [axis for axis in range(len(file.coordinates)) if axis not in fixed]
    steps = {axis: slice(None, None, -(-(len(file.coordinates[axis]) - 1) // (MOST_POINTS - 1))) for axis in free}
    index = [fixed[axis] if axis in fixed else steps[axis] for axis in range(len(file.coordinates))]
    return free, [file.coordinates[axis][steps[axis]] for axis in free], file.read(name, index)


def _shading(planes: Sequence[Array], name: str) -> dict[str, Any]:
    """Sequential colours for a field of one sign, and otherwise diverging ones with white at zero.

    A sign that is much the weaker gets its own steps, in paler colours, so that a forebulge shows beside its basin.
    """
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(-low, high) or 1.0
    if name.startswith("mode_") or min(-low, high) > 0.5 * size or high - low < 1e-12 * size:
        return {"levels": np.linspace(-size, size, 26) * (1 + 1e-9), "cmap": "RdBu_r"}
    if min(-low, high) < FAINTEST * size:
        return {"levels": np.linspace(low, high, 25), "cmap": "viridis" if high >= -low else "viridis_r"}
    counts = [18, 6] if -low > high else [6, 18]
    levels = np.concatenate([np.linspace(low, 0, counts[0] + 1)[:-1], np.linspace(0, high, counts[1] + 1)])
    below, above = ((np.arange(count) + 0.5) / count * (0.5 if count > 6 else 0.3) for count in counts)
    return {"levels": levels, "colors": colormaps["RdBu_r"](np.concatenate([0.5 - below[::-1], 0.5 + above]))}


def _label(file: ResultFile, axis: int) -> str:
    return AXES[axis] + (f" ({file.layout.units})".replace("$", r"\$") if file.layout.units else "")


def _named(file: ResultFile, name: str) -> str:
    """A plate's deflection is a length."""
    is_length = name == "u" and "plate" in file.record("problem") and file.layout.units == "m"
    return name + " (m)" * is_length


def _frame(axes: Any, file: ResultFile, free: Sequence[int], title: str) -> None:
    axes.set(xlabel=_label(file, free[0]), ylabel=_label(file, free[1]), title=title)
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.set_box_aspect(np.clip(np.ptp(file.coordinates[free[1]]) / np.ptp(file.coordinates[free[0]]), 1 / 5, 5))


def _colour_bar(figure: Figure, shaded: Any, axes: Any, label: str) -> None:
    if shaded.colors is None:
        bar = figure.colorbar(shaded, ax=axes, ticks=MaxNLocator(7), shrink=0.9)
        bar.formatter.set_powerlimits((-3, 4))
    else:
        bar = figure.colorbar(shaded, ax=axes, ticks=shaded.levels[::3], format="%.3g", shrink=0.9)
    bar.set_label(label, parse_math=False)


def _extremes(axes: Any, lines: Sequence[Array], values: Array, is_thinned: bool = False) -> str:
    """Mark the least and the largest value, and put them in words."""
    if np.isnan(values).all():
        return "no values"
    words = []
    for word, find, marker in (("min", np.nanargmin, "v"), ("max", np.nanargmax, "^")):
        index = np.unravel_index(find(values), values.shape)
        place = [line[i] for line, i in zip(lines, index, strict=True)]
        axes.scatter(*[*place, values[index]][:2], marker=marker, c="white", edgecolors="black", zorder=3)
        words.append(f"{word} {'≈ ' * is_thinned}{values[index] + 0.0:.4g}")
    return ", ".join(words)


def _reported_extremes(axes: Any, item: Mapping[str, Any]) -> str:
    """The report has looked at all nodes, and at the edges between them."""
    for word, marker in (("min", "v"), ("max", "^")):
        axes.scatter(*item[word + "_at"], marker=marker, c="white", edgecolors="black", zorder=3, clip_on=False)
    noise = 1e-7 * max(-item["min"], item["max"])
    words = [f"{word} {item[word] * (abs(item[word]) > noise) + 0.0:.4g}" for word in ("min", "max")]
    return ", ".join(words) + " (singular)" * item["singular"]


def _maps(file: ResultFile, titles: Mapping[str, str], streamlines: bool) -> Figure:
    columns = min(len(titles), 2 if len(titles) == 4 else 3)
    rows, width = -(-len(titles) // columns), 6 if len(titles) == 1 else 4.2
    aspect = np.clip(np.ptp(file.coordinates[1]) / np.ptp(file.coordinates[0]), 0.3, 1.3)
    figure = Figure(figsize=(width * columns, (0.72 * width * aspect + 0.7) * rows + 0.7), layout="constrained")
    for place, (name, title) in enumerate(titles.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        free, lines, values = _plane(file, name, {})
        reported = file.record("report").get("extremes", {}).get(name)
        # The few values around a singular point would take up the whole scale.
        shown = np.clip(values, *np.nanpercentile(values, [0.5, 99.5])) if reported and reported["singular"] else values
        shading = _shading([shown], name)
        filled = np.clip(
            continued(values) if "shape" in file.record("problem") else values, *shading["levels"][[0, -1]]
        )
        shaded = axes.contourf(*lines, filled.T, **shading, alpha=0.45 if streamlines else 1)
        if streamlines and (size := np.abs(np.nan_to_num(values)).max()):
            # Levels fall off by decades towards zero, on both sides, so that weak eddies show.
            levels = size * np.concatenate([np.logspace(-7, -1, 7), np.linspace(0.2, 0.95, 6)])
            low, high = np.nanmin(values), np.nanmax(values)
            both = [level for level in np.concatenate([-levels[::-1], levels]) if low < level < high]
            axes.contour(*lines, values.T, levels=both, colors="black", linewidths=0.7, linestyles="solid")
        is_thinned = values.shape != tuple(map(len, file.coordinates))
        if reported and not title:
            title = _reported_extremes(axes, reported)
        _frame(axes, file, free, title or _extremes(axes, lines, values, is_thinned))
        sketch(axes, file.record("problem"), file.coordinates)
        _colour_bar(figure, shaded, axes, _named(file, name))
    if (entries := axes.get_legend_handles_labels())[0]:
        room = 0.25 * -(-len(entries[0]) // 4) / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, room, 1, 1 - room))
        figure.legend(*entries, loc="lower center", ncol=4, frameon=False, fontsize="small", columnspacing=1)
    return figure


def _nearest_node(file: ResultFile, at: Sequence[float] | None, report: Mapping[str, Any]) -> list[int]:
    """By default the slices meet where |u| is largest, unless that is on the boundary."""
    if at is None:
        nodes = _nearest_node(file, report.get("max_abs_at", [line[0] for line in file.coordinates]), report)
        return [i if 0 < i < len(line) - 1 else len(line) // 2 for i, line in zip(nodes, file.coordinates, strict=True)]
    pairs = list(zip(file.coordinates, at, strict=False))
    if len(at) != 3 or any(np.abs(line - value).min() > line[1] - line[0] for line, value in pairs):
        raise InputError(f"the slices must meet at a point x,y,z of the box; got {tuple(at)}")
    return [int(np.abs(line - value).argmin()) for line, value in pairs]


def _slices(file: ResultFile, titles: Mapping[str, str], node: Sequence[int]) -> Figure:
    figure = Figure(figsize=(12, 3.6 * len(titles) + 0.3), layout="constrained")
    for row, (name, title) in zip(figure.subplots(len(titles), 3, squeeze=False), titles.items(), strict=True):
        planes = [_plane(file, name, {axis: node[axis]}) for axis in range(3)]
        shading = _shading([values for _, _, values in planes], name)
        for axis, (axes, (free, lines, values)) in enumerate(zip(row, planes, strict=True)):
            shaded = axes.contourf(*lines, values.T, **shading)
            is_thinned = values.shape != tuple(len(file.coordinates[other]) for other in free)
            words = [
                f"{AXES[axis]} = {file.coordinates[axis][node[axis]]:.4g}",
                _extremes(axes, lines, values, is_thinned),
            ]
            _frame(axes, file, free, "\n".join(words))
        _colour_bar(figure, shaded, row, f"{name}  {title}".strip())
    return figure


def refinement_figure(rows: Sequence[Mapping[str, Any]], title: str) -> Figure:
    """The error against the spacing on log-log axes, beside a line of fourth order."""
    key = "error" if "error" in rows[-1] else "estimate"
    points = [(row["h"], row[key]) for row in rows if row.get(key)]
    if not points:
        raise InputError("there is nothing to plot: the error is zero on every grid")
    h, error = np.transpose(points)
    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.loglog(h, error, "o-", label="error" if key == "error" else "Richardson estimate")
    axes.loglog(h, 0.4 * error[-1] * (h / h[-1]) ** 4, "--", color="grey", label="fourth order")
    axes.set(xlabel="h", ylabel="max norm of the error in u")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
