"""An experiment's folder: where things lie in it, its lock, and its history.

Nothing here deletes. What is replaced or in the way is moved aside.
"""

import functools
import itertools
import math
import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from splashflow.options.studies import STUDIES
from splashflow.plan.folder_names import safe_name
from splashflow.spec.digests import RECORDS_FOLDER
from splashflow.spec.versioned import read_versioned
from splashflow.store import locks
from splashflow.store.records import write_atomically

if TYPE_CHECKING:
    from splashflow.plan.outline import Outline

PLAN = "plan.json"
WORKERS = f"{RECORDS_FOLDER}/workers"
SERIES = "series.csv"
TABLES = ("results.csv", "summary.csv", "failures.csv", SERIES)
STUDY = "study.json"
OUTLINE = "outline.json"
REPORT, PLOTS = "report.html", "report-plots"
_STUDY_FILES = (STUDY, *(name for study in STUDIES.values() for name in study.files))
_CONDITION_FILES = ("parameters.csv", "executions.csv")
_ESTIMATES = ("summary.csv", "series.csv", STUDY)
_LONG_NUMBER = re.compile(rb"(?<![\d.])(?=[\d.]{12})\d+\.\d+(?:e[+-]\d+)?")
_ROUNDING = 1e-10


@functools.lru_cache(maxsize=256)
def stream_folder(node: str, key: str) -> str:
    """Return the folder of a stream's runs, relative to the experiment's."""
    return f"runs/{safe_name(node)}/{key[:2]}/{key[2:12]}"


def run_folder(node: str, key: str, instance: int) -> str:
    """Return the folder of one execution, relative to the experiment's."""
    groups = _group_folder(instance, 10**6) + _group_folder(instance, 1000)
    return f"{stream_folder(node, key)}/{groups}{instance:04d}"


def condition_folder(no: int) -> str:
    """Return the folder of one condition, relative to the experiment's."""
    if group := _group_folder(no, 1000):
        return f"conditions-{group}condition-{no:04d}"
    return f"condition-{no:04d}"


def _group_folder(number: int, size: int) -> str:
    """Return the subfolder for a number, such as "1001-2000/". The first group has none.

    Grouping keeps any folder to a few thousand entries.
    """
    first = (number - 1) // size * size + 1
    return f"{first}-{first + size - 1}/" if first > 1 else ""


def make_fresh(folder: Path) -> None:
    """Make an empty folder for a run. An earlier attempt is kept beside it."""
    try:
        folder.mkdir(parents=True)
    except FileExistsError:
        names = (folder.with_name(f"{folder.name}.attempt-{n}") for n in itertools.count(1))
        folder.rename(next(name for name in names if not name.exists()))
        folder.mkdir()


