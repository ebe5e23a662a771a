"""Reads a repository, which has a folder for each version of each name.

Such a folder never changes once it is written. There is no index beside the folders, so two
people's additions merge in git without a conflict.
"""

import json
import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from splashflow.errors import NOWHERE, Location, Problems, invalid, shown, suggest
from splashflow.spec.digests import digest_path
from splashflow.spec.versioned import read_versioned

VERSION = 1
MARKER = "splashflow-repository.json"
ENTRY = "entry.json"
FILES = "files"
_ENVIRONMENT_VARIABLE = "SPLASHFLOW_REPOSITORY"
_DEFAULT_FOLDER = "repository"
_RESTORE = "restore it, as with git restore"

Kind = Literal["model", "dataset", "mapper", "workflow", "experiment"]


@dataclass(frozen=True)
class Entry:
    """One registered version of a name. The field names are stored in entry.json."""

    name: str
    version: str
    kind: Kind
    file: str
    """The path of the SADL or workflow among its files."""
    files: dict[str, str]
    """The hash of each of its files, by path."""
    added: str
    """When it was registered, in ISO 8601."""
    added_by: str = ""
    note: str = ""
    title: str = ""
    description: str = ""
    metadata: dict[str, list[str]] = field(default_factory=dict)
    """The values by which it can be searched for, by key."""
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    included: list[str] = field(default_factory=list)
    """The extra files that the user asked to include, relative to the folder of `file`."""
    origin: str | None = None
    """Where `file` was copied from, relative to the repository, if within its parent folder."""
    format_version: int = VERSION

    def __str__(self) -> str:
        return f"{self.name}@{self.version}"

    def to_json(self) -> bytes:
        return f"{json.dumps(asdict(self), indent=1, ensure_ascii=False)}\n".encode()


