"""The general equation, as the user states it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from ..data.functions import ZERO, Data
from ..data.grid import Box, Grid, GridSize
from ..data.laws import Timed
from ..errors import InputError, choose
from .boundary import EDGE_DATA, Boundary, Condition, Symmetry, given_data, type_name
from .domain import Domain, default_intervals, read_domain
from .flow_conditions import flow_type_name
from .inputs import Input
from .laws import RightHandSide, holds_state
from .manufactured import Manufactured
from .statement import UNKNOWNS, Statement, read_face_data, record_of
from .time import Time, initial_input, law_reader, read_time, time_record

CLOSURES = ("high", "paper")


class Problem:
    """The equation −Δ(αΔu) + βΔu − γu = f, or Δ³u = f, with its domain and boundary conditions.

    With `time` the equation is u_t = −Δ(αΔu) + βΔu − γu − f. If f holds u, the problem is nonlinear.

    Mind the sign: Δ²u = 1 is `f=-1`. For an elastic plate use `Plate`, since a variable α is not a varying thickness.
    Creating a problem is not collective, but all ranks that solve it must state the same one.

    A *datum* is a function on the domain or on one of its faces. It may be any of these:

    - a number;
    - an expression in x, y, z and the parameters, such as "sin(k*x)";
    - a Python function of NumPy arrays x, y, z, in that order;
    - an array of values at the nodes, indexed [x, y, z], which holds all nodes or this rank's `local_block`;
    - a `File`, a `Path` or an `xarray.DataArray`, which is a *map* if it has coordinates of its own.

    Parameters
    ----------
    box
        The domain. If it is left out, it is the outline's bounding box, or else the extent of the first map among `f`
        and the coefficients. If a map or a figure is in degrees, the box and all other places are longitudes and
        latitudes, and the equation is in metres.
    f
        The right-hand side: a datum, a `PointLoad`, `LineLoad` or `PatchLoad`, or a list of such terms to add. The
        default is zero. On a box, an expression may also hold u, dudx, dudy, dudz and laplacian, and with `time` also
        t. A function may take any of these and of the coordinates, by their names, as in `lambda x, u: x * u**3`.
    boundary
        One condition for all faces, or a dictionary with the keys "xmin", "xmax" … "zmax", and "default" for the
        faces that are not named. A condition is a `Clamped`, `Navier`, `Symmetry` or `Periodic`, or the name of one,
        such as "navier".
    outline
        In 2D, a `Polygon`, `Rectangle`, `Circle` or `Ellipse` that bounds the domain, or anything that `Polygon`
        accepts. Its `edges` take the place of `boundary`, and must be clamped or Navier.
    holes
        In 2D, a shape or a list of shapes to cut out of the box or the outline. Each must be given clamped or Navier
        `edges`.
    alpha
        The coefficient α, a positive datum.
    beta, gamma
        The coefficients β and γ, which are data of either sign.
    exact
        The exact solution, as a number, an expression or a function. The report then has the error. Without `f`, the
        right-hand side and all boundary data are derived from it. For that a function is called with symbols, so it
        must be made of arithmetic and NumPy's elementary functions. Together with `f` it must be a function, which may
        be of any kind and only measures the error. But an expression may come with an `f` that holds the solution,
        and then the rest of f is derived. With `time` it may hold t.
    time
        A `Time`, which makes this a problem in time. The boundary data may then hold t.
    parameters
        Named numbers for use in expressions. Each may be an expression in those before it.
    equation
        "biharmonic", or "triharmonic" for Δ³u = f, which takes no coefficients, outline or holes.
    grid
        The intervals along each axis, as in 64, (96, 64) or "96x64", which a solver uses unless it is given others. If
        it is left out and there is a map, the cells are as wide as the map's.
    closure
        The compact scheme's formula at clamped faces, which a solver uses unless it is given another: "high", or
        "paper" for the published one.
    name
        The name in reports and result files.

    Attributes
    ----------
    box : Box
        The domain, or the box around its shape.
    equation : str
        "biharmonic" or "triharmonic".
    parameters : Mapping[str, float]
        The value of each parameter.
    grid : tuple[int, ...] or None
        The intervals along each axis, if the problem has a grid of its own.
    closure, name : str
        The arguments of these names.

    Raises
    ------
    InputError
        If an argument cannot be used, or contradicts another. Data that vary are checked later, when a solver samples
        them.

    Examples
    --------
    This is Δ²u = 1 on the unit square, with all faces clamped.

    >>> problem = Problem(Box(x=(0, 1), y=(0, 1)), f=-1, grid=32)
    >>> problem
    <Problem 'problem' on [0, 1] × [0, 1], clamped, grid 32×32>
    >>> print(f"{solve(problem).at(0.5, 0.5):.5f}")
    0.00127

    From an exact solution, f and the boundary data are derived.

    >>> problem = Problem(Box(x=(0, 1)), exact="sin(k*x)", parameters={"k": 2}, boundary="navier")
    >>> print(solve(problem, 32).report["error_u"] < 1e-5)
    True
    """

    def __init__(
        self,
        box: Box | None = None,
        *,
        f: Input | None = None,
        boundary: Boundary = "clamped",
        outline: Any = None,
        holes: Any = (),
        alpha: Input = 1.0,
        beta: Input = 0.0,
        gamma: Input = 0.0,
        exact: str | float | Callable[..., Any] | None = None,
        time: Time | None = None,
        parameters: Mapping[str, float | str] | None = None,
        equation: str = "biharmonic",
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "problem",
    ) -> None:
        possible_maps = [f, alpha, beta, gamma, initial_input(time)]
        domain = read_domain(box, boundary, outline, holes, grid, parameters, inputs=possible_maps)
        read = domain.read
        equation = choose("equation type", equation, UNKNOWNS)
        alpha_data = read(alpha, "alpha")
        beta_data = read(beta, "beta")
        gamma_data = read(gamma, "gamma")
        _check_coefficients(equation, alpha_data, beta_data, gamma_data)

        reader = law_reader(read, time)
        given_f = RightHandSide(ZERO, None) if f is None else reader.right_hand_side(f)
        if time is not None or given_f.varying is not None:
            _refuse_beyond_boxes(domain, equation, "in time" if time is not None else "with an f that holds u")

        manufactured = None
        if exact is not None:
            derives = f is None or (holds_state(given_f.varying) and not callable(exact))
            if not derives and not callable(exact):
                raise InputError("give f or exact, not both: f is derived from exact")
            manufactured = Manufactured(reader.datum(exact, "exact"), domain.box, derives)
        derive_from = manufactured if manufactured is not None and manufactured.derives else None

        if derive_from is None:
            f_data, varying_f = given_f
        elif equation == "triharmonic":
            f_data = derive_from.triharmonic_load()
            varying_f = None
        else:
            derived = derive_from.biharmonic_load(alpha_data, beta_data, gamma_data, given_f.varying)
            f_data, varying_f = _with_derived_terms(given_f, derived)

        _check_conditions(domain, equation, data_are_derived=derive_from is not None)
        inputs = {"alpha": alpha, "beta": beta, "gamma": gamma, "f": f, "exact": exact}
        timeline = None if time is None else read_time(time, reader, manufactured)
        record = record_of(name, equation, domain, inputs)
        if time is not None:
            record["time"] = time_record(time)
        statement = Statement(
            domain.box,
            equation,
            alpha=alpha_data,
            beta=beta_data,
            gamma=gamma_data,
            f=f_data,
            conditions=domain.conditions,
            face_data=read_face_data(domain.conditions, equation, reader.datum, derive_from),
            read=read,
            record=record,
            exact=manufactured,
            shape=domain.shape,
            varying_f=varying_f,
            time=timeline,
        )
        self._adopt(statement, default_intervals(domain), closure, name)

    def _adopt(self, statement: Statement, grid: tuple[int, ...] | None, closure: str, name: str) -> None:
        """Keep the finished statement, and set the attributes that all problems have."""
        statement.require_loads_inside(statement.all_loads)
        self.statement = statement
        """The problem as the rest of the package sees it. It is no part of the public interface."""
        self.box = statement.plane.stated_box(statement.box)
        self.equation = statement.equation
        self.parameters = statement.read.parameters
        self.grid = grid
        self.closure = choose("closure", closure, CLOSURES)
        self.name = name

    def __repr__(self) -> str:
        extent = " × ".join(f"[{low:g}, {high:g}]" for low, high in self.box.bounds)
        parts = [f"{self.name!r} on {extent}", *_describe_boundary(self.statement)]
        if self.statement.time is not None:
            parts.append(f"until t = {self.statement.time.end:g}")
        if self.grid is not None:
            parts.append(f"grid {'×'.join(map(str, self.grid))}")
        return f"<{type(self).__name__} {', '.join(parts)}>"


def grid_of(problem: Problem, size: GridSize | None) -> Grid:
    """Return the grid of this size, or else the problem's own."""
    if size is None:
        size = problem.grid
    if size is None:
        for path in sorted(map(str, problem.statement.read.files)):
            if not os.path.isfile(path):  # It may be meant as the map that gives the grid.
                raise InputError(f"there is no file {path}")
        raise InputError("no grid is given: set the number of intervals, as in grid = 64")
    return problem.statement.grid(size)


