"""Text grids as people save them."""

import time
from pathlib import Path

import numpy as np
import pytest

from biharm_mpi import InputError
from biharm_mpi.data.csvgrid import read_grid


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2,3e-4\n4,5.25,6\n",
        "1.5, -2, 3d-4\r\n\r\n4, 5.25, 6",
        "1,5;-2;0,0003\n4;5,25;6\n",
        "Load map, 2 rows, in Pa\n\n1,5;−2;3,0E-4;\n4;5,25;6;\n;;;\n",
        "#NAME of the map, with 0 for #DIV/0!\n1.5,-2,3e-4 # was #N/A\n4,5.25,6\n",
        "a,b,c\n1.5,-2,3e-4\n4,5.25,6\n",
        '"1,5","-2","0,0003"\n"4","5,25","6"\n',
        "1,5\t-2\t0,0003\n4\t5,25\t6\n",
        "# made by a script\n  1.5  -2    .0003\n  4     5.25  6  # last\n",
        "Flächenlast\n1.5,-2,3e-4\n4,5.25,6\n".encode("cp1252"),
        "1.5\t-2\t3e-4\n4\t5.25\t6\n".encode("utf-16"),
        "1.5,-2,3e-4\n4,5.25,6\n".encode("utf-8-sig"),
    ],
)
def test_text_grids_as_people_save_them(here, content):
    Path("g.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert read_grid(Path("g.csv")).tolist() == [[1.5, -2, 3e-4], [4, 5.25, 6]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,,6\n", "line 2, column 2: no value"),
        ("1\t\t3\n4\t\t6\n", "line 1, column 2: no value"),
        ("1,2,n/a\n4,5,6\n", "line 1, column 3: 'n/a'"),
        ("n/a,2,3\n4,5,6\n", "line 1, column 1: 'n/a'"),
        ("Loads\nabout 1,2,3,4\n5,6,7,8\n", "line 2"),
        ("1,2,3\n\n4,5\n", "line 3: 2 values, but the first row has 3"),
        ("1.234,5;2\n3;4\n", "thousands"),
        ("1,234 2,500\n3 4\n", "decimals or thousands"),
        ("1,2,3\n4,5,#DIV/0!\n", "line 2, column 3: #DIV/0! stands where a spreadsheet's formula failed"),
        ("1,2\n#N/A,4\n5,6\n", "line 2, column 1: #N/A stands"),
        ("#WERT!;#WERT!\n1,5;2\n", "line 1, column 1: #WERT! stands"),
        ("1\t2\t#REF!\n4\t5\t#REF!\n", "line 1, column 3: #REF! stands"),
        ("1,5;2\n3.5;4\n", "thousands"),
        ("1,(2),3-\n4,5,6\n", r"line 1, column 2: '\(2\)'"),
        ("only words\n", "no rows of numbers"),
    ],
)
def test_faults_in_a_text_grid_are_named(here, content, message):
    Path("g.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_grid(Path("g.csv"))


def test_a_large_grid_is_read_nearly_as_fast_as_by_numpy(here):
    def seconds(read):
        start = time.process_time()
        assert np.array_equal(read(), values)
        return time.process_time() - start

    values = np.random.default_rng(0).standard_normal((300, 300))
    np.savetxt("g.csv", values, delimiter=",", header="A load, in Pa")
    ours = min(seconds(lambda: read_grid(Path("g.csv"))) for _ in range(5))
    assert ours < 2 * min(seconds(lambda: np.loadtxt("g.csv", delimiter=",")) for _ in range(5))
