"""The edges of a shape. No coefficient lies on them, so what they are given is held by Nitsche's method.

With σ = D((1 − ν)∇∇u + νΔu I), integration by parts leaves on an edge

    (n·N∇u − n·div σ) φ + σ_nt φ_t + σ_nn φ_n,

three products of a force F(u) and a motion B(φ). Where an edge holds B(u) = g, the energy gains

    ∫ −F (B − g) + ½ κ (B − g)²  =  ∫ ½ κ (B − F/κ − g)² − ½ F²/κ,

which is two springs, and the force of the first is the reaction. κ is so large that the plate outweighs the second.
An edge that does not hold u has its twisting moment σ_nt in its shear, which leaves a force at each of its ends.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...checks.wedges import harmonic_corners
from ...data.grid import Array, Face
from ...errors import InputError
from ...problem.boundary import Clamped, Free, Navier, Symmetry
from ...problem.statement import Statement
from ..space.space import SplineSpace
from ..space.spring import Owner, Spring
from .boundary import EdgePoints, corner_points, gauss_points, seen_corners
from .obtuse import corner_terms, reach_of_springs
from .slivers import SLIVER

STIFFEST = 1e6  # spring, over D/h³ or D/h
ON_U, ON_SLOPE = 20.0, 10.0  # κ over p⁴D/h³, and over p²D/h


class ShapeEdges:
    """`rigidities` are the least and the largest in each cut cell. Every method is collective."""

    def __init__(self, statement: Statement, space: SplineSpace, rigidities: Array) -> None:
        assert statement.shape is not None
        self._statement, self._shape, self._space, self._ranges = statement, statement.shape, space, rigidities
        acts = [bool(item.data) or not isinstance(item.condition, Free) for item in self._shape.treatments]
        self._at = gauss_points(self._shape, space, np.array(acts), bool(harmonic_corners(self._shape).any()))
        self._exact = statement.exact if statement.exact and statement.exact.derives else None
        self._rigidity = self._at.inside(statement.alpha)

    def springs(self) -> Iterator[Spring]:
        if len(self._at):
            yield from self._held()
            yield from self._elastic()
            yield from self._corners()

    def _scales(self, at: EdgePoints, rigidity: Array) -> tuple[Array, Array]:
        """The D and the 1/h of κ. Where the plate is narrower than a cell, h is its width."""
        cover = self._space.cover
        assert cover is not None
        i, j = (index[:, None] + np.arange(-1, 2) for index in cover.cut)
        x, y = (np.append(widths, 0)[index] for widths, index in zip(cover.widths, (i, j), strict=True))
        i, j = i[:, :, None] % cover.share.shape[0], j[:, None] % cover.share.shape[1]
        is_cell = x[:, :, None] * y[:, None]
        lengths = np.zeros(cover.share.shape, np.float32)
        lengths[cover.cut] = np.bincount(self._at.home, self._at.weights, len(x))
        length, area = (lengths[i, j] * (is_cell > 0)).sum(axis=(1, 2)), (cover.share[i, j] * is_cell).sum(axis=(1, 2))
        crowding = length / np.maximum(area, 1e-300 + length * self._shape.region.slack / 100)
        inverse_width = np.maximum((np.abs(at.normal) / at.widths).sum(axis=1), crowding[at.home])
        # Across a repeated knot only a sliver leans on its neighbour, so any other cell counts as wide as its part.
        inner = [np.pad(line.repeats[1:-1] > 1, 1) for line in self._space.lines]
        stands_alone = np.any([marks[k] | marks[k + 1] for marks, k in zip(inner, cover.cut, strict=True)], axis=0)
        inverse_width /= np.where(stands_alone, np.maximum(cover.share[cover.cut], SLIVER), 1)[at.home]
        least, most = self._ranges[:, at.home]
        return np.maximum(most, rigidity**2 / least), inverse_width

    def _held(self) -> Iterator[Spring]:
        at, nu, p, exact = self._at, self._statement.poisson, self._space.degree, self._exact
        n, t, rigidity = at.normal, at.tangent, self._rigidity[:, None, None]
        scale, inverse_width = self._scales(at, self._rigidity)
        on_slope = ON_SLOPE * p**2 * scale * inverse_width
        if (holds := self._shape.are(at.edge, Clamped, Navier)).any():
            force, tension = self._shear()
            on_u = np.asarray(ON_U * p**4 * scale * inverse_width**2 + ON_SLOPE * p**2 * tension, float) * inverse_width
            eased = (reach := reach_of_springs(self._shape, self._space, at)) > 0
            force[eased], on_u[eased] = 0, ON_U * p**4 * scale[eased] / reach[eased] ** 3
            settlement = at.values(exact.solution) if exact else at.given("u")
            yield from _pair(at, holds, (at.shares(holds, 0), 0), at.splines(), force, on_u, settlement)
            if nu != 1:
                along, twist, slope = at.splines(t), rigidity * (1 - nu) * at.splines(n, t), at.given("u", 1)
                yield from _pair(at, holds, (at.shares(holds, 1), 0), along, twist, on_slope, slope)
                if eased.any():
                    relief = -(on_slope * at.weights)[eased]
                    yield Spring((at.shares(eased, 1), 0), at.rows(along, eased), relief, rest=slope[eased])
                    yield corner_terms(self._shape, self._space, self._ranges[1] * (1 - nu))
        if (holds := self._shape.are(at.edge, Clamped, Symmetry)).any():
            slope = at.given("dudn")
            if exact is not None:
                gradient = [at.values(exact.on_face("dudn", Face(axis, 1))) for axis in (0, 1)]
                slope = np.einsum("ak,ka->k", gradient, n)
            moment = rigidity * ((1 - nu) * at.splines(n, n) + nu * at.laplacians())
            yield from _pair(at, holds, (at.shares(holds), 1), at.splines(n), moment, on_slope, slope)

    def _shear(self) -> tuple[Array, Array | float]:
        """n·N∇φ − n·div σ(φ) for each spline, and the size of N."""
        at, statement, nu, n = self._at, self._statement, self._statement.poisson, self._at.normal
        shear = at.laplacians(n)
        if (taper := at.relative_gradient(statement.alpha, self._rigidity)).any():
            shear += (1 - nu) * at.splines(taper, n) + nu * (taper * n).sum(axis=1)[:, None, None] * at.laplacians()
        shear *= -self._rigidity[:, None, None]
        if statement.beta.constant is None or statement.tension.uniform == 0:
            return shear, 0.0
        xx, yy, xy = map(at.inside, statement.tension)
        shear += at.splines(np.stack([xx * n[:, 0] + xy * n[:, 1], xy * n[:, 0] + yy * n[:, 1]], axis=1))
        return shear, np.maximum(np.abs(xx), np.abs(yy)) + np.abs(xy)

    def _elastic(self) -> Iterator[Spring]:
        at = self._at
        for order, key in enumerate(("stiffness", "rotational_stiffness")):
            if (values := at.given(key)).min() < 0:
                name = self._shape.names[at.edge[values.argmin()]]
                raise InputError(f"{key} on {name} must not be negative, but it reaches {values.min():g}")
            if (some := values > 0).any():
                scale, inverse_width = self._scales(at, self._rigidity)  # a stiffer spring would lock cut cells
                values = np.minimum(values, STIFFEST * scale * inverse_width ** (3 - 2 * order))
                rows = at.rows(at.splines(*[at.normal] * order), some)
                yield Spring((at.shares(some), order), rows, (values * at.weights)[some])
        # On a curve Δu has a part in the slope, so a given Laplacian is a moment and a spring.
        values = at.has("laplacian") * (1 - self._statement.poisson) * self._rigidity * at.curvature
        if (some := values != 0).any():
            yield Spring(None, at.rows(at.splines(at.normal), some), (values * at.weights)[some])

    def _corners(self) -> Iterator[Spring]:
        """Where an edge that holds u meets one that does not."""
        edges, p = self._shape.region.corners.edges, self._space.degree
        holds = self._shape.are(edges, Clamped, Navier)
        if not (mixed := (holds[:, 0] != holds[:, 1]) & seen_corners(self._shape, self._space)).any():
            return
        loose_side = 1 * holds[mixed, 0]
        at, held = (corner_points(self._shape, self._space, mixed, side) for side in (loose_side, 1 - loose_side))
        rigidity = self._ranges[1, at.home]
        factor = (1 - 2 * loose_side) * (1 - self._statement.poisson) * rigidity
        twist, (scale, inverse_width) = at.splines(at.normal, at.tangent), self._scales(at, rigidity)
        kappa = ON_U * p**4 * scale * np.maximum(inverse_width**2, 1 / at.widths.prod(axis=1))
        every, twist = mixed[mixed], twist * factor[:, None, None]
        yield from _pair(at, every, (held.shares(every), 0), at.splines(), twist, kappa, held.given("u"))

    def loads(self) -> Array:
        """∫ force·φ − moment·∂φ/∂n, as a slab."""
        at, exact, space = self._at, self._exact, self._space
        if exact is not None:
            laplacian = at.values(exact.exact_laplacian()) * self._shape.are(at.edge, Navier)
        else:
            laplacian = at.given("laplacian")
            if self._statement.poisson != 1 and at.has("laplacian").any():
                laplacian -= (1 - self._statement.poisson) * at.has("laplacian") * at.given("u", 2)
        slab = np.zeros(space.shape)
        for order, values in enumerate((at.given("force"), self._rigidity * laplacian - at.given("moment"))):
            if values.any():
                rows = at.rows(at.splines(*[at.normal] * order))
                space.owned(slab)[:] += space.own_columns(rows).T @ (at.weights * values)
        return slab


def _pair(
    at: EdgePoints, some: np.ndarray, owner: Owner, motion: Array, force: Array, kappa: Array, rest: Array
) -> tuple[Spring, Spring]:
    scaled, stiffness = force / kappa[:, None, None], (kappa * at.weights)[some]
    held = Spring(owner, at.rows(motion - scaled, some), stiffness, rest=rest[some])
    return held, Spring(None, at.rows(scaled, some), -stiffness)
