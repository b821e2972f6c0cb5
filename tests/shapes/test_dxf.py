"""Outlines from DXF files, against closed forms."""

import itertools
import math
import sys

import ezdxf
import numpy as np
import pytest

from biharm_mpi import Flow, InputError, Plate, Polygon, Problem, load_problem, solve
from biharm_mpi.cli.summary import solve_summary
from biharm_mpi.shapes.cover import Cover

QUARTER = math.tan(math.pi / 8)  # the bulge of a quarter circle
ROUNDED = [
    (1, 0, 0),
    (5, 0, QUARTER),
    (6, 1, 0),
    (6, 3, QUARTER),
    (5, 4, 0),
    (1, 4, QUARTER),
    (0, 3, 0),
    (0, 1, QUARTER),
]


class Sheet:
    """A new drawing, to which a test adds entities."""

    def __init__(self, folder):
        self.document = ezdxf.new(units=4)
        self.add = self.document.modelspace()
        self._path = folder / "slab.dxf"

    def lines(self, *points, layer="0"):
        for start, end in itertools.pairwise(points):
            self.add.add_line(start, end, dxfattribs={"layer": layer})

    def saved(self, **keywords):
        self.document.saveas(self._path)
        return Polygon(self._path, **keywords)

    def plate(self, **keywords):
        return Plate(outline=self.saved(**keywords), rigidity=1, load=1)


@pytest.fixture
def sheet(here):
    return Sheet(here)


def area_of(plate):
    region = plate.statement.shape.region
    cover = Cover(region, [np.linspace(low, high, 14) for low, high in region.bounds])
    whole = cover.widths[0] @ cover.whole @ cover.widths[1]
    return whole + cover.rule(slice(None), across=10, up=1).weights.sum()


def test_a_polyline_with_arcs_and_its_openings(sheet):
    sheet.add.add_circle((2, 2), 0.5)
    sheet.add.add_lwpolyline(ROUNDED, format="xyb", close=True)
    sheet.add.add_ellipse((4.5, 2), major_axis=(0.6, 0.8), ratio=0.3)
    sheet.add.add_text("slab")
    sheet.add.add_linear_dim(base=(0, -1), p1=(0, 0), p2=(6, 0)).render()
    sheet.lines((1.2, 2), (2.8, 2))  # a centre mark
    plate = sheet.plate()
    assert area_of(plate) == pytest.approx(24 - (4 - math.pi) - math.pi * (0.25 + 0.3), rel=1e-11)
    assert plate.statement.shape.names == [*(f"outline.{k}" for k in range(8)), "hole0.0", "hole1.0"]
    assert plate.statement.shape.drawings == [
        {
            "file": "slab.dxf",
            "unit": "mm",
            "layers": ["0"],
            "pieces": 1,
            "openings": 2,
            "passed_over": {"DIMENSION": 1, "LINE": 1, "TEXT": 1},
        }
    ]
    assert area_of(sheet.plate(coordinates="mm")) == pytest.approx(1e-6 * area_of(plate), rel=1e-10)


@pytest.mark.parametrize("entity", ["add_lwpolyline", "add_polyline2d"])
def test_a_mirrored_polyline_with_a_hollow_side(sheet, entity):
    points = [(1, 0, 0), (3, 0, 0), (3, 2, -0.5), (1, 2, 0)]
    getattr(sheet.add, entity)(points, format="xyb", close=True, dxfattribs={"extrusion": (0, 0, -1)})
    plate = sheet.plate()
    angle, radius = 4 * math.atan(0.5), 1.25
    assert np.array(plate.box.bounds) == pytest.approx(np.array([(-3, -1), (0, 2)]))
    assert area_of(plate) == pytest.approx(4 - radius**2 * (angle - math.sin(angle)) / 2, rel=1e-11)


def test_loose_lines_and_arcs_join_in_any_order_and_direction(sheet):
    sheet.lines((0, 0), (4, 0))
    sheet.add.add_ellipse((0, 1), major_axis=(0, 1), ratio=0.5, start_param=0, end_param=math.pi)
    sheet.lines((0, 2), (4, 2), (0, 2))  # drawn twice
    sheet.add.add_arc((4, 1), 1, -90, 90)
    plate = sheet.plate(edges=["clamped", "navier", "free", "symmetry"])
    assert area_of(plate) == pytest.approx(8 + math.pi / 2 + math.pi / 4, rel=1e-11)
    assert plate.statement.shape.region.edges_at((5, 1)).tolist()[0] == 1


