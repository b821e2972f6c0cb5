"""The force of the fluid on each face: the integral of pn − Tn, where n points out of the fluid."""

from __future__ import annotations

from ...data.functions import Data
from ...data.grid import Face
from ...parallel.collective import summed
from ...parallel.means import mean_weights
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.statement import Statement
from ...report import Report
from .faces import is_periodic, lengths_of
from .pressure import Motion


def report_of_forces(statement: Statement, motion: Motion, pressure: Data, sample: Sampler) -> Report:
    """Return the report's keys. Collective."""
    assert statement.flow is not None
    forces = {face.name: _force_on(face, motion, pressure, sample) for face in statement.conditions}
    singular = statement.flow.singular_sides
    return {"forces": forces, "singular_forces": [name for name in forces if name in singular]}


def _force_on(face: Face, motion: Motion, pressure: Data, sample: Sampler) -> list[float]:
    grid = sample.grid
    if is_periodic(grid, face.axis):
        return [0.0, 0.0]
    normal = face.axis
    along = 1 - normal
    # T_xx = −T_yy = 2ηu_xy, and T_xy = η(u_yy − u_xx), where η∂²u/∂n² is v less the term along the face.
    sign = 1.0 if normal == 0 else -1.0
    slope_along = motion.u.derivative(along)
    normal_stress = slope_along.derivative(normal) * (2 * sign * motion.viscosity)
    shear_stress = (slope_along.derivative(along) * (2 * motion.viscosity) - motion.v) * sign
    tractions = {normal: pressure - normal_stress, along: shear_stress * -1}

    own_nodes = share(grid.shape[along], sample.comm.size, sample.comm.rank)
    own_part = grid.on((own_nodes, own_nodes), face)
    weights = face.outward * lengths_of(grid)[along] * mean_weights(grid, along)[own_nodes]
    own = [sample(tractions[axis], own_part).ravel() @ weights for axis in (0, 1)]
    return [component + 0.0 for component in summed(sample.comm, own).tolist()]
