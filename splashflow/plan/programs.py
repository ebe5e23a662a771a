"""A model's commands: their words, and the programs and files that they name."""

import itertools
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from splashflow.errors import Problems, invalid, shown, suggest
from splashflow.plan import imports, scripts
from splashflow.plan.actions import FOLDER_NAMES, Program
from splashflow.spec import placeholders
from splashflow.spec.digests import matching, merged
from splashflow.spec.reader import split_words
from splashflow.spec.sadl import Command
from splashflow.tables.cells import fill

_SHELL_SIGNS = re.compile(r"\s(\||\|\||&&|;|[12]?>>?|<)\s")
_MARK = "\0"
_BREAK = re.compile(r"""[\s:;,'")|&<>]""")


def command_words(command: Command, known: Sequence[str], problems: Problems) -> tuple[str, ...]:
    words = split_words(command.text)
    if not words:
        raise invalid("this command is empty", "write the program and its arguments")
    placeholders.require_known("\n".join(words), known)
    if (sign := _SHELL_SIGNS.search(command.text)) and sign[1] in words:
        problems.warn(
            command.at,
            f'no shell runs, so "{sign[1]}" is passed to the program as an argument',
            'use stream="stdin" or "stdout" on a port, several <command> elements, or sh -c "..."',
        )
    if (
        "/" in words[0]
        and not words[0].startswith("/")
        and (command.at.folder / words[0]).is_file()
    ):
        words[0] = f"EXEC_DIR/{words[0]}"
    return tuple(words)


def named_files(program: Program, index: int, named: Mapping[str, Any]) -> dict[str, Path]:
    """What a command's results depend on: its program and scripts, and files under EXEC_DIR."""
    words = program.commands[index]
    env = {**os.environ, **program.environment(named)}
    files = _program(program, index, named, env)
    extra = [Path(entry) for entry in env.get("PYTHONPATH", "").split(os.pathsep) if entry]
    roots = [*extra, *imports.search_path()[1:]]
    for word in (*words, *program.env.values()):
        marked = fill(word, named, lambda literal: FOLDER_NAMES.sub(_MARK, literal))
        files = merged(files, dict(_under_folder(marked, program.folder)))
        if Path(word).suffix.lower() in {*scripts.SUFFIXES, ".jar"} and not _BREAK.search(word):
            files = merged(files, _bare_script(word, program, index))
        elif _MARK in marked:
            files = merged(files, scripts.named_in(marked, program.folder))
    if re.fullmatch(r"PYTHON|(.*/)?python[\d.]*", words[0]):
        for flag, text in itertools.pairwise(words):
            if flag in ("-c", "-m"):
                source = text if flag == "-c" else f"import {text}.__main__"
                files = merged(files, imports.imported_by_text(source, [*roots, program.folder]))
    return scripts.followed(files, roots)


def _program(
    program: Program, index: int, named: Mapping[str, Any], env: Mapping[str, str]
) -> dict[str, Path]:
    word = program.commands[index][0]
    text = program.fill(word, named)
    made_or_staged = "/" in text and not text.startswith("/")
    if word == "PYTHON" or (made_or_staged and (index or _is_staged(text, program, named))):
        return {}
    if program.host and not FOLDER_NAMES.search(word):
        return {}
    if found := not made_or_staged and shutil.which(text, path=env.get("PATH")):
        return {} if FOLDER_NAMES.search(word) else {Path(text).name: Path(found)}
    path = program.folder / text
    if path.is_file() and "/" in text:
        raise invalid(f"{shown(path)} is not executable", f"run: chmod +x {shown(path)}")
    remedy = f"write EXEC_DIR/{text}" if path.is_file() else "install it, or correct its name"
    raise invalid(f'cannot find the program "{text}"', remedy)


def _is_staged(text: str, program: Program, named: Mapping[str, Any]) -> bool:
    staged = [*(port.filepath for port in program.inputs), *map(str, named.values())]
    return Path(text) in [Path(name) for name in staged if name]


def _bare_script(word: str, program: Program, index: int) -> dict[str, Path]:
    """A script that is named without EXEC_DIR."""
    if FOLDER_NAMES.search(word) or not os.path.isfile(program.folder / word):  # noqa: PTH113
        return {}
    if Path(word).is_absolute():
        return {Path(word).name: Path(word)}
    ports = [Path(port.filepath or "") for port in (*program.inputs, *program.outputs)]
    if index == 0 and Path(word) not in ports:
        remedy = f"write EXEC_DIR/{word}"
        raise invalid(f"the command runs in a fresh folder, which has no {word}", remedy)
    return {}


def _under_folder(word: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """In a word such as a shell script, a path runs to the last break at which it exists."""
    for tail in word.split(_MARK)[1:]:
        rest = tail.removeprefix('"').removeprefix("'")
        if not rest.startswith("/"):
            continue
        names = [rest[1 : found.start()] for found in _BREAK.finditer(f"{rest} ")]
        name = next((name for name in reversed(names) if os.path.exists(folder / name)), None)  # noqa: PTH110
        if name is None and (matches := matching(names[0], folder)):
            yield from matches.items()
            continue
        if name is None:
            absent = folder / names[0]
            siblings = [path.name for path in absent.parent.glob("*")]
            raise invalid(f"there is no file {shown(absent)}", suggest(absent.name, siblings))
        # The SADL file's own folder holds descriptions and results too, so it cannot count whole.
        if not folder.is_relative_to((folder / name).resolve()):
            yield name, folder / name