def _with_derived_terms(given: RightHandSide, derived: Data) -> RightHandSide:
    """Return f with the terms that an exact solution calls for. They take the place of the given fixed terms."""
    if not isinstance(derived, Timed):
        return RightHandSide(derived, given.varying)
    return RightHandSide(ZERO, derived.law if given.varying is None else given.varying + derived.law)


def _refuse_beyond_boxes(domain: Domain, equation: str, kind: str) -> None:
    """Refuse what only a steady linear problem can have. `kind` says what the problem is instead."""
    if domain.shape is not None:
        raise InputError(f"shapes cannot be solved {kind}: such a problem needs a box without an outline or holes")
    if equation == "triharmonic":
        raise InputError(f"the triharmonic equation cannot be solved {kind}")


def _check_coefficients(equation: str, alpha: Data, beta: Data, gamma: Data) -> None:
    """Refuse the coefficients that are seen to be wrong without sampling them."""
    if alpha.constant is not None and alpha.constant <= 0:
        raise InputError(f"alpha must be positive; it is {alpha.constant:g} everywhere")
    are_defaults = alpha.constant == 1 and beta.constant == 0 and gamma.constant == 0
    if equation == "triharmonic" and not are_defaults:
        raise InputError("the triharmonic equation is Lap^3 u = f: it takes no alpha, beta or gamma")


