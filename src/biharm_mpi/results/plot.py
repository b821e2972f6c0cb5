"""Pictures of results and of refinement studies, and saving them. Only drawing a solution is collective."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..report import ENVELOPES
from .figures import draw, missing_glyphs_ignored, wrapped_title
from .formats.cases import with_case
from .formats.contents import ResultFile
from .formats.views import LoadedView, SolvedView
from .over_time import animate, history_figure
from .reader import Result, open_result
from .safe_files import write_safely
from .series import LIST_ENDING, Series

if TYPE_CHECKING:  # Drawing a result file must not start MPI.
    from .solution import Solution

DOTS_PER_INCH = 110
HISTORY = "history"  # It stands in place of a field.
ANIMATION_ENDING = ".gif"


def plot(
    result: str | os.PathLike[str] | Result | Solution,
    output: str | os.PathLike[str] | None = None,
    *,
    field: str | None = None,
    case: str | None = None,
    streamlines: bool = False,
    at: Sequence[float] | None = None,
) -> Figure:
    """Draw a field: as a line in 1D, as filled contours in 2D, and as three slices in 3D.

    The call is collective when it is given a `Solution`: every rank then gets the figure, and rank 0 saves it.
    Otherwise it is not collective, and does not start MPI.

    Parameters
    ----------
    result
        The path of a result file, a `Result` or a `Solution`. The output of a run in time, such as "run.vtkhdf",
        stands for the last of its frames.
    output
        The file in which to save the picture. Its ending chooses the format, such as .png, .pdf or .svg. With .gif,
        all frames of a run in time become an animation.
    field
        The name of the field. The default is u, or for a file the first field that was written. A file of modes
        shows its modes side by side, unless one is named. "history" draws the history of a run in time.
    case
        The load case or the combination to draw, or for a file also "envelope_min" or "envelope_max". The default is
        the combination with the largest |u|.
    streamlines
        Whether to draw a 2D field as a stream function, with contour lines that show weak eddies too. For a flow, it
        draws the streamlines over any field, and the picture of u always has them.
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
    if field:
        field = field.strip().lower()
    if output is not None and Path(output).suffix.lower() == ANIMATION_ENDING:
        frames = _frames_of(result) if isinstance(result, str | os.PathLike) else []
        if not frames or field == HISTORY:
            raise InputError("an animation shows a field in the frames of a run; give the run's output, as run.vtkhdf")
        return animate(frames, output, field, streamlines, at)
    if output is not None:
        picture_format(output)  # An unknown format is refused before the work of drawing.
    if isinstance(result, Result):
        figure = _figure_of(with_case(LoadedView(result), case), field, streamlines, at)
    elif isinstance(result, str | os.PathLike):
        with open_result(_file_to_draw(result)) as file:
            figure = _figure_of(with_case(file, case), field, streamlines, at)
    elif hasattr(result, "state"):  # This recognises a Solution without importing the class.
        return _plot_solution(_solution_of_case(result, case), output, field, streamlines, at)
    else:
        raise InputError(f"plot takes the path of a result file, a Result or a Solution; got {type(result).__name__}")
    if output is not None:
        save(figure, output)
    return figure


def _frames_of(name: str | os.PathLike[str]) -> list[Path]:
    """Return the frames that the output of a run in time stands for. Any other name has none."""
    if not Path(name).name:
        return []
    series = Series(name)
    return [series.frame(number) for number in series.numbers()]


def _file_to_draw(name: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """Return the result file of this name, or else the last frame of the run of this name."""
    if os.path.isfile(name) and Path(name).suffix != LIST_ENDING:
        return name
    frames = _frames_of(name)
    return frames[-1] if frames else name


def _figure_of(file: ResultFile, field: str | None, streamlines: bool, at: Sequence[float] | None) -> Figure:
    if field == HISTORY:
        return history_figure(file)
    return draw(file, field, streamlines, at)


def _solution_of_case(solution: Solution, case: str | None) -> Solution:
    if case is None:
        return solution
    if not solution.cases:
        raise InputError(f"the solution does not hold several load cases, so {case!r} cannot be chosen")
    if case in ENVELOPES:
        raise InputError("an envelope is drawn from a result file; write one first")
    if case not in solution.cases:
        raise unknown("load case or combination", case, solution.cases)
    return solution.cases[case]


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
    name = field if field and field != HISTORY else "u"
    fields = {name: state.field(name)}
    if state.statement.flow is not None:
        fields["u"] = state.field("u")  # Its contours are the streamlines.
    view = SolvedView(state, fields, solution.report | state.extremes_for_pictures(fields, solution.report))
    figure = _figure_of(view, field or name, streamlines, at)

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
    with missing_glyphs_ignored():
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
