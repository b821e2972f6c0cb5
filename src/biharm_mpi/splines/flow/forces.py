"""The force of the fluid on each side.

The integral of the stress along a side is only as accurate as the stress. But the whole force on a hole is also the
residual tested with the velocities (1, 0) and (0, 1), cut off away from the hole. That needs no pressure, and its
error is the square of the other. So the sides of each hole are corrected until they add up to it.
"""

from __future__ import annotations

import numpy as np

from ...data.grid import Array
from ...parallel.collective import summed
from ...problem.boundary import Periodic
from ...report import Report
from ..space.spring import Spring
from .inertia import work_of_force
from .system import FlowSystem


def report_of_forces(system: FlowSystem, u: Array, fluid_forces: Array, integrated: Array) -> Report:
    """Return the report's keys. Collective.

    `fluid_forces` is the slab of `FlowEquations.fluid_forces`, and `integrated` has the stress's integral on each side.
    """
    walls = system.flow.walls
    forces = dict(zip((side.name for side in walls.sides), integrated, strict=True))
    for index, total in _forces_on_holes(system, u, fluid_forces).items():
        sides = walls.loops[index].sides
        shortfall = total - sum(forces[side.name] for side in sides)
        lengths = np.array([1.0 if side.arc.curved[0] else np.linalg.norm(side.arc.span) for side in sides])
        for side, share in zip(sides, lengths / lengths.sum(), strict=True):
            forces[side.name] = forces[side.name] + share * shortfall
    for side in walls.sides:
        if isinstance(side.condition, Periodic):
            forces[side.name] = np.zeros(2)

    statement = system.statement
    names = [face.name for face in statement.conditions]
    if statement.shape is not None:
        names += statement.shape.names
    singular = system.flow.singular_sides
    return {
        "forces": {name: forces[name].tolist() for name in names},
        "singular_forces": [name for name in names if name in singular],
    }


def _forces_on_holes(system: FlowSystem, u: Array, fluid_forces: Array) -> dict[int, Array]:
    """Return the whole force, by the index of its loop, on each hole whose splines reach no other side."""
    loops = system.flow.walls.loops
    if len(loops) == 1:
        return {}
    space = system.space
    springs = system.springs
    is_penalty = np.concatenate([np.full(len(part.stiffness), _is_ghost_penalty(part)) for part in springs.own_parts])
    forces = fluid_forces - work_of_force(system.quadrature, *system.hydrostatic)
    springs.add_forces(np.where(is_penalty, springs.own_stiffness * springs.gaps(u), 0), forces)

    loop_of_spline, is_entangled = _nearest_loops(system)
    labels = loop_of_spline[space.rows].ravel()
    # The test functions are φ = y for the velocity (1, 0), and φ = −x for (0, 1).
    tests = (system.coordinate(1), -system.coordinate(0), np.ones(space.shape))
    own = np.array([np.bincount(labels, (test * forces).ravel(), len(loops)) for test in tests])
    along_x, along_y, on_constant = summed(space.comm, own)

    found = {}
    for index, loop in enumerate(loops[1:], start=1):
        if not is_entangled[index]:
            x, y = loop.sides[0].arc.origin[0]  # which the test functions are measured from
            found[index] = -np.array([along_x[index] - y * on_constant[index], along_y[index] + x * on_constant[index]])
    return found


def _is_ghost_penalty(spring: Spring) -> bool:
    """Tell the springs that belong to the fluid from those of the edges, which have an owner or a negative part."""
    return spring.owner is None and bool((spring.stiffness >= 0).all())


def _nearest_loops(system: FlowSystem) -> tuple[np.ndarray, np.ndarray]:
    """Return for each spline the hole that it touches, or else 0; and mark the loops that share a spline."""
    space = system.space
    cover = space.cover
    loops = system.flow.walls.loops
    assert cover is not None and system.statement.shape is not None
    loop_of_edge = np.zeros(len(system.statement.shape.names), np.intp)
    for index, loop in enumerate(loops):
        loop_of_edge[[side.place for side in loop.sides if isinstance(side.place, int)]] = index

    # `on_splines` takes a maximum, so the least label comes from labels that are counted backwards.
    labels = loop_of_edge[cover.pieces.edge]
    cells = (cover.cut[0][cover.home], cover.cut[1][cover.home])
    forwards = np.zeros(cover.share.shape, np.intp)
    backwards = np.zeros(cover.share.shape, np.intp)
    np.maximum.at(forwards, cells, labels)
    np.maximum.at(backwards, cells, len(loops) - labels)
    largest = space.on_splines(forwards)
    least = len(loops) - space.on_splines(backwards)
    if system.statement.conditions:  # the splines that have a value or a slope on a face belong to the outer loop
        for axis, line in enumerate(space.lines):
            depth = 2 if line.held is not None else line.degree
            np.moveaxis(least, axis, 0)[[*range(depth), *range(-depth, 0)]] = 0

    is_shared = least < largest
    is_entangled = np.zeros(len(loops), bool)
    for low, high in set(zip(least[is_shared].tolist(), largest[is_shared].tolist(), strict=True)):
        is_entangled[low : high + 1] = True
    return largest, is_entangled
