"""Shapes, measures and process launches that many tests share."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from biharm_mpi import Box, Plate

ROOT = Path(__file__).parents[1]
LINE, SQUARE, CUBE = Box((0, 1)), Box((0, 1), (0, 1)), Box((0, 1), (0, 1), (0, 1))
BOXES = {1: LINE, 2: SQUARE, 3: CUBE}
COARSE = "ignore::biharm_mpi.AccuracyWarning"


def relative(found, expected):
    assert np.shape(found) == np.shape(expected)
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()


def order(errors):
    """Of the last halving of h."""
    return np.log2(errors[-2] / errors[-1])


def command(*words, ranks=None, seconds=200, logs=None):
    """With `logs`, a folder, each rank's output goes to files of its own there."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    apart = 'rank=$(printf %03d "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"); exec "$@" >"$0/$rank.out" 2>"$0/$rank.err"'
    redirect = ["sh", "-c", apart, logs] if ranks and logs else []
    return ["timeout", "-k", "5", str(seconds), *launcher, *redirect, sys.executable, *map(str, words)]


def python(*words, ranks=None, seconds=200, env=None, **keywords):
    """The ranks' outputs come one after the other, and never interleaved."""
    with tempfile.TemporaryDirectory() as logs:
        line = command(*words, ranks=ranks, seconds=seconds, logs=logs)
        # os.environ is passed on purpose: it lacks what MPI_Init put in this process's real environment.
        run = subprocess.run(line, capture_output=True, text=True, env=os.environ | (env or {}), **keywords)
        out, err = ("".join(path.read_text() for path in sorted(Path(logs).glob(end))) for end in ("*.out", "*.err"))
    run.stdout, run.stderr = out + run.stdout, err + run.stderr
    return run


def program(line, **keywords):
    return python("-m", "biharm_mpi", *line.split(), **keywords)


def read_json(path):
    return json.loads(Path(path).read_text())


def plate(box=None, **keywords):
    """Of unit rigidity, under a unit load."""
    return Plate(box, **{"rigidity": 1, "load": 1} | keywords)
