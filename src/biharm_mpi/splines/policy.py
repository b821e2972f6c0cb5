"""Which preconditioners the splines' linear solver tries, and in which order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

from ..krylov.fallback import Candidate
from ..krylov.iteration import Patience
from ..krylov.options import Options
from ..krylov.preconditioners import direct_package
from ..parallel.memory import has_room
from ..problem.statement import Statement
from .cost import UNCHECKED_BYTES, bytes_needed, needs_lu
from .space.features import Features
from .space.line import Line

# Up to so many unknowns a factorisation is as fast as multigrid.
QUICK_FACTORISATION = 40_000
# With fewer unknowns than this across the plate the matrix is a narrow band, which is quick to factor at any length.
NARROW_BAND = 32
# Above this degree point relaxation smooths too poorly.
HIGHEST_MULTIGRID_DEGREE = 3
# Multigrid that suits a problem takes up to about 25 steps. It gives way to a factorisation at several times that.
MULTIGRID_PATIENCE = Patience(after=15, steps=150)


class Traits(NamedTuple):
    """What the choice and the set-up of a preconditioner need to know about a problem."""

    prefers_direct: bool
    factor_bytes: int
    """The memory that each rank needs for a solve by factorisation."""
    smoothing_steps: int
    """The steps of relaxation on each level of multigrid."""
    jumps: Sequence[Sequence[float]]
    """For each axis, the places where the rigidity jumps. Multigrid keeps the knots there."""


def traits_of(
    statement: Statement, lines: Sequence[Line], features: Features, comm: MPI.Comm, definite: bool
) -> Traits:
    """Return the traits of a problem whose Pmat is symmetric and positive `definite`, or is not."""
    each_rank_factors = direct_package(comm, definite) is None
    factor_bytes = bytes_needed(statement, lines, comm.size, direct=True, whole_factor=each_rank_factors)
    if not definite and not needs_lu(statement):
        factor_bytes *= 2  # the estimate was for Cholesky, since only the sampled coefficients show the need for LU
    return Traits(
        prefers_direct=not definite or prefers_direct(statement, lines),
        factor_bytes=factor_bytes,
        smoothing_steps=2 if features.rough or features.stepped else 1,
        jumps=features.steps,
    )


def prefers_direct(statement: Statement, lines: Sequence[Line]) -> bool:
    """Return whether a factorisation suits better than multigrid, as far as the statement and the knots tell."""
    sizes = [line.size for line in lines]
    if math.prod(sizes) <= QUICK_FACTORISATION or min(sizes) < NARROW_BAND:
        return True
    # Multigrid is slow around rigid supports, on cut cells and at a high degree, and needs a definite matrix.
    supports = statement.plate.supports if statement.plate else ()
    return (
        any(support.stiffness is None for support in supports)
        or statement.shape is not None
        or lines[0].degree > HIGHEST_MULTIGRID_DEGREE
        or needs_lu(statement)
    )


def candidates(comm: MPI.Comm, options: Options, traits: Traits, definite: bool) -> list[Candidate]:
    """Return the preconditioner that the options name, or else those that suit and fit in memory. Collective."""
    chosen = options.value("pc_type")
    if chosen:
        return [Candidate(chosen)]
    factorisation = Candidate("cholesky" if definite else "lu")
    factor_fits = traits.factor_bytes < UNCHECKED_BYTES or has_room(comm, traits.factor_bytes)
    if not factor_fits:
        return [Candidate("mg")]
    if traits.prefers_direct:
        return [factorisation]
    return [Candidate("mg", MULTIGRID_PATIENCE), factorisation]
