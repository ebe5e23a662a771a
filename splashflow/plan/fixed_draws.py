"""Find in a stochastic model's source the draws that do not follow its seed."""

import ast
from collections.abc import Collection, Iterator

from splashflow.plan.definitions import Definition

_SEEDERS = ("default_rng", "RandomState", "Random", "seed")
"""The functions that make a generator, or start one afresh."""
_OTHER_SEED_NAMES = ("rng", "random_state", "random_seed")


def faults(
    definition: Definition, seeds: Collection[str], with_constructor: bool
) -> Iterator[tuple[str, str]]:
    """Yield what is wrong in a function or a class, each with its remedy.

    `seeds` are the arguments that get a seed. The constructor of an object that exists already
    does not count, since the generators that it made are seeded for each run.
    """
    for function in _functions(definition, with_constructor):
        names = [argument.arg for argument in (*function.args.args, *function.args.kwonlyargs)]
        is_called = function is definition or function.name == "__call__"
        for name in _OTHER_SEED_NAMES:
            if is_called and not seeds and name in names:
                remedy = 'name it seed, or in SADL mark it with random_seed="true"'
                yield f'has the argument "{name}", which gets no seed', remedy
        for call in ast.walk(function):
            if isinstance(call, ast.Call) and (effect := _effect(call)):
                yield (
                    f"calls {ast.unparse(call)}, {effect}",
                    "pass it the seed, unless that is meant",
                )


def _functions(definition: Definition, with_constructor: bool) -> list[ast.FunctionDef]:
    if isinstance(definition, ast.FunctionDef):
        return [definition]
    methods = [node for node in definition.body if isinstance(node, ast.FunctionDef)]
    constructors = ("__init__", "__post_init__")
    return [method for method in methods if with_constructor or method.name not in constructors]


def _effect(call: ast.Call) -> str | None:
    """Say what is wrong if a call starts a generator from nothing, or from a fixed number."""
    if ast.unparse(call.func).rpartition(".")[2] not in _SEEDERS:
        return None
    given = [*call.args, *(keyword.value for keyword in call.keywords)]
    constants = [node.value for node in given if isinstance(node, ast.Constant)]
    if len(constants) < len(given):
        return None
    if all(constant is None for constant in constants):
        return "whose draws cannot be repeated"
    return "whose draws are the same in every run"
