"""Pictures of a whole run in time: its history, and an animation of its frames. Nothing here is collective."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..errors import InputError
from .figures import draw, missing_glyphs_ignored, name_in_title, shown_range, wrapped_title
from .formats.contents import ResultFile
from .history import columns_of
from .reader import open_result
from .safe_files import require_writable, write_safely

# These are matters of appearance.
PANEL_INCHES = (6.4, 2.1)
MOST_MARKED_TIMES = 40  # More points than this are drawn as a plain line.
LOGARITHMIC_SPREAD = 100  # Times are on a logarithmic axis if the longest gap is so many times the first.
MOST_LEGEND_ENTRIES = 8
DOTS_PER_INCH = 80
ANIMATION_SECONDS = 6
FRAME_MILLISECONDS = (40, 500)  # the shortest and the longest showing of one frame
MOST_FRAMES = 300  # A longer run is thinned, since all pictures are held in memory.


def history_figure(file: ResultFile) -> Figure:
    """Draw the history in a result's report, with a panel for each quantity."""
    history = file.report.get("history")
    if not history:
        raise InputError("this result has no history; only the report of a run in time has one")
    rows = [columns_of(moment) for moment in history]
    times = np.array([row.pop("time") for row in rows])
    panels: dict[str, list[str]] = {}
    for column in dict.fromkeys(column for row in rows for column in row):
        panels.setdefault(_quantity(column), []).append(column)

    width, height = PANEL_INCHES
    figure = Figure(figsize=(width, height * len(panels) + 1), layout="constrained")
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    marker = "." if len(times) <= MOST_MARKED_TIMES else None
    for axes, (quantity, columns) in zip(all_axes, panels.items(), strict=True):
        for column in columns:
            axes.plot(times, [row.get(column, math.nan) for row in rows], marker=marker, label=column)
        axes.set_ylabel(quantity)
        axes.grid(alpha=0.3)
        if columns != [quantity] and len(columns) <= MOST_LEGEND_ENTRIES:
            axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    lowest = all_axes[-1]
    lowest.set_xlabel("t")
    gaps = np.diff(times)
    if len(gaps) > 1 and gaps.max() >= LOGARITHMIC_SPREAD * gaps[0]:
        lowest.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(gaps[0])), linscale=0.3)
        lowest.set_xlim(left=0)
    figure.suptitle(wrapped_title(name_in_title(file)), parse_math=False)
    return figure


def _quantity(column: str) -> str:
    """Return what a column measures. The mean and the extremes are those of u, and a probe has its field in front."""
    if column in ("mean", "min", "max"):
        return "u"
    return column.partition("(")[0]


def animate(
    frames: Sequence[Path],
    output: str | os.PathLike[str],
    field: str | None,
    streamlines: bool,
    at: Sequence[float] | None,
) -> Figure:
    """Save frames as a GIF in which the scale and the slices stay the same, and return the figure of the last."""
    require_writable(output)
    chosen = np.linspace(0, len(frames) - 1, min(len(frames), MOST_FRAMES)).round().astype(int)
    frames = [frames[index] for index in chosen]
    with open_result(frames[-1]) as last:
        name = (field or last.main).lower()
        if at is None and len(last.coordinates) == 3:
            at = [nodes[len(nodes) // 2] for nodes in last.coordinates]
    ranges = np.array([shown_range(file, name, at) for file in _opened(frames)])
    limits = (ranges.min(), ranges.max())

    pictures = []
    for file in _opened(frames):
        figure = draw(file, name, streamlines, at, limits)
        pictures.append(_picture_of(figure))
    shortest, longest = FRAME_MILLISECONDS
    duration = int(np.clip(1000 * ANIMATION_SECONDS / len(frames), shortest, longest))

    def write(path: Path) -> None:
        pictures[0].save(path, "GIF", save_all=True, append_images=pictures[1:], duration=duration, loop=0)

    write_safely(output, write)
    return figure


def _opened(frames: Sequence[Path]) -> Iterator[ResultFile]:
    for path in frames:
        with open_result(path) as file:
            yield file


def _picture_of(figure: Figure) -> Image.Image:
    """Return a figure's pixels, in the 256 colours that a GIF has."""
    figure.set_dpi(DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    with missing_glyphs_ignored():
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize()