def test_blocks_are_placed_and_layers_chosen(sheet):
    sheet.document.blocks.new("duct").add_circle((0, 0), 1)
    placing = {"layer": "Ducts", "xscale": 0.5, "yscale": 0.25, "rotation": 30}
    sheet.add.add_blockref("duct", (2, 2), dxfattribs=placing).grid(size=(1, 2), spacing=(1, 2))
    sheet.add.add_lwpolyline([(0, 0), (6, 0), (6, 4), (0, 4)], close=True, dxfattribs={"layer": "Slab"})
    sheet.add.add_spline([(0, 0), (1, 1), (2, 0)], dxfattribs={"layer": "Garden"})
    assert area_of(sheet.plate(layer="SLAB")) == pytest.approx(24)
    assert area_of(sheet.plate(layer=["slab", "ducts"])) == pytest.approx(24 - math.pi / 4, rel=1e-11)
    with pytest.raises(InputError, match=r"Garden has a spline at x = 0, y = 0.*Ducts, Garden, Slab"):
        sheet.plate()
    with pytest.raises(InputError, match="Slab"):
        sheet.plate(layer="Slabs")
    sheet.document.layers.add("Garden").freeze()
    assert area_of(sheet.plate()) == pytest.approx(24 - math.pi / 4, rel=1e-11)


def test_what_cad_hides_makes_no_opening(sheet):
    sheet.lines((0, 0), (6, 0), (6, 4), (0, 4), (0, 0))
    duct = sheet.document.blocks.new("duct")
    duct.add_circle((0, 0), 0.5, dxfattribs={"layer": "Ducts"})
    duct.add_circle((2, 0), 0.3, dxfattribs={"layer": "Ducts", "invisible": 1})
    sheet.add.add_blockref("duct", (2, 2), dxfattribs={"layer": "Services"})
    services = sheet.document.layers.add("Services")
    services.off()
    assert area_of(sheet.plate()) == pytest.approx(24 - math.pi / 4)
    services.freeze()
    assert area_of(sheet.plate()) == pytest.approx(24)
    assert area_of(sheet.plate(layer=["0", "Ducts"])) == pytest.approx(24 - math.pi / 4)


def test_an_external_reference_is_not_passed_over(sheet):
    sheet.add.add_circle((0, 0), 1)
    sheet.document.add_xref_def("openings.dxf", "openings")
    sheet.add.add_blockref("openings", (0, 0), dxfattribs={"layer": "Links"})
    with pytest.raises(InputError, match="Links has the external reference openings"):
        sheet.plate()
    assert area_of(sheet.plate(layer="0")) == pytest.approx(math.pi)


@pytest.mark.parametrize("end", [(1, 0), (40_001, 40_004)])
def test_a_line_left_at_the_origin_does_not_blur_a_plate_in_site_coordinates(sheet, end):
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    sheet.lines(*(40_000 + 8 * square).tolist())
    sheet.add.add_lwpolyline((40_002 + 0.2 * square).tolist())
    sheet.lines((0, 0), end)
    assert area_of(sheet.plate()) == pytest.approx(64 - 0.04)


@pytest.mark.parametrize(
    ("chains", "message"),
    [
        ([[(1, 1), (2, 1), (2, 2), (1, 2), (1, 1.002)]], r"gap of 0.002 between x = 1, y = 1 and x = 1, y = 1.002"),
        ([[(1, 1), (2, 1)], [(2, 1.01), (1.5, 2)], [(1.48, 2), (1, 1.02)]], r"gap of 0.01 between x = 2, y = 1"),
        ([[(1, 1), (2, 1), (2, 2), (1, 2), (1, 1), (2, 2)]], r"3 lines meet at x = 1, y = 1"),
    ],
)
def test_a_broken_opening_is_never_passed_over(sheet, chains, message):
    sheet.add.add_lwpolyline(ROUNDED, format="xyb", close=True)
    for points in chains:
        sheet.lines(*points)
    with pytest.raises(InputError, match=message):
        sheet.plate()


