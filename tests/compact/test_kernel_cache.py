"""The compiled loops run whatever state Numba's cache is in."""

import errno
import runpy

import numba
import numpy as np
import pytest

from biharm_mpi.compact.scheme.compiling import Kernel, announcing_compilation


@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EROFS, b"", b"damaged"])
def test_a_cache_that_is_full_read_only_or_damaged(here, monkeypatch, fault):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(here / "cache"))
    (here / "loop.py").write_text("def double(values):\n    values[0] *= 2\n")
    function, values = runpy.run_path(str(here / "loop.py"), run_name="__main__")["double"], np.ones(1)

    def refuse(*_):
        raise OSError(fault, "no")

    if isinstance(fault, bytes):
        Kernel(function)(np.ones(1))
        (index,) = here.glob("cache/**/*.nbi")
        index.write_bytes(fault)
    else:
        monkeypatch.setattr("os.replace", refuse)
    Kernel(function)(values)
    assert values[0] == 2


def test_only_a_change_of_processor_or_of_a_neighbouring_module_compiles_again_and_says_so(here, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(here / "cache"))
    (here / "loop.py").write_text("def double(values):\n    values[0] *= 2\n")

    def announcements():
        said = []
        with announcing_compilation(lambda: said.append("compiling")):
            Kernel(runpy.run_path(str(here / "loop.py"), run_name="__main__")["double"])(np.ones(1))
        return len(said)

    assert [announcements(), announcements()] == [1, 0]
    (here / "helper.py").write_text("FACTOR = 3\n")
    assert [announcements(), announcements()] == [1, 0]
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("biharm_mpi.compact.scheme.compiling.processor_name", lambda: "0123abc")
        assert announcements() == 1
    assert announcements() == 0
