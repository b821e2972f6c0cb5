"""Boundary data that disagree where faces meet, which makes the solution singular there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data.functions import Data, Difference, leaves
from ..data.grid import Array, End, Face, describe_point
from ..parallel.sampling import Sampler
from ..problem.edges import Part, laplacian_power, parts_of
from ..problem.statement import Statement

Gap = tuple[Part, str, int, Data, Array]
"""An edge, what is compared there, its order as a derivative of u, the data that show it, and the differences."""


@dataclass
class Disagreement:
    """`size` is in the units of u, and counts once it exceeds `tolerance` times the largest |u|."""

    size: float
    tolerance: float
    message: str

    def matters(self, largest_u: float) -> bool:
        return self.size > self.tolerance * largest_u


def disagreements(statement: Statement, sample: Sampler) -> list[Disagreement]:
    """Compare the data of faces where they meet. Collective."""
    if statement.exact is not None:
        return []
    length, found = min(high - low for low, high in sample.grid.box.bounds), []
    for edge, name, order, data, gaps in (
        *_between_fixed_faces(statement, sample),
        *_at_mirrors_and_seams(statement, sample),
    ):
        index = np.unravel_index(np.argmax(np.abs(gaps)), gaps.shape)
        node = [int(i) + part.start for i, part in zip(index, sample.grid.on(sample.grid.whole, *edge), strict=True)]
        size, place = abs(float(gaps[index])), describe_point(sample.grid.point(node))
        message = (
            f"the data on {edge[0].name} and {edge[1].name} disagree at their corner ({place}): {name} differs "
            f"by {size:.3g}. The solution is singular there, and less than fourth-order accurate"
        )
        differenced = any(isinstance(leaf, Difference) for leaf in leaves(data))
        found.append(Disagreement(size * length**order, 1e-2 if differenced else 1e-6, message))
    return found


def _between_fixed_faces(statement: Statement, sample: Sampler) -> Iterator[Gap]:
    for edge in parts_of(statement.held, 2):
        pairs: list[tuple[str, int, Data | None, Data | None]] = [
            (name, 2 * power, *(laplacian_power(statement, power, (face,)) for face in edge))  # type: ignore[misc]
            for power, name in enumerate(("u", "the Laplacian"))
        ]
        for face, other in (edge, edge[::-1]):
            if face in statement.clamped:
                along = statement.face_data[other]["u"].derivative(face.axis) * face.outward
                pairs.append((f"the slope out of {face.name}", 1, statement.face_data[face]["dudn"], along))
        for name, order, first, second in pairs:
            if first is not None and second is not None and (gap := first - second).constant != 0:
                yield edge, name, order, gap, _on_edge(sample, gap, *edge)


def _at_mirrors_and_seams(statement: Statement, sample: Sampler) -> Iterator[Gap]:
    """u and its normal slope must be level at a symmetry face, and all data alike at the ends of a periodic axis."""
    for face in statement.held:
        for order, (key, data) in enumerate(statement.face_data[face].items()):
            order *= 1 if face in statement.clamped else 2
            if data.constant is not None:
                continue
            for mirror in sample.grid.faces(End.MIRROR):
                if mirror.axis != face.axis and order < 2:
                    slope, name = data.derivative(mirror.axis), f"the slope of {key} across the symmetry face"
                    yield (face, mirror), name, order + 1, slope, _on_edge(sample, slope, face, mirror)
            for low in sample.grid.faces(End.PERIODIC)[::2]:
                jump = _on_edge(sample, data, face, low) - _on_edge(sample, data, face, Face(low.axis, 1))
                yield (face, low), f"{key} at the other end of the periodic axis", order, data, jump


def _on_edge(sample: Sampler, data: Data, *edge: Face) -> Array:
    return sample(data, sample.grid.on(sample.grid.whole, *edge))
