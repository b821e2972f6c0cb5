"""Boundary data that disagree where faces meet, which makes the solution singular there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.functions import Data, Difference, leaves
from ..data.grid import Array, End, Face, describe_point
from ..parallel.sampling import Sampler
from ..problem.edges import Part, laplacian_power, parts_of
from ..problem.statement import Statement

# The disagreement that counts, relative to the largest |u|. The values are empirical.
EXACT_DATA_TOLERANCE = 1e-6  # leaves room for data that were typed with few digits
DIFFERENCED_DATA_TOLERANCE = 1e-2  # and for the truncation error of derivatives that come from differences


class _Comparison(NamedTuple):
    """A quantity that two faces should agree on, along the edge where they meet."""

    edge: Part
    name: str
    order: int
    """The order of the quantity, as a derivative of u."""
    data: Data
    """The data from which the differences were sampled."""
    differences: Array


@dataclass
class Disagreement:
    """A mismatch of data. Its `size` is in the units of u, and counts above `tolerance` times the largest |u|."""

    size: float
    tolerance: float
    message: str

    def matters(self, largest_u: float) -> bool:
        return self.size > self.tolerance * largest_u


def disagreements(statement: Statement, sample: Sampler) -> list[Disagreement]:
    """Compare the data of faces where they meet. Collective."""
    if statement.exact is not None or statement.flow is not None:  # a flow marks its forces as singular instead
        return []
    comparisons = [*_between_held_faces(statement, sample), *_at_mirrors_and_seams(statement, sample)]
    return [_largest_disagreement(comparison, sample) for comparison in comparisons]


def _largest_disagreement(comparison: _Comparison, sample: Sampler) -> Disagreement:
    grid = sample.grid
    edge = comparison.edge
    sizes = np.abs(comparison.differences)
    index = np.unravel_index(np.argmax(sizes), sizes.shape)
    node = [part.start + int(i) for part, i in zip(grid.on(grid.whole, *edge), index, strict=True)]
    size = float(sizes[index])
    message = (
        f"the data on {edge[0].name} and {edge[1].name} disagree at their corner ({describe_point(grid.point(node))}): "
        f"{comparison.name} differs by {size:.3g}. The solution is singular there, and less than fourth-order accurate"
    )
    is_differenced = any(isinstance(leaf, Difference) for leaf in leaves(comparison.data))
    tolerance = DIFFERENCED_DATA_TOLERANCE if is_differenced else EXACT_DATA_TOLERANCE
    shortest_side = min(high - low for low, high in grid.box.bounds)
    return Disagreement(size * shortest_side**comparison.order, tolerance, message)


def _between_held_faces(statement: Statement, sample: Sampler) -> Iterator[_Comparison]:
    for edge in parts_of(statement.held, 2):
        for name, order, difference in _differences_at(edge, statement):
            if difference.constant != 0:
                yield _Comparison(edge, name, order, difference, _on_edge(sample, difference, *edge))


def _differences_at(edge: Part, statement: Statement) -> Iterator[tuple[str, int, Data]]:
    """Yield the name, the order and the difference of each quantity that both faces of an edge decide."""
    for power, name in enumerate(("u", "the Laplacian")):
        first, second = (laplacian_power(statement, power, (face,)) for face in edge)
        if first is not None and second is not None:
            yield name, 2 * power, first - second
    for face, other in (edge, edge[::-1]):
        if face in statement.clamped:
            slope_along_other = statement.face_data[other]["u"].derivative(face.axis) * face.outward
            yield f"the slope out of {face.name}", 1, statement.face_data[face]["dudn"] - slope_along_other


def _at_mirrors_and_seams(statement: Statement, sample: Sampler) -> Iterator[_Comparison]:
    """Check that u and its normal slope are level at a symmetry face, and all data alike at a periodic seam."""
    mirrors = sample.grid.faces(End.MIRROR)
    seams = [face for face in sample.grid.faces(End.PERIODIC) if face.side == 0]
    for face in statement.held:
        # A clamped face is given u and its normal derivatives, and a Navier face u and its Laplacians.
        order_step = 1 if face in statement.clamped else 2
        for position, (key, data) in enumerate(statement.face_data[face].items()):
            if data.constant is not None:
                continue
            order = order_step * position
            for mirror in mirrors:
                if mirror.axis != face.axis and order < 2:
                    slope = data.derivative(mirror.axis)
                    name = f"the slope of {key} across the symmetry face"
                    yield _Comparison((face, mirror), name, order + 1, slope, _on_edge(sample, slope, face, mirror))
            for seam in seams:
                jump = _on_edge(sample, data, face, seam) - _on_edge(sample, data, face, Face(seam.axis, 1))
                yield _Comparison((face, seam), f"{key} at the other end of the periodic axis", order, data, jump)


def _on_edge(sample: Sampler, data: Data, *edge: Face) -> Array:
    return sample(data, sample.grid.on(sample.grid.whole, *edge))
