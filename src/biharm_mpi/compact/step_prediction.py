"""The time of one step, predicted from typical counts and from rates measured on this machine."""

from __future__ import annotations

import math

from ..data.grid import Grid
from ..discretisation import Network, Plan, Settings
from ..problem.statement import Statement
from .lanes.lengths import length_notes
from .prediction import REDUCTIONS_PER_STEP, measure_rates
from .space.cost import Cost
from .space.space import check_grid

# A step of the default scheme takes about so many residuals and products while a pattern forms and starts to coarsen.
PRODUCTS_PER_STEP = 10
COPIES_PER_PRODUCT = 20  # the work of BDF, SNES and GMRES on their vectors, and that at the nodes, in copies of a field
TRANSFORMS_PER_PRODUCT = 2
TRANSFORMS_WITH_VARYING_MOBILITY = 8
TRANSFORMS_OF_FLOW = 9  # three, and about as much as six more for four differences and the sweeps of the walls


def plan_step(
    statement: Statement, grid: Grid, settings: Settings, processes: tuple[int, ...], memory: int, network: Network
) -> Plan:
    """Predict a step of a run that claims `memory` bytes on a rank. Not collective."""
    check_grid(grid, statement.clamped, statement.equation, settings.closure)
    cost = Cost(statement, grid.shape, processes)
    cost.require_index_range(64)
    rates = measure_rates(grid.shape)
    traffic = cost.traffic()

    transforms = PRODUCTS_PER_STEP * _transforms_per_product(cost)
    exchanges = sum(parts > 1 for parts in processes) if cost.ranks > 1 else 0
    copies = PRODUCTS_PER_STEP * COPIES_PER_PRODUCT + transforms * exchanges
    reductions = PRODUCTS_PER_STEP * REDUCTIONS_PER_STEP * math.log2(cost.ranks)
    messages = transforms * traffic["transpose_messages"] + reductions
    seconds = {
        "transforms": transforms * cost.block * rates.transform,
        "copies": copies * cost.block * rates.copy,
        "network": transforms * traffic["transpose_bytes"] / network.bandwidth + messages * network.latency,
    }
    return Plan(memory, seconds | {"step": sum(seconds.values())}, traffic, length_notes(grid.intervals))


def _transforms_per_product(cost: Cost) -> int:
    if cost.statement.flow is not None:
        return TRANSFORMS_OF_FLOW
    phase_field = cost.statement.phase_field
    if phase_field is not None and phase_field.mobility.variables:
        return TRANSFORMS_WITH_VARYING_MOBILITY
    return TRANSFORMS_PER_PRODUCT * (1 + cost.alpha_varies + cost.c_varies)
