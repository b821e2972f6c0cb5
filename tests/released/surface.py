"""What programs can rely on, read off the package that is installed. `python surface.py` prints it as JSON."""

import contextlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import biharm_mpi
from biharm_mpi.cli.main import main

HERE = Path(__file__).parent
SECOND = HERE / "fe2f6b4"
RUNS = {
    "solve": f"solve {HERE}/equation.toml --probe 0.5,0.5,0.25",
    "solve plate": f"solve {HERE}/plate.toml --probe 1,0.5 --fields moments,stress,gradient,velocity,vorticity",
    "failed solve": "solve uniform-load --grid 8 --set boundary.default=symmetry",
    "converge": "converge clamped-cube --grids 8,16",
    "converge without exact": "converge uniform-load --grids 8,16",
    "modes": "modes uniform-load --grid 16 --count 2",
    "plan": "plan clamped-cube --grid 16",
    "solve on supports": "solve slab-on-columns --grid 14x8 --probe 4,4 --fields moments,stress,shear,principal",
    "solve with an outline": f"solve {SECOND}/bracket.toml --probe 2,1",
    "solve with a map": f"solve {SECOND}/flexure.toml --probe 500e3,7000e3",
    "extrapolate": "solve clamped-cube --grid 24 --extrapolate",
    "accuracy": "solve uniform-load --accuracy 1e-4",
    "converge with splines": "converge cantilever --grids 4,8 --degree 3",
    "modes with frequencies": f"modes {SECOND}/bracket.toml --count 2",
    "buckling": "modes cantilever --grid 8 --count 1 --buckling",
    "plan with splines": "plan cantilever --grid 16",
}
# Programs get these from a solve, and never construct them.
NOT_CONSTRUCTED = ("Solution",)
# The packages share these records, and the manual says that they are private.
INTERNAL = ("state", "statement")
WITH_METHODS = ("Result", "Solution", "Solver")


def _parameters(function):
    """Return [name, kind, default] for each parameter."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        rows.append([parameter.name, parameter.kind.name, default])
    return rows


def _public_objects():
    return {name: getattr(biharm_mpi, name) for name in biharm_mpi.__all__}


def signatures():
    """Return the parameters of each function, each class that a program constructs, and each public method."""
    found = {}
    for name, item in _public_objects().items():
        function = item.__init__ if inspect.isclass(item) else item
        if name not in NOT_CONSTRUCTED and inspect.isfunction(function):
            found[name] = _parameters(item)
        if name in WITH_METHODS:
            for key, method in inspect.getmembers(item, inspect.isfunction):
                if not key.startswith("_"):
                    found[f"{name}.{key}"] = _parameters(method)
    return found


def bases():
    """Return the public and built-in classes that each public class derives from."""
    classes = {name: item for name, item in _public_objects().items() if inspect.isclass(item)}
    return {
        name: [base.__name__ for base in item.__mro__ if base.__name__ in classes or base.__module__ == "builtins"]
        for name, item in classes.items()
    }


def _public_attributes(item):
    return [name for name in dir(item) if not name.startswith("_") and name not in INTERNAL]


def _kept_arguments(item):
    """Return the constructor's arguments that are attributes too. The other members of an input serve the solver."""
    return [name for name in inspect.signature(type(item)).parameters if hasattr(item, name)]


def attributes():
    """Return the attributes of an instance of each class."""
    plate = biharm_mpi.load_problem(HERE / "plate.toml")
    with biharm_mpi.Solver(plate) as solver:
        objects = [plate, biharm_mpi.Problem(plate.box), plate.box, solver, solver.solve()]
        objects += [biharm_mpi.load_result(HERE / "beam.vtkhdf"), biharm_mpi.ConvergenceError("")]
        found = {type(item).__name__: _public_attributes(item) for item in objects}
    inputs = [
        biharm_mpi.Circle((0, 0), 1),
        biharm_mpi.Clamped(),
        biharm_mpi.Ellipse((0, 0), (2, 1)),
        biharm_mpi.File("load.npy"),
        biharm_mpi.Free(),
        biharm_mpi.LineLoad((0, 0), (1, 1)),
        biharm_mpi.LineSupport((0, 0), (1, 1)),
        biharm_mpi.Navier(),
        biharm_mpi.PatchLoad(1),
        biharm_mpi.PointLoad((0, 0)),
        biharm_mpi.PointSupport((0, 0)),
        biharm_mpi.Polygon([(0, 0), (1, 0), (0, 1)]),
        biharm_mpi.Rectangle((0, 1), (0, 1)),
    ]
    return found | {type(item).__name__: _kept_arguments(item) for item in inputs}


def _run(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        main(line.split())
    return printed.getvalue()


def flags():
    commands = re.search(r"\{(.*?)\}", _run("--help"))[1].split(",")
    return {name: sorted(set(re.findall(r"--[a-z-]+", _run(f"{name} --help")))) for name in commands}


def cases():
    return [line.split()[0] for line in _run("cases").splitlines()]


def _keys(value, prefix=""):
    """Return the dotted paths of all keys in a JSON value."""
    keys = set()
    if isinstance(value, list):
        for item in value:
            keys |= _keys(item, prefix)
    elif isinstance(value, dict):
        for name, item in value.items():
            keys |= {prefix + name} | _keys(item, f"{prefix}{name}.")
    return keys


def report_keys():
    found = {}
    for name, line in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            _run(f"{line} --report {folder}/report.json")
            report = json.loads(Path(folder, "report.json").read_text())
        found[name] = sorted(_keys(report))
    return found


def _with_short_lists(text):
    """Put each innermost list of indented JSON on one line."""
    return re.sub(r"\[\s+([^\[\]]*?)\s+\]", lambda items: f"[{' '.join(items[1].split())}]", text)


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (signatures, bases, attributes, flags, cases, report_keys)}
    print(_with_short_lists(json.dumps({"names": biharm_mpi.__all__, **parts}, indent=1)))
