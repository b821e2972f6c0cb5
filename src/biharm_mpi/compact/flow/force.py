"""The body force of a flow at the nodes. Its curl is taken by differences, so that it may have steps."""

from __future__ import annotations

import numpy as np
import sympy

from ...data.functions import Data
from ...data.grid import End, Point, describe_point, shape_of
from ...data.laws import SYMBOLS, SymbolicLaw, Timed
from ...errors import AccuracyWarning
from ...parallel.collective import largest, together
from ...parallel.field import Field
from ...parallel.sampling import FINITE, Sampler, is_out_of_range
from ...problem.wall_motion import Components
from ..evolution.reaction import Reaction
from ..space.ends import average_jumps, correct_ends


class NodalForce:
    """Each component is a constant or a `Field`, with its mean beside a step. Every method is collective."""

    def __init__(self, force: Components, sample: Sampler) -> None:
        self._sample = sample
        self._jump: Point | None = None
        self._has_moving_step = any(map(_has_moving_step, force))
        self._laws: dict[int, Reaction] = {}
        self._names = [component.name for component in force]
        self._components = Components(*(self._sampled(axis, component) for axis, component in enumerate(force)))
        self._time: float | None = None

    def _sampled(self, axis: int, component: Data) -> Data:
        sample = self._sample
        if component.constant is not None:
            return component
        field = Field(sample.comm, sample.grid, sample.own, np.zeros(shape_of(sample.own)))
        if isinstance(component, Timed):
            self._laws[axis] = Reaction(component.law, sample, has_even_laplacian=True)
            jump = self._laws[axis].jump
        else:
            averaged, jump = average_jumps(sample, component, field.values)
            correct_ends(sample, averaged, field.values, smooth=False)
            _repeat_seams(field)
        self._jump = self._jump or jump
        return field

    def at(self, time: float) -> Components:
        """Return the force at a time. The next call may overwrite its arrays."""
        if time == self._time:
            return self._components
        self._time = None
        for axis, law in self._laws.items():
            field = self._components[axis]
            assert isinstance(field, Field)
            law.evaluate(time, {}, field.values)
            with together(field.comm):
                rule = f"at t = {time:.6g}, {self._names[axis]} {FINITE}"
                self._sample.refuse(field.values, field.block, is_out_of_range, rule)
            _repeat_seams(field)
        self._time = time
        return self._components

    def warnings(self) -> list[AccuracyWarning]:
        if self._has_moving_step:
            message = "the force has a jump that moves, so the flow is only first order. Smooth it over a few cells"
            return [AccuracyWarning(message, kind="jump")]
        if self._jump is None:
            return []
        message = f"the force has a jump near {describe_point(self._jump)}, so the flow is second order, not fourth"
        return [AccuracyWarning(message, kind="jump")]


def _has_moving_step(component: Data) -> bool:
    if not isinstance(component, Timed) or not isinstance(component.law, SymbolicLaw):
        return False
    steps = component.law.expression.atoms(sympy.Heaviside, sympy.sign)
    return any(step.has(SYMBOLS["t"]) and step.has(SYMBOLS["x"], SYMBOLS["y"]) for step in steps)


def _repeat_seams(field: Field) -> None:
    """Give the last nodes of each periodic axis the values of the first."""
    grid, own = field.grid, field.block
    faces = grid.faces(End.PERIODIC)
    for low in faces[::2]:
        first_layer = field.fetch(grid.on(own, low))
        if own[low.axis].stop == grid.shape[low.axis]:
            field.values[(slice(None),) * low.axis + (slice(-1, None),)] = first_layer


def values_of(component: Data) -> np.ndarray | float:
    """Return a component of a `NodalForce` as a number, or at this rank's nodes. Not collective."""
    if isinstance(component, Field):
        return component.values
    assert component.constant is not None
    return component.constant


def largest_component(force: Components, sample: Sampler) -> float:
    """Return the largest size of a component of a `NodalForce`. Collective."""
    own = [max(np.max(values, initial=0), -np.min(values, initial=0)) for values in map(values_of, force)]
    return float(largest(sample.comm, max(own)))
