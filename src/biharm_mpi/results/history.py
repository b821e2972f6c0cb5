"""The history of a run as named columns, for its table and its picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..data.grid import describe_coordinate


def probe_column(field: str, point: Sequence[float]) -> str:
    """Return the name of a field at a probe, such as "u(0.5 1)". It has no comma, so CSV need not quote it."""
    return f"{field}({' '.join(map(describe_coordinate, point))})"


def columns_of(entry: Mapping[str, Any]) -> dict[str, float]:
    """Return each number in an entry of the history, under the name of its column."""
    columns = {name: value for name, value in entry.items() if isinstance(value, int | float)}
    for probe in entry["probes"]:
        for field, value in probe.items():
            if field != "at":
                columns[probe_column(field, probe["at"])] = value
    return columns
