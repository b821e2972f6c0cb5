"""Load cases in reports and result files, and the envelope of their combinations. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np

from ..data.functions import Applied, Data
from ..data.grid import Array
from ..problem.statement import Statement
from ..report import ENVELOPES, Envelope, Range, Report
from .formats.cases import name_in_file

TIE = 1e-9  # of the largest size: mirrored cases differ only by rounding, and the first of them is named


def case_keys(statement: Statement) -> Report:
    """Return what the report says of the load case or the combination that has been chosen, if any."""
    if statement.load_cases is None or statement.case is None:
        return {}
    keys: Report = {"case": statement.case, "with_own_loads": statement.load_cases.has_own_loads}
    if statement.case in statement.load_cases.combinations:
        keys["factors"] = dict(statement.load_cases.combinations[statement.case])
    return keys


def enveloped(report: Report) -> dict[str, Report]:
    """Return the reports that the envelope covers: those of the combinations, or else those of the load cases."""
    return report["combinations"] or report["load_cases"]


def first_largest(values: Mapping[str, float], tie: float = TIE) -> str:
    """Return the first name whose value is the largest, to within this share of the largest size."""
    least_allowed = max(values.values()) - tie * max(map(abs, values.values()))
    return next(name for name, value in values.items() if value >= least_allowed)


def _first_least(values: Mapping[str, float]) -> str:
    return first_largest({name: -value for name, value in values.items()})


def envelopes(report: Report) -> Report:
    """Return the report's envelopes of the fields and of the reactions."""
    cases = enveloped(report)
    first = next(iter(cases.values()))
    fields = [field for field in first["extremes"] if all(field in case["extremes"] for case in cases.values())]
    reactions = {name: case["reactions"] for name, case in cases.items()}
    edges = {}
    for edge in first["reactions"]["edges"]:
        edges[edge] = _range({name: forces["edges"][edge] for name, forces in reactions.items()})
    supports = []
    for index in range(len(first["reactions"]["supports"])):
        supports.append(_range({name: forces["supports"][index] for name, forces in reactions.items()}))
    return {
        "envelope": {field: _envelope(cases, field) for field in fields},
        "reaction_envelope": {"edges": edges, "supports": supports},
    }


def _envelope(cases: Mapping[str, Report], field: str) -> Envelope:
    extremes = {name: case["extremes"][field] for name, case in cases.items()}
    least = _first_least({name: entry["min"] for name, entry in extremes.items()})
    most = first_largest({name: entry["max"] for name, entry in extremes.items()})
    return {
        "min": extremes[least]["min"],
        "min_at": extremes[least]["min_at"],
        "min_in": least,
        "max": extremes[most]["max"],
        "max_at": extremes[most]["max_at"],
        "max_in": most,
        # An unbounded value exceeds all others, even if this grid shows it as smaller.
        "singular": any(entry["singular"] for entry in extremes.values()),
    }


def _range(values: Mapping[str, float]) -> Range:
    least = _first_least(values)
    most = first_largest(values)
    return {"min": values[least], "min_in": least, "max": values[most], "max_in": most}


def fields_of_cases(by_case: Mapping[str, Mapping[str, Data]], report: Report) -> dict[str, Data]:
    """Return the fields of all cases and of the envelope, under their names in a result file."""
    found: dict[str, Data] = {}
    for case, fields in by_case.items():
        found |= {name_in_file(field, case): data for field, data in fields.items()}
    for case, choose in zip(ENVELOPES, (_least, _largest), strict=True):
        for field in by_case[report["case"]]:
            rivals = tuple(by_case[name][field] for name in enveloped(report))
            found[name_in_file(field, case)] = Applied(choose, rivals)
    return found


def _least(*values: Array) -> Array:
    return reduce(np.minimum, values)


def _largest(*values: Array) -> Array:
    return reduce(np.maximum, values)
