"""PFHub's benchmark 1a: spinodal decomposition in a periodic square. Every solver takes its data from here."""

import numpy as np

SIDE = 200
KAPPA = 2
MOBILITY = 5
TIMES = (20, 100, 200, 500, 1000)  # at which the free energy is compared


def bulk_energy(u):
    return 5 * (u - 0.3) ** 2 * (0.7 - u) ** 2


def initial(x, y):
    ripples = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (ripples + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))


def initial_at_nodes(intervals):
    """Return the start at the nodes of a periodic grid. It jumps across the faces, so their nodes take the mean."""
    nodes = np.linspace(0, SIDE, intervals + 1)
    u = initial(nodes[:, None], nodes)
    u[0] = (u[0] + u[-1]) / 2
    u[:, 0] = (u[:, 0] + u[:, -1]) / 2
    return u[:-1, :-1]


def free_energy(u):
    """Return the free energy of the trigonometric interpolant of values on a periodic grid."""
    count = len(u)
    k = 2 * np.pi * np.fft.fftfreq(count, SIDE / count)
    power = np.abs(np.fft.fft2(u) / count**2) ** 2
    mean_square_gradient = np.sum((k[:, None] ** 2 + k**2) * power)
    return float(SIDE**2 * (bulk_energy(u).mean() + KAPPA / 2 * mean_square_gradient))
