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

from ..data.grid import Array, End, Grid
from ..discretisation import Network, Plan, Settings
from ..errors import ConvergenceError, InputError
from ..krylov.preconditioners import direct_package
from ..parallel.memory import gibibytes
from ..problem.statement import Statement
from .lanes.lengths import length_notes
from .lanes.transform import LaneTransform
from .scheme.basis import Basis
from .scheme.closure import CLOSURES
from .scheme.coupling import coupling_of
from .scheme.fourier import Modes
from .scheme.response import Coefficients
from .space.cost import Cost, assembled_bytes
from .space.kernels import suits_lanes
from .space.space import check_grid
from .trial import trial_solve

COUPLED_PRODUCTS = 11  # those of the paper's coefficients; a high contrast takes about twice as many
INNER_STEPS = 5  # on the Schur block, in each of them
SWEEPS_PER_PRODUCT = 4
COPIES_PER_PRODUCT = 20
FACE_PASSES = 60  # over a Schur vector in one iteration: mixing, exchange and Gram-Schmidt
REDUCTIONS_PER_STEP = 3
USUAL_STEPS = 30  # of GMRES; the predicted time does not cover more

# Rates are measured on arrays that are larger than the caches.
MEASURED_VALUES = 2**23
LONGEST_MEASURED_LINE = 2**16
MEASURED_CUBE = 256


class Rates(NamedTuple):
    """Seconds for one value: a transform along all axes, a sweep, a copy in memory, and a face's `Coupling`."""

    transform: float
    sweep: float
    copy: float
    coupling: float


class Passes(NamedTuple):
    """How often a solve does each kind of work."""

    transforms: int
    schur_products: int
    sweeps: int
    copies: int


class MemoryPrediction(NamedTuple):
    bytes: int
    cost: Cost
    """The counts, with what a trial on a small grid has shown."""
    notes: list[str]


