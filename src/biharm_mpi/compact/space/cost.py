"""What a solve will take on its busiest rank, by counting. Nothing here allocates or communicates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...data.grid import Face
from ...errors import InputError
from ...parallel.partition import INT_MAX, largest_block, stage_shapes
from ...parallel.profiling import TRAFFIC
from ...parallel.volume import planes_in_a_batch
from ...problem.statement import Statement
from .tolerances import COARSE_START_NODES

SCHUR_STEPS = 20  # of GMRES, where clamped faces meet
SCHUR_RESTART = 800  # in 3D; an indefinite problem stagnates if GMRES restarts much earlier
SCHUR_WORK_VECTORS = 14  # beside GMRES's basis
FACE_ARRAYS = 10  # of each axis that are alive at once, and as many again where it is clamped

# The moments' preconditioner (methods/moments.py) does not get cheaper on more ranks, as a product with S does. It pays
# where a rank's modes meet this many entries of Q, and so many more for each interval of the longest axis.
MOMENTS_FEWEST_ENTRIES = 16_000
MOMENTS_ENTRIES_PER_INTERVAL = 200
MOMENTS_FEWEST_INTERVALS = 32  # along a clamped axis, so that there are more modes than nodes
MOMENTS_STEPS = 3
MOMENTS_NODES_PER_DOUBLING = 2.4  # of the intervals along an axis; there are 21 nodes on 512, and 29 on 4096
MOMENTS_ROWS = 50  # of that length beside each matrix, for the moments, the values and their factors
MOMENTS_RESTART = 6  # flexible GMRES claims two vectors for each

NODES_TO_FACTOR_AT_ONCE = 2**17  # on a smaller grid in 2D, factoring the Schur system costs more than iterating once

# Volumes that each method needs beyond the fields and the coefficients, as counted from the code and from PETSc.
NESTED_BICGSTAB_VOLUMES = 11
RICHARDSON_VOLUMES = 7
BICGSTAB_VOLUMES = 11
GMRES_WORK_VOLUMES = 12


def moments_pay(intervals: Sequence[int], clamped: Sequence[Face], processes: Sequence[int]) -> bool:
    """Return whether the moments' preconditioner suits a grid with these clamped faces, and saves time there."""
    axes = {face.axis for face in clamped}
    if len(intervals) < 3 or len(axes) < 2 or min(intervals[axis] for axis in axes) < MOMENTS_FEWEST_INTERVALS:
        return False
    modes = stage_shapes(intervals, processes)[-1]
    entries = sum(math.prod(modes) // modes[face.axis] for face in clamped)
    return entries >= MOMENTS_FEWEST_ENTRIES + MOMENTS_ENTRIES_PER_INTERVAL * max(intervals)


def restart_length(shape: Sequence[int]) -> int:
    """Return the restart of GMRES on volumes. It keeps two for each step, which should fit in about 2 GiB."""
    return max(15, min(200, 2**27 // math.prod(shape)))


@dataclass(frozen=True)
class Cost:
    """The counts of a solve on nodes of this shape, with this process grid."""

    statement: Statement
    shape: tuple[int, ...]
    processes: tuple[int, ...]
    method: str = "fast"
    fields: int = 1
    steps: int = 0
    """The steps of GMRES, for a problem that is indefinite or of high contrast. Zero stands for the usual count."""
    smooth: bool = True
    """Whether coarser grids can give a start."""

    @property
    def ranks(self) -> int:
        """The ranks that share the volume. A line in 1D lies on one."""
        return math.prod(self.processes) if len(self.shape) > 1 else 1

    @property
    def block(self) -> int:
        """The values in this rank's part of a volume."""
        return largest_block(self.shape, self.processes)

    @property
    def alpha_varies(self) -> bool:
        return self.statement.alpha.constant is None

    @property
    def c_varies(self) -> bool:
        beta = self.statement.beta.constant
        return beta is None or (self.alpha_varies and beta != 0)

    @property
    def gamma_varies(self) -> bool:
        return self.statement.gamma.constant is None

    @property
    def coefficient_volumes(self) -> int:
        return [self.alpha_varies, self.c_varies, self.gamma_varies].count(True)

    @property
    def iterates_v(self) -> bool:
        """Whether the Krylov vectors hold a whole volume of V, and not only Q."""
        return self.c_varies or self.gamma_varies or (self.alpha_varies and self.statement.gamma.constant != 0)

    @property
    def clamped_axes(self) -> set[int]:
        return {face.axis for face in self.statement.clamped}

    def face_block(self, axis: int) -> int:
        """Return the values in the part of a face that this rank's modes meet."""
        block = stage_shapes(self.shape, self.processes)[-1]
        return math.prod(block) // block[axis]

    @property
    def schur_entries(self) -> int:
        return sum(math.prod(self.shape) // self.shape[face.axis] for face in self.statement.clamped)

    @property
    def _is_plain(self) -> bool:
        """Whether the fast method solves a definite biharmonic problem."""
        is_fast = self.method == "fast" and not self.coefficient_volumes
        return is_fast and not self.steps and not self.statement.triharmonic

    @property
    def uses_moments(self) -> bool:
        intervals = [nodes - 1 for nodes in self.shape]
        return self._is_plain and moments_pay(intervals, self.statement.clamped, self.processes)

    @property
    def schur_iterations(self) -> int:
        if self.steps and not self.iterates_v:
            return self.steps
        if self.uses_moments:
            return 2 * MOMENTS_STEPS  # the preconditioner costs about as much as a product
        is_factored = self._is_plain and len(self.shape) == 2 and math.prod(self.shape) >= NODES_TO_FACTOR_AT_ONCE
        if len(self.clamped_axes) > 1 and not is_factored:
            return SCHUR_STEPS
        return 1 if self.clamped_axes else 0

    @property
    def volumes(self) -> int:
        """The arrays of the size of `block` that are alive at once."""
        count = self.fields + self.coefficient_volumes + self._volumes_of_method()
        if self.ranks > 1 and self.processes[0] > 1:
            count += 1  # the exchange of x and y is not done in place
        return count

    def _volumes_of_method(self) -> int:
        if self.method == "reference":
            return 1 + NESTED_BICGSTAB_VOLUMES if self.c_varies else 1
        if not self.coefficient_volumes:
            return 0
        coarse_start = self.smooth and len(self.shape) > 1 and math.prod(self.shape) >= COARSE_START_NODES
        if not self.iterates_v:
            return 4 if coarse_start else 2
        if self.steps:  # flexible GMRES, which claims its vectors ten pairs at a time
            pairs = min(restart_length(self.shape), 10 * math.ceil(self.steps / 10))
            return GMRES_WORK_VOLUMES + 2 * pairs
        if coarse_start:
            return RICHARDSON_VOLUMES
        return BICGSTAB_VOLUMES if self.statement.gamma.constant == 0 else BICGSTAB_VOLUMES + 1

    @property
    def bytes(self) -> int:
        """The memory beyond that of the interpreter and its libraries."""
        faces = sum(map(self.face_block, range(len(self.shape))))
        clamped = sum(map(self.face_block, self.clamped_axes))
        vectors = min(self.schur_iterations, SCHUR_RESTART) + SCHUR_WORK_VECTORS
        if self.uses_moments:
            vectors = 2 * MOMENTS_RESTART + SCHUR_WORK_VECTORS
        krylov = vectors * self.schur_entries // self.ranks
        if self.uses_moments:
            krylov += self._values_of_moments()
        return 8 * (self.volumes * self.block + FACE_ARRAYS * (faces + clamped) + krylov)

    def _values_of_moments(self) -> int:
        """Return the values in the moments' preconditioner: a matrix for each mode of each axis."""
        nodes = MOMENTS_NODES_PER_DOUBLING * math.log2(max(self.shape))
        return int(sum(self.shape) * nodes * (nodes + MOMENTS_ROWS))

    def traffic(self) -> dict[str, int]:
        """Return the bytes and the messages that are sent in one transform, and in one Schur product."""
        counts = dict.fromkeys(TRAFFIC, 0)
        if len(self.shape) == 1:
            return counts
        own_planes = stage_shapes(self.shape, self.processes)[-1][0]
        batches = math.ceil(own_planes / planes_in_a_batch(self.shape, self.processes))
        for axis, parts in enumerate(self.processes):
            rounds = 1 if axis == 0 else batches
            counts["transpose_bytes"] += 8 * self.block * (parts - 1) // parts
            counts["transpose_messages"] += (parts - 1) * rounds
            sides = sum(face.axis == axis for face in self.statement.clamped)
            if sides:
                counts["face_bytes"] += 2 * 8 * sides * self.face_block(axis) * (parts - 1) // parts
                counts["face_messages"] += 2 * (parts - 1)
        return counts

    def require_index_range(self, petsc_bits: int) -> None:
        """Refuse sizes that MPI's counts or PETSc's indices cannot hold."""
        nodes = math.prod(self.shape)
        if self.block > INT_MAX:
            cure = f"use at least {math.ceil(nodes / INT_MAX)} ranks" if len(self.shape) > 1 else "use fewer"
            raise InputError(f"a rank would hold {self.block:,} nodes, more than MPI's 32-bit counts allow; {cure}")
        unknowns = self.schur_entries + nodes if self.iterates_v else self.schur_entries
        if unknowns >= 2 ** (petsc_bits - 1):
            raise InputError(
                f"the Krylov system has {unknowns:,} unknowns, more than this PETSc's {petsc_bits}-bit indices allow; "
                "use a PETSc configured --with-64-bit-indices"
            )


# The bytes of an assembled solve are fitted to the peaks of MUMPS and of multigrid, on one rank and on two, on grids
# up to 512² and 64³. The tables go by the number of dimensions.
MATRIX_BYTES_PER_NODE = {1: 1000, 2: 2500, 3: 4200}  # with the vectors of GMRES and the coarse levels
SHARE_WITHOUT_LEVELS = {1: 1.0, 2: 0.5, 3: 0.6}
PARALLEL_MATRIX_OVERHEAD = 1.35
PARALLEL_FACTOR_OVERHEAD = {1: 1.0, 2: 1.2, 3: 1.5}
COARSEST_NODES_IN_2D = 70_000
FACTORISATIONS = ("lu", "cholesky", "redundant", "asm", "gasm", "bjacobi", "fieldsplit")


def assembled_bytes(shape: Sequence[int], preconditioner: str, ranks: int, package: str | None) -> int:
    """Return the bytes for each rank, with the matrix in (V, U). Without a `package`, each rank factors all of it."""
    ndim = len(shape)
    nodes = math.prod(shape)
    matrix = float(nodes * MATRIX_BYTES_PER_NODE[ndim])
    if ndim > 1 and ranks > 1:
        matrix *= PARALLEL_MATRIX_OVERHEAD / ranks
    if preconditioner in FACTORISATIONS:
        matrix *= SHARE_WITHOUT_LEVELS[ndim]
        factors = _factor_bytes(shape)
    elif preconditioner == "mg" and ndim == 2:  # its coarsest grid is a large one
        halvings = max(1, math.ceil(math.log(nodes / COARSEST_NODES_IN_2D, 4)))
        factors = _factor_bytes([n / 2**halvings for n in shape])
    else:
        factors = 0.0
    if package is not None and ranks > 1:
        factors *= PARALLEL_FACTOR_OVERHEAD[ndim] / ranks
    return int(matrix + factors)


def _factor_bytes(shape: Sequence[float]) -> float:
    """Return the bytes of an LU factorisation, whose fill grows with the cross-section of the grid."""
    nodes = math.prod(shape)
    cross_section = nodes / max(shape)
    bytes_per_node = {1: 300, 2: 450 * math.log2(cross_section + 2), 3: 240 * cross_section**0.7}
    return float(nodes * bytes_per_node[len(shape)])
