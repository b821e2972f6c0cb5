"""Stating a flow: the stream function on its boundary, and what is refused."""

import numpy as np
import pytest
import shapely
from helpers import CUBE, SQUARE

from biharm_mpi import Circle, Clamped, Flow, InputError, NoSlip, Polygon, load_problem
from biharm_mpi.data.functions import values_at


def on_side(flow, name, x, y, key="u"):
    return values_at(flow.statement.flow.walls.data[name][key], [np.array(x), np.array(y)])


def jumps(flow):
    return {tuple(np.round(jump.point, 9)): set(jump.sides) for jump in flow.statement.flow.walls.jumps}


def test_the_stream_function_is_the_integral_of_the_flux_even_across_a_step():
    inflow = NoSlip({"x": "exp(y)*(y > 1/3)", "y": 0})
    flow = Flow(SQUARE, viscosity=1, boundary={"xmin": inflow, "xmax": "outflow"})
    y = np.linspace(0, 1, 11)
    assert on_side(flow, "xmin", 0, y) == pytest.approx(np.maximum(np.exp(y) - np.exp(1 / 3), 0), abs=1e-12)
    assert on_side(flow, "ymax", 0.5, 1) == pytest.approx(np.e - np.exp(1 / 3), abs=1e-12)
    assert jumps(flow) == {(0, round(1 / 3, 9)): {"xmin"}, (0, 1): {"xmin", "ymax"}}


@pytest.mark.parametrize("turned", [slice(None), slice(None, None, -1)])
def test_a_uniform_stream_on_a_polygon_and_a_circle(turned):
    stream = NoSlip({"x": 2, "y": lambda x, y: 1 + 0 * x})
    outline = Polygon([(0, 0), (3, 0), (0, 3)][turned], stream)
    flow = Flow(outline=outline, holes=Circle((1, 1), 0.5, stream), viscosity=1)
    slanted = "outline.1" if turned.step is None else "outline.0"
    assert np.diff(on_side(flow, slanted, [2, 1], [1, 2])) == pytest.approx(3)  # u = 2y − x
    assert np.diff(on_side(flow, "hole0.0", [0.5, 1], [1, 1.5])) == pytest.approx(0.5)
    assert on_side(flow, "hole0.0", 1, 1.5, "dudn") == pytest.approx(-2)
    assert jumps(flow) == {}


@pytest.mark.parametrize(("sides", "expected"), [("no-slip", 2), ("slip", 2), ("outflow", 0), ("periodic", 0)])
def test_the_corners_of_a_lid_are_singular_beside_a_wall(sides, expected):
    flow = Flow(SQUARE, viscosity=1, boundary={"ymax": NoSlip({"x": 1}), "xmin": sides, "xmax": sides})
    assert len(jumps(flow)) == expected


TWO_PIECES = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)])
REFUSED = [
    ({"boundary": {"xmin": NoSlip({"x": 1}), "xmax": NoSlip({"x": "1.5*y"})}}, "0.25 more enters than leaves"),
    ({"boundary": {"default": "periodic", "ymin": NoSlip({"y": -2}), "ymax": "slip"}}, "2 more leaves"),
    ({"holes": Circle((0.5, 0.5), 0.25, NoSlip({"x": "x"}))}, "0.19635 more enters.*source"),
    ({"holes": Circle((0.5, 0.5), 0.25, "outflow"), "boundary": {"xmax": "outflow"}}, "both have an outflow"),
    ({"holes": Circle((0.5, 0.5), 0.25, "periodic")}, "only a face"),
    ({"holes": Circle((0.5, 0.5), 0.25, "free")}, "unknown boundary type of a flow"),
    ({"boundary": Clamped()}, "must be NoSlip"),
    ({"boundary": {"xmin": "inflow"}}, "needs a velocity"),
    ({"boundary": {"xmin": "periodic"}}, "both be periodic"),
    ({"boundary": {"ymax": NoSlip(1)}}, "is a vector"),
    ({"boundary": {"ymax": NoSlip({"z": 1})}}, "component"),
    ({"boundary": {"ymax": NoSlip({"x": "sqrt(x - 0.5)"})}}, "not finite"),
    ({"boundary": {"ymax": NoSlip({"x": np.ones((5, 5))})}}, "not of arrays"),
    ({"boundary": {"default": "slip", "xmin": "outflow", "xmax": "outflow"}}, "nothing holds"),
    ({"box": None, "outline": Circle((0, 0), 1, "slip")}, "nothing holds"),
    ({"box": None, "outline": TWO_PIECES}, "separate pieces"),
    ({"box": CUBE}, "2D"),
    ({"viscosity": None}, "needs its viscosity"),
    ({"viscosity": 0}, "positive"),
    ({"density": -1}, "negative"),
    ({"density": "1 + x"}, "one number"),
    ({"force": -9.81}, "is a vector"),
]


@pytest.mark.parametrize(("keywords", "words"), REFUSED)
def test_bad_statements_are_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        Flow(**{"box": SQUARE, "viscosity": 1} | keywords)


def test_a_problem_file_and_its_overrides(tmp_path):
    path = tmp_path / "duct.toml"
    path.write_text("""
        [flow]
        viscosity = "2*eta"
        force = { y = "-9.81*(1 + x)" }
        [parameters]
        eta = 0.25
        [outline]
        rectangle = { x = [0, 2], y = [0, 1] }
        edges = ["slip", "outflow", "wall", { type = "inflow", velocity = { x = "3*(1 - y^2)" } }]
        [[holes]]
        circle = { centre = [1, 0.5], radius = 0.1 }
    """)
    flow = load_problem(path, {"flow.density": 3})
    assert (flow.viscosity, flow.density) == (0.5, 3)
    assert repr(flow) == "<Flow 'duct' on [0, 2] × [0, 1], slip/outflow/no-slip, with an outline, 1 hole>"
    assert on_side(flow, "outline.2", 1, 1) == pytest.approx(2)

    two_lids = load_problem("driven-cavity", {"boundary.ymin.velocity.x": -2})
    assert on_side(two_lids, "ymin", 0.5, 0, "dudn") == 2
    with pytest.raises(InputError, match="velocity"):
        load_problem("solcx", {"boundary.ymin.velocity.x": 1})
