"""What a run in time costs: its transforms, a product with its Jacobian, and its memory.

    python benchmarks/time/costs.py equilibrium    # the transforms of PFHub's benchmark 1b to t = 1e6
    python benchmarks/time/costs.py schemes        # PETSc's schemes on the same problem to t = 100
    python benchmarks/time/costs.py product        # a product with the Jacobian on 256³, in floors
    python benchmarks/time/costs.py memory         # a whole run on 256³, in fields; it needs 4.4 GiB

A floor is the time of one forward and one backward sine transform by ducc0. A field is 8 bytes for each node.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from biharm_mpi import Box, PhaseField, Time, evolve, load_problem, solve
from biharm_mpi.compact.scheme.basis import bases_of
from biharm_mpi.parallel.layout import Layout
from biharm_mpi.parallel.memory import peak_bytes
from biharm_mpi.parallel.volume import Volume, VolumeTransform
from biharm_mpi.solver.choice import choose_evolution
from biharm_mpi.solver.start import initial_values

COMM = MPI.COMM_WORLD
ENERGY_AT_100 = 129.88
SCHEMES = [
    {},
    {"ts_rtol": 1e-5},
    {"ksp_type": "bcgs"},
    {"ts_type": "rosw"},
    {"ts_type": "arkimex"},
    {"ts_type": "cn", "ts_dt": 0.25},
    {"ts_type": "rk"},
]
REPEATS = 7


@dataclass
class Count:
    transforms: int = 0


@contextmanager
def counting() -> Iterator[Count]:
    """Count each transform of a whole volume, forward or backward."""
    count = Count()

    def counted(method: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            count.transforms += 1
            method(*arguments)

        return call

    forward = patch.object(Volume, "begin_forward", counted(Volume.begin_forward))
    backward = patch.object(Volume, "backward", counted(Volume.backward))
    with forward, backward:
        yield count


def say(line: str) -> None:
    if COMM.rank == 0:
        print(line, flush=True)


def timed(action: Callable[[], object]) -> float:
    COMM.Barrier()
    start = time.perf_counter()
    action()
    return COMM.allreduce(time.perf_counter() - start, op=MPI.MAX)


def mixture(size: int, end: float = 1.0, every: float | None = None) -> PhaseField:
    """Return the mixture of benchmark 1b in a cube, with the benchmark's spacing."""
    side = (0, size * 200 / 128)
    waves = "cos(0.105*x)*cos(0.11*y)*cos(0.3*z) + (cos(0.13*x)*cos(0.087*y))^2*cos(0.12*z)"
    start = Time(initial=f"0.5 + 0.03*({waves})", end=end, every=every)
    return PhaseField(Box(side, side, side), energy="5*(u - 0.3)^2*(0.7 - u)^2", kappa=2, mobility=5, time=start)


def equilibrium(_: int) -> None:
    with counting() as count:
        report = solve(load_problem("spinodal", {"time.end": 1e6}), fields=["u"]).report
    for moment in report["history"]:
        say(f"t = {moment['time']:<8g} energy {moment['energy']:.4f}")
    say(f"{report['steps']} steps, {count.transforms} transforms, {report['seconds']['solve']:.1f} s")


def schemes(_: int) -> None:
    say("| options | steps | transforms | seconds | error of the energy |\n|---|---|---|---|---|")
    problem = load_problem("spinodal", {"time.save": []})
    for options in SCHEMES:
        with counting() as count:
            report = solve(problem, fields=["u"], options=options).report
        words = " ".join(f"-{name} {value}" for name, value in options.items())
        error = abs(report["history"][-1]["energy"] / ENERGY_AT_100 - 1)
        say(f"| `{words}` | {report['steps']} | {count.transforms} | {report['seconds']['solve']:.2f} | {error:.3%} |")


def product(size: int) -> None:
    """Time products and floors in turn, on memory that is already in use."""
    problem = mixture(size)
    statement = problem.statement
    kind, settings = choose_evolution(problem)
    equation = kind(statement, statement.grid(size), settings)
    x = equation.start(0.0, initial_values(statement.time, equation.sample))
    out = np.empty_like(x)
    equation.rate(0.0, x, out)
    equation.linearise(1.0)

    layout = Layout(load_problem("clamped-cube").statement.grid(size), COMM)
    transform = VolumeTransform(layout, bases_of(layout.grid))
    volume = Volume(transform)
    volume.nodes[...] = np.random.default_rng(0).random(volume.nodes.shape[-1])

    floors, products = [], []
    for _ in range(REPEATS):
        floors.append(timed(lambda: (volume.forward(), volume.backward())))
        products.append(timed(lambda: equation.product(x, out)))
    say(f"a product: {median(products) / median(floors):.2f} floors, {median(products):.3f} s / {median(floors):.3f} s")
    for item in (equation, transform, layout):
        item.close()


def memory(size: int) -> None:
    """Write u at each saved time, and print the peak of the whole process, with Python and its libraries."""
    field = 8 * (size + 1) ** 3
    with tempfile.TemporaryDirectory(dir=".") as folder:
        path = COMM.bcast(f"{folder}/u.vtkhdf")
        for solution in evolve(mixture(size, end=12, every=3), size):
            solution.write(path)
            fields = COMM.allreduce(peak_bytes()) / field
            say(f"t = {solution.report['time']:<3g} {solution.report['steps']:4} steps, {fields:.2f} fields")


def main() -> None:
    tasks = {task.__name__: task for task in (equilibrium, schemes, product, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--size", type=int, default=256, help="the intervals along each axis of the cube")
    arguments = parser.parse_args()
    tasks[arguments.task](arguments.size)


if __name__ == "__main__":
    main()
