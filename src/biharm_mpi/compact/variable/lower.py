"""The lower equation of the pair, LU = M(V/α), and what follows from U: the closure and the foundation's force."""

from __future__ import annotations

import numpy as np

from ...data.grid import Array
from ...parallel.layout import Volume
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Coefficients
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .mean_mode import MeanMode, NoMeanMode


class Lower:
    """It holds the transform of W = V/α in a volume of its own. Every call is collective."""

    def __init__(self, space: Space, coefficients: SampledCoefficients, typical: Coefficients) -> None:
        self._space, self._coefficients = space, coefficients
        self.mean = NoMeanMode() if space.grid.faces() else MeanMode(space.layout, coefficients, typical)
        self.w = Volume(space.layout)
        self._alpha_on_faces = {
            axis: np.concatenate(
                [space.faces.at_nodes(coefficients.alpha, f) for f in space.clamped.faces if f.axis == axis], axis
            )
            for axis in space.clamped.axes
            if coefficients.inverse_alpha.values is not None
        }

    def divide_nodes(self, v: Volume) -> None:
        """From V at the nodes to the transform of W. The box must have a fixed face."""
        np.multiply(v.nodes, self._coefficients.inverse_alpha.factor, out=self.w.nodes)
        self.w.forward()

    def divide(self, v: Volume) -> None:
        """From the transform of V to that of W. V is left at the nodes."""
        w, inverse_alpha = self.w, self._coefficients.inverse_alpha
        self.mean.take_out(v)
        if inverse_alpha.values is None:
            np.multiply(v.modes, inverse_alpha.mean, out=w.modes)
            v.backward()
        else:
            v.backward()
            self.divide_nodes(v)
        self.mean.balance(v, w)

    def _face_terms(self) -> FaceTerms:
        return self._space.faces.take(self.w.modes, self._space.clamped.faces, 1 / 12)

    def closure(self, keep_u: bool = False) -> Array:
        """α·closure(U) for zero data. With `keep_u`, U takes the place of W."""
        space, store = self._space, self.w.modes if keep_u else None
        sums = space.modes.sweep(
            POISSON, [self._face_terms()], source=self.w.modes, store=store, gather=space.clamped.axes
        )
        return self._times_alpha(sums, 0.0)

    def closure_of_data(self, known: BoundaryTerms) -> Array:
        """α·closure(U) for V = 0."""
        space = self._space
        sums = space.modes.sweep(POISSON, [known.terms[1]], gather=space.clamped.axes) if known.terms[1] else {}
        return self._times_alpha(sums, known.closure)

    def _times_alpha(self, sums: FaceTerms, known: Array | float) -> Array:
        space, closure = self._space, np.zeros(self._space.clamped.size)
        space.clamped.total(sums, closure)
        closure += known
        if not self._alpha_on_faces:
            return np.divide(closure, self._coefficients.inverse_alpha.mean)
        stacks = space.clamped.to_faces(closure)
        scaled = {axis: space.faces.scaled(stacks[axis], axis, alpha) for axis, alpha in self._alpha_on_faces.items()}
        sides = space.clamped.sides
        return space.clamped.from_faces({f: scaled[f.axis][sides[f.axis].index(f.side)] for f in space.clamped.faces})

    def foundation(self) -> Array:
        """γU at the nodes, once the transform of U has taken the place of W."""
        u = self.w
        self._space.faces.put(u.modes, {})
        self.mean.put_back(u)
        u.backward()
        return np.multiply(u.nodes, self._coefficients.gamma.factor, out=u.nodes)

    def store_u(self, known: BoundaryTerms, u: Volume) -> None:
        """The transform of U, with the boundary data."""
        terms = add_terms(self._face_terms(), known.terms[1])
        self._space.modes.sweep(POISSON, [terms], source=self.w.modes, store=u.modes)
        self.mean.put_back(u)
