"""No PETSc option switches a check off: a run ends with the right answer, a warning or a refusal."""

import random
import warnings
from collections import Counter

import numpy as np
import pytest
from helpers import SQUARE, relative
from petsc4py import PETSc

from biharm_mpi import Box, Circle, ConvergenceError, InputError, Plate, PointSupport, Problem, modes, solve
from biharm_mpi.errors import ShortOfMemory, SingularError
from biharm_mpi.krylov import tensor

METHODS = ["cg", "pipecg", "stcg", "fcg", "cr", "minres", "symmlq", "gmres", "fgmres", "lgmres", "pgmres", "gcr"]
METHODS += ["bcgs", "fbcgs", "bcgsl", "cgs", "tfqmr", "bicg", "richardson", "chebyshev", *["preonly"] * 3]
PRECONDITIONERS = ["none", "jacobi", "sor", "ilu", "icc", "lu", "cholesky", "mg", "asm", "bjacobi", "gamg"]
STOPPING_RULES = [
    *({"ksp_rtol": tolerance} for tolerance in (0.5, 1e-2, 1e-3, 1e-4, 1e-6)),
    *({"ksp_atol": tolerance} for tolerance in (1e3, 1e-3, 1e-6)),
    {},
    {"ksp_rtol": 0, "ksp_atol": 1e-10},
    {"ksp_max_it": 0},
    {"ksp_max_it": 1},
    {"ksp_max_it": 3, "ksp_norm_type": "none"},
    {"ksp_max_it": 2, "ksp_convergence_test": "skip"},
    {"ksp_max_it": 4, "ksp_converged_maxits": None},
    {"ksp_norm_type": "unpreconditioned"},
]
VISIBLE_ERROR = 1e-3

CANTILEVER = {"default": "free", "xmin": "clamped"}
ONE_FREE_EDGE = {"default": "navier", "xmax": "free"}
CUBIC = {"method": "spline", "degree": 3}
STEEL = Plate(Box((0, 0.1), (0, 0.1)), young=210e9, thickness=0.002, load=10, boundary=CANTILEVER, grid=8)
EXTREME_CONTRAST = Problem(SQUARE, f=-1, alpha="exp(17*x*y)", beta=2, grid=16)
BUCKLED = Plate(SQUARE, rigidity=1, load=1, tension=-30, boundary=ONE_FREE_EDGE, grid=8)

# For each method a problem, further arguments of `solve`, and the prefixes of the solvers that it runs.
JOBS = {
    "fast": (Problem(SQUARE, f=-1, grid=16), {}, [""]),
    "fast, indefinite": (Problem(SQUARE, f=-1, gamma=-1290, grid=16), {}, [""]),
    "reference": (Problem(SQUARE, f=-1, beta="9 + x", grid=8), {"method": "reference"}, ["", "helmholtz_"]),
    "loop on the faces": (Problem(SQUARE, f=-1, alpha="exp(6*x*y)", grid=16), {}, ["", "schur_"]),
    "loop in the volume": (Problem(SQUARE, f=-1, alpha="1 + x*y", beta="9 + x", grid=12), {}, ["", "schur_"]),
    "assembled": (EXTREME_CONTRAST, {}, [""]),
    "splines": (STEEL, CUBIC, [""]),
    "splines, driven by the edges": (Problem(SQUARE, alpha=1e-14, exact="1 + x^2 - y^2 + x*y", grid=8), CUBIC, [""]),
    "splines, indefinite": (Problem(SQUARE, f=-1, gamma=-1290, grid=8), CUBIC, [""]),
    "splines on a post": (
        Plate(SQUARE, rigidity=1, load=1, boundary=CANTILEVER, supports=[PointSupport((0.8, 0.4))], grid=8),
        CUBIC,
        [""],
    ),
    "splines on a disk": (Plate(outline=Circle((0, 0), 1, "clamped"), rigidity=1, load=1, grid=8), {}, [""]),
}
VIBRATING = {
    "compact": (Problem(SQUARE, grid=12), {}),
    "splines": (Plate(SQUARE, rigidity=1, boundary=ONE_FREE_EDGE, grid=10), CUBIC),
}


def random_options(seed, count, prefixes=("",)):
    generator = random.Random(seed)
    for _ in range(count):
        options = {"ksp_max_it": 40} | generator.choice(STOPPING_RULES)
        if generator.random() < 0.5:
            options["ksp_type"] = generator.choice(METHODS)
        if generator.random() < 0.5:
            options["pc_type"] = generator.choice(PRECONDITIONERS)
        prefix = generator.choice(prefixes)
        yield {prefix + name: value for name, value in options.items()}


