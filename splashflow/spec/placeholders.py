"""Placeholders in commands, templates and row formats: @name, @{name}, @name(5.1f) and @@."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from splashflow.errors import InputError, Location, Problem, suggest


class Placeholder(NamedTuple):
    name: str
    format: str = ""


_SPECIAL = re.compile(r"@@|@\{([^{}\n]+)\}|@([^\W\d]\w*)(?:\(([^()\n]*)\))?")


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> tuple[str | Placeholder, ...]:
    parts: list[str | Placeholder] = []
    done = 0
    for found in _SPECIAL.finditer(text):
        name = found[1] or found[2]
        parts += [text[done : found.start()], Placeholder(name, found[3] or "") if name else "@"]
        done = found.end()
    return tuple(part for part in [*parts, text[done:]] if part)


def names(text: str) -> set[str]:
    return {part.name for part in parse(text) if isinstance(part, Placeholder)}


def require_known(text: str, known: Collection[str], file: Location | None = None) -> None:
    """Refuse unknown names. When `text` is a whole `file`, each is reported at its own line."""
    problems = [
        Problem(
            Location(file.path, number) if file else Location(),
            f'there is no attribute "{name}" to fill @{name}',
            f"{suggest(name, known)} (write @@ for a plain @)",
        )
        for number, line in enumerate(text.split("\n"), 1)
        for name in sorted(names(line))
        if name not in known
    ]
    if problems:
        raise InputError(*problems)
