"""Smooth functions of the eigenvalue a of δ², from their values at a few nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data.grid import Array

ACCURACY = 1e-12
"""Of |a|^power·g, against its largest value. A sum over the modes comes out some thirty times better."""
MOST_NODES = 200


class Interpolation(NamedTuple):
    """g(a) = matrix @ g(nodes), for the eigenvalues a of one axis."""

    nodes: Array
    matrix: Array


def chebyshev(a: Array, count: int, power: float) -> Interpolation:
    """Polynomial interpolation of |a|^power·g in log(−a), by the barycentric formula."""
    x, angles = np.log(-a), np.pi * (np.arange(count) + 0.5) / count
    knots = (x.max() + x.min() + (x.max() - x.min()) * np.cos(angles)) / 2
    gaps = x[:, None] - knots
    weights = (-1.0) ** np.arange(count) * np.sin(angles) / np.where(gaps == 0, 1e-100, gaps)
    return Interpolation(-np.exp(knots), weights / weights.sum(axis=1, keepdims=True) * np.exp(-power * gaps))


def interpolation(a: Array, exact_below: float, lines: Callable[[Array], Array], power: float) -> Interpolation | None:
    """The fewest nodes that reproduce the columns of `lines(a)`; None if that takes too many.

    The modes with −a up to `exact_below` are nodes themselves, and so are all modes if there are few.
    """
    smooth = -a > exact_below
    rest, low = a[smooth], np.flatnonzero(~smooth)
    values, weight = lines(rest), (-rest[:, None]) ** power
    allowed = ACCURACY * np.abs(weight * values).max(axis=0, initial=0)
    for count in range(12, min(len(rest), MOST_NODES - len(low)), 4):
        nodes, inner = chebyshev(rest, count, power)
        if (weight * np.abs(inner @ lines(nodes) - values) <= allowed).all():
            matrix = np.zeros((len(a), len(low) + count))
            matrix[low, np.arange(len(low))], matrix[smooth, len(low) :] = 1, inner
            return Interpolation(np.concatenate([a[low], nodes]), matrix)
    return Interpolation(a, np.eye(len(a))) if len(a) <= MOST_NODES else None
