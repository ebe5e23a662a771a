"""The errors that splashflow raises. Each says where the fault is, what it is, and what to do."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Location:
    """A line of a user's file. Without a path, it means the command line or a Python argument."""

    path: Path | None = None
    line: int | None = None
    from_python: bool = False
    """Whether the file is Python code that built the workflow, and not XML."""

    @property
    def folder(self) -> Path:
        """The folder against which relative paths given at this location are resolved."""
        return self.path.parent if self.path and not self.from_python else Path.cwd()

    def __str__(self) -> str:
        if self.path is None:
            return ""
        return f"{shown(self.path)}:{self.line}" if self.line else shown(self.path)


NOWHERE = Location()


@dataclass(frozen=True)
class Problem:
    """One error or warning: where it is, what is wrong, and what to do about it."""

    at: Location
    message: str
    remedy: str = ""

    def __str__(self) -> str:
        where = f"{self.at}: " if self.at.path else ""
        lines = f"{where}{self.message}".splitlines() + self.remedy.splitlines()
        return "\n  ".join(lines)

    def to_dict(self) -> dict[str, object]:
        return {
            "file": shown(self.at.path) if self.at.path else None,
            "line": self.at.line,
            "message": self.message,
            "remedy": self.remedy,
        }


class SplashflowError(Exception):
    """The base of every error that splashflow raises on purpose."""


class InputError(SplashflowError):
    """Bad input. `problems` holds every problem that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(SplashflowError):
    """The experiment could not be finished. What was done is kept, and running again resumes.

    `result` is the Result when every replication failed, and otherwise None.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def invalid(message: str, remedy: str = "", at: Location = NOWHERE) -> InputError:
    """Return an InputError that holds a single problem, for the caller to raise."""
    return InputError(Problem(at, message, remedy))


@dataclass
class Problems:
    """Collects problems, so that a user hears of them all at once."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)

    def error(self, at: Location, message: str, remedy: str = "") -> None:
        _add_once(self.errors, Problem(at, message, remedy))

    def warn(self, at: Location, message: str, remedy: str = "") -> None:
        _add_once(self.warnings, Problem(at, message, remedy))

    @contextmanager
    def catching(self, at: Location, context: str = "") -> Iterator[None]:
        """Collect an InputError that is raised in the block, and carry on after the block.

        Its problems are given a location and context as by `located`.
        """
        try:
            with located(at, context):
                yield
        except InputError as error:
            for problem in error.problems:
                _add_once(self.errors, problem)

    def raise_any(self) -> None:
        """Raise the errors as one InputError, if there are any."""
        if self.errors:
            raise InputError(*self.errors)


@contextmanager
def located(at: Location, context: str = "") -> Iterator[None]:
    """Add a location and context to the problems of an InputError that is raised in the block.

    A problem that already names a file keeps its location. `context` goes before each message, on a
    line of its own.
    """
    try:
        yield
    except InputError as error:
        raise InputError(*(_placed(problem, at, context) for problem in error.problems)) from None


@contextmanager
def rewording_remedies(reword: Callable[[str], str]) -> Iterator[None]:
    """Reword the remedies of an InputError that is raised in the block."""
    try:
        yield
    except InputError as error:
        problems = (replace(problem, remedy=reword(problem.remedy)) for problem in error.problems)
        raise InputError(*problems) from None


def _placed(problem: Problem, at: Location, context: str) -> Problem:
    if problem.at.path is None:
        problem = replace(problem, at=Location(at.path, problem.at.line or at.line))
    return replace(problem, message=f"{context}\n{problem.message}") if context else problem


def _add_once(problems: list[Problem], problem: Problem) -> None:
    if problem not in problems:
        problems.append(problem)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a remedy for a name that is not in `known`: the closest match, or else the list."""
    names = {candidate.casefold(): candidate for candidate in known}
    import difflib

    if near := difflib.get_close_matches(name.casefold(), names, n=1):
        return f'did you mean "{names[near[0]]}"?'
    return f"use one of: {', '.join(names.values())}" if names else "there are none to choose from"


def shown(path: Path) -> str:
    """Return a path as a message shows it: relative, unless that climbs two folders or more."""
    relative = os.path.relpath(path)
    return str(path) if relative.startswith(str(Path("..", ".."))) else relative


def check_system() -> None:
    """Refuse to work on Windows, which has no process groups, signals or locks of the kind we use."""
    if sys.platform == "win32":
        raise invalid(
            "splashflow does not run on Windows itself: it needs WSL",
            'run "wsl --install", and install splashflow in the Linux that this gives you',
        )
