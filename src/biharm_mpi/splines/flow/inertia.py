"""The inertia ρa of a steady flow, with a = (v·∇)v and v = (u_y, −u_x):

    a_x = u_y u_xy − u_x u_yy,    a_y = u_x u_xy − u_y u_xx.

It does the work ∫ ρa·w on the test velocity w = (φ_y, −φ_x). In this form it needs no term at an outflow, and no more
than second derivatives. Everything here is for ρ = 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ...data.grid import Array
from ..forms import Form, Quadrature, Term, Values, combined
from ..space.moment_law import XX, XY, YY, Orders, X, Y

ORDERS = (X, Y, XX, XY, YY)
"""The derivatives of u that the acceleration is made of."""

Samples = TypeVar("Samples", Array, Values)
Derivatives = Mapping[Orders, Samples]


def convection(carrier: Derivatives[Array], carried: Derivatives[Array]) -> tuple[Array, Array]:
    """Return (v·∇)w at some points, where v and w are the velocities of two stream functions."""
    along_x = carrier[Y] * carried[XY] - carrier[X] * carried[YY]
    along_y = carrier[X] * carried[XY] - carrier[Y] * carried[XX]
    return along_x, along_y


def acceleration(quadrature: Quadrature, slab: Array) -> tuple[list[Array], list[Array]]:
    """Return the components of a at the quadrature points."""
    by_strip = zip(*(quadrature.evaluate(slab, orders) for orders in ORDERS), strict=True)
    derivatives = [dict(zip(ORDERS, parts, strict=True)) for parts in by_strip]
    along_x, along_y = zip(*(convection(u, u) for u in derivatives), strict=True)
    return list(along_x), list(along_y)


def work_of_force(quadrature: Quadrature, along_x: Values, along_y: Values) -> Array:
    """Return ∫ F·w for a force F and each test velocity w, as a slab."""
    return quadrature.integrals(along_x, Y) - quadrature.integrals(along_y, X)


def linearised_inertia(quadrature: Quadrature, slab: Array, density: float) -> Form:
    """Return the derivative of ∫ ρ (a_x φ_y − a_y φ_x) at a stream function, as a form of its change."""
    u = {orders: combined(np.multiply, quadrature.evaluate(slab, orders), density) for orders in ORDERS}
    return [
        Term(u[X], {(Y, YY): -1, (X, XY): -1}),
        Term(u[Y], {(Y, XY): 1, (X, XX): 1}),
        Term(u[XX], {(X, Y): 1}),
        Term(u[XY], {(Y, Y): 1, (X, X): -1}),
        Term(u[YY], {(Y, X): -1}),
    ]
