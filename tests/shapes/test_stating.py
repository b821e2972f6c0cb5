"""What may be given as a shape, and the message for what may not."""

import json

import numpy as np
import pytest
import shapely
from helpers import COARSE, SQUARE, read_json

from biharm_mpi import Box, Circle, InputError, LineSupport, Plate, PointLoad, Polygon, Problem, Rectangle, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
KITE = [[0, 0], [2, 0], [2, 1], [0.5, 1.5]]
EDGES = ["clamped", "free", "simply-supported", "free"]
HOLE = [[0.8, 0.4], [1.2, 0.4], [1.2, 0.8]]


def deflection(**shape):
    return solve(Plate(rigidity=1, load=1, **shape), 8, degree=3).at(1.5, 0.5)


def test_every_way_to_give_a_polygon_is_the_same_plate(here):
    expected = pytest.approx(deflection(outline=Polygon(KITE, EDGES), holes=[HOLE]), rel=1e-8)
    drawing = shapely.Polygon(KITE, [HOLE])
    (here / "a.wkt").write_text(drawing.wkt)
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(drawing)}
    (here / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    for source in (drawing, "a.wkt", "a.geojson"):
        assert deflection(outline=Polygon(source, EDGES)) == expected
    backwards = Polygon([KITE[0], *KITE[:0:-1]], EDGES[::-1])
    repeated = Polygon([KITE[0], KITE[1], *KITE[1:], KITE[0]], EDGES)
    collinear = Polygon([KITE[0], [0.7, 0], *KITE[1:]], [EDGES[0], *EDGES])
    for outline in (backwards, repeated, collinear):
        assert deflection(outline=outline, holes=[HOLE[::-1]]) == expected


def test_a_problem_file_with_a_shape_runs_from_the_command_line(cli, here):
    (here / "ring.toml").write_text(
        """
        [domain]
        grid = 16
        [plate]
        rigidity = 1
        load = 1
        [outline]
        circle = { centre = [0, 0], radius = 1 }
        [[holes]]
        ellipse = { centre = [0, 0], radii = [0.5, 0.5] }
        """
    )
    assert cli("solve ring.toml --probe 0.3,0.4 --report r.json")[0] == 0
    report = read_json("r.json")
    assert report["probes"][0]["u"] == pytest.approx(0.005268869722, rel=1e-7)
    assert report["reactions"]["edges"] == pytest.approx({"outline.0": 0.75 * np.pi, "hole0.0": 0})
    for probe, words in (("0,0.1", "in hole0"), ("0.9,0.9", "outside the plate")):
        status, out, err = cli(f"solve ring.toml --probe {probe}")
        assert (status, out) == (2, "") and words in err
    assert "an outline" in cli("solve ring.toml --method fast")[2]


TWO_SQUARES = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)])
BAD = {
    "crosses or touches itself at x = 0.5, y = 0.5": {"outline": [[0, 0], [1, 1], [1, 0], [0, 1]]},
    "hole0 and hole1 overlap": {"outline": KITE, "holes": [Circle((1, 0.5), 0.2), Circle((1.2, 0.5), 0.2)]},
    "hole0, which passes through .* lies outside": {"outline": KITE, "holes": [Circle((5, 5), 0.2)]},
    "hole0 does not lie inside the box": {"box": SQUARE, "holes": [Circle((1, 0.5), 0.2)]},
    "has 4 edges, but 3 edge types": {"outline": Polygon(KITE, EDGES[:3])},
    "has 4 edges, but 6 edge types": {"outline": Polygon(KITE, EDGES + EDGES[:2])},
    "outline.2": {"outline": Polygon(KITE, ["free", "free", "periodic", "free"])},
    "three different vertices": {"outline": [[0, 0], [1, 1], [0, 0]]},
    "the limit is 100,000": {"outline": np.zeros((100_001, 2))},
    "the limit is 5,000": {"outline": KITE, "holes": [Circle((0, 0), 1)] * 5001},
    "point load at x = 1, y = 0.5 lies in hole0": {"outline": KITE, "holes": [HOLE], "load": PointLoad((1, 0.5))},
    "support leaves the plate": {"outline": KITE, "holes": [HOLE], "supports": [LineSupport((0.5, 0.5), (2, 0.5))]},
    "beyond the domain": {"box": SQUARE, "outline": KITE},
    "rotate about the line": {"outline": Polygon(KITE, ["simply-supported", "free", "free", "free"])},
    "the piece of the plate around x = 2.[45]": {"outline": Polygon(TWO_SQUARES, ["clamped"] * 4 + ["free"] * 4)},
    "rigidity must be positive, but it is -": {"outline": KITE, "rigidity": "1.9 - x"},
    "load must be finite": {"outline": KITE, "load": "sqrt(1.9 - x)"},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_the_place(message):
    with pytest.raises(InputError, match=message):
        solve(Plate(**{"rigidity": 1, "load": 1} | BAD[message]), 16)


def test_a_drawing_in_degrees_is_refused(here):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    (here / "a.geojson").write_text(json.dumps({**shapely.geometry.mapping(shapely.Polygon(KITE)), "crs": crs}))
    with pytest.raises(InputError, match="coordinates are degrees"):
        Plate(outline=Polygon("a.geojson"), rigidity=1)


def test_the_general_equation_has_no_free_edges():
    with pytest.raises(InputError, match="A hole is free unless"):
        Problem(Box((0, 2), (0, 2)), f=1, holes=[Rectangle((0.5, 1), (0.5, 1))])
