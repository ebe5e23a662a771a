"""Reword the remedies for a table that has no SADL, and so no <format> on which to follow them."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from splashflow.errors import rewording_remedies

_OPTION = re.compile(r'(\w+)="')
# What to do to the file itself, in place of setting each option.
_IN_THE_FILE = {
    "decimal": "save it with commas between cells, decimal points, and no thousands separators",
    "encoding": "save the file as UTF-8",
    "sheet": "save that sheet as a file of its own",
    "ignore": "correct this row, or remove it from the file",
    "unit_rows": "if this row is no data, remove it from the file",
    "column": "rename one column",
    "date_format": "write it as 2021-03-04T15:30",
}


@contextmanager
def without_format(element: str, options: Collection[str]) -> Iterator[None]:
    """Offer only remedies that can be followed, for an InputError that is raised in the block.

    `element`, such as <design>, takes these `options` of <format>.
    """
    with rewording_remedies(lambda remedy: _reworded(remedy, element, options)):
        yield


def _reworded(remedy: str, element: str, options: Collection[str]) -> str:
    lines = []
    for line in remedy.splitlines():
        named = _OPTION.findall(line)
        if all(option in options for option in named) and (named or "<format>" not in line):
            lines.append(line.replace("<format>", element))
        elif named and named[0] in _IN_THE_FILE:
            lines.append(_IN_THE_FILE[named[0]])
    return "\n".join(lines) or ("correct it in the file" if remedy else "")
