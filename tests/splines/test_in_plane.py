"""In-plane forces that are computed, against closed forms of plane stress."""

import json

import numpy as np
import pytest
import shapely
from helpers import LINE, SQUARE, relative

from biharm_mpi import (
    AccuracyWarning,
    Circle,
    Clamped,
    Free,
    InputError,
    Navier,
    Plate,
    Polygon,
    Problem,
    load_result,
    modes,
    solve,
)

FORCES = ("force_x", "force_y", "force_xy")
GIVEN = {"xx": 3, "yy": -2, "xy": 1}
FREE = {"rigidity": 1, "in_plane": "free"}


def forces_at(solution, *point):
    return np.array([solution.at(*point, field=name) for name in FORCES])


@pytest.mark.parametrize(
    "domain",
    [
        {"box": SQUARE},
        {"box": SQUARE, "boundary": "periodic", "foundation": 1e3},
        {"box": SQUARE, "boundary": {"default": "navier", "xmin": "periodic", "xmax": "periodic"}},
        {"outline": Circle((0.5, 0.5), 0.5, "navier")},
        {"outline": Polygon(shapely.MultiPolygon([shapely.box(0, 0, 0.4, 1), shapely.box(1.6, 0, 2, 1)]))},
    ],
    ids=["box", "periodic", "strip", "disk", "two pieces"],
)
@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_uniform_tractions_give_uniform_forces_and_the_same_bending(domain):
    plate = {"load": "1 + sin(2*pi*x)", "tension": GIVEN, **domain}
    computed = solve(Plate(**plate, **FREE), 10)
    given = solve(Plate(**plate, rigidity=1), 10)
    assert relative(forces_at(computed, 0.3, 0.4), [3, -2, 1]) < 1e-8
    assert computed.at(0.3, 0.4) == pytest.approx(given.at(0.3, 0.4), rel=1e-8)


@pytest.mark.parametrize(
    "domain",
    [
        {"box": SQUARE, "boundary": "symmetry"},
        {"box": SQUARE, "boundary": {"default": "free", "xmin": "symmetry", "ymin": "symmetry"}},
        {"outline": Polygon([(0, 0), (1, 0), (1, 1)], "symmetry")},
        {"outline": Polygon([(0, 0), (1, 0), (1, 0.6)], ["symmetry", "free", "symmetry"])},
    ],
    ids=["cell", "quarter", "triangular cell", "sector"],
)
def test_mirrors_pass_a_tension_on(domain):
    solution = solve(Plate(tension=2, foundation=1, **FREE, **domain), 6)
    assert relative(forces_at(solution, 0.6, 0.2), [2, 2, 0]) < 1e-8


def test_a_perforated_cell_is_the_same_between_mirrors_and_periodic_faces():
    found = []
    for boundary in ("symmetry", "periodic"):
        cell = Plate(SQUARE, holes=Circle((0.5, 0.5), 0.25), boundary=boundary, tension={"xx": 1}, foundation=1, **FREE)
        solution = solve(cell, 16)
        y = np.linspace(0, 1, 201)
        across_face = solution.at(0 * y, y, field="force_x")
        assert across_face[:-1].mean() == pytest.approx(1, rel=1e-3)
        found.append(across_face)
    assert np.ptp(found[0]) > 0.5 and relative(*found) < 1e-3


@pytest.mark.parametrize(
    ("edge", "radial", "hoop"),
    [("free", 0, 8 / 3), (Navier(in_plane="fixed"), 2 / 1.475, 0.6 / 1.475)],
    ids=["hole", "rigid inclusion"],
)
def test_lames_ring(edge, radial, hoop):
    ring = Plate(outline=Circle((0, 0), 1), holes=Circle((0, 0), 0.5, edge), tension=1, **FREE)
    assert relative(forces_at(solve(ring, 20), 0, 0.5), [hoop, radial, 0]) < 3e-4


def test_a_stiff_band_takes_its_share_of_a_force():
    """Far from the loaded ends of a long strip the strain is uniform, so the force goes with the thickness."""
    faces = {"default": "navier", "xmin": "periodic", "xmax": "periodic"}
    band = Plate(
        SQUARE, young=1e9, thickness="0.01*(1 + (y > 0.4))", tension={"xx": 1.6}, boundary=faces, in_plane="free"
    )
    solution = solve(band, 4)
    assert relative(solution.at([0.3, 0.3], [0.39, 0.41], field="force_x"), [1, 2]) < 1e-9
    assert relative(solution.at([0.3, 0.3], [0.39, 0.41], field="stress_x"), [100, 100]) < 1e-9


