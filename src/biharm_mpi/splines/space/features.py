"""Where the solution is not smooth: the lines on which knots must lie, and the points towards which they are graded."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ...checks.decay import decay_lengths
from ...checks.singularities import Singularity, singularities
from ...checks.steps import is_rough
from ...data.functions import ZERO, Data, Pointwise, sources, values_at
from ...data.grid import Array, Box, Face, Grid, Indices
from ...data.jumps import Marker, find_jumps, kinks_of, markers_of, noise_of
from ...errors import InputError
from ...maps.map import Map
from ...parallel.collective import together
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.loads import LineLoad, Load, PatchLoad, PointLoad, split_loads
from ...problem.statement import Statement
from ...problem.supports import LineSupport, PointSupport, Support
from .grading import Grading

LINES = 24  # along which each axis is searched for steps
INTERVALS = 256


@dataclass
class Features:
    """For each axis, `lines` has the highest derivative of u that is continuous across a coordinate."""

    lines: list[dict[float, int]]
    points: list[Singularity]
    pixels: list[Data] = field(default_factory=list)
    """Arrays with steps, which are taken to be constant around each node."""
    oblique: bool = False
    """Whether the rigidity has a step that no knot line can follow."""
    stepped: bool = False
    pixel_edges: list[Array] = field(default_factory=list)
    """Along each axis, where those of the first of them meet."""
    decay: dict[Face, float] = field(default_factory=dict)
    """The length over which the deflection dies away beyond each infinite face."""
    grading: Grading | None = None
    """What a shape needs."""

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
    found = Features([{} for _ in box.bounds], singularities(statement, statement.f))
    found.grading = Grading(statement.shape, statement.poisson, grid) if statement.shape else None
    function, loads = split_loads(statement.f)
    others = [statement.beta, statement.gamma, function, *((*plate.tension, plate.mass or ZERO) if plate else ())]
    with together(sample.comm):
        for data, smoothness in [(statement.alpha, 1), *((item, 3) for item in others)]:
            _add_steps(found, data, smoothness, box)
    if box.ndim == 2:
        found.points += [
            Singularity(point, 2, "a corner of a step", False) for point in itertools.product(*found.steps)
        ]
    for item in [*(load for load, _ in loads), *(plate.supports if plate else ())]:
        _add_lines(found, item, box)
    leaves = sources(statement.alpha) + sources(statement.gamma)
    for leaf in (leaf for leaf in dict.fromkeys(leaves) if not isinstance(leaf, Pointwise)):
        samples = _own_samples(leaf, sample)
        if is_rough(*samples):
            found.pixels.append(leaf)
            found.pixel_edges = found.pixel_edges or [(x[1:] + x[:-1]) / 2 for x in _sample_lines(leaf, sample)]
    found.decay = decay_lengths(statement, sample)
    return found


def _sample_lines(data: Data, sample: Sampler) -> list[Array]:
    grid = sample.grid
    if not isinstance(data, Map):
        return [grid.nodes(axis, part) for axis, part in enumerate(grid.whole)]
    lines = zip(data.placed(grid).lines, grid.box.bounds, strict=True)
    return [x[(x > low - (x[1] - x[0]) / 2) & (x < high + (x[1] - x[0]) / 2)] for x, (low, high) in lines]


def _own_samples(data: Data, sample: Sampler) -> tuple[Sampler, Data]:
    """A map is judged by its pixels: on a finer grid its steps would look like slopes."""
    if not isinstance(data, Map):
        return sample, data
    intervals = tuple(max(len(x) - 1, 1) for x in _sample_lines(data, sample))
    grid, comm = replace(sample.grid, intervals=intervals), sample.comm
    own = (share(grid.shape[0], comm.size, comm.rank), *grid.whole[1:])
    return Sampler(grid, comm, own, sample), data.placed(sample.grid).as_pixels


def _add_lines(found: Features, item: Load | Support, box: Box) -> None:
    for axis in range(box.ndim):
        if isinstance(item, PatchLoad):
            found.add(axis, item.bounds(box)[axis], 3)
        elif isinstance(item, PointSupport) and item.size is not None:
            found.add(axis, item.footprint(box)[axis], 3)
        elif isinstance(item, PointLoad | PointSupport):
            found.add(axis, [item.at[axis]], 2)
        elif isinstance(item, LineLoad | LineSupport):
            found.add(axis, [item.start[axis], item.end[axis]], 2 if item.start[axis] == item.end[axis] else 3)


def _add_steps(found: Features, data: Data, smoothness: int, box: Box) -> None:
    """A step lies along a knot line if the search meets it at the same place twice. A kink is one order smoother."""
    steps = [(marker, smoothness) for marker in markers_of(data, box.ndim, thin=False)]
    for marker, order in steps + [(marker, smoothness + 1) for marker in kinks_of(data, box.ndim)]:
        for axis, (low, high) in enumerate(box.bounds):
            try:
                places = np.sort(_search(marker, axis, box))
            except InputError:  # a callable that fails is reported when it is sampled
                continue
            groups = np.split(places, np.flatnonzero(np.diff(places) > 1e-11 * (high - low)) + 1) if len(places) else []
            found.add(axis, [group[0] for group in groups if len(group) >= box.ndim], order)
            found.stepped |= order == smoothness and bool(groups)
            found.oblique |= order == 1 and any(len(group) < box.ndim for group in groups)


def _search(marker: Marker, axis: int, box: Box) -> Array:
    (low, high), others = box.bounds[axis], [ends for other, ends in enumerate(box.bounds) if other != axis]
    across = [a + (b - a) * (np.arange(LINES) + 0.5**0.5) / LINES for a, b in others]
    ends = np.tile(
        low + (high - low) * np.clip((np.arange(INTERVALS + 2) - 0.3**0.5) / INTERVALS, 1e-9, 1 - 1e-9),
        (LINES ** len(others), 1),
    )

    def values(line: Indices, t: Array) -> Array:
        points = [lines[line // (INTERVALS + 1), None] for lines in across]
        return values_at(marker.data, [*points[:axis], t, *points[axis:]])

    jumps = find_jumps(
        values, ends[:, :-1].ravel(), ends[:, 1:].ravel(), marker.exact, noise_of(marker, box), rounds=19
    )
    return np.asarray((jumps.low + jumps.high) / 2)
