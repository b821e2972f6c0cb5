"""A solution, spread over the ranks that computed it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.grid import Array, Block
from ..data.parser import number
from ..parallel.measures import at_nodes
from ..problem.equation import Problem
from .derived import expand
from .state import State


class Solution:
    """The result of a solve. Its methods are collective; its attributes are not.

    `u` holds the nodes `block` of this rank, boundaries included, with axes in the order x, y, z.
    `report` is the summary that the command line writes with --report.
    """

    def __init__(self, problem: Problem, state: State, report: dict[str, Any]) -> None:
        self.problem, self.report = problem, report
        self.state = state
        """For the rest of the package; no part of the public interface."""

    @property
    def u(self) -> Array:
        return self.state.u.values

    @property
    def block(self) -> Block:
        return self.state.u.block

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """x, y, z of this rank's block, shaped to broadcast."""
        return self.state.u.grid.coordinates(self.block)

    def at(self, *point: float, field: str = "u") -> float:
        """A field at a point of the box, to the order of the discretisation or better."""
        values = np.ravel(point[0]).tolist() if len(point) == 1 else point
        coordinates, sample = [number(value, "a coordinate") for value in values], self.state.sample
        sample.grid.box.require(coordinates, "the point")
        inside = [np.clip([value], *ends) for value, ends in zip(coordinates, sample.grid.box.bounds, strict=True)]
        return sample.comm.bcast(sample.at(self.state.field(field), inside).item())

    def local(self, field: str = "u") -> Array:
        """A field on this rank's block."""
        return at_nodes(self.state.sample, self.state.field(field)).values

    def gather(self, field: str = "u") -> Array:
        """A whole field, on every rank. Meant for small grids."""
        sample = self.state.sample
        return np.array(at_nodes(sample, self.state.field(field)).fetch(sample.grid.whole))

    def write(self, path: str | os.PathLike[str], fields: str | Sequence[str] = ("u",)) -> None:
        """Write a VTKHDF file. An earlier file of that name is replaced only once the new one is whole."""
        names = expand(self.state.statement, fields)
        self.state.write(path, {name: self.state.field(name) for name in names}, self.report)