def test_a_force_crosses_a_step_in_the_thickness():
    strip = Plate(LINE, young=1e9, thickness="0.01*(1 + (x > 0.4))", tension=5, in_plane="free")
    assert relative(solve(strip, 4).at([0.39, 0.41], field="force_x"), [5, 5]) < 1e-10


def test_a_fixed_edge_takes_what_does_not_balance_and_its_corners_are_singular():
    faces = {"xmin": Clamped(in_plane="fixed"), "default": "free"}
    wall = Plate(SQUARE, rigidity=1, tension={"xx": "x*y"}, boundary=faces)
    with pytest.warns(AccuracyWarning, match="force_x"):
        solution = solve(wall, 8, fields=["membrane"])
    points, weights = np.polynomial.legendre.leggauss(20)
    y = (points + 1) / 2
    across = solution.at(0.5 + 0 * y, y, field="force_x")
    assert relative([weights @ across / 2, weights @ (across * y) / 2], [1 / 2, 1 / 3]) < 1e-4
    assert solution.report["warning_kinds"] == ["singular-extreme"]


def test_vibration_feels_the_computed_forces():
    plate = Plate(SQUARE, tension={"xx": 30}, boundary="navier", **FREE)
    [lowest] = modes(plate, 8, count=1)
    assert lowest.report["eigenvalue"] == pytest.approx(4 * np.pi**4 + 30 * np.pi**2, rel=1e-7)


WEB = """
[domain]
x = [0, 1]
y = [0, 1]
grid = 16
[plate]
rigidity = 1
in_plane = "free"
compression = { xy = "pi^2" }
[boundary]
default = "simply-supported"
[[holes]]
circle = { centre = [0.5, 0.5], radius = 0.3 }
"""


def test_a_web_with_a_hole_buckles_as_in_an_independent_code(cli, here):
    (here / "web.toml").write_text(WEB)
    assert cli("modes web.toml --buckling --count 1 --report web.json")[0] == 0
    report = json.loads((here / "web.json").read_text())
    assert report["eigenvalues"][0] == pytest.approx(2.22, abs=0.005) and report["warnings"] == []

    assert cli("solve web.toml --set plate.tension.xy=1 --fields membrane --output web.vtkhdf")[0] == 0
    ligament = load_result("web.vtkhdf")["force_xy"][8, :4]
    assert ligament[0] == pytest.approx(1, rel=0.02) and ligament[1:].max() > 2.5  # 0.4 of the width takes all shear


def test_a_tension_on_fixed_edges_alone_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="no effect"):
        solution = solve(Plate(SQUARE, rigidity=1, tension=1, in_plane="fixed"), 4)
    assert not forces_at(solution, 0.3, 0.3).any()


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: solve(Plate(SQUARE, tension={"xx": "x"}, **FREE), 4), "net force of x = 1, y = 0,"),
        (lambda: solve(Plate(SQUARE, tension={"xx": "(x - 0.5)*(y - 0.5)"}, **FREE), 4), "moment of -0.08333"),
        (lambda: solve(Plate(SQUARE, tension=-60, **FREE), 6), "has buckled"),
        (lambda: solve(Plate(SQUARE, **FREE), 8, method="fast"), "in-plane forces that are computed"),
        (lambda: solve(Plate(SQUARE, rigidity=1), 8, degree=3, fields=["membrane"]), "needs a plate with in_plane"),
        (lambda: solve(Plate(SQUARE, young=1, thickness="x - 0.5", in_plane="free"), 4), "must be positive"),
        (lambda: modes(Plate(SQUARE, rigidity=1, in_plane="fixed"), 4, count=1, buckling=True), "not fixed"),
        (lambda: modes(Plate(SQUARE, compression={"xx": -1}, **FREE), 4, count=1, buckling=True), "compresses nothing"),
        (lambda: Plate(SQUARE, rigidity=1, in_plane="loose"), "unknown in_plane"),
        (lambda: Free(in_plane=True), "unknown in_plane"),
        (lambda: Plate(SQUARE, rigidity="1 + x", in_plane="free"), "needs the thickness"),
        (lambda: Plate(SQUARE, rigidity=1, in_plane="fixed", boundary="free"), "this plate has none"),
        (lambda: Plate(SQUARE, foundation=1, boundary="infinite", **FREE), "infinite face"),
        (
            lambda: Plate(LINE, rigidity=1, boundary={"xmin": Navier(in_plane="fixed"), "xmax": "navier"}),
            "xmax has none",
        ),
        (lambda: Problem(SQUARE, boundary=Clamped(in_plane="free")), "needs a plate"),
    ],
)
def test_what_cannot_be_computed_is_refused(run, message):
    with pytest.raises(InputError, match=message):
        run()
