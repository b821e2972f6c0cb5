"""Signs that a plate, though it is solved rightly, is not the one that the user meant."""

from __future__ import annotations

import numpy as np

from ..data.functions import Data
from ..data.grid import Array, describe_point, within
from ..errors import AccuracyWarning
from ..parallel.collective import summed
from ..parallel.field import Field
from ..parallel.measures import at_nodes
from ..parallel.sampling import Sampler
from ..parallel.scattered import scattered
from ..problem.boundary import Free
from ..problem.outline import Shape
from ..problem.statement import Statement, Tensor
from ..report import Reactions, Report
from .bearings import edge_bearings, support_bearings
from .theory import TENSION_DOMINATES, floats, largest_value

# In-plane forces that cross the free edge of an opening.
POINTS_PER_ARC = 3
NOTABLE_TRACTION = 0.05  # of the largest in-plane force on those edges; a formula for the forces is seldom better
NOTABLE_OPENING = 0.03  # of the plate's width; the effect of a hole falls as the square of its size
NOTABLE_TENSION = 0.01  # of the tension that carries as much as the plate does
ON_HULL = 2e-3  # of the plate's size; the hull of a curved outline is made of chords

# Two reactions that pull against each other.
SHORT_LEVER = 0.1  # of the plate's size; an overhang on supports that are further apart is usually meant

# A footing that is pulled down by this share of the push deflects by a few per cent more once it may lift off.
NOTABLE_PULL = 0.01


def opening_warnings(statement: Statement, sample: Sampler, buckling: bool = False) -> list[AccuracyWarning]:
    """Warn if the given tension, or with `buckling` the compression, crosses a hole or a notch. Collective."""
    plate = statement.plate
    shape = statement.shape
    if plate is None or shape is None or plate.in_plane is not None:
        return []
    patterns = {"compression": plate.compression} if buckling else {}
    if plate.tension.uniform != 0:
        patterns["tension"] = plate.tension
    if not patterns:
        return []

    width = min(high - low for low, high in shape.region.bounds)
    points, normals, lengths = _on_free_openings(shape)
    if lengths.sum() < np.pi * NOTABLE_OPENING * width:
        return []
    for name, forces in patterns.items():
        traction, largest_force = _tractions(sample, forces, points, normals)
        least = NOTABLE_TRACTION * largest_force
        if name == "tension":
            dominant = TENSION_DOMINATES * largest_value(sample, statement.alpha) / width**2
            least = max(least, NOTABLE_TENSION * dominant)
        if traction.max() > least:
            place = describe_point(points[np.argmax(traction > least)])
            message = (
                f"the given {name} runs through the free edge of a hole or a notch, as at {place}. Real in-plane "
                "forces go around an opening, and a buckling load may then be several times lower. To compute them, "
                'set in_plane = "free"'
            )
            return [AccuracyWarning(message, kind="forces-through-hole")]
    return []


def _on_free_openings(shape: Shape) -> tuple[Array, Array, Array]:
    """Return points, normals and weights on the free edges inside the plate's convex hull.

    The edges on the hull are left out, since that is where in-plane forces are usually applied.
    """
    import shapely

    region = shape.region
    t, weights = region.arcs.rule(POINTS_PER_ARC)
    points = region.arcs.at(t)
    chosen = np.repeat(shape.are(region.arcs.edge, Free)[:, None], POINTS_PER_ARC, axis=1)
    if not region.in_box:
        outermost = np.concatenate([points.reshape(-1, 2), region.arcs.ends[:, 0]])
        hull = shapely.convex_hull(shapely.multipoints(outermost))
        chosen &= shapely.distance(hull.boundary, shapely.points(points)) > ON_HULL * region.size
    return points[chosen], region.arcs.normal(t)[chosen], weights[chosen]


def _tractions(sample: Sampler, forces: Tensor, points: Array, normals: Array) -> tuple[Array, float]:
    """Return the size of N·n at each point, and the largest component of N at any of them. Collective."""
    components = np.nan_to_num([scattered(sample, component, points) for component in forces])
    xx, yy, xy = components
    normal_x, normal_y = normals.T
    traction = np.hypot(xx * normal_x + xy * normal_y, xy * normal_x + yy * normal_y)
    return traction, float(np.abs(components).max())


