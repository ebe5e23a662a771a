"""Find entries by words and by metadata."""

import fnmatch
from collections.abc import Iterable, Mapping, Sequence

from splashflow.errors import invalid, suggest
from splashflow.repository.entries import Entry
from splashflow.spec.element import loose

KEYS = (
    "name",
    "version",
    "kind",
    "added_by",
    "keyword",
    "owner",
    "model_type",
    "simulation_type",
    "port",
    "field",
    "parameter",
    "response",
    "actor",
    "unit",
    "format",
    "tick",
)
"""The metadata that a search can filter on."""

# What a search term scores, by where it occurs.
_EXACT_NAME_SCORE = 4
_HEADING_SCORE = 4
_DESCRIPTION_SCORE = 2
_METADATA_SCORE = 1


def search(entries: Iterable[Entry], words: Sequence[str], where: Mapping[str, str]) -> list[Entry]:
    """Return the entries that contain every word and pass every filter, the best match first."""
    for key in where:
        if key not in KEYS:
            raise invalid(f'there is no metadata "{key}"', suggest(key, KEYS))
    terms = [term for word in words for term in word.casefold().split()]
    matches = []
    for entry in entries:
        scores = [_score(entry, term) for term in terms]
        if all(scores) and all(_meets(entry, key, wanted) for key, wanted in where.items()):
            matches.append((sum(scores), entry))
    matches.sort(key=lambda match: -match[0])
    return [entry for _, entry in matches]


def _values(entry: Entry, key: str) -> list[str]:
    """Return what an entry has under a key, which names one of its fields or its metadata."""
    return [getattr(entry, key)] if hasattr(entry, key) else entry.metadata.get(key, [])


def _meets(entry: Entry, key: str, wanted: str) -> bool:
    """Return whether any of the entry's values under `key` matches the pattern `wanted`.

    A unit must match exactly, apart from spaces, because mm is not Mm.
    """
    if key == "unit":
        return wanted.replace(" ", "") in (unit.replace(" ", "") for unit in _values(entry, key))
    return any(fnmatch.fnmatchcase(loose(value), loose(wanted)) for value in _values(entry, key))


def _score(entry: Entry, term: str) -> int:
    """Return how prominently a term occurs in an entry, or 0 if it does not occur."""
    sections = [
        (_HEADING_SCORE, [entry.name, entry.title, *_values(entry, "keyword")]),
        (_DESCRIPTION_SCORE, [entry.description, entry.note]),
        (_METADATA_SCORE, [value for key in KEYS for value in _values(entry, key)]),
    ]
    score = sum(weight for weight, texts in sections if term in "\n".join(texts).casefold())
    if term == entry.name:
        score += _EXACT_NAME_SCORE
    return score
