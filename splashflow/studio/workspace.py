"""The project's folder: what is in it, and the only way to a file that a browser names."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from werkzeug.exceptions import Conflict, Forbidden

from splashflow.errors import InputError, Location, Problem, invalid, located
from splashflow.repository.entries import MARKER, Shelves
from splashflow.spec.decoding import decode_exactly, read_bytes
from splashflow.spec.digests import OWN_FOLDER, digest_bytes
from splashflow.spec.editing import Document, Tree
from splashflow.spec.reader import MOST_BYTES, declared_encoding
from splashflow.store.records import rewrite

DOCUMENTS = (".xml", ".sadl", ".eml", ".taml")
_MOST_FOLDERS = 5000


@dataclass(frozen=True)
class Workspace:
    root: Path

    def path(self, name: str) -> Path:
        """Links are followed first, so none leads out."""
        try:
            path = (self.root / name).resolve()
            path.exists()
        except (OSError, ValueError, RuntimeError):
            raise invalid(f"{name[:200]!r} cannot be a file's name", "check it") from None
        if not self.holds(path):
            raise Forbidden(f"{name} is outside the project's folder")
        return path

    def holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.root)

    def may_describe(self, path: Path) -> bool:
        """A repository is there to be shared, wherever it is."""
        return self.holds(path) or Shelves.holding(path.resolve()) is not None

    def name(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.root)).as_posix()

    def problem(self, problem: Problem, severity: str = "error") -> dict[str, Any]:
        """A message may quote its file."""
        if problem.at.path and not self.may_describe(problem.at.path):
            remedy = "splashflow validate shows it"
            problem = Problem(
                Location(), "a file outside the project's folder has a problem", remedy
            )
        return problem.to_dict() | {"severity": severity}

    def listing(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {
            k: [] for k in ("workflow", "eml", "actor", "taml", "results", "other")
        }
        for folder, files in itertools.islice(self._folders(), _MOST_FOLDERS):
            if (folder / OWN_FOLDER).is_dir() and folder != self.root:
                found["results"].append(self.name(folder))
                continue
            for path in (folder / file for file in sorted(files) if not file.startswith(".")):
                if self.holds(path) and path.is_file():
                    found.get(_root_tag(path), found["other"]).append(self.name(path))
        return found | {"other": found["other"][:2000]}

    def _folders(self) -> Iterator[tuple[Path, list[str]]]:
        for parent, folders, files in os.walk(self.root):
            is_foreign = parent != str(self.root) and not {MARKER, "pyvenv.cfg"}.isdisjoint(files)
            is_results = parent != str(self.root) and OWN_FOLDER in folders
            hidden = (".", "__pycache__", "node_modules")
            own = sorted(name for name in folders if not name.startswith(hidden))
            folders[:] = [] if is_foreign or is_results else own
            if not is_foreign:
                yield Path(parent), files

    def document(self, path: Path) -> dict[str, Any]:
        """It has no tree unless it is well-formed."""
        raw, tree = self._read(path), None
        with contextlib.suppress(InputError):
            tree = Document(raw).tree().model_dump()
        with located(Location(path)):
            text = decode_exactly(raw, declared_encoding(raw))[0].removeprefix("\ufeff")
        return {"path": self.name(path), "revision": digest_bytes(raw), "text": text, "tree": tree}

    def edit(self, path: Path, revision: str, change: Callable[[Tree], Tree]) -> dict[str, Any]:
        def rewritten(raw: bytes) -> bytes:
            document = Document(raw)
            return document.rewritten(change(document.tree()))

        return self._save(path, revision, rewritten)

    def replace(self, path: Path, revision: str, text: str) -> dict[str, Any]:
        """A text area knows nothing of a file's encoding or line ends."""

        def rewritten(raw: bytes) -> bytes:
            old, encoding = decode_exactly(raw, declared_encoding(raw))
            new = text.replace("\n", "\r\n") if "\r\n" in old and "\r" not in text else text
            return ("\ufeff" * old.startswith("\ufeff") + new).encode(encoding, "xmlcharrefreplace")

        return self._save(path, revision, rewritten)

    def create(self, path: Path, text: str) -> dict[str, Any]:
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
        self._check_editable(path)

        def unchanged() -> bytes:
            if not path.exists() or digest_bytes(raw := self._read(path)) != revision:
                raise Conflict(
                    f"{self.name(path)} has changed on disk, so your change was not saved"
                )
            return raw

        with located(Location(path)):
            content = rewritten(unchanged())
        if content != unchanged():  # a change may take some time to work out
            if not os.access(path, os.W_OK):
                raise invalid(f"{self.name(path)} is read-only", "change its permissions")
            rewrite(path, content)
        return self.document(path)

    def _check_editable(self, path: Path) -> None:
        if path.suffix.lower() not in DOCUMENTS:
            raise Forbidden(f"the studio writes only {', '.join(DOCUMENTS)} files")
        if Shelves.holding(path):
            raise Forbidden(
                "a registered version never changes: edit the original, and register that"
            )

    def _read(self, path: Path) -> bytes:
        if not path.is_file() or path.stat().st_size > MOST_BYTES:
            raise invalid(f"{self.name(path)} is gone, or is no document", "choose another file")
        return read_bytes(path)


def _root_tag(path: Path) -> str:
    if path.suffix.lower() not in DOCUMENTS:
        return "other"
    with contextlib.suppress(OSError), path.open("rb") as file:
        head = re.sub(rb"(?s)<!--.*?-->", b"", file.read(1 << 16).replace(b"\0", b""))
        if found := re.search(rb"<(?:\w+:)?(workflow|eml|actor|taml|\w)", head):
            return found[1].decode()
    return "other"