def lever_warnings(statement: Statement, reactions: Reactions, gross_load: float) -> list[AccuracyWarning]:
    """Warn of a reaction above the whole load that near neighbours pull against, so that they act as a clamp.

    `gross_load` is the sum of the sizes of all loads. This is not collective.
    """
    by_key: dict[str | int, float] = dict(enumerate(reactions["supports"]))
    by_key.update(reactions["edges"].items())
    if gross_load == 0 or max(map(abs, by_key.values()), default=0) <= gross_load or _has_settlements(statement):
        return []
    if statement.plate is not None and statement.plate.large_deflection and statement.tension.uniform != 0:
        return []  # a plate that has buckled pushes on some edges and pulls on others, without any load
    import shapely

    bearings = edge_bearings(statement, only_held=False) + support_bearings(statement)
    figures = np.array([bearing.figure for bearing in bearings])
    forces = np.array([by_key[bearing.key] for bearing in bearings])
    bounds = statement.shape.region.bounds if statement.shape else statement.box.bounds
    reach = SHORT_LEVER * max(high - low for low, high in bounds)
    for index in np.flatnonzero(np.abs(forces) > gross_load):
        is_near = shapely.distance(figures[index], figures) <= reach
        opposing = np.where(is_near, np.maximum(-np.sign(forces[index]) * forces, 0), 0)
        if opposing.sum() > gross_load:
            other = np.argmax(opposing)
            message = (
                f"reactions are far above the load of {gross_load:.4g}: {bearings[index].label} takes "
                f"{forces[index]:.4g}, and {bearings[other].label} takes {forces[other]:.4g}. Rigid supports that are "
                "so close act as a clamp. Look for a jog in an edge or a column in a wall, or give them a stiffness"
            )
            return [AccuracyWarning(message, kind="large-reactions")]
    return []


def _has_settlements(statement: Statement) -> bool:
    """Tell whether some edge is moved or turned, which takes forces of any size without a load."""
    edge_data = list(statement.face_data.values())
    if statement.shape is not None:
        edge_data += [treatment.data for treatment in statement.shape.treatments]
    return any(data[key].constant != 0 for data in edge_data for key in ("u", "dudn") if key in data)


def pull_warnings(statement: Statement, sample: Sampler, u: Data, report: Report) -> list[AccuracyWarning]:
    """Warn if the foundation both pushes and pulls notably, on a plate that does not float. Collective.

    One that acts in a single direction draws no warning, since the user may count loads as negative.
    """
    extremes = report["extremes"]["u"]
    if statement.plate is None or statement.gamma.constant == 0 or not extremes["min"] < 0 < extremes["max"]:
        return []
    if statement.plate.lift_off or floats(statement, sample):
        return []
    pull, push = sorted(_foundation_forces(sample, statement.gamma, at_nodes(sample, u)))
    carried = push
    if "reactions" in report:
        reactions = report["reactions"]
        carried += np.abs([*reactions["edges"].values(), *reactions["supports"]]).sum()
    if pull <= NOTABLE_PULL * carried:
        return []
    message = (
        f"the foundation pulls on the plate, with {pull / push:.0%} of the force with which it pushes. Soil cannot "
        "pull, so a real footing lifts off there, and presses harder elsewhere. To compute that, set lift_off = true"
    )
    return [AccuracyWarning(message, kind="foundation-pulls")]


def _foundation_forces(sample: Sampler, foundation: Data, u: Field) -> Array:
    """Return the integrals of k|u| over where u is positive and where it is negative, by the trapezoidal rule."""
    grid = sample.grid
    sums = np.zeros(2)
    for slab in sample.slabs:
        pressure = np.nan_to_num(np.maximum(sample(foundation, slab), 0) * u.values[within(slab, u.block)])
        for index, sign in enumerate((1, -1)):
            integral = np.maximum(sign * pressure, 0)
            for axis, part in enumerate(slab):
                is_end = np.isin(np.arange(part.start, part.stop), (0, grid.intervals[axis]))
                integral = np.where(is_end, 0.5, 1.0) * grid.spacing[axis] @ integral
            sums[index] += integral
    return summed(sample.comm, sums)
