"""The edges of a shape. No coefficient lies on them, so what they are given is held by Nitsche's method.

With the moments σ of space/moment_law.py, integration by parts leaves on an edge

    (n·N∇u − n·div σ) φ + σ_nt φ_t + σ_nn φ_n,

three products of a force F(u) and a motion B(φ). Where an edge holds B(u) = g, the energy gains

    ∫ −F (B − g) + ½ κ (B − g)²  =  ∫ ½ κ (B − F/κ − g)² − ½ F²/κ,

which is two springs, and the force of the first is the reaction. κ is so large that the plate outweighs the second.
An edge that does not hold u has its twisting moment σ_nt in its shear, which leaves a force at each of its ends.

Forces and motions are arrays (point, a, b), with a value for each spline of the point's cell. They have this rank's
points alone, as do the springs. All other arrays have every point, so that all ranks take the same branches.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...checks.wedges import harmonic_corners
from ...data.functions import Data
from ...data.grid import Array, Face
from ...errors import InputError
from ...problem.boundary import Clamped, Free, Navier, Symmetry
from ...problem.statement import Statement, Tensor
from ..space.moment_law import MomentLaw
from ..space.space import SplineSpace
from ..space.spring import Owner, Spring
from .boundary import AFTER, BEFORE, EdgePoints, corner_points, gauss_points, seen_corners
from .obtuse import corner_terms, reach_of_springs
from .penalty import PENALTY_ON_SLOPE, PENALTY_ON_U, PenaltyScales, Scales
from .shares import force_shares, own_shares, twist_shares

STIFFEST_EDGE_SPRING = 1e6  # over D/h³ or D/h: a stiffer elastic edge would lock the cut cells


class ThermalTerms(NamedTuple):
    """The work of a thermal moment as a slab, and what it adds to the reactions of a shape's edges, by their names."""

    slab: Array
    edge_forces: dict[str, float]
    edge_moments: dict[str, float]


