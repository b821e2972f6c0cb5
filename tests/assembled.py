"""The scheme as one sparse system, from its formulas alone, and seeded problems to try it on.

Nothing here uses a transform, a symbol or any numerical code of the package.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
import scipy.sparse as sparse
import sympy
from scipy.sparse.linalg import spsolve

from biharm_mpi import Box, Clamped, Navier, Problem

XYZ = sympy.symbols("x y z")
REACH = {(2, "paper"): 3, (2, "high"): 4, (3, "paper"): 4, (3, "high"): 5}
REACH |= {(2, "extrapolation"): 6, (3, "extrapolation"): 7}


def closure_weights(levels, closure):
    """Of U₀ … U_K and of the inward derivatives, such that the formula is exact for as many powers as it has terms."""
    reach = REACH[levels, closure]
    powers = range(reach + levels)
    rows = [
        [k**p for k in range(reach + 1)] + [sympy.factorial(j) * int(j == p) for j in range(1, levels)] for p in powers
    ]
    weights = sympy.Matrix(rows).solve(sympy.Matrix([sympy.factorial(p) * int(p == 2 * levels - 2) for p in powers]))
    return np.array(weights[: reach + 1], float), np.array(weights[reach + 1 :], float)


@dataclass
class Case:
    """`g` is a smooth function that supplies all boundary data; it is not the solution."""

    bounds: list
    grid: tuple
    kinds: list
    levels: int
    closure: str
    alpha: sympy.Expr
    beta: sympy.Expr
    gamma: sympy.Expr
    f: sympy.Expr
    g: sympy.Expr

    @property
    def symbols(self):
        return XYZ[: len(self.grid)]

    def laplacian(self, expression, but=None):
        return sum((expression.diff(s).diff(s) for s in self.symbols if s != but), sympy.S.Zero)

    def problem(self):
        return Problem(**self.arguments())

    def arguments(self):
        """Return the arguments of `Problem`, with the expressions as text."""
        boundary, g = {}, self.g
        for s, kinds in zip(self.symbols, self.kinds, strict=True):
            for kind, end, sign in zip(kinds, ("min", "max"), (-1, 1), strict=True):
                if kind == "clamped":
                    kind = Clamped(*map(str, [g, sign * g.diff(s), g.diff(s).diff(s)][: self.levels]))
                elif kind == "navier":
                    kind = Navier(*map(str, [g, self.laplacian(g), self.laplacian(self.laplacian(g))][: self.levels]))
                boundary[f"{s}{end}"] = kind
        texts = {name: str(getattr(self, name)) for name in ("alpha", "beta", "gamma", "f")}
        equation = "biharmonic" if self.levels == 2 else "triharmonic"
        settings = {"equation": equation, "closure": self.closure, "grid": self.grid}
        return {"box": Box(*self.bounds), "boundary": boundary} | settings | texts


def draw(seed, extended=False, least=2):
    """A random problem. `extended` adds γ, symmetry faces and periodic axes."""
    random = np.random.default_rng([seed, extended])
    ndim, closure = 1 + seed % 3, str(random.choice(["high", "paper"]))
    levels = 3 if random.random() < 0.25 else 2
    bounds = [(low, low + round(random.uniform(0.6, 1.8), 2)) for low in random.uniform(-2, 2, ndim).round(2).tolist()]
    names = ["clamped", "clamped", "navier"] + ["symmetry"] * 2 * extended
    kinds = [
        ["periodic"] * 2 if extended and random.random() < 0.25 else random.choice(names, 2).tolist() for _ in bounds
    ]
    fixed = any(kind in ("clamped", "navier") for pair in kinds for kind in pair)
    levels = levels if fixed else 2
    smallest = [max(least, REACH[levels, closure] + 1 if "clamped" in pair else 2) for pair in kinds]
    grid = tuple(int(random.integers(n, n + (24, 12, 5)[ndim - 1])) for n in smallest)

    def smooth():
        """Between 0 and 1, and even about symmetry faces."""
        factors = []
        for s, (low, high), pair in zip(XYZ, bounds, kinds, strict=False):
            free = {"symmetry", "periodic"}.isdisjoint(pair)
            rate, phase = (random.uniform(1, 2), random.uniform(0, 3)) if free else (2 * np.pi / (high - low), 0)
            factors.append(0.6 + 0.4 * sympy.cos(rate * (s - low) + phase))
        return sympy.Mul(*factors)

    def coefficient(low, high, chance):
        size = sympy.Float(round(random.uniform(low, high), 3))
        return size * (0.3 + smooth()) if random.random() < chance else size

    alpha, beta, gamma = sympy.Float(1), sympy.S.Zero, sympy.S.Zero
    if levels == 2:
        chance = random.choice([0, 0.6])
        alpha, beta = coefficient(0.3, 3, chance), coefficient(-3, 25, chance) * int(random.random() < 0.75)
        if extended and (not fixed or random.random() < 0.7):
            gamma = coefficient(-40, 150, chance)
    return Case(bounds, grid, kinds, levels, closure, alpha, beta, gamma, 50 * smooth() - 9, smooth())


def _second_difference(n, h, kinds):
    matrix = sparse.diags([1, -2, 1], [-1, 0, 1], shape=(n + 1, n + 1), dtype=float).tolil()
    if kinds[0] == "periodic":
        matrix[0, n - 1] += 1
    if kinds[0] == "symmetry":
        matrix[0, 1] = 2
    if kinds[1] == "symmetry":
        matrix[n, n - 1] = 2
    return matrix / h**2


def solve_directly(case):
    """u and v at all nodes."""
    shape = tuple(n + 1 for n in case.grid)
    h = [(high - low) / n for (low, high), n in zip(case.bounds, case.grid, strict=True)]
    nodes = np.meshgrid(*(np.linspace(*ends, n) for ends, n in zip(case.bounds, shape, strict=True)), indexing="ij")
    index, axes, identity = np.indices(shape).reshape(len(shape), -1), range(len(shape)), sparse.identity(nodes[0].size)

    def at(expression):
        return np.broadcast_to(sympy.lambdify(case.symbols, expression)(*nodes), shape).ravel().astype(float)

    def along(axis, matrix):
        return reduce(sparse.kron, [matrix if a == axis else sparse.identity(n) for a, n in enumerate(shape)])

    def diagonal(values):
        return sparse.diags(np.asarray(values, float))

    d2 = [along(a, _second_difference(case.grid[a], h[a], case.kinds[a])) for a in axes]
    stiffness = sum(d2) + sum((h[i] ** 2 + h[j] ** 2) / 12 * d2[i] @ d2[j] for i, j in combinations(axes, 2))
    mass = identity + sum(h[a] ** 2 / 12 * d2[a] for a in axes)

    on = {(a, side): index[a] == side * case.grid[a] for a in axes for side in (0, 1)}
    count = sum((mask for (a, s), mask in on.items() if case.kinds[a][s] in ("clamped", "navier")), 0 * index[0])
    copies, copy_rows = np.zeros(len(count), bool), 0 * identity
    for a in axes:
        if case.kinds[a][0] == "periodic":
            rows = on[a, 1] & ~copies
            first = along(a, sparse.coo_matrix(([1.0], ([case.grid[a]], [0])), shape=(shape[a],) * 2))
            copy_rows, copies = copy_rows + diagonal(rows) @ (identity - first), copies | rows
    inside, boundary = diagonal((count == 0) & ~copies), (count > 0) & ~copies

    # Unknown 0 is u, unknown 1 is v, and unknown 2, if any, is the bilaplacian.
    top, alpha, powers = case.levels - 1, at(case.alpha), [case.g]
    blocks = [[0 * identity for _ in range(case.levels)] for _ in range(case.levels)]
    right = []
    for level in range(case.levels):
        blocks[level][level] = inside @ stiffness + diagonal(boundary) + copy_rows
        right.append(boundary * at(powers[-1]) * (alpha if level == top else 1))
        powers.append(case.laplacian(powers[-1]))
        if level < top:
            blocks[level][level + 1] = -inside @ mass @ diagonal(1 / alpha)
    blocks[top][top] -= inside @ mass @ diagonal(at(case.beta) / alpha)
    blocks[top][0] += inside @ mass @ diagonal(at(case.gamma))
    right[top] += (-1) ** top * (inside @ mass @ at(case.f))

    node_weights, slope_weights = closure_weights(case.levels, case.closure)
    for (a, side), mask in on.items():
        if case.kinds[a][side] == "clamped":
            rows, s, inward = mask & (count == 1) & ~copies, case.symbols[a], 1 - 2 * side
            one_sided = sum(w * sparse.eye(shape[a], k=inward * k) for k, w in enumerate(node_weights))
            blocks[top][0] -= diagonal(rows * alpha) @ along(a, one_sided) / h[a] ** (2 * top)
            known = sum(w * (inward * h[a]) ** j * case.g.diff(s, j) for j, w in enumerate(slope_weights, 1))
            tangential = case.laplacian(case.g, but=s)
            if top == 2:
                tangential = case.laplacian(2 * case.g.diff(s, 2) + tangential, but=s)
            right[top][rows] = (alpha * at(known / h[a] ** (2 * top) + tangential))[rows]

    matrix, right = sparse.bmat(blocks, format="csr"), np.concatenate(right)
    scale = 1 / abs(matrix).max(axis=1).toarray().ravel()
    solution = spsolve((diagonal(scale) @ matrix).tocsc(), scale * right)
    return solution.reshape(case.levels, *shape)[:2]
