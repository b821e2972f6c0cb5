"""A thin elastic plate, in an engineer's terms and signs."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..data.functions import ZERO, Constant, Data, cube
from ..data.grid import Box, Face, GridSize, Point, shown_point
from ..data.parser import number
from ..errors import InputError, choose, unknown
from .boundary import EDGE_DATA, Boundary, Condition, Navier, Periodic, given_data, refuse_moment_with_laplacian
from .domain import Domain, default_intervals, read_domain
from .edges import tangents
from .equation import Problem
from .heating import heating_of
from .in_plane import read_in_plane, read_lift_off
from .inputs import Input, Reader
from .load_cases import LoadCase, LoadCases, given_cases, read_load_cases
from .loads import LineLoad, Load, PatchLoad, PointLoad, PointMoment, split_loads
from .places import place_item
from .statement import PlateProperties, Statement, Tensor, read_face_data, record_of, recorded
from .supports import LineSupport, PointSupport, Support
from .units import check_unit_of_coordinates

Forces = Input | Mapping[str, Input]
"""One datum for xx and yy alike, or any of the components "xx", "yy" and "xy"."""
DataByFace = dict[Face, dict[str, Data]]

MAY_VANISH = ("thickness", "rigidity")
"""The properties that may be zero, since a foundation can carry the load by itself."""
LEAST_PROPERTY = 1e-60
LARGEST_PROPERTY = 1e60
"""Between these bounds on a property of the material, the product Et³ neither overflows nor underflows."""
COLUMN_TOLERANCE = 1e-9
"""A column that ends on a periodic face may cross it by this fraction of its half width, which allows for rounding."""


class Plate(Problem):
    """A thin, isotropic Kirchhoff plate, or in 1D a strip of one.

    Where the rigidity D and the tension T are uniform, the deflection u satisfies DΔ²u − TΔu + ku = q. A positive load
    deflects the plate positively. Use any consistent units. Creating a plate is not collective, but all ranks that
    solve it must state the same one.

    A *datum* is a number, an expression in x, y and the parameters, a function of NumPy arrays x and y, an array of
    values at the nodes, a `File`, a `Path` or an `xarray.DataArray`. It may have steps. `Problem` says more.

    Parameters
    ----------
    box
        The domain, in 1D or 2D. If it is left out, it is the outline's bounding box, or else the extent of the first
        map among the load, thickness, rigidity, Young's modulus, foundation, density and tension. If a map or a figure
        is in degrees, the box and all other places are longitudes and latitudes, and lengths are in metres.
    load
        The pressure q as a datum, or a `PointLoad`, `LineLoad`, `PatchLoad` or `PointMoment`, or a list of such terms
        to add.
    boundary
        One condition for all faces, or a dictionary with the keys "xmin", "xmax", "ymin" and "ymax", and "default" for
        the faces that are not named. A condition is a `Clamped`, `Navier`, `Free`, `Symmetry`, `Periodic` or
        `Infinite`, or the name of one, such as "simply-supported".
    outline
        A `Polygon`, `Rectangle`, `Circle` or `Ellipse` that bounds the plate, or anything that `Polygon` accepts. Its
        `edges` take the place of `boundary`, and are clamped by default.
    holes
        A shape or a list of shapes to cut out of the box or the outline. Their `edges` are free by default.
    rigidity
        The flexural rigidity D, a datum. For a beam give EI. Give either this, or `young` and `thickness`.
    young
        Young's modulus E, a datum. With the thickness t it gives D = Et³/12(1 − ν²).
    poisson
        Poisson's ratio ν, a number above −1 and at most 0.5. It may be an expression in the parameters.
    thickness
        The thickness t, a datum. Stresses and `density` need it, so it may also come with `rigidity`. Only a plate on
        a foundation may have zero thickness or rigidity.
    tension
        The in-plane force T for each unit of length, which is negative in compression. It is one datum for both
        directions, or a dictionary of data with any of the keys "xx", "yy" and "xy", where a missing one is zero. With
        `in_plane` it only gives the tractions on the outer edges, and otherwise the forces everywhere.
    foundation
        The stiffness k of an elastic foundation, a datum: the pressure for each unit of deflection.
    density
        The mass for each unit of volume, a datum. Natural frequencies and `gravity` need it.
    gravity
        The acceleration with which the plate's own weight is added to the load. It may be an expression in the
        parameters.
    expansion
        The coefficient of thermal expansion, a datum.
    temperature_difference
        A datum: the temperature of the surface away from a positive load, less that of the other surface. It needs
        `expansion` and the thickness. For a beam, set `poisson` to 0.
    compression
        The pattern of in-plane forces that a buckling load multiplies. It has the form of `tension`, but is positive
        in compression. Only a buckling analysis by `modes` uses it.
    supports
        A list of `PointSupport` and `LineSupport`.
    lift_off
        Whether the foundation can push but not pull, so that the plate lifts off where u is negative.
    in_plane
        "fixed" or "free": how the clamped and simply supported edges may move in the plane, unless an edge has its
        own `in_plane`. With it the in-plane forces are computed. `tension` and `compression` then give the tractions
        on the outer edges that are not fixed, and holes carry none.
    large_deflection
        Whether the deflection stretches the plate, as von Kármán's equations describe. It needs `in_plane` and the
        thickness.
    load_cases
        A `LoadCase` for each name. The plate's own `load`, `gravity` and `temperature_difference`, its tension and the
        data of its edges act once, without a factor, in every case and in every combination.
    combinations
        For each name, the factors on some of the load cases, as in `{"ultimate": {"own": 1.35, "crowd": 1.5}}`.
    parameters
        Named numbers for use in expressions. Each may be an expression in those before it.
    grid
        The intervals along each axis, as in 64, (96, 64) or "96x64", which a solver uses unless it is given others. If
        it is left out and there is a map, the cells are as wide as the map's.
    closure
        The compact scheme's formula at clamped faces, which a solver uses unless it is given another: "high", or
        "paper" for the published one.
    name
        The name in reports and result files.
    time
        Is refused, since a plate in motion cannot be solved.

    Attributes
    ----------
    poisson : float
        Poisson's ratio.
    rigidity : float or None
        The flexural rigidity, or None if it varies.
    thickness : float or None
        The thickness, or None if it varies or was not given.
    box, equation, parameters, grid, closure, name
        As for `Problem`.

    Raises
    ------
    InputError
        If an argument cannot be used or contradicts another, or if a load or a support lies off the plate. Data that
        vary are checked later, when a solver samples them.

    Examples
    --------
    A clamped steel plate, 1 m square and 10 mm thick, sags by 0.66 mm under 10 kPa.

    >>> plate = Plate(Box(x=(0, 1), y=(0, 1)), young=210e9, thickness=0.01, load=1e4)
    >>> round(plate.rigidity)
    19231
    >>> print(f"{1000 * solve(plate, 32).at(0.5, 0.5):.2f} mm")
    0.66 mm

    This slab has an opening, rests on a wall along one side and on two posts, and carries its own weight.

    >>> Plate(
    ...     Box(x=(0, 6), y=(0, 4)),
    ...     young=30e9,
    ...     thickness="0.3 - 0.02*x",
    ...     density=2400,
    ...     gravity=9.81,
    ...     load=[5e3, PatchLoad(1e4, x=(1, 2), y=(1, 2))],
    ...     boundary={"xmin": "clamped", "default": "free"},
    ...     holes=[Circle((4, 2), 0.5)],
    ...     supports=[PointSupport((6, 0)), PointSupport((6, 4))],
    ...     name="slab",
    ... )
    <Plate 'slab' on [0, 6] × [0, 4], clamped/free, 1 hole, 2 supports>
    """

    def __init__(
        self,
        box: Box | None = None,
        *,
        load: Input = 0.0,
        boundary: Boundary = "clamped",
        outline: Any = None,
        holes: Any = (),
        rigidity: Input | None = None,
        young: Input | None = None,
        poisson: float | str = 0.3,
        thickness: Input | None = None,
        tension: Forces = 0.0,
        foundation: Input = 0.0,
        density: Input | None = None,
        gravity: float | str = 0.0,
        expansion: Input | None = None,
        temperature_difference: Input = 0.0,
        compression: Forces = 1.0,
        supports: Sequence[Support] = (),
        lift_off: bool = False,
        in_plane: str | None = None,
        large_deflection: bool = False,
        load_cases: Mapping[str, LoadCase] | None = None,
        combinations: Mapping[str, Mapping[str, float | str]] | None = None,
        parameters: Mapping[str, float | str] | None = None,
        grid: GridSize | None = None,
        closure: str = "high",
        name: str = "plate",
        time: None = None,
    ) -> None:
        if time is not None:
            raise InputError("a plate in motion cannot be solved, so a Plate takes no time")
        possible_maps = [load, thickness, rigidity, young, foundation, density, tension, temperature_difference]
        cases = given_cases(load_cases)
        possible_maps += [item for case in cases.values() for item in (case.load, case.temperature_difference)]
        domain = read_domain(box, boundary, outline, holes, grid, parameters, inputs=possible_maps)
        read = domain.read
        _refuse_three_dimensions(domain.box, is_from_map=box is None)

        self.poisson = _read_poisson(read, poisson)
        given_material = {"rigidity": rigidity, "young": young, "thickness": thickness, "density": density}
        material = _read_material(read, given_material)
        rigidity_data = _rigidity(material, self.poisson)
        mass, weight = _mass_and_weight(material, number(gravity, "gravity", read.parameters))
        self.rigidity = rigidity_data.constant
        self.thickness = material["thickness"].constant if "thickness" in material else None

        expansion_data = None if expansion is None else read(expansion, "expansion")
        difference = read(temperature_difference, "temperature_difference")
        heating = heating_of(difference, expansion_data, rigidity_data, material.get("thickness"), self.poisson)

        face_data, edge_data = _read_faces(domain, self.poisson)
        gamma = read(foundation, "foundation")
        plate = PlateProperties(
            poisson=self.poisson,
            thickness=material.get("thickness"),
            tension=_read_tensor(read, tension, "tension"),
            compression=_read_tensor(read, compression, "compression"),
            mass=mass,
            weight=weight,
            supports=_read_supports(supports, domain),
            edges=edge_data,
            material={key: data for key, data in material.items() if data.constant is None},
            in_plane=read_in_plane(domain, in_plane, large_deflection, rigidity_data, material.get("thickness")),
            lift_off=read_lift_off(domain, lift_off, rigidity_data, gamma),
            heating=heating,
        )
        f = (read(load, "load", loads=True) + weight + heating) * -1

        def load_of(case: LoadCase, name: str) -> Data:
            _, its_weight = _mass_and_weight(material, number(case.gravity, "gravity", read.parameters))
            its_difference = read(case.temperature_difference, f"temperature_difference of {name}")
            its_heating = heating_of(its_difference, expansion_data, rigidity_data, plate.thickness, self.poisson)
            return read(case.load, f"load of {name}", loads=True) + its_weight + its_heating

        own_loads = LoadCase(load, gravity, temperature_difference)
        stated_cases = read_load_cases(own_loads, f, cases, combinations, read.parameters, load_of)

        # Any other tension is not of the form βΔu, and is taken from `plate.tension` instead.
        uniform_tension = plate.tension.uniform
        beta = Constant(uniform_tension if uniform_tension else 0.0)

        # A result file records uniform properties by their values, and leaves out whatever is None here.
        inputs = {
            **given_material,
            **{key: data.constant for key, data in material.items() if data.constant is not None},
            "rigidity": self.rigidity if self.rigidity else rigidity,
            "poisson": self.poisson,
            "tension": tension,
            "foundation": foundation,
            "load": load,
            "gravity": gravity if gravity else None,
            "expansion": expansion,
            "temperature_difference": None if difference.constant == 0 else temperature_difference,
            **_optional_inputs(plate, supports, compression),
        }
        record = record_of(name, "biharmonic", domain, {"alpha": self.rigidity, "beta": uniform_tension})
        record["plate"] = recorded(inputs)
        record["marks"] = _plot_marks(plate.supports, f, domain)
        if stated_cases is not None:
            record |= _record_of_cases(cases, stated_cases, plate.supports, domain)

        statement = Statement(
            domain.box,
            "biharmonic",
            alpha=rigidity_data,
            beta=beta,
            gamma=gamma,
            f=f,
            conditions=domain.conditions,
            face_data=face_data,
            read=read,
            record=record,
            plate=plate,
            shape=domain.shape,
            load_cases=stated_cases,
        )
        statement.require_inside(plate.supports)
        if rigidity_data.constant == 0 and gamma.constant == 0:
            raise InputError("the thickness or rigidity must be positive; only a plate on a foundation may have none")
        check_unit_of_coordinates(statement)
        self._adopt(statement, default_intervals(domain), closure, name)

    def case(self, name: str) -> Plate:
        """Return the plate under just one of its load cases or combinations. Not collective.

        Its method and its knots still suit all of them, so its numbers are those of a solve of the whole plate.

        Parameters
        ----------
        name
            The name of a load case or of a combination.

        Returns
        -------
        Plate
            A new plate, which `solve`, `Solver` and `converge` take like any other.

        Raises
        ------
        InputError
            If the plate has no such case or combination.

        Examples
        --------
        >>> beam = Plate(Box(x=(0, 1)), rigidity=1, load_cases={"dead": LoadCase(384), "live": LoadCase(768)})
        >>> round(solve(beam.case("dead"), 8).at(0.5), 6)
        1.0
        """
        statement = self.statement
        if statement.load_cases is None:
            raise InputError(f"the plate has no load cases, so {name!r} cannot be chosen")
        right_hand_sides = statement.load_cases.right_hand_sides
        if name not in right_hand_sides:
            raise unknown("load case or combination", name, right_hand_sides)
        record = {**statement.record, "marks": statement.record["marks_by_case"][name]}
        chosen = copy.copy(self)
        chosen.statement = replace(statement, f=right_hand_sides[name], case=name, record=record)
        return chosen


def _refuse_three_dimensions(box: Box, is_from_map: bool) -> None:
    if box.ndim < 3:
        return
    message = "a plate needs a Box with x, or with x and y"
    if is_from_map:
        message += "; its map has three dimensions, so select one slice or time of it"
    raise InputError(message)


def _read_poisson(read: Reader, value: float | str) -> float:
    poisson = number(value, "poisson", read.parameters)
    if not -1 < poisson <= 0.5:
        raise InputError(f"Poisson's ratio must lie above -1 and at most at 0.5; got {poisson:g}")
    return poisson


def _read_material(read: Reader, given: Mapping[str, Input | None]) -> dict[str, Data]:
    """Return the properties that are not None, as data."""
    return {name: _read_property(read, value, name) for name, value in given.items() if value is not None}


def _read_property(read: Reader, value: Input, name: str) -> Data:
    """Read a property of the material, and check its size if it is uniform."""
    data = read(value, name)
    if data.constant == 0 and name in MAY_VANISH:
        return data
    if data.constant is not None and not LEAST_PROPERTY < data.constant < LARGEST_PROPERTY:
        raise InputError(f"{name} must be positive, and between 1e-60 and 1e60; got {data.constant:g}")
    return data


def _rigidity(material: Mapping[str, Data], poisson: float) -> Data:
    """Return the flexural rigidity, as it was given or as Et³/12(1 − ν²)."""
    if "rigidity" in material and "young" not in material:
        return material["rigidity"]
    if "rigidity" not in material and "young" in material and "thickness" in material:
        return cube(material["thickness"]) * material["young"] * (1 / (12 * (1 - poisson**2)))
    raise InputError("a plate needs either its rigidity, or young (Young's modulus) and thickness")


def _mass_and_weight(material: Mapping[str, Data], gravity: float) -> tuple[Data | None, Data]:
    """Return the mass and the weight for each unit of area. Without a density the mass is None."""
    if "density" not in material:
        if gravity != 0:
            raise InputError("gravity adds the plate's own weight, and needs its density")
        return None, ZERO
    if "thickness" not in material:
        raise InputError("density is the mass for each unit of volume, and needs a thickness")
    mass = material["density"] * material["thickness"]
    return mass, mass * gravity


def _read_tensor(read: Reader, value: Forces, name: str) -> Tensor:
    """Read in-plane forces. A strip has only xx, which stands for yy too, so that it counts as isotropic."""
    if not isinstance(value, Mapping):
        isotropic = read(value, name)
        return Tensor(xx=isotropic, yy=isotropic)

    is_strip = read.box.ndim == 1
    allowed = ("xx",) if is_strip else Tensor._fields
    components = dict.fromkeys(allowed, ZERO)
    for key, item in value.items():
        component = choose(f"component of {name}:", key, allowed)
        components[component] = read(item, f"{name}.{key}")
    if is_strip:
        components["yy"] = components["xx"]
    return Tensor(**components)


def _read_faces(domain: Domain, poisson: float) -> tuple[DataByFace, DataByFace]:
    """Return each face's data for the general equation, and the forces, moments and springs that it was given."""
    face_data = read_face_data(domain.conditions, "biharmonic", domain.read)
    edge_data = {}
    for face, condition in domain.conditions.items():
        edge_data[face] = _read_edge_data(domain.read, face, condition)

    for face, condition in domain.conditions.items():
        if isinstance(condition, Navier) and condition.laplacian is None:
            # With no moment u_nn + ν u_tt = 0, and so Δu = (1 − ν) u_tt, where u_tt is known from the settlement.
            u_tt = face_data[face]["u"].laplacian(tangents(face, domain.box.ndim))
            face_data[face]["laplacian"] = u_tt * (1 - poisson)
            edge_data[face].setdefault("moment", ZERO)
    return face_data, edge_data


