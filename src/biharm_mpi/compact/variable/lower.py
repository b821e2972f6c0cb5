"""The lower equation of the pair, LU = M(V/α), and what follows from U: the closure and the foundation's force."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...data.grid import Array, Face
from ...parallel.volume import Volume
from ..scheme.fourier import FaceTerms, add_terms
from ..scheme.response import POISSON, Coefficients
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.space import Space
from .mean_mode import MeanMode, NoMeanMode


class LowerEquation:
    """It holds the transform of W = V/α in the volume `w`. Every call is collective."""

    def __init__(self, space: Space, coefficients: SampledCoefficients, typical: Coefficients) -> None:
        self._space = space
        self._coefficients = coefficients
        self.mean = NoMeanMode() if space.grid.faces() else MeanMode(space, coefficients, typical)
        self.w = space.new_volume()
        self._times_alpha_on_faces: dict[int, Callable[[Array], Array]] = {}
        if coefficients.inverse_alpha.values is not None:
            for axis in space.clamped.axes:
                on_faces = [space.faces.at_nodes(coefficients.alpha, face) for face in space.clamped.on_axis(axis)]
                self._times_alpha_on_faces[axis] = space.faces.scaling(axis, np.concatenate(on_faces, axis))

    def divide_nodes(self, v: Volume) -> None:
        """Compute the transform of W from V at the nodes. The box must have a fixed face."""
        np.multiply(v.nodes, self._coefficients.inverse_alpha.factor, out=self.w.nodes)
        self.w.forward()

    def divide(self, v: Volume) -> None:
        """Compute the transform of W from that of V. V is left at the nodes."""
        inverse_alpha = self._coefficients.inverse_alpha
        self.mean.take_out(v)
        if inverse_alpha.values is None:
            np.multiply(v.modes, inverse_alpha.mean, out=self.w.modes)
            v.backward()
        else:
            v.backward()
            self.divide_nodes(v)
        self.mean.balance(v, self.w)

    def _face_terms(self) -> FaceTerms:
        """Return what MW takes from the clamped faces."""
        return self._space.faces.take(self.w.modes, self._space.clamped.faces, 1 / 12)

    def closure(self, keep_u: bool = False) -> Array:
        """Return α·closure(U) for zero data. With `keep_u`, U takes the place of W."""
        space = self._space
        w = self.w.modes
        store = w if keep_u else None
        sums = space.modes.sweep(POISSON, [self._face_terms()], source=w, store=store, gather=space.clamped.axes)
        return self._times_alpha(sums, 0.0)

    def closure_of_data(self, boundary: BoundaryTerms) -> Array:
        """Return α·closure(U) for V = 0."""
        sums: FaceTerms = {}
        if boundary.terms[1]:
            sums = self._space.modes.sweep(POISSON, [boundary.terms[1]], gather=self._space.clamped.axes)
        return self._times_alpha(sums, boundary.closure)

    def _times_alpha(self, sums: FaceTerms, of_data: Array | float) -> Array:
        """Complete the closure from its sums and the data's part, and multiply it by α at the nodes of the faces."""
        space = self._space
        closure = np.zeros(space.clamped.size)
        space.clamped.total(sums, closure)
        closure += of_data
        if not self._times_alpha_on_faces:
            return np.divide(closure, self._coefficients.inverse_alpha.mean)
        on_faces: dict[Face, Array] = {}
        for axis, stack in space.clamped.to_faces(closure).items():
            scaled = self._times_alpha_on_faces[axis](stack)
            on_faces.update(zip(space.clamped.on_axis(axis), scaled, strict=True))
        return space.clamped.from_faces(on_faces)

    def foundation(self) -> Array:
        """Return γU at the nodes, once the transform of U has taken the place of W."""
        u = self.w
        self._space.faces.put(u.modes, {})
        self.mean.put_back(u)
        u.backward()
        return np.multiply(u.nodes, self._coefficients.gamma.factor, out=u.nodes)

    def store_u(self, boundary: BoundaryTerms, u: Volume) -> None:
        """Compute the transform of U, with the boundary data."""
        terms = add_terms(self._face_terms(), boundary.terms[1])
        self._space.modes.sweep(POISSON, [terms], source=self.w.modes, store=u.modes)
        self.mean.put_back(u)
