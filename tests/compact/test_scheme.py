"""The parts of the scheme, each against its definition."""

import numpy as np
import pytest
from assembled import closure_weights

from biharm_mpi.compact.scheme.basis import Basis
from biharm_mpi.compact.scheme.closure import CLOSURES
from biharm_mpi.data.grid import End

FIXED, MIRROR, PERIODIC = End
ENDS = [(FIXED, FIXED), (FIXED, MIRROR), (MIRROR, FIXED), (MIRROR, MIRROR), (PERIODIC, PERIODIC)]


@pytest.mark.parametrize(("equation", "name"), CLOSURES)
def test_closure_is_the_unique_formula_of_its_reach(equation, name):
    nodes, slopes = closure_weights(2 if equation == "biharmonic" else 3, name)
    assert CLOSURES[equation, name].nodes == pytest.approx(nodes, rel=1e-15)
    assert CLOSURES[equation, name].slopes == pytest.approx(slopes, rel=1e-15)


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("n", [2, 3, 13, 16])
def test_transform_diagonalises_the_second_difference(ends, n):
    basis, line = Basis(n, 0.3, ends), np.random.default_rng(n).standard_normal(n + 1)
    line[[0, -1]] *= [end is not FIXED for end in ends]
    padded = np.pad(line[:-1], (1, 2), "wrap") if basis.periodic else np.pad(line, 1, "reflect")
    expected = np.diff(padded, 2) / 0.3**2
    basis.forward(line, 0)
    line *= basis.second_difference
    basis.backward(line, 0)
    assert line[basis.modes] == pytest.approx(expected[basis.modes], abs=1e-12)
