"""The versions of an entry, and what changed in each."""

from collections.abc import Mapping
from typing import Any

from splashflow.errors import NOWHERE, Problems
from splashflow.repository.entries import Shelves


def history_of(shelves: Shelves, name: str, problems: Problems) -> list[dict[str, Any]]:
    history = []
    before: dict[str, str] = {}
    for each in shelves.versions(name):
        with problems.catching(NOWHERE):
            one = shelves.entry(name, each)
            facts = {part: getattr(one, part) for part in ("version", "added", "added_by", "note")}
            history.append(facts | {"changes": _changes(before, one.files)})
            before = one.files
    return history


def _changes(before: Mapping[str, str], now: Mapping[str, str]) -> dict[str, list[str]]:
    return {
        "added": [name for name in now if name not in before],
        "changed": [name for name in now if before.get(name, now[name]) != now[name]],
        "removed": [name for name in before if name not in now],
    }
