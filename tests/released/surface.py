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
RUNS = {
    "solve": f"solve {HERE}/equation.toml --probe 0.5,0.5,0.25",
    "solve plate": f"solve {HERE}/plate.toml --probe 1,0.5 --fields moments,stress,gradient,velocity,vorticity",
    "failed solve": "solve uniform-load --grid 8 --set boundary.default=symmetry",
    "converge": "converge clamped-cube --grids 8,16",
    "converge without exact": "converge uniform-load --grids 8,16",
    "modes": "modes uniform-load --grid 16 --count 2",
    "plan": "plan clamped-cube --grid 16",
}


def _parameters(function):
    return [
        [item.name, item.kind.name, "required" if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Of each function, each class that a program constructs, and each public method."""
    found = {}
    for name in biharm_mpi.__all__:
        item = getattr(biharm_mpi, name)
        if name != "Solution" and inspect.isfunction(item.__init__ if inspect.isclass(item) else item):
            found[name] = _parameters(item)
        if name in ("Solver", "Solution"):
            methods = inspect.getmembers(item, inspect.isfunction)
            found |= {f"{name}.{key}": _parameters(method) for key, method in methods if key[0] != "_"}
    return found


def bases():
    classes = {name: item for name in biharm_mpi.__all__ if inspect.isclass(item := getattr(biharm_mpi, name))}
    return {
        name: [base.__name__ for base in item.__mro__ if base.__name__ in classes or base.__module__ == "builtins"]
        for name, item in classes.items()
    }


def attributes():
    plate = biharm_mpi.load_problem(HERE / "plate.toml")
    with biharm_mpi.Solver(plate) as solver:
        objects = [plate, biharm_mpi.Problem(plate.box), plate.box, solver, solver.solve()]
        objects += [biharm_mpi.load_result(HERE / "beam.vtkhdf"), biharm_mpi.ConvergenceError("")]
        return {type(item).__name__: [name for name in dir(item) if name[0] != "_"] for item in objects}


def _run(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        main(line.split())
    return printed.getvalue()


def flags():
    commands = re.search(r"\{(.*?)\}", _run("--help"))[1].split(",")
    return {name: sorted(set(re.findall(r"--[a-z-]+", _run(f"{name} --help")))) for name in commands}


def cases():
    return [line.split()[0] for line in _run("cases").splitlines()]


def _keys(value, path=""):
    if isinstance(value, list):
        return sorted({key for item in value for key in _keys(item, path)})
    if isinstance(value, dict):
        return sorted(key for name, item in value.items() for key in [path + name, *_keys(item, f"{path}{name}.")])
    return []


def report_keys():
    found = {}
    for name, line in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            _run(f"{line} --report {folder}/report.json")
            found[name] = _keys(json.loads(Path(folder, "report.json").read_text()))
    return found


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (signatures, bases, attributes, flags, cases, report_keys)}
    text = json.dumps({"names": biharm_mpi.__all__, **parts}, indent=1)
    print(re.sub(r"\[\s+([^\[\]]*?)\s+\]", lambda items: f"[{' '.join(items[1].split())}]", text))
