"""Find a Python function, and what it depends on, without running it."""

import ast
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.errors import Location, invalid, shown, suggest
from splashflow.plan import imports, scripts
from splashflow.plan.actions import Function
from splashflow.spec.element import resolve


@dataclass(frozen=True)
class Found:
    function: Function
    files: dict[str, Path] = field(default_factory=dict)
    identity: str = ""


def find_function(
    text: str, live: Any, folder: Path, keywords: Collection[str] | None = None
) -> Found:
    """`keywords` are the arguments that it will be called with, if they are passed by name."""
    if live is not None:
        from splashflow.plan.live import pack

        identity, pickled = pack(live)
        return Found(Function(text, pickled=pickled), identity=identity)
    place, _, name = text.strip().rpartition(":")
    if not place or not name.isidentifier():
        raise invalid(f'"{text}" does not name a function', "write file.py:name or module:name")
    if place.endswith(".py"):
        file = resolve(place, folder)
        if not file.is_file():
            siblings = [path.name for path in file.parent.glob("*.py")]
            raise invalid(f"there is no file {shown(file)}", suggest(file.name, siblings))
        function, code = Function(name, file.parent, file=file), {file.name: file}
    else:
        function = Function(name, folder, module=place)
        code = imports.module_files(place, imports.search_path(folder))
        stem = place.replace(".", "/")
        own = code.get(f"{stem}.py") or code.get(f"{stem}/__init__.py")
        if own is None:
            return _installed(function, place)
        file = own
    _check_definition(file, name, keywords)
    roots = imports.search_path(function.folder or folder)
    return Found(
        function, scripts.followed(imports.imported(code, roots), roots), text.rpartition("/")[2]
    )


def _installed(function: Function, module: str) -> Found:
    """A module with no plain source on the path: compiled, or behind an editable install."""
    import importlib.util

    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise invalid(f'there is no module "{module}"', "install it, or put it beside this file")
    origin = Path(spec.origin or "")
    code = {module: origin} if origin.is_file() else {}
    roots = imports.search_path(*origin.parents[module.count(".") :][:2])
    return Found(function, imports.imported(code, roots), f"{module}:{function.name}")


def _check_definition(file: Path, name: str, keywords: Collection[str] | None) -> None:
    source = file.read_bytes()
    tree = imports.parse_python(source)
    if tree is None:
        try:
            compile(source, file, "exec")
        except SyntaxError as error:
            raise invalid(error.msg, "correct the Python", Location(file, error.lineno)) from None
        return
    defined = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    if name not in defined:
        if not _may_bind(tree, name):
            raise invalid(f'{file.name} has no function "{name}"', suggest(name, defined))
    elif keywords is not None and not defined[name].decorator_list:
        _check_arguments(defined[name], keywords, Location(file, defined[name].lineno))


def _may_bind(tree: ast.Module, name: str) -> bool:
    parts = ("name", "id", "asname")
    return any(getattr(n, part, None) in (name, "*") for n in ast.walk(tree) for part in parts)


def _check_arguments(definition: ast.FunctionDef, keywords: Collection[str], at: Location) -> None:
    arguments = definition.args
    accepted = [argument.arg for argument in (*arguments.args, *arguments.kwonlyargs)]
    positional = [*arguments.posonlyargs, *arguments.args]
    required = positional[: len(positional) - len(arguments.defaults)]
    required += [
        a for a, d in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True) if not d
    ]
    extra = [] if arguments.kwarg else [name for name in keywords if name not in accepted]
    absent = [argument.arg for argument in required if argument.arg not in keywords]
    if extra or absent:
        fault = f'takes no "{extra[0]}"' if extra else f'needs "{absent[0]}"'
        raise invalid(
            f"{definition.name}() at {at} {fault}",
            f"it is called with each parameter and input by name: {', '.join(keywords) or 'none'}",
        )
