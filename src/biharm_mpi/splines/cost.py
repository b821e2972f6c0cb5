"""What a solve with splines will take, by counting. The constants are fitted to measurements."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..problem.boundary import Free
from ..problem.statement import Statement
from .space.line import Line

DIRECT = 40_000  # unknowns up to which a factorisation is as fast as multigrid


def prefers_direct(statement: Statement, lines: Sequence[Line]) -> bool:
    """Multigrid is slow at a high degree, around rigid supports, and on cut cells."""
    is_stiff = any(support.stiffness is None for support in (statement.plate.supports if statement.plate else ()))
    small = math.prod(line.size for line in lines) <= DIRECT or min(line.size for line in lines) < 32
    return small or is_stiff or needs_lu(statement) or statement.shape is not None or lines[0].degree > 3


def needs_lu(statement: Statement) -> bool:
    """As far as that is known before the coefficients are sampled."""
    beta, gamma = statement.beta.constant, statement.gamma.constant
    return beta is None or (gamma or 0) < 0 or (beta < 0 and statement.plate is None)


def _across(lines: Sequence[Line]) -> int:
    return min(line.size for line in lines)


def bytes_needed(
    statement: Statement, lines: Sequence[Line], comm_size: int, direct: bool, whole_factor: bool = False
) -> int:
    """For each rank. With `whole_factor` each holds all of the factorisation."""
    unknowns, p = math.prod(line.count for line in lines), lines[0].degree
    entries = math.prod(2 * line.degree + 1 for line in lines)
    points = math.prod(line.cells * (line.degree + 1) for line in lines)
    # Across ranks, the products that make the coarse matrices hold more, and so does the factorisation.
    copies, fill = (1.7, 0.8) if comm_size == 1 else (2.7, 1.1)
    if any(np.diff(line.breaks).min() < np.median(np.diff(line.breaks)) / 3 for line in lines):
        copies += 1.5  # the smoother for graded cells keeps its own
    fill *= 1 + needs_lu(statement)
    shared = 12 * entries * unknowns * (1.6 if direct else copies) + 8 * (1.5 * points + 30 * unknowns)
    factor = 8 * unknowns * p * min(_across(lines) * 2, 5.5 * p * math.log2(_across(lines) + 1)) * fill * direct
    shape, edges = statement.shape, 0.0
    if shape is not None:  # every rank holds the terms of all edges
        edges = (p + 1) ** 2 * np.where(shape.are(shape.region.arcs.edge, Free), 150, 700).sum()
    return int(edges + shared / comm_size + factor / (1 if whole_factor else comm_size))
