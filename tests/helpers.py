"""Shapes, measures and process launches that many tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from biharm_mpi import Box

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


def command(*words, ranks=None, seconds=200):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    return ["timeout", "-k", "5", str(seconds), *launcher, sys.executable, *map(str, words)]


def python(*words, ranks=None, seconds=200, env=None, **keywords):
    # os.environ is passed on purpose: it lacks what MPI_Init put in this process's real environment.
    line = command(*words, ranks=ranks, seconds=seconds)
    return subprocess.run(line, capture_output=True, text=True, env=os.environ | (env or {}), **keywords)


def program(line, **keywords):
    return python("-m", "biharm_mpi", *line.split(), **keywords)


def read_json(path):
    return json.loads(Path(path).read_text())
