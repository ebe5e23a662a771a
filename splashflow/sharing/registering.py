"""Add an entry to a repository: choose its name and version, and put its files in place."""

import contextlib
import getpass
import os
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from splashflow.errors import invalid
from splashflow.repository.entries import ENTRY, FILES, Entry, RepositoryFolder, is_name, is_version
from splashflow.sharing.sources import Source
from splashflow.spec.digests import digest_path, files_in
from splashflow.spec.element import joined
from splashflow.store.folder import REPORT

_LONGEST_NAME = 60


@dataclass
class Registration:
    """The options of one registration, and the warnings that it gives."""

    name: str | None = None
    version: str | None = None
    note: str = ""
    keywords: Sequence[str] = ()
    include: Sequence[Path] = ()
    """Further files and folders to copy. If there are none, those of the latest version are used."""
    renumber: bool = False
    """Take the next version, in place of the one that the SADL states."""
    within: Path | None = None
    """No file from outside this folder may be copied."""
    warnings: list[str] = field(default_factory=list)


def add_entry(
    repository: RepositoryFolder, path: Path, source: Source, options: Registration
) -> tuple[Entry, bool]:
    """Register the source that was read from `path`. Return the entry, and whether it is new.

    The entry is built in a scratch folder and then renamed, so it appears whole or not at all.
    """
    name = _entry_name(source, options)
    repository.create()
    if repository.versions(name) and not options.include:
        options.include = [joined(extra, path.parent) for extra in repository.entry(name).included]
    version = options.version
    if not version and not options.renumber:
        version = source.version
    with tempfile.TemporaryDirectory(prefix=".adding-", dir=repository.root) as scratch:
        draft = Path(scratch, "entry")
        copies = draft / FILES
        main_file = source.copy(copies, options.include, options.within, options.warnings)
        entry = Entry(
            name=name,
            version=version or "",
            file=main_file.relative_to(copies).as_posix(),
            files={
                file.relative_to(copies).as_posix(): digest_path(file)
                for file in sorted(files_in(copies))
            },
            added=datetime.now(UTC).isoformat(timespec="seconds"),
            added_by=_user(),
            note=options.note,
            included=[os.path.relpath(extra, path.parent) for extra in options.include],
            origin=_origin(path, repository),
            **source.entry_fields,
        )
        entry.metadata["keyword"] = list(options.keywords)
        _check_kind(repository, entry)
        if earlier := _already_registered(repository, entry, options):
            return earlier, False
        return _publish(repository, entry, draft, options), True


def _entry_name(source: Source, options: Registration) -> str:
    name = options.name or re.sub(r"[^\w-]+", "-", source.name.lower()).strip("-")[:_LONGEST_NAME]
    if not is_name(name):
        remedy = f"give a --name of up to {_LONGEST_NAME} small letters, digits, - and _"
        raise invalid(f'an entry cannot be named "{name}"', remedy)
    return name


def _check_kind(repository: RepositoryFolder, entry: Entry) -> None:
    """Raise InputError if the entry's name belongs to something of another kind."""
    if not repository.versions(entry.name):
        return
    latest = repository.entry(entry.name)
    if latest.kind != entry.kind:
        message = f'"{entry.name}" is already the name of a {latest.kind}'
        raise invalid(message, f"give this {entry.kind} another --name")


def _already_registered(
    repository: RepositoryFolder, entry: Entry, options: Registration
) -> Entry | None:
    """Return the registered entry that this one repeats, if any.

    An entry with no version is compared with the latest. Raises InputError if its version is taken
    by other contents.
    """
    versions = repository.versions(entry.name)
    if not versions or (entry.version and entry.version not in versions):
        return None
    earlier = repository.entry(entry.name, entry.version or None)
    if _contents(earlier) == _contents(entry):
        new_keywords = set(options.keywords) - set(earlier.metadata.get("keyword", ()))
        if new_keywords or options.note not in ("", earlier.note):
            options.warnings.append("a new note or keyword takes a new --version")
        return earlier
    if entry.version:
        raise invalid(
            f"{earlier} is registered with other contents, and a version never changes",
            f"give a new version, as in --version {_next_version(versions)}",
        )
    return None


def _publish(
    repository: RepositoryFolder, entry: Entry, draft: Path, options: Registration
) -> Entry:
    """Give a new entry its version, and move its draft folder into the repository."""
    versions = repository.versions(entry.name)
    entry = replace(entry, version=entry.version or _next_version(versions))
    if not is_version(entry.version):
        remedy = "give a --version of letters, digits, dots and dashes, such as 1.2"
        raise invalid(f'a version cannot be "{entry.version}"', remedy)
    if versions and not options.keywords:
        entry.metadata["keyword"] = repository.entry(entry.name).metadata.get("keyword", [])
    (draft / ENTRY).write_bytes(entry.to_json())
    (repository.root / entry.name).mkdir(exist_ok=True)
    draft.rename(repository.folder(entry).parent)
    latest = repository.versions(entry.name)[-1]
    if latest != entry.version:
        options.warnings.append(
            f"version {latest} is still the latest, as it sorts after {entry.version}"
        )
    return entry


def _origin(path: Path, repository: RepositoryFolder) -> str | None:
    """Return the original's path from the repository, if it is in the folder that holds both.

    A path from further away would mean nothing to others.
    """
    is_near = path.is_file() and path.is_relative_to(repository.root.parent)
    return os.path.relpath(path, repository.root) if is_near else None


def _contents(entry: Entry) -> dict[str, str]:
    """Return the digests by which two entries are compared."""
    digests = dict(entry.files)
    if entry.kind == "experiment":
        digests.pop(REPORT, None)  # it holds the date on which it was written
    return digests


def _next_version(versions: Sequence[str]) -> str:
    """Return the latest version with its last number raised by one."""
    if not versions:
        return "1"
    latest = versions[-1]
    raised = re.sub(r"\d+(?=\D*$)", lambda number: str(int(number[0]) + 1), latest)
    return raised if raised != latest else f"{latest}.1"


def _user() -> str:
    with contextlib.suppress(OSError, KeyError):
        return getpass.getuser()
    return ""
