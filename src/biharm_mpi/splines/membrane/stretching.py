"""Von Kármán's coupling: a deflection u strains the plate by e = ½ ∇u ∇uᵀ, and the in-plane forces then carry load.

The energy gains ½ ∫ (ε(a) + e) : C (ε(a) + e), with the moduli C of law.py. For a given u, the displacement a solves a
linear problem with the fixed matrix K, so it is eliminated, and u stays the only unknown. With

    G(δ) = ∫ ε(·) : C (∇u ∇δᵀ)    and    T ∇δ = C (∇u ∇δᵀ) ∇u,

the displacement is a = −K⁻¹ G(u)/2, the transverse forces are ∫ ∇φ·T∇u/2 + Gᵀa, and their derivative along δ is

    ∫ ∇φ·(N + T)∇δ − Gᵀ K⁻¹ G(δ).

That derivative is symmetric, and is definite exactly if the derivative of the whole system is.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...data.grid import Array
from ...parallel.collective import summed
from ..forms import Form, Term, Values, combined
from ..system import SplineSystem
from .boundary import InPlaneLoad
from .law import SLOPES
from .plane_stress import Displacement, Membrane


class Coupling:
    """What joins the deflection to the membrane, whatever the deflection is."""

    def __init__(self, system: SplineSystem, membrane: Membrane) -> None:
        self.system = system
        self.membrane = membrane
        space = system.space
        x, y = space.lines
        at = membrane.held.at
        if at is None:
            rows = [sparse.csr_matrix((0, x.count * y.count))] * space.ndim
        else:
            rows = at.slope_rows(space)
        self._own_columns = [space.own_columns(matrix) for matrix in rows]

    def edge_slopes(self, u: Array) -> Array:
        """Return ∇u at the membrane's held points, as (point, axis). Collective."""
        space = self.system.space
        own = np.stack([matrix @ space.owned(u) for matrix in self._own_columns], axis=1)
        return summed(space.comm, own) if len(own) else own

    def add_edge_forces(self, forces: Array, slab: Array) -> None:
        """Apply the transpose of `edge_slopes`, and add the result to a slab."""
        for matrix, component in zip(self._own_columns, forces.T, strict=True):
            self.system.space.owned(slab)[:] += matrix.T @ component


class Stretching:
    """The membrane as the deflection `u` stretches it, apart from any tractions. Every call is collective."""

    def __init__(self, coupling: Coupling, u: Array) -> None:
        self._coupling = coupling
        self._system = coupling.system
        self._membrane = membrane = coupling.membrane
        self._u = u
        self._axes = range(membrane.ndim)
        self.slopes: list[Values] = [self._system.quadrature.evaluate(u, SLOPES[axis]) for axis in self._axes]
        self._stiff_slopes = [combined(np.multiply, membrane.stiffness, slope) for slope in self.slopes]
        self._edge_slopes = coupling.edge_slopes(u)
        self.displacement = membrane.respond(self._in_plane_load(-u / 2))

    @cached_property
    def forces(self) -> list[Values]:
        """The components xx, yy and xy of N."""
        return self._membrane.force_values(self.displacement, self.slopes)

    @cached_property
    def unrelieved_stiffness(self) -> list[Values]:
        """The components of T, the stiffness that stretching would add if nothing could move in the plane."""
        law = self._membrane.law

        def component(k: int, m: int, stiffness: Array, *slopes: Array) -> Array:
            factors = law.moduli[:, k, :, m]
            return np.asarray(stiffness * sum(factors[i, j] * slopes[i] * slopes[j] for i, j in np.argwhere(factors)))

        tensor = [combined(partial(component, k, m), self._membrane.stiffness, *self.slopes) for k, m in law.components]
        return tensor if law.ndim == 2 else [tensor[0], tensor[0], 0.0]

    def transverse_forces(self) -> Array:
        """Return the load that the stretching carries, as a slab."""
        system = self._system
        unrelieved = system.quadrature.apply(system.energy.membrane(self.unrelieved_stiffness), self._u)
        return unrelieved / 2 + self._transverse_load(self.displacement)

    def relief(self, change: Array) -> Array:
        """Return −GᵀK⁻¹G of a change in u, which is the part of the derivative that no form gives. Both are slabs."""
        return self._transverse_load(self._membrane.respond(self._in_plane_load(-change)))

    def _in_plane_load(self, change: Array) -> InPlaneLoad:
        """Return G of a slab."""
        membrane = self._membrane
        slabs = []
        for i in self._axes:
            form: Form = [Term(self._stiff_slopes[j], membrane.law.pairs(i, j)) for j in self._axes]
            slabs.append(membrane.quadrature.apply(form, change, trial=self._system.quadrature))
        traction = membrane.law.traction(self._edge_slopes, self._coupling.edge_slopes(change), membrane.held.normal)
        return InPlaneLoad(np.array(slabs), -membrane.held.weighted_stiffness[:, None] * traction)

    def _transverse_load(self, displacement: Displacement) -> Array:
        """Return Gᵀ of a displacement, as a slab."""
        membrane = self._membrane
        slab = np.zeros_like(self._u)
        for j, component in enumerate(displacement.slabs):
            form: Form = [Term(self._stiff_slopes[i], membrane.law.pairs(i, j)) for i in self._axes]
            slab += self._system.quadrature.apply(form, component, trial=membrane.quadrature)
        on_slopes = membrane.law.traction(displacement.gaps, membrane.held.normal, self._edge_slopes)
        self._coupling.add_edge_forces(-membrane.held.weighted_stiffness[:, None] * on_slopes, slab)
        return slab
