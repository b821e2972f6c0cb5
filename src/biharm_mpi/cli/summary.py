"""A report in words, as `solve` and `modes` print it. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..data.grid import describe_coordinate
from ..parallel.memory import gibibytes
from ..report import DxfDrawing, Extremes, Range, Reactions, Report
from .printing import LabelledLine, describe_grid, format_counts

PHASES = ("start", "setup", "sample", "solve", "check", "write", "total")
BLANK_LINE = ("", "")
MOST_FORCE_LINES = 12  # of edges or of holes; the report has them all
NEGLIGIBLE_FORCE = 1e-7  # of the largest: a smaller component is below the printed digits, and is printed as 0


def solve_summary(report: Report, output: str | None) -> list[LabelledLine]:
    """Return the lines for one solve. `output` is the file that was written, if any."""
    lines = _heading(report) + _in_time(report) + _accuracy(report)
    if "load_cases" in report:
        lines += _load_cases(report) + _envelope(report)
    else:
        lines += _results(report)
    return lines + _footing(report, output)


def _results(report: Report) -> list[LabelledLine]:
    """Return the lines on the extremes, the forces and the probes under one load."""
    lines = []
    if "case" in report:
        lines.append(("combination" if "factors" in report else "load case", _format_case(report)))
    lines.append(("max |u|", f"{report['max_abs_u']:.10g} at {_format_point(report['max_abs_at'])}"))
    hidden = ("v",) if "forces" in report else ("u", "v")  # the sign of a stream function is the sense of its eddy
    for name, extremes in report["extremes"].items():
        if name not in hidden:
            lines.append((name, _format_extremes(extremes)))
    if "reactions" in report:
        lines.append(("load", f"{report['total_load']:.10g} in all"))
        lines.append(("reactions", _format_reactions(report["reactions"])))
        for index, force in enumerate(report["reactions"]["supports"]):
            lines.append((f"support {index}", f"{force:.6g}"))
    if "forces" in report:
        lines += _forces(report["forces"], report["singular_forces"])
    if "contact_share" in report:
        lines.append(("contact", f"{report['contact_share']:.1%} of the area presses on the foundation"))
    for probe in report["probes"]:
        lines.append(("probe", _format_probe(probe)))
    return lines


def _load_cases(report: Report) -> list[LabelledLine]:
    """Return a paragraph for each load case and for each combination."""
    lines = []
    for name, reason in report.get("unsolved_cases", {}).items():
        lines += [BLANK_LINE, ("load case", f"{name}, which the plate cannot carry alone: {reason}")]
    for case in [*report["load_cases"].values(), *report["combinations"].values()]:
        lines += [BLANK_LINE, *_results(case)]
    return lines


def _envelope(report: Report) -> list[LabelledLine]:
    """Return a paragraph on the extremes of the fields and of the reactions over all combinations."""
    covered = "combinations" if report["combinations"] else "load cases"
    lines = [BLANK_LINE, ("envelope", f"of all {covered}; {report['case']} has the largest |u|")]
    for name, extremes in report["envelope"].items():
        if name != "v":
            least = f"{extremes['min']:.6g} at {_format_point(extremes['min_at'])} in {extremes['min_in']}"
            largest = f"{extremes['max']:.6g} at {_format_point(extremes['max_at'])} in {extremes['max_in']}"
            mark = " (singular)" if extremes["singular"] else ""
            lines.append((name, f"{least} to {largest}{mark}"))
    reactions = report["reaction_envelope"]
    edges = {name: forces for name, forces in reactions["edges"].items() if forces["min"] or forces["max"]}
    if len(edges) <= MOST_FORCE_LINES:
        lines += [(name, _format_range(forces)) for name, forces in edges.items()]
    lines += [(f"support {index}", _format_range(forces)) for index, forces in enumerate(reactions["supports"])]
    return [*lines, BLANK_LINE]


def modes_summary(report: Report, buckling: bool, output: str | None) -> list[LabelledLine]:
    """Return the lines for vibration modes or buckling loads. `output` is the file that was written, if any."""
    lines = _heading(report)
    kind = "load" if buckling else "mode"
    for index, eigenvalue in enumerate(report["eigenvalues"]):
        text = f"{eigenvalue:.10g}"
        if "frequencies" in report:
            text += f", frequency {report['frequencies'][index]:.8g}"
        lines.append((f"{kind} {index + 1}", text))
    return lines + _footing(report, output)


def _heading(report: Report) -> list[LabelledLine]:
    variant = f"degree {report['degree']}" if "degree" in report else f"{report['closure']} closure"
    return [
        ("problem", f"{report['problem']}, {report['method']} method, {variant}"),
        *(("drawing", _format_drawing(drawing)) for drawing in report.get("drawings", [])),
        ("grid", describe_grid(report["grid"])),
        ("ranks", f"{report['ranks']}, process grid {format_counts(report['processes'])}"),
    ]


def _in_time(report: Report) -> list[LabelledLine]:
    """Return the lines on the time that a run has reached, its steps, and how its mean and its energy have changed."""
    if "time" not in report:
        return []
    steps = f"{_steps(report['steps'])} of {report['scheme']}, and {report['rejected_steps']} rejected"
    first, last = report["history"][0], report["history"][-1]
    reached = f"{report['time']:.10g}"
    if report["time"] < report["end"]:
        reached += f" of {report['end']:.10g}"
    lines = [
        ("time", f"{reached}, after {steps}"),
        ("mean u", f"{last['mean']:.10g}, from {first['mean']:.10g} at the start"),
    ]
    if "energy" in last:
        lines.append(("energy", f"{last['energy']:.7g}, from {first['energy']:.7g} at the start"))
    return lines


def _accuracy(report: Report) -> list[LabelledLine]:
    """Return the lines on the iteration, and on the estimated and the true error where those are known."""
    iteration = f"{report['iterations']}, residual {report['residual']:.1e}, preconditioner {report['preconditioner']}"
    if "time" in report:  # each step has its own residual
        iteration = f"{report['iterations']} in all, preconditioner {report['preconditioner']}"
    lines = [("iterations", iteration)]
    if "newton_steps" in report:
        lines.append(("Newton", _steps(report["newton_steps"])))
    if "estimated_error" in report:
        lines.append(("estimate", f"the error is at most {report['estimated_error']:.1e} of max |u|"))
    errors = []
    if "error_u" in report:
        errors.append(f"{report['error_u']:.3e} in u")
    if "error_v" in report:
        errors.append(f"{report['error_v']:.3e} in v")
    if errors:
        lines.append(("max error", ", ".join(errors)))
    return lines


def _forces(forces: Mapping[str, Sequence[float]], singular: Sequence[str]) -> list[LabelledLine]:
    """Return a line for each face, for the outline and for each hole, and for their edges too if those are few."""
    groups: dict[str, list[str]] = {}
    for name in forces:
        groups.setdefault(name.partition(".")[0], []).append(name)
    shown = {}
    for group, names in list(groups.items())[:MOST_FORCE_LINES]:
        shown[group] = names
        if len(names) > 1 and len(forces) <= MOST_FORCE_LINES:
            shown |= {name: [name] for name in names}

    negligible = NEGLIGIBLE_FORCE * max(abs(component) for force in forces.values() for component in force)
    lines = []
    for label, names in shown.items():
        total = [sum(forces[name][axis] for name in names) for axis in (0, 1)]
        x, y = (component if abs(component) > negligible else 0 for component in total)
        mark = " (singular)" if any(name in singular for name in names) else ""
        lines.append(("force", f"({x:.7g}, {y:.7g}) on {label}{mark}"))
    if len(groups) > MOST_FORCE_LINES:
        lines.append(("force", f"on {len(groups) - MOST_FORCE_LINES} more holes: see --report"))
    return lines


def _footing(report: Report, output: str | None) -> list[LabelledLine]:
    seconds = report["seconds"]
    times = [f"{phase} {seconds[phase]:.2f}" for phase in PHASES if seconds.get(phase)]
    lines = [
        ("seconds", ", ".join(times)),
        ("memory", f"{gibibytes(report['peak_memory_bytes'])} at the peak, over all ranks"),
    ]
    lines += [("note", note) for note in report.get("notes", [])]
    if output:
        lines.append(("output", output))
    return lines


def _format_drawing(drawing: DxfDrawing) -> str:
    unit = f"drawn in {drawing['unit']}" if drawing["unit"] else "without a unit"
    text = f"{drawing['file']}, {unit}; pieces {drawing['pieces']}, openings {drawing['openings']}"
    if drawing["passed_over"]:
        text += "; passed over " + ", ".join(f"{count} {kind}" for kind, count in drawing["passed_over"].items())
    return text


def _format_point(point: Sequence[float]) -> str:
    return f"({', '.join(map(describe_coordinate, point))})"


def _format_extremes(extremes: Extremes) -> str:
    least = f"{extremes['min']:.6g} at {_format_point(extremes['min_at'])}"
    largest = f"{extremes['max']:.6g} at {_format_point(extremes['max_at'])}"
    text = f"{least} to {largest}"
    if extremes["singular"]:
        text += " (singular)"
    return text


def _format_case(report: Report) -> str:
    text = report["case"]
    if "factors" in report:
        text += " = " + _format_factors(report["factors"])
    if report["with_own_loads"]:
        text += ", with the plate's own loads once"
    return text


def _format_factors(factors: Mapping[str, float]) -> str:
    (first, first_factor), *others = factors.items()
    text = f"{first_factor:g} {first}"
    for name, factor in others:
        sign = "-" if factor < 0 else "+"
        text += f" {sign} {abs(factor):g} {name}"
    return text


def _format_range(forces: Range) -> str:
    return f"{forces['min']:.6g} in {forces['min_in']} to {forces['max']:.6g} in {forces['max_in']}"


def _format_reactions(reactions: Reactions) -> str:
    """Return the total, and each part of it that is not zero."""
    forces = {**reactions["edges"], "supports": sum(reactions["supports"]), "foundation": reactions["foundation"]}
    parts = [f"{name} {force:.6g}" for name, force in forces.items() if force != 0]
    return ", ".join([f"{reactions['total']:.10g} in all", *parts])


def _format_probe(probe: Mapping[str, Any]) -> str:
    values = ", ".join(f"{name} = {value:.10g}" for name, value in probe.items() if name != "at")
    return f"{_format_point(probe['at'])}: {values}"


def _steps(count: int) -> str:
    if count == 1:
        return "1 step"
    return f"{count} steps"