@dataclass(frozen=True)
class SavedTable:
    """A table in study.json, with each cell as text."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    left: tuple[str, ...] = ()
    caption: str = ""


@dataclass(frozen=True)
class SavedStudy:
    """The parts of study.json that the HTML report shows."""

    conclusion: str
    details: str = ""
    caveat: str = ""
    notes: tuple[str, ...] = ()
    tables: tuple[SavedTable, ...] = ()
    """The tables that `details` begins with. The first studies did not list them."""
    beside_the_point: tuple[str, ...] = ()


@dataclass(frozen=True)
class Folder:
    """The results folder of one experiment or study."""

    root: Path

    @property
    def ledger(self) -> Path:
        return self.root / RECORDS_FOLDER / "ledger.sqlite"

    @property
    def superseded(self) -> Path:
        """A marker file, present while a study is unfinished and an earlier one's results stand."""
        return self.root / RECORDS_FOLDER / "superseded"

    @property
    def _lock(self) -> Path:
        return self.root / RECORDS_FOLDER / "lock"

    def locked(self) -> AbstractContextManager[None]:
        """Hold the folder for one run. Raises InputError if another has it."""
        return locks.holding(self._lock, self.root)

    def in_use(self) -> bool:
        """Whether a run holds the folder now."""
        return locks.is_held(self._lock)

    def holds(self, files: Mapping[str, bytes]) -> bool:
        """Whether writing these files would replace nothing that is different."""
        present = (name for name in files if (self.root / name).exists())
        return all(self._has(name, files[name]) for name in present)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write each file whole, unless it is already there with that content."""
        for name, content in files.items():
            if not (self.root / name).exists() or not self._has(name, content):
                write_atomically(self.root / name, content)

    def _has(self, name: str, content: bytes) -> bool:
        """Whether a file has this content. The last digits of an estimate do not count.

        They differ between versions of the code that computes a quantile.
        """
        stored = (self.root / name).read_bytes()
        return stored == content or (name in _ESTIMATES and _differ_by_rounding(stored, content))

    def link(self, links: Mapping[str, str]) -> None:
        """Make each name a link to a folder, if there is that folder."""
        for name, target in links.items():
            if (self.root / target).exists() and not os.path.lexists(self.root / name):
                _link(self.root / name, self.root / target)

    def publish(self, files: Mapping[str, bytes]) -> None:
        """Write a study's own files. Those of an earlier question go to history/."""
        for name in files:
            if name.endswith(".png") and name not in _STUDY_FILES:
                raise ValueError(f"{name} is not among the study's files in options/studies.py")
        outdated = any((self.root / name).exists() for name in _STUDY_FILES if name not in files)
        if outdated or not self.holds(files):
            self._archive([self.root / name for name in (*_STUDY_FILES, *files)])
        self.write(files)

    def archive(self) -> None:
        """Move the tables and the plan to history/. If this is cut short, the next call ends it."""
        paths = [self.root / name for name in (*TABLES, *_STUDY_FILES)]
        conditions = [
            *self.root.glob("condition-[0-9]*/"),
            *self.root.glob("conditions-[0-9]*/condition-[0-9]*/"),
        ]
        for condition in sorted(conditions):
            paths += [path for path in condition.iterdir() if self._is_generated(path)]
        self._archive([*paths, self.root / OUTLINE, self.root / "experiment.eml", self.root / PLAN])

    def retire_report(self) -> None:
        """Move the HTML report, if there is one, to history/."""
        if (self.root / REPORT).exists():
            self._archive([])

    def outline(self) -> "Outline | None":
        from splashflow.plan import outline

        if not (path := self.root / OUTLINE).exists():
            return None
        remedy = "run the experiment again, which writes it anew"
        return read_versioned(path, outline.Outline, outline.VERSION, "workflow's outline", remedy)

    def study(self) -> SavedStudy | None:
        if not (path := self.root / STUDY).exists():
            return None
        return read_versioned(
            path, SavedStudy, 1, "study", "run the study again, which writes it anew"
        )

    def conclusions(self) -> list[Path]:
        """Return the files that say what was done and found, without the runs themselves."""
        names = (*TABLES, *_STUDY_FILES, PLAN, OUTLINE, "experiment.eml")
        return [path for name in names if (path := self.root / name).is_file()]

    def _archive(self, paths: list[Path]) -> None:
        """Move these files to a new entry in history/.

        The report goes with them, so that none is ever out of date.
        """
        history = self.root / "history"
        draft = history / ".next"
        for path in (self.root / REPORT, self.root / PLOTS, *paths):
            if os.path.lexists(path):
                self._move(path, draft / path.relative_to(self.root))
        if draft.exists():
            taken = [
                int(path.name) for path in history.iterdir() if re.fullmatch(r"\d+", path.name)
            ]
            draft.rename(history / f"{max(taken, default=0) + 1:04d}")

    def _is_generated(self, path: Path) -> bool:
        """Whether we, and not the user, put this in a condition's folder."""
        if path.is_symlink():
            return str(path.readlink()).startswith(("../runs/", "../../runs/"))
        return path.name in _CONDITION_FILES

    def _move(self, path: Path, to: Path) -> None:
        to.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() and self._is_generated(path):
            _link(to, Path(os.path.normpath(path.parent / path.readlink())))
            path.unlink()
        elif path.suffix == ".eml":
            # The paths in it are relative, and it is going two folders down.
            deeper = re.sub(rb'(<archive>| path=")', rb"\1../../", path.read_bytes())
            write_atomically(to, deeper)
            path.unlink()
        else:
            path.replace(to)
        if path.parent != self.root and not any(path.parent.iterdir()):
            path.parent.rmdir()


def _differ_by_rounding(first: bytes, second: bytes) -> bool:
    """Return whether two texts are the same, but for the last digits of their long numbers."""
    if _LONG_NUMBER.split(first) != _LONG_NUMBER.split(second):
        return False
    pairs = zip(_LONG_NUMBER.findall(first), _LONG_NUMBER.findall(second), strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=_ROUNDING) for a, b in pairs)


def _link(path: Path, target: Path) -> None:
    # Some file systems have no links. executions.csv then still says where everything is.
    with suppress(OSError):
        path.symlink_to(os.path.relpath(target, path.parent))
