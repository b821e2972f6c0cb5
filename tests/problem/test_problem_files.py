"""Problem files as people save them."""

from pathlib import Path

import numpy as np
import pytest
from helpers import relative

from biharm_mpi import InputError, load_problem, solve

CLEAN = """# Déformée, 20 °C
[domain]
x = [-1, 1]
y = [0, 1.5]
grid = [8, 10]

[parameters]
k = 1e-1

[equation]
alpha = "1 + x**2"
beta = 2
f = "sin(k*pi*x) - 1"

[boundary]
default = "clamped"
ymax = { type = "navier", u = 0, laplacian = 0 }
"""


def solved(content, **overrides):
    Path("p.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return solve(load_problem("p.toml", overrides)).u


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace("**", "^"),
        CLEAN.replace("1e-1", "1d-1"),
        CLEAN.replace("1e-1", ".1  # a comment"),
        CLEAN.replace("-1", "−1").replace("- 1", "− 1").replace("pi", "π"),
        CLEAN.replace("beta = 2", 'beta = "2"').replace("[8, 10]", '["8", "10"]').replace("1.5", '"1.5"'),
        CLEAN.replace("[8, 10]", '"8x10"').replace('"navier"', '"Simply Supported"'),
        CLEAN.replace('"clamped"', "“clamped”").replace('"navier"', "navier"),
    ],
    ids=range(14),
)
def test_problem_files_as_people_save_them(here, content):
    assert relative(solved(content), solved(CLEAN)) < 1e-13


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta", "betta", "did you mean 'beta'"),
        ("[boundary]", "[boundry]", "did you mean 'boundary'"),
        ("laplacian", "dudn", "navier face ymax"),
        ("ymax", "top", "unknown key"),
        ("beta = 2", "beta = 2\nBETA = 3", "given twice"),
        ("beta = 2", "beta = 2,5", "point, not a comma"),
        ("beta = 2", "beta = true", "finite number"),
        ("beta = 2", "beta = 2\ngrid = 3", r"belongs in \[domain\]"),
        ("beta = 2", "beta = { path = 'b.npy' }", "unknown key"),
        ("[0, 1.5]", "[0, 1,5]", "decimal points"),
        ("[0, 1.5]", "[1.5, 0]", "low to high"),
        ("[0, 1.5]", "[" * 5000 + "]" * 5000, "nested"),
        ("[equation]", "[plate]\nrigidity = 1\n[equation]", "not both"),
        ("# D", "format = 2\n# D", "format 2"),
        ("# D", "#" * 2**20, "larger than 1 MiB"),
        ("k = 1e-1", "x = 1", "cannot name a parameter"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_in_a_problem_file_are_named(here, old, new, message):
    with pytest.raises(InputError, match=message):
        solved(CLEAN.replace(old, new))


def test_a_legacy_code_page_outside_a_comment_is_refused(here):
    with pytest.raises(InputError, match=r"line 11.*not UTF-8"):
        solved(CLEAN.replace("x**2", "x²").encode("cp1252"))


def test_overrides(here):
    edited = CLEAN.replace("k = 1e-1", "k = 0.5").replace("beta = 2", "beta = 0") + 'xmin = "navier"\n'
    assert np.array_equal(
        solved(CLEAN, **{"K": "1/2", "Equation.beta": 0, "boundary.xmin.type": "navier"}), solved(edited)
    )
    with pytest.raises(InputError, match=r"did you mean equation\.alpha"):
        solved(CLEAN, alpha=1)


def test_a_plate_table_with_files_beside_it(here):
    folder = here / "project"
    folder.mkdir()
    np.savetxt(folder / "q.csv", np.full((33, 17), 250.0), delimiter=",")
    plate = "young = 2.1e11\npoisson = 0.25\nthickness = 0.01\nload = { file = 'q.csv', axes = 'yx' }\n"
    patch = "[[plate.patch_loads]]\nx = [0, 1]\npressure = 750\n"
    (folder / "p.toml").write_text(f"[domain]\nx = [0, 1]\ny = [0, 2]\ngrid = [16, 32]\n[plate]\n{plate}{patch}")
    rigidity = 2.1e5 / (12 * (1 - 0.25**2))
    assert solve(load_problem(folder / "p.toml")).at(0.5, 1) == pytest.approx(2.532956e-3 * 1000 / rigidity, rel=1e-4)