def quietly(function, *arguments, **keywords):
    """The report has the warnings too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **keywords)


def verdicts(run, all_options):
    """Count how the runs end, and fail on a wrong answer in silence. `run` returns its numbers and its report."""
    expected, _ = run({})
    counts = Counter()
    for options in all_options:
        try:
            found, report = run(options)
        except (InputError, ConvergenceError):
            counts["refused"] += 1
            continue
        if "loose-tolerance" in report["warning_kinds"]:
            counts["warned"] += 1
        else:
            assert relative(found, expected) < VISIBLE_ERROR, options
            counts["right"] += 1
    return counts


@pytest.mark.parametrize("name", JOBS)
def test_a_solve_is_right_or_warned_of_or_refused(name):
    problem, keywords, prefixes = JOBS[name]

    def run(options):
        solution = quietly(solve, problem, fields=["u"], options=options, **keywords)
        return np.nan_to_num(solution.u), solution.report

    assert verdicts(run, [{"ksp_type": "fgmres"}]) == {"right": 1}
    assert verdicts(run, random_options(name, 14, prefixes))["right"] > 0


@pytest.mark.parametrize("name", VIBRATING)
def test_modes_are_right_or_warned_of_or_refused(name):
    problem, keywords = VIBRATING[name]

    def run(options):
        report = quietly(modes, problem, count=3, options=options, **keywords)[0].report
        return np.array(report["eigenvalues"]), report

    chosen = [
        {"ksp_atol": 1e3},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "richardson", "pc_type": "sor", "ksp_norm_type": "none", "ksp_max_it": 2},
        {"eps_tol": 0.5},
        {"eps_nev": 1},
        {"eps_max_it": 1, "eps_ncv": 5},
        {"eps_smallest_magnitude": None},
        {"st_type": "sinvert", "st_ksp_type": "gmres", "st_pc_type": "none"},
        {"rg_type": "interval", "rg_interval_endpoints": "0,0.2,-1,1"},
    ]
    assert verdicts(run, [*chosen, *random_options(name, 6)])["right"] >= 2


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres"},
        {"ksp_type": "minres"},
        {"ksp_type": "pipecg"},
        {"ksp_type": "stcg"},
        {"ksp_type": "preonly"},
        {"ksp_atol": 1e3},
        {"ksp_max_it": 1, "ksp_convergence_test": "skip"},
    ],
    ids=str,
)
def test_a_buckled_plate_is_refused_by_the_splines(options):
    with pytest.raises(InputError, match="has buckled"):
        solve(BUCKLED, options=options, **CUBIC)


def test_global_options_do_not_reach_the_check_of_buckling():
    PETSc.Options()["ksp_type"] = "gmres"
    try:
        with pytest.raises(InputError, match="has buckled"):
            solve(BUCKLED, **CUBIC)
    finally:
        del PETSc.Options()["ksp_type"]


@pytest.mark.parametrize(("tension", "has_buckled"), [(-45, False), (-60, True)])
def test_an_absolute_tolerance_does_not_reach_the_compact_check_of_buckling(tension, has_buckled):
    """A clamped square buckles at 52.3, and a simply supported one at 19.7."""
    plate = Plate(SQUARE, rigidity=1, load=1e12, tension=tension, boundary="clamped", grid=16)
    report = quietly(solve, plate, options={"ksp_atol": 1e3}).report
    assert ("buckled" in report["warning_kinds"]) == has_buckled


@pytest.mark.parametrize("options", [{"ksp_atol": 1e3}, {"ksp_type": "preonly", "pc_type": "jacobi"}], ids=str)
def test_a_resonance_is_refused_by_the_splines(options):
    at_resonance = Problem(SQUARE, f=1, gamma=-4 * np.pi**4, boundary="navier", grid=12)
    with pytest.raises(SingularError):
        solve(at_resonance, method="spline", degree=5, options=options)


@pytest.mark.parametrize("options", [{"ksp_atol": 1e-3}, {"ksp_rtol": 0, "ksp_atol": 1e-10}], ids=str)
@pytest.mark.parametrize("problem", [STEEL, EXTREME_CONTRAST], ids=["splines", "assembled"])
def test_an_absolute_tolerance_does_not_end_the_corrections(problem, options):
    assert relative(quietly(solve, problem, options=options).u, quietly(solve, problem).u) < 1e-8


def test_the_estimate_of_the_error_counts_a_loose_solve():
    problem = Problem(SQUARE, exact="exp(x + y^2)", grid=32)
    solution = quietly(solve, problem, extrapolate=True, options={"ksp_atol": 1e-4})
    assert solution.report["error_u"] < solution.report["estimated_error"] * solution.report["max_abs_u"]


def test_chebyshev_may_multiply_while_it_is_set_up():
    plate = Plate(SQUARE, rigidity=1, load=1, boundary="navier", grid=16)
    solution = solve(plate, options={"ksp_type": "chebyshev", "pc_type": "mg"}, **CUBIC)
    assert solution.at(0.5, 0.5) == pytest.approx(0.00406235, rel=1e-4)


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
@pytest.mark.parametrize(
    ("keywords", "options"),
    [
        ({}, {"pc_type": "lu", "mat_mumps_icntl_23": 1}),
        ({}, {"pc_type": "mg", "mg_coarse_mat_mumps_icntl_23": 1}),
        (CUBIC, {"pc_type": "lu", "mat_mumps_icntl_23": 1}),
    ],
    ids=["compact", "coarsest level", "splines"],
)
def test_mumps_says_when_it_is_out_of_memory(keywords, options):
    """The option leaves MUMPS one megabyte."""
    with pytest.raises(ShortOfMemory, match="MUMPS ran out of memory"):
        solve(Problem(SQUARE, f=1, alpha="1 + x*y", grid=80), options=options, **keywords)


@pytest.mark.parametrize(
    ("keywords", "options"),
    [
        ({}, {"pc_type": "mg"}),
        ({"method": "reference"}, {"helmholtz_pc_type": "sor"}),
        (CUBIC, {}),
    ],
    ids=["compact", "reference", "splines"],
)
def test_the_entries_of_a_matrix_must_fit_the_indices(monkeypatch, keywords, options):
    """The rows would fit. Real indices would take a grid too large for a test."""
    monkeypatch.setattr(tensor, "LARGEST_INDEX", 1000)
    with pytest.raises(InputError, match=r"entries of the matrix.*64-bit-indices"):
        solve(Problem(SQUARE, f=1, alpha="1 + x*y", grid=16), options=options, **keywords)