@dataclass(frozen=True)
class RepositoryFolder:
    """A repository's folder, which need not exist yet."""

    root: Path

    @classmethod
    def near(cls, folder: Path, stated: Path | None = None) -> "RepositoryFolder":
        """Return the repository to use when working in `folder`.

        That is the stated one, or else the one that the environment names, or else the nearest at
        or above `folder`. If there is none, it is a new one in `folder`.
        """
        if named := stated or os.environ.get(_ENVIRONMENT_VARIABLE):
            return cls(Path(named).expanduser().resolve())
        for above in (folder, *folder.parents):
            for candidate in (above, above / _DEFAULT_FOLDER):
                if _is_repository(candidate):
                    return cls(candidate.resolve())
        return cls((folder / _DEFAULT_FOLDER).resolve())

    @classmethod
    def holding(cls, path: Path) -> "RepositoryFolder | None":
        """Return the repository that has `path` among its entries' files, if there is one."""
        for folder in path.parents:
            # An entry's files are in ROOT/NAME/VERSION/files.
            if folder.name == FILES and len(folder.parents) > 2:
                root = folder.parents[2]
                if _is_repository(root):
                    return cls(root)
        return None

    @property
    def exists(self) -> bool:
        return _is_repository(self.root)

    def check(self) -> None:
        """Raise an error unless the repository exists and has a format that can be read."""
        if not self.exists:
            remedy = (
                f"make one with: splashflow repo add FILE, or name it in {_ENVIRONMENT_VARIABLE}"
            )
            raise invalid(f"there is no repository at {shown(self.root)}", remedy)
        read_versioned(self.root / MARKER, _Marker, VERSION, "repository", _RESTORE)

    def create(self) -> None:
        """Create the repository, with its settings for git, unless it exists."""
        if not self.exists:
            self.root.mkdir(parents=True, exist_ok=True)
            with (self.root / ".gitattributes").open("a") as file:
                file.write(
                    "\n# Files are known by their hashes, so line ends must stay.\n* -text\n"
                )
            with (self.root / ".gitignore").open("a") as file:
                file.write("\n# An entry is shared whole, whatever the project ignores.\n")
                file.write("!*\n__pycache__/\n.adding-*/\n")
            (self.root / MARKER).write_text(json.dumps(asdict(_Marker())) + "\n")
        self.check()

    def names(self) -> list[str]:
        return sorted({path.parent.parent.name for path in self.root.glob(f"[!.]*/[!.]*/{ENTRY}")})

    def versions(self, name: str) -> list[str]:
        """Return the registered versions of a name, lowest first."""
        if not is_name(name):
            return []
        paths = (self.root / name).glob(f"[!.]*/{ENTRY}")
        return sorted((path.parent.name for path in paths), key=_version_order)

    def entry(self, name: str, version: str | None = None) -> Entry:
        """Read an entry. Without a version, it is the latest."""
        self.check()
        name = name.lower()
        versions = self.versions(name)
        if not versions:
            raise invalid(f'{shown(self.root)} has no "{name}"', suggest(name, self.names()))
        if version is not None and version not in versions:
            raise invalid(f'"{name}" has no version {version}', f"it has: {', '.join(versions)}")
        path = self.root / name / (version or versions[-1]) / ENTRY
        entry = read_versioned(path, Entry, VERSION, "repository's entry", _RESTORE)
        escapes_folder = any(Path(f).is_absolute() or ".." in Path(f).parts for f in entry.files)
        if (
            escapes_folder
            or entry.file not in entry.files
            or self.folder(entry) != path.parent / FILES
        ):
            raise invalid("this entry has been moved or edited", _RESTORE, Location(path))
        return entry

    def entries(self, problems: Problems, every_version: bool = False) -> list[Entry]:
        """Return the latest entry of each name, or every entry.

        An entry that cannot be read is added to `problems`, and does not hide the others.
        """
        self.check()
        entries = []
        for name in self.names():
            versions = self.versions(name)
            if not every_version:
                versions = versions[-1:]
            for version in versions:
                with problems.catching(NOWHERE):
                    entries.append(self.entry(name, version))
        return entries

    def folder(self, entry: Entry) -> Path:
        """Return the folder that holds an entry's files."""
        return self.root / entry.name / entry.version / FILES

    def file(self, entry: Entry) -> Path:
        """Return an entry's SADL or workflow, after checking that none of its files has changed."""
        for name, digest in entry.files.items():
            path = self.folder(entry) / name
            if not path.is_file() or digest_path(path) != digest:
                fault = "has changed" if path.exists() else "is gone"
                raise invalid(
                    f"{shown(path)} {fault} since {entry} was registered",
                    "restore it, as with git restore, and register any change as a new version",
                )
        return self.folder(entry) / entry.file

    def edited_original(self, entry: Entry) -> Path | None:
        """Return a file that the entry was copied from, and that has been edited since.

        Only the latest version of a name is compared with its originals.
        """
        if entry.origin is None or entry.version != self.versions(entry.name)[-1]:
            return None
        # Climb from the main file's original to the folder that matches the entry's files/.
        base = self.root / entry.origin
        for _ in Path(entry.file).parts:
            base /= ".."
        base = Path(os.path.normpath(base))
        if not base.is_relative_to(self.root.parent):
            return None
        for name, digest in entry.files.items():
            original = base / name
            if original.is_file() and digest_path(original) != digest:
                return original
        return None


@dataclass(frozen=True)
class _Marker:
    """The content of the file that marks a folder as a repository."""

    format_version: int = VERSION


def _is_repository(folder: Path) -> bool:
    return os.path.isfile(folder / MARKER)  # noqa: PTH113 - a folder above may be closed to us


def is_name(text: str) -> bool:
    """Return whether a text is valid as an entry's name."""
    return bool(re.fullmatch(r"\w[\w-]{0,59}", text)) and text == text.lower()


def is_version(text: str) -> bool:
    """Return whether a text is valid as an entry's version."""
    return bool(re.fullmatch(r"\w([\w.+-]{0,38}\w)?", text, re.ASCII))


def split_ref(text: str) -> tuple[str, str | None]:
    """Split `name@version` into its parts. The version is optional."""
    name, _, version = text.partition("@")
    return name, version or None


def _version_order(version: str) -> list[tuple[int, int, str]]:
    """Return a sort key by which 1.9 comes before 1.10, and 2.0rc1 before 2.0."""
    # Letters sort before the end of a version, and the end before a further number.
    letters, end, number = range(3)
    key = []
    for part in re.findall(r"\d+|[a-z]+", version.lower().removeprefix("v")):
        key.append((number, int(part), "") if part.isdigit() else (letters, 0, part))
    key.append((end, 0, version))
    return key
