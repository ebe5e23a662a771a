"""Placeholders in commands, templates and row formats: @name, @{name}, @name(5.1f) and @@."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from splashflow.errors import InputError, Location, Problem, suggest


class Placeholder(NamedTuple):
    """A place for a value: its name, and its format if it has any."""

    name: str
    format: str = ""


# The groups are a name in braces, a bare name, and a bare name's format.
_PLACEHOLDER = re.compile(r"@@|@\{([^{}\n]+)\}|@([^\W\d]\w*)(?:\(([^()\n]*)\))?")


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> tuple[str | Placeholder, ...]:
    """Split text into its placeholders and the literal text between them."""
    parts: list[str | Placeholder] = []
    offset = 0
    for match in _PLACEHOLDER.finditer(text):
        parts.append(text[offset : match.start()])
        if match[0] == "@@":
            parts.append("@")
        else:
            parts.append(Placeholder(match[1] or match[2], match[3] or ""))
        offset = match.end()
    parts.append(text[offset:])
    return tuple(part for part in parts if part)


def names(text: str) -> set[str]:
    """Return the names of the placeholders in `text`."""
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
