"""Load cases and combinations in a result file, which holds the field u of the case crowd as `u@crowd`."""

from __future__ import annotations

from dataclasses import replace

from ...data.grid import Array
from ...errors import InputError, unknown
from ...report import Report
from .contents import Index, ResultFile, main_first

SEPARATOR = "@"


def name_in_file(field: str, case: str) -> str:
    """Return the name under which a file holds a field of a case, of a combination or of an envelope."""
    return f"{field}{SEPARATOR}{case}"


def with_case(file: ResultFile, case: str | None) -> ResultFile:
    """Return the part of a file that belongs to one case, or with None the whole file."""
    return file if case is None else _CaseView(file, case)


class _CaseView(ResultFile):
    """The fields of one case, combination or envelope, read as if the file had no others."""

    def __init__(self, file: ResultFile, case: str) -> None:
        fields_by_case: dict[str, list[str]] = {}
        for name in file.layout.names:
            field, separator, its_case = name.partition(SEPARATOR)
            if separator:
                fields_by_case.setdefault(its_case, []).append(field)
        if not fields_by_case:
            raise InputError(f"the result does not hold several load cases, so {case!r} cannot be chosen")
        if case not in fields_by_case:
            raise unknown("load case or combination", case, fields_by_case)

        problem = dict(file.problem)
        if "marks" in problem:
            problem["marks"] = problem["marks_by_case"].get(case, problem["marks"] | {"loads": []})
        records = {"problem": problem, "options": file.options, "versions": file.versions}
        layout = replace(file.layout, names=main_first(fields_by_case[case], file.main))
        super().__init__(layout, records | {"report": _report_of(file.report, case)})
        self._file = file
        self._case = case

    def _read(self, name: str, index: Index) -> Array:
        return self._file.read(name_in_file(name, self._case), index)


def _report_of(whole: Report, case: str) -> Report:
    """An envelope has no report of its own, and a CSV file has none at all."""
    reports = whole.get("load_cases", {}) | whole.get("combinations", {})
    if case in reports:
        return reports[case]
    report: Report = {"case": case}
    if "problem" in whole:
        report["problem"] = whole["problem"]
    return report
