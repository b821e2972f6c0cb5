"""Pictures of results and of refinement studies, and saving them. Only drawing a solution is collective."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from .figures import draw, wrapped_title
from .formats.views import LoadedView, SolvedView
from .reader import Result, open_result
from .safe_files import write_safely

if TYPE_CHECKING:  # Drawing a result file must not start MPI.
    from .solution import Solution

DOTS_PER_INCH = 110


def plot(
    result: str | os.PathLike[str] | Result | Solution,
    output: str | os.PathLike[str] | None = None,
    *,
    field: str | None = None,
    streamlines: bool = False,
    at: Sequence[float] | None = None,
) -> Figure:
    """Draw a field: as a line in 1D, as filled contours in 2D, and as three slices in 3D.

    The call is collective when it is given a `Solution`: every rank then gets the figure, and rank 0 saves it.
    Otherwise it is not collective, and does not start MPI.

    Parameters
    ----------
    result
        The path of a result file, a `Result` or a `Solution`.
    output
        The file in which to save the picture. Its ending chooses the format, such as .png, .pdf or .svg.
    field
        The name of the field. The default is u, or for a file the first field that was written. A file of modes
        shows its modes side by side, unless one is named.
    streamlines
        Whether to draw a 2D field as a stream function, with contour lines that show weak eddies too.
    at
        The point where the slices of a 3D result meet. By default they meet where |u| is largest.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which pyplot does not manage.

    Raises
    ------
    InputError
        If the result cannot be read or lacks the field, `output` has an unknown format or cannot be written to, or
        `streamlines` or `at` does not suit the result.

    Examples
    --------
    >>> solution = solve(Problem(Box(x=(0, 1), y=(0, 1)), f=1, name="square"), 8)
    >>> figure = plot(solution, "slope.png", field="dudx")
    >>> [text.get_text() for text in figure.texts]
    ['square, 8×8 intervals']
    """
    if output is not None:
        picture_format(output)  # An unknown format is refused before the work of drawing.
    if isinstance(result, Result):
        figure = draw(LoadedView(result), field, streamlines, at)
    elif isinstance(result, str | os.PathLike):
        with open_result(result) as file:
            figure = draw(file, field, streamlines, at)
    elif hasattr(result, "state"):  # This recognises a Solution without importing the class.
        return _plot_solution(result, output, field, streamlines, at)
    else:
        raise InputError(f"plot takes the path of a result file, a Result or a Solution; got {type(result).__name__}")
    if output is not None:
        save(figure, output)
    return figure


def _plot_solution(
    solution: Solution,
    output: str | os.PathLike[str] | None,
    field: str | None,
    streamlines: bool,
    at: Sequence[float] | None,
) -> Figure:
    """Draw on every rank, and save on rank 0. Collective."""
    from ..parallel.collective import on_root  # Importing this starts MPI.

    state = solution.state
    name = field.strip().lower() if field else "u"
    fields = {name: state.field(name)}
    view = SolvedView(state, fields, solution.report | state.extremes_for_pictures(fields, solution.report))
    figure = draw(view, name, streamlines, at)

    def save_if_asked() -> None:
        if output is not None:
            save(figure, output)

    on_root(state.sample.comm, save_if_asked)
    return figure


def picture_format(output: str | os.PathLike[str]) -> str:
    """Return Matplotlib's name for the format of this file's ending, or raise `InputError`."""
    name = Path(output).suffix.lower().lstrip(".")
    known = FigureCanvasBase.get_supported_filetypes()
    if name not in known:
        raise unknown("picture format", name, known)
    return name


def save(figure: Figure, output: str | os.PathLike[str]) -> None:
    """Save a figure. An earlier file is replaced only once the new one is whole."""
    name = picture_format(output)
    with warnings.catch_warnings():
        # A title may be in a script that the font lacks. Matplotlib then draws boxes, and warns of each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        try:
            write_safely(output, lambda path: figure.savefig(path, format=name, dpi=DOTS_PER_INCH))
        except RuntimeError as error:  # The format pgf needs TeX, and fails in this way without it.
            raise OSError(f"could not write {output}, and any earlier file is untouched: {error}") from None


def refinement_figure(rows: Sequence[Mapping[str, Any]], title: str) -> Figure:
    """Draw the error of a refinement study against the spacing, on log-log axes and beside a line of fourth order."""
    if "error" in rows[-1]:
        key, label = "error", "error"
    else:
        key, label = "estimate", "Richardson estimate"
    points = [(row["h"], row[key]) for row in rows if row.get(key)]
    if not points:
        raise InputError("there is nothing to plot: the error is zero on every grid")
    h, error = np.transpose(points)
    guide_line = 0.4 * error[-1] * (h / h[-1]) ** 4  # It passes a little below the point of the finest grid.

    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.loglog(h, error, "o-", label=label)
    axes.loglog(h, guide_line, "--", color="grey", label="fourth order")
    axes.set(xlabel="h", ylabel="max norm of the error in u")
    axes.set_title(wrapped_title(title), parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
