"""A repository: a folder for each version of each name, which never changes once it is written.

There is no index beside them, so two people's additions merge in git without a conflict.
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
VARIABLE = "SPLASHFLOW_REPOSITORY"
_USUAL = "repository"

Kind = Literal["model", "dataset", "mapper", "workflow", "experiment"]


@dataclass(frozen=True)
class Entry:
    name: str
    version: str
    kind: Kind
    file: str
    """The SADL or workflow among its files."""
    files: dict[str, str]
    """The hash of each."""
    added: str
    added_by: str = ""
    note: str = ""
    title: str = ""
    description: str = ""
    metadata: dict[str, list[str]] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    included: list[str] = field(default_factory=list)
    """What was added by name, from the folder of its file."""
    origin: str | None = None
    """Where its file was, from the repository, if that was beside the repository or below."""
    format_version: int = VERSION

    def __str__(self) -> str:
        return f"{self.name}@{self.version}"

    def to_json(self) -> bytes:
        return f"{json.dumps(asdict(self), indent=1, ensure_ascii=False)}\n".encode()


@dataclass(frozen=True)
class Shelves:
    root: Path

    @classmethod
    def near(cls, folder: Path, stated: Path | None = None) -> "Shelves":
        """The one that is stated, or else in the environment, or else the nearest above `folder`."""
        if named := stated or os.environ.get(VARIABLE):
            return cls(Path(named).expanduser().resolve())
        places = (place for above in (folder, *folder.parents) for place in (above, above / _USUAL))
        return cls(next((place for place in places if _is_one(place)), folder / _USUAL).resolve())

    @classmethod
    def holding(cls, path: Path) -> "Shelves | None":
        """The one that has this among its entries' files."""
        roots = (p.parents[2] for p in path.parents if p.name == FILES and len(p.parents) > 2)
        return next((cls(root) for root in roots if _is_one(root)), None)

    @property
    def exists(self) -> bool:
        return _is_one(self.root)

    def check(self) -> None:
        if not self.exists:
            remedy = f"make one with: splashflow repo add FILE, or name it in {VARIABLE}"
            raise invalid(f"there is no repository at {shown(self.root)}", remedy)
        read_versioned(self.root / MARKER, _Marker, VERSION, "repository", _RESTORE)

    def create(self) -> None:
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
        return sorted({p.parts[-3] for p in self.root.glob(f"[!.]*/[!.]*/{ENTRY}")})

    def versions(self, name: str) -> list[str]:
        """Oldest first."""
        found = (self.root / name).glob(f"[!.]*/{ENTRY}") if is_name(name) else ()
        return sorted((path.parent.name for path in found), key=_order)

    def entry(self, name: str, version: str | None = None) -> Entry:
        """Without a version, the latest."""
        self.check()
        name = name.lower()
        if not (versions := self.versions(name)):
            raise invalid(f'{shown(self.root)} has no "{name}"', suggest(name, self.names()))
        if version is not None and version not in versions:
            raise invalid(f'"{name}" has no version {version}', f"it has: {', '.join(versions)}")
        path = self.root / name / (version or versions[-1]) / ENTRY
        entry = read_versioned(path, Entry, VERSION, "repository's entry", _RESTORE)
        leaves = any(Path(f).is_absolute() or ".." in Path(f).parts for f in entry.files)
        if leaves or entry.file not in entry.files or self.folder(entry) != path.parent / FILES:
            raise invalid("this entry has been moved or edited", _RESTORE, Location(path))
        return entry

    def entries(self, problems: Problems, every_version: bool = False) -> list[Entry]:
        """One that cannot be read is a problem, and hides no other."""
        self.check()
        found = []
        for name in self.names():
            for version in self.versions(name)[0 if every_version else -1 :]:
                with problems.catching(NOWHERE):
                    found.append(self.entry(name, version))
        return found

    def folder(self, entry: Entry) -> Path:
        return self.root / entry.name / entry.version / FILES

    def file(self, entry: Entry) -> Path:
        """Its SADL or workflow, if all of its files are still as they were registered."""
        for name, digest in entry.files.items():
            path = self.folder(entry) / name
            if not path.is_file() or digest_path(path) != digest:
                raise invalid(
                    f"{shown(path)} {'has changed' if path.exists() else 'is gone'} since {entry} was registered",
                    "restore it, as with git restore, and register any change as a new version",
                )
        return self.folder(entry) / entry.file

    def edited_original(self, entry: Entry) -> Path | None:
        """A file that the latest version was copied from, and that differs now."""
        if entry.origin is None or entry.version != self.versions(entry.name)[-1]:
            return None
        base = Path(
            os.path.normpath(self.root / entry.origin / Path(*[".."] * len(Path(entry.file).parts)))
        )
        originals = {base / name: digest for name, digest in entry.files.items()}
        if not base.is_relative_to(self.root.parent):
            return None
        return next(
            (p for p, own in originals.items() if p.is_file() and digest_path(p) != own), None
        )


@dataclass(frozen=True)
class _Marker:
    format_version: int = VERSION


_RESTORE = "restore it, as with git restore"


def _is_one(folder: Path) -> bool:
    return os.path.isfile(folder / MARKER)  # noqa: PTH113 - a folder above may be closed to us


def is_name(text: str) -> bool:
    return bool(re.fullmatch(r"\w[\w-]{0,59}", text)) and text == text.lower()


def is_version(text: str) -> bool:
    return bool(re.fullmatch(r"\w([\w.+-]{0,38}\w)?", text, re.ASCII))


def split_ref(text: str) -> tuple[str, str | None]:
    name, _, version = text.partition("@")
    return name, version or None


def _order(version: str) -> list[tuple[int, int, str]]:
    """1.9 comes before 1.10, and 2.0rc1 before 2.0."""
    parts = re.findall(r"\d+|[a-z]+", version.lower().removeprefix("v"))
    return [*((2, int(p), "") if p.isdigit() else (0, 0, p) for p in parts), (1, 0, version)]
