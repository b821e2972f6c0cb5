"""Where the solution is not smooth: the lines on which knots must lie, and the points towards which they are graded."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import InitVar, dataclass, field
from functools import partial

import numpy as np

from ...checks.decay import Decay, decays
from ...checks.singularities import Singularity, singularities
from ...data.functions import ZERO, Data, values_at
from ...data.grid import Array, Box, Face, Grid, Indices
from ...data.jumps import Marker, find_jumps, kinks_of, markers_of, noise_of
from ...errors import InputError
from ...parallel.collective import together
from ...parallel.sampling import Sampler
from ...problem.loads import LineLoad, Load, PatchLoad, PointLoad, split_loads
from ...problem.statement import Statement
from ...problem.supports import LineSupport, PointSupport, Support
from .grading import Grading
from .pixels import Pixels, pixels_of

LINES = 24  # along which each axis is searched for steps
INTERVALS = 256
ACROSS_A_PATCH, ACROSS_A_SPOT = 2, 8  # cells


@dataclass
class Features:
    """For each axis, `lines` has the highest derivative of u that is continuous across a coordinate."""

    ndim: InitVar[int]
    points: list[Singularity] = field(default_factory=list)
    pixels: Pixels = field(default_factory=Pixels)
    decay: dict[Face, Decay] = field(default_factory=dict)
    """Of the deflection beyond each infinite face."""
    grading: Grading | None = None
    """What a shape needs."""
    lines: list[dict[float, int]] = field(init=False)
    jumps: list[set[float]] = field(init=False)
    """The lines on which data jump. They are integrated by points, so two that are close must not be merged."""
    small: list[list[tuple[float, float, float]]] = field(init=False)
    """Along each axis, the ends of patches and spots, each with the width of cell that it needs."""
    oblique: bool = False
    """Whether the rigidity has a step that no knot line can follow."""
    stepped: bool = False

    def __post_init__(self, ndim: int) -> None:
        axes = range(ndim)
        self.lines, self.jumps, self.small = [{} for _ in axes], [set() for _ in axes], [[] for _ in axes]

    @property
    def rough(self) -> bool:
        return self.oblique or bool(self.pixels)

    @property
    def steps(self) -> list[list[float]]:
        """Of the rigidity, along each axis."""
        return [[place for place, smoothness in lines.items() if smoothness == 1] for lines in self.lines]

    def add(self, axis: int, places: Iterable[float], smoothness: int) -> None:
        for place in places:
            self.lines[axis][float(place)] = min(smoothness, self.lines[axis].get(float(place), smoothness))


def features_of(statement: Statement, grid: Grid, sample: Sampler) -> Features:
    """`sample` is that of the grid on which arrays are given. Collective."""
    box, plate = statement.box, statement.plate
    found = Features(
        box.ndim,
        singularities(statement, statement.f),
        pixels_of(statement, sample),
        decays(statement, sample),
        Grading(statement.shape, statement.poisson, grid) if statement.shape else None,
    )
    function, loads = split_loads(statement.f)
    others = [statement.beta, statement.gamma, function, *((*plate.tension, plate.mass or ZERO) if plate else ())]
    with together(sample.comm):
        for data, smoothness in [(statement.alpha, 1), *((item, 3) for item in others)]:
            with suppress(InputError):  # a callable that fails is reported when it is sampled
                _add_steps(found, data, smoothness, box)
    if box.ndim == 2:
        found.points += [Singularity(at, 2, "a corner of a step", False) for at in itertools.product(*found.steps)]
    for item in [*(load for load, _ in loads), *(plate.supports if plate else ())]:
        _add_lines(found, item, box)
    return found


def thin_parts(load: Data, box: Box, breaks: Sequence[Array]) -> list[tuple[int, float]]:
    """The axis and the place of each strip or spot in a load that is narrower than its cell on these knots."""
    found = Features(box.ndim)
    with suppress(InputError):
        _add_steps(found, split_loads(load)[0], 3, box)
    return [
        (axis, (low + high) / 2)
        for axis, (knots, jumps, small) in enumerate(zip(breaks, found.jumps, found.small, strict=False))
        for low, high, *_ in [*itertools.pairwise(sorted(jumps)), *small]
        if high - low < 0.9 * np.interp(low, knots[1:], np.diff(knots))
        and np.abs(knots - low).min() > 1e-9 * np.ptp(knots)
    ]


def _add_lines(found: Features, item: Load | Support, box: Box) -> None:
    for axis in range(box.ndim):
        if isinstance(item, PatchLoad) or (isinstance(item, PointSupport) and item.size is not None):
            low, high = (item.bounds(box) if isinstance(item, PatchLoad) else item.footprint(box))[axis]
            found.add(axis, (low, high), 3)
            found.small[axis] += [(low, high, (high - low) / ACROSS_A_PATCH)] * (box.ndim == 2)
        elif isinstance(item, PointLoad | PointSupport):
            found.add(axis, [item.at[axis]], 2)
        elif isinstance(item, LineLoad | LineSupport):
            found.add(axis, [item.start[axis], item.end[axis]], 2 if item.start[axis] == item.end[axis] else 3)


def _add_steps(found: Features, data: Data, smoothness: int, box: Box) -> None:
    """A step lies along a knot line if the search meets it at the same place twice. A kink is one order smoother."""
    evenly = [a + (b - a) * (np.arange(LINES) + 0.5**0.5) / LINES for a, b in box.bounds]
    kinks = [(marker, marker, smoothness + 1) for marker in kinks_of(data, box.ndim)]
    steps = zip(markers_of(data, box.ndim), markers_of(data, box.ndim, thin=False), itertools.repeat(smoothness))
    for marker, proper, order in [*steps, *kinks]:
        middles = []
        for axis in range(box.ndim):
            places, is_real = _search(marker, proper, axis, box, evenly[axis - 1])
            groups = _grouped(places[is_real], box.bounds[axis])
            found.add(axis, straight := [group[0] for group in groups if len(group) >= box.ndim], order)
            found.jumps[axis].update(straight if order == smoothness else ())
            found.stepped |= order == smoothness and bool(groups)
            found.oblique |= order == 1 and len(straight) < len(groups)
            middles.append(np.array([g[0] for g in _grouped(places[~is_real], box.bounds[axis]) if len(g) > 1]))
        # A round spot can slip between the lines. But its middle is marked, so it is sought again through that.
        for axis in (0, 1) if box.ndim == 2 and all(map(len, middles)) else ():
            places, is_real = _search(marker, proper, axis, box, middles[1 - axis])
            places = np.sort(places[is_real])
            for right in np.searchsorted(places, middles[axis]):
                if 0 < right < len(places) and not _is_among(places[right], found.jumps[axis], box.bounds[axis]):
                    low, high = places[right - 1 : right + 1]
                    found.small[axis].append((low, high, (high - low) / ACROSS_A_SPOT))
                    found.stepped, found.oblique = True, found.oblique or order == 1


def _grouped(places: Array, bounds: tuple[float, float]) -> list[Array]:
    places = np.sort(places)
    return np.split(places, np.flatnonzero(np.diff(places) > 1e-11 * np.ptp(bounds)) + 1) if len(places) else []


def _is_among(place: float, others: set[float], bounds: tuple[float, float]) -> bool:
    return any(abs(place - other) < 1e-10 * np.ptp(bounds) for other in others)


def _search(marker: Marker, proper: Marker, axis: int, box: Box, across: Array) -> tuple[Array, np.ndarray]:
    """Where a marker jumps on the lines at `across`, and whether the `proper` one does, or a band has its middle."""
    (low, high), count = box.bounds[axis], len(across) if box.ndim == 2 else 1
    shares = np.clip((np.arange(INTERVALS + 2) - 0.3**0.5) / INTERVALS, 1e-9, 1 - 1e-9)
    ends = np.tile(low + (high - low) * shares, (count, 1))

    def values(of: Marker, line: Indices, t: Array) -> Array:
        points = [across[line // (INTERVALS + 1), None]] * (box.ndim - 1)
        return values_at(of.data, [*points[:axis], t, *points[axis:]])

    starts, stops = ends[:, :-1].ravel(), ends[:, 1:].ravel()
    jumps = find_jumps(partial(values, marker), starts, stops, marker.exact, noise_of(marker, box), rounds=19)
    sides = values(proper, jumps.line, np.stack([jumps.low, jumps.high], axis=1))
    return np.asarray((jumps.low + jumps.high) / 2), sides[:, 0] != sides[:, 1]
