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


class Options:
    """They are in PETSc's global database only while this solver is at work, so solvers do not disturb each other."""

    def __init__(self, options: Mapping[str, Any] | None = None, prefix: str = "") -> None:
        if not re.fullmatch(r"([A-Za-z]\w*)?", prefix):
            raise InputError(f"an options prefix is a word, such as 'plate_'; got {prefix!r}")
        self.prefix = prefix
        self.given = {prefix + str(name).lstrip("-"): _text(value) for name, value in (options or {}).items()}
        self._defaults: dict[str, str] = {}
        self._unused = set(self.given)
        self._lent: set[str] = set()

    def value(self, name: str) -> str | None:
        """What the user set, without marking it as used."""
        return self._set().get(self.prefix + name)

    def suggest(self, prefix: str, **defaults: Any) -> None:
        self._defaults |= {self.prefix + prefix + name: _text(value) for name, value in defaults.items()}

    def any_set(self, *stems: str, but: tuple[str, ...] = ()) -> bool:
        """Whether the user set an option that starts with one of these."""
        names = [name.removeprefix(self.prefix) for name in self._set() if name.startswith(self.prefix)]
        return any(name.startswith(stems) and not name.startswith(but) for name in names)

    def _set(self) -> dict[str, str]:
        return self.given | {name: text for name, text in PETSc.Options().getAll().items() if name not in self._lent}

    def fresh(self, prefix: str = "") -> Options:
        """For another solver of the same run: with the user's options, but none of the suggestions."""
        other = copy.copy(self)
        other.prefix = self.prefix + prefix
        other.forget()
        return other

    def forget(self) -> None:
        """Drop the suggestions."""
        self._defaults = {}

    def suggest_refinement(self, prefix: str) -> None:
        """Of GMRES's Gram-Schmidt, which would drift over many iterations."""
        owner = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
        self.suggest(prefix, **{f"ksp_{owner}_cgs_refinement_type": "refine_ifneeded"})

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Also turns PETSc's objection to the options into a plain message. May be nested."""
        database = PETSc.Options()
        present = database.getAll()
        ours = {name: value for name, value in (self._defaults | self.given).items() if name not in present}
        for name, value in ours.items():
            database.setValue(name, value or None)
        self._lent |= ours.keys()
        try:
            yield
        except PETSc.Error as error:
            raise self._explained(error, present) from None
        except SystemError as error:  # slepc4py 3.26 wraps PETSc's errors so
            if not isinstance(error.__cause__, PETSc.Error):
                raise
            raise self._explained(error.__cause__, present) from None
        finally:
            self._unused -= {name for name in self._unused if was_used(name)}
            self._lent -= ours.keys()
            for name in database.getAll().keys() - present.keys():  # PETSc renames a deprecated option
                database.delValue(name)

    def unused(self) -> list[str]:
        return sorted(self._unused)

    def _explained(self, error: PETSc.Error, present: Mapping[str, str]) -> BaseException:
        if error.__cause__ is not None:  # raised by our own code inside a shell
            return error.__cause__
        settings = (self.given | dict(present)).items()
        chosen = " ".join(
            f"-{name} {value or ''}".strip() for name, value in settings if self._defaults.get(name) != value
        )
        if not chosen:
            return error
        lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
        reason = "; ".join(
            line for line in lines if not re.search(r"\(\) (at|line) |^See https", line) and line.strip()
        )
        hint = ""
        if re.search(r"pc_type (ilu|lu|icc|cholesky)", chosen) and "mpiaij" in reason:
            hint = ". That factorisation works on one rank only; on several, use it inside bjacobi or asm"
        return InputError(f"PETSc cannot work with {chosen}: {reason.rstrip('.')}{hint}")


def _text(value: Any) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def was_used(name: str) -> bool:
    """Whether PETSc has looked at an option in its global database."""
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    flag = ctypes.c_int(0)  # older petsc4py does not wrap this function, but is linked to it
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(flag))
    return bool(flag.value)
