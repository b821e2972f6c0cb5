"""Reasons to doubt a result that the solver can see in the problem: too coarse a grid, and faces that disagree."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy

from ..problem.data import Data, Difference, Formula, Product, Sum
from ..problem.evaluate import subexpressions
from ..problem.grid import AXES, describe_point
from ..problem.parser import COORDINATES
from .boundary import Part, laplacian_power, parts_of
from .coefficients import SampledCoefficients
from .discretisation import Discretisation

POINTS_PER_WAVE = 6


def resolution_warnings(discretisation: Discretisation, coefficients: SampledCoefficients) -> list[str]:
    """The equation's own lengths come from the roots of r⁴ − c r² + γ/α: real parts decay, imaginary ones oscillate."""
    grid, inverse_alpha = discretisation.grid, coefficients.inverse_alpha.most
    extremes = [(c, g) for c in coefficients.c[1::2] for g in coefficients.gamma[1::2]]
    roots = np.concatenate([np.sqrt(np.roots([1, -c, g * inverse_alpha]).astype(complex)) for c, g in extremes])
    messages = []
    across = max((grid.spacing[face.axis] for face in grid.faces()), default=0.0)
    if (decay := roots.real.max()) * across > 1:
        messages.append(
            f"the grid does not resolve the boundary layer: it is {1 / decay:.3g} wide, and the spacing is {across:.3g}"
        )
    wavenumber = np.abs(roots.imag[roots.real < 0.5 * np.abs(roots.imag)]).max(initial=0)
    return messages + _too_short("the equation's", wavenumber, max(grid.spacing))


def wave_warnings(discretisation: Discretisation, data: list[Data]) -> list[str]:
    """Plane waves that are written out in expressions."""
    messages = []
    for formula in (formula for item in data for formula in _formulas(item)):
        phases = [node.args[0] for node in subexpressions(formula.expression) if node.func in (sympy.sin, sympy.cos)]
        for axis, h in enumerate(discretisation.grid.spacing):
            slopes = [phase.diff(COORDINATES[axis]) for phase in phases if not phase.atoms(sympy.Function)]
            wavenumber = max((abs(float(slope)) for slope in slopes if slope.is_Number), default=0.0)
            messages += _too_short(f"{formula.name}, which has in {AXES[axis]} a", wavenumber, h)
    return messages[:1]


def _formulas(data: Data) -> list[Formula]:
    if isinstance(data, Sum | Product):
        return _formulas(data.first) + _formulas(data.second)
    return [data] if isinstance(data, Formula) else []


def _too_short(whose: str, wavenumber: float, spacing: float) -> list[str]:
    if wavenumber * spacing * POINTS_PER_WAVE <= 2 * math.pi:
        return []
    wavelength = 2 * math.pi / wavenumber
    return [
        f"the grid does not resolve {whose} wavelength of {wavelength:.3g}: it has {wavelength / spacing:.1f} "
        f"intervals to a wave, and needs {POINTS_PER_WAVE} at the very least"
    ]


@dataclass
class Disagreement:
    """`size` is in the units of u, and counts once it exceeds `tolerance` times the largest |u|."""

    size: float
    tolerance: float
    message: str


def disagreements(discretisation: Discretisation) -> list[Disagreement]:
    """Compare the data of faces where they meet. Collective."""
    d, problem = discretisation, discretisation.problem
    if problem._exact is not None:
        return []
    length, found = min(high - low for low, high in d.grid.box.bounds), []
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
                size, place = _largest(d, gap, edge)
                message = (
                    f"the data on {edge[0].name} and {edge[1].name} disagree at their corner ({place}): {name} differs "
                    f"by {size:.3g}. The solution is singular there, and less than fourth-order accurate"
                )
                found.append(Disagreement(size * length**order, 1e-2 if _differenced(gap) else 1e-6, message))
    return found


def _differenced(data: Data) -> bool:
    if isinstance(data, Sum | Product):
        return _differenced(data.first) or _differenced(data.second)
    return isinstance(data, Difference)


def _largest(d: Discretisation, data: Data, edge: Part) -> tuple[float, str]:
    block = d.grid.on(d.grid.whole, *edge)
    values = np.abs(d.sample(data, block))
    index = np.unravel_index(np.argmax(values), values.shape)
    return float(values[index]), describe_point(
        d.grid.point([int(i) + part.start for i, part in zip(index, block, strict=True)])
    )
