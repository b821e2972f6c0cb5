"""Load cases and combinations, against closed forms and against plates that are stated with one load."""

import json

import numpy as np
import pytest
from helpers import LINE, SQUARE

from biharm_mpi import (
    AccuracyWarning,
    Circle,
    InputError,
    LoadCase,
    PatchLoad,
    Plate,
    PointLoad,
    PointMoment,
    Solver,
    converge,
    load_problem,
    load_result,
    modes,
    plot,
    solve,
)
from biharm_mpi.cli.main import main
from biharm_mpi.cli.summary import solve_summary

MATERIAL = {"rigidity": 1, "poisson": 0, "thickness": 0.05, "density": 20, "expansion": 0.05e-3}
CASES = {
    "own": LoadCase(gravity=0.384),
    "Lorry": LoadCase(load=PointLoad([0.3], 1)),
    "summer": LoadCase(temperature_difference=8),
    "winter": LoadCase(temperature_difference=-8),
}
COMBINATIONS = {"1.35G + Q": {"own": 1.35, "Lorry": 1}, "cold": {"own": 1, "winter": 10}}
# The deflection in the middle of a simply supported beam
MIDDLE = {"own": 0.005, "Lorry": 0.3 * (3 - 4 * 0.3**2) / 48, "summer": 0.001, "winter": -0.001}
BEAM_FILE = """
domain = { x = [0, 1], grid = 8 }
boundary = { default = "pinned" }
plate = { rigidity = 1 }
[load_cases.Dead-Load]
Load = 384
[load_cases.live]
point_loads = [{ at = 0.5, force = 48 }]
[combinations]
ULS = { Dead-Load = 1.35, live = "3/2" }
"""


def beam(**keywords):
    stated = {"load_cases": CASES, "combinations": COMBINATIONS} | keywords
    return Plate(LINE, boundary="pinned", **MATERIAL, **stated)


def test_cases_combinations_and_envelopes_of_a_beam():
    solution = solve(beam(), 4, fields=["moment_x"])
    combined = {name: sum(MIDDLE[case] * f for case, f in factors.items()) for name, factors in COMBINATIONS.items()}
    assert {name: case.at(0.5) for name, case in solution.cases.items()} == pytest.approx(MIDDLE | combined, rel=1e-9)

    report = json.loads(json.dumps(solution.report))
    assert list(report["load_cases"]) == list(CASES)
    assert report["combinations"]["1.35G + Q"]["total_load"] == pytest.approx(1.35 * 0.384 + 1)
    assert (report["case"], solution.at(0.5)) == ("1.35G + Q", pytest.approx(combined["1.35G + Q"]))
    u = report["envelope"]["u"]
    assert (u["min"], u["min_in"], u["max_in"]) == (pytest.approx(-0.005), "cold", "1.35G + Q")
    assert report["envelope"]["moment_x"]["max"] == pytest.approx(0.21 * (1 + 1.35 * 0.192))
    left = {"min": 0.192, "min_in": "cold", "max": 1.35 * 0.192 + 0.7, "max_in": "1.35G + Q"}
    assert report["reaction_envelope"]["edges"]["xmin"] == pytest.approx(left)


def test_the_plates_own_loads_act_once_in_each():
    cases = {"a": LoadCase(load=0.384), "b": {"load": 0.768}}
    plate = beam(gravity=0.384, load_cases=cases, combinations={"both": {"a": 2, "b": 0.5}})
    with Solver(plate, 16) as solver:
        solution = solver.solve()
        further = solver.solve(load=0.384)
    assert solution.report["method"] == "fast"
    assert solution.report["with_own_loads"]
    assert [case.at(0.5) for case in solution.cases.values()] == pytest.approx([0.01, 0.015, 0.02])
    assert (further.at(0.5), further.cases) == (pytest.approx(0.01), {})


def test_opposite_cases_do_not_hide_each_other_from_the_knots():
    steps = {"down": LoadCase(lambda x: 1.0 * (x > 0.37)), "up": LoadCase(lambda x: -1.0 * (x > 0.37))}
    solution = solve(beam(load_cases=steps, combinations=None), 4, method="spline")
    assert solution.cases["down"].report["total_load"] == pytest.approx(0.63, rel=1e-10)
    assert solution.report["envelope"]["u"]["min_in"] == "up"