class ShapeEdges:
    """The springs and the loads on the edges of a shape. Every public method is collective.

    `rigidities` has two rows, with the least and the largest rigidity in each cut cell.
    `tension` has the in-plane forces.
    """

    def __init__(self, statement: Statement, space: SplineSpace, rigidities: Array, tension: Tensor) -> None:
        shape = statement.shape
        assert shape is not None
        self._statement = statement
        self._tension = tension
        self._shape = shape
        self._space = space
        self._law = MomentLaw(statement.poisson)
        _, self._largest_rigidity = rigidities
        self._exact = statement.exact if statement.exact and statement.exact.derives else None
        has_terms = [bool(item.data) or not isinstance(item.condition, Free) for item in shape.treatments]
        # At harmonic corners the terms on the edges must cancel a part of the energy exactly (obtuse.py).
        exact = bool(harmonic_corners(shape).any())
        self._at = gauss_points(shape, space, np.array(has_terms), exact, divided=True)
        self._rigidity = self._at.inside(statement.alpha)
        self._scales = PenaltyScales(space, self._at, rigidities)

    def springs(self) -> Iterator[Spring]:
        """Yield all that the edges add to the energy."""
        if not len(self._at):
            return
        scales = self._scales.at(self._at, self._rigidity)
        yield from self._hold_deflection(scales)
        yield from self._hold_slope(scales)
        yield from self._elastic_edges(scales)
        yield from self._curved_edges()
        yield from self._corner_forces()

    def _hold_deflection(self, scales: Scales) -> Iterator[Spring]:
        """Hold u against the shear, and its slope along the edge against the twisting moment."""
        at = self._at
        shape = self._shape
        holds = shape.are(at.edge, Clamped, Navier)
        if not holds.any():
            return
        p = self._space.degree
        shear, tension = self._shear()
        for_bending = PENALTY_ON_U * p**4 * scales.rigidity * scales.inverse_width**2
        for_tension = PENALTY_ON_SLOPE * p**2 * tension
        penalty = (for_bending + for_tension) * scales.inverse_width

        # Near a harmonic corner a plain spring takes the place of Nitsche's terms.
        reach = reach_of_springs(shape, self._space, at)
        is_plain = reach > 0
        shear[is_plain[at.own]] = 0
        penalty[is_plain] = PENALTY_ON_U * p**4 * scales.rigidity[is_plain] / reach[is_plain] ** 3

        settlement = at.values(self._exact.solution) if self._exact else at.given("u")
        owner = (force_shares(shape, at, holds & at.own), 0)
        yield from _nitsche_pair(at, holds, owner, at.splines(), shear, penalty, settlement)
        if self._law.twisting != 0:
            yield from self._hold_slope_along_edge(scales, holds, is_plain)

    def _hold_slope_along_edge(self, scales: Scales, holds: np.ndarray, is_plain: np.ndarray) -> Iterator[Spring]:
        at = self._at
        shape = self._shape
        slopes = at.splines(at.tangent)
        twist = at.factors(self._rigidity) * self._law.twisting * at.splines(at.normal, at.tangent)
        penalty = self._slope_penalty(scales)
        given = at.given("u", 1)
        owner = (twist_shares(shape, at, holds & at.own), 0)
        yield from _nitsche_pair(at, holds, owner, slopes, twist, penalty, given)
        if is_plain.any():
            # Near a harmonic corner a third spring takes the penalty away again, and leaves only −F (B − g).
            own = is_plain & at.own
            owner = (twist_shares(shape, at, own), 0)
            stiffness = -(penalty * at.weights)[own]
            yield Spring(owner, at.rows(slopes, own), stiffness, rest=given[own], own=at.own[is_plain])
            yield corner_terms(shape, self._space, self._largest_rigidity * self._law.twisting)

    def _hold_slope(self, scales: Scales) -> Iterator[Spring]:
        """Hold the outward slope against the bending moment."""
        at = self._at
        n = at.normal
        holds = self._shape.are(at.edge, Clamped, Symmetry)
        if not holds.any():
            return
        given = at.given("dudn")
        if self._exact is not None:
            # On the high face of an axis, the outward slope is the derivative along that axis.
            gradient = [at.values(self._exact.on_face("dudn", Face(axis, 1))) for axis in (0, 1)]
            given = np.einsum("ak,ka->k", gradient, n)
        moment = at.factors(self._rigidity) * self._law.moment(at.splines(n, n), at.laplacians(), 1.0)
        owner = (own_shares(self._shape, at, holds & at.own), 1)
        yield from _nitsche_pair(at, holds, owner, at.splines(n), moment, self._slope_penalty(scales), given)

    def _shear(self) -> tuple[Array, Array | float]:
        """Return n·N∇φ − n·div σ(φ) for each spline, and a bound on the size of N at each point.

        With g = ∇D/D, the law gives n·div σ = D ∂Δφ/∂n + g·σn.
        """
        at = self._at
        n = at.normal
        statement = self._statement
        shear = at.laplacians(n)
        taper = at.relative_gradient(statement.alpha, self._rigidity)
        if taper.any():
            outward_taper = at.factors((taper * n).sum(axis=1))
            shear += self._law.moment(at.splines(taper, n), at.laplacians(), outward_taper)
        shear *= -at.factors(self._rigidity)
        # A variable β is not integrated by parts, so it leaves nothing on the edge.
        if statement.beta.constant is None or self._tension.uniform == 0:
            return shear, 0.0
        xx, yy, xy = (at.inside(component) for component in self._tension)
        traction: Array = np.stack([xx * n[:, 0] + xy * n[:, 1], xy * n[:, 0] + yy * n[:, 1]], axis=1)
        shear += at.splines(traction)
        return shear, np.maximum(np.abs(xx), np.abs(yy)) + np.abs(xy)

    def _elastic_edges(self, scales: Scales) -> Iterator[Spring]:
        """Yield the springs that the user gave, against u and against its slope."""
        at = self._at
        for order, key in enumerate(("stiffness", "rotational_stiffness")):
            stiffness = at.given(key)
            if stiffness.min() < 0:
                name = self._shape.names[at.edge[stiffness.argmin()]]
                raise InputError(f"{key} on {name} must not be negative, but it reaches {stiffness.min():g}")
            acts = stiffness > 0
            if acts.any():
                stiffest = STIFFEST_EDGE_SPRING * scales.rigidity * scales.inverse_width ** (3 - 2 * order)
                weighted = np.minimum(stiffness, stiffest) * at.weights
                own = acts & at.own
                owner = (own_shares(self._shape, at, own), order)
                yield Spring(owner, at.rows(at.normal_derivatives(order), own), weighted[own], own=at.own[acts])

    def _curved_edges(self) -> Iterator[Spring]:
        """Yield the spring in a given Laplacian.

        σ_nn = D (Δu − (1 − ν) u_tt), and on a curve u_tt has the part curvature·u_n. `loads` has the rest.
        """
        at = self._at
        stiffness = np.where(at.has("laplacian"), self._law.twisting * self._rigidity * at.curvature, 0)
        acts = stiffness != 0
        if acts.any():
            rows = at.rows(at.splines(at.normal), acts)
            yield Spring(None, rows, (stiffness * at.weights)[acts & at.own], own=at.own[acts])

    def _corner_forces(self) -> Iterator[Spring]:
        """Hold u against the corner force ±σ_nt, where an edge that holds u meets one that does not."""
        shape = self._shape
        holds = shape.are(shape.region.corners.edges, Clamped, Navier)
        is_mixed = (holds[:, BEFORE] != holds[:, AFTER]) & seen_corners(shape, self._space)
        if not is_mixed.any():
            return
        is_held_before = holds[is_mixed, BEFORE]
        loose = corner_points(shape, self._space, is_mixed, np.where(is_held_before, AFTER, BEFORE))
        held = corner_points(shape, self._space, is_mixed, np.where(is_held_before, BEFORE, AFTER))

        rigidity = self._largest_rigidity[loose.home]
        sign = np.where(is_held_before, -1, 1)  # −1 at the start of the loose edge, and +1 at its end
        force = loose.splines(loose.normal, loose.tangent) * loose.factors(sign * self._law.twisting * rigidity)
        scales = self._scales.at(loose, rigidity)
        inverse_area = np.maximum(scales.inverse_width**2, 1 / loose.widths.prod(axis=1))
        penalty = PENALTY_ON_U * self._space.degree**4 * scales.rigidity * inverse_area
        every = np.ones(len(loose), bool)
        owner = (own_shares(shape, held, loose.own), 0)
        yield from _nitsche_pair(loose, every, owner, loose.splines(), force, penalty, held.given("u"))

    def _slope_penalty(self, scales: Scales) -> Array:
        return PENALTY_ON_SLOPE * self._space.degree**2 * scales.rigidity * scales.inverse_width

    def loads(self) -> Array:
        """Return ∫ force·φ − moment·∂φ/∂n over all edges, as a slab."""
        from_laplacian = self._rigidity * self._moment_of_laplacian()
        return self._work(on_u=self._at.given("force"), on_slope=from_laplacian - self._at.given("moment"))

    def thermal_terms(self, moment: Data) -> ThermalTerms:
        """Return what a thermal moment m adds on the edges.

        The forces F gain m on the slope and −∂m/∂n on u. These parts do not depend on u, so they are loads, and the
        springs' forces lack them. An edge that is given its Laplacian takes m too.
        """
        at = self._at
        shape = self._shape
        if not len(at):
            return ThermalTerms(np.zeros(self._space.shape), {}, {})
        values = at.inside(moment)
        has_shear = shape.are(at.edge, Clamped, Navier) & (reach_of_springs(shape, self._space, at) == 0)
        holds_slope = shape.are(at.edge, Clamped, Symmetry)
        on_u = np.where(has_shear, -at.outward_slope(moment, values), 0)
        on_slope = np.where(holds_slope | at.has("laplacian"), values, 0)
        forces = -force_shares(shape, at, has_shear) @ (at.weights * on_u)[has_shear]
        moments = -own_shares(shape, at, holds_slope) @ (at.weights * on_slope)[holds_slope]
        return ThermalTerms(
            self._work(on_u, on_slope),
            edge_forces=dict(zip(shape.names, forces.tolist(), strict=True)),
            edge_moments=dict(zip(shape.names, moments.tolist(), strict=True)),
        )

    def _work(self, on_u: Array, on_slope: Array) -> Array:
        """Return ∫ on_u·φ + on_slope·∂φ/∂n, as a slab."""
        at = self._at
        space = self._space
        slab = np.zeros(space.shape)
        for order, values in enumerate((on_u, on_slope)):
            if values.any():
                rows = at.rows(at.normal_derivatives(order))
                in_slab = rows[:, space.rows.start * slab.shape[1] : space.rows.stop * slab.shape[1]]
                slab += (in_slab.T @ (at.weights * values)[at.own]).reshape(slab.shape)
        return slab

    def _moment_of_laplacian(self) -> Array:
        """Return the known part of σ_nn/D on the edges that are given their Laplacian, and zero on the others."""
        at = self._at
        if self._exact is not None:
            return np.where(self._shape.are(at.edge, Navier), at.values(self._exact.exact_laplacian()), 0)
        moment = at.given("laplacian")
        has_laplacian = at.has("laplacian")
        if self._law.twisting != 0 and has_laplacian.any():
            moment -= np.where(has_laplacian, self._law.twisting * at.given("u", 2), 0)
        return moment


def _nitsche_pair(
    at: EdgePoints, some: np.ndarray, owner: Owner, motion: Array, force: Array, penalty: Array, given: Array
) -> tuple[Spring, Spring]:
    """Return ½ κ (B − F/κ − g)² and −½ F²/κ at this rank's among `some` of the points."""
    own = some & at.own
    scaled_force = force / at.factors(penalty)
    stiffness = (penalty * at.weights)[own]
    holding = Spring(owner, at.rows(motion - scaled_force, own), stiffness, rest=given[own], own=at.own[some])
    correction = Spring(None, at.rows(scaled_force, own), -stiffness, own=at.own[some])
    return holding, correction
