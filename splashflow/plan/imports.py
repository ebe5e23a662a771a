"""The project's own Python modules that some code imports, found without running it."""

import ast
import functools
import re
import sys
import sysconfig
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

_LIBRARIES = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])


@functools.cache
def is_library(path: Path) -> bool:
    """Installed code counts only through <depends package>."""
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return installed or any(path.resolve().is_relative_to(root) for root in _LIBRARIES)


def search_path(*first: Path) -> list[Path]:
    return [*first, *(Path(entry).resolve() for entry in sys.path)]


def module_files(name: str, roots: Sequence[Path]) -> dict[str, Path]:
    """The files that importing `name` runs, by their paths from the root that has them."""
    parts = name.split(".")
    for root in roots:
        found = {}
        for depth in range(1, len(parts) + 1):
            stem = root.joinpath(*parts[:depth])
            for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
                if file.is_file():
                    found[file.relative_to(root).as_posix()] = file
                    break
        if found:
            return found
    return {}


def imported(code: dict[str, Path], roots: Sequence[Path]) -> dict[str, Path]:
    """These Python files, and all of the project's own that they import."""
    found = dict(code)
    pending = list(code.items())
    for label, path in pending:
        if not is_library(path) and path.is_file():
            for name, file in _imports(path.read_bytes(), roots, path, label).items():
                if file not in found.values():
                    found[name if name not in found else f"{label}:{name}"] = file
                    pending.append((name, file))
    return found


def imported_by_text(source: str, roots: Sequence[Path]) -> dict[str, Path]:
    return imported(_imports(source.encode(), roots, roots[0] / "-c", ""), roots)


def _imports(source: bytes, roots: Sequence[Path], path: Path, label: str) -> dict[str, Path]:
    tree = parse_python(source)
    if tree is None:
        return {}
    if b"sys.path" in source:
        roots = [*roots, *_named_folders(tree, path.parent)]
    found: dict[str, Path] = {}
    for level, name in _import_names(tree):
        if 0 < level <= len(path.parents):
            files = module_files(f"{name}.__init__".strip("."), [path.parents[level - 1]])
            base = Path(label, *[".."] * level).as_posix()
            found |= {f"{base}/{relative}": file for relative, file in files.items()}
        elif name:
            found |= module_files(name, roots)
    return {name: file for name, file in found.items() if not is_library(file)}


def parse_python(source: bytes) -> ast.Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError):
        return None


def _import_names(tree: ast.Module) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield node.level, f"{node.module or ''}.{alias.name}".strip(".")


def _named_folders(tree: ast.Module, folder: Path) -> list[Path]:
    """Where a script that edits sys.path may point it: nearby folders that it names."""
    bases = [folder, *folder.parents[:2]]
    texts = [n.value for n in ast.walk(tree) if isinstance(n, ast.Constant)]
    names = [
        text for text in texts if isinstance(text, str) and re.fullmatch(r"[\w./-]{1,200}", text)
    ]
    return [*bases, *(base / name for base in bases for name in names if (base / name).is_dir())]