def _check_conditions(domain: Domain, equation: str, data_are_derived: bool) -> None:
    """Refuse the faces and edges that the general equation cannot have."""
    if domain.shape is not None and equation == "triharmonic":
        raise InputError("the triharmonic equation takes no outline and no holes")
    for face, condition in domain.conditions.items():
        _refuse_plate_condition(condition, face.name)
    if domain.shape is None:
        return
    for name, condition, _ in domain.shape.treatments:
        _refuse_plate_condition(condition, name)
        if isinstance(condition, Symmetry):
            raise InputError(f"{name}: in the general equation, the edges of a shape are clamped or navier")
        if data_are_derived and given_data(condition):
            raise InputError(f"give data on {name} or exact, not both: boundary data are derived from exact")


def _refuse_plate_condition(condition: Condition, name: str) -> None:
    """Refuse a type or a datum that only a plate can have, on the face or the edge `name`."""
    if condition.in_plane is not None:
        raise InputError(f"{name}: in_plane needs a plate, not the general equation")
    has_plate_data = any(key in EDGE_DATA for key in given_data(condition))
    if not condition.needs_plate and not has_plate_data:
        return
    message = f"{name}: free edges, infinite faces, edge moments and springs need a plate, not the general equation"
    if name.startswith("hole"):
        message += '. A hole is free unless it has edges = "clamped" or "navier"'
    raise InputError(message)


def _describe_boundary(statement: Statement) -> list[str]:
    """Return a few words on the types of condition, the outline, the holes and the supports."""
    conditions = list(statement.conditions.values())
    hole_count = 0
    if statement.shape is not None:
        conditions += [treatment.condition for treatment in statement.shape.treatments]
        hole_count = sum(1 for ring in statement.shape.region.rings if ring.inner)
    support_count = 0 if statement.plate is None else len(statement.plate.supports)

    distinct_types = dict.fromkeys(type_name(condition) for condition in conditions)
    if statement.flow is not None:
        distinct_types = dict.fromkeys(flow_type_name(side.condition) for side in statement.flow.walls.sides)
    parts = ["/".join(distinct_types)]
    if not statement.conditions:
        parts.append("with an outline")
    for count, noun in ((hole_count, "hole"), (support_count, "support")):
        if count == 1:
            parts.append(f"1 {noun}")
        elif count > 1:
            parts.append(f"{count} {noun}s")
    return parts
