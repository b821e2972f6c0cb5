"""Smooth functions of the eigenvalue a of δ², from their values at a few nodes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data.grid import Array

ACCURACY = 1e-12
"""The error allowed in |a|^power·g, against its largest value. A sum over the modes is some thirty times better."""
NODE_COUNTS = range(12, 200, 4)
"""The numbers of nodes that are tried. Smooth functions need some fifty."""


class Interpolation(NamedTuple):
    """g(a) = matrix @ g(nodes), for the eigenvalues a of one axis."""

    nodes: Array
    matrix: Array


def chebyshev(a: Array, count: int, power: float) -> Interpolation:
    """Return the polynomial interpolation of |a|^power·g in log(−a), by the barycentric formula."""
    x = np.log(-a)
    angles = np.pi * (np.arange(count) + 0.5) / count
    knots = (x.max() + x.min() + (x.max() - x.min()) * np.cos(angles)) / 2
    gaps = x[:, None] - knots
    weights = (-1.0) ** np.arange(count) * np.sin(angles) / np.where(gaps == 0, 1e-100, gaps)
    weights /= weights.sum(axis=1, keepdims=True)
    return Interpolation(-np.exp(knots), weights * np.exp(-power * gaps))


def interpolation(a: Array, exact_below: float, lines: Callable[[Array], Array], power: float) -> Interpolation | None:
    """Return the interpolation with the fewest nodes that reproduces the columns of `lines(a)`, if there is one.

    The modes with −a up to `exact_below` are nodes themselves, and so are all modes if there are few.
    """
    is_smooth = -a > exact_below
    smooth = a[is_smooth]
    exact = np.flatnonzero(~is_smooth)
    values = lines(smooth)
    weight = (-smooth[:, None]) ** power
    allowed = ACCURACY * np.abs(weight * values).max(axis=0, initial=0)
    for count in NODE_COUNTS:
        if count >= len(smooth) or len(exact) + count >= NODE_COUNTS.stop:
            break
        fit = chebyshev(smooth, count, power)
        error = weight * np.abs(fit.matrix @ lines(fit.nodes) - values)
        if (error <= allowed).all():
            return _with_exact_modes(a, is_smooth, fit)
    if len(a) <= NODE_COUNTS.stop:
        return Interpolation(a, np.eye(len(a)))
    return None


def rough_interpolation(a: Array, exact_modes: int, nodes_per_decade: float, power: float) -> Interpolation:
    """Return an interpolation with a given density of nodes, in which the lowest modes are nodes themselves."""
    is_smooth = -a > np.sort(-a)[exact_modes - 1]
    smooth = a[is_smooth]
    decades = np.log10(smooth.min() / smooth.max())
    return _with_exact_modes(a, is_smooth, chebyshev(smooth, math.ceil(nodes_per_decade * decades), power))


def _with_exact_modes(a: Array, is_smooth: np.ndarray, fit: Interpolation) -> Interpolation:
    """Extend an interpolation of the smooth modes to all, by making each of the others a node."""
    exact = np.flatnonzero(~is_smooth)
    matrix = np.zeros((len(a), len(exact) + len(fit.nodes)))
    matrix[exact, np.arange(len(exact))] = 1
    matrix[is_smooth, len(exact) :] = fit.matrix
    return Interpolation(np.concatenate([a[exact], fit.nodes]), matrix)
