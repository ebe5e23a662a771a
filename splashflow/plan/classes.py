"""The conventions by which a class is a model, which are Mesa's.

Its constructor takes the seed, the parameters and the inputs, and its method `step` advances it.
"""

import ast
import inspect
from collections.abc import Collection, Mapping
from typing import Any

from splashflow.errors import invalid
from splashflow.plan.runnable import parameter_names
from splashflow.spec.sadl import Actor

STEPS = "steps"
"""The parameter that says how often a class is stepped."""

Arguments = dict[str, inspect.Parameter]


def is_model_class(value: Any) -> bool:
    """Return whether a value is a class, other than one whose instances are tables."""
    return isinstance(value, type) and not issubclass(value, Mapping)


def arguments(cls: Any, named: Arguments, parameters: Collection[str]) -> tuple[str, Arguments]:
    """Return the name of a class's seed, and all of its arguments as a model.

    `named` are the constructor's named arguments, and `parameters` those that were given a value.
    """
    added = [STEPS] if STEPS in parameters else []
    seed_name = _seed_name(named)
    kinds = [argument.kind for argument in inspect.signature(cls).parameters.values()]
    if seed_name is None and inspect.Parameter.VAR_KEYWORD in kinds:
        # Further keywords are for a base class, so its name for the seed is the one to use.
        inherited = (
            inspect.signature(vars(b)["__init__"]) for b in cls.__mro__ if "__init__" in vars(b)
        )
        seed_name = next(filter(None, (_seed_name(s.parameters) for s in inherited)), None)
        added += [seed_name] if seed_name else []
    keyword = inspect.Parameter.KEYWORD_ONLY
    further = {name: inspect.Parameter(name, keyword) for name in added if name not in named}
    return seed_name or "seed", named | further


def _seed_name(names: Collection[str]) -> str | None:
    return next((name for name in ("seed", "rng") if name in names), None)


def check_definition(definition: ast.ClassDef, actor: Actor) -> None:
    """Refuse a class that cannot be run as this actor, as far as its source shows."""
    methods = {node.name for node in definition.body if isinstance(node, ast.FunctionDef)}
    if "step" in methods or not definition.bases:
        check_actor(definition.name, "step" in methods, actor)


def check_actor(name: str, has_step: bool, actor: Actor) -> None:
    """Refuse a class that cannot be run as this actor."""
    check(name, has_step, parameter_names(actor))
    if actor.execution and actor.execution.python and actor.execution.python.vectorised:
        raise invalid(f"the class {name} cannot be vectorised", "leave out vectorised")
    if actor.stochastic and not any(f.random_seed for p in actor.inputs for f in p.attributes):
        raise invalid(
            f"the class {name} takes no seed, so its runs could not be repeated",
            'declare it deterministic, or write this, and in SADL mark seed with random_seed="true":\n'
            "    def __init__(self, ..., seed=None):\n"
            "        super().__init__(seed=seed)  # without Mesa: self.random = random.Random(seed)",
        )


def check(name: str, has_step: bool, parameters: Collection[str]) -> None:
    """Refuse a class that cannot be stepped, and say what to write."""
    if not has_step:
        raise invalid(
            f"the class {name} has no method step(), so it is not clear how to run it",
            "give a callable instance of it, or a function such as:\n"
            "    def run(seed, size=10):\n"
            f"        model = {name}(size=size, seed=seed)\n"
            "        model.run()\n"
            '        return {"total": model.total}',
        )
    if STEPS not in parameters:
        raise invalid(
            f"nothing says how many steps {name} is to take",
            'add parameters={"steps": 100}, or in SADL the parameter\n'
            '    <attribute name="steps" datatype="integer" default="100"/>',
        )
