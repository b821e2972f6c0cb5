"""What a solution is made of: a plain record that the package's own parts share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..data.functions import Data
from ..errors import InputError
from ..parallel.field import Field
from ..parallel.memory import peak_bytes
from ..parallel.profiling import Stopwatch, event
from ..parallel.sampling import Sampler
from ..problem.statement import Statement
from .derived import expand, recipes


@dataclass(frozen=True)
class State:
    """`stored` has the fields that were solved for, and `u` is one of them at this rank's nodes."""

    statement: Statement
    sample: Sampler
    stored: Mapping[str, Data]
    u: Field
    watch: Stopwatch
    record: Mapping[str, Any]
    """The problem and the options, for the result file."""

    def field(self, name: str) -> Data:
        """A stored or a derived one."""
        names = expand(self.statement, [name])
        if names != [name.strip().lower()]:
            raise InputError(f"{name!r} is a group of fields; ask for one of {', '.join(names)}")
        needs, recipe = recipes(self.statement)[names[0]]
        if any(needed not in self.stored for needed in needs):
            raise InputError(f"the field {name!r} was not computed; name it in the fields of solve()")
        return recipe(self.stored)

    def spent(self) -> dict[str, Any]:
        """The memory and the time so far, as the report has them. Collective."""
        return {"peak_memory_bytes": self.sample.comm.allreduce(peak_bytes()), "seconds": self.watch.slowest()}

    def write(self, path: str | os.PathLike[str], fields: Mapping[str, Data], report: dict[str, Any]) -> None:
        """Write a result file, and bring `report` up to date. Collective."""
        from .writer import ResultWriter  # h5py is slow to import

        with ResultWriter(path, self.sample, list(fields)) as writer:
            with self.watch.phase("write"), event("Output"):
                writer.fill(fields)
            report |= self.spent()
            writer.finish({**self.record, "report": report})
