"""The forces with which a nonlinear plate resists a deflection, and their derivative."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.grid import Array
from ...errors import ConvergenceError, InputError
from ..contact import pressed_foundation
from ..energy import tensile_part
from ..forms import Values, combined
from ..linear import NegativeEnergy, Operator
from ..system import STABILITY_TOLERANCE, SplineSystem
from .stretching import Coupling, Stretching

# Where the plate has lifted, the derivative keeps this share of the foundation, or of D/L⁴ if that is less. So it stays
# definite while the contact of a trial step cannot hold the plate. The forces keep nothing, and so the root is exact.
LIFTED_STIFFNESS = 1e-7


class Response:
    """A plate that may lift off its foundation, or stretch by its `coupling`, or both. Every call is collective.

    The methods take the deflection as a slab, and the factor on the in-plane forces that the tension causes.
    """

    def __init__(self, system: SplineSystem, lifts_off: bool, coupling: Coupling | None) -> None:
        energy = system.energy
        if energy.vibrating:
            key = "lift_off" if lifts_off else "large_deflection"
            raise InputError(f"with {key} the foundation must not be negative")
        self.system = system
        self.lifts_off = lifts_off
        self.coupling = coupling
        self._linear = replace(system.operator(), multiply_by_pmat=False)
        self.size = max(high - low for low, high in system.statement.box.bounds)
        self._bending_stiffness = energy.rigidity_range.least / self.size**4

    def foundation(self, u: Array) -> Values:
        """Return the stiffness of the foundation that the plate feels."""
        return pressed_foundation(self.system, u) if self.lifts_off else self.system.energy.foundation

    def _prestress(self, factor: float) -> list[Values]:
        forces = self.system.energy.forces
        return forces if factor == 1 else [combined(np.multiply, factor, component) for component in forces]

    def forces(self, u: Array, prestress: float) -> Array:
        """Return the forces that the plate and its foundation take, without the springs, as a slab."""
        energy = self.system.energy
        form = energy.bending + energy.membrane(self._prestress(prestress)) + energy.mass(self.foundation(u))
        forces = self.system.quadrature.apply(form, u)
        if self.coupling is not None:
            forces += Stretching(self.coupling, u).transverse_forces()
        return forces

    def tangent(self, u: Array, prestress: float) -> Operator:
        """Return the derivative of `forces`.

        Its Pmat has only the tensile part of the in-plane forces. So it stays definite, and CG can tell whether the
        plate is stable. What stretching adds besides is of lower order, and costs CG only a few steps.
        """
        energy = self.system.energy
        foundation = self.foundation(u)
        if self.lifts_off:
            foundation = combined(self._with_lifted_stiffness, foundation, energy.foundation)
        base = energy.bending + energy.mass(foundation)
        forces = self._prestress(prestress)
        if self.coupling is None:
            form = base + energy.membrane(forces)
            return replace(self._linear, form=form, pmat_form=base + energy.membrane(tensile_part(forces)))

        stretching = Stretching(self.coupling, u)
        forces = _sum(forces, stretching.forces)
        return replace(
            self._linear,
            form=base + energy.membrane(_sum(forces, stretching.unrelieved_stiffness)),
            nonlocal_forces=stretching.relief,
            pmat_form=base + energy.membrane(tensile_part(forces)),
            may_have_negative_energy=True,
        )

    def _with_lifted_stiffness(self, pressed: Array, given: Array) -> Array:
        return np.maximum(pressed, LIFTED_STIFFNESS * np.minimum(given, self._bending_stiffness))

    def instability(self) -> NegativeEnergy | None:
        """Return the proof that the solver's present operator is not definite, or None if it is definite.

        CG cannot converge on generic forces without meeting a direction of negative energy, if there is one.
        """
        system = self.system
        if not system.solver.operator.may_have_negative_energy:
            return None
        with system.solver.for_checks() as solver:
            try:
                solver.solve(system.generic_vector(), STABILITY_TOLERANCE)
            except NegativeEnergy as proof:
                return proof
            except ConvergenceError as stall:
                if self.coupling is None:
                    raise
                return NegativeEnergy(str(stall))  # the plate is on the verge of buckling
        return None


def _sum(first: list[Values], second: list[Values]) -> list[Values]:
    return [combined(np.add, one, other) for one, other in zip(first, second, strict=True)]
