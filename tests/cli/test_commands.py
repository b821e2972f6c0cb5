"""The commands, their files and their messages."""

import csv
import io
import time

import pytest
from helpers import program, python, read_json

from biharm_mpi import load_problem, load_result
from biharm_mpi.cli import progress
from biharm_mpi.cli.arguments import parse


def test_no_arguments_solve_the_default_case(here):
    run = program("--report r.json", ranks=2)
    assert (run.returncode, run.stdout.count("clamped-cube")) == (0, 1)
    report = read_json("r.json")
    assert (report["grid"], report["ranks"], report["converged"]) == ([128] * 3, 2, True)
    assert report["error_u"] < 1e-7 and report["iterations"] <= 22 and report["residual"] < 1e-9
    assert report["peak_memory_bytes"] > 8 * 129**3
    seconds = report["seconds"]
    assert 0 < seconds["solve"] < sum(seconds[key] for key in ("setup", "sample", "solve", "write")) <= seconds["total"]


def test_probes_fields_and_negative_values(cli):
    line = "solve uniform-load --set domain.x=[-1,0] --grid 64 --probe -0.5,0.5 --probe -1,0.5 --fields v,moments"
    assert cli(f"{line} --output p.vtkhdf --report r.json")[0] == 0
    report = read_json("r.json")
    centre, edge = report["probes"]
    assert (centre["at"], report["max_abs_at"]) == ([-0.5, 0.5], [-0.5, 0.5])
    assert centre["u"] == report["max_abs_u"] == pytest.approx(1.265319087e-3, rel=1e-6)
    assert edge["v"] == pytest.approx(-edge["moment_x"], rel=1e-5) == pytest.approx(0.05133376, rel=1e-5)
    assert sorted(load_result("p.vtkhdf").fields) == ["moment_x", "moment_xy", "moment_y", "u", "v"]
    assert cli("plot p.vtkhdf --field moment_x --output m.svg")[:2] == (0, "wrote m.svg\n")


def test_every_case_prints_as_a_file_that_states_the_same_problem(cli, here):
    names = [line.split()[0] for line in cli("cases")[1].splitlines()]
    assert len(names) == len(set(names)) >= 15
    for name in names:
        (here / "copy.toml").write_text(cli(f"cases {name}")[1])
        assert load_problem("copy.toml").statement.record["document"] == load_problem(name).statement.record["document"]


def test_converge_writes_a_table_and_a_plot(cli, here):
    status, printed, _ = cli("converge waves --grids 16,32 --csv t.csv --plot t.png --warm-start --scaled-tolerance")
    rows = list(csv.DictReader((here / "t.csv").read_text().splitlines()))
    assert status == 0 and "32x32x32" in printed
    assert float(rows[1]["error"]) == pytest.approx(6.68e-6, rel=0.01)
    assert float(rows[1]["order"]) == pytest.approx(4, abs=0.1)
    assert (here / "t.png").stat().st_size > 5000


def test_modes_go_to_the_report_the_file_and_the_plot(cli):
    assert cli("modes uniform-load --grid 48 --count 3 --buckling --output m.vtkhdf --report r.json")[0] == 0
    assert read_json("r.json")["eigenvalues"] == pytest.approx([52.3446911684, 92.124393972, 92.124393972], rel=1e-4)
    assert load_result("m.vtkhdf")["mode_3"].max() == pytest.approx(1)
    assert cli("plot m.vtkhdf")[:2] == (0, "wrote m.png\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slove cavity", "did you mean 'solve'"),
        ("cavity", "solve cavity"),
        ("solve", "required: problem"),
        ("solve cavty", "did you mean 'cavity'"),
        ("solve absent.toml", "cannot read absent.toml"),
        ("solve cavity --gird 8", "did you mean '--grid'"),
        ("solve cavity -grid 8", "two dashes"),
        ("solve cavity --ksp_type cg", "one dash"),
        ("solve cavity --grid 0", "at least 4"),
        ("solve cavity --method slow", "unknown method"),
        ("solve cavity --set k", "KEY=VALUE"),
        ("solve waves --set k=3", "did you mean 'k"),
        ("solve cavity --probe 0.5", "needs 2 coordinates"),
        ("solve cavity --fields stress", "needs a plate"),
        ("solve cavity --processes 2", "does not fit"),
        ("solve cavity --grid 40000 --output none/u.vtkhdf", "no folder"),
        ("solve cavity --output .", "names a folder"),
        ("solve clamped-cube --grid 2048 --output u.tif", "a GeoTIFF holds a 2D result"),
        ("modes clamped-cube --grid 2048 --output u.tif", "a GeoTIFF holds a 2D result"),
        ("solve cavity --output a --report a", "would replace"),
        ("solve clamped-cube --grid 2048", "32-bit counts"),
        ("solve clamped-cube --set equation.gamma=1 --grid 8 --method reference", "no gamma"),
        ("converge cavity --grids 32,16", "finer"),
        ("modes triharmonic", "biharmonic equation only"),
        ("modes cavity --count 0", "count of modes"),
        ("plan clamped-cube --grid 8 --ranks 100", "largest count that works is 81"),
        ("plan clamped-cube --grid 8 --ranks 11", "the largest below 11 is 10"),
    ],
)
def test_bad_command_lines_get_one_line_and_exit_2(cli, line, message):
    status, _, errors = cli(line)
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors


def test_an_input_is_never_taken_for_an_output(cli, here):
    (here / "p.toml").write_text(text := cli("cases cavity")[1])
    assert cli("solve p.toml --report p.toml")[0] == 2
    assert (here / "p.toml").read_text() == text
    assert parse(["solve", "-ksp_monitor", "p.toml", "-ksp_rtol", "1e-3"])[1] == ["-ksp_monitor", "-ksp_rtol", "1e-3"]


def test_a_singular_problem_exits_with_3(cli):
    status, _, errors = cli("solve uniform-load --set plate.tension=-52.3446911684")
    assert status == 3 and "resonance" in errors


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_suits_a_terminal_or_a_log(monkeypatch, terminal):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})()
    shown = progress.Progress(True, stream)
    shown("solving")
    with shown:
        while "solving" not in stream.getvalue():
            time.sleep(0.01)
    assert ("\r" in stream.getvalue(), "\n" in stream.getvalue()) == (terminal, not terminal)


def test_doctor_and_one_blas_thread(here):
    clear = "import os; [os.environ.pop(k) for k in list(os.environ) if k.endswith('_NUM_THREADS')]"
    run = python("-c", f"{clear}; import runpy; runpy.run_module('biharm_mpi', run_name='__main__')", "doctor", ranks=2)
    assert run.returncode == 0, run.stderr
    assert "OPENBLAS_NUM_THREADS=1" in run.stdout and run.stdout.count(" ok ") == 2
    assert not list(here.iterdir())
