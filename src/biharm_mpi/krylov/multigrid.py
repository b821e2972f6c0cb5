"""What both discretisations need for Galerkin multigrid: how many levels to make, and how to hand them to PETSc."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from petsc4py import PETSc

from ..errors import InputError
from .options import Options

# Point relaxation smooths only along the axes of least spacing. So an axis is coarsened only if its spacing is less
# than this many times the least. With a ratio near √2, halving the other axes brings the spacings closer together.
COARSENED_SPACING_RATIO = 1.5
# By default the coarsest level has at most this fraction of the finest, so that a small grid still gets two levels.
LEAST_COARSENING = 3


class Transfer(NamedTuple):
    """The matrices between a level and the next coarser one."""

    interpolation: PETSc.Mat
    restriction: PETSc.Mat | None = None
    """None if it is the transpose of the interpolation."""


class Depth(NamedTuple):
    """When to stop coarsening: at `levels` levels if the user asks for that, and otherwise at `coarsest_size`."""

    levels: int | None
    coarsest_size: int

    @classmethod
    def for_grid(cls, levels: int | None, finest_size: int, largest_coarsest_size: int) -> Depth:
        return cls(levels, min(largest_coarsest_size, finest_size // LEAST_COARSENING))

    def is_reached(self, transfers: Sequence[Transfer], size: int) -> bool:
        """Return whether these transfers, which end on a level of this `size`, are enough."""
        if self.levels is None:
            return size <= self.coarsest_size
        return len(transfers) + 1 >= self.levels

    def require_levels(self, transfers: Sequence[Transfer]) -> None:
        """Refuse a request for more levels than these transfers join."""
        made = len(transfers) + 1
        if self.levels is not None and made < self.levels:
            raise InputError(f"-pc_mg_levels {self.levels} is too many: this grid has room for {made}")


def wanted_levels(options: Options) -> int | None:
    """Return the number of levels that the user asks for, if any."""
    text = options.value("pc_mg_levels")
    if text is None:
        return None
    if not (str(text).isdigit() and int(text) > 0):
        raise InputError(f"-pc_mg_levels must be a positive whole number; got {text!r}")
    return int(text)


def install_levels(pc: PETSc.PC, transfers: Sequence[Transfer]) -> None:
    """Make `pc` multigrid with these transfers, listed from the finest level down. It becomes their owner."""
    pc.setType("mg")
    pc.setMGLevels(len(transfers) + 1)
    # PETSc counts the levels from the coarsest, which is level 0.
    for level, (interpolation, restriction) in enumerate(reversed(transfers), start=1):
        pc.setMGInterpolation(level, interpolation)
        interpolation.destroy()
        if restriction is not None:
            pc.setMGRestriction(level, restriction)
            restriction.destroy()


def installed_interpolations(pc: PETSc.PC) -> list[PETSc.Mat]:
    """Return new references to the interpolations of a multigrid `pc`, from the finest level down. They outlive it."""
    return [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
