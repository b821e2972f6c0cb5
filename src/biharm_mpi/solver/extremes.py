"""The least and the largest value of a field, at the nodes and at likely places between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..data.functions import Data
from ..data.grid import Array
from ..discretisation import Answer, Places
from ..errors import InputError
from ..parallel.field import Field
from ..parallel.measures import Extreme, extremes_of, larger_of
from ..parallel.sampling import Sampler
from ..parallel.scattered import scattered
from ..report import Extremes
from ..results.derived import derivative_order
from ..results.state import State

TIE = 1e-9  # mirror images differ by rounding, so values within this share of the largest count as equal
NEGLIGIBLE = 0.05  # an extreme below this share of the other one is not marked as singular


def find_extremes(state: State, name: str, nodal: Field, places: Places | None) -> tuple[Extreme, Extreme]:
    """Return the least and the largest value of a field, given its values at the nodes. Collective."""
    least, most = extremes_of(nodal)
    if least.value > most.value:
        raise InputError("no node of the grid lies on the plate, so there is nothing to report; refine the grid")
    if places is None or name == "v":
        return least, most
    if name == "u":  # it has no peaks between the nodes, except on the edges of a shape
        places = Places(lines=(), points=places.points[:0], edges=places.edges)
    for points, values in _between_nodes(state.sample, state.field(name), places):
        if not np.isfinite(values).any():
            continue
        margin = TIE * np.nanmax(np.abs(values))
        low = np.argmax(values <= np.nanmin(values) + margin)
        high = np.argmax(values >= np.nanmax(values) - margin)
        if values[low] < least.value - margin:
            least = Extreme(float(values[low]), tuple(points[low].tolist()))
        if values[high] > most.value + margin:
            most = Extreme(float(values[high]), tuple(points[high].tolist()))
    return least, most


def _between_nodes(sample: Sampler, data: Data, places: Places) -> Iterator[tuple[Array, Array]]:
    """Yield sets of points, one in each row, with the values there."""
    points = np.concatenate([places.edges, places.points])
    if len(points):
        yield points, scattered(sample, data, points)
    grid = sample.grid
    for axis, coordinates in enumerate(places.lines):
        if len(coordinates):
            lines = [np.union1d(grid.nodes(other, part), places.lines[other]) for other, part in enumerate(grid.whole)]
            lines[axis] = coordinates
            mesh = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, grid.ndim)
            yield mesh, sample.comm.bcast(sample.at(data, lines).ravel())


def describe_extremes(name: str, least: Extreme, most: Extreme, answer: Answer) -> Extremes:
    """Return the report's entry. An extreme is singular within a cell of a point where its field is unbounded."""
    reach = 1.01 * np.array(answer.sample.grid.spacing)
    size = larger_of(least, most).value
    unbounded_at = [item.point for item in answer.singularities if item.order <= derivative_order(name)]
    places = [item.place for item in (least, most) if abs(item.value) > NEGLIGIBLE * size]
    is_singular = any((np.abs(np.subtract(point, place)) <= reach).all() for point in unbounded_at for place in places)
    return {
        "min": least.value,
        "min_at": list(least.place),
        "max": most.value,
        "max_at": list(most.place),
        "singular": is_singular,
    }
