"""PETSc options of one solver. The command line overrides the caller's options, which override our defaults."""

from __future__ import annotations

import copy
import ctypes
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from ..errors import InputError

# The options that bear on how a system is solved start with one of the first stems, and with none of the second.
STEERING = ("ksp_", "pc_", "mg_", "sub_", "fieldsplit_", "redundant_", "schur_", "helmholtz_")
WATCHING = ("ksp_monitor", "ksp_view", "ksp_converged_reason", "ksp_converged_rate")
MATRIX_FREE_PRECONDITIONERS = (None, "none", "python", "ksp", "composite")
NEWTON_LIKE_METHODS = ("newtonls", "newtontr", "ksponly", "qn")


class Options:
    """The options of one solver: those that the caller has `given`, and the defaults that the solver suggests.

    They are in PETSc's global database only while this solver is at work, so solvers do not disturb each other.
    Methods take the names of options without a dash and without the solver's `prefix`.
    """

    def __init__(self, options: Mapping[str, Any] | None = None, prefix: str = "") -> None:
        if not re.fullmatch(r"([A-Za-z]\w*)?", prefix):
            raise InputError(f"an options prefix is a word, such as 'plate_'; got {prefix!r}")
        self.prefix = prefix
        self.given: dict[str, str] = {}
        """The caller's options, by their full names."""
        for name, value in (options or {}).items():
            self.given[prefix + str(name).lstrip("-")] = _as_text(value)
        self._defaults: dict[str, str] = {}
        # The copies that `fresh` makes share these two sets.
        self._unused = set(self.given)
        self._applied: set[str] = set()
        """The names that `applied` has put in the global database for the moment."""

    def value(self, name: str) -> str | None:
        """Return the value that the user has set, without marking the option as used."""
        return self._set_by_user().get(self.prefix + name)

    def any_set(self, *stems: str, but: tuple[str, ...] = ()) -> bool:
        """Return whether the user has set an option that starts with one of `stems`, and with none of `but`."""
        names = [name.removeprefix(self.prefix) for name in self._set_by_user() if name.startswith(self.prefix)]
        return any(name.startswith(stems) and not name.startswith(but) for name in names)

    @property
    def steer_the_solve(self) -> bool:
        """Whether the user has set an option that changes a KSP or its preconditioner, and does not just watch it."""
        return self.any_set(*STEERING, but=WATCHING)

    def require_no_matrix(self) -> None:
        """Refuse a -pc_type that needs the entries of a Jacobian which is only a shell."""
        chosen = self.value("pc_type")
        if chosen not in MATRIX_FREE_PRECONDITIONERS:
            raise InputError(
                f"-pc_type {chosen} needs a matrix, but the Jacobian of this problem is never assembled. "
                "Leave the option out, or give -pc_type none"
            )

    def require_newton(self) -> None:
        """Refuse a -snes_type that steps along the bare residual, and so never converges on a stiff equation."""
        chosen = self.value("snes_type")
        if chosen is not None and chosen not in NEWTON_LIKE_METHODS:
            raise InputError(
                f"-snes_type {chosen} cannot solve an equation as stiff as one of fourth order; "
                f"choose one of {', '.join(NEWTON_LIKE_METHODS)}"
            )

    def for_checks(self) -> Options:
        """Return the options for a solver that the user cannot steer. It shares only the factorisations' settings."""
        of_factorisations = {}
        for name, value in self._set_by_user().items():
            if name.startswith(self.prefix + "mat_"):
                of_factorisations[name.removeprefix(self.prefix)] = value
        return Options(of_factorisations, prefix=self.prefix + "biharm_internal_")

    def _set_by_user(self) -> dict[str, str]:
        database = PETSc.Options().getAll()
        global_options = {name: text for name, text in database.items() if name not in self._applied}
        return self.given | global_options

    def suggest(self, prefix: str, **defaults: Any) -> None:
        """Set defaults for the inner solver with this `prefix`, which is empty for the outermost one."""
        for name, value in defaults.items():
            self._defaults[self.prefix + prefix + name] = _as_text(value)

    def suggest_refinement(self, prefix: str) -> None:
        """Let GMRES repeat its Gram–Schmidt step where needed, since its basis would drift over many iterations."""
        if PETSc.Sys.getVersion() >= (3, 26):
            self.suggest(prefix, ksp_orthogonalization_cgs_refinement_type="refine_ifneeded")
        else:
            self.suggest(prefix, ksp_gmres_cgs_refinement_type="refine_ifneeded")

    def fresh(self, prefix: str = "") -> Options:
        """Return the options for another solver of the same run: the user's, without any suggested defaults."""
        other = copy.copy(self)
        other.prefix = self.prefix + prefix
        other.forget()
        return other

    def forget(self) -> None:
        """Drop the suggested defaults."""
        self._defaults = {}

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Keep the options in PETSc's global database for the length of a block. Such blocks may be nested.

        If PETSc objects to the user's options inside the block, its error becomes an `InputError` with a plain message.
        """
        database = PETSc.Options()
        present = database.getAll()
        added = {name: value for name, value in (self._defaults | self.given).items() if name not in present}
        for name, value in added.items():
            database.setValue(name, value or None)  # None sets a flag that has no value
        self._applied |= added.keys()
        try:
            yield
        except PETSc.Error as error:
            raise self._explained(error, present) from None
        except SystemError as error:  # slepc4py 3.26 wraps PETSc's errors in this one
            if not isinstance(error.__cause__, PETSc.Error):
                raise
            raise self._explained(error.__cause__, present) from None
        finally:
            self._unused -= {name for name in self._unused if was_used(name)}
            self._applied -= added.keys()
            # Deleting the names in `added` would not do, because PETSc renames a deprecated option.
            for name in database.getAll().keys() - present.keys():
                database.delValue(name)

    def unused(self) -> list[str]:
        """Return the full names of the given options that PETSc has never looked at."""
        return sorted(self._unused)

    def _explained(self, error: PETSc.Error, present: Mapping[str, str]) -> BaseException:
        """Return the error to raise in place of PETSc's. `present` has the options that were global beforehand."""
        if error.__cause__ is not None:  # our own code raised it, inside a shell
            return error.__cause__
        chosen = self._as_command_line(self.given | dict(present))
        if not chosen:
            return error
        reason = _reason_of(error)
        message = f"PETSc cannot work with {chosen}: {reason.rstrip('.')}"
        if re.search(r"pc_type (ilu|lu|icc|cholesky)", chosen) and "mpiaij" in reason:
            message += ". That factorisation works on one rank only; on several, use it inside bjacobi or asm"
        return InputError(message)

    def _as_command_line(self, options: Mapping[str, str]) -> str:
        """Return those of `options` that differ from our defaults, as the user would type them."""
        words = []
        for name, value in options.items():
            if self._defaults.get(name) != value:
                words.append(f"-{name} {value or ''}".strip())
        return " ".join(words)


def _reason_of(error: PETSc.Error) -> str:
    """Return PETSc's own words for an error, without its error code, its ranks and its traceback."""
    sentences = []
    for line in str(error).splitlines()[1:]:
        text = re.sub(r"^\[\d+\] ", "", line)
        is_traceback_or_link = re.search(r"\(\) (at|line) |^See https", text)
        if text.strip() and not is_traceback_or_link:
            sentences.append(text)
    return "; ".join(sentences)


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def was_used(name: str) -> bool:
    """Return whether PETSc has looked at an option in its global database."""
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    # Older petsc4py does not wrap this function, but is linked to it.
    flag = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(flag))
    return bool(flag.value)
