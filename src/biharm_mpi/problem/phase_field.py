"""A conserved phase field: the Cahn–Hilliard equation with any energy and mobility."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..data.functions import ZERO, Constant
from ..data.grid import Box, GridSize
from ..data.parser import number
from ..errors import InputError
from .boundary import Boundary, Periodic, Symmetry, type_name
from .domain import default_intervals, read_domain
from .equation import Problem
from .statement import PhaseFieldProperties, Statement, read_face_data, record_of, recorded
from .time import Time, initial_input, law_reader, read_time, time_record


class PhaseField(Problem):
    """The Cahn–Hilliard equation u_t = ∇·(M∇μ), with the chemical potential μ = e′(u) − κΔu, on a box.

    The mean of u is conserved, and the free energy ∫ e(u) + κ|∇u|²/2 falls. Creating a phase field is not collective,
    but all ranks that solve it must state the same one.

    Parameters
    ----------
    box
        The domain. If it is left out, it is the extent of the map that `time` starts from.
    energy
        The energy e(u) for each unit of volume: an expression in u, or a Python function with an argument named u.
        It may also hold the coordinates. The solver differentiates it.
    kappa
        The coefficient κ of the gradient's energy, a positive number.
    time
        A `Time`, with the start and the end.
    mobility
        The mobility M: a positive number, or an expression or a function like `energy`.
    boundary
        One condition for all faces, or a dictionary as for `Problem`. A face is "symmetry", which may be written
        "no-flux", or "periodic". In a dictionary, the faces that are not named have no flux.
    parameters, grid, name
        As for `Problem`.

    Attributes
    ----------
    box, parameters, grid, name
        As for `Problem`.

    Raises
    ------
    InputError
        If an argument cannot be used. The start is checked later, when a solver samples it.

    Examples
    --------
    An interface between the phases u = −1 and u = 1 settles with the energy 2√2/3.

    >>> time = Time(initial="tanh(x/2)", end=100)
    >>> mixture = PhaseField(Box(x=(-10, 10)), energy="(1 - u^2)^2/4", kappa=1, time=time)
    >>> print(f"{solve(mixture, 64).report['history'][-1]['energy']:.4f}")
    0.9428
    """

    def __init__(
        self,
        box: Box | None = None,
        *,
        energy: str | Callable[..., Any],
        kappa: float | str,
        time: Time,
        mobility: float | str | Callable[..., Any] = 1.0,
        boundary: Boundary = "symmetry",
        parameters: Mapping[str, float | str] | None = None,
        grid: GridSize | None = None,
        name: str = "phase-field",
    ) -> None:
        if isinstance(boundary, Mapping) and not any(str(key).lower() == "default" for key in boundary):
            boundary = {"default": "symmetry", **boundary}
        domain = read_domain(box, boundary, None, (), grid, parameters, inputs=[initial_input(time)])
        for face, condition in domain.conditions.items():
            if not isinstance(condition, Symmetry | Periodic):
                raise InputError(f"{face.name} is {type_name(condition)}; a phase field needs no-flux or periodic")
        if "u" in domain.read.parameters:
            raise InputError("a phase field cannot have a parameter named u, which is the name of its unknown")

        reader = law_reader(domain.read, time)
        kappa_value = number(kappa, "kappa", domain.read.parameters)
        if kappa_value <= 0:
            raise InputError(f"kappa must be positive; got {kappa_value:g}")
        properties = PhaseFieldProperties(reader.of_u(energy, "energy"), kappa_value, reader.of_u(mobility, "mobility"))
        if not properties.mobility.variables and not properties.mobility({}) > 0:
            raise InputError(f"mobility must be positive; got {mobility}")
        timeline = read_time(time, reader)

        record = record_of(name, "biharmonic", domain, {"alpha": kappa_value})
        record["phase_field"] = recorded({"energy": energy, "kappa": kappa, "mobility": mobility})
        record["time"] = time_record(time)
        statement = Statement(
            domain.box,
            "biharmonic",
            alpha=Constant(kappa_value),
            beta=ZERO,
            gamma=ZERO,
            f=ZERO,
            conditions=domain.conditions,
            face_data=read_face_data(domain.conditions, "biharmonic", domain.read),
            read=domain.read,
            record=record,
            time=timeline,
            phase_field=properties,
        )
        self._adopt(statement, default_intervals(domain), "high", name)
