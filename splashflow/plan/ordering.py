"""Puts a workflow's actors in order, sources first, and refuses the cycles that no lag cuts.

The order is graphlib's. It decides which actor owns an uncertain input, so stored keys depend on it.
"""

import graphlib
from collections.abc import Iterable, Mapping, Sequence

from splashflow.errors import Problems
from splashflow.plan.cycles import find_cycle
from splashflow.plan.endpoints import Endpoint
from splashflow.plan.loops.membership import Loops
from splashflow.spec.workflow import Link

Place = tuple[str, str]
"""An actor and one of its inputs."""
Links = dict[Place, tuple[Link, Endpoint | None]]
"""The link into each input, and its source unless that is faulty."""
Initials = dict[Place, Endpoint | float]
"""What each link with a lag carries at first."""


def order_actors(
    actors: Iterable[str], links: Links, initials: Initials, loops: Loops, problems: Problems
) -> list[str]:
    """Return the actors, with each loop's members together. A link that closes a cycle is cut."""
    names = list(actors)
    while (order := _sorted(needs := _needs(names, links))) is None:
        _cut_cycle(needs, links, loops, problems)
    if not loops.of_actor:
        return order
    while (groups := _sorted(needs := _needs_of_groups(names, links, initials, loops))) is None:
        _cut_way_back(needs, links, initials, loops, problems)
    position = {group: index for index, group in enumerate(groups)}
    return sorted(order, key=lambda name: position[loops.around(name) or name])


def _sorted(needs: Mapping[str, Sequence[str]]) -> list[str] | None:
    """Return the names sources first, or None if there is a cycle."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError:
        return None


def _needs(names: Sequence[str], links: Links) -> dict[str, list[str]]:
    """Return the actors that must run before each one, within a period."""
    needs: dict[str, list[str]] = {name: [] for name in names}
    for (target, _), (link, source) in links.items():
        if source and source.actor in needs and link.lag is None:
            needs[target].append(source.actor)
    return needs


def _cut_cycle(
    needs: Mapping[str, Sequence[str]], links: Links, loops: Loops, problems: Problems
) -> None:
    """Report one cycle at the link that leads back to its first actor, and cut that link."""
    cycle = find_cycle(needs)
    for (target, port), (link, source) in links.items():
        if source and link.lag is None and [source.actor, target] == cycle.path[-2:]:
            remedy = (
                f"to feed back, mark the link from {source} to {target}.{port} with "
                'lag="1" and initial="...", or with lag="0" for a fixed point'
            )
            around = {loops.of_actor.get(name) for name in cycle.component}
            if len(around) > 1 or None in around:
                remedy += f", and put {_listed(cycle.component)} in one <loop>"
            problems.error(link.at, f"the links form a cycle: {' -> '.join(cycle.path)}", remedy)
            links[target, port] = (link, None)


def _sources(links: Links, initials: Initials) -> list[tuple[Place, Endpoint]]:
    """Return each input with its source, and once more with that of any initial value."""
    sources = [*((place, source) for place, (_, source) in links.items()), *initials.items()]
    return [(place, source) for place, source in sources if isinstance(source, Endpoint)]


def _needs_of_groups(
    names: Sequence[str], links: Links, initials: Initials, loops: Loops
) -> dict[str, list[str]]:
    """Return what must run before each loop as a whole, and before each actor that is in none."""
    needs: dict[str, list[str]] = {loops.around(name) or name: [] for name in names}
    for (target, _), source in _sources(links, initials):
        upstream = loops.around(source.actor) or source.actor
        if upstream != loops.around(target) and upstream in needs:
            needs[loops.around(target) or target].append(upstream)
    return needs


def _cut_way_back(
    needs: Mapping[str, Sequence[str]],
    links: Links,
    initials: Initials,
    loops: Loops,
    problems: Problems,
) -> None:
    """Report a path that leaves a loop and comes back into it, and cut it where it comes back."""
    steps = find_cycle(needs).path[:-1]
    index = next(index for index, name in enumerate(steps) if name in loops.stated)
    loop, *between = steps[index:] + steps[:index]
    for place, source in _sources(links, initials):
        comes_back = (loops.around(source.actor) or source.actor) == between[-1]
        if comes_back and loops.of_actor.get(place[0]) == loop:
            link, _ = links[place]
            problems.error(
                link.at,
                f"data leaves the loop {loop} and comes back into it, through {_listed(between)}",
                f"what feeds a loop runs before its first period, so move {_listed(between)} into it",
            )
            links[place] = (link, None)
            initials.pop(place, None)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
