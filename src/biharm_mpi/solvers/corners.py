"""Boundary data that disagree where faces meet, which makes the solution singular there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..problem.data import Data, Difference, leaves
from ..problem.grid import Array, End, Face, describe_point
from .boundary import Part, laplacian_power, parts_of
from .discretisation import Discretisation

Gap = tuple[Part, str, int, Data, Array]
"""An edge, what is compared there, its order as a derivative of u, the data that show it, and the differences."""


@dataclass
class Disagreement:
    """`size` is in the units of u, and counts once it exceeds `tolerance` times the largest |u|."""

    size: float
    tolerance: float
    message: str


def disagreements(discretisation: Discretisation) -> list[Disagreement]:
    """Compare the data of faces where they meet. Collective."""
    d = discretisation
    if d.problem._exact is not None:
        return []
    length, found = min(high - low for low, high in d.grid.box.bounds), []
    for edge, name, order, data, gaps in (*_between_fixed_faces(d), *_at_mirrors_and_seams(d)):
        index = np.unravel_index(np.argmax(np.abs(gaps)), gaps.shape)
        node = [int(i) + part.start for i, part in zip(index, d.grid.on(d.grid.whole, *edge), strict=True)]
        size, place = abs(float(gaps[index])), describe_point(d.grid.point(node))
        message = (
            f"the data on {edge[0].name} and {edge[1].name} disagree at their corner ({place}): {name} differs "
            f"by {size:.3g}. The solution is singular there, and less than fourth-order accurate"
        )
        differenced = any(isinstance(leaf, Difference) for leaf in leaves(data))
        found.append(Disagreement(size * length**order, 1e-2 if differenced else 1e-6, message))
    return found


def _between_fixed_faces(d: Discretisation) -> Iterator[Gap]:
    problem = d.problem
    for edge in parts_of(d.grid.faces(), 2):
        pairs: list[tuple[str, int, Data | None, Data | None]] = [
            (name, 2 * power, *(laplacian_power(problem, power, (face,)) for face in edge))  # type: ignore[misc]
            for power, name in enumerate(("u", "the Laplacian"))
        ]
        for face, other in (edge, edge[::-1]):
            if face in problem._clamped:
                along = problem._face_data[other]["u"].derivative(face.axis) * face.outward
                pairs.append((f"the slope out of {face.name}", 1, problem._face_data[face]["dudn"], along))
        for name, order, first, second in pairs:
            if first is not None and second is not None and (gap := first - second).constant != 0:
                yield edge, name, order, gap, _on_edge(d, gap, *edge)


def _at_mirrors_and_seams(d: Discretisation) -> Iterator[Gap]:
    """u and its normal slope must be level at a symmetry face, and all data alike at the ends of a periodic axis."""
    for face in d.grid.faces():
        for order, (key, data) in enumerate(d.problem._face_data[face].items()):
            order *= 1 if face in d.problem._clamped else 2
            if data.constant is not None:
                continue
            for mirror in d.grid.faces(End.MIRROR):
                if mirror.axis != face.axis and order < 2:
                    slope, name = data.derivative(mirror.axis), f"the slope of {key} across the symmetry face"
                    yield (face, mirror), name, order + 1, slope, _on_edge(d, slope, face, mirror)
            for low in d.grid.faces(End.PERIODIC)[::2]:
                jump = _on_edge(d, data, face, low) - _on_edge(d, data, face, Face(low.axis, 1))
                yield (face, low), f"{key} at the other end of the periodic axis", order, data, jump


def _on_edge(d: Discretisation, data: Data, *edge: Face) -> Array:
    return d.sample(data, d.grid.on(d.grid.whole, *edge))
