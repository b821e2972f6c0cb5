"""The report's traffic, against what Open MPI's monitoring counts."""

import pytest
from helpers import program, read_json
from mpi4py import MPI

MONITORING = {"enable": "2", "enable_output": "3", "filename": "sent"}


@pytest.mark.skipif(MPI.get_vendor()[0] != "Open MPI", reason="the monitoring is Open MPI's")
def test_the_report_has_the_bytes_that_open_mpi_counts(here):
    env = {f"OMPI_MCA_pml_monitoring_{key}": value for key, value in MONITORING.items()}
    run = program("solve clamped-cube --grid 128 --report r.json", ranks=4, env=env | {"OMPI_MCA_pml": "^ucx,cm"})
    assert run.returncode == 0, run.stderr
    totals = []
    for path in here.glob("sent.*.prof"):
        rows = [line.split() for line in path.read_text().splitlines()]
        totals.append(sum(int(row[3]) for row in rows if row[0] in ("E", "I")))  # point to point, of either origin
    traffic = read_json("r.json")["traffic"]
    assert len(totals) == 4
    assert 0.85 < (traffic["transpose_bytes"] + traffic["face_bytes"]) / max(totals) <= 1
