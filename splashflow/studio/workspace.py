"""The project's folder: what is in it, and the only way to a file that a browser names."""

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from werkzeug.exceptions import Conflict, Forbidden

from splashflow.errors import InputError, Location, Problem, Problems, invalid, located
from splashflow.repository.entries import MARKER, RepositoryFolder
from splashflow.spec.decoding import decode_exactly, read_bytes
from splashflow.spec.digests import RECORDS_FOLDER, digest_bytes
from splashflow.spec.editing import Document, Tree
from splashflow.spec.eml import Eml
from splashflow.spec.reader import MOST_BYTES, declared_encoding, read
from splashflow.store.records import rewrite
from splashflow.studio import remedies

ACTORS = "actors"
"""The folder for the actors that the studio makes."""
DOCUMENTS = (".xml", ".sadl", ".eml", ".taml")
_KINDS = ("workflow", "eml", "actor", "taml", "results", "other")
_SKIPPED_FOLDERS = (".", "__pycache__", "node_modules")
_MOST_FOLDERS = 5000
_MOST_OTHER_FILES = 2000
_HEAD_BYTES = 65_536
_BYTE_ORDER_MARK = "\ufeff"


@dataclass(frozen=True)
class Workspace:
    """The folder in which the studio was started."""

    root: Path

    def path(self, name: str) -> Path:
        """Return the path that a name stands for, or raise Forbidden if it is outside the folder.

        Links are followed first, so none leads out.
        """
        try:
            path = (self.root / name).resolve()
            path.exists()  # this raises if the name is too long
        except (OSError, ValueError, RuntimeError):
            raise invalid(f"{name[:200]!r} cannot be a file's name", "check it") from None
        if not self.holds(path):
            raise Forbidden(f"{name} is outside the project's folder")
        return path

    def check(self, path: Path | str) -> None:
        """Raise an error unless this path stays in the project's folder."""
        self.path(str(path))

    def holds(self, path: Path) -> bool:
        """Whether a path is in the project's folder, once links are followed."""
        return path.resolve().is_relative_to(self.root)

    def may_describe(self, path: Path) -> bool:
        """Whether a file may be shown: it is in the folder, or in a repository, which is shared."""
        return self.holds(path) or RepositoryFolder.holding(path.resolve()) is not None

    def may_edit(self, path: Path) -> bool:
        """Whether a file exists in the folder, and is no part of a registered version."""
        return path.is_file() and self.holds(path) and not RepositoryFolder.holding(path)

    def name(self, path: Path) -> str:
        """Return a path as the page knows it, from the project's folder."""
        return Path(os.path.relpath(path, self.root)).as_posix()

    def problem(self, problem: Problem, severity: str = "error") -> dict[str, Any]:
        """Return a problem for the page. One in an outside file is hidden, as it may quote that file."""
        if problem.at.path and not self.may_describe(problem.at.path):
            remedy = "splashflow validate shows it"
            problem = Problem(
                Location(), "a file outside the project's folder has a problem", remedy
            )
        described = problem.to_dict() | {"severity": severity, "fixes": []}
        tag, path = "", problem.at.path
        if path and path.suffix.lower() in DOCUMENTS:
            with contextlib.suppress(InputError, OSError):
                raw = self._read(path)
                if found := remedies.place_of(problem, _tree_of(raw)):
                    tag = found.element.tag
                    if self.may_edit(path):
                        place = {"path": self.name(path), "revision": digest_bytes(raw)}
                        fixes = remedies.fixes(problem, found)
                        described["fixes"] = [asdict(fix) | place for fix in fixes]
        message, remedy = (remedies.plain(text, tag) for text in (problem.message, problem.remedy))
        return described | {"plain": {"message": message, "remedy": remedy}}

    def experiments_on(self, workflow: Path) -> list[str]:
        """Return the project's EML files that are experiments on a workflow."""
        names = []
        for name in self.listing()["eml"]:
            with contextlib.suppress(InputError):
                eml = read(self.path(name), Eml, Problems())
                if eml and eml.archive and eml.resolve(eml.archive) == workflow:
                    names.append(name)
        return names

    def listing(self) -> dict[str, list[str]]:
        """Return the project's results folders, and its files by their root elements."""
        names: dict[str, list[str]] = {kind: [] for kind in _KINDS}
        for folder, files in itertools.islice(self._folders(), _MOST_FOLDERS):
            if (folder / RECORDS_FOLDER).is_dir() and folder != self.root:
                names["results"].append(self.name(folder))
                continue
            for file in sorted(files):
                path = folder / file
                if not file.startswith(".") and self.holds(path) and path.is_file():
                    names[_kind_of(path)].append(self.name(path))
        names["other"] = names["other"][:_MOST_OTHER_FILES]
        return names

    def _folders(self) -> Iterator[tuple[Path, list[str]]]:
        """Yield each folder with its files, except hidden ones, repositories and virtual environments.

        A results folder is yielded, but not entered.
        """
        for parent, subfolders, files in os.walk(self.root):
            is_root = parent == str(self.root)
            if not is_root and (MARKER in files or "pyvenv.cfg" in files):
                subfolders.clear()
                continue
            if not is_root and RECORDS_FOLDER in subfolders:
                subfolders.clear()
            subfolders[:] = sorted(
                name for name in subfolders if not name.startswith(_SKIPPED_FOLDERS)
            )
            yield Path(parent), files

    def document(self, path: Path) -> dict[str, Any]:
        """Return an XML file's text and hash, and its tree if it is well-formed."""
        raw = self._read(path)
        tree = None
        with contextlib.suppress(InputError):
            tree = Document(raw).tree().model_dump()
        with located(Location(path)):
            text, _ = decode_exactly(raw, declared_encoding(raw))
        text = text.removeprefix(_BYTE_ORDER_MARK)
        return {"path": self.name(path), "revision": digest_bytes(raw), "text": text, "tree": tree}

    def edit(self, path: Path, revision: str, change: Callable[[Tree], Tree]) -> dict[str, Any]:
        """Change a file's tree and save it, leaving the rest of its text as it is."""

        def rewritten(raw: bytes) -> bytes:
            document = Document(raw)
            return document.rewritten(change(document.tree()))

        return self._save(path, revision, rewritten)

    def replace(self, path: Path, revision: str, text: str) -> dict[str, Any]:
        """Save a file's new text in its old encoding and line ends, which a text area does not keep."""

        def rewritten(raw: bytes) -> bytes:
            old, encoding = decode_exactly(raw, declared_encoding(raw))
            new = text.replace("\n", "\r\n") if "\r\n" in old and "\r" not in text else text
            if old.startswith(_BYTE_ORDER_MARK):
                new = _BYTE_ORDER_MARK + new
            return new.encode(encoding, "xmlcharrefreplace")

        return self._save(path, revision, rewritten)

    def create(self, path: Path, text: str) -> dict[str, Any]:
        """Write a new file, and return its document."""
        self._check_editable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(text.encode())
        except FileExistsError:
            raise invalid(f"{self.name(path)} exists", "choose another name") from None
        return self.document(path)

    def _save(
        self, path: Path, revision: str, rewritten: Callable[[bytes], bytes]
    ) -> dict[str, Any]:
        """Replace a file's contents with what `rewritten` makes of them, and return its document."""
        self._check_editable(path)
        with located(Location(path)):
            content = rewritten(self._read_revision(path, revision))
        # The file is read again, since working out the change may have taken some time.
        if content != self._read_revision(path, revision):
            if not os.access(path, os.W_OK):
                raise invalid(f"{self.name(path)} is read-only", "change its permissions")
            rewrite(path, content)
        return self.document(path)

    def _read_revision(self, path: Path, revision: str) -> bytes:
        """Return a file's contents. Raise Conflict if their hash is no longer `revision`."""
        if path.exists():
            raw = self._read(path)
            if digest_bytes(raw) == revision:
                return raw
        raise Conflict(f"{self.name(path)} has changed on disk, so your change was not saved")

    def _check_editable(self, path: Path) -> None:
        if path.suffix.lower() not in DOCUMENTS:
            raise Forbidden(f"the studio writes only {', '.join(DOCUMENTS)} files")
        if RepositoryFolder.holding(path):
            raise Forbidden(
                "a registered version never changes: edit the original, and register that"
            )

    def _read(self, path: Path) -> bytes:
        if not path.is_file() or path.stat().st_size > MOST_BYTES:
            raise invalid(f"{self.name(path)} is gone, or is no document", "choose another file")
        return read_bytes(path)


@functools.lru_cache(maxsize=16)
def _tree_of(raw: bytes) -> Tree:
    """Return a file's tree, to be read only. One file often has many problems."""
    return Document(raw).tree()


def _kind_of(path: Path) -> str:
    """Return the root element of one of our XML files, or "other". Only the start is read."""
    if path.suffix.lower() not in DOCUMENTS:
        return "other"
    with contextlib.suppress(OSError), path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"")  # UTF-16 then reads as ASCII
        head = re.sub(rb"(?s)<!--.*?-->", b"", head)
        root = re.search(rb"<(?:\w+:)?(workflow|eml|actor|taml|\w)", head)
        if root and root[1].decode() in _KINDS:
            return root[1].decode()
    return "other"