def _seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(4):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def _transform_rate(values: Array, intervals: int, is_contiguous: bool, in_lanes: bool) -> float:
    basis = Basis(min(intervals, LONGEST_MEASURED_LINE), 1.0, (End.FIXED, End.FIXED))
    line = LaneTransform(basis) if in_lanes else basis
    length = basis.intervals + 1
    whole_lines = values[: len(values) // length * length]
    if is_contiguous:
        return _seconds(lambda: line.forward(whole_lines.reshape(-1, length), 1)) / whole_lines.size
    return _seconds(lambda: line.forward(whole_lines.reshape(length, -1), 0)) / whole_lines.size


def measure_rates(shape: tuple[int, ...]) -> Rates:
    """Time each kind of work on this machine, with lines as long as those of `shape`."""
    values = np.random.default_rng(0).random(MEASURED_VALUES)
    copies = np.zeros_like(values)
    basis = Basis(MEASURED_CUBE, 1.0, (End.FIXED, End.FIXED))
    modes = Modes([basis] * 3, (slice(0, MEASURED_CUBE + 1),) * 3, CLOSURES["biharmonic", "high"])
    terms = {axis: np.ones((2, *modes.face_shape(axis))) for axis in range(3)}
    response = Coefficients().lower
    coupling = coupling_of(modes, Coefficients(), response, range(3))
    assert coupling is not None
    transform = 0.0
    for axis, nodes in enumerate(shape):
        is_last = axis == len(shape) - 1
        transform += _transform_rate(values, nodes - 1, is_last, suits_lanes(nodes - 1, math.prod(shape)))
    return Rates(
        transform=transform,
        sweep=_seconds(lambda: modes.sweep(response, [terms, terms], gather=range(3))) / math.prod(modes.shape),
        copy=_seconds(lambda: np.copyto(copies, values)) / len(values),
        coupling=_seconds(lambda: coupling(terms)) / (3 * math.prod(modes.face_shape(0))),
    )


def _passes(cost: Cost) -> Passes:
    if not cost.coefficient_volumes:
        return Passes(2, cost.schur_iterations + 1, sweeps=2 if cost.clamped_axes else 1, copies=0)
    transforms_per_product = 1 + [cost.alpha_varies, cost.iterates_v].count(True)
    return Passes(
        transforms=2 + COUPLED_PRODUCTS * transforms_per_product,
        schur_products=COUPLED_PRODUCTS * min(cost.schur_iterations, INNER_STEPS),
        sweeps=COUPLED_PRODUCTS * SWEEPS_PER_PRODUCT,
        copies=COUPLED_PRODUCTS * COPIES_PER_PRODUCT,
    )


def predict_seconds(cost: Cost, rates: Rates, network: Network) -> dict[str, float]:
    """Return the time of the solve phase, and of its parts."""
    passes = _passes(cost)
    traffic = cost.traffic()
    face_values = sum(map(cost.face_block, cost.clamped_axes))
    schur_product = min(cost.block * rates.sweep, face_values * rates.coupling)
    exchanges = sum(parts > 1 for parts in cost.processes) if cost.ranks > 1 else 0
    copied = (passes.transforms * exchanges + passes.copies) * cost.block
    copied += passes.schur_products * FACE_PASSES * cost.schur_entries // cost.ranks
    sent = passes.transforms * traffic["transpose_bytes"] + passes.schur_products * traffic["face_bytes"]
    messages_per_step = traffic["face_messages"] + REDUCTIONS_PER_STEP * math.log2(cost.ranks)
    messages = passes.transforms * traffic["transpose_messages"] + passes.schur_products * messages_per_step
    seconds = {
        "transforms": passes.transforms * cost.block * rates.transform,
        "kernel": passes.sweeps * cost.block * rates.sweep + passes.schur_products * schur_product,
        "copies": copied * rates.copy,
        "network": sent / network.bandwidth + messages * network.latency,
    }
    return seconds | {"solve": sum(seconds.values())}


def predict_bytes(cost: Cost, grid: Grid, closure: str) -> MemoryPrediction:
    """Predict the memory of the busiest rank, after a trial on a small grid."""
    try:
        trial = trial_solve(cost.statement, grid, closure)
    except (InputError, ConvergenceError) as error:
        note = f"this is the least that it can take; a trial on a small grid failed: {error}"
        return MemoryPrediction(cost.bytes, cost, [note])
    fields = cost.fields + 1 if trial.checks_each_solve else cost.fields
    cost = replace(cost, fields=fields, steps=trial.steps, smooth=trial.smooth)
    if trial.assembled is not None:
        return _with_assembled_matrix(cost, trial.assembled)
    notes = []
    if trial.steps > USUAL_STEPS:
        notes.append(f"GMRES will take about {trial.steps} steps, and longer than the time given")
    return MemoryPrediction(cost.bytes, cost, notes)


def _with_assembled_matrix(cost: Cost, preconditioner: str) -> MemoryPrediction:
    package = direct_package(MPI.COMM_SELF, False)
    if package == "petsc" and cost.ranks > 1:  # PETSc's own LU is not parallel
        package = None
    notes = [f"it needs an assembled matrix ({preconditioner}), and much longer than the time given"]
    if preconditioner == "mg":
        direct = assembled_bytes(cost.shape, "lu", cost.ranks, package)
        notes.append(f"should multigrid stall, lu would take {gibibytes(direct)} for each rank")
    return MemoryPrediction(assembled_bytes(cost.shape, preconditioner, cost.ranks, package), cost, notes)


def plan_solve(
    statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], fields: int, network: Network
) -> Plan:
    """See `Discretisation.plan`. Indices that only this PETSc cannot hold are a note, as the cluster's may differ."""
    check_grid(grid, statement.clamped, statement.equation, settings.closure)
    cost = Cost(statement, grid.shape, processes, settings.method, fields)
    cost.require_index_range(64)
    size, cost, notes = predict_bytes(cost, grid, settings.closure)
    try:
        cost.require_index_range(8 * np.dtype(PETSc.IntType).itemsize)
    except InputError as error:
        notes.append(str(error))
    notes += length_notes(grid.intervals)
    return Plan(size, predict_seconds(cost, measure_rates(grid.shape), network), cost.traffic(), notes)
