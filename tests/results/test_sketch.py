"""What a picture shows of the problem, read off its pixels and its legend."""

import numpy as np
import pytest
from helpers import COARSE, LINE
from matplotlib.backends.backend_agg import FigureCanvasAgg

from biharm_mpi import Circle, LineLoad, Plate, PointLoad, PointSupport, Polygon, plot, solve

pytestmark = pytest.mark.filterwarnings(COARSE)


def labels(legend):
    return {text.get_text() for text in legend.get_texts()}


@pytest.mark.parametrize("ending", ["vtkhdf", "nc", "tif"])
def test_the_true_outline_is_drawn_with_its_edges_supports_and_loads(here, ending):
    outline = Polygon([[0, 0], [0, 2], [3, 0]], ["clamped", "free", "pinned"])
    data = {"load": [1, LineLoad((1.2, 0.2), (1.4, 0.2))], "supports": [PointSupport((0.2, 1.5))], "rigidity": 1}
    solve(Plate(outline=outline, holes=[Circle((0.7, 0.7), 0.3)], **data), 12).write(f"u.{ending}")
    figure = plot(f"u.{ending}")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()

    def is_white(point):
        x, y = figure.axes[0].transData.transform(point)
        return np.asarray(canvas.buffer_rgba())[-int(y), int(x), :3].min() == 255

    assert [is_white(point) for point in [(1.7, 0.93), (0.7, 0.97), (1.7, 0.81), (0.7, 1.04)]] == [
        True,
        True,
        False,
        False,
    ]
    assert labels(figure.legends[0]) == {"clamped", "free", "simply supported", "support", "line or patch load"}


def test_a_beam_names_its_ends_and_marks_its_loads():
    beam = Plate(LINE, rigidity=1, load=PointLoad(0.5), boundary={"xmin": "clamped", "xmax": "free"})
    axes = plot(solve(beam, 8)).axes[0]
    assert axes.get_title("right") == "clamped – free" and labels(axes.get_legend()) == {"load"}
    assert axes.lines[-1].get_xydata()[0] == pytest.approx([0.5, 1 / 24])
