"""Find and check a Python function, and what it depends on, without running it."""

import ast
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splashflow.errors import Location, Problems, invalid, located, shown, suggest
from splashflow.plan import classes, definitions, fixed_draws, imports, key_parts, scripts
from splashflow.plan.actions import Call, Function
from splashflow.plan.runnable import PYTHON_VERSION, Runnable, as_table, parameter_names
from splashflow.spec.element import resolve
from splashflow.spec.sadl import Actor, Execution, Python, Random
from splashflow.tables.files import is_opaque


@dataclass(frozen=True)
class FunctionSource:
    """A function, with what its results depend on."""

    function: Function
    files: dict[str, Path] = field(default_factory=dict)
    """Its source and what that imports, by label."""
    identity: str = ""
    """What stands for it in a stream's key: its name, or a hash if it was given as an object."""
    file: Path | None = None
    """The Python source that it is taken from, if it was named and has one."""


def prepare_call(
    actor: Actor, execution: Execution, settings: dict[str, Any], problems: Problems
) -> Runnable:
    """Return a model that is a Python function, ready to run."""
    python = execution.python
    assert python is not None
    datasets = [port.name for port in actor.inputs if port.data_type == "dataset"]
    keywords = parameter_names(actor) + datasets
    if repeated := [name for name in keywords if keywords.count(name) > 1]:
        raise invalid(f'the function would get two arguments named "{repeated[0]}"', "rename one")
    for port in actor.outputs:
        if is_opaque(as_table(port)):
            raise invalid("a function returns tables, not files", "use a <command>", port.at)
    if python.vectorised:
        _check_vectorised(actor, python.at)
    with located(python.at):
        source = find_function(python.function, python.live, python.at.folder, keywords)
        _check_model(actor, python, source, problems)
    outputs = tuple(map(as_table, actor.outputs))
    call = Call(
        actor.inputs, outputs, function=source.function, vectorised=python.vectorised, **settings
    )
    meaning = {key_parts.FUNCTION: source.identity, key_parts.PYTHON_VERSION: PYTHON_VERSION}
    meaning |= generator_parts(python.live, actor.stochastic)
    return Runnable(call, meaning, source.files)


def _check_model(actor: Actor, python: Python, source: FunctionSource, problems: Problems) -> None:
    """Refuse a class that cannot be run, and warn of draws that do not follow the seed."""
    name = source.function.name
    definition = (
        definitions.in_file(source.file, name) if source.file else definitions.of_value(python.live)
    )
    if classes.is_model_class(python.live):
        classes.check_actor(python.live.__name__, hasattr(python.live, "step"), actor)
        is_run_whole = True
    elif python.live is None and isinstance(definition, ast.ClassDef) and definition.name == name:
        classes.check_definition(definition, actor)
        is_run_whole = True
    else:
        is_run_whole = False
    if definition and actor.stochastic and (actor.random or Random()).seedable:
        seeds = [f.name for port in actor.inputs for f in port.attributes if f.random_seed]
        for fault, remedy in fixed_draws.faults(definition, seeds, is_run_whole):
            problems.warn(python.at, f"{name} {fault}", remedy)


def generator_parts(live: Any, is_seeded: bool) -> dict[str, Any]:
    """Return the part of a recipe for the generators of a function in memory, if it needs one."""
    if live is None:
        return {}
    from splashflow.plan.live import unhashed_traits

    traits = unhashed_traits(live, is_seeded)
    return {key_parts.GENERATORS: traits} if traits else {}


def _check_vectorised(actor: Actor, at: Location) -> None:
    if any(is_opaque(as_table(port)) for port in actor.inputs):
        raise invalid("a vectorised function takes tables, not files", "describe the input", at)
    has_seed = any(field.random_seed for port in actor.inputs for field in port.attributes)
    if actor.stochastic and not has_seed:
        raise invalid("a vectorised function needs its seeds", "give it a seed parameter", at)


def find_function(
    text: str, live: Any, folder: Path, keywords: Collection[str] | None = None
) -> FunctionSource:
    """Find the function that `text` names, as file.py:name or module:name, from `folder`.

    `live` is the function itself, if it was given from Python. `keywords` are the arguments that it
    will be called with, if they are passed by name.
    """
    if live is not None:
        from splashflow.plan.live import pack

        identity, pickled = pack(live)
        return FunctionSource(Function(text, pickled=pickled), identity=identity)
    place, _, name = text.strip().rpartition(":")
    if not place or not name.isidentifier():
        raise invalid(f'"{text}" does not name a function', "write file.py:name or module:name")
    if place.endswith(".py"):
        file = resolve(place, folder)
        if not file.is_file():
            siblings = [path.name for path in file.parent.glob("*.py")]
            raise invalid(f"there is no file {shown(file)}", suggest(file.name, siblings))
        function = Function(name, file.parent, file=file)
        code = {file.name: file}
    else:
        function = Function(name, folder, module=place)
        code = imports.module_files(place, imports.search_path(folder))
        stem = place.replace(".", "/")
        module_file = code.get(f"{stem}.py") or code.get(f"{stem}/__init__.py")
        if module_file is None:
            return _installed(function, place)
        file = module_file
    _check_definition(file, name, keywords)
    roots = imports.search_path(function.folder or folder)
    files = scripts.with_dependencies(imports.imported(code, roots), roots)
    return FunctionSource(function, files, identity=text.rpartition("/")[2], file=file)


def _installed(function: Function, module: str) -> FunctionSource:
    """Find a module with no plain source on the path: compiled, or behind an editable install."""
    import importlib.util

    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise invalid(f'there is no module "{module}"', "install it, or put it beside this file")
    origin = Path(spec.origin or "")
    code = {module: origin} if origin.is_file() else {}
    # The root of its imports is one folder further up if the module is a package's __init__.
    depth = module.count(".")
    roots = imports.search_path(*origin.parents[depth : depth + 2])
    return FunctionSource(function, imports.imported(code, roots), f"{module}:{function.name}")


def _check_definition(file: Path, name: str, keywords: Collection[str] | None) -> None:
    """Check that a file is valid Python and has the function, as far as its source shows."""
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
    """Return whether a module may get this name in another way, such as an import or assignment."""
    return any(
        getattr(node, attribute, None) in (name, "*")
        for node in ast.walk(tree)
        for attribute in ("name", "id", "asname")
    )


def _check_arguments(definition: ast.FunctionDef, keywords: Collection[str], at: Location) -> None:
    """Check that a function can be called with exactly these keyword arguments."""
    arguments = definition.args
    accepted = [argument.arg for argument in (*arguments.args, *arguments.kwonlyargs)]
    positional = [*arguments.posonlyargs, *arguments.args]
    required = positional[: len(positional) - len(arguments.defaults)]
    for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        if default is None:
            required.append(argument)
    extra = [] if arguments.kwarg else [name for name in keywords if name not in accepted]
    absent = [argument.arg for argument in required if argument.arg not in keywords]
    if extra or absent:
        fault = f'takes no "{extra[0]}"' if extra else f'needs "{absent[0]}"'
        raise invalid(
            f"{definition.name}() at {at} {fault}",
            f"it is called with each parameter and input by name: {', '.join(keywords) or 'none'}",
        )
