"""The file in which a loop carries an FMU from one period to the next.

It has a line of JSON, and then any bytes that the FMU has serialised.
"""

import json
from dataclasses import dataclass
from pathlib import Path

from splashflow.errors import invalid
from splashflow.fmi.description import Value
from splashflow.fmi.job import Period

_VERSION = 1


@dataclass(frozen=True)
class State:
    """An FMU at the end of a period."""

    periods: list[Period]
    """All periods so far if they are to be replayed, and otherwise the first and the last."""
    outputs: dict[str, Value]
    """Its last outputs, which it must give again once it is restored."""
    serialised: bytes

    def write(self, path: Path) -> None:
        head = {"format_version": _VERSION, "periods": self.periods, "outputs": self.outputs}
        path.write_bytes(json.dumps(head, default=vars).encode() + b"\n" + self.serialised)

    @classmethod
    def read(cls, path: Path) -> "State | None":
        """Return the saved state, or None before the first period."""
        if not path.exists():
            return None
        line, _, serialised = path.read_bytes().partition(b"\n")
        head = json.loads(line)
        if head["format_version"] > _VERSION:
            raise invalid("the FMU's state was saved by a later splashflow", "upgrade this one")
        return cls(list(map(Period.from_json, head["periods"])), head["outputs"], serialised)
