"""What a solve will take on its busiest rank, by counting. Nothing here allocates or communicates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ...parallel.partition import INT_MAX, largest_block, planes_at_a_time, stage_shapes
from ...problem.statement import Statement


@dataclass(frozen=True)
class Cost:
    statement: Statement
    shape: tuple[int, ...]
    processes: tuple[int, ...]
    method: str = "fast"
    fields: int = 1
    steps: int = 0
    """Of GMRES, for a problem that is indefinite or of high contrast. The usual count is the least it can take."""
    smooth: bool = True

    @property
    def ranks(self) -> int:
        return math.prod(self.processes) if len(self.shape) > 1 else 1

    @property
    def block(self) -> int:
        """Values in this rank's part of a volume."""
        return largest_block(self.shape, self.processes)

    @property
    def variable(self) -> list[bool]:
        """Whether 1/α, c and γ need an array."""
        alpha, beta, gamma = (
            item.constant for item in (self.statement.alpha, self.statement.beta, self.statement.gamma)
        )
        return [alpha is None, beta is None or (alpha is None and beta != 0), gamma is None]

    @property
    def iterates_v(self) -> bool:
        return any(self.variable[1:]) or (self.variable[0] and self.statement.gamma.constant != 0)

    def face_block(self, axis: int) -> int:
        """Values in the part of a face that this rank's modes meet."""
        block = stage_shapes(self.shape, self.processes)[-1]
        return math.prod(block) // block[axis]

    @property
    def schur_entries(self) -> int:
        return sum(math.prod(self.shape) // self.shape[face.axis] for face in self.statement.clamped)

    @property
    def schur_iterations(self) -> int:
        if self.steps and not self.iterates_v:
            return self.steps
        return (0, 1, 20, 20)[len({face.axis for face in self.statement.clamped})]

    @property
    def volumes(self) -> int:
        """Arrays of the size of `block` that are alive at once."""
        scratch = self.ranks > 1 and not planes_at_a_time(self.shape, self.processes)
        count = self.fields + scratch + sum(self.variable)
        if self.method == "reference":
            return count + 1 + 11 * self.variable[1]
        if not any(self.variable):
            return count
        coarse_start = self.smooth and len(self.shape) > 1 and math.prod(self.shape) >= 2**20
        if not self.iterates_v:
            return count + 2 + 2 * coarse_start
        if self.steps:  # flexible GMRES, which claims its vectors ten pairs at a time
            restart = max(15, min(200, 2**27 // math.prod(self.shape)))
            return count + 12 + 2 * min(restart, 10 * math.ceil(self.steps / 10))
        return count + (7 if coarse_start else 11 + (self.statement.gamma.constant != 0))  # Richardson, or BiCGSTAB

    @property
    def bytes(self) -> int:
        """Memory beyond that of the interpreter and its libraries."""
        faces = sum(self.face_block(axis) for axis in range(len(self.shape)))
        clamped = sum(self.face_block(axis) for axis in {face.axis for face in self.statement.clamped})
        vectors = (min(self.schur_iterations, 800) + 14) * self.schur_entries // self.ranks
        return 8 * (self.volumes * self.block + 10 * faces + 10 * clamped + vectors)

    def traffic(self) -> dict[str, int]:
        """Bytes and messages sent in one transform, and in one Schur product."""
        counts = dict.fromkeys(("transpose_bytes", "transpose_messages", "face_bytes", "face_messages"), 0)
        rounds = -(-self.shape[0] // (planes_at_a_time(self.shape, self.processes) or self.shape[0]))
        for axis, parts in enumerate(self.processes if len(self.shape) > 1 else ()):
            counts["transpose_bytes"] += 8 * self.block * (parts - 1) // parts
            counts["transpose_messages"] += (parts - 1) * rounds
            if sides := sum(face.axis == axis for face in self.statement.clamped):
                counts["face_bytes"] += 2 * 8 * sides * self.face_block(axis) * (parts - 1) // parts
                counts["face_messages"] += 2 * (parts - 1)
        return counts

    def require_index_range(self, petsc_bits: int) -> None:
        """Refuse sizes that MPI's counts or PETSc's indices cannot hold."""
        if self.block > INT_MAX:
            raise InputError(
                f"a rank would hold {self.block:,} nodes, more than MPI's 32-bit counts allow; "
                + (f"use at least {-(-math.prod(self.shape) // INT_MAX)} ranks" if len(self.shape) > 1 else "use fewer")
            )
        unknowns = self.schur_entries + math.prod(self.shape) * self.iterates_v
        if unknowns >= 2 ** (petsc_bits - 1):
            raise InputError(
                f"the Krylov system has {unknowns:,} unknowns, more than this PETSc's {petsc_bits}-bit indices allow; "
                "use a PETSc configured --with-64-bit-indices"
            )


def assembled_bytes(shape: Sequence[int], preconditioner: str, ranks: int, package: str | None) -> int:
    """For each rank, with the matrix in (V, U) and the vectors of GMRES.

    The constants are fitted to the peaks of MUMPS and of multigrid on one rank and on two, up to 512² and 64³.
    """
    ndim, nodes = len(shape), math.prod(shape)
    matrix = nodes * (1000, 2500, 4200)[ndim - 1] * (1.35 / ranks if ndim > 1 and ranks > 1 else 1)
    if preconditioner in ("lu", "cholesky", "redundant", "asm", "gasm", "bjacobi", "fieldsplit"):
        factored: Sequence[float] = shape
        matrix *= (1, 0.5, 0.6)[ndim - 1]
    elif preconditioner == "mg" and ndim == 2:  # its coarsest grid is a large one
        halvings = max(1, math.ceil(math.log(nodes / 70_000, 4)))
        factored = [n / 2**halvings for n in shape]
    else:
        return int(matrix)
    across = math.prod(factored) / max(factored)
    factors = math.prod(factored) * (300, 450 * math.log2(across + 2), 240 * across**0.7)[ndim - 1]
    return int(matrix + factors * (1 if package is None or ranks == 1 else (1, 1.2, 1.5)[ndim - 1] / ranks))
