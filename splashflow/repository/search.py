"""Find entries by words and by metadata."""

import fnmatch
from collections.abc import Iterable, Mapping, Sequence

from splashflow.errors import invalid, suggest
from splashflow.repository.entries import Entry
from splashflow.spec.element import loose

KEYS = (
    *("name", "version", "kind", "added_by", "keyword", "owner", "model_type", "simulation_type"),
    *("port", "field", "parameter", "response", "actor", "unit", "format", "tick"),
)


def search(entries: Iterable[Entry], words: Sequence[str], where: Mapping[str, str]) -> list[Entry]:
    """Those that have every word and meet every condition, the best match first."""
    for key in where.keys() - set(KEYS):
        raise invalid(f'there is no metadata "{key}"', suggest(key, KEYS))
    terms = [term for word in words for term in word.casefold().split()]
    scored = [
        (scores, entry)
        for entry in entries
        if all(scores := [_score(entry, term) for term in terms])
        and all(_meets(entry, key, wanted) for key, wanted in where.items())
    ]
    return [entry for _, entry in sorted(scored, key=lambda pair: -sum(pair[0]))]


def _values(entry: Entry, key: str) -> list[str]:
    return [getattr(entry, key)] if hasattr(entry, key) else entry.metadata.get(key, [])


def _meets(entry: Entry, key: str, wanted: str) -> bool:
    """Case matters in a unit: mm is not Mm."""
    if key == "unit":
        return wanted.replace(" ", "") in (unit.replace(" ", "") for unit in _values(entry, key))
    return any(fnmatch.fnmatchcase(loose(value), loose(wanted)) for value in _values(entry, key))


def _score(entry: Entry, term: str) -> int:
    places = {
        4: [entry.name, entry.title, *_values(entry, "keyword")],
        2: [entry.description, entry.note],
        1: [value for key in KEYS for value in _values(entry, key)],
    }
    found = (weight for weight, texts in places.items() if term in "\n".join(texts).casefold())
    return sum(found) + 4 * (term == entry.name)