def test_a_warning_names_its_case():
    cases = {"crowd": LoadCase(1), "post": LoadCase(PointLoad((0.5, 0.5)))}
    plate = Plate(SQUARE, rigidity=1, load_cases=cases, combinations={"both": {"crowd": 1, "post": 1}})
    with pytest.warns(AccuracyWarning, match="^under post, both: the extremes of moment_x are singular") as issued:
        report = solve(plate, 8, fields=["moment_x"], method="spline").report
    assert len(issued) == 1
    assert report["load_cases"]["crowd"]["warnings"] == []
    assert not report["load_cases"]["crowd"]["extremes"]["moment_x"]["singular"]
    assert report["envelope"]["moment_x"]["singular"]


def test_a_footing_solves_each_combination_itself():
    """A rigid footing whose load is a third of its length off the centre touches over half of that length."""
    cases = {"weight": LoadCase(1), "wind": LoadCase(PointMoment([0.5], x=1))}
    footing = {"rigidity": 1e5, "foundation": 1, "boundary": "free", "lift_off": True, "load_cases": cases}
    solution = solve(Plate(LINE, **footing, combinations={"storm": {"weight": 0.9, "wind": 0.3}}), 32)
    assert solution.report["combinations"]["storm"]["contact_share"] == pytest.approx(0.5, abs=1e-3)
    assert solution.at(1) == pytest.approx(3.6, rel=1e-3)
    assert list(solution.report["unsolved_cases"]) == ["wind"]
    with pytest.raises(InputError, match=r"in the combination gale: the load would tip"):
        solve(Plate(LINE, **footing, combinations={"gale": {"weight": 1, "wind": 0.6}}), 32)


def test_a_large_deflection_is_that_of_the_factored_load():
    pane = {"outline": Circle((0, 0), 1), "young": 1e7, "thickness": 0.01, "expansion": 1e-5}
    pane |= {"in_plane": "fixed", "large_deflection": True}
    cases = {"wind": LoadCase(1), "sun": LoadCase(temperature_difference="20*x^2")}
    solution = solve(Plate(**pane, load_cases=cases, combinations={"all": {"wind": 2, "sun": 0.5}}), 8)
    alone = solve(Plate(**pane, load=2, temperature_difference="10*x^2"), 8)
    assert solution.at(0.2, 0.1, field="von_mises") == pytest.approx(alone.at(0.2, 0.1, field="von_mises"), rel=1e-7)
    assert solution.at(0, 0) < 0.8 * 2 * solution.cases["wind"].at(0, 0)


@pytest.mark.parametrize("name", ["slab.vtkhdf", "slab.nc", "slab.tif", "slab.csv"])
def test_result_files_hold_each_case_by_name(here, name):
    cases = {"Left": LoadCase(PatchLoad(1, x=(0, 0.5))), "right": LoadCase(PatchLoad(2, x=(0.5, 1)))}
    combinations = {"1.5 L": {"Left": 1.5}, "Böe": {"right": -1}}
    solution = solve(Plate(SQUARE, rigidity=1, load_cases=cases, combinations=combinations), 8)
    solution.write(name, ["u", "moment_x"])
    assert load_result(name)["u"] == pytest.approx(solution.cases["Böe"].gather())
    for case, expected in solution.cases.items():
        result = load_result(name, case=case)
        assert result["moment_x"] == pytest.approx(expected.gather("moment_x"))
        assert result.report["case"] == case
    largest = np.maximum(*(solution.cases[case].gather("moment_x") for case in combinations))
    assert load_result(name, ["moment_x"], case="envelope_max")["moment_x"] == pytest.approx(largest)
    with pytest.raises(InputError, match="Left"):
        load_result(name, case="left")


def test_pictures_name_their_case(here):
    solution = solve(beam(), 4)
    solution.write("beam.vtkhdf")
    for result in (solution, "beam.vtkhdf", load_result("beam.vtkhdf")):
        figure = plot(result, case="winter")
        assert figure.texts[0].get_text() == "plate, winter, 4 intervals"
        assert figure.axes[0].lines[0].get_ydata()[2] == pytest.approx(-0.001)


