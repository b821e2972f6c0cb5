"""The report of a solve: a dictionary of plain values, which `--report` writes as JSON."""

from typing import Any, NotRequired, TypedDict

from .errors import WarningKind

ENVELOPES = ("envelope_min", "envelope_max")
"""The names under which a result file holds the least and the largest value of any combination, at each node."""


class Extremes(TypedDict):
    """The least and the largest value of a field, with their places."""

    min: float
    min_at: list[float]
    max: float
    max_at: list[float]
    singular: bool
    """Whether one of them lies at a point where the field is unbounded, so that it grows with the grid."""


class Envelope(Extremes):
    """The extremes of a field over all combinations, with the names of those that have them."""

    min_in: str
    max_in: str


class Range(TypedDict):
    """The least and the largest value of a reaction over all combinations, with the names of those that have them."""

    min: float
    min_in: str
    max: float
    max_in: str


class ReactionEnvelope(TypedDict):
    """The range of the force on each edge and on each support."""

    edges: dict[str, Range]
    supports: list[Range]


class Reactions(TypedDict):
    """The forces that hold a plate, counted as positive against the load."""

    total: float
    edges: dict[str, float]
    edge_moments: dict[str, float]
    supports: list[float]
    foundation: float


class DxfDrawing(TypedDict):
    """What was read from a DXF file."""

    file: str
    unit: str | None
    """The unit of length that the file declares, if any. Only a polygon's `coordinates` converts the numbers."""
    layers: list[str]
    """The layers that had lines or arcs."""
    pieces: int
    openings: int
    passed_over: dict[str, int]
    """The number of entities of each type that are no part of a ring."""


class HistoryEntry(TypedDict):
    """One saved time in the history of a run, with the mean and the extremes of u."""

    time: float
    mean: float
    min: float
    max: float
    probes: list[dict[str, Any]]
    energy: NotRequired[float]
    """The free energy of a phase field, or the kinetic energy of a flow."""


class Report(TypedDict, total=False):
    """The summary of a solve, as `Solution.report` and `Result.report` have it.

    A key that does not apply to a run is left out. Every rank has the same report, so reading it is not collective.

    Examples
    --------
    >>> report = solve("uniform-load", 32).report
    >>> report["grid"], report["method"], report["warning_kinds"]
    ([32, 32], 'fast', [])
    """

    problem: str
    """The name of the problem."""
    grid: list[int]
    """The number of intervals along each axis."""
    ranks: int
    """The size of the communicator."""
    processes: list[int]
    """The process grid."""
    drawings: list[DxfDrawing]
    """The DXF files that the outline and the holes came from."""
    method: str
    """One of "fast", "coupled", "reference" and "spline"."""
    closure: str | None
    """The closure of the compact scheme, or None with splines."""
    preconditioner: str
    """The preconditioner that finished the solve."""
    degree: int
    """The degree of the splines."""
    unknowns: int
    """The number of the splines' unknowns."""
    converged: bool
    """Always true. For a failed solve, the command line writes a `FailureReport` instead."""
    iterations: int
    """The steps of the outermost iteration."""
    residual: float
    """The relative residual. With splines or an assembled matrix it is the last relative change in u."""
    newton_steps: int
    """The steps of Newton's method in a nonlinear problem."""
    time: float
    """The time of this solution, in a run in time."""
    end: float
    """The time at which the run is to end. A run that was stopped has a smaller `time`."""
    scheme: str
    """The scheme in time, by PETSc's name."""
    steps: int
    """The steps in time that have been accepted."""
    rejected_steps: int
    """The steps in time that were tried and taken back."""
    step_size: float
    """The size of the next step in time."""
    history: list[HistoryEntry]
    """An entry for each saved time so far."""
    error_u: float
    """The max norm of the error in u, where the exact solution is known."""
    error_v: float
    """The max norm of the error in v, where the exact solution is known and v was computed."""
    estimated_error: float
    """A bound on the error as a share of the largest |u|, from extrapolation."""
    extrapolated: bool
    """Whether extrapolation could remove the leading error."""
    error_floor: float
    """The part of the estimated error that no grid lowers."""
    max_abs_u: float
    """The largest |u|."""
    max_abs_at: list[float]
    """The first place that has the largest |u|."""
    extremes: dict[str, Extremes]
    """The least and the largest value of each chosen field."""
    total_load: float
    """The sum of all loads on a plate."""
    reactions: Reactions
    """The forces that hold a plate."""
    case: str
    """The load case or the combination that the other keys describe. Of several, it is that with the largest |u|."""
    with_own_loads: bool
    """Whether the plate itself has loads, which act beside those of `case`."""
    factors: dict[str, float]
    """The factor on each load case, if `case` is a combination."""
    load_cases: dict[str, "Report"]
    """The report of each load case, by its name."""
    combinations: dict[str, "Report"]
    """The report of each combination, by its name."""
    unsolved_cases: dict[str, str]
    """The load cases that a nonlinear plate cannot carry alone, each with the reason."""
    envelope: dict[str, Envelope]
    """The extremes of each chosen field over all combinations, or over the load cases if there are none."""
    reaction_envelope: ReactionEnvelope
    """The same for the reactions."""
    forces: dict[str, list[float]]
    """For each face and edge of a flow, by its name, the x and the y of the force of the fluid on it."""
    singular_forces: list[str]
    """The names of those whose force is unbounded, since the velocity jumps on them, so that it grows with the grid."""
    contact_share: float
    """With `lift_off`, the share of the plate's area that presses on the foundation."""
    load_steps: int
    """With `large_deflection`, the number of steps in which the load was raised."""
    probes: list[dict[str, Any]]
    """For each probe of the command line, its place under "at" and the value of each field under the field's name."""
    eigenvalue: float
    """The eigenvalue of this mode."""
    eigenvalues: list[float]
    """The eigenvalues of all modes that were asked for."""
    frequencies: list[float]
    """Their frequencies in cycles for each unit of time, where the plate has a density."""
    warnings: list[str]
    """The message of each warning."""
    warning_kinds: list[WarningKind]
    """The kind of each warning, in the same order."""
    notes: list[str]
    """Advice on speed, if there is any. A note casts no doubt on the result."""
    traffic: dict[str, int]
    """The bytes and the messages that the busiest rank sent in transposes and in face sums."""
    peak_memory_bytes: int
    """The peak of resident memory, summed over the ranks."""
    seconds: dict[str, float]
    """The time of each phase on the slowest rank."""


class FailureReport(TypedDict):
    """What `--report` writes if a run does not converge, or if its problem is singular."""

    grid: list[int]
    ranks: int
    converged: bool
    """Always false."""
    message: str
    """The cause."""
    iterations: int | None
    """The steps that were taken, or None if the failure was not that of an iteration."""
    residual: float | None
    """The relative residual that was reached, or None if it is unknown or not finite."""
    time: NotRequired[float]
    """The time of the last good state, in a run in time."""
    history: NotRequired[list[HistoryEntry]]