def test_files_that_cannot_be_used(sheet, here):
    with pytest.raises(InputError, match="no closed polyline"):
        sheet.plate()
    sheet.add.add_circle((0, 0), 1, dxfattribs={"extrusion": (1, 0, 1)})
    with pytest.raises(InputError, match="does not lie in the plane"):
        sheet.plate()
    (here / "cut.dxf").write_bytes((here / "slab.dxf").read_bytes()[:3000])
    for name, message in (("cut.dxf", "cannot be read as DXF"), ("none.dxf", "no file"), ("a.dwg", "save the drawing")):
        with pytest.raises(InputError, match=message):
            Plate(outline=name, rigidity=1)
    with pytest.raises(InputError, match="only a DXF file has layers"):
        Plate(outline=Polygon([(0, 0), (1, 0), (0, 1)], layer="slab"), rigidity=1)


def test_a_simply_supported_disk_of_two_arcs_escapes_babuskas_paradox(sheet):
    sheet.add.add_arc((0, 0), 1, 20, 130)
    sheet.add.add_arc((0, 0), 1, 130, 20)
    solution = solve(sheet.plate(edges="navier"), 12, fields=["u"])
    assert solution.at(0, 0) == pytest.approx(5.3 / 1.3 / 64, rel=1e-7)
    edges = solution.report["reactions"]["edges"]
    assert edges["outline.0"] == pytest.approx(math.pi * 110 / 360, rel=1e-5)


def test_a_clamped_ellipse_with_oblique_axes(sheet):
    sheet.add.add_ellipse((1, 2), major_axis=(-1.2, 1.6), ratio=0.5)
    a, b = 2, 1
    assert solve(sheet.plate(), 12).at(1, 2) == pytest.approx(1 / (24 / a**4 + 24 / b**4 + 16 / (a * b) ** 2), rel=1e-7)


def test_data_on_arcs_that_meet_at_corners(sheet):
    sheet.add.add_lwpolyline([(0, 0, 0.3), (2, 0, 0), (2, 1, -0.2), (0, 1.5, 0.1)], format="xyb", close=True)
    problem = Problem(outline=sheet.saved(edges=["clamped", "navier", "clamped", "navier"]), exact="sin(x)*exp(y/2)")
    assert solve(problem, 12).report["error_u"] < 1e-6


def test_a_problem_file_chooses_a_layer_and_the_summary_gives_the_unit(sheet, here):
    sheet.add.add_circle((0, 0), 2000, dxfattribs={"layer": "Slab"})
    sheet.add.add_circle((0, 0), 3000, dxfattribs={"layer": "Frame"})
    sheet.add.add_text("slab", dxfattribs={"layer": "Slab"})
    sheet.saved()
    outline = 'outline = { file = "slab.dxf", layer = "Slab", coordinates = "mm" }'
    (here / "slab.toml").write_text(f"{outline}\nplate = {{ rigidity = 1, load = 1 }}")
    report = solve(load_problem("slab.toml"), 12).report
    assert report["max_abs_u"] == pytest.approx(2**4 / 64, rel=1e-7)
    line = "slab.dxf, drawn in mm; pieces 1, openings 0; passed over 1 TEXT"
    assert ("drawing", line) in solve_summary(report, None)


def test_without_ezdxf_the_message_names_the_extra(sheet, monkeypatch):
    outline = sheet.saved()
    monkeypatch.setitem(sys.modules, "ezdxf.filemanagement", None)
    with pytest.raises(InputError, match=r"needs the package ezdxf.*dxf extra"):
        Plate(outline=outline, rigidity=1)


def test_a_uniform_tension_spreads_evenly_over_a_plate_with_arcs(sheet):
    sheet.add.add_lwpolyline(ROUNDED, format="xyb", close=True)
    plate = Plate(outline=sheet.saved(), rigidity=1, tension={"xx": 3}, in_plane="free")
    assert solve(plate, 8).at(5.5, 3.5, field="force_x") == pytest.approx(3, rel=1e-6)
    with pytest.raises(InputError, match="redraw the arcs"):
        Flow(outline=sheet.saved(), viscosity=1)
