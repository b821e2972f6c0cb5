"""Stokes flow of a uniform fluid in a box, which is the paper's equation: ηΔ²u = curl F.

The flux along a periodic channel is known before the solve. The mean of the flow along the walls obeys an ordinary
differential equation, whose Green's function for the flux is the profile of Poiseuille's flow.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ...checks.singularities import singularities
from ...data.functions import ZERO, Constant, Data
from ...data.grid import Array, Grid, shape_of
from ...discretisation import Answer, Guess, Mode, Network, Plan, Settings
from ...parallel.collective import summed
from ...parallel.means import mean_weights
from ...parallel.measures import at_nodes
from ...parallel.memory import require_memory
from ...parallel.partition import process_grid
from ...parallel.sampling import Sampler, sampler_of
from ...problem.statement import Statement
from ..methods.method import Start
from ..prediction import plan_solve
from ..space.cost import Cost
from ..space.space import check_grid
from ..system import System
from .faces import FlowFaces, free_axes, lengths_of, mean_along
from .force import NodalForce, largest_component, values_of
from .forces import report_of_forces
from .pressure import Motion, find_pressure
from .resolution import layer_warnings, step_warnings
from .stream import stream_function

FLOW_FIELDS = 5  # u, v, the pressure along each of two paths, and the temporaries of their slabs
# Without walls, a γ of this share of the longest wave's stiffness fixes the constant in u, and changes nothing else.
WEAK_FOUNDATION = 1e-13
# The net force along a drift, over the largest force. It allows for the quadrature, whose error is about (3/N)⁴.
UNBALANCED_FORCE = 1e-6
QUADRATURE_INTERVALS = 3
# Of the speed that the force could drive: a slower flow is the error of the curl in a fluid at rest.
AT_REST = 1e-7


class StokesScheme:
    """See `Discretisation`."""

    order: ClassVar[int | None] = None  # the forces and the pressure cannot be extrapolated with u

    def __init__(self, statement: Statement, grid: Grid, settings: Settings) -> None:
        assert statement.flow is not None and statement.alpha.constant is not None
        self._statement = statement
        self._settings = settings
        self._viscosity = statement.alpha.constant
        self._walls = statement.flow.walls
        check_grid(grid, statement.clamped, statement.equation, settings.closure)
        if not settings.is_auxiliary:
            require_memory(settings.comm, self.memory(statement, grid, settings))
        own = sampler_of(grid, settings.comm, settings.processes).own
        self.sample = Sampler(grid, settings.comm, own, settings.array_sampler)
        with settings.watch.phase("sample"):
            self._force = NodalForce(statement.flow.force, self.sample)
            self._require_no_net_force()
            self._faces = FlowFaces(self._walls, grid)
            self._slopes = self._free_slopes(self._faces)
        periodic_part = _definite(self._faces.statement(statement, self._slopes), grid)
        with ExitStack() as cleanup:
            self._system = System(periodic_part, grid, settings, cleanup)
            self._cleanup = cleanup.pop_all()

    def _mean_force(self, axis: int, profile: Array | float = 1.0) -> float:
        """Return the mean of a component of the force, times a profile across its direction. Collective."""
        grid, own = self.sample.grid, self.sample.own
        weights = [mean_weights(grid, 0), mean_weights(grid, 1)]
        weights[1 - axis] *= profile
        values = np.broadcast_to(values_of(self._force.at(0.0)[axis]), shape_of(own))
        return float(summed(self.sample.comm, weights[0][own[0]] @ values @ weights[1][own[1]]))

    def _require_no_net_force(self) -> None:
        grid = self.sample.grid
        tolerance = max(UNBALANCED_FORCE, (QUADRATURE_INTERVALS / min(grid.intervals)) ** 4 if grid.faces() else 0)
        for drift in self._walls.drifts:
            mean = self._mean_force(axis=0 if abs(drift.x) > abs(drift.y) else 1)
            if abs(mean) > tolerance * largest_component(self._force.at(0.0), self.sample):
                raise drift.unresisted(mean * float(lengths_of(grid).prod()))

    def _free_slopes(self, faces: FlowFaces) -> Array:
        """Return the mean slope of u across a periodic channel that has a wall without slip, and otherwise zero."""
        grid = self.sample.grid
        slopes = np.zeros(2)
        gripping = self._statement.clamped
        if not gripping or not free_axes(grid):
            return slopes
        across = gripping[0].axis
        width = lengths_of(grid)[across]
        from_wall = np.abs(np.linspace(0, 1, grid.shape[across]) - gripping[0].side)
        other_zero = 1 if len(gripping) == 2 else 2  # a slip wall is the middle of a channel that is twice as wide
        poiseuille = width**2 / (2 * self._viscosity) * from_wall * (other_zero - from_wall)
        by_force = self._mean_force(1 - across, poiseuille) * (1 if across == 1 else -1)
        by_walls = [wall.outward * mean_along(faces.data[wall]["dudn"], grid, wall) for wall in gripping]
        slopes[across] = by_force + np.mean(by_walls)
        return slopes

    @property
    def ksp(self) -> PETSc.KSP:
        return self._system.method.krylov.ksp

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """Return the flow. It has no right-hand side but its own force, and a guess is not used."""
        system, settings, sample = self._system, self._settings, self.sample
        force = self._force.at(0.0)
        settings.progress("sampling")
        with settings.watch.phase("sample"):
            minus_curl = force.x.derivative(1) - force.y.derivative(0)
            load, _ = system.load(_at_nodes(minus_curl * (1 / self._viscosity), sample), ["u", "v"])
        settings.progress("solving")
        with settings.watch.phase("solve"):
            solved, outcome = system.invert(load, ["u", "v"], Start())
            solved["v"].values *= self._viscosity
            if not sample.grid.faces():
                solved["u"].values -= solved["u"].fetch((slice(0, 1), slice(0, 1))).item()

        answer = system.answer(solved, outcome, self._force.warnings() + step_warnings(self._walls))
        answer.rough = any(warning.kind == "jump" for warning in answer.warnings)
        answer.singularities = singularities(self._statement, ZERO)
        answer.fields["u"] = stream_function(solved["u"], self._faces, self._slopes)
        motion = Motion(self._viscosity, 0.0, force, answer.fields["u"], solved["v"], u_t=ZERO)
        if "pressure" in fields or not settings.is_auxiliary:
            settings.progress("finding the pressure")
            with settings.watch.phase("solve"):
                answer.fields["pressure"] = pressure = find_pressure(motion, sample)
                answer.report |= report_of_forces(self._statement, motion, pressure, sample)
        if not settings.is_auxiliary and not answer.rough:
            with settings.watch.phase("check"):
                forced_speed = largest_component(force, sample) * lengths_of(sample.grid).min() ** 2 / self._viscosity
                answer.warnings += layer_warnings(motion, self._walls, sample, AT_REST * forced_speed)
        return answer

    def close(self) -> None:
        self._cleanup.close()

    @staticmethod
    def modes(statement: Statement, grid: Grid, settings: Settings, count: int, buckling: bool) -> list[Mode]:
        raise NotImplementedError("the choice of method refuses the modes of a flow")

    @staticmethod
    def resolve_defaults(statement: Statement, grid: Grid, settings: Settings) -> Settings:
        return settings

    @staticmethod
    def memory(statement: Statement, grid: Grid, settings: Settings) -> int:
        processes = process_grid(grid.shape, settings.comm.size, settings.processes)
        return Cost(statement, grid.shape, processes, settings.method, _fields_of(statement)).bytes

    @staticmethod
    def plan(
        statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
    ) -> Plan:
        plan = plan_solve(statement, grid, settings, processes, _fields_of(statement), network)
        return plan._replace(notes=[*plan.notes, "the times leave out the pressure, which takes longer than the solve"])


def _fields_of(statement: Statement) -> int:
    assert statement.flow is not None
    return FLOW_FIELDS + sum(component.constant is None for component in statement.flow.force)


def _at_nodes(data: Data, sample: Sampler) -> Data:
    """Sample differences a slab at a time, which keeps their temporaries small."""
    return data if data.constant is not None else at_nodes(sample, data)


def _definite(statement: Statement, grid: Grid) -> Statement:
    if grid.faces():
        return statement
    longest_wave = 2 * np.pi / lengths_of(grid).max()
    return replace(statement, gamma=Constant(WEAK_FOUNDATION * longest_wave**4))
