"""Large plates: multigrid's steps, maps at continental size, many holes, and gFlex. Each run is a process of its own.

    python benchmarks/plates/large.py multigrid | map | holes | gflex

`gflex` needs gFlex 2. Memory is the peak over all ranks, and "predicted" is the guard's figure plus the libraries.
"""

import json
import os
import subprocess
import sys
import time
import warnings

import numpy as np

ROCK = {"young": 65e9, "poisson": 0.25, "foundation": 3300 * 9.8}
CENTRE = 270.00594  # m, of the smooth flexure


def smooth_maps(n):
    x = np.linspace(0, 2e6, n + 1)
    thickness = 25e3 + 15e3 * np.outer(np.sin(np.pi * x / 1e6), np.cos(np.pi * x / 1e6))
    return x, thickness, 1e7 * np.outer(*[np.exp(-((x - 1e6) ** 2) / 2e10)] * 2)


def stepped_maps(n):
    """Provinces from 9 to 75 km thick with ragged borders, under ice. A pixel is 2 km wide on 2048²."""
    x, random = np.linspace(0, 4096e3, n + 1), np.random.default_rng(1)
    waves = zip(random.uniform(-1, 1, (24, 2)) * 2 * np.pi / 7e5, random.uniform(0, 7, 24), strict=True)
    field = sum(np.outer(np.exp(1j * (a * x + phase)), np.exp(1j * b * x)).real for (a, b), phase in waves)
    thickness = np.array([9e3, 20e3, 35e3, 55e3, 75e3])[np.digitize(field, [-3, -1, 1, 3])]
    return x, thickness, 3e7 * np.sqrt(np.maximum(1 - ((x[:, None] - 2e6) ** 2 + (x - 1.8e6) ** 2) / 2e12, 0))


def stated(case, n):
    import xarray

    from biharm_mpi import Box, Circle, Plate

    if case == "holes":
        centres = (
            np.mgrid[:10, :10].reshape(2, -1).T + 0.5 + np.random.default_rng(0).uniform(-0.2, 0.2, (100, 2))
        ) / 10
        return Plate(Box((0, 1), (0, 1)), rigidity=1, load=1, holes=[Circle(centre, 0.025) for centre in centres])
    if case in ("smooth", "stepped"):
        steps = "10e3 + 20e3*(x > 7e5)*(y < 1.2e6) + 45e3*(y > 1.5e6)"
        thickness = steps if case == "stepped" else "25e3 + 15e3*sin(pi*x/1e6)*cos(pi*y/1e6)"
        load = "1e7*exp(-((x - 1e6)^2 + (y - 1e6)^2)/2e10)"
        return Plate(Box((0, 2e6), (0, 2e6)), thickness=thickness, load=load, boundary="free", **ROCK)
    x, *values = stepped_maps(n) if case == "map" else smooth_maps(n)
    thickness, load = (xarray.DataArray(item, {"x": x, "y": x}, ("x", "y")) for item in values)
    return Plate(thickness=thickness, load=load, boundary="free" if case == "map" else "clamped", **ROCK)


def by_biharm_mpi(case, n, settings):
    from biharm_mpi import solve
    from biharm_mpi.parallel.memory import peak_bytes
    from biharm_mpi.solver.choice import choose_method

    solve(stated(case if case != "holes" else "smooth", 16), 16)
    plate = stated(case, n)
    kind, chosen = choose_method(plate, **settings)
    predicted = chosen.comm.allreduce(peak_bytes() + kind.memory(plate.statement, plate.statement.grid(n), chosen))
    start = time.perf_counter()
    solution = solve(plate, n, fields=["u"], **settings)
    found = {"wall": time.perf_counter() - start, "predicted": predicted, **solution.report}
    found["error"] = abs(solution.at(1e6, 1e6) / CENTRE - 1) if case == "flexure" else None
    return found if chosen.comm.rank == 0 else None


def by_gflex(n):
    import resource

    from gflex import F2D

    (x, thickness, load), model = smooth_maps(n), F2D()
    start = time.perf_counter()
    settings = {"quiet": True, "method": "fd", "solver": "direct", "g": 9.8, "E": 65e9, "nu": 0.25, "rho_m": 3300.0}
    settings |= {"rho_fill": 0.0, "T_e": thickness.T, "qs": load.T, "dx": x[1], "dy": x[1]}
    for key, value in (settings | {f"bc_{side}": "clamped" for side in ("west", "east", "north", "south")}).items():
        setattr(model, key, value)
    model.initialize()
    model.run()
    memory = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "wall": time.perf_counter() - start,
        "peak_memory_bytes": memory,
        "error": abs(-model.w[n // 2, n // 2] / CENTRE - 1),
    }


def run(case, n, ranks=1, **settings):
    words = [sys.executable, __file__, "--worker", json.dumps([case, n, settings])]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    output = subprocess.check_output(["mpiexec", "-n", str(ranks), *words], env=os.environ | threads)
    return json.loads(output.splitlines()[-1])


def cost(found):
    memory = f"{found['peak_memory_bytes'] / 2**30:.2f} GiB"
    predicted = f" (predicted {found['predicted'] / 2**30:.2f})" if "predicted" in found else ""
    return f"{found['wall']:.1f} s | {memory}{predicted}"


def multigrid():
    for case in ("smooth", "stepped"):
        for degree in (2, 3):
            runs = [run(case, n, 2, degree=degree, options={"pc_type": "mg"}) for n in (128, 256, 512, 1024)]
            print(f"| {case} | {degree} | {', '.join(str(found['iterations']) for found in runs)} | {cost(runs[-1])} |")


def continental_map():
    for n in (512, 2048):
        found = run("map", n, 2)
        print(f"| {n}² | {found['iterations']} steps | {cost(found)} | {1e6 * found['wall'] / n**2:.1f} µs a node |")


def holes():
    for n in (256, 512):
        found = run("holes", n, 2)
        geometry = found["seconds"]["setup"] + found["seconds"]["sample"]
        print(f"| {n}² | {found['unknowns']:,} unknowns | set-up {geometry:.2f} s | {cost(found)} |")


def gflex():
    for name, case in (("biharm_mpi", "flexure"), ("gFlex", "gflex")):
        found = run(case, 800)
        print(f"| {name} | {cost(found)} | {found['error']:.1e} |")


if __name__ == "__main__":
    tables = {"multigrid": multigrid, "map": continental_map, "holes": holes, "gflex": gflex}
    if sys.argv[1:2] == ["--worker"]:
        warnings.simplefilter("ignore")
        case, n, settings = json.loads(sys.argv[2])
        if result := by_gflex(n) if case == "gflex" else by_biharm_mpi(case, n, settings):
            print(json.dumps(result))
    elif not sys.argv[1:] or not set(sys.argv[1:]) <= tables.keys():
        sys.exit(__doc__)
    else:
        for name in sys.argv[1:]:
            tables[name]()
