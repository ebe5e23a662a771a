"""The versions of an entry, and what changed in each."""

from collections.abc import Mapping
from typing import Any

from splashflow.errors import NOWHERE, Problems
from splashflow.repository.entries import RepositoryFolder


def history_of(repository: RepositoryFolder, name: str, problems: Problems) -> list[dict[str, Any]]:
    """Describe each version of a name, the oldest first. One that cannot be read is a problem."""
    history = []
    earlier_files: dict[str, str] = {}
    for version in repository.versions(name):
        with problems.catching(NOWHERE):
            entry = repository.entry(name, version)
            history.append(
                {
                    "version": entry.version,
                    "added": entry.added,
                    "added_by": entry.added_by,
                    "note": entry.note,
                    "changes": _changes(earlier_files, entry.files),
                }
            )
            earlier_files = entry.files
    return history


def _changes(before: Mapping[str, str], after: Mapping[str, str]) -> dict[str, list[str]]:
    """Compare two versions' files, which are given as digests by name."""
    return {
        "added": [name for name in after if name not in before],
        "changed": [name for name in after if name in before and before[name] != after[name]],
        "removed": [name for name in before if name not in after],
    }
