"""Text grids as people save them."""

from pathlib import Path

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
        ("only words\n", "no rows of numbers"),
    ],
)
def test_faults_in_a_text_grid_are_named(here, content, message):
    Path("g.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_grid(Path("g.csv"))
