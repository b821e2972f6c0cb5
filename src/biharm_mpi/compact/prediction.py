"""The time of a solve, predicted from counts and from rates measured on this machine."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import End, Grid
from ..discretisation import Network, Plan, Settings
from ..errors import ConvergenceError, InputError
from ..krylov.preconditioners import direct_package
from ..parallel.memory import gibibytes
from ..problem.statement import Statement
from .scheme.basis import Basis
from .scheme.closure import CLOSURES
from .scheme.coupling import coupling_of
from .scheme.fourier import Modes
from .scheme.response import Coefficients
from .space.cost import Cost, assembled_bytes
from .space.space import check_grid
from .trial import rehearse

COUPLED_PRODUCTS = 11  # those of the paper's coefficients; a high contrast takes about twice as many
FACE_PASSES = 60  # over a Schur vector in one iteration: mixing, exchange and Gram-Schmidt


class Rates(NamedTuple):
    """Seconds for one value: a transform along all axes, a sweep, a copy in memory, and a face's `Coupling`."""

    transform: float
    sweep: float
    copy: float
    coupling: float


def _seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(4):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def measure_rates(shape: tuple[int, ...]) -> Rates:
    """On arrays that are larger than the caches, with lines as long as those of `shape`, up to 65,536 intervals."""
    bases = [Basis(min(n - 1, 2**16), 1.0, (End.FIXED, End.FIXED)) for n in shape]
    values, transform = np.random.default_rng(0).random(2**23), 0.0
    for axis, basis in enumerate(bases):
        length = basis.intervals + 1
        lines = values[: len(values) // length * length].reshape(
            (-1, length) if axis == len(shape) - 1 else (length, -1)
        )
        transform += _seconds(lambda: basis.forward(lines, int(axis == len(shape) - 1))) / lines.size  # noqa: B023
    modes = Modes([Basis(256, 1.0, (End.FIXED, End.FIXED))] * 3, (slice(0, 257),) * 3, CLOSURES["biharmonic", "high"])
    terms, response = {axis: np.ones((2, *modes.face_shape(axis))) for axis in range(3)}, Coefficients().lower
    coupling, target = coupling_of(modes, Coefficients(), response, range(3)), np.zeros_like(values)
    assert coupling is not None
    return Rates(
        transform,
        _seconds(lambda: modes.sweep(response, [terms, terms], gather=range(3))) / 255**3,
        _seconds(lambda: np.copyto(target, values)) / len(values),
        _seconds(lambda: coupling(terms)) / (3 * 255**2),
    )


def predict_seconds(cost: Cost, rates: Rates, bandwidth: float, latency: float) -> dict[str, float]:
    """The solve phase. `bandwidth` is in bytes a second for each rank, and `latency` in seconds for each message."""
    traffic, axes = cost.traffic(), {face.axis for face in cost.statement.clamped}
    transforms, products, sweeps, copies = 2, cost.schur_iterations + 1, 3 if axes else 1, 2
    product = min(cost.block * rates.sweep, sum(map(cost.face_block, axes)) * rates.coupling)
    if any(cost.variable):
        transforms += COUPLED_PRODUCTS * (1 + cost.variable[0] + cost.iterates_v)
        products = COUPLED_PRODUCTS * min(cost.schur_iterations, 5)
        sweeps, copies = 4 * COUPLED_PRODUCTS, 20 * COUPLED_PRODUCTS
    transposes = transforms * sum(parts > 1 for parts in cost.processes if cost.ranks > 1)
    sent = transforms * traffic["transpose_bytes"] + products * traffic["face_bytes"]
    messages = transforms * traffic["transpose_messages"] + products * (
        traffic["face_messages"] + 3 * math.log2(cost.ranks)
    )
    seconds = {
        "transforms": transforms * cost.block * rates.transform,
        "kernel": sweeps * cost.block * rates.sweep + products * product,
        "copies": ((transposes + copies) * cost.block + products * FACE_PASSES * cost.schur_entries / cost.ranks)
        * rates.copy,
        "network": sent / bandwidth + messages * latency,
    }
    return seconds | {"solve": sum(seconds.values())}


def predict_bytes(cost: Cost, grid: Grid, closure: str) -> tuple[int, Cost, list[str]]:
    """Also the cost, with what a small solve has shown, and notes for the user."""
    try:
        seen = rehearse(cost.statement, grid, closure)
    except (InputError, ConvergenceError) as error:
        return cost.bytes, cost, [f"this is the least that it can take; a trial on a small grid failed: {error}"]
    cost = replace(cost, fields=cost.fields + seen.checks_each_solve, steps=seen.steps, smooth=seen.smooth)
    if seen.assembled is None:
        notes = [f"GMRES will take about {seen.steps} steps, and longer than the time given"] * (seen.steps > 30)
        return cost.bytes, cost, notes
    package = direct_package(MPI.COMM_SELF, False)
    package = None if package == "petsc" and cost.ranks > 1 else package
    size, direct = (assembled_bytes(grid.shape, kind, cost.ranks, package) for kind in (seen.assembled, "lu"))
    notes = [f"it needs an assembled matrix ({seen.assembled}), and much longer than the time given"]
    notes += [f"should multigrid stall, lu would take {gibibytes(direct)} for each rank"] * (seen.assembled == "mg")
    return size, cost, notes


def plan_solve(
    statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
) -> Plan:
    check_grid(grid, statement.clamped, statement.equation, settings.closure)
    cost = Cost(statement, grid.shape, processes, settings.method, fields)
    cost.require_index_range(64)
    size, cost, notes = predict_bytes(cost, grid, settings.closure)
    try:
        cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
    except InputError as error:
        notes.append(str(error))
    return Plan(size, predict_seconds(cost, measure_rates(grid.shape), *network), cost.traffic(), notes)
