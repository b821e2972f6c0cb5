"""The frames of a run in time: their files, restarts, signals, kills, and pictures."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import python, read_json, relative
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Flow,
    InputError,
    Problem,
    Time,
    evolve,
    load_problem,
    load_result,
    plot,
    solve,
)
from biharm_mpi.results.series import Series
from biharm_mpi.solver.frames import Frames
from biharm_mpi.solver.pace import Pace

# Under u_t = −Δ²u this wave is 1 + exp(−4t) cos x cos y.
WAVE = """
[parameters]
T = 0.5
a = 1
[domain]
x = [0, "pi"]
y = [0, "2*pi"]
grid = [12, 16]
[equation]
alpha = "a"
[time]
initial = "1 + cos(x)*cos(y)"
end = "T"
every = 0.25
tolerance = 1e-7
[boundary]
default = "symmetry"
"""
STEP_ERRORS = 2e-5  # that add up, at the tolerance of WAVE


@pytest.fixture
def wave(here):
    (here / "wave.toml").write_text(WAVE)


def exact_wave(t):
    x, y = np.linspace(0, np.pi, 13), np.linspace(0, 2 * np.pi, 17)
    return 1 + np.exp(-4 * t) * np.outer(np.cos(x), np.cos(y))


def decay(end, every=1, initial="cos(x)", **keywords):
    """Its solution is exp(−t) cos x."""
    span = Time(initial=initial, end=end, every=every, tolerance=1e-4)
    return Problem(Box((0, np.pi)), boundary="symmetry", time=span, **keywords)


def times_of(solutions):
    return [solution.report["time"] for solution in solutions]


def contents(pattern="run.*"):
    return {path.name: path.read_bytes() for path in Path().glob(pattern)}


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_vtk_opens_each_frame_of_the_list(cli, wave):
    status, out, err = cli("solve wave.toml --output run.vtkhdf")
    assert status == 0 and "warning" not in err
    assert "run.0000.vtkhdf to run.0002.vtkhdf, listed in run.vtkhdf.series" in out
    listed = read_json("run.vtkhdf.series")
    assert listed["file-series-version"] == "1.0"
    assert [entry["time"] for entry in listed["files"]] == [0, 0.25, 0.5]
    for entry in listed["files"]:
        reader = vtkHDFReader()
        reader.SetFileName(entry["name"])
        reader.Update()
        u = vtk_to_numpy(reader.GetOutput().GetPointData().GetScalars()).reshape(17, 13).T
        assert relative(u, exact_wave(entry["time"])) < STEP_ERRORS


def test_xarray_joins_the_frames_along_time(cli, wave):
    assert cli("solve wave.toml --output run.nc")[0] == 0
    paths = sorted(Path().glob("run.*.nc"))
    # This is how open_mfdataset joins them, but that needs Dask.
    from_files = xarray.combine_by_coords([xarray.load_dataset(path) for path in paths[::-1]], combine_attrs="override")
    from_results = xarray.concat([load_result(path).to_xarray() for path in paths], "time")
    expected = [exact_wave(t).T for t in (0, 0.25, 0.5)]
    for joined in (from_files, from_results):
        assert joined["u"].dims == ("time", "y", "x")
        assert joined["time"].values.tolist() == [0, 0.25, 0.5]
        assert relative(joined["u"].values, expected) < STEP_ERRORS


@pytest.mark.parametrize("ending", ["vtkhdf", "nc", "tif"])
def test_a_restart_takes_a_later_end_and_keeps_the_history(cli, wave, ending):
    line = f"solve wave.toml --output run.{ending} --restart --history h.csv --probe 0,0 --report r.json"
    assert cli(f"{line} --set T=0.3")[0] == 0
    first_frames, first_steps = contents("run.0*"), read_json("r.json")["steps"]
    status, out, err = cli(f"{line} --set T=1 --probe pi,0")
    assert status == 0 and "warning" not in err and "from t = 0.3" in out
    assert first_frames.items() <= contents().items()
    assert relative(load_result(f"run.0005.{ending}")["u"], exact_wave(1)) < STEP_ERRORS
    assert read_json("r.json")["steps"] > first_steps

    rows = table("h.csv")
    assert [float(row["time"]) for row in rows] == [0, 0.25, 0.3, 0.5, 0.75, 1]
    for row in rows:
        peak = 1 + np.exp(-4 * float(row["time"]))
        found = [float(row[name]) for name in ("mean", "min", "max", "u(0 0)")]
        assert found == pytest.approx([1, 2 - peak, peak, peak], abs=2 * STEP_ERRORS)
    assert [row["u(3.14159 0)"] == "" for row in rows] == [True] * 3 + [False] * 3

    finished = contents("run.0*")
    status, out, err = cli(f"{line} --set T=1")
    assert status == 0 and "warning" not in err and "time        1, after" in out
    assert contents("run.0*") == finished and table("h.csv") == rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "an earlier run has left run.0000.vtkhdf to run.0002.vtkhdf"),
        ("--restart --set a=2", "parameter a is 1.0 and not 2.0"),
        ("--restart --set equation.gamma=1", "gamma is 0.0 and not 1"),
        ("--restart --set boundary.xmin=navier", "boundary.xmin.type is symmetry and not navier"),
        ("--restart --set time.seed=3", "time.seed"),
        ("--restart --grid 16", "its grid is 12x16 and not 16x16"),
        ("--restart --set T=0.4", "beyond the end"),
        ("--restart --overwrite", "not both"),
        ("--overwrite --set time.initial=run.0002.vtkhdf", "is an input of this run"),
        ("--overwrite --report run.0001.vtkhdf", "would replace a frame"),
        ("--overwrite --set equation.f=log(u-5)", "must be finite at the start"),
    ],
)
def test_a_refused_run_leaves_the_old_frames_as_they_were(cli, wave, options, message):
    assert cli("solve wave.toml --output run.vtkhdf --set time.tolerance=1e-2")[0] == 0
    before = contents()
    status, _, err = cli(f"solve wave.toml --output run.vtkhdf {options}")
    assert status == 2 and message in err, err
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve wave.toml --restart", "need an output"),
        ("solve wave.toml --restart --output run.csv", "lacks the report"),
        ("solve wave.toml --output absent/run.nc", "there is no folder"),
        ("solve wave.toml --history wave.toml", "would replace an input"),
        ("solve uniform-load --history h.csv", "is for a problem in time"),
        ("plot wave.toml --output run.gif", "give the run's output"),
    ],
)
def test_options_that_cannot_be_served(cli, wave, line, message):
    status, _, err = cli(line)
    assert status == 2 and message in err, err


def test_an_input_file_counts_by_its_content_and_not_by_its_path(here):
    np.save("gamma.npy", np.ones(9))
    list(evolve(decay(1, gamma=Path("gamma.npy")), 8, output="run.nc"))
    shutil.copy("gamma.npy", "copy.npy")
    assert times_of(evolve(decay(2, gamma=here / "copy.npy"), 8, output="run.nc", restart=True)) == [1, 2]
    np.save("copy.npy", 2 * np.ones(9))
    with pytest.raises(InputError, match="whose gamma is a file with the checksum"):
        list(evolve(decay(3, gamma=here / "copy.npy"), 8, output="run.nc", restart=True))


@pytest.mark.parametrize("ending", ["vtkhdf", "nc"])
def test_a_frame_starts_another_run(here, ending):
    list(evolve(decay(1), 16, output=f"run.{ending}"))
    assert solve(decay(1, initial=f"run.0001.{ending}"), 32).at(0) == pytest.approx(np.exp(-2), rel=5e-3)


def test_overwrite_deletes_the_old_frames_and_nothing_else(here):
    list(evolve(decay(3), 8, output="run.vtkhdf"))
    others = {"run.0003.nc", "run.12.vtkhdf", "rerun.0003.vtkhdf", "run.0003.vtkhdf.bak"}
    for name in others:
        Path(name).touch()
    list(evolve(decay(1), 8, output="run.vtkhdf", overwrite=True))
    assert set(os.listdir()) == others | {"run.0000.vtkhdf", "run.0001.vtkhdf", "run.vtkhdf.series"}


def test_frames_beyond_four_digits_come_last(here):
    for number in (10000, 9999, 2):
        Series("a.b.nc").frame(number).touch()
    assert Series("a.b.nc").numbers() == [2, 9999, 10000]


def test_two_runs_do_not_share_an_output(here):
    first = evolve(decay(2), 8, output="run.vtkhdf")
    next(first)
    list(evolve(decay(1), 8, output="run.vtkhdf", restart=True))
    with pytest.raises(OSError, match="another run is writing"):
        next(first)


def test_a_restart_passes_over_a_damaged_frame_and_needs_no_earlier_ones(here):
    list(evolve(decay(3), 8, output="run.vtkhdf"))
    os.truncate("run.0003.vtkhdf", 2000)
    os.remove("run.0001.vtkhdf")
    with pytest.warns(UserWarning, match="now named run.0003.vtkhdf.damaged"):
        assert times_of(evolve(decay(3), 8, output="run.vtkhdf", restart=True)) == [2, 3]
    assert os.path.getsize("run.0003.vtkhdf.damaged") == 2000
    assert [entry["time"] for entry in read_json("run.vtkhdf.series")["files"]] == [0, 2, 3]


def test_data_that_change_in_time_go_on_from_the_time_of_the_restart(here):
    for end in (0.4, 1):
        problem = Problem(Box((0, 1)), exact="sin(3*t + x)", time=Time(end=end, tolerance=1e-6))
        *_, last = evolve(problem, 16, output="run.nc", restart=True)
    assert last.at(0.5) == pytest.approx(np.sin(3.5), abs=1e-6)


def test_a_flow_goes_on_from_its_stream_function(here):
    """The vortex of Taylor and Green decays as exp(−2νt)."""
    for end in (0.5, 1):
        span = Time(initial="sin(x)*sin(y)", end=end, tolerance=1e-6)
        vortex = Flow(Box((0, np.pi), (0, np.pi)), viscosity=0.5, density=1, boundary="slip", time=span)
        *_, last = evolve(vortex, 24, output="run.vtkhdf", restart=True)
    assert last.at(np.pi / 2, np.pi / 2) == pytest.approx(np.exp(-1), rel=1e-4)


def test_a_restart_keeps_the_warnings(here):
    def coarse(end):
        return load_problem("spinodal", {"time.end": end})

    with pytest.warns(AccuracyWarning):
        *_, first = evolve(coarse(12), 64, output="run.nc")
        *_, second = evolve(coarse(14), 64, output="run.nc", restart=True)
    assert second.report["warnings"] == first.report["warnings"] != []


def test_a_blow_up_leaves_its_last_good_frame(cli, wave):
    """u_t = u² from u = 1 blows up at t = 1."""
    changes = "--set equation.f=-u^2 --set time.initial=1 --set T=2 --set time.every=0.4 --set time.tolerance=1e-2"
    status, out, err = cli(f"solve wave.toml --grid 4 {changes} --output run.vtkhdf --report r.json --history h.csv")
    report, last = read_json("r.json"), load_result("run.0003.vtkhdf")
    assert status == 3 and f"ended at t = {report['time']:.10g}" in err and "blow" in err
    assert "to run.0003.vtkhdf" in out and "last good state" in out
    assert not report["converged"] and report["time"] == last.report["time"] == pytest.approx(1, abs=1e-3)
    assert np.isfinite(last["u"]).all() and last["u"].min() > 1e6
    assert len(table("h.csv")) == 4


def test_a_kill_at_any_moment_of_writing_loses_no_finished_frame(here, monkeypatch):
    """A kill leaves the folder as it is. So it is copied whenever a call has changed it, and each copy is restarted."""
    Path("live").mkdir()
    copies = {}
    write = Frames.write

    def copy_if_changed(frame, event, _):
        if event == "c_return" and ("results" in frame.f_code.co_filename or "pathlib" in frame.f_code.co_filename):
            listing = tuple((entry.name, entry.stat().st_size) for entry in os.scandir("live"))
            if listing not in copies:
                copies[listing] = Path(shutil.copytree("live", f"killed-{len(copies)}"))

    def watched_write(*arguments):
        sys.setprofile(copy_if_changed)
        try:
            write(*arguments)
        finally:
            sys.setprofile(None)

    with monkeypatch.context() as patch:
        patch.setattr(Frames, "write", watched_write)
        list(evolve(decay(1), 8, fields=["u"], output="live/run.vtkhdf"))

    assert len(copies) > 10
    for folder in copies.values():
        finished = contents(f"{folder}/run.0*")
        *_, last = evolve(decay(1), 8, fields=["u"], output=folder / "run.vtkhdf", restart=True)
        assert last.at(0) == pytest.approx(np.exp(-1), rel=2e-3)
        assert finished.items() <= contents(f"{folder}/run.0*").items()
        assert sorted(os.listdir(folder)) == ["run.0000.vtkhdf", "run.0001.vtkhdf", "run.vtkhdf.series"]
        assert len(read_json(folder / "run.vtkhdf.series")["files"]) == 2


def test_a_run_goes_on_after_sigkill(cli, wave):
    line = "solve wave.toml --output run.vtkhdf --restart --set time.every=1e-4"
    process = subprocess.Popen([sys.executable, "-m", "biharm_mpi", *line.split()], env=os.environ)
    try:
        while not Path("run.0005.vtkhdf").exists():
            assert process.poll() is None
            time.sleep(0.05)
    finally:
        process.kill()
        process.wait()
    finished = contents("run.0*")
    assert cli(f"{line} --set time.every=1")[0] == 0
    assert finished.items() <= contents().items()
    assert relative(load_result(f"run.{len(finished):04}.vtkhdf")["u"], exact_wave(0.5)) < STEP_ERRORS


SIGNAL_ON_ONE_RANK = """
import os, signal, sys
from mpi4py import MPI
from biharm_mpi.cli import main, progress

