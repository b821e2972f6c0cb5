"""Time solves against the floor within one MPI job, and print the medians as JSON. speed.py starts it."""

import argparse
import json
import math
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, Plate, Problem, Solver, load_problem, solve
from biharm_mpi.compact.scheme.basis import bases_of
from biharm_mpi.data.grid import shape_of
from biharm_mpi.parallel.layout import Layout
from biharm_mpi.parallel.sampling import sampler_of
from biharm_mpi.parallel.volume import Volume, VolumeTransform

COMM = MPI.COMM_WORLD
CONSTANT = {"equation.alpha": 1, "equation.beta": 0, "k1": 25, "k2": 5, "k3": 25}
CASES: dict[str, Callable[[], Problem]] = {
    "cube": partial(load_problem, "clamped-cube"),
    "cube-gamma": partial(load_problem, "clamped-cube", {"equation.gamma": 500}),
    "cube-negative-gamma": partial(load_problem, "clamped-cube", {"equation.gamma": -500}),
    "one-face": partial(load_problem, "waves", CONSTANT),
    "square": partial(load_problem, "uniform-load", {"plate.load": "exp(x) * cos(3*y)"}),
    "peak": partial(load_problem, "peak"),
    "variable": partial(load_problem, "waves"),
    "variable-clamped": partial(load_problem, "waves", {"boundary.default": "clamped"}),
}


def timed(action: Callable[[], object]) -> float:
    COMM.Barrier()
    start = time.perf_counter()
    action()
    return COMM.allreduce(time.perf_counter() - start, op=MPI.MAX)


def warm_memory(problem: Problem, size: int) -> None:
    """Touch and free the memory that a solve will claim. A virtual machine may take seconds to supply it anew."""
    is_constant = problem.statement.alpha.constant is not None
    fields = 1.4 if is_constant else 10
    nodes = math.prod(problem.statement.grid(size).shape)
    np.full(int(fields * nodes / COMM.size), 1.0)


def floor(problem: Problem, size: int) -> float:
    """One forward and one backward transform by ducc0, on memory that is already in use."""
    grid = problem.statement.grid(size)
    layout = Layout(grid, COMM)
    transform = VolumeTransform(layout, bases_of(grid))
    transform.reserve()
    volume = Volume(transform)
    volume.nodes[...] = np.random.default_rng(0).random(volume.nodes.shape[-1])
    seconds = timed(lambda: (volume.forward(), volume.backward()))
    transform.close()
    layout.close()
    return seconds


def memory_pass(problem: Problem, size: int) -> float:
    """Reading and writing each value once, which no solve can avoid."""
    values = np.full(shape_of(sampler_of(problem.statement.grid(size), COMM, None).own), 1.0)
    return timed(lambda: np.negative(values, out=values))


def further_solves(size: int) -> dict[str, float]:
    """Of a clamped square for an array, from the call to the solution with its report, and of the floor."""
    square = Box(x=(0, 1), y=(0, 1))
    problem = Problem(square, boundary="clamped")
    plate = Plate(square, rigidity=1, boundary="clamped")
    x = np.linspace(0, 1, size + 1)
    values = np.outer(np.exp(x), np.cos(3 * x))
    work = values.copy()
    bases = bases_of(problem.statement.grid(size))

    def round_trip() -> None:
        for axis, basis in enumerate(bases):
            basis.forward(work, axis)
        for axis, basis in enumerate(bases):
            basis.backward(work, axis)

    with Solver(problem, size) as general, Solver(plate, size) as of_plate:
        actions = {
            "floor": round_trip,
            "problem": lambda: general.solve(f=values, fields=["u"]),
            "plate": lambda: of_plate.solve(load=values, fields=["u"]),
        }
        # Each is timed several times in a row, as a program that solves many loads would run it.
        runs = [{name: [timed(action) for _ in range(10)] for name, action in actions.items()} for _ in range(5)]
    return {name: median(seconds for run in runs for seconds in run[name]) for name in actions}


def sampling_seconds(problem: Problem, size: int) -> float:
    """Of the load alone, into memory that is already in use."""
    sample = sampler_of(problem.statement.grid(size), COMM, None)
    values = np.full(shape_of(sample.own), 0.0)
    return timed(lambda: sample(problem.statement.f, sample.own, values))


def solve_seconds(problem: Problem, size: int, how: str) -> float:
    if how == "pass":
        return memory_pass(problem, size)
    if how == "sample":
        return sampling_seconds(problem, size)
    if how in ("whole", "extrapolate"):
        return timed(lambda: solve(problem, size, fields=["u"], extrapolate=how == "extrapolate"))
    if how != "serial":
        return solve(problem, size, fields=["u"], method=how or "fast").report["seconds"]["solve"]
    seconds = solve(problem, size, fields=["u"], comm=MPI.COMM_SELF).report["seconds"]["solve"] if COMM.rank == 0 else 0
    done = COMM.Ibarrier()
    while not done.Test():  # a rank that waited in MPI would keep its core busy
        time.sleep(0.05)
    return seconds


def stock_round_trip(size: int, repeats: int) -> float:
    from mpi4py_fft import PFFT, fftw, newDistArray

    sine = partial(fftw.dstn, type=1), partial(fftw.idstn, type=1)
    fft = PFFT(COMM, (size - 1,) * 3, dtype=float, transforms={(axis,): sine for axis in range(3)})
    values = newDistArray(fft, False)
    values[...] = np.random.default_rng(0).random(values.shape[-1])
    seconds = median(timed(lambda: fft.backward(fft.forward(values))) for _ in range(repeats))
    fft.destroy()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int)
    parser.add_argument(
        "cases",
        nargs="+",
        help=f"{', '.join(CASES)}; any with :reference, :serial, :sample, :pass, :whole or :extrapolate; "
        "stock; or further",
    )
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.cases == ["further"]:
        print(json.dumps(further_solves(arguments.size)))
        return
    problems = {name: CASES[name.split(":")[0]]() for name in arguments.cases if name != "stock"}
    first = next(iter(problems.values()))
    solve(first, 48 if first.box.ndim == 3 else 256)  # loads the compiled loops

    runs: dict[str, list[float]] = {name: [] for name in ("floor", *problems)}
    for _ in range(arguments.repeats):
        runs["floor"].append(floor(first, arguments.size))
        for name, problem in problems.items():
            warm_memory(problem, arguments.size)
            runs[name].append(solve_seconds(problem, arguments.size, name.partition(":")[2]))
    seconds = {name: median(times) for name, times in runs.items()}
    if "stock" in arguments.cases:
        seconds["stock"] = stock_round_trip(arguments.size, arguments.repeats)
    if COMM.rank == 0:
        print(json.dumps(seconds))


if __name__ == "__main__":
    main()
