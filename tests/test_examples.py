"""The examples and the manual's code run as written, and give the right numbers."""

import re

import numpy as np
import pytest
from helpers import ROOT, python

from biharm_mpi import load_problem, load_result, solve


def printed(name, *words, ranks=None):
    run = python(ROOT / "examples" / name, *words, ranks=ranks)
    assert run.returncode == 0, run.stderr
    return run.stdout


def number(text, label):
    return float(re.search(rf"{label}: (\S+)", text)[1])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


STEEL_THICKNESS = 0.01
STEEL_RIGIDITY = 210e9 * STEEL_THICKNESS**3 / (12 * 0.91)


def endless_strip(k, y):
    """Return w, w' and w'' along y, for the steel plate's load in the mode sin(kx), as if the plate had no long edges.

    The Green's function of such a strip is (1 + k|s|) exp(−k|s|) / 4k³D.
    """

    def integrated_green(s):
        t = k * abs(s)
        decay = np.exp(-t)
        return np.array([np.sign(s) * (2 - (2 + t) * decay), k * (1 + t) * decay, -(k**3) * s * decay])

    def band(low, high):
        return integrated_green(y - low) - integrated_green(y - high)

    pressure = 2e3 * (1 - np.cos(2 * k)) / k
    wheel = 1.25e5 * (np.cos(1.2 * k) - np.cos(1.4 * k)) / k
    return (pressure * band(0, 1) + wheel * band(0.5, 0.7)) / (4 * k**4 * STEEL_RIGIDITY)


def edge_layers(k, y):
    """Return w, w' and w'' as rows, for exp(−ks) and ks exp(−ks) at the distance s from each long edge."""
    columns = []
    for s, rate in [(y, -k), (1 - y, k)]:
        decay = np.exp(-k * s)
        columns.append(decay * np.array([1, rate, k * k]))
        columns.append(decay * np.array([k * s, rate * (k * s - 1), k * k * (k * s - 2)]))
    return np.transpose(columns)


def levy_series(x, y):
    """Return the steel plate's deflection and stress_y: sines along x, and for each sine a clamped strip along y."""
    total = np.zeros(3)
    for k in np.pi / 2 * np.arange(1, 200):
        # The layers cancel w and w' on both long edges.
        layers_at_edges = np.vstack([edge_layers(k, edge)[:2] for edge in (0, 1)])
        strip_at_edges = np.concatenate([endless_strip(k, edge)[:2] for edge in (0, 1)])
        weights = np.linalg.solve(layers_at_edges, -strip_at_edges)
        total += (endless_strip(k, y) + edge_layers(k, y) @ weights) * np.sin(k * x)
    deflection, _, curvature = total
    return deflection, -6 * STEEL_RIGIDITY * curvature / STEEL_THICKNESS**2


def test_built_in_plates():
    assert solve("cantilever").at(1, 0.5) == pytest.approx(0.12907463, rel=1e-6)
    assert solve("plate-with-a-hole").at(0.75, 0.5) == pytest.approx(0.003234169936, rel=1e-7)


def test_steel_plate(here):
    text = printed("steel_plate.py")
    _, weld_stress = levy_series(1.3, 1.0)
    deflection_near_peak, _ = levy_series(1.28, 0.55)
    assert number(text, "stress at the weld") == pytest.approx(weld_stress / 1e6, rel=2e-4)
    assert 1 <= number(text, "largest deflection") / (1e3 * deflection_near_peak) < 1.01
    assert (here / "steel_plate.png").exists()


def test_cavity(here):
    text = printed("cavity.py")
    assert number(text, "main vortex") == pytest.approx(0.100076276, abs=5e-7)
    assert number(text, "corner eddy") == pytest.approx(2.227e-6, rel=2e-3)


def test_flexure(here):
    text = printed("flexure.py")
    floating = 3000 * 917 / 3300
    assert number(text, "in the rift") == pytest.approx(
        floating * np.sqrt(1 - (650 / 750) ** 2 - (4 / 550) ** 2), rel=1e-5
    )
    assert number(text, "deepest point") == pytest.approx(floating, rel=0.06)
    assert 0 < number(text, "forebulge") < 0.043 * floating  # the forebulge of a line load is e^(−π)
    made = load_result("flexure.nc")["u"]
    loop = "import xarray; from biharm_mpi import Solver; thickness_of_ice = [xarray.open_dataset('maps.nc').ice]"
    run = python("-c", "\n".join([loop, *blocks("docs/flexure.md", "python"), "print(float(history[0].u.max()))"]))
    assert run.returncode == 0, run.stderr
    assert [float(run.stdout), load_result("flexure.nc")["u"].max()] == pytest.approx([made.max()] * 2, rel=1e-7)


def test_cantilever(here):
    assert number(printed("cantilever.py"), "moment on the wall") == pytest.approx(-600, rel=1e-6)