def signal_at_step_20(self, words):
    if "step 20 " in words and MPI.COMM_WORLD.rank == 1:
        os.kill(os.getpid(), signal.SIGTERM)

progress.Progress.__call__ = signal_at_step_20
sys.exit(main.main("solve wave.toml --output run.vtkhdf --report r.json".split()))
"""


def test_sigterm_on_one_rank_saves_the_state_for_a_restart_on_fewer(cli, wave):
    run = python("-c", SIGNAL_ON_ONE_RANK, ranks=2)
    assert run.returncode == 143 and "--restart goes on from here" in run.stdout, run.stderr
    report = read_json("r.json")
    assert report["steps"] == 20 and 0 < report["time"] < report["end"]
    saved = load_result(f"run.{len(report['history']) - 1:04}.vtkhdf")
    assert relative(saved["u"], exact_wave(report["time"])) < STEP_ERRORS
    assert cli("solve wave.toml --output run.vtkhdf --restart")[0] == 0
    assert relative(load_result("run.0003.vtkhdf")["u"], exact_wave(0.5)) < STEP_ERRORS


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_ends_a_program_once_its_frame_is_whole(here, number):
    def signal_while_writing(words):
        if words.endswith("writing t = 1"):
            signal.raise_signal(number)

    with pytest.raises(SystemExit, match="143"):
        list(evolve(decay(3), 8, output="run.vtkhdf", progress=signal_while_writing))
    assert Series("run.vtkhdf").numbers() == [0, 1]
    assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.parametrize("power", [1, 3])
def test_the_estimate_follows_steps_that_grow(power):
    """A run from t = 5 that covers seconds**power ends after 100 seconds."""
    pace = Pace(5, 5 + 100**power)
    estimates = {seconds: pace.remaining_seconds(seconds, 5 + seconds**power) for seconds in range(1, 101)}
    assert estimates[1] is None
    assert [estimates[seconds] for seconds in (3, 50, 100)] == pytest.approx([97, 50, 0], abs=1e-9)


def test_plan_counts_the_histories_where_they_outweigh_the_fields(cli, wave):
    run = "wave.toml --grid 4 --set time.end=1 --set time.every=0.01"
    assert cli(f"plan {run} --report p.json")[0] == cli(f"solve {run} --output run.vtkhdf")[0] == 0
    sizes = np.array([path.stat().st_size for path in Path().glob("run.*.vtkhdf")])
    growth = (sizes - sizes.min()).sum()
    assert 0.7 * growth < read_json("p.json")["output_bytes"] < 1.5 * growth


def test_plan_counts_the_frames_and_shares_the_memory_among_the_ranks(cli, wave):
    memory = {}
    for ranks in (1, 64):
        assert cli(f"plan wave.toml --grid 8192 --ranks {ranks} --fields u,v --report p.json")[0] == 0
        prediction = read_json("p.json")
        assert (prediction["frames"], prediction["frame_bytes"]) == (3, 2 * 8 * 8193**2)
        memory[ranks] = prediction["memory_bytes_per_rank"]
    assert 20 < (memory[1] - memory[64]) / (8 * 8193**2) < 45  # fields


def test_a_run_that_does_not_fit_is_refused_before_its_first_frame(cli, wave, monkeypatch):
    monkeypatch.setattr("biharm_mpi.parallel.memory.available_bytes", lambda: 10 * 8 * 1025**2)
    status, _, err = cli("solve wave.toml --grid 1024 --output run.vtkhdf")
    assert status == 2 and "this run needs about" in err and not contents()


def test_pictures_of_a_frame_of_the_history_and_of_all_frames(cli, wave):
    assert cli("solve wave.toml --output run.nc --probe 0,0")[0] == 0
    assert plot("run.nc").texts[0].get_text().endswith("t = 0.5")
    curves = {line.get_label(): line.get_ydata() for line in plot("run.nc", field="history").axes[0].lines}
    assert curves["u(0 0)"] == pytest.approx(1 + np.exp([0, -1, -2]), rel=STEP_ERRORS)

    last = plot("run.nc", "run.gif")
    assert last.axes[1].get_ylim() == pytest.approx((0, 2), abs=1e-6)  # the colour bar has the range of the start
    with Image.open("run.gif") as animation:
        assert animation.n_frames == 3
