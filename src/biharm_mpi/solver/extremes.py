"""The least and the largest value of a field, wherever they lie between the nodes.

The field is surveyed on a lattice, and along the edges of a shape and its oblique lines. The highest peaks of each
survey are then climbed (peaks.py). On a large grid of the compact scheme, the nodes are the lattice. The fields that
that scheme stores have a quicker way of their own (compact/extremes.py).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from mpi4py import MPI

from ..checks.singularities import MOMENTS, SLOPES, Singularity
from ..data.functions import Applied, Data, Function
from ..data.grid import Array, Point
from ..discretisation import Answer, Curve, Places
from ..errors import ConvergenceError, InputError
from ..parallel.collective import combined
from ..parallel.field import Field
from ..parallel.measures import Extreme, Scan, at_nodes, extremes_of, larger_of, scan_of
from ..parallel.sampling import Sampler
from ..parallel.scattered import scattered
from ..report import Extremes
from ..results.derived import derivative_order, has_in_plane_part, has_twist
from ..results.state import State
from .peaks import MOST_PEAKS, SIGNS, Peaks, climbed, joined, lattice_peaks, promising

TIE = 1e-9  # mirror images differ by rounding, so values within this share of the largest count as equal
NEGLIGIBLE = 0.05  # an extreme below this share of the other one is not marked as singular
# Splines overshoot by up to 40% where moments jump at a corner. At this many spacings from it, about 1% is left.
BESIDE_A_JUMP = 0.25
# Their cells are graded towards a jump in a flow's velocity, so an overshoot of about 0.2% is left at this many.
BESIDE_A_VELOCITY_JUMP = 0.1

# These keep the cost of a survey to a few milliseconds, or on a large grid of splines to a small share of the solve.
SURVEY_POINTS = 1 << 16  # up to which cells are divided; also the size of the strips that the ranks take in turn
MOST_DIVISIONS = 4  # of a cell along each axis
CURVE_DIVISIONS = 2  # of each piece of a curve
MOST_CURVE_POINTS = 30_000
MOST_SCANNED_PIECES = 8  # of each rank's nodes, for each sign
MOST_GAIN = 0.15  # of the largest size; a wave of six intervals rises less between its nodes


def find_extremes(state: State, names: Sequence[str], answer: Answer) -> dict[str, tuple[Extreme, Extreme]]:
    """Return the least and the largest value of each named field. Collective."""
    found = {}
    if answer.nodal_search is not None and not answer.has_nodal_extremes:
        stored = {name: state.stored.get(name) for name in names}
        nodal = {name: field.values for name, field in stored.items() if isinstance(field, Field)}
        if nodal:
            found = dict(zip(nodal, answer.nodal_search(list(nodal.values())), strict=True))
    for name in names:
        if name not in found:
            found[name] = _surveyed_extremes(state.sample, *_searched_field(state, name, answer), answer)
        if name == "u" and not math.isfinite(larger_of(*found["u"]).value):
            raise ConvergenceError("the solution overflowed; choose units in which the data are nearer to 1")
    return {name: found[name] for name in names}


def _searched_field(state: State, name: str, answer: Answer) -> tuple[Data, Field]:
    """Return a field and its values at the nodes, with NaN beside the corners where it jumps. Collective."""
    sample = state.sample
    data = state.field(name)
    if name == "u":
        return data, state.u
    jumps, reach = _overshot_jumps(name, answer)
    if not jumps:
        return data, at_nodes(sample, data)
    dx, dy = sample.grid.spacing

    def spacings_to_jump(x: Array, y: Array) -> Array:
        return reduce(np.minimum, (np.hypot((x - a) / dx, (y - b) / dy) for a, b in jumps))

    def blanked(values: Array, spacings: Array) -> Array:
        return np.where(spacings < reach, np.nan, values)

    data = Applied(blanked, (data, Function(spacings_to_jump, "the distance to a corner")))
    return data, replace(at_nodes(sample, data), partial=True)


def _overshot_jumps(name: str, answer: Answer) -> tuple[list[Point], float]:
    """Return the points at which a bounded field jumps, and within how many spacings the splines overshoot there."""
    is_on_splines = answer.likely_extremes is not None
    if derivative_order(name) == SLOPES and is_on_splines:
        return [item.point for item in answer.singularities if item.has_velocity_jump], BESIDE_A_VELOCITY_JUMP
    if derivative_order(name) == MOMENTS:
        unbounded_at = _unbounded_at(name, answer)
        jumps = [item.point for item in answer.singularities if item.has_jump and item.point not in unbounded_at]
        return jumps, BESIDE_A_JUMP
    return [], 0.0


def _surveyed_extremes(sample: Sampler, data: Data, nodal: Field, answer: Answer) -> tuple[Extreme, Extreme]:
    """Return the least and the largest value of any field, given its values at the nodes. Collective."""
    scan = scan_of(nodal)
    least, most = extremes_of(nodal, scan)
    if least.value > most.value:
        raise InputError("no node of the grid lies in the shape, so there is nothing to report; refine the grid")
    size = larger_of(least, most).value
    if not math.isfinite(size) or answer.has_nodal_extremes:
        return least, most

    places = answer.likely_extremes
    grid = sample.grid
    margin = TIE * size
    if places is None and _divisions(grid.intervals) == 1:
        own_peaks = _own_nodal_peaks(nodal, scan, size)
    else:
        own_peaks = _own_surveyed_peaks(sample, data, _survey_lines(sample, places), margin)
    peaks = _promising_of_all_ranks(sample.comm, own_peaks, margin)

    # On a uniform lattice the parabolas can be trusted, so a peak that lies on a node by symmetry costs nothing.
    is_known = peaks.are_settled(margin) & (places is None)
    summits = peaks.only(is_known)
    for curve in places.curves if places is not None else ():
        on_curve = _peaks_on_curve(sample, data, curve, margin, rivals=joined([peaks, summits], grid.ndim))
        summits = joined([summits, on_curve], grid.ndim)
    evaluate = partial(scattered, sample, data)
    summits = joined([summits, climbed(peaks.only(~is_known), evaluate, grid.box.bounds, margin, summits)], grid.ndim)
    return _furthest(least, summits, -1, margin), _furthest(most, summits, 1, margin)


def _promising_of_all_ranks(comm: MPI.Comm, own: Peaks, margin: float) -> Peaks:
    """Return the few peaks of any rank that may turn out to be the highest of their sign. Collective."""
    ndim = own.places.shape[1]

    def as_table(peaks: Peaks) -> Array:
        rows = np.column_stack(promising(peaks, margin))
        table = np.zeros((len(SIGNS) * MOST_PEAKS, rows.shape[1]))
        table[: len(rows)] = rows
        return table

    def as_peaks(table: Array) -> Peaks:
        rows = table[table[:, 0] != 0]  # the unused rows have no sign
        return Peaks(rows[:, 0], rows[:, 1], rows[:, 2], places=rows[:, 3:-ndim], reaches=rows[:, -ndim:])

    return as_peaks(combined(comm, as_table(own), lambda one, other: as_table(as_peaks(np.vstack([one, other])))))


def _furthest(nodal: Extreme, peaks: Peaks, sign: int, margin: float) -> Extreme:
    """Return the highest peak of one sign, or the extreme of the nodes if that is as high."""
    highest = peaks.highest(sign)
    if highest <= sign * nodal.value + margin:
        return nodal
    tied = peaks.places[(peaks.signs == sign) & (peaks.heights >= highest - margin)]
    return Extreme(sign * highest, min(map(tuple, tied.tolist())))


def _divisions(cells: Sequence[int]) -> int:
    """Return the parts into which a survey divides each cell along each axis."""
    affordable = (SURVEY_POINTS / math.prod(cells)) ** (1 / len(cells))
    return int(np.clip(affordable, 1, MOST_DIVISIONS))


def _survey_lines(sample: Sampler, places: Places | None) -> list[Array]:
    """Return the coordinates of the lattice along each axis."""
    grid = sample.grid
    breaks = [grid.nodes(axis, part) for axis, part in enumerate(grid.whole)] if places is None else places.breaks
    divisions = _divisions([len(ends) - 1 for ends in breaks])
    lines = []
    for axis, ends in enumerate(breaks):
        positions = np.arange(divisions * (len(ends) - 1) + 1) / divisions
        line = np.interp(positions, np.arange(len(ends)), ends)
        lines.append(line if places is None else np.union1d(line, places.lines[axis]))
    return lines


def _own_surveyed_peaks(sample: Sampler, data: Data, lines: Sequence[Array], margin: float) -> Peaks:
    """Return the peaks in this rank's strips of a lattice. Collective."""
    comm = sample.comm
    x, *others = lines
    rows_per_strip = max(1, 2 * SURVEY_POINTS // math.prod(map(len, others)))
    found = []
    for first_of_round in range(0, len(x), rows_per_strip * comm.size):
        start = first_of_round + comm.rank * rows_per_strip
        if start >= len(x):
            sample.at(data, [line[:0] for line in lines])  # a rank without a strip must still take part
            continue
        overlap = min(start, 1)  # a strip has a row of each neighbour, to compare with
        strip = [x[start - overlap : start + rows_per_strip + 1], *others]
        values = sample.at(data, strip)
        part = (slice(overlap, overlap + rows_per_strip), *(slice(0, len(line)) for line in others))
        found += [lattice_peaks(values, strip, part, sign, margin) for sign in SIGNS]
    return joined(found, len(lines))


def _own_nodal_peaks(nodal: Field, scan: Scan, size: float) -> Peaks:
    """Return the peaks in the highest pieces of this rank's nodes. Pieces that top their neighbours come first."""
    lines = [nodal.grid.nodes(axis, part) for axis, part in enumerate(nodal.block)]
    found = []
    for sign, heights in zip(SIGNS, scan.maxima.T, strict=True):
        padded = np.pad(heights, 1, constant_values=-np.inf)
        is_on_slope = (heights < padded[:-2]) | (heights < padded[2:])
        order = np.lexsort((-heights, is_on_slope))
        is_high = heights[order] >= heights.max(initial=-np.inf) - MOST_GAIN * size
        for piece in order[is_high][:MOST_SCANNED_PIECES]:
            found.append(lattice_peaks(nodal.values, lines, scan.pieces[piece], sign, TIE * size))
    return joined(found, len(lines))


def _peaks_on_curve(sample: Sampler, data: Data, curve: Curve, margin: float, rivals: Peaks) -> Peaks:
    """Survey a curve, and climb its peaks along it. Collective."""

    def evaluate(parameters: Array) -> Array:
        return scattered(sample, data, curve.at(parameters.ravel())).reshape(parameters.shape[:-1])

    stride = 1 + CURVE_DIVISIONS * curve.pieces // MOST_CURVE_POINTS
    parameters = np.arange(0, CURVE_DIVISIONS * curve.pieces + 1, stride) / CURVE_DIVISIONS
    values = evaluate(parameters[:, None])
    whole = (slice(0, len(parameters)),)
    surveyed = joined([lattice_peaks(values, [parameters], whole, sign, margin) for sign in SIGNS], ndim=1)
    peaks = climbed(promising(surveyed, margin), evaluate, [(0, curve.pieces)], margin, rivals)
    places = curve.at(peaks.places.ravel())
    return peaks._replace(places=places, reaches=np.zeros_like(places))


def _is_unbounded(name: str, singularity: Singularity) -> bool:
    if singularity.is_in_plane:
        return has_in_plane_part(name)
    if singularity.only_twists and derivative_order(name) == MOMENTS:
        return has_twist(name)
    return singularity.order <= derivative_order(name)


def _unbounded_at(name: str, answer: Answer) -> list[Point]:
    return [item.point for item in answer.singularities if _is_unbounded(name, item)]


def describe_extremes(name: str, least: Extreme, most: Extreme, answer: Answer) -> Extremes:
    """Return the report's entry. An extreme is singular within a cell of a point where its field is unbounded."""
    return {
        "min": least.value,
        "min_at": list(least.place),
        "max": most.value,
        "max_at": list(most.place),
        "singular": _is_singular(name, least, most, answer),
    }


def _is_singular(name: str, least: Extreme, most: Extreme, answer: Answer) -> bool:
    unbounded_at = _unbounded_at(name, answer)
    if not unbounded_at:
        return False
    reach = 1.01 * np.array(answer.sample.grid.spacing)
    size = larger_of(least, most).value
    places = [item.place for item in (least, most) if abs(item.value) > NEGLIGIBLE * size]
    return any((np.abs(np.subtract(point, place)) <= reach).all() for point in unbounded_at for place in places)
