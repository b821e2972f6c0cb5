"""Any name or title can be written, on any file system, and an interrupted write leaves nothing behind."""

import os
import shutil
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from helpers import SQUARE, plate, python, read_json
from maps.mapfiles import HILL, netcdf
from results.test_faults import NO_LOCKS

from biharm_mpi import InputError, load_result, solve

TITLE = "a\0b\x01\x1b[1m\n板 $x_{ \\q \udcff\uffff" + "long " * 2000


@pytest.fixture(scope="module")
def solution():
    return solve(plate(SQUARE, name=TITLE), 16)


@pytest.mark.parametrize("stem", ["板" * 82, os.fsdecode(b"Fl\xe4che\n")], ids=["long", "not UTF-8"])
@pytest.mark.parametrize("ending", [".vtkhdf", ".nc", ".tif", ".csv"])
def test_a_result_under_any_name_and_title(here, solution, stem, ending):
    name = stem + ending
    solution.write(name)
    assert os.listdir() == [name]
    if ending == ".tif" and not stem.isprintable():
        with pytest.raises(InputError, match="only paths in UTF-8"):
            load_result(name)
        name = Path(name).rename("renamed.tif")
    result = load_result(name)
    assert np.array_equal(result["u"], solution.u)
    assert ending == ".csv" or result.report["problem"] == TITLE


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", [".png", ".svg", ".pdf"])
def test_a_picture_under_any_name_and_title(here, solution, ending):
    name = "板" * 83 + ending
    solution.write(name)
    assert os.listdir() == [name]
    if ending == ".svg":
        ElementTree.parse(name)


def test_a_study_under_any_name(cli):
    stem = "é\x01" + "板" * 82
    Path(f"{stem}.toml").write_text(cli("cases point-load")[1])
    outputs = ["--report", f"{stem}.json", "--csv", f"{stem}.csv", "--plot", f"{stem}.svg"]
    assert cli(["converge", f"{stem}.toml", "--grids", "16,32", *outputs])[0] == 0
    assert read_json(f"{stem}.json")["problem"] == stem
    ElementTree.parse(f"{stem}.svg")


def test_sigterm_during_any_write_leaves_no_partial_file(here):
    """Pictures, reports and tables all go through `write_safely`."""
    script = """
import os, signal
from biharm_mpi.results.safe_files import write_safely
write_safely("r.json", lambda path: (path.write_text("half"), os.kill(os.getpid(), signal.SIGTERM)))
"""
    Path("r.json").write_text("earlier")
    assert python("-c", script).returncode in (-signal.SIGTERM, 128 + signal.SIGTERM)
    assert os.listdir() == ["r.json"] and Path("r.json").read_text() == "earlier"


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
def test_netcdf_and_hdf5_on_a_file_system_without_locks(here):
    script = """
import netCDF4, numpy as np
from biharm_mpi import File, Plate, load_result, plot, solve
try:
    netCDF4.Dataset("map.nc")
    raise SystemExit("the file system has locks")
except OSError:
    pass
solution = solve(Plate(rigidity=1e22, load=[File("map.nc"), File("nodal.h5")]))
for name in ("u.nc", "u.vtkhdf"):
    solution.write(name)
    assert np.array_equal(load_result(name)["u"], solution.u)
plot("u.vtkhdf")
plot("earlier.nc")
"""
    netcdf()
    with h5py.File("nodal.h5", "w") as file:
        file["load"] = HILL
    expected = solve(plate(rigidity=1e22, load=[netcdf(), netcdf()]))
    expected.write("earlier.nc")
    Path("refuse.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "refuse.so", "refuse.c"], check=True)
    run = python("-c", script, env={"LD_PRELOAD": str(here / "refuse.so")})
    assert run.returncode == 0, run.stderr
    assert load_result("u.nc")["u"] == pytest.approx(expected.u, rel=1e-6)
