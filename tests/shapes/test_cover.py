"""Cut cells against Shapely's areas and closed forms."""

import numpy as np
import pytest
import shapely

from biharm_mpi import Circle, Ellipse, Plate
from biharm_mpi.shapes.cover import Cover


def region(**shape):
    return Plate(rigidity=1, **shape).statement.shape.region


def integral(cover, function):
    rule, (x, wx), (y, wy) = cover.rule(slice(None), 9, 5), *map(gauss_on, cover.breaks)
    whole = cover.whole.repeat(5, 0).repeat(5, 1)
    return rule.weights.ravel() @ function(*rule.points) + wx @ (whole * function(x[:, None], y)) @ wy


def gauss_on(breaks):
    points, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


@pytest.mark.parametrize("seed", range(12))
def test_each_cell_has_the_area_that_shapely_finds(seed):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, 30, endpoint=False) + random.uniform(0, 0.1, 30)
    vertices = np.stack([np.cos(angles), np.sin(angles)], 1) * random.uniform(0.4, 1, (30, 1))
    breaks = [np.linspace(-1, 1, 11), np.sort(np.append(random.uniform(-1, 1, 7), [-1, 1]))]
    if seed % 2:  # on the lines, or a hair off them
        vertices[::3, 0] = np.round(vertices[::3, 0] * 25) / 25 + random.choice([0, 1e-15, -1e-12, 1e-9], 10)
    plate = shapely.Polygon(vertices[:: 1 - 2 * (seed % 3 == 0)], [[(0, 0), (0.2, 0), (0.2, 0.03), (0, 0.02)]])
    cover, (x, y) = Cover(region(outline=plate), breaks), breaks
    cells = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:])
    expected = shapely.area(shapely.intersection(cells, plate)) / shapely.area(cells)
    assert np.abs(cover.share - expected).max() < 1e-6
    assert integral(cover, lambda x, y: 1 + x + 0 * y) == pytest.approx(plate.area * (1 + plate.centroid.x), abs=1e-9)


@pytest.mark.parametrize("cells", [1, 2, 7, 16])
def test_curves_are_integrated_as_curves(cells):
    shape = region(outline=Ellipse((0, 0), (2, 1)), holes=[Circle((0.5, 0.25), 0.25), Circle((-1, 0), 0.01)])
    cover = Cover(shape, [np.linspace(-2, 2, cells + 1), np.linspace(-1, 1, cells + 1)])
    holes = sum(np.pi * r**2 * (r**2 / 4 + c**2) for c, r in ((0.5, 0.25), (-1, 0.01)))
    assert integral(cover, lambda x, y: x**2 + 0 * y) == pytest.approx(2 * np.pi - holes, rel=1e-11)