def _read_edge_data(read: Reader, face: Face, condition: Condition) -> dict[str, Data]:
    refuse_moment_with_laplacian(condition, face.name)
    given = given_data(condition)
    return {key: read(given[key], f"{key} on {face.name}", face) for key in EDGE_DATA if key in given}


def _list_of_supports(supports: Sequence[Support] | Support) -> list[Support]:
    listed = [supports] if isinstance(supports, Support) else supports
    if not isinstance(listed, Sequence) or not all(isinstance(support, Support) for support in listed):
        raise InputError("supports must be a list of PointSupport(...) and LineSupport(...)")
    return list(listed)


def _read_supports(supports: Sequence[Support] | Support, domain: Domain) -> list[Support]:
    """Return the supports on the problem's plane, once each is seen to lie in the box."""
    plane = domain.read.plane
    placed = [place_item(support, plane) for support in _list_of_supports(supports)]
    with plane.in_messages():
        for support in placed:
            support.require_inside(domain.box)
            if isinstance(support, PointSupport):
                _refuse_column_across_periodic_face(support, domain)
    return placed


def _refuse_column_across_periodic_face(support: PointSupport, domain: Domain) -> None:
    if support.size is None:
        return
    for face, condition in domain.conditions.items():
        if not isinstance(condition, Periodic):
            continue
        face_coordinate = domain.box.bounds[face.axis][face.side]
        distance = (face_coordinate - support.at[face.axis]) * face.outward
        half_width = support.size[face.axis] / 2
        if distance < half_width * (1 - COLUMN_TOLERANCE):
            place = shown_point(support.at)
            raise InputError(f"the column at {place} crosses the periodic face {face.name}; shift the box")


