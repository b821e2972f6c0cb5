"""A large file of values at the nodes is read in long runs, whatever the order of its axes."""

import h5py
import numpy as np
import pytest
from helpers import BOXES
from mpi4py import MPI

from biharm_mpi import File, InputError, Problem
from biharm_mpi.parallel import reading, sampling
from biharm_mpi.parallel.collective import on_root

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("slab", [1 << 22, 1500])
@pytest.mark.parametrize(("shape", "axes"), [((700, 400), "xy"), ((24, 100, 110), "xyz"), ((60, 70, 66), "yxz")])
def test_each_rank_reads_its_share_in_whole_rows(tmp_path, monkeypatch, shape, axes, slab):
    path, values = WORLD.bcast(tmp_path / "f.h5"), np.random.default_rng(0).random(shape)

    def write():
        with h5py.File(path, "w") as file:
            file["f"] = values.transpose(["xyz".index(axis) for axis in axes])

    on_root(WORLD, write)
    statement = Problem(BOXES[len(shape)], f=File(path, axes=axes)).statement
    sample = sampling.sampler_of(statement.grid([n - 1 for n in shape]), WORLD, None)
    parts, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(reading, "SLAB_VALUES", slab)
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *given: parts.append(read(*given)) or parts[-1])
    assert np.array_equal(sample(statement.f, sample.own), values[sample.own])
    assert all(part.shape[-1] == shape[-1] for part in parts)
    assert WORLD.allreduce(sum(part.size for part in parts)) == values.size

    values[-1, -1] = np.nan
    on_root(WORLD, write)
    with pytest.raises(InputError, match=rf"must be finite.*node {shape[0] - 1}, {shape[1] - 1}"):
        sample(statement.f, sample.own)