def test_the_command_line(here, capsys):
    (here / "beam.toml").write_text(BEAM_FILE)
    words = ["beam.toml", "--method", "spline", "--set", "combinations.ULS.Dead-Load=2"]
    assert main(["solve", *words, "--probe", "0.5", "--report", "all.json"]) == 0
    printed = capsys.readouterr().out
    assert "combination ULS = 2 Dead-Load + 1.5 live\nmax |u|     11.5 at (0.5)" in printed
    assert "xmin        420 in ULS to 420 in ULS" in printed
    report = json.loads((here / "all.json").read_text())
    assert report["load_cases"]["live"]["probes"][0]["u"] == pytest.approx(1)

    assert main(["solve", *words, "--set", "load_cases.Dead-Load.load=768", "--case", "Dead-Load"]) == 0
    assert "load case   Dead-Load\nmax |u|     10 at (0.5)" in capsys.readouterr().out
    assert main(["plan", *words]) == 0
    assert "one of the 3 load cases and combinations" in capsys.readouterr().out


def test_studies():
    waves = {"long": LoadCase("sin(pi*x)"), "short": LoadCase("sin(9*pi*x)")}
    plate = beam(load_cases=waves, combinations=None)
    solution = solve(plate, accuracy=1e-7)
    assert solution.cases["short"].at(0.5) == pytest.approx((9 * np.pi) ** -4, rel=1e-7)
    with pytest.raises(InputError, match=r"--case.*long, short"):
        converge(plate, [8, 16])
    assert converge(plate.case("long"), [8, 16, 32])[-1]["order"] == pytest.approx(4, abs=0.1)
    assert modes(beam(), 64, count=1)[0].report["eigenvalue"] == pytest.approx(np.pi**4, rel=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gravity": 1}, "both the plate and the load case own have gravity"),
        ({"load_cases": CASES | {"winter": LoadCase(gravity=1)}}, "cold would count the plate's weight twice"),
        ({"combinations": {"all": {"lorry": 1}}}, "did you mean"),
        ({"combinations": {"own": {"own": 1}}}, "both a load case and a combination"),
        ({"combinations": {"none": {}}}, "must give load cases their factors"),
        ({"combinations": {"a/b": {"own": 1}}}, "cannot be a name"),
        ({"combinations": {"envelope_max": {"own": 1}}}, "for the envelope"),
        ({"load_cases": None}, "combinations need load_cases"),
        ({"load_cases": CASES | {"Lorry": 3}}, "must be a LoadCase"),
        ({"load_cases": CASES | {"Lorry": LoadCase(PointLoad([2]))}}, "in the load case Lorry: the point load"),
    ],
)
def test_what_cannot_be_stated(keywords, message):
    with pytest.raises(InputError, match=message):
        beam(**keywords)


def test_a_case_in_a_file_takes_only_loads(here):
    (here / "beam.toml").write_text(BEAM_FILE)
    with pytest.raises(InputError, match=r"'tension' belongs in \[plate\], not in \[load_cases.live\]"):
        load_problem("beam.toml", {"load_cases.live.tension": 1})
    with pytest.raises(InputError, match="only a plate has load cases"):
        load_problem("peak", {"load_cases.live.load": 1})


@pytest.mark.parametrize("method", ["fast", "spline"])
def test_the_memory_guard_counts_the_solutions_of_all_cases(monkeypatch, method):
    cases = {f"q{index}": LoadCase(load=index) for index in range(300)}
    with Solver(Plate(SQUARE, rigidity=1, load_cases=cases), 32, method=method) as solver:
        monkeypatch.setattr("biharm_mpi.parallel.memory.available_bytes", lambda: 300 * 8 * 33**2)
        with pytest.raises(InputError, match="needs about 5 MiB"):
            solver.solve()


def test_the_summary_subtracts_a_case_and_counts_all_of_newtons_steps():
    footing = Plate(
        LINE,
        rigidity=1,
        foundation=1,
        lift_off=True,
        boundary="free",
        load_cases={"own": LoadCase(load=1), "wind": LoadCase(load="x")},
        combinations={"suction": {"own": 1, "wind": -1.4}},
    )
    solution = solve(footing, 8)
    lines = solve_summary(solution.report, None)
    assert ("combination", "suction = 1 own - 1.4 wind") in lines
    assert ("Newton", f"{sum(case.report['newton_steps'] for case in solution.cases.values())} steps") in lines
