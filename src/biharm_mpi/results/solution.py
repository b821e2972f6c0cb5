"""A solution, spread over the ranks that computed it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, Block, describe_point
from ..parallel.measures import at_nodes
from ..parallel.scattered import scattered
from ..problem.equation import Problem
from ..report import Report
from .derived import expand
from .export import PICTURE_ENDINGS, ending_of
from .formats.labelled import dataset_of
from .load_cases import envelopes, fields_of_cases
from .output import write_result
from .points import read_points
from .state import State


class Solution:
    """The result of a solve, spread over the ranks. Its methods are collective; its attributes are not.

    A program gets one from `solve`, `Solver.solve`, `evolve` or `modes`, and does not construct it.

    Attributes
    ----------
    problem : Problem
        The problem that was solved.
    report : Report
        The summary that the command line writes with --report. It is the same on every rank.
    cases : dict of str to Solution
        The solution of each load case and each combination of a plate, by name. The solution that holds them is itself
        that of the combination with the largest |u|, which its report names as `case`.

    Examples
    --------
    >>> solution = solve(Problem(Box(x=(0, 1)), f=-384, name="beam"), 8)
    >>> solution.u.shape, solution.block
    ((9,), (slice(0, 9, None),))
    >>> round(solution.report["max_abs_u"], 6), round(solution.at(0.25), 6)
    (1.0, 0.5625)
    """

    def __init__(self, problem: Problem, state: State, report: Report) -> None:
        self.problem = problem
        self.report = report
        self.cases: dict[str, Solution] = {}
        self.state = state  # The rest of the package uses this. It is no part of the public interface.

    @property
    def u(self) -> Array:
        """The values of u at the nodes `block`, boundaries included, indexed x, y, z. Not collective."""
        return self.state.u.values

    @property
    def block(self) -> Block:
        """The indices of the nodes that this rank holds, as a slice for each axis. Not collective."""
        return self.state.u.block

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """The coordinates x, y, z of the nodes `block`, shaped to broadcast against `u`. Not collective."""
        return self.state.statement.plane.stated_lines(self.state.u.grid.coordinates(self.block))

    def __repr__(self) -> str:
        intervals = "×".join(map(str, self.state.u.grid.intervals))
        summary = f"max |u| = {self.report['max_abs_u']:.6g} at {describe_point(self.report['max_abs_at'])}"
        warning_count = len(self.report["warnings"])
        if warning_count == 1:
            summary += ", 1 warning"
        elif warning_count > 1:
            summary += f", {warning_count} warnings"
        return f"<Solution of {self.problem.name!r} on {intervals} intervals: {summary}>"

    def at(self, *point: Any, field: str = "u") -> Any:
        """Return a field at a point or at arrays of points, to the order of the discretisation or better.

        Collective: every rank gives the same points, and gets the same values.

        Parameters
        ----------
        *point
            The coordinates x, y, z, as numbers or as arrays that broadcast; or one array with a point in each row.
        field
            The name of one field, such as "v", "dudx" or "moment_x".

        Returns
        -------
        float or numpy.ndarray
            A number for one point, and otherwise an array with a value for each point.

        Raises
        ------
        InputError
            If a point lies outside the domain, or the field is unknown or was not computed.

        Examples
        --------
        >>> solution = solve(Problem(Box(x=(0, 1)), f=-384), 8)
        >>> round(solution.at(0.25, field="dudx"), 6)
        3.0
        >>> solution.at([0.1, 0.5]).round(4).tolist()
        [0.1296, 1.0]
        """
        sample = self.state.sample
        data = self.state.field(field)
        plane = self.state.statement.plane
        points = read_points(point, sample.grid.box, plane)
        shape = self.state.statement.shape
        if shape is not None:
            with plane.in_messages():
                shape.region.require(points.reshape(-1, 2), "the point")
        if points.ndim > 1:
            return scattered(sample, data, sample.comm.bcast(points))
        # A single point is a tensor-product grid with one coordinate along each axis.
        value = sample.at(data, list(points[:, None])).item()
        return sample.comm.bcast(value)

    def local(self, field: str = "u") -> Array:
        """Return a field at the nodes of this rank. Collective.

        Parameters
        ----------
        field
            The name of one field.

        Returns
        -------
        numpy.ndarray
            The values at the nodes `block`, indexed x, y, z. Nodes outside a shape hold NaN.

        Raises
        ------
        InputError
            If the field is unknown or was not computed.

        Examples
        --------
        >>> solution = solve(Problem(Box(x=(0, 1)), f=-384), 8)
        >>> solution.local("v")[::4].round(6).tolist()
        [32.0, -16.0, 32.0]
        """
        return at_nodes(self.state.sample, self.state.field(field)).values

    def gather(self, field: str = "u") -> Array:
        """Return a whole field on every rank, which suits only small grids. Collective.

        Parameters
        ----------
        field
            The name of one field.

        Returns
        -------
        numpy.ndarray
            A new array with the values at all nodes, indexed x, y, z. Nodes outside a shape hold NaN.

        Raises
        ------
        InputError
            If the field is unknown or was not computed.

        Examples
        --------
        >>> solve(Problem(Box(x=(0, 2), y=(0, 1)), f=1), (16, 8)).gather().shape
        (17, 9)
        """
        sample = self.state.sample
        distributed = at_nodes(sample, self.state.field(field))
        return np.array(distributed.fetch(sample.grid.whole))

    def write(self, path: str | os.PathLike[str], fields: str | Sequence[str] = ("u",)) -> None:
        """Write a result file or a picture. Collective.

        An earlier file of that name is replaced only once the new one is whole. The time and the memory in `report`
        are brought up to date. A result file also gets the fields of all `cases`, and their envelope.

        Parameters
        ----------
        path
            The file's ending chooses the format: NetCDF for .nc, .nc4 and .grd; GeoTIFF for .tif and .tiff; CSV for
            .csv; a picture for .png, .pdf, .svg, .jpg, .jpeg, .eps and .webp; and VTKHDF for any other.
        fields
            Names of fields, or of groups such as "moments". A picture shows the first field.

        Raises
        ------
        InputError
            If a field is unknown or was not computed, the path cannot be written to, or the format cannot hold the
            result or needs a package that is missing.
        OSError
            If writing fails on the way.

        Examples
        --------
        >>> solve(Problem(Box(x=(0, 1)), f=-384), 8).write("beam.vtkhdf", fields=["u", "gradient"])
        >>> sorted(load_result("beam.vtkhdf").fields)
        ['dudx', 'u']
        """
        names = expand(self.state.statement, fields)
        data = {name: self.state.field(name) for name in names}
        self.report.update(self.state.extremes_for_pictures(names, self.report))
        if self.cases and ending_of(path) not in PICTURE_ENDINGS:
            data |= self._fields_of_cases(names)
        write_result(path, self.state, data, self.report)

    def _fields_of_cases(self, names: Sequence[str]) -> dict[str, Data]:
        """Return these fields of all cases for a result file, and complete the reports' extremes. Collective."""
        by_case = {}
        for case, solution in self.cases.items():
            by_case[case] = {name: solution.state.field(name) for name in names}
            solution.report.update(solution.state.extremes_for_pictures(names, solution.report))
        self.report.update(envelopes(self.report))
        return fields_of_cases(by_case, self.report)

    def to_xarray(self, fields: str | Sequence[str] = ("u",)) -> Any:
        """Return whole fields as an xarray Dataset on every rank, which suits only small grids. Collective.

        Parameters
        ----------
        fields
            Names of fields, or of groups such as "moments".

        Returns
        -------
        xarray.Dataset
            A variable for each field, with the dimensions in the order z, y, x.

        Raises
        ------
        InputError
            If a field is unknown or was not computed, or xarray is not installed.

        Examples
        --------
        >>> dataset = solve(Problem(Box(x=(0, 2), y=(0, 1)), f=1), (16, 8)).to_xarray("gradient")
        >>> list(dataset), dataset["dudx"].dims
        (['dudx', 'dudy'], ('y', 'x'))
        """
        names = expand(self.state.statement, fields)
        values = {name: self.gather(name) for name in names}
        return dataset_of(self.state.layout(names), values, self.problem.name, self.report.get("time"))
