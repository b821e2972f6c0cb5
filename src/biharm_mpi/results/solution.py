"""A solution, spread over the ranks that computed it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.grid import Array, Block, describe_point
from ..parallel.measures import at_nodes
from ..parallel.scattered import scattered
from ..problem.equation import Problem
from ..report import Report
from .derived import expand
from .formats.labelled import dataset_of
from .points import read_points
from .state import State


class Solution:
    """The result of a solve. Its methods are collective; its attributes are not.

    `u` holds the nodes `block` of this rank, boundaries included, with axes in the order x, y, z.
    `report` is the summary that the command line writes with --report.
    """

    def __init__(self, problem: Problem, state: State, report: Report) -> None:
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

    def __repr__(self) -> str:
        intervals, size = "×".join(map(str, self.state.u.grid.intervals)), self.report["max_abs_u"]
        count = len(self.report["warnings"])
        doubts = f", {count} warning{'s' * (count > 1)}" if count else ""
        place = describe_point(self.report["max_abs_at"])
        return f"<Solution of {self.problem.name!r} on {intervals} intervals: max |u| = {size:.6g} at {place}{doubts}>"

    def at(self, *point: Any, field: str = "u") -> Any:
        """A field at a point of the domain, to the order of the discretisation or better.

        Arrays of x, y, z that broadcast, or one array with a point in each row, give an array.
        """
        sample, data = self.state.sample, self.state.field(field)
        points = read_points(point, sample.grid.box)
        if (shape := self.state.statement.shape) is not None:
            shape.region.require(points.reshape(-1, 2), "the point")
        if points.ndim == 1:
            return sample.comm.bcast(sample.at(data, list(points[:, None])).item())
        return scattered(sample, data, points)

    def local(self, field: str = "u") -> Array:
        """A field on this rank's block."""
        return at_nodes(self.state.sample, self.state.field(field)).values

    def gather(self, field: str = "u") -> Array:
        """A whole field, on every rank. Meant for small grids."""
        sample = self.state.sample
        return np.array(at_nodes(sample, self.state.field(field)).fetch(sample.grid.whole))

    def write(self, path: str | os.PathLike[str], fields: str | Sequence[str] = ("u",)) -> None:
        """Write NetCDF, GeoTIFF, CSV or a picture, as the ending says, and otherwise VTKHDF.

        An earlier file of that name is replaced only once the new one is whole.
        """
        names = expand(self.state.statement, fields)
        self.state.write(path, {name: self.state.field(name) for name in names}, self.report)

    def to_xarray(self, fields: str | Sequence[str] = ("u",)) -> Any:
        """A Dataset of whole fields, on every rank, with the dimensions in the order z, y, x."""
        names = expand(self.state.statement, fields)
        return dataset_of(self.state.layout(names), {name: self.gather(name) for name in names}, self.problem.name)
