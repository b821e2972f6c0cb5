"""Data as numbers, expressions, callables, arrays and files."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import CUBE, LINE, SQUARE, order, relative

from biharm_mpi import Box, Clamped, File, InputError, Navier, Problem, solve

BOX, GRID = Box((0, 1), (-1, 1)), (6, 9)
X, Y = np.meshgrid(np.linspace(0, 1, 7), np.linspace(-1, 1, 10), indexing="ij")
TEXT, VALUES = "2 + x - y/4", 2 + X - Y / 4


def given_as(kind):
    if kind == "hdf5":
        with h5py.File("data.h5", "w") as file:
            file["maps/a"], file["other"] = VALUES.T, [1]
        return File("data.h5", "maps/a", axes="yx")
    np.save("data.npy", np.asfortranarray(VALUES).astype(">f8"))
    np.savetxt("data.txt", VALUES)
    forms = {"callable": lambda x, y: 2 + x - y / 4, "array": VALUES, "list": VALUES.tolist()}
    return (forms | {"npy": Path("data.npy"), "text": File("data.txt")})[kind]


@pytest.mark.parametrize("name", ["f", "alpha", "beta", "gamma"])
@pytest.mark.parametrize("kind", ["callable", "array", "list", "npy", "hdf5", "text"])
def test_every_form_of_data_gives_the_same_answer(here, name, kind):
    expected = solve(Problem(BOX, **{"f": 1, name: TEXT}), GRID).u
    assert relative(solve(Problem(BOX, **{"f": 1, name: given_as(kind)}), GRID).u, expected) < 1e-12


@pytest.mark.parametrize("equation", ["biharmonic", "triharmonic"])
@pytest.mark.parametrize("arrays", [False, True])
def test_boundary_data_without_formulas_keep_fourth_order(equation, arrays):
    rates = np.array([1.5, -1, 2])

    def u(x, y, z):
        return np.exp(rates[0] * x + rates[1] * y + rates[2] * z)

    def error(n):
        def on_face(axis, side, factor):
            if not arrays:
                return lambda *point: factor * u(*point)
            return factor * u(*np.meshgrid(*[np.linspace(0, 1, n + 1)] * 3, indexing="ij")).take(-side, axis)

        faces, levels = {}, 2 + (equation == "triharmonic")
        for axis, side in np.ndindex(3, 2):
            factors = [1, rates[axis] * (2 * side - 1), rates[axis] ** 2][:levels]
            faces["xyz"[axis] + ("min", "max")[side]] = Clamped(*(on_face(axis, side, c) for c in factors))
        faces["zmax"] = Navier(*(on_face(2, 1, 7.25**power) for power in range(levels)))
        f = {2: -(7.25**2), 3: 7.25**3}[levels]
        problem = Problem(CUBE, f=lambda *point: f * u(*point), boundary=faces, equation=equation, closure="paper")
        solution = solve(problem, n)
        return relative(solution.u, u(*solution.coordinates))

    assert 3.6 < order([error(24), error(48)]) < 4.6


def test_a_shape_that_does_not_fit_gets_both_shapes_and_the_axis_order():
    with pytest.raises(
        InputError, match=r"f has the shape \(10, 7\), but the grid needs \(7, 10\).*\(x, y\).*transpose"
    ):
        solve(Problem(BOX, f=VALUES.T), GRID)
    with pytest.raises(InputError, match=r"u on xmin has the shape \(7,\), but the grid needs \(10,\).*\(y\)"):
        solve(Problem(BOX, boundary={"default": "navier", "xmin": Clamped(u=VALUES[:, 0])}), GRID)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": "0.5 - x"}, r"alpha must be positive, but it is 0 at x = 0.5, y = 0 \(node 4, 0\)"),
        ({"alpha": 0}, "alpha must be positive"),
        ({"f": "1/(y - 0.25)"}, r"f must be finite.* inf at x = 0, y = 0.25"),
        ({"beta": "sqrt(0.9 - x)"}, r"beta must be finite.* nan at x = 1"),
        ({"gamma": np.ma.masked_equal(np.eye(9), 1)}, r"gamma must be finite.* nan at x = 0, y = 0"),
        ({"boundary": Clamped(dudn="log(y)")}, r"dudn on xmin must be finite.* -inf at x = 0, y = 0"),
        ({"f": float("nan")}, "finite number"),
        ({"f": 1e200}, "below 1e"),
        ({"f": np.ones((9, 9), complex)}, "real numbers"),
        ({"f": lambda x, y: np.ones(3)}, "shape of its arguments"),
        ({"f": lambda x: x}, "called with 2 NumPy arrays"),
        ({"f": "load.csv"}, "file ="),
        ({"f": File("absent.npy")}, "cannot read absent.npy"),
        ({"f": 1, "exact": "x"}, "not both"),
        ({"equation": "triharmonic", "beta": 1}, "no alpha, beta or gamma"),
        ({"boundary": {"xmin": "clamped"}}, "no condition is given on xmax, ymin, ymax"),
        ({"boundary": {"default": "clamped", "xmin": "periodic"}}, "both be periodic"),
        ({"boundary": {"default": "clamped", "zmin": "navier"}}, "face of a 2D box"),
        ({"boundary": "clampd"}, "did you mean 'clamped'"),
        ({"boundary": Clamped(d2udn2=1)}, "triharmonic equation only"),
        ({"grid": 4}, "at least 5"),
        ({"grid": 3, "closure": "paper"}, "at least 4"),
        ({"grid": (8, 8, 8)}, "3 sizes"),
        ({"grid": 8.5}, "whole numbers"),
    ],
)
def test_bad_problems_are_refused_with_the_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(SQUARE, **{"grid": 8} | keywords))


def test_no_npy_file_is_unpickled(here):
    class Payload:
        def __reduce__(self):
            return Path.touch, (here / "ran",)

    np.save("objects.npy", np.array([Payload()] * 9), allow_pickle=True)
    Path("plain.npy").write_bytes(pickle.dumps(Payload()))
    for name in ("objects.npy", "plain.npy"):
        with pytest.raises(InputError, match="plain numbers"):
            solve(Problem(LINE, f=File(name)), 8)
    assert not (here / "ran").exists()