def test_slab_on_columns(here):
    text = printed("slab_on_columns.py")
    built_in = solve("slab-on-columns").report["reactions"]["supports"]
    forces = number(text, "corner column"), number(text, "middle column")
    assert 4 * forces[0] + 2 * forces[1] == pytest.approx(14 * 8 * (5 + 2.5 * 9.81 * 0.25), rel=1e-5)
    assert built_in[:2] == pytest.approx([1e3 * force for force in forces], rel=1e-5)


def test_floor_slab(here):
    text = printed("floor_slab.py")
    area = 16 * 6 + 7 * 6 - 2.5 * 3.5
    carried = number(text, "on the columns") + number(text, "on the walls")
    assert carried == pytest.approx(area * (3 + 2.5 * 9.81 * 0.25), rel=1e-5)


def test_chladni(here):
    expected = 13.468197 / 0.24**2 * np.sqrt(100e9 * 1e-6 / (12 * 0.91 * 8500)) / (2 * np.pi)
    assert number(printed("chladni.py"), "lowest frequency") == pytest.approx(expected, rel=1e-6)


def test_variable_3d(here):
    assert number(printed("variable_3d.py", ranks=2), "error") == pytest.approx(4.20e-7, rel=0.01)


def test_spinodal_3d(here):
    text = printed("spinodal_3d.py")
    energies = [float(value) for value in re.findall(r"energy at t = \d+: (\S+)", text)]
    variance = 0.1**2 / 3  # of the noise, whose mean k² is π² on cells of size 1
    assert energies[0] == pytest.approx(48**3 * (1 / 4 + (np.pi**2 - 1) * variance / 2), rel=1e-3)
    assert len(energies) == 5 and all(np.diff(energies) < 0)
    assert number(text, "drift of the mean") < 1e-15


def test_swift_hohenberg(here):
    printed("swift_hohenberg.py")
    u = load_result("swift_hohenberg.0008.vtkhdf")["u"]
    inner = np.s_[12:-12, 12:-12]  # a wavelength from the walls
    laplacian = np.diff(u, 2, axis=0)[:, 1:-1] + np.diff(u, 2, axis=1)[1:-1]
    wavenumber = np.sqrt(-np.sum(u[inner] * np.pad(laplacian, 1)[inner]) / np.sum(u[inner] ** 2)) / 0.5
    assert wavenumber == pytest.approx(1, rel=0.03)
    of_straight_stripes = np.sqrt(4 * 0.3 / 3)  # bends and defects lower the amplitude
    assert 0.9 < np.sqrt(2 * np.mean(u[inner] ** 2)) / of_straight_stripes < 1
    assert (here / "swift_hohenberg.gif").exists()


def test_time_stepping(here):
    assert number(printed("time_stepping.py", ranks=2), "decay rate") == pytest.approx(1294.934, rel=1e-4)


def test_glass_pane(here):
    """The values are those of an independent Ritz solution in Legendre polynomials."""
    text = printed("glass_pane.py")
    assert number(text, "large deflection, centre in mm") == pytest.approx(15.77, abs=0.01)
    assert number(text, "large deflection, largest stress in MPa") == pytest.approx(27.68, abs=0.06)
    assert (here / "glass_pane.png").exists()


def test_solver_sweep(here):
    text = printed("solver_sweep.py", "32")
    assert 0 < number(text, "largest relative difference") < 1e-8
    assert "not converged" not in text


def test_scaling_study(here):
    rows = [line.split("|") for line in printed("scaling_study.py", "--grid", "16").splitlines()[2:]]
    assert [float(row[-2]) for row in rows] == pytest.approx(
        [solve(load_problem("clamped-cube"), 16).report["max_abs_u"]] * 2
    )


def test_paper(here):
    text = printed("paper.py", ranks=2)
    deviations = [float(value) for value in re.findall(r"([+-][\d.]+)%", text)]
    assert len(deviations) == 16 and max(map(abs, deviations)) < 1
    assert text.count("0.1000761035") == 2
    assert len(list((here / "output" / "paper").glob("*.png"))) == 8


def test_the_readme_example(here):
    run = python("-c", blocks("README.md", "python")[0])
    assert float(run.stdout.split()[0]) == pytest.approx(2.532956e-3 * 1e4 / STEEL_RIGIDITY, rel=1e-6)


def test_the_code_of_the_api_page(here):
    run = python("-W", "error::UserWarning", "-c", "\n".join(blocks("docs/python-api.md", "python")))
    assert run.returncode == 0, run.stderr
    assert float(run.stdout.split()[0]) == pytest.approx(1.265319087e-3, rel=1e-8)


def test_the_problem_files_of_the_manual(here):
    texts = [text for page in ("problem-files", "plates", "shapes") for text in blocks(f"docs/{page}.md", "toml")]
    texts = [text for text in texts if "[equation]" in text or "[plate]" in text]  # The others are fragments.
    for text in texts:
        (here / "p.toml").write_text(text)
        assert solve(load_problem("p.toml")).report["max_abs_u"] > 0
    assert len(texts) == 3