def _optional_inputs(
    plate: PlateProperties, supports: Sequence[Support] | Support, compression: Forces
) -> dict[str, Any]:
    """Return the inputs that a result file records only if they are in use. The others are None."""
    return {
        "supports": str(_list_of_supports(supports)) if plate.supports else None,
        "compression": None if plate.compression.uniform == 1 else compression,
        "lift_off": True if plate.lift_off else None,
        "in_plane": plate.in_plane.held_edges if plate.in_plane else None,
        "large_deflection": True if plate.large_deflection else None,
    }


def _record_of_cases(
    given: Mapping[str, LoadCase], stated: LoadCases, supports: Sequence[Support], domain: Domain
) -> dict[str, Any]:
    """Return what a result file keeps of the load cases and the combinations."""
    return {
        "load_cases": {name: recorded(vars(case)) for name, case in given.items()},
        "combinations": stated.combinations,
        "marks_by_case": {name: _plot_marks(supports, f, domain) for name, f in stated.right_hand_sides.items()},
    }


def _plot_marks(supports: Sequence[Support], f: Data, domain: Domain) -> dict[str, list[Any]]:
    """Return the points with which plots mark each support, and each point, line and patch load."""
    _, loads = split_loads(f)
    stated = domain.read.plane.stated
    return {
        "supports": [stated(_mark(support, domain.box)).tolist() for support in supports],
        "loads": [stated(_mark(load, domain.box)).tolist() for load, _ in loads],
    }


def _mark(item: Load | Support, box: Box) -> list[Point]:
    """Return one point, the two ends of a line, or the corners of a closed rectangle."""
    if isinstance(item, PointLoad | PointMoment | PointSupport):
        return [tuple(item.at)]
    if isinstance(item, LineLoad | LineSupport):
        return [tuple(item.start), tuple(item.end)]
    assert isinstance(item, PatchLoad)
    if box.ndim == 1:
        [(left, right)] = item.bounds(box)
        return [(left,), (right,)]
    (left, right), (bottom, top) = item.bounds(box)
    return [(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)]
