"""The seeds that an actor takes: their names, their ranges, and the values that a user gives them."""

import math
from collections.abc import Mapping
from typing import Any

from splashflow.errors import NOWHERE, Location, Problems, invalid, suggest
from splashflow.plan.graph import Graph, Node, within_loop
from splashflow.plan.seeds import DEFAULT_HIGH, DEFAULT_LOW, GLOBAL_SEED, SeedPlace, Seeds
from splashflow.spec import eml as xml
from splashflow.spec.sadl import Attribute

_GLOBAL_NAME = "global_seed"
_LARGEST_GLOBAL_SEED = 2**32 - 1
_LARGEST_EXACT_DOUBLE = 2**53
_MOST_SEEDS = 2**64


def seed_places(node: Node) -> dict[str, SeedPlace]:
    """Return the place of each seed that reaches a node, by its name as actor.seed."""
    if node.body:
        return {
            name: (within_loop(member.name, port), attribute)
            for member in node.parts
            for name, (port, attribute) in seed_places(member).items()
        }
    names = [field.name for _, field in node.seeds]
    places = {}
    for port, field in node.seeds:
        is_clear = names.count(field.name) == 1 and field.name != _GLOBAL_NAME
        name = field.name if is_clear else f"{port}#{field.name}"
        places[f"{node.name}.{name}"] = (port, field.name)
    if node.has_own_noise and node.action.takes_global_seed:
        places[f"{node.name}.{_GLOBAL_NAME}"] = GLOBAL_SEED
    return places


def seed_bounds(field: Attribute) -> tuple[int, int]:
    """Return the smallest and the largest value that a seed parameter may get."""
    low = DEFAULT_LOW if field.min is None else math.ceil(field.min)
    high = DEFAULT_HIGH if field.max is None else math.floor(field.max)
    if high > _LARGEST_EXACT_DOUBLE:
        high -= 1  # a bound such as 2**63 - 1 was rounded up when it was read as a double
    return low, min(high, low + _MOST_SEEDS - 1)


def given_seeds(
    graph: Graph, eml: xml.Eml, given: Mapping[str, Any], problems: Problems
) -> dict[str, Seeds]:
    """Return the sequences that count up from a first seed that the user gave, by their names."""
    stated: list[tuple[str, Any, Location]] = []
    if eml.seeds:
        stated = [(first.name, first.value, first.at) for first in eml.seeds.firsts]
    stated += [(name, value, NOWHERE) for name, value in given.items()]
    if None in graph.actors.values():  # the seeds of a model that could not be read are unknown
        return {}
    sequences = {}
    for text, value, at in stated:
        with problems.catching(at):
            if eml.seeds and eml.seeds.mode == "independent":
                message = "a first seed is the same in every condition, so they are not independent"
                raise invalid(message, 'leave it out, or remove mode="independent"')
            node, name = _find(graph, text)
            sequences[name] = _counting_from(value, name, *_allowed(node, seed_places(node)[name]))
    return sequences


def refuse_as_parameter(graph: Graph, text: str) -> None:
    """Say how a seed is set, if this name of an unknown parameter is that of a seed."""
    for node in graph.parts.values():
        for name in seed_places(node):
            if text in (name, name.removeprefix(f"{node.name}.")):
                remedy = f"give it with --first-seed {name}=N, or with <first> in <seeds>"
                raise invalid(f'"{text}" is a seed, and no parameter', remedy)


def _find(graph: Graph, text: str) -> tuple[Node, str]:
    """Return the node and the name of a seed. An actor's name stands for its only seed parameter."""
    owners = {name: node for node in graph.parts.values() for name in seed_places(node)}
    if text in owners:
        return owners[text], text
    if text not in graph.actors:
        raise invalid(f'there is no seed "{text}"', suggest(text, owners))
    names = [name for name, node in owners.items() if node.name == text]
    if not names:
        raise invalid(f"{text} takes no seed", 'mark its seed parameter with random_seed="true"')
    if len(owners[names[0]].seeds) > 1:
        raise invalid(f"{text} takes several seeds", f"name one of: {', '.join(names)}")
    return owners[names[0]], names[0]


def _allowed(node: Node, place: SeedPlace) -> tuple[int, int | None]:
    """Return the bounds on a given seed. Those that only we would impose do not hold for it."""
    for port, field in node.seeds:
        if (port, field.name) == place:
            low, high = seed_bounds(field)
            return 0 if field.min is None else low, None if field.max is None else high
    return 0, _LARGEST_GLOBAL_SEED


def _counting_from(value: Any, name: str, low: int, high: int | None) -> Seeds:
    text = str(value).strip()
    first = int(text) if text.removeprefix("-").isdecimal() else None
    if first is None or first < low or (high is not None and first > high):
        limits = f"from {low}" if high is None else f"from {low} to {high}"
        raise invalid(f"{name} cannot be {value}", f"give a whole number {limits}")
    if high is None:
        high = DEFAULT_HIGH if first <= DEFAULT_HIGH else first + DEFAULT_HIGH
    return Seeds.counting(first, high)
