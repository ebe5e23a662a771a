"""Finds the user's Python modules that some code imports, without running it.

Files are returned by label, which is a path that does not depend on where the project lies. The
labels are hashed into stream keys, so changing them reruns stored results.
"""

import ast
import functools
import re
import sys
import sysconfig
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

# The standard library, and splashflow itself.
_LIBRARIES = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])


@functools.cache
def is_library(path: Path) -> bool:
    """Return whether a file is installed code, and so not the user's.

    A change to installed code reruns a model only if its SADL has `<depends package>`.
    """
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return installed or any(path.resolve().is_relative_to(root) for root in _LIBRARIES)


def search_path(*first: Path) -> list[Path]:
    """Return the folders in which Python looks for modules, with `first` ahead of them."""
    return [*first, *(Path(entry).resolve() for entry in sys.path)]


def module_files(name: str, roots: Sequence[Path]) -> dict[str, Path]:
    """Return the files that importing `name` runs, by their paths from the root that has them."""
    parts = name.split(".")
    for root in roots:
        files = {}
        for depth in range(1, len(parts) + 1):
            stem = root.joinpath(*parts[:depth])
            for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
                if file.is_file():
                    files[file.relative_to(root).as_posix()] = file
                    break
        if files:
            return files
    return {}


def imported(code: dict[str, Path], roots: Sequence[Path]) -> dict[str, Path]:
    """Return these Python files, and the user's modules that they import, directly or not."""
    files = dict(code)
    pending = deque(code.items())
    while pending:
        label, path = pending.popleft()
        if is_library(path) or not path.is_file():
            continue
        for name, file in _imports(path.read_bytes(), roots, path, label).items():
            if file not in files.values():
                unique_name = f"{label}:{name}" if name in files else name
                files[unique_name] = file
                pending.append((name, file))
    return files


def imported_by_text(source: str, roots: Sequence[Path]) -> dict[str, Path]:
    """Return the user's modules that some source imports, as if it were run by `python -c`."""
    return imported(_imports(source.encode(), roots, roots[0] / "-c", ""), roots)


def _imports(source: bytes, roots: Sequence[Path], path: Path, label: str) -> dict[str, Path]:
    """Return the user's modules that `source`, the content of `path`, imports directly."""
    tree = parse_python(source)
    if tree is None:
        return {}
    if b"sys.path" in source:
        roots = [*roots, *_named_folders(tree, path.parent)]
    modules: dict[str, Path] = {}
    for level, name in _import_names(tree):
        if 0 < level <= len(path.parents):
            files = module_files(f"{name}.__init__".strip("."), [path.parents[level - 1]])
            base = Path(label, *[".."] * level).as_posix()
            modules |= {f"{base}/{relative}": file for relative, file in files.items()}
        elif name:
            modules |= module_files(name, roots)
    return {name: file for name, file in modules.items() if not is_library(file)}


def parse_python(source: bytes) -> ast.Module | None:
    """Return the syntax tree of some source, or None if it is not valid Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError):
        return None


def _import_names(tree: ast.Module) -> Iterator[tuple[int, str]]:
    """Yield the number of leading dots, and the dotted name, of everything that is imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield node.level, f"{node.module or ''}.{alias.name}".strip(".")


def _named_folders(tree: ast.Module, folder: Path) -> list[Path]:
    """Guess which folders a script adds to sys.path: those nearby, and those that it names."""
    bases = [folder, *folder.parents[:2]]
    texts = [n.value for n in ast.walk(tree) if isinstance(n, ast.Constant)]
    names = [
        text for text in texts if isinstance(text, str) and re.fullmatch(r"[\w./-]{1,200}", text)
    ]
    return [*bases, *(base / name for base in bases for name in names if (base / name).is_dir())]
